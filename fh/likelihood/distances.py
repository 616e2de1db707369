"""Quadrature over each pulsar's distance: Bécsy (2024), Section 2.3.

A distance matters only through the pulsar term's frequency. Most pulsars see that term faintly,
or see it barely move across their prior, and one or two nodes serve; a few need dozens. So each
pulsar has quadrature rules at many levels, and `place_nodes` picks a level for each binary.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fh.core.compile.jit import inline, kernel
from fh.core.constants import Array
from fh.data.distance import Distance
from fh.likelihood.waveform import LAG, A, B, frequency_ratio
from fh.likelihood.workspace import CHI, RATIO, WEIGHT, Work
from fh.tables.grid import Grid

_MOST_GAUSS = 16  # larger rules are uniform: Gauss nodes crowd the tails, not the middle
_LEVELS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 192, 256, 384, 512)
_REACH = 5.5  # the rules cover this many standard deviations of each prior
_FINE = 512  # nodes of the uniform rule that stands for a prior while its Gauss rules are made
EFFECTIVE_SPAN = 0.35  # of a span: the time from its middle at which phase differences are taken

# Rows of `Rules.priors`.
NEAR, MEDIAN, FAR = range(3)  # [kpc] the distance at -2, 0 and +2σ
LENGTH = 3  # [σ] of a uniform rule
LOUDEST = 4  # the largest SNR of a sinusoid in the pulsar's data, with a margin


class Rules(NamedTuple):
    """Quadrature rules of every pulsar.

    sizes: (levels,) the number of nodes of each rule.
    nodes: (P, Σ sizes, 2) distances [kpc], rising within each rule, and their weights.
    tolerance: the error allowed in a pulsar's ln L, or 0 to take the first level always.
    priors: (5, P), as named above.
    power: (grid points,) the largest (sin|sin)/2 + (cos|cos)/2 in each cell of the grid.
    """

    sizes: Array
    nodes: Array
    tolerance: float
    priors: Array
    power: Array

    def with_at_least(self, needed: Array) -> tuple[Array, Array]:
        """The start in `nodes`, and the size, of the first rules with so many nodes."""
        level = np.searchsorted(self.sizes[:-1], needed)
        return (np.cumsum(self.sizes) - self.sizes)[level], self.sizes[level]


def midpoints(priors: Sequence[Distance], n: int) -> Array:
    """(P, n, 2): the paper's rule, equal weights at the midpoints of the CDF."""
    kpc = np.array([prior.quantile((np.arange(n) + 0.5) / n) for prior in priors])
    return np.stack([kpc, np.full_like(kpc, 1 / n)], axis=-1)


def _squeeze(kpc: Array, median: Array) -> Array:
    """A variable in (0, 1) that follows the pulsar frequency where that is most sensitive."""
    return (1 + 8 / 3 * kpc / median) ** (-3 / 8)


def _stretch(v: Array, median: Array) -> Array:
    """The distance [kpc] at which `_squeeze` is v."""
    return 3 / 8 * median * (v ** (-8 / 3) - 1)


def _quantiles(priors: Sequence[Distance], sigmas: Sequence[float]) -> Array:
    return np.array([prior.quantile(ndtr(sigmas)) for prior in priors]).T[:, :, None]


def quadrature(priors: Sequence[Distance], sizes: Sequence[int]) -> Array:
    """(P, Σ sizes, 2): Gauss rules for each prior, or uniform ones above 16 nodes."""
    near, median, far = _quantiles(priors, [-_REACH, 0, _REACH])
    high = _squeeze(near, median)
    width = high - _squeeze(far, median)

    def uniform(n: int) -> tuple[Array, Array]:
        u = (np.arange(n) + 0.5) / n
        kpc = _stretch(high - width * u, median)
        density = np.array([prior.density(row) for prior, row in zip(priors, kpc)])
        weights = density * (high - width * u) ** (-11 / 3)
        return u, weights / weights.sum(axis=1, keepdims=True)

    # The Lanczos recurrence on a fine uniform rule gives each prior's Jacobi matrix.
    u, weights = uniform(_FINE)
    jacobi = np.zeros((len(priors), _MOST_GAUSS + 1, _MOST_GAUSS + 1))
    before, vector = np.zeros_like(weights), np.sqrt(weights)
    for j in range(_MOST_GAUSS):
        jacobi[:, j, j] = vector**2 @ u
        following = (u - jacobi[:, j, j, None]) * vector - jacobi[:, j, j - 1, None] * before
        jacobi[:, j + 1, j] = np.linalg.norm(following, axis=1)
        before, vector = vector, following / jacobi[:, j + 1, j, None]

    rules = []
    for n in sizes:
        if n > _MOST_GAUSS:
            u, weights = uniform(n)
        else:
            u, vectors = np.linalg.eigh(jacobi[:, :n, :n])
            weights = vectors[:, 0] ** 2
        rules.append(np.stack([_stretch(high - width * u, median), weights], axis=-1))
    return np.concatenate(rules, axis=1)


def fixed_rules(nodes: Array) -> Rules:
    """The same nodes (P, n, 2) for every binary."""
    return Rules(np.array(nodes.shape[1:2]), nodes, 0.0, np.empty((0, 0)), np.empty(0))


def all_levels(priors: Sequence[Distance]) -> tuple[Array, Array]:
    """`Rules.nodes` at every level, and the rows of `Rules.priors` that need no data."""
    marks = _quantiles(priors, [-2, 0, 2, -_REACH, _REACH])[:, :, 0]
    v = _squeeze(marks, marks[1])
    length = 4 * (v[3] - v[4]) / np.maximum(v[0] - v[2], 1e-300)
    return quadrature(priors, _LEVELS), np.vstack([marks[:3], length])


