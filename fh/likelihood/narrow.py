"""Inner products of chirps, each as a short run of a `Comb`'s teeth.

A term χ exp iΨ is sampled at a few times, and fitted by Σ (α + iβ) exp 2πiνt over its run. Then

    χ sin Ψ = Σ α sin 2πνt + β cos 2πνt,    χ cos Ψ = Σ α cos 2πνt - β sin 2πνt,

so a product costs the square of the run's length, whatever the frequency.
"""

import math
from typing import NamedTuple

import numpy as np

from fh.core.constants import Array
from fh.core.jit import inline, kernel
from fh.core.lanes import load, load_from, same, store, total
from fh.likelihood.polynomials import sin_cos
from fh.likelihood.waveform import evolve
from fh.tables.comb import DENSITY, MARGIN, RUNS, Comb

_MOST_DIGITS = 7.5  # the fits themselves hold no more


class Scratch(NamedTuple):
    """One thread's space."""

    samples: Array  # (2, k): a term's real and imaginary parts, less its carrier
    sin: Array  # (2n,): the coefficients of its sine, α and β in turn
    cos: Array  # (2n,): those of its cosine, -β and α
    earth: Array  # (2n,): those of the Earth term
    rest: Array  # (2 × teeth,): `Comb.data` less the products with the Earth term


def allocate(teeth: int) -> Scratch:
    sin, cos, earth = np.zeros((3, 2 * RUNS[-1]))
    return Scratch(np.zeros((2, RUNS[-1])), sin, cos, earth, np.zeros(2 * teeth))


@inline
def digits_needed(snr: float, error: float) -> float:
    """The accuracy of a term at which ln L is off by about `error`."""
    digits = math.log10(1 + snr * (1 + snr) / error)
    return min(digits, 3 - math.log10(error), _MOST_DIGITS)


@inline
def _sweep(f: float, rate: float, centre: float, span: float) -> tuple[float, float, float]:
    """A term's first and last frequency, in teeth; and the span over the time left at its end."""
    early, late = 1 - rate * (centre - span / 2), 1 - rate * (centre + span / 2)
    a, b = math.sqrt(math.sqrt(math.sqrt(early))), math.sqrt(math.sqrt(math.sqrt(late)))
    teeth = DENSITY * f * span
    return teeth / (a * a * a), teeth / (b * b * b), rate * span / late


@inline
def choose_run(
    comb: Comb, p: int, f: float, rate: float, centre: float, span: float, digits: float
) -> tuple[int, int, bool]:
    """The level and the first tooth of the shortest run that holds a term, and whether one does.

    The spare teeth were measured on chirps up to merger; a test holds them to that.
    """
    low, high, nearness = _sweep(f, rate, centre, span)
    steep = max(digits - 6, 0.0) * min(0.25 * high * nearness, 15.0)
    spare = 2 * digits * (1 + nearness / 15) + steep
    teeth, level = comb.first[p, 2], 0
    while comb.runs[level, 0] < high - low + spare:
        if level == len(comb.runs) - 1 or comb.runs[level + 1, 0] > teeth:
            break
        level += 1
    n = comb.runs[level, 0]
    start = min(max(int((low + high - n) / 2 + MARGIN + 1), 0), teeth - n)
    return level, start, n >= high - low + spare and spare < 2 * MARGIN - 2


