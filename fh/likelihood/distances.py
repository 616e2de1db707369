"""Quadrature over each pulsar's distance: Bécsy (2024), Section 2.3.

A distance matters only through the pulsar term's frequency. Most pulsars see that term faintly,
or see it barely move across their prior, and one or two nodes serve; a few need dozens. So each
pulsar has a ladder of rules, and `place_nodes` picks a rung for each binary.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fh.core.constants import Array
from fh.core.jit import inline, kernel
from fh.data.distance import Distance
from fh.tables.grid import Grid

_MOST_GAUSS = 16  # larger rules are uniform: Gauss nodes crowd the tails, not the middle
_LADDER = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 192, 256, 384, 512)
_REACH = 5.5  # the rules cover this many standard deviations of each prior


class Rules(NamedTuple):
    """Quadrature rules of every pulsar.

    sizes: (rungs,) the number of nodes of each rule.
    nodes: (P, Σ sizes, 2) distances [kpc], rising within each rule, and their weights.
    tolerance: the error allowed in a pulsar's ln L, or 0 to take the first rung always.
    priors: (5, P) the distance at -2, 0 and +2σ; the length of a uniform rule in σ; and the
        largest SNR of a sinusoid in the pulsar's data, with a margin.
    power: (grid nodes,) the largest (sin|sin)/2 + (cos|cos)/2 in each cell of the grid.
    """

    sizes: Array
    nodes: Array
    tolerance: float
    priors: Array
    power: Array

    def rungs(self, needed: Array) -> tuple[Array, Array]:
        """The start in `nodes`, and the size, of the first rules with so many nodes."""
        rung = np.searchsorted(self.sizes[:-1], needed)
        return (np.cumsum(self.sizes) - self.sizes)[rung], self.sizes[rung]


def midpoints(priors: Sequence[Distance], n: int) -> Array:
    """(P, n, 2): the paper's rule, equal weights at the midpoints of the CDF."""
    kpc = np.array([prior.quantile((np.arange(n) + 0.5) / n) for prior in priors])
    return np.stack([kpc, np.full_like(kpc, 1 / n)], axis=-1)


def _squeeze(kpc: Array, median: Array) -> Array:
    """A variable in (0, 1) that follows the pulsar frequency where that is most sensitive."""
    return (1 + 8 / 3 * kpc / median) ** (-3 / 8)


def _stretch(v: Array, median: Array) -> Array:
    return 3 / 8 * median * (v ** (-8 / 3) - 1)


def _quantiles(priors: Sequence[Distance], sigmas: Sequence[float]) -> Array:
    return np.array([prior.quantile(ndtr(sigmas)) for prior in priors]).T[:, :, None]


def quadrature(priors: Sequence[Distance], sizes: Sequence[int]) -> Array:
    """(P, Σ sizes, 2): Gauss rules for each prior, or uniform ones above 16 nodes."""
    near, median, far = _quantiles(priors, [-_REACH, 0, _REACH])
    high, width = _squeeze(near, median), _squeeze(near, median) - _squeeze(far, median)

    def uniform(n: int) -> tuple[Array, Array]:
        u = (np.arange(n) + 0.5) / n
        kpc = _stretch(high - width * u, median)
        density = np.array([prior.density(row) for prior, row in zip(priors, kpc)])
        weights = density * (high - width * u) ** (-11 / 3)
        return u, weights / weights.sum(axis=1, keepdims=True)

    # The Lanczos recurrence on a fine uniform rule gives each prior's Jacobi matrix.
    u, weights = uniform(512)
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


def ladder(priors: Sequence[Distance]) -> tuple[Array, Array]:
    """What `adaptive_rules` needs of the priors alone."""
    marks = _quantiles(priors, [-2, 0, 2, -_REACH, _REACH])[:, :, 0]
    v = _squeeze(marks, marks[1])
    length = 4 * (v[3] - v[4]) / np.maximum(v[0] - v[2], 1e-300)
    return quadrature(priors, _LADDER), np.vstack([marks[:3], length])


