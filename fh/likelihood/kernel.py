"""The likelihood of Bécsy (2024), Section 2, in four steps:

1. `place_nodes` lists the (pulsar, distance) pairs.
2. `interpolate`, or `project` for the exact model, gives their inner products.
3. `_expand` turns those into L₀ … L₄, and `average_phases` integrates the phase out.
4. `_marginalize` sums over distances.

Arrays run over all pairs at once, so that the loops vectorize, and nothing is allocated.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fh.core.constants import Array
from fh.core.jit import inline, kernel
from fh.likelihood import narrow
from fh.likelihood.distances import Rules, place_nodes
from fh.likelihood.exact import Basis, project
from fh.likelihood.interpolated import interpolate
from fh.likelihood.phase import average_phases, sum_of_averages
from fh.likelihood.polynomials import exp_by_squaring, sin_cos
from fh.likelihood.waveform import respond
from fh.tables.grid import Grid


class Geometry(NamedTuple):
    """Where and when the pulsars are.

    rows: (7, P) unit vectors; each span's centre from the reference time [s]; the spans [s];
        the sine and cosine of a phase shift.
    f_max: the top of the band [Hz].
    chirp_end: the last TOA from the reference time [s], or 0 if nothing evolves.
    """

    rows: Array
    f_max: float
    chirp_end: float


class Work(NamedTuple):
    """One thread's scratch space."""

    pairs: Array  # (19, pairs): L₀ … L₄ and two spare rows; χ, f_pulsar / f, weight; scratch
    indices: Array  # (7, pairs): queues for the phase average; each pulsar's first pair
    pulsars: Array  # (4, P): A, B, lag; the Earth term's ln L
    row: Array  # (grid nodes, 4)
    waves: Array  # (5, K)
    teeth: narrow.Scratch


def allocate(n_pulsars: int, n_distances: int, n_nodes: int, order: int) -> Work:
    """Scratch space for so many pulsars, distances of each, grid nodes and polynomials."""
    pairs = (n_pulsars * n_distances + 511) // 512 * 512 + 24  # rows fall in different cache sets
    return Work(
        np.zeros((19, pairs)),
        np.zeros((7, pairs), dtype=np.uint32),
        np.zeros((4, n_pulsars)),
        np.zeros((n_nodes, 4)),
        np.zeros((5, order)),
        narrow.allocate(order + 2 * narrow.MARGIN),  # a comb has fewer teeth than that
    )


@kernel
def _expand(
    f: float, rate: float, sky: Geometry, grid: Grid, rules: Rules, basis: Basis | None, work: Work
) -> int:
    """Write L₀ (less the Earth term's own ln L) … L₄ of each pair; return the number of pairs.

    The phase is counted from where B vanishes, which leaves the paper's expressions with
    A² + B² for A² and B = 0.
    """
    terms, nodes, first = work.pairs[:7], work.pairs[7:], work.indices[6]
    source, earth, centres, spans = work.pulsars, work.pulsars[3], sky.rows[3], sky.rows[4]
    n = place_nodes(f, source, rules, grid, spans, first, nodes)
    if basis is None:
        interpolate(f, source, grid, centres, first, nodes[1], earth, terms, work.row)
    else:
        waves, teeth = work.waves, work.teeth
        project(f, rate, source, basis, centres, spans, first, nodes, earth, terms, waves, teeth)
    amplitude, chi = terms[5], nodes[0]
    for p in range(len(spans)):
        size = math.sqrt(source[0, p] ** 2 + source[1, p] ** 2)
        for k in range(first[p], first[p + 1]):
            amplitude[k] = size
    l0, l1, l2, l3, l4 = terms[0], terms[1], terms[2], terms[3], terms[4]
    for k in range(n):
        a, n_sin, n_cos, ss, sc, cc = amplitude[k] * chi[k], l0[k], l1[k], l2[k], l3[k], l4[k]
        l0[k] = -a * a / 4 * (ss + cc)
        l1[k] = a * n_cos
        l2[k] = -a * n_sin
        l3[k] = a * a / 2 * sc
        l4[k] = a * a / 4 * (cc - ss)
    return n


