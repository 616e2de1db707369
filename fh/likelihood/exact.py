"""Inner products of chirping waveforms, straight from the time basis or through a `Comb`.

A waveform is sampled at k Chebyshev nodes and multiplied by the root of G. Since that root is
triangular, its leading block serves a slow waveform, which needs fewer nodes. That is exact,
and costs k². Where a small error is allowed, `narrow.py` takes over.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fh.core.constants import Array
from fh.core.jit import inline, kernel
from fh.likelihood import narrow
from fh.likelihood.polynomials import sin_cos
from fh.likelihood.waveform import evolve
from fh.tables import chebyshev
from fh.tables.comb import Comb, no_comb
from fh.tables.compress import Compressed

Level = tuple[int, int, int]


class Basis(NamedTuple):
    """Every pulsar's time basis, at several sizes k.

    levels: (P, levels, 3) k, and where the level starts in `roots` and in `times` and `data`.
        A pulsar with fewer levels repeats its last.
    roots: k rows of length k for each level; row j whitens a unit value at node j.
    times: the nodes, from the reference time [s].
    data: (d|·) of a unit value at each node.
    chirp: 1 if the frequency evolves within the span, else 0.
    comb, error: with an error above 0, the comb serves each pulsar to about that error in ln L.
        The levels serve the rest. If there are none, the comb does what it can for those too.
    """

    levels: Array
    roots: Array
    times: Array
    data: Array
    chirp: float
    comb: Comb = no_comb()
    error: float = 0.0


def _sizes(pulsar: Compressed) -> list[int]:
    sizes = [16]
    while sizes[-1] < len(pulsar.data):
        sizes.append(sizes[-1] + 8 * max(1, sizes[-1] // (40 if sizes[-1] < 96 else 24)))
    return [*sizes[:-1], len(pulsar.data)]


def whiteners(pulsars: Sequence[Compressed], triangular: bool = False) -> tuple[Array, Array]:
    """`Basis.levels` and `Basis.roots`, which do not depend on the residuals.

    `triangular` roots take half the work, but vectors of two levels can then not be multiplied.
    """
    levels = np.empty((len(pulsars), max(len(_sizes(p)) for p in pulsars), 3), dtype=np.int64)
    roots, at_root, at_node = [], 0, 0
    for pulsar, own in zip(pulsars, levels):
        for level, k in enumerate(_sizes(pulsar)):
            own[level:] = k, at_root, at_node
            root = pulsar.root[:k, :k] @ chebyshev.transform(k)
            roots.append(np.ravel(np.transpose(np.linalg.qr(root, "r") if triangular else root)))
            at_root, at_node = at_root + k * k, at_node + k
    return levels, np.concatenate(roots)


def build_basis(
    pulsars: Sequence[Compressed], levels: Array, roots: Array, t_ref: float, chirp: bool
) -> Basis:
    """Add the data and the reference time to the `whiteners`."""
    pairs = [(pulsar, k) for pulsar in pulsars for k in _sizes(pulsar)]
    times = [p.centre - t_ref + p.span / 2 * chebyshev.nodes(k) for p, k in pairs]
    data = [p.data[:k] @ chebyshev.transform(k) for p, k in pairs]
    return Basis(levels, roots, np.concatenate(times), np.concatenate(data), float(chirp))


def rough_basis(comb: Comb, chirp: bool, error: float) -> Basis:
    """A basis with no levels, which saves their memory."""
    empty = np.empty(0)
    return Basis(
        np.empty((0, 0, 3), dtype=np.int64), empty, empty, empty, float(chirp), comb, error
    )


@inline
def _level(levels: Array, f: float, rate: float, centre: float, span: float) -> Level:
    """The smallest level that holds this waveform to about 1e-9."""
    left = 1 - rate * (centre + span / 2)  # share of the time to merger that is left at the end
    z = np.pi * f * left**-0.375 * span
    needed = max(z + 7.6 * z ** (1 / 3) + 2, 9 * math.sqrt(rate * span / left))
    level = 0
    while levels[level, 0] < needed and level < len(levels) - 1:
        level += 1
    return levels[level, 0], levels[level, 1], levels[level, 2]


@kernel
def _filters(f: float, rate: float, basis: Basis, level: Level, out: Array) -> tuple[float, float]:
    """Whiten χ sin Ψ and χ cos Ψ into out[0] and out[1]; return their products with the data."""
    k, at_root, at_node = level
    times, data = basis.times[at_node : at_node + k], basis.data[at_node : at_node + k]
    white_sin, white_cos, sin, cos = out[0, :k], out[1, :k], out[2], out[3]
    n_sin = n_cos = 0.0
    for j in range(k):
        chi, clock = evolve(rate, times[j])
        s, c = sin_cos(f * clock)
        sin[j], cos[j] = chi * s, chi * c
        n_sin += chi * s * data[j]
        n_cos += chi * c * data[j]
    white_sin[:] = 0.0
    white_cos[:] = 0.0
    for j in range(0, k, 4):
        rows = basis.roots[at_root + j * k :]
        r0, r1, r2, r3 = rows[:k], rows[k : 2 * k], rows[2 * k : 3 * k], rows[3 * k : 4 * k]
        s0, s1, s2, s3 = sin[j], sin[j + 1], sin[j + 2], sin[j + 3]
        c0, c1, c2, c3 = cos[j], cos[j + 1], cos[j + 2], cos[j + 3]
        for i in range(k):
            x0, x1, x2, x3 = r0[i], r1[i], r2[i], r3[i]
            white_sin[i] += s0 * x0 + s1 * x1 + s2 * x2 + s3 * x3
            white_cos[i] += c0 * x0 + c1 * x1 + c2 * x2 + c3 * x3
    return n_sin, n_cos


@kernel
def products(
    basis: Basis,
    p: int,
    term: tuple[float, float, float, float],
    when: tuple[float, float],
    chi: Array,
    ratio: Array,
    pairs: tuple[int, int],
    out: Array,
    waves: Array,
) -> float:
    """The Earth term's ln L in pulsar p. Writes five products for each distance, as `project` does.

    `term` is f, the decay rate, A and B. `when` is the centre of the pulsar's span, and its length.
    `pairs` is the range of its distances in `chi`, `ratio` and `out`.
    """
    (f, rate, a, b), (centre, span) = term, when
    sin, cos, signal = waves[0], waves[1], waves[4]
    level = _level(basis.levels[p], f, rate, centre, span)
    n_sin, n_cos = _filters(f, rate, basis, level, waves)
    power = 0.0
    for i in range(level[0]):
        signal[i] = a * sin[i] + b * cos[i]
        power += signal[i] * signal[i]
    log_l = a * n_sin + b * n_cos - 0.5 * power

    for k in range(pairs[0], pairs[1]):
        f_pulsar, rate_pulsar = f * ratio[k], rate / chi[k] ** 8
        if k == pairs[0]:  # the nearest distance has the highest frequency
            level = _level(basis.levels[p], f_pulsar, rate_pulsar, centre, span)
        n_sin, n_cos = _filters(f_pulsar, rate_pulsar, basis, level, waves)
        ss = sc = cc = 0.0
        for i in range(level[0]):
            n_sin -= signal[i] * sin[i]
            n_cos -= signal[i] * cos[i]
            ss += sin[i] * sin[i]
            sc += sin[i] * cos[i]
            cc += cos[i] * cos[i]
        out[0, k], out[1, k], out[2, k], out[3, k], out[4, k] = n_sin, n_cos, ss, sc, cc
    return log_l


@inline
def cheapest_products(
    basis: Basis,
    p: int,
    term: tuple[float, float, float, float],
    size: float,
    when: tuple[float, float],
    chi: Array,
    ratio: Array,
    pairs: tuple[int, int],
    out: Array,
    waves: Array,
    teeth: narrow.Scratch,
) -> float:
    """`products`, through the comb if that serves. `size` is the largest amplitude [s]."""
    if basis.error > 0:
        comb = basis.comb
        digits = narrow.digits_needed(size * comb.loudness[p], basis.error)
        level, start, holds = narrow.choose_run(comb, p, term[0], term[1], when[0], when[1], digits)
        if holds or len(basis.levels) == 0:
            run = level, start
            return narrow.products(comb, p, term, when, digits, run, chi, ratio, pairs, out, teeth)
    return products(basis, p, term, when, chi, ratio, pairs, out, waves)


@kernel
def project(
    f: float,
    rate: float,
    source: Array,
    basis: Basis,
    centres: Array,
    spans: Array,
    first: Array,
    nodes: Array,
    earth: Array,
    out: Array,
    waves: Array,
    teeth: narrow.Scratch | None = None,
) -> None:
    """What `interpolated.interpolate` writes, with time running from the reference time.

    `nodes` holds χ and f_pulsar / f of each distance. `waves` (5, K) and `teeth` are scratch;
    without the second, no comb is used.
    """
    chi, ratio = nodes[0], nodes[1]
    for p in range(len(centres)):
        a, b, pairs = source[0, p], source[1, p], (int(first[p]), int(first[p + 1]))
        term, size = (f, rate * basis.chirp, a, b), math.sqrt(a * a + b * b) * chi[pairs[1] - 1]
        when = centres[p], spans[p]
        if teeth is None:
            earth[p] = products(basis, p, term, when, chi, ratio, pairs, out, waves)
        else:
            earth[p] = cheapest_products(
                basis, p, term, size, when, chi, ratio, pairs, out, waves, teeth
            )