def adaptive_rules(nodes: Array, marks: Array, grid: Grid, tolerance: float) -> Rules:
    """Rules from which `place_nodes` chooses, given a `ladder`."""
    power = (grid.diagonal[:, 0, 0] + grid.diagonal[:, 0, 2]) / 2
    power = np.maximum(power, np.roll(power, -1))
    # (d|S)² / (S|S), with a floor on (S|S) where the timing model absorbs the filter.
    starts = grid.first[:, 0]
    floor = 1e-9 * np.repeat(np.maximum.reduceat(power, starts), np.diff(starts, append=len(power)))
    snr2 = np.roll((grid.data**2).sum(axis=1), -1) / (power + floor + 1e-300) * (power > floor)
    loudest = np.sqrt(np.maximum.reduceat(snr2, starts)) + 3
    return Rules(np.array(_LADDER), nodes, tolerance, np.vstack([marks, loudest]), power)


@inline
def frequency_ratio(lag: float) -> tuple[float, float]:
    """χ = (f_Earth / f_pulsar)^⅓, and f_pulsar / f_Earth."""
    chi = math.sqrt(math.sqrt(math.sqrt(1 + lag)))
    return chi, 1 / (chi * chi * chi)


@inline
def nodes_needed(
    snr2: float, spread: float, apart: float, length: float, loudest: float, tolerance: float
) -> float:
    """An estimate of the rule that a pulsar needs; the notebook on distances tests it.

    `snr2` is the pulsar term's SNR². `spread` is the phase [rad] by which one σ of distance moves
    it at the ends of the data, and `apart` that between it and the Earth term. As a function of
    distance, in σ, the likelihood then has a spectrum of height `size` and variance `kappa`.
    """
    snr, size = math.sqrt(snr2), min(1.0, 2 * snr2)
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
    needed, power, chi, near, far = out[0], out[1], out[2], out[3], out[5]
    a, b, lag, length, loudest = source[0], source[1], source[2], rules.priors[3], rules.priors[4]
    power[: len(spans)] = 0.0
    for mark in range(3):
        ratio, kpc = out[3 + mark], rules.priors[mark]
        for p in range(len(spans)):
            chi[p], ratio[p] = frequency_ratio(lag[p] * kpc[p])
        for p in range(len(spans)):
            cell = np.uint64(grid.first[p, 0] + int(f * grid.per_hz[p] * ratio[p]))
            power[p] = max(power[p], rules.power[cell] * chi[p] * chi[p])
    for p in range(len(spans)):
        phase, snr2 = 2 * np.pi * f * 0.35 * spans[p], power[p] * (a[p] * a[p] + b[p] * b[p])
        spread, apart = phase * (near[p] - far[p]) / 4, phase * (1 - near[p])
        needed[p] = nodes_needed(snr2, spread, apart, length[p], loudest[p], rules.tolerance)


@kernel
def place_nodes(
    f: float, source: Array, rules: Rules, grid: Grid, spans: Array, first: Array, out: Array
) -> int:
    """List every (pulsar, distance) pair of one binary, and return how many there are.

    Pulsar p gets the columns from first[p] to first[p + 1] of `out`, whose rows become χ,
    f_pulsar / f and the weight. Its six further rows are scratch.
    """
    chi, ratio, weight, needed = out[0], out[1], out[2], out[3]
    if rules.tolerance > 0:
        _estimate(f, source, rules, grid, spans, out[3:])
    n = 0
    for p in range(len(spans)):
        rung, start = 0, 0
        while rung < len(rules.sizes) - 1 and rules.sizes[rung] < needed[p]:
            start += rules.sizes[rung]
            rung += 1
        first[p], lag = n, source[2, p]
        nodes = rules.nodes[p, start : start + rules.sizes[rung]]
        for k in range(len(nodes)):
            chi[np.uint64(n + k)], weight[np.uint64(n + k)] = lag * nodes[k, 0], nodes[k, 1]
        n += len(nodes)
    first[len(spans)] = n
    for i in range(n):
        chi[i], ratio[i] = frequency_ratio(chi[i])
    return n