def adaptive_rules(nodes: Array, marks: Array, grid: Grid, tolerance: float) -> Rules:
    """Rules from which `place_nodes` chooses, given what `all_levels` returns."""
    power = (grid.diagonal[:, 0, 0] + grid.diagonal[:, 0, 2]) / 2
    power = np.maximum(power, np.roll(power, -1))
    # (d|S)² / (S|S), with a floor on (S|S) where the timing model absorbs the filter.
    starts = grid.first[:, 0]
    floor = 1e-9 * np.repeat(np.maximum.reduceat(power, starts), np.diff(starts, append=len(power)))
    snr2 = np.roll((grid.data**2).sum(axis=1), -1) / (power + floor + 1e-300) * (power > floor)
    loudest = np.sqrt(np.maximum.reduceat(snr2, starts)) + 3
    priors = np.ascontiguousarray(np.vstack([marks, loudest]))  # or `_estimate` does not vectorize
    return Rules(np.array(_LEVELS), nodes, tolerance, priors, power)


@inline
def nodes_needed(
    snr2: float, spread: float, apart: float, length: float, loudest: float, tolerance: float
) -> float:
    """An estimate of the rule that a pulsar needs; the notebook on distances tests it.

    `snr2` is the pulsar term's SNR². `spread` is the phase [rad] by which one σ of distance moves
    it at the ends of the data, and `apart` that between it and the Earth term. As a function of
    distance, in σ, the likelihood then has a spectrum of height `size` and variance `kappa`.
    """
    snr = math.sqrt(snr2)
    size = min(1.0, 2 * snr2)
    kappa = spread * spread * (2 + min(snr, loudest) * 2 + snr2) + 1e-12
    digits = _rough_log(max(size / tolerance, 1.0))
    gauss = digits / _rough_log(1 + 2 / kappa)
    uniform = length * math.sqrt(2 * (digits + 1) * (1 + kappa)) / (2 * np.pi)
    needed = gauss if gauss <= _MOST_GAUSS else max(uniform, _MOST_GAUSS + 1)
    # Far louder than anything in the data, ln L is hopeless at any distance.
    hopeless = snr * min(apart, 1.0) > max(digits, 6.0) * (0.3 * loudest + 0.5)
    needed = min(needed, digits / 2) if hopeless else needed
    return 1.0 if size * min(kappa, 1.0) < tolerance else needed


@inline
def _rough_log(x: float) -> float:
    """16 sinh(ln x / 16): within 3% up to x = 1000, and above ln x. Unlike `log`, it vectorizes."""
    root = math.sqrt(math.sqrt(math.sqrt(math.sqrt(x))))
    return 8 * (root - 1 / root)


@kernel
def _estimate(f: float, source: Array, rules: Rules, grid: Grid, spans: Array, out: Array) -> None:
    """Write the number of nodes that each pulsar needs to out[0]. Five more rows are scratch."""
    needed, power, chi = out[0], out[1], out[2]
    ratios = out[3:]  # f_pulsar / f at the NEAR, the MEDIAN and the FAR distance
    a, b, lag = source[A], source[B], source[LAG]
    power[: len(spans)] = 0.0
    for mark in range(3):
        ratio, kpc = ratios[mark], rules.priors[mark]
        for p in range(len(spans)):
            chi[p], ratio[p] = frequency_ratio(lag[p] * kpc[p])
        for p in range(len(spans)):
            cell = np.uint64(grid.first[p, 0] + int(f * grid.per_hz[p] * ratio[p]))
            power[p] = max(power[p], rules.power[cell] * chi[p] * chi[p])
    near, far = ratios[NEAR], ratios[FAR]
    length, loudest = rules.priors[LENGTH], rules.priors[LOUDEST]
    for p in range(len(spans)):
        snr2 = power[p] * (a[p] * a[p] + b[p] * b[p])
        phase = 2 * np.pi * f * EFFECTIVE_SPAN * spans[p]
        spread = phase * (near[p] - far[p]) / 4
        apart = phase * (1 - near[p])
        needed[p] = nodes_needed(snr2, spread, apart, length[p], loudest[p], rules.tolerance)


@kernel
def place_nodes(f: float, rules: Rules, grid: Grid, spans: Array, work: Work) -> int:
    """Write `work.first` and `work.nodes` for the binary in `work.source`; return their number."""
    chi, ratio, weight = work.nodes[CHI], work.nodes[RATIO], work.nodes[WEIGHT]
    needed, lags = work.scratch[0], work.scratch[1]
    if rules.tolerance > 0:
        _estimate(f, work.source, rules, grid, spans, work.scratch)
    n = 0
    for p in range(len(spans)):
        level = start = 0
        while level < len(rules.sizes) - 1 and rules.sizes[level] < needed[p]:
            start += rules.sizes[level]
            level += 1
        work.first[p] = n
        lag = work.source[LAG, p]
        nodes = rules.nodes[p, start : start + rules.sizes[level]]
        for k in range(len(nodes)):
            at = np.uint64(n + k)  # unsigned, which spares the test for a negative index
            lags[at] = lag * nodes[k, 0]
            weight[at] = nodes[k, 1]
        n += len(nodes)
    work.first[len(spans)] = n
    for k in range(n):
        chi[k], ratio[k] = frequency_ratio(lags[k])
    return n
