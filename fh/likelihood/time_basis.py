"""Inner products of chirping waveforms, from each pulsar's time basis.

A waveform is sampled at k Chebyshev nodes and multiplied by the root of G, the basis's Gram matrix.
Since that root is triangular, its leading block serves a slow waveform, which needs fewer nodes.
That is exact, and costs k². Where a small error is allowed, the local Fourier expansion takes over.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fh.core.compile.jit import inline, kernel
from fh.core.compile.lanes import empty_rows
from fh.core.constants import Array
from fh.core.inspiral import chirp_filters
from fh.likelihood.local_fourier import products as local_fourier
from fh.likelihood.local_fourier.products import EarthTerm, PulsarTerms, Scratch
from fh.likelihood.waveform import A, B
from fh.likelihood.workspace import CHI, EARTH, RATIO, Work
from fh.tables import chebyshev
from fh.tables.comb import Comb, no_comb
from fh.tables.compress import Compressed
from fh.tables.tables import Tables

ROUGH_ERROR = 0.1  # from this `wave_error` on, the local Fourier expansion serves every waveform
_UNSEEN = 0.2  # of a `wave_error`: terms of a lower SNR count as none
SIZE, FIRST_ROOT, FIRST_NODE = range(3)  # the numbers of a level
Level = tuple[int, int, int]


class TimeBasis(NamedTuple):
    """Every pulsar's time basis, at several sizes k, or "levels".

    levels: (P, levels, 3) k, and where the level starts in `roots` and in `times` and `data`.
        A pulsar with fewer levels repeats its last.
    roots: k rows of length k for each level; row j whitens a unit value at node j.
    times: the nodes, from the reference time [s].
    data: (d|·) of a unit value at each node.
    comb, error: with an error above 0, the local Fourier expansion serves each pulsar in which it
        holds ln L to about that error. The levels serve the rest. If there are none, it serves all.
    """

    levels: Array
    roots: Array
    times: Array
    data: Array
    comb: Comb = no_comb()
    error: float = 0.0


def time_basis(
    tables: Tables, t_ref: float, wave_error: float = 0.0, *, triangular: bool = False
) -> TimeBasis:
    """The time basis of some tables, which keep it for the next call.

    wave_error: what each pulsar's ln L may lose to the local Fourier expansion.
    triangular: roots that take half the work. Vectors of two levels can then not be multiplied.
    """
    if wave_error >= ROUGH_ERROR:  # no levels, which saves their memory
        none = np.empty(0)
        return TimeBasis(np.empty((0, 0, 3), np.int64), none, none, none, tables.comb, wave_error)

    def build() -> TimeBasis:
        pulsars = tables.pulsars
        levels, roots = tables.shared(("roots", triangular), lambda: _roots(pulsars, triangular))
        sizes = [(pulsar, k) for pulsar in pulsars for k in _sizes(pulsar)]
        times = [p.centre - t_ref + p.span / 2 * chebyshev.nodes(k) for p, k in sizes]
        data = [p.data[:k] @ chebyshev.transform(k) for p, k in sizes]
        return TimeBasis(levels, roots, np.concatenate(times), np.concatenate(data))

    basis: TimeBasis = tables.kept(("time basis", t_ref, triangular), build)
    return basis._replace(comb=tables.comb, error=wave_error) if wave_error else basis


def _sizes(pulsar: Compressed) -> list[int]:
    """Multiples of 8 from 16 to the whole basis, a fifth apart at first and a third later."""
    sizes = [16]
    while sizes[-1] < len(pulsar.data):
        steps = sizes[-1] // (40 if sizes[-1] < 96 else 24)
        sizes.append(sizes[-1] + 8 * max(1, steps))
    return [*sizes[:-1], len(pulsar.data)]


def _roots(pulsars: Sequence[Compressed], triangular: bool) -> tuple[Array, Array]:
    """`TimeBasis.levels` and `TimeBasis.roots`, which do not depend on the residuals."""
    levels = np.empty((len(pulsars), max(len(_sizes(p)) for p in pulsars), 3), dtype=np.int64)
    roots = []
    first_root = first_node = 0
    for pulsar, own in zip(pulsars, levels):
        for level, k in enumerate(_sizes(pulsar)):
            own[level:] = k, first_root, first_node
            root = pulsar.root[:k, :k] @ chebyshev.transform(k)
            if triangular:
                root = np.asarray(np.linalg.qr(root, "r"))
            roots.append(root.T.ravel())
            first_root += k * k
            first_node += k
    return levels, np.concatenate(roots, out=empty_rows(first_root))


@inline
def _level(levels: Array, f: float, rate: float, centre: float, span: float) -> Level:
    """The smallest level that holds this waveform to about 1e-9."""
    left = 1 - rate * (centre + span / 2)  # share of the time to merger that is left at the end
    z = np.pi * f * left**-0.375 * span  # π times the cycles, at the last frequency
    needed = max(z + 7.6 * z ** (1 / 3) + 2, 9 * math.sqrt(rate * span / left))
    level = 0
    while levels[level, SIZE] < needed and level < len(levels) - 1:
        level += 1
    return levels[level, SIZE], levels[level, FIRST_ROOT], levels[level, FIRST_NODE]


@kernel
def _whiten(
    f: float, rate: float, basis: TimeBasis, level: Level, out: Array
) -> tuple[float, float]:
    """Whiten χ sin Ψ and χ cos Ψ into out[0] and out[1]; return their products with the data."""
    k, first_root, first_node = level
    times = basis.times[first_node : first_node + k]
    data = basis.data[first_node : first_node + k]
    sin, cos = out[2], out[3]
    n_sin = n_cos = 0.0
    for j in range(k):
        s, c = chirp_filters(f, rate, times[j])
        sin[j], cos[j] = s, c
        n_sin += s * data[j]
        n_cos += c * data[j]

    white_sin, white_cos = out[0, :k], out[1, :k]
    white_sin[:] = 0.0
    white_cos[:] = 0.0
    for j in range(0, k, 4):  # four rows of the root at a time, to save loads and stores
        rows = basis.roots[first_root + j * k :]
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
    basis: TimeBasis, p: int, earth: EarthTerm, nodes: PulsarTerms, out: Array, filters: Array
) -> float:
    """Return the Earth term's ln L in pulsar p, and write five inner products for each node.

    They are (r|sin), (r|cos), (sin|sin), (sin|cos) and (cos|cos) of the pulsar term, where r is
    the data less the Earth term. `filters` (5, K) is scratch.
    """
    sin, cos, signal = filters[0], filters[1], filters[4]
    level = _level(basis.levels[p], earth.f, earth.rate, earth.centre, earth.span)
    n_sin, n_cos = _whiten(earth.f, earth.rate, basis, level, filters)
    power = 0.0
    for i in range(level[SIZE]):
        signal[i] = earth.a * sin[i] + earth.b * cos[i]
        power += signal[i] * signal[i]
    log_l = earth.a * n_sin + earth.b * n_cos - 0.5 * power

    for k in range(nodes.start, nodes.stop):
        f = earth.f * nodes.ratio[k]
        rate = earth.rate / nodes.chi[k] ** 8
        if k == nodes.start:  # the nearest distance has the highest frequency
            level = _level(basis.levels[p], f, rate, earth.centre, earth.span)
        n_sin, n_cos = _whiten(f, rate, basis, level, filters)
        ss = sc = cc = 0.0
        for i in range(level[SIZE]):
            n_sin -= signal[i] * sin[i]
            n_cos -= signal[i] * cos[i]
            ss += sin[i] * sin[i]
            sc += sin[i] * cos[i]
            cc += cos[i] * cos[i]
        out[0, k], out[1, k], out[2, k], out[3, k], out[4, k] = n_sin, n_cos, ss, sc, cc
    return log_l


@inline
def cheapest_products(
    basis: TimeBasis,
    p: int,
    earth: EarthTerm,
    nodes: PulsarTerms,
    amplitude: float,
    out: Array,
    filters: Array,
    fourier: Scratch,
) -> float:
    """`products`, by the local Fourier expansion where that holds terms up to `amplitude` [s]."""
    if basis.error > 0:
        comb = basis.comb
        snr = amplitude * comb.loudness[p]
        if snr < _UNSEEN * basis.error:
            for k in range(nodes.start, nodes.stop):
                out[0, k] = out[1, k] = out[2, k] = out[3, k] = out[4, k] = 0.0
            return 0.0
        digits = local_fourier.digits_needed(snr, basis.error)
        run, holds = local_fourier.choose_run(comb, p, earth.f, earth.rate, earth, digits)
        if holds or len(basis.levels) == 0:
            return local_fourier.products(comb, p, earth, run, nodes, digits, out, fourier)
    return products(basis, p, earth, nodes, out, filters)


@kernel
def project(
    f: float, rate: float, basis: TimeBasis, centres: Array, spans: Array, work: Work
) -> None:
    """Write each pulsar's Earth-term ln L, and the `products` at each of its nodes.

    Time runs from the reference time.
    """
    chi, ratio = work.nodes[CHI], work.nodes[RATIO]
    for p in range(len(centres)):
        a, b = work.source[A, p], work.source[B, p]
        earth = EarthTerm(f, rate, a, b, centres[p], spans[p])
        nodes = PulsarTerms(chi, ratio, int(work.first[p]), int(work.first[p + 1]))
        amplitude = math.sqrt(a * a + b * b) * chi[nodes.stop - 1]  # the farthest is the largest
        work.source[EARTH, p] = cheapest_products(
            basis, p, earth, nodes, amplitude, work.terms, work.filters, work.fourier
        )
