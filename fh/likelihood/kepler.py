"""An eccentric binary's delay, in the closed form of Jenet et al. (2004), ApJ 606, 799.

With the eccentric anomaly u, the mean anomaly l = u - e sin u, and A, B and Ψ as in `waveform.py`,

    s = Im[(A + iB) exp i(Ψ - 2l) (P - iQ)] + C e sin u,
    P = √(1 - e²) (cos 2u - e cos u) / (1 - e cos u),
    Q = ((e² - 2) cos u + e) sin u / (1 - e cos u).

This holds all harmonics. Ψ - 2l is twice the angle of the periastron, which advances slowly.
The angles are those of enterprise_extensions, with phase0 = 2 (l0 + gamma0).
"""

from typing import Any

import numpy as np

from fh.core.constants import Array
from fh.core.jit import inline, kernel
from fh.core.lanes import inverse_cube_root, load, store
from fh.likelihood.orbit import OLDEST, SLOWEST, Orbit, earlier, on_path, orbits, path, turns_since
from fh.likelihood.polynomials import sin_cos
from fh.likelihood.waveform import decay_rate, response

# Rows of scratch, each with a value for every time.
_E, _ROOT, _ANOMALY, _REAL, _IMAGINARY, _RADIAL, _MEAN, _GUESS, _SIN, _COS, _EARTH = range(11)


def sources(theta: Array, circular: Array, positions: Array, chirp: bool) -> Array:
    """(n, P, 10): the `Orbit`, A, B, C, the lag, l₀ and `chirp` of binaries (n, 10).

    `circular` (n, 3, P) is what `respond` gives for them.
    """
    f, edge_on = 10 ** theta[:, 3], theta[:, :8].copy()
    edge_on[:, [0, 5]] = 0.0
    out, own = np.empty((len(theta), len(positions), 10)), orbits(f, theta[:, 4], theta[:, 8])
    faster = own[:, 2] / decay_rate.py_func(f, theta[:, 4])  # type: ignore[attr-defined]
    out[..., :4], out[..., 4], out[..., 5] = own[:, None], circular[:, 0], circular[:, 1]
    out[..., 6] = (1 - theta[:, :1] ** 2) * response(edge_on, positions)[0]
    out[..., 7], out[..., 8], out[..., 9] = circular[:, 2] * faster[:, None], theta[:, 9:], chirp
    return out


def delay(source: Array, times: Array, kpc: float, anomaly: float) -> Array:
    """The Earth term, x, u and v (4, K) of one of the `sources`, at times [s] from t_ref."""
    padded = np.append(times, np.full(-len(times) % 8, times[0]))
    work, out = np.empty((_EARTH + 1, len(padded))), np.empty((1, 3, len(padded)))
    node, levels = np.array([[kpc, 1.0, anomaly]]), np.array([[len(padded), 0]])
    _sample(source[None], np.zeros(1, int), node, padded, levels, path(), work, out)
    return np.vstack([work[_EARTH], out[0]])[:, : len(times)]


def sample(
    source: Array, owner: Array, values: Array, times: Array, levels: Array, out: Array
) -> None:
    """`Bundle.sampler`. The outer phase is the mean anomaly of the pulsar term."""
    _sample(source, owner, values, times, levels, path(), np.empty((_EARTH + 1, out.shape[2])), out)


@kernel
def _follow(
    table: Array, orbit: Orbit, size: float, source: Array, times: Array, work: Array
) -> None:
    """Write e, √(1 - e²), l - l₀ [turns], the amplitude as the periastron turns it, and C e."""
    age, rate, blocks = orbit[0], max(orbit[2] * source[9], SLOWEST), len(times) // 8
    orbit, now = (age, orbit[1], rate, orbit[3]), on_path(table, age)
    for j in range(blocks):
        store(work[_ROOT], j, np.sqrt(np.sqrt(np.sqrt(1.0 - rate * load(times, j)))))
    for i in range(np.uint64(len(times))):
        chi = work[_ROOT, i]
        then = on_path(table, age * chi)
        turns, work[_REAL, i] = turns_since(orbit, chi, now, then)
        work[_E, i], work[_RADIAL, i] = then[0], size * chi * then[1] / now[1]
        work[_ANOMALY, i] = turns - work[_REAL, i]
    for j in range(blocks):
        e, amplitude = load(work[_E], j), load(work[_RADIAL], j)
        sin, cos = sin_cos(2.0 * load(work[_REAL], j))
        store(work[_REAL], j, amplitude * (source[4] * cos - source[5] * sin))
        store(work[_IMAGINARY], j, amplitude * (source[4] * sin + source[5] * cos))
        store(work[_RADIAL], j, amplitude * source[6] * e)
        store(work[_ROOT], j, np.sqrt(1.0 - e * e))


