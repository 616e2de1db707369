"""`SeveralLikelihood`: what `Likelihood(tables, sources=2)` gives."""

import numpy as np

from fh.core.constants import PARAMETERS, Array
from fh.core.jit import inline, kernel
from fh.core.lanes import load, same, store
from fh.likelihood.bundle import Bundle, order_needed, points_needed
from fh.likelihood.bundled import BundledLikelihood
from fh.likelihood.distances import frequency_ratio
from fh.likelihood.polynomials import sin_cos
from fh.likelihood.waveform import evolve


def numbered(count: int) -> tuple[str, ...]:
    """The parameters of so many binaries."""
    return tuple(f"{name}_{k}" for k in range(1, count + 1) for name in PARAMETERS)


class SeveralLikelihood(BundledLikelihood):
    """`theta` holds each binary's 8 parameters in turn, and `p_phase` has a row for each.

    A pulsar has one distance for all. The phase of its loudest term is the inner one.
    """

    @property
    def n_phases(self) -> int:  # type: ignore[override]
        return self.options["sources"]

    @property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        return numbered(self.n_phases)

    def bundle(self, theta: Array) -> tuple[Bundle, Array]:
        (rules, peak), grid, (centres, spans) = self._loudness, self._grid, self._sky.rows[3:5]
        waves, in_band = self._circular(theta.reshape(-1, 8))
        f, rate, (a, b, lag) = (
            waves.f[:, None],
            waves.rate[:, None],
            waves.source.transpose(1, 0, 2),
        )

        def by_binary(values: Array) -> Array:
            """(n, P, binaries)."""
            return np.broadcast_to(values, a.shape).reshape(len(theta), self.n_phases, len(peak)).mT

        size, tolerance, loudest = a * a + b * b, rules.tolerance, rules.priors[4]
        chi = (1 + lag * rules.priors[:3, None]) ** 0.125
        cells = grid.first[:, 0] + (f * grid.per_hz / chi**3).astype(int)
        snr2 = by_binary(size * (rules.power[cells] * chi**2).max(axis=0))
        places = np.argsort(-snr2, axis=2)
        # A term can fit while louder than the data, as far as it cancels the Earth term.
        apart = np.clip(2 * np.pi * 0.35 * f * spans * (1 - chi[0] ** -3), 1e-9, 1)
        snr = np.minimum(np.sqrt(snr2), by_binary(2 * loudest / apart))
        snr = np.take_along_axis(snr, places, 2)[..., 1:]
        digits = np.log(np.maximum(np.minimum(2 * snr, 1) / tolerance, 1.5))
        points = np.ceil(points_needed.py_func(snr * (snr + 1.5), digits))  # type: ignore[attr-defined]

        left = np.maximum(1 - rate * (centres + spans / 2), 1e-9)
        white = np.sqrt(size * peak)
        digits = np.log1p(20 * white * (1 + np.minimum(white, 2 * loudest)) / tolerance)
        order = order_needed.py_func(f * left**-0.375 * spans, digits)  # type: ignore[attr-defined]
        order = by_binary(np.maximum(order, 9 * np.sqrt(rate * spans / left))).max(axis=2)
        source = np.stack([by_binary(x) for x in (f, rate, a, b, lag)], axis=-1)
        distances = 1 + np.linalg.norm(by_binary(waves.size - 1), axis=2)
        return Bundle(
            _sample,
            np.take_along_axis(source, places[..., None], 2),
            self._rules.nodes,
            *self._rules.rungs(distances),
            np.minimum(points, 12 / tolerance**0.5).astype(int),
            np.pi,
            np.zeros(order.shape),
            places,
            order,
            self.t_ref,
        ), np.asarray(in_band.reshape(len(theta), self.n_phases).all(axis=1))


def _sample(
    source: Array, owner: Array, values: Array, times: Array, levels: Array, out: Array
) -> None:
    """`Bundle.sampler`, for sources (n, binaries, 5): f, the decay rate, A, B and the lag."""
    work = np.empty((2 * source.shape[1] + 1, out.shape[2]))
    _triples(source, owner, values, times, levels, work, out)


@inline
def _term(source: Array, lag: float, times: Array, u: Array, v: Array) -> None:
    stretch, ratio = frequency_ratio(lag)
    a, b, rate = stretch * source[2], stretch * source[3], source[1] / stretch**8
    for j in range(len(times) // 8):
        chi, clock = evolve(rate, load(times, j))
        sin, cos = sin_cos(source[0] * ratio * clock)
        store(u, j, chi * (a * sin + b * cos))
        store(v, j, chi * (a * cos - b * sin))


@kernel
def _triples(
    sources: Array,
    owner: Array,
    values: Array,
    all_times: Array,
    levels: Array,
    work: Array,
    out: Array,
) -> None:
    """`work` holds u and v of each binary, and then the sum of their Earth terms."""
    earth = work[-1]
    for node, i in enumerate(owner):
        blocks, new = levels[i, 0] // 8, node == 0 or owner[node - 1] != i
        times, x = all_times[levels[i, 1] :][: 8 * blocks], out[node, 0]
        for k, source in enumerate(sources[i] if new else sources[i, :0]):
            _term(source, 0.0, times, work[0], work[1])
            for j in range(blocks):
                store(earth, j, load(work[0], j) + (load(earth, j) if k else same(0.0)))
        if new or values[node, 0] != values[node - 1, 0]:
            for k, source in enumerate(sources[i]):
                _term(source, source[4] * values[node, 0], times, work[2 * k], work[2 * k + 1])
        for j in range(blocks):
            store(x, j, load(earth, j))
            store(out[node, 1], j, load(work[0], j))
            store(out[node, 2], j, load(work[1], j))
        for k in range(1, sources.shape[1]):
            sin, cos = sin_cos(values[node, 1 + k] / np.pi)
            for j in range(blocks):
                store(
                    x, j, load(x, j) - cos * load(work[2 * k], j) - sin * load(work[2 * k + 1], j)
                )
