"""Where a chirping Earth term may lie: a rough Fe statistic over frequency and its rise.

On a wide band, a binary's peak is too narrow for a sampler to come upon. Its Earth term is linear
in four amplitudes, though, so all tracks through the band can be tried in a few matrix products.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fh.core.constants import Array
from fh.likelihood.waveform import evolve, response
from fh.tables import chebyshev
from fh.tables.tables import Tables

_PER_CYCLE, _SWEEP_STEP, _SKY = 3, 1.5, 150  # the grid: in 1/T, in 1/T, and on the sky


class Track(NamedTuple):
    """Ranges of the frequency [Hz], decay rate [1/s] and strain, all at the middle of the span."""

    f: tuple[float, float]
    rate: tuple[float, float]
    strain: tuple[float, float]
    statistic: float


def best_tracks(
    tables: Tables,
    band: tuple[float, float],
    count: int,
    positions: Array | None = None,
    allowed: Callable[[Array, Array], Array] | None = None,
) -> list[Track]:
    """Up to `count` distinct tracks that are within `band` [Hz] at the middle of the span.

    `allowed` picks among them by frequency and decay rate.

    One pulsar's own term can outdo the Earth term. So every other track is ranked by what is
    left of Fe without its loudest pulsar.
    """
    f, step, sweep = _grid(tables, band)
    if allowed:
        kept = allowed(f, step * np.maximum(sweep - 0.5, 1e-6)) | allowed(f, step * (sweep + 0.5))
        f, step, sweep = (x[kept | (sweep == 0)] for x in (f, step, sweep))
    fe, rest, strain = np.hstack(
        [
            _statistic(tables, f[part], (step * sweep)[part], positions)
            for part in np.array_split(np.arange(len(f)), len(f) // 500 + 1)
        ]
    )
    # Each track's share of a prior that is flat in ln f and ln M.
    prior = np.log(np.where(sweep > 0, np.log((sweep + 0.5) / np.abs(sweep - 0.5)) + 1e-9, 4) / f)
    tracks: list[Track] = []
    free = np.ones(len(f), dtype=bool)
    while free.any() and len(tracks) < count:
        i = np.where(free, prior + (rest if len(tracks) % 2 else fe), -np.inf).argmax()
        apart = np.abs(sweep - sweep[i]) * _SWEEP_STEP
        free &= (np.abs(f - f[i]) * tables.span > 1 + apart / 3) | (apart > 10)
        width, spread = 0.6 / tables.span, 1.5 + sweep[i] / 10
        rates = max(sweep[i] - spread, 0) * step[i], (sweep[i] + spread) * step[i]
        tracks.append(
            Track((f[i] - width, f[i] + width), rates, (strain[i] / 4, 3 * strain[i]), fe[i])
        )
    return tracks


def _grid(tables: Tables, band: tuple[float, float]) -> tuple[Array, Array, Array]:
    """Each track's frequency; the step of the decay rate there; and its number of such steps."""
    span = tables.span
    f = np.linspace(*band, int(_PER_CYCLE * (band[1] - band[0]) * span) + 2)
    step = _SWEEP_STEP / (3 / 8 * f * span**2)
    counts = (np.maximum(1 - (f / tables.f_max) ** (8 / 3), 0) * 2 / span / step).astype(int) + 1
    return np.repeat(f, counts), np.repeat(step, counts), np.concatenate([*map(np.arange, counts)])


def _statistic(tables: Tables, f: Array, rate: Array, positions: Array | None) -> Array:
    """(3, n): Fe at the best place on the sky, that less its loudest pulsar's, and the strain."""
    middle, grid = (tables.start + tables.end) / 2, tables.lines(rough=True)
    data = tables.kept("on one span", lambda: _on_one_span(tables))
    times = tables.span / 2 * chebyshev.nodes(len(data))
    chi, clock = evolve.py_func(rate[:, None], times)  # type: ignore[attr-defined]
    angle = (2 * np.pi * f[:, None] * clock).astype(np.float32)
    z = chi * np.cos(angle) @ data + 1j * (chi * np.sin(angle) @ data)

    # (sin|sin) is the mean of a steady sinusoid's along the track, within each pulsar's span.
    steady = (grid.diagonal[:, 0, 0] + grid.diagonal[:, 0, 2]) / 2
    centres, spans = np.transpose([(p.centre - middle, p.span) for p in tables.pulsars])
    chi4 = np.sqrt(1 - rate[:, None, None] * (centres + spans * np.linspace(-0.4, 0.4, 5)[:, None]))
    cells = grid.first[:, 0] + (f[:, None, None] * chi4**-0.75 * grid.per_hz + 0.5).astype(int)
    power = (steady[cells] * np.sqrt(chi4)).mean(axis=1)
    power += 1e-3 * np.maximum.reduceat(steady, grid.first[:, 0])  # where the timing model is blind

    theta = np.zeros((_SKY, 8))
    theta[:, 0], theta[:, 1] = 1.0, (2 * np.arange(_SKY) + 1) / _SKY - 1
    theta[:, 6] = np.pi * (3 - 5**0.5) * np.arange(_SKY)
    sky = tables.positions if positions is None else np.asarray(positions)
    plus, cross = np.pi * response(theta, sky)[:2].mT  # face-on, at unit strain and frequency
    a, b, (pp, pc, cc) = z @ plus, z @ cross, power @ np.array([plus**2, plus * cross, cross**2])
    fe = cc * abs(a) ** 2 + pp * abs(b) ** 2 - 2 * pc * (a * b.conj()).real
    fe /= 2 * (pp * cc - pc**2 + 1e-3 * (pp + cc) ** 2)
    best = np.arange(len(f)), fe.argmax(axis=1)
    strain = 2 * np.pi * f * np.sqrt(2 * fe[best] / (1.6 * (pp + cc)[best]))
    return np.array([fe[best], fe[best] - (abs(z) ** 2 / power).max(axis=1) / 2, strain])


def _on_one_span(tables: Tables) -> Array:
    """(K, P): each pulsar's (d|·) of a unit value at the Chebyshev nodes of the array's span."""
    k = chebyshev.order(tables.f_max * tables.span + 1)
    columns = []
    for pulsar in tables.pulsars:
        x = np.clip((2 * pulsar.times - tables.start - tables.end) / tables.span, -1, 1)
        at_nodes = pulsar.data @ chebyshev.transform(len(x))
        columns.append(at_nodes @ np.polynomial.chebyshev.chebvander(x, k - 1))
    return (np.array(columns) @ chebyshev.transform(k)).T
