"""Inner products of chirps, each expanded in a short run of bins of a frequency grid (a `Comb`).

A term χ exp iΨ is sampled at a few times, and fitted by Σ (α + iβ) exp 2πiνt over its run. Then

    χ sin Ψ = Σ α sin 2πνt + β cos 2πνt,    χ cos Ψ = Σ α cos 2πνt - β sin 2πνt,

so a product costs the square of the run's length, whatever the frequency. A faint pulsar term
that hardly chirps needs no fit: it is a sinusoid, which is interpolated between four bins.
"""

import math
from typing import NamedTuple

import numpy as np

from fh.core.compile.jit import inline, kernel
from fh.core.compile.lanes import load, load_from, same, store, total
from fh.core.compile.polynomials import exp_by_squaring
from fh.core.compile.simd import cubics, sextics
from fh.core.constants import Array
from fh.core.inspiral import chirp_filters, evolve
from fh.likelihood.waveform import log_ratio, turned_products
from fh.tables.comb import CUBIC_ERROR, DENSITY, MARGIN, RUNS, Comb

_MOST_DIGITS = 7.5  # the fits themselves hold no more
_DRIFT = 0.13  # the rms of a unit chirp less its sinusoid of mid-span, over f × rate × T²
_FIRST_DATA, _FIRST_GRAM, _BINS = range(3)  # the columns of `Comb.first`
_LENGTH, _SAMPLES, _FIRST_NODE, _FIRST_FIT = range(4)  # and of `Comb.runs`

Known = tuple[int, int]
"""The first bin at which `Scratch.residual` is known, and the one after the last."""


class EarthTerm(NamedTuple):
    """An Earth term, and the span of the pulsar that sees it."""

    f: float  # [Hz]
    rate: float  # [1/s]
    a: float  # [s]
    b: float  # [s]
    centre: float  # [s] from the reference time
    span: float  # [s]


class PulsarTerms(NamedTuple):
    """One pulsar's terms, by rising distance: the part of two arrays from `start` to `stop`."""

    chi: Array  # (f_Earth / f_pulsar)^⅓
    ratio: Array  # f_pulsar / f_Earth
    start: int
    stop: int


class Run(NamedTuple):
    """Neighbouring bins: their row in `Comb.runs`, which sets their number, and the first."""

    level: int
    start: int


class Scratch(NamedTuple):
    """One thread's space."""

    samples: Array  # (2, k): a term's real and imaginary parts, less its carrier
    sin: Array  # (2n,): the coefficients of its sine, α and β in turn
    cos: Array  # (2n,): those of its cosine, -β and α
    earth: Array  # (2n,): those of the Earth term
    residual: Array  # (2 × bins,): `Comb.data` less the products with the Earth term


def allocate(order: int) -> Scratch:
    """Space for pulsars whose time basis has up to `order` polynomials."""
    sin, cos, earth = np.zeros((3, 2 * RUNS[-1]))
    most_bins = order + 2 * MARGIN
    return Scratch(np.zeros((2, RUNS[-1])), sin, cos, earth, np.zeros(2 * most_bins))


@inline
def digits_needed(snr: float, error: float) -> float:
    """The decimal digits to which a term must be right, for ln L to be off by about `error`."""
    digits = math.log10(1 + snr * (1 + snr) / error)
    return min(digits, 3 - math.log10(error), _MOST_DIGITS)


@inline
def _sweep(f: float, rate: float, centre: float, span: float) -> tuple[float, float, float]:
    """A term's first and last frequency, in bins; and the span over the time left at its end."""
    left_first = 1 - rate * (centre - span / 2)
    left_last = 1 - rate * (centre + span / 2)
    chi_first = math.sqrt(math.sqrt(math.sqrt(left_first)))
    chi_last = math.sqrt(math.sqrt(math.sqrt(left_last)))
    bins = DENSITY * f * span
    return bins / chi_first**3, bins / chi_last**3, rate * span / left_last


@inline
def choose_run(
    comb: Comb, p: int, f: float, rate: float, earth: EarthTerm, digits: float
) -> tuple[Run, bool]:
    """The shortest run that holds a term of frequency f and this decay rate, and whether it does.

    The spare bins were measured on chirps up to merger; a test holds them to that.
    """
    low, high, nearness = _sweep(f, rate, earth.centre, earth.span)
    steep = max(digits - 6, 0.0) * min(0.25 * high * nearness, 15.0)
    spare = 2 * digits * (1 + nearness / 15) + steep
    bins = comb.first[p, _BINS]
    level = 0
    while comb.runs[level, _LENGTH] < high - low + spare:
        if level == len(comb.runs) - 1 or comb.runs[level + 1, _LENGTH] > bins:
            break
        level += 1
    n = comb.runs[level, _LENGTH]
    start = min(max(int((low + high - n) / 2 + MARGIN + 1), 0), bins - n)
    return Run(level, start), n >= high - low + spare and spare < 2 * MARGIN - 2