@inline
def _fit(
    comb: Comb,
    level: int,
    start: int,
    f: float,
    rate: float,
    when: tuple[float, float],
    work: Scratch,
) -> int:
    """Write a term's `sin` and `cos` to `work`, and return the number of its teeth."""
    n, k, nodes, at = (
        comb.runs[level, 0],
        comb.runs[level, 1],
        comb.runs[level, 2],
        comb.runs[level, 3],
    )
    real, imaginary = work.samples[0], work.samples[1]
    carrier = (start - MARGIN + (n - 1) / 2) / (2 * DENSITY)
    for j in range((k + 7) // 8):
        x = load_from(comb.nodes, nodes + 8 * j)
        chi, clock = evolve(rate, when[0] + when[1] / 2 * x)
        sin, cos = sin_cos(f * clock - carrier * x)
        store(real, j, chi * cos)
        store(imaginary, j, chi * sin)
    for block in range(n // 4):
        a = b = c = d = same(0.0)
        for j in range(k):
            of_one, of_i = load(comb.fits, at), load(comb.fits, at + 1)
            a, b = a + real[j] * of_one, b + imaginary[j] * of_i
            c, d = c + real[j] * of_i, d - imaginary[j] * of_one
            at += 2
        store(work.sin, block, a + b)
        store(work.cos, block, c + d)
    return n


@inline
def _own_products(
    gram: Array, corner: int, width: int, n: int, data: Array, at: int, work: Scratch
) -> tuple[float, float, float, float, float]:
    """A term's sine and cosine, times the `data` from `at` on, and times each other.

    Its part of `gram` starts at `corner`. The blocks below the diagonal count for those above.
    """
    sin, cos = work.sin, work.cos
    n_sin = n_cos = ss = sc = cc = same(0.0)
    for block in range(n // 4):
        x = y = u = v = same(0.0)
        place = corner + 8 * block * (width + 1)
        for row in range(8 * block, 2 * n, 2):
            if row == 8 * block + 8:
                x, y, u, v = 0.5 * x, 0.5 * y, 0.5 * u, 0.5 * v
            upper, lower = load_from(gram, place), load_from(gram, place + width)
            x, u = x + sin[row] * upper, u + sin[row + 1] * lower
            y, v = y + cos[row] * upper, v + cos[row + 1] * lower
            place += 2 * width
        share = 0.5 if 4 * block + 4 == n else 1.0
        x, y, s, c = share * (x + u), share * (y + v), load(sin, block), load(cos, block)
        ss, sc, cc = ss + x * s, sc + x * c + y * s, cc + y * c
        values = load_from(data, at + 8 * block)
        n_sin, n_cos = n_sin + values * s, n_cos + values * c
    return total(n_sin), total(n_cos), 2 * total(ss), total(sc), 2 * total(cc)


@kernel
def products(
    comb: Comb,
    p: int,
    term: tuple[float, float, float, float],
    when: tuple[float, float],
    digits: float,
    run: tuple[int, int],
    chi: Array,
    ratio: Array,
    pairs: tuple[int, int],
    out: Array,
    work: Scratch,
) -> float:
    """What `exact.products` gives, for an Earth term that has this `run`."""
    (f, rate, a, b), (centre, span), (level, start) = term, when, run
    gram, earth, rest = comb.gram, work.earth, work.rest
    at, corner, width = comb.first[p, 0], comb.first[p, 1], 2 * comb.first[p, 2]
    n = _fit(comb, level, start, f, rate, when, work)
    n_sin, n_cos, ss, sc, cc = _own_products(
        gram, corner + 2 * start * (width + 1), width, n, comb.data, at + 2 * start, work
    )
    for block in range(n // 4):
        store(earth, block, a * load(work.sin, block) + b * load(work.cos, block))

    low = high = 0  # the teeth for which `rest` is known
    for k in range(pairs[0], pairs[1]):
        slower, chi2 = f * ratio[k], chi[k] * chi[k]
        decay = rate / (chi2 * chi2 * chi2 * chi2)
        level, first, _ = choose_run(comb, p, slower, decay, centre, span, digits)
        m = _fit(comb, level, first, slower, decay, when, work)
        if first + m > high or first + m <= low:
            low = high = first + m
        while low > first:  # the frequency falls with distance
            low = max(low - 4, 0)
            x, y = load_from(comb.data, at + 2 * low), same(0.0)
            place = corner + 2 * start * width + 2 * low
            for row in range(0, 2 * n, 2):
                x -= earth[row] * load_from(gram, place)
                y -= earth[row + 1] * load_from(gram, place + width)
                place += 2 * width
            store(rest[2 * low :], 0, x + y)
        out[0, k], out[1, k], out[2, k], out[3, k], out[4, k] = _own_products(
            gram, corner + 2 * first * (width + 1), width, m, rest, 2 * first, work
        )
    return a * n_sin + b * n_cos - (a * a * ss + 2 * a * b * sc + b * b * cc) / 2
