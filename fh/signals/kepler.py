"""An eccentric binary's delay, in the closed form of Jenet et al. (2004), ApJ 606, 799.

With the eccentric anomaly u, the mean anomaly l = u - e sin u, and A, B and Ψ of a circular binary,

    s = Im[(A + iB) exp i(Ψ - 2l) (P - iQ)] + C e sin u,
    P = √(1 - e²) (cos 2u - e cos u) / (1 - e cos u),
    Q = ((e² - 2) cos u + e) sin u / (1 - e cos u).

This holds all harmonics. Ψ - 2l is twice the angle of the periastron, which advances slowly.
The angles are those of enterprise_extensions, with phase0 = 2 (l0 + gamma0).
"""

from collections.abc import Sequence

import numpy as np

from fh.core.compile.jit import inline, kernel
from fh.core.compile.lanes import WIDTH, empty_rows, inverse_cube_root, load, store
from fh.core.compile.polynomials import sin_cos
from fh.core.constants import COS_INC, E0, L0, LOG10_FGW, LOG10_MC, PHASE0, Array, Number
from fh.core.inspiral import decay_rate
from fh.likelihood.waveform import response, turned
from fh.signals.basis import DISTANCE, OUTER
from fh.signals.orbit import (
    ADVANCE,
    AGE,
    DECAY,
    OLDEST,
    ORBITAL_FREQUENCY,
    SLOWEST,
    Orbit,
    earlier,
    on_path,
    orbits,
    path,
    turns_since,
)

# An eccentric source is an `Orbit`, and then:
A, B, C = 4, 5, 6  # [s]
LAG = 7  # [1/kpc]
ANOMALY = 8  # l₀ [rad]
EVOLVES = 9  # 1 if the orbit decays within the span, and else 0

# Rows of scratch, each with a value for every time.
_E, _ROOT, _ANOMALY, _REAL, _IMAGINARY, _RADIAL, _MEAN, _GUESS, _SIN, _COS, _EARTH = range(11)


def sources(theta: Array, circular: Sequence[Array], positions: Array, chirp: bool) -> Array:
    """(n, P, 10): the sources of eccentric binaries (n, 10).

    `circular` holds A, B and the lag (n, P) that they would have on circular orbits.
    """
    f, log10_mc = 10 ** theta[:, LOG10_FGW], theta[:, LOG10_MC]
    orbit = orbits(f, log10_mc, theta[:, E0])
    faster = orbit[:, DECAY] / decay_rate(f, log10_mc)
    edge_on = theta[:, :E0].copy()
    edge_on[:, [COS_INC, PHASE0]] = 0.0
    a, b, lag = circular
    out = np.empty((len(theta), len(positions), EVOLVES + 1))
    out[..., :A] = orbit[:, None]
    out[..., A] = a
    out[..., B] = b
    out[..., C] = (1 - theta[:, [COS_INC]] ** 2) * response(edge_on, positions)[0]
    out[..., LAG] = lag * faster[:, None]
    out[..., ANOMALY] = theta[:, [L0]]
    out[..., EVOLVES] = chirp
    return out


@inline
def orbit_of(source: Array) -> Orbit:
    """The orbit at the reference time."""
    return source[AGE], source[ORBITAL_FREQUENCY], source[DECAY], source[ADVANCE]


def delay(source: Array, times: Array, kpc: float, anomaly: float) -> Array:
    """The Earth term, x, u and v (4, K) of one of the `sources`, at times [s] from t_ref."""
    padded = np.append(times, np.full(-len(times) % WIDTH, times[0]))
    node = np.array([[kpc, 1.0, anomaly]])
    levels = np.array([[len(padded), 0]])
    work = np.empty((_EARTH + 1, len(padded)))
    out = np.empty((1, 3, len(padded)))
    _sample(source[None], np.zeros(1, int), node, padded, levels, path(), work, out)
    return np.vstack([work[_EARTH], out[0]])[:, : len(times)]


def sample(
    sources: Array, owner: Array, values: Array, times: Array, levels: Array, out: Array
) -> None:
    """The `Sampler` of eccentric sources. The outer phase is the pulsar term's mean anomaly."""
    work = empty_rows(_EARTH + 1, out.shape[2])
    _sample(sources, owner, values, times, levels, path(), work, out)


@kernel
def _follow(
    table: Array, orbit: Orbit, size: float, source: Array, times: Array, work: Array
) -> None:
    """Write e, √(1 - e²), l - l₀ [turns], the amplitude as the periastron turns it, and C e."""
    age = orbit[AGE]
    rate = max(orbit[DECAY] * source[EVOLVES], SLOWEST)
    orbit = age, orbit[ORBITAL_FREQUENCY], rate, orbit[ADVANCE]
    now = on_path(table, age)
    blocks = len(times) // WIDTH
    for j in range(blocks):
        store(work[_ROOT], j, np.sqrt(np.sqrt(np.sqrt(1.0 - rate * load(times, j)))))
    for i in range(np.uint64(len(times))):
        chi = work[_ROOT, i]
        then = on_path(table, age * chi)
        turns, advance = turns_since(orbit, chi, now, then)
        work[_E, i] = then[0]
        work[_RADIAL, i] = size * chi * then[1] / now[1]
        work[_REAL, i] = advance
        work[_ANOMALY, i] = turns - advance
    for j in range(blocks):
        e, amplitude = load(work[_E], j), load(work[_RADIAL], j)
        sin, cos = sin_cos(2.0 * load(work[_REAL], j))
        real, imaginary = turned(source[A], source[B], sin, cos)
        store(work[_REAL], j, amplitude * real)
        store(work[_IMAGINARY], j, amplitude * imaginary)
        store(work[_RADIAL], j, amplitude * source[C] * e)
        store(work[_ROOT], j, np.sqrt(1.0 - e * e))


@inline
def _first_guess(mean: Number, e: Number) -> Number:
    """u to 0.004, from a cubic in sin(u / 3): Mikkola (1987), Celestial Mechanics 40, 329."""
    over = 1.0 / (4.0 * e + 0.5)
    alpha = (1.0 - e) * over
    beta = 0.5 * mean * over
    cube = np.fabs(beta) + np.sqrt(beta * beta + alpha * alpha * alpha)
    y = inverse_cube_root(cube)
    z = cube * y * y
    small = alpha * y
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
        miss = load(work[_MEAN], j) - load(work[_GUESS], j) + e * sin
        slope = 1.0 - e * cos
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
    """`work` keeps the Earth term, and the orbit at the last distance, from node to node."""
    for node, i in enumerate(owner):
        source = sources[i]
        orbit = orbit_of(source)
        times = all_times[levels[i, 1] :][: levels[i, 0]]
        blocks = len(times) // WIDTH
        new_signal = node == 0 or owner[node - 1] != i
        if new_signal:
            work[_EARTH, : len(times)] = 0.0
            _follow(table, orbit, 1.0, source, times, work)
            _term(source[ANOMALY] / (2 * np.pi), blocks, work, out[node])
            for j in range(blocks):
                store(work[_EARTH], j, load(out[node, 1], j) - load(out[node, 0], j))
        if new_signal or values[node, DISTANCE] != values[node - 1, DISTANCE]:
            lag = source[LAG] * values[node, DISTANCE]
            orbit, stretch = earlier(table, orbit, lag, OLDEST * 0.99)
            _follow(table, orbit, stretch, source, times, work)
        _term(values[node, OUTER] / (2 * np.pi), blocks, work, out[node])