@inline
def _fit(comb: Comb, run: Run, f: float, rate: float, earth: EarthTerm, work: Scratch) -> int:
    """Write a term's `sin` and `cos` to `work`, and return the number of its bins."""
    n = comb.runs[run.level, _LENGTH]
    k = comb.runs[run.level, _SAMPLES]
    first_node = comb.runs[run.level, _FIRST_NODE]
    real, imaginary = work.samples[0], work.samples[1]
    carrier = (run.start - MARGIN + (n - 1) / 2) / (2 * DENSITY)  # turns in half the span
    for j in range((k + 7) // 8):
        x = load_from(comb.nodes, first_node + 8 * j)
        sin, cos = chirp_filters(f, rate, earth.centre + earth.span / 2 * x, -carrier * x)
        store(real, j, cos)
        store(imaginary, j, sin)

    at = comb.runs[run.level, _FIRST_FIT]
    for block in range(n // 4):
        sin_real = sin_imaginary = cos_real = cos_imaginary = same(0.0)
        for j in range(k):
            of_one, of_i = load(comb.fits, at), load(comb.fits, at + 1)
            sin_real += real[j] * of_one
            sin_imaginary += imaginary[j] * of_i
            cos_real += real[j] * of_i
            cos_imaginary -= imaginary[j] * of_one
            at += 2
        store(work.sin, block, sin_real + sin_imaginary)
        store(work.cos, block, cos_real + cos_imaginary)
    return n


@inline
def _own_products(
    gram: Array, corner: int, width: int, n: int, data: Array, at: int, work: Scratch
) -> tuple[float, float, float, float, float]:
    """The fitted sine and cosine, times the `data` from `at` on, and times each other.

    Their part of `gram` starts at `corner`. The blocks below the diagonal count for those above.
    """
    sin, cos = work.sin, work.cos
    n_sin = n_cos = ss = sc = cc = same(0.0)
    for block in range(n // 4):
        # Even and odd rows are summed apart, so that neither waits for the other.
        sin_even = cos_even = sin_odd = cos_odd = same(0.0)
        place = corner + 8 * block * (width + 1)
        for row in range(8 * block, 2 * n, 2):
            if row == 8 * block + 8:  # past the block on the diagonal, which counts half
                sin_even, cos_even = 0.5 * sin_even, 0.5 * cos_even
                sin_odd, cos_odd = 0.5 * sin_odd, 0.5 * cos_odd
            even, odd = load_from(gram, place), load_from(gram, place + width)
            sin_even += sin[row] * even
            cos_even += cos[row] * even
            sin_odd += sin[row + 1] * odd
            cos_odd += cos[row + 1] * odd
            place += 2 * width
        share = 0.5 if 4 * block + 4 == n else 1.0  # the last has only its diagonal block
        gram_sin = share * (sin_even + sin_odd)
        gram_cos = share * (cos_even + cos_odd)
        s, c = load(sin, block), load(cos, block)
        ss += gram_sin * s
        sc += gram_sin * c + gram_cos * s
        cc += gram_cos * c
        values = load_from(data, at + 8 * block)
        n_sin += values * s
        n_cos += values * c
    return total(n_sin), total(n_cos), 2 * total(ss), total(sc), 2 * total(cc)


@inline
def _subtract_earth_term(
    comb: Comb, p: int, earth_run: Run, start: int, end: int, known: Known, work: Scratch
) -> Known:
    """Extend `work.residual` to the bins from `start` to `end`. Frequency falls with distance."""
    gram, width = comb.gram, 2 * comb.first[p, _BINS]
    low, high = known
    if end > high or end <= low:
        low = high = end
    while low > start:
        low = max(low - 4, 0)
        less_even = load_from(comb.data, comb.first[p, _FIRST_DATA] + 2 * low)
        less_odd = same(0.0)
        place = comb.first[p, _FIRST_GRAM] + 2 * earth_run.start * width + 2 * low
        for row in range(0, 2 * comb.runs[earth_run.level, _LENGTH], 2):
            less_even -= work.earth[row] * load_from(gram, place)
            less_odd -= work.earth[row + 1] * load_from(gram, place + width)
            place += 2 * width
        store(work.residual[2 * low :], 0, less_even + less_odd)
    return low, high


@inline
def _chirp(earth: EarthTerm, nodes: PulsarTerms, k: int) -> tuple[float, float]:
    """The frequency and the decay rate of the pulsar term at node k."""
    node = np.uint64(k)
    return earth.f * nodes.ratio[node], earth.rate / nodes.chi[node] ** 8


@inline
def _first_sinusoid(earth: EarthTerm, nodes: PulsarTerms, digits: float) -> int:
    """The node from which on an interpolated sinusoid holds the pulsar term to so many digits."""
    allowed = exp_by_squaring(-math.log(10) * digits, 6) - CUBIC_ERROR
    for k in range(nodes.start, nodes.stop):
        f, rate = _chirp(earth, nodes, k)
        left = 1 - rate * (earth.centre + earth.span / 2)  # of the time to merger, at the end
        if _DRIFT * (1 + f * earth.span) * rate * earth.span < allowed * left * min(left, 1.0):
            return k
    return nodes.stop


@inline
def _sinusoid_products(
    comb: Comb,
    p: int,
    earth: EarthTerm,
    earth_run: Run,
    nodes: PulsarTerms,
    out: Array,
    work: Scratch,
) -> None:
    """The five inner products of pulsar terms that keep their frequency of mid-span."""
    sines, cosines, places = out[0], out[1], out[2]  # until each node's products replace them
    for k in range(np.uint64(nodes.start), np.uint64(nodes.stop)):
        f, rate = _chirp(earth, nodes, k)
        sines[k], cosines[k] = chirp_filters(f, rate, earth.centre)
        places[k] = MARGIN - 1 + DENSITY * earth.span * f / evolve(rate, earth.centre)[0] ** 3
    first_bin = comb.first[p, _FIRST_DATA] // 2
    known = 0, 0
    for k in range(np.uint64(nodes.start), np.uint64(nodes.stop)):
        start = int(places[k])
        u = places[k] - start
        known = _subtract_earth_term(comb, p, earth_run, start, start + 4, known, work)
        w0, w1, w2, w3 = cubics(comb.weights, 0, u)
        r = work.residual[np.uint64(2 * start) :]
        n_sin = w0 * r[0] + w1 * r[2] + w2 * r[4] + w3 * r[6]
        n_cos = w0 * r[1] + w1 * r[3] + w2 * r[5] + w3 * r[7]
        ss, sc, cc, _ = sextics(comb.diagonal, 7 * (first_bin + start), u)
        five = turned_products(sines[k], cosines[k], n_sin, n_cos, ss, sc, cc)
        out[0, k], out[1, k], out[2, k], out[3, k], out[4, k] = five


@kernel
def products(
    comb: Comb,
    p: int,
    earth: EarthTerm,
    earth_run: Run,
    nodes: PulsarTerms,
    digits: float,
    out: Array,
    work: Scratch,
) -> float:
    """Return the Earth term's ln L in pulsar p, and write five inner products for each node.

    They are those of `time_basis.products`, for terms that are right to so many `digits`.
    """
    gram = comb.gram
    first_data = comb.first[p, _FIRST_DATA]
    first_gram = comb.first[p, _FIRST_GRAM]
    width = 2 * comb.first[p, _BINS]
    n = _fit(comb, earth_run, earth.f, earth.rate, earth, work)
    corner = first_gram + 2 * earth_run.start * (width + 1)
    n_sin, n_cos, ss, sc, cc = _own_products(
        gram, corner, width, n, comb.data, first_data + 2 * earth_run.start, work
    )
    for block in range(n // 4):
        store(work.earth, block, earth.a * load(work.sin, block) + earth.b * load(work.cos, block))

    first_far = _first_sinusoid(earth, nodes, digits) if len(comb.diagonal) else nodes.stop
    far = PulsarTerms(nodes.chi, nodes.ratio, first_far, nodes.stop)
    known = 0, 0
    for k in range(nodes.start, far.start):
        f, rate = _chirp(earth, nodes, k)
        run, _ = choose_run(comb, p, f, rate, earth, digits)
        m = _fit(comb, run, f, rate, earth, work)
        known = _subtract_earth_term(comb, p, earth_run, run.start, run.start + m, known, work)
        corner = first_gram + 2 * run.start * (width + 1)
        out[0, k], out[1, k], out[2, k], out[3, k], out[4, k] = _own_products(
            gram, corner, width, m, work.residual, 2 * run.start, work
        )
    _sinusoid_products(comb, p, earth, earth_run, far, out, work)
    return log_ratio(earth.a, earth.b, n_sin, n_cos, ss, sc, cc)