@kernel
def _marginalize(n: int, work: Work, out: Array) -> float:
    """Average the likelihood over phase and distance; write each pulsar's ln L, return the sum."""
    scale, value, weight = work.pairs[0], work.pairs[5], work.pairs[9]
    first, earth = work.indices[6], work.pulsars[3]
    average_phases(work.pairs, n, value, work.pairs[10:], work.indices)
    for p in range(len(out)):
        top = scale[first[p]]
        for k in range(first[p], first[p + 1]):
            top = max(top, scale[k])
        for k in range(first[p], first[p + 1]):
            scale[k] -= top
        out[p] = earth[p] + top
    for k in range(n):  # given the range of `value`, a term 300 below the top is nothing
        value[k] *= weight[k] * (exp_by_squaring(scale[k], 12) if scale[k] > -300 else 0.0)
    total = 0.0
    for p in range(len(out)):
        mean = 0.0
        for k in range(first[p], first[p + 1]):
            mean += value[k]
        out[p] += math.log(mean)
        total += out[p]
    return total


@inline
def _valid(theta: Array, f_max: float) -> bool:
    finite = abs(theta[5]) + abs(theta[6]) + abs(theta[7]) < 1e9
    sizes = -np.inf < theta[2] < -5 and -np.inf < theta[4] < 13 and theta[3] > -14
    return (
        finite and sizes and abs(theta[0]) <= 1 and abs(theta[1]) <= 1 and 10 ** theta[3] <= f_max
    )


@inline
def in_band(f: Any, rate: Any, f_max: float, end: float) -> Any:
    """Whether a binary is still below `f_max` a time `end` after the reference time."""
    return 1 - rate * end >= (f / f_max) ** (8 / 3)


@inline
def _respond(theta: Array, sky: Geometry, source: Array) -> tuple[float, float]:
    f, rate = respond(theta, sky.rows, source)
    a, b, sin, cos = source[0], source[1], sky.rows[5], sky.rows[6]
    for p in range(len(a)):
        a[p], b[p] = a[p] * cos[p] - b[p] * sin[p], a[p] * sin[p] + b[p] * cos[p]
    return f, rate


@kernel
def binaries(
    theta: Array,
    sky: Geometry,
    grid: Grid,
    rules: Rules,
    basis: Basis | None,
    work: Work,
    out: Array,
) -> int:
    """Write each binary's ln L to out[:, 0], and each pulsar's part after it if there is room.

    Returns the first row of `theta` that is invalid, or -1.
    """
    for i in range(len(theta)):
        if not _valid(theta[i], sky.f_max):
            return i
        f, rate = _respond(theta[i], sky, work.pulsars)
        if sky.chirp_end and not in_band(f, rate, sky.f_max, sky.chirp_end):
            out[i] = -np.inf
            continue
        n = _expand(f, rate, sky, grid, rules, basis, work)
        out[i, 0] = _marginalize(n, work, out[i, 1:] if out.shape[1] > 1 else work.pulsars[3])
    return -1


@kernel
def sources(
    theta: Array, sky: Geometry, grid: Grid, rules: Rules, work: Work, out: Array, count: Array
) -> int:
    """Write each binary's A, B and lag to `out` (n, 3, P), and its numbers of distances (n, P).

    Those of a binary that leaves the band are 0. Returns the first invalid row, or -1.
    """
    first = work.indices[6]
    for i in range(len(theta)):
        if not _valid(theta[i], sky.f_max):
            return i
        f, rate = _respond(theta[i], sky, out[i])
        if not sky.chirp_end or in_band(f, rate, sky.f_max, sky.chirp_end):
            place_nodes(f, out[i], rules, grid, sky.rows[4], first, work.pairs[7:])
            for p in range(count.shape[1]):
                count[i, p] = first[p + 1] - first[p]
    return -1


