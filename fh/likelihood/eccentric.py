"""`EccentricLikelihood`: what `Likelihood(tables, eccentric=True)` gives."""

import math

import numpy as np

from fh.core.constants import ORBIT, PARAMETERS, Array
from fh.core.errors import InputError
from fh.core.jit import inline, kernel
from fh.likelihood import kepler
from fh.likelihood.bundle import Bundle, order_needed, points_needed
from fh.likelihood.bundled import BundledLikelihood
from fh.likelihood.distances import Rules, nodes_needed
from fh.likelihood.orbit import Orbit, check_eccentricity, earlier, path, spectra, top_frequency
from fh.tables.grid import Grid

_OLDEST = 1.43  # e = 0.99. A pulsar term past that is at most one burst, of much the same shape.


class EccentricLikelihood(BundledLikelihood):
    """`theta` ends with e0 and the mean anomaly l0, both at the reference time.

    The rows of `p_phase` are the pulsar term's orbital phase and its mean anomaly. A binary whose
    `top_frequency` passes the tables' band has ln L = -inf.
    """

    names, n_phases = (*PARAMETERS, *ORBIT), 2

    def bundle(self, theta: Array) -> tuple[Bundle, Array]:
        e0, l0 = theta[:, 8:].T
        check_eccentricity(e0.min(initial=0), e0.max(initial=0))
        if not np.isfinite(l0).all():
            raise InputError("l0 is not finite. Give the mean anomaly in radians.")
        sky, (rules, peak) = self._sky, self._loudness
        circular = self._circular(theta[:, :8])[0].source
        source = kepler.sources(theta, circular, sky.rows[:3].T, self.chirp)
        source[..., 8] += np.arctan2(sky.rows[5], sky.rows[6])  # a scramble shifts both phases
        in_band = top_frequency(10 ** theta[:, 3], theta[:, 4], e0, sky.chirp_end) <= sky.f_max
        needs = np.ones((*source.shape[:2], 4))
        tables = path(), *spectra(_OLDEST)
        _plan(source, in_band, tables, rules, self._grid, peak, sky.rows, sky.f_max, needs)
        distances, points, crowd, order = needs.transpose(2, 0, 1)
        return Bundle(
            kepler.sample,
            source,
            self._rules.nodes,
            *self._rules.rungs(distances),
            points[..., None].astype(int),
            2 * np.pi,
            crowd,
            np.broadcast_to([0, 1], (*order.shape, 2)),
            order,
            self.t_ref,
        ), in_band


@inline
def _row(orbit: Orbit) -> int:
    """The next of the `spectra` that is no less eccentric."""
    return min(math.ceil(orbit[0] * (128 / _OLDEST)), 128)


@kernel
def _heard(
    orbit: Orbit, tables: tuple[Array, Array, Array], power: Array, per_hz: float, least: float
) -> tuple[float, float, float, float]:
    """A unit term's SNR²; the means of n² and (n - 2)² over its harmonics n, weighed by theirs;
    and the last n whose SNR² passes `least`. `power` is one pulsar's, up to the top of the band.
    """
    snr2, square, offset, last = 1e-300, 4e-300, 0.0, 2.0
    for n, share in zip(tables[1], tables[2][_row(orbit)]):
        cell = int(n * orbit[1] * per_hz)
        if cell >= len(power) or (n > 2 and share < 1e-10):
            break
        own = share * power[cell]
        snr2, square, offset = snr2 + own, square + own * n * n, offset + own * (n - 2) ** 2
        last = n if own > least and n > 2 else last
    return snr2, square / snr2, offset / snr2, last


@kernel
def _plan(
    sources: Array,
    in_band: Array,
    tables: tuple[Array, Array, Array],
    rules: Rules,
    grid: Grid,
    peak: Array,
    sky: Array,
    f_max: float,
    out: Array,
) -> None:
    """Estimate what each signal needs in each pulsar: distances, points along the mean anomaly,
    their `Bundle.crowd`, and polynomials. At e = 0 the distances are those of a circular binary.
    """
    table, tolerance = tables[0], rules.tolerance
    for i in range(len(sources)):
        for p in range(sources.shape[1] if in_band[i] else 0):
            x, per_hz, span, loudest = sources[i, p], grid.per_hz[p], sky[4, p], rules.priors[4, p]
            power = rules.power[grid.first[p, 0] :][: int(f_max * per_hz) + 1]
            earth, size, end = (x[0], x[1], x[2], x[3]), x[4] ** 2 + x[5] ** 2, sky[3, p] + span / 2

            # The pulsar term, at the near end of the distance's prior, the middle and the far end.
            snr2 = square = offset = last = near = far = 0.0
            for mark in range(3):
                orbit, stretch = earlier(table, earth, x[7] * rules.priors[mark, p], _OLDEST)
                scale = size * stretch * stretch + 1e-300
                heard = _heard(orbit, tables, power, per_hz, tolerance / 4 / scale)
                near, far = (near if mark else orbit[1]), orbit[1]
                if scale * heard[0] >= snr2:
                    snr2, square, offset, last = scale * heard[0], *heard[1:]
            phase = 2 * np.pi * 0.35 * span * math.sqrt(square)
            apart = phase * (earth[1] - near)
            burst = min(near * span + 1 / (1 + offset), 1.0)  # the share of l at which it is heard
            spread = phase * (near - far) / 4 * burst
            length = rules.priors[3, p]
            out[i, p, 0] = nodes_needed(snr2, spread, apart, length, loudest, tolerance)

            # A term can fit while louder than the data, as far as it cancels the Earth term.
            snr = min(math.sqrt(snr2 / burst), 2 * loudest / min(abs(apart) + 1e-9, 1.0))
            digits = math.log(max(min(2 * snr2, 1.0) / tolerance, 1.5))
            points = math.hypot(points_needed(offset * snr * (snr + 1.5), digits), last - 2)
            window = min((6 * np.pi * near * max(abs(end), abs(end - span))) ** (2 / 3) / 2, 1.0)
            crowd = (1 - window) * (1 - burst) if points > 4 else 0.0
            hopeless = math.sqrt(snr2) * min(apart, 1.0) > 4 * loudest
            most = (2 if hopeless else 32) / math.sqrt(tolerance)
            out[i, p, 1], out[i, p, 2] = math.ceil(min(points * (1 - crowd / 2), most)), crowd

            # The Earth term at the end of the span has the highest frequencies.
            orbit, _ = earlier(table, earth, -x[2] * x[9] * end, _OLDEST)
            white = math.sqrt(size * peak[p])
            weight, strict = (
                (2 * white / tolerance) ** 2,
                20 * white * (1 + min(white, 2 * loudest)),
            )
            top, top_share = 2.0, 1.0
            for n, share in zip(tables[1], tables[2][_row(orbit)]):
                if n > 2 and (share * n / 3 * weight < 1 or top * orbit[1] > 2 * f_max):
                    break
                top, top_share = n, share
            out[i, p, 3] = max(
                order_needed(2 * orbit[1] * span, math.log1p(strict / tolerance)),
                order_needed(top * orbit[1] * span, math.log(top_share * weight + 1) / 2),
                9 * math.sqrt(orbit[2] * x[9] * span),
            )