@inline
def _first_guess(mean: Any, e: Any) -> Any:
    """u to 0.004, from a cubic in sin(u / 3): Mikkola (1987), Celestial Mechanics 40, 329."""
    over = 1.0 / (4.0 * e + 0.5)
    alpha, beta = (1.0 - e) * over, 0.5 * mean * over
    cube = np.fabs(beta) + np.sqrt(beta * beta + alpha * alpha * alpha)
    y = inverse_cube_root(cube)
    z, small = cube * y * y, alpha * y
    s = 2.0 * beta / (z * z + alpha + small * small)
    s = s - (0.078 - e * (0.062 - 0.023 * e)) * s * (s * s) * (s * s)
    return mean + e * s * (3.0 - 4.0 * s * s)


@kernel
def _term(start: float, blocks: int, work: Array, out: Array) -> None:
    """Write the Earth term less the part with C; then the rest, and that a quarter turn ahead.

    `start` is l₀ in turns. Short loops let the processor overlap their steps.
    """
    for j in range(blocks):
        turns = start + load(work[_ANOMALY], j)
        mean = 2 * np.pi * (turns - np.rint(turns))
        store(work[_MEAN], j, mean)
        store(work[_GUESS], j, _first_guess(mean, load(work[_E], j)))
    for j in range(blocks):
        sin, cos = sin_cos(load(work[_GUESS], j) * (0.5 / np.pi))
        store(work[_SIN], j, sin)
        store(work[_COS], j, cos)
    back_sin, back_cos = sin_cos(-2 * start)
    for j in range(blocks):
        e, sin, cos = load(work[_E], j), load(work[_SIN], j), load(work[_COS], j)
        miss, slope = load(work[_MEAN], j) - load(work[_GUESS], j) + e * sin, 1.0 - e * cos
        step = miss * slope / (slope * slope + 0.5 * miss * e * sin)  # Halley's, to 1e-8
        kept = 1.0 - 0.5 * step * step
        sin, cos = kept * sin + step * cos, kept * cos - step * sin
        over = 1.0 / (1.0 - e * cos)
        p = load(work[_ROOT], j) * ((2.0 * cos - e) * cos - 1.0) * over
        q = ((e * e - 2.0) * cos + e) * sin * over
        x, y = p * back_cos + q * back_sin, p * back_sin - q * back_cos
        real, imaginary = load(work[_REAL], j), load(work[_IMAGINARY], j)
        store(out[0], j, load(work[_EARTH], j) - load(work[_RADIAL], j) * sin)
        store(out[1], j, real * y + imaginary * x)
        store(out[2], j, real * x - imaginary * y)


@kernel
def _sample(
    sources: Array,
    owner: Array,
    values: Array,
    all_times: Array,
    levels: Array,
    table: Array,
    work: Array,
    out: Array,
) -> None:
    for node, i in enumerate(owner):
        source, k, new = sources[i], levels[i, 0], node == 0 or owner[node - 1] != i
        orbit, times = (source[0], source[1], source[2], source[3]), all_times[levels[i, 1] :][:k]
        if new:
            work[_EARTH, :k] = 0.0
            _follow(table, orbit, 1.0, source, times, work)
            _term(source[8] / (2 * np.pi), k // 8, work, out[node])
            for j in range(k // 8):
                store(work[_EARTH], j, load(out[node, 1], j) - load(out[node, 0], j))
        if new or values[node, 0] != values[node - 1, 0]:
            orbit, stretch = earlier(table, orbit, source[7] * values[node, 0], OLDEST * 0.99)
            _follow(table, orbit, stretch, source, times, work)
        _term(values[node, 2] / (2 * np.pi), k // 8, work, out[node])