@kernel
def sinusoids(
    f: Array,
    sin: Array,
    cos: Array,
    sky: Geometry,
    grid: Grid,
    rules: Rules,
    work: Work,
    out: Array,
) -> None:
    """ln L (n, P) of Earth terms that each have a pulsar term of the same size and frequency."""
    for i in range(len(f)):
        for p in range(sin.shape[1]):
            work.pulsars[0, p], work.pulsars[1, p], work.pulsars[2, p] = sin[i, p], cos[i, p], 0.0
        n = _expand(f[i], 0.0, sky, grid, rules, None, work)
        _marginalize(n, work, out[i])


@kernel
def phase_terms(
    theta: Array,
    sky: Geometry,
    grid: Grid,
    rules: Rules,
    basis: Basis | None,
    work: Work,
    out: Array,
) -> bool:
    """Write the paper's L₀ … L₄ to `out` (5, P, distances), for its Φ = -2 p_phase.

    Returns whether `theta` is valid.
    """
    if not _valid(theta, sky.f_max):
        return False
    f, rate = _respond(theta, sky, work.pulsars)
    if sky.chirp_end and not in_band(f, rate, sky.f_max, sky.chirp_end):
        out[0] = -np.inf
        out[1:] = 0.0
        return True
    _expand(f, rate, sky, grid, rules, basis, work)
    terms = work.pairs
    for p in range(out.shape[1]):
        start = math.atan2(work.pulsars[1, p], work.pulsars[0, p]) / (2 * np.pi)
        for j in range(out.shape[2]):
            k = p * out.shape[2] + j
            s, c = sin_cos(start + f * terms[8, k] * sky.rows[3, p] if basis is None else start)
            out[0, p, j] = work.pulsars[3, p] + terms[0, k]
            for m in (1, 3):
                out[m, p, j] = terms[m, k] * c + terms[m + 1, k] * s
                out[m + 1, p, j] = terms[m + 1, k] * c - terms[m, k] * s
                s, c = 2 * s * c, c * c - s * s
    return True


@kernel
def at_distances(
    given: tuple[Array, Array, Array],
    sky: Geometry,
    grid: Grid,
    rules: Rules,
    basis: Basis | None,
    work: Work,
    out: Array,
) -> int:
    """Write ln L (n,) of binaries (n, 8) at distances (n or 1, P) and phases (n, 1 or 0, P).

    Without phases, they are marginalized. `rules` has room for one distance in each pulsar.
    Returns the first row that is invalid, or -1.
    """
    theta, kpc, p_phase = given
    l0, l1, l2, l3, l4 = work.pairs[0], work.pairs[1], work.pairs[2], work.pairs[3], work.pairs[4]
    a, b, earth, ratio = work.pulsars[0], work.pulsars[1], work.pulsars[3], work.pairs[8]
    centres, size = sky.rows[3], kpc.shape[1]
    for i in range(len(theta)):
        valid, distances = _valid(theta[i], sky.f_max), kpc[min(i, len(kpc) - 1)]
        for p in range(size):
            rules.nodes[p, 0, 0] = distances[p]
            valid &= 0 <= distances[p] < np.inf
        if not valid:
            return i
        f, rate = _respond(theta[i], sky, work.pulsars)
        if sky.chirp_end and not in_band(f, rate, sky.f_max, sky.chirp_end):
            out[i] = -np.inf
            continue
        _expand(f, rate, sky, grid, rules, basis, work)
        total = 0.0 if len(p_phase) else sum_of_averages(work.pairs, size, work.pairs[10:])
        for p in range(size):
            total += earth[p] + l0[p]
        if len(p_phase):
            phases, steady = p_phase[min(i, len(p_phase) - 1)], f if basis is None else 0.0
            for p in range(size):
                sin, cos = sin_cos(-phases[p] / np.pi - steady * ratio[p] * centres[p])
                norm = 1 / math.sqrt(a[p] * a[p] + b[p] * b[p] + 1e-300)
                s, c = (sin * a[p] - cos * b[p]) * norm, (cos * a[p] + sin * b[p]) * norm
                total += s * (l1[p] + 2 * c * l3[p]) + c * l2[p] + (c * c - s * s) * l4[p]
        if math.isnan(total):
            return i
        out[i] = total
    return -1
