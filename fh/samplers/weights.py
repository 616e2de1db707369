"""Importance weights: effective sample sizes, their Pareto tail, resampling and quantiles."""

from typing import NamedTuple

import numpy as np
from scipy.special import boxcox

from fh.core.ceilings import shown
from fh.core.constants import Array
from fh.core.errors import InputError
from fh.data.aliases import Seed

FEWEST_FOR_A_QUANTILE = 20  # effective samples below which a quantile has no useful error
_FEWEST_IN_A_TAIL = 10  # weights, for a Pareto fit
_EQUAL = 1e-100  # of the largest excess over the threshold. A smaller one is a tie.
_FEWEST_RATES = 30  # the grid of Zhang & Stephens has these, and the root of the tail's size more
_PRIOR_K = 0.5  # Vehtari et al. pull the fitted shape towards this,
_PRIOR_COUNT = 10  # as strongly as so many further weights would
_RELIABLE_K = 0.7  # up to this shape, weights show their own variance
_RUNS = 10  # a heavier tail is extrapolated to what one of so many runs would see
_PLATEAU = 0.1  # ratios of two likelihoods that differ by less than this may be those of no signal


class Draws(NamedTuple):
    """Points (n, d) in the unit cube, their log target, and ln of weights that sum to Z."""

    u: Array
    log_target: Array
    log_weights: Array


def generator(seed: Seed) -> np.random.Generator:
    """`np.random.default_rng(seed)`, with an `InputError` for a seed that it does not take."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed is {shown(seed)}. Give a whole number, 0 or more.") from error


def normalized(log_weights: Array) -> Array:
    """Weights that sum to 1, from their logarithms up to a constant."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: Array) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights))


def pareto_tail(weights: Array, margin: float = 0.0) -> tuple[int, float, float, float]:
    """A generalized Pareto fit to the largest weights: their count, threshold, scale and shape k.

    Above k = 0.5 the weights have no finite variance. The estimator is that of Zhang & Stephens
    (2009), on the tail that Vehtari et al. (arXiv:1507.02646) choose, with their pull towards 0.5.
    A `margin` raises their threshold by that fraction.
    """
    count = int(min(len(weights) / 5, 3 * len(weights) ** 0.5))
    top = np.sort(np.partition(weights, -count - 1)[-count - 1 :])
    threshold = top[0] * (1 + margin)
    excess = top[1:][top[1:] >= threshold] - threshold
    count = len(excess)
    quartile = count // 4
    if count < _FEWEST_IN_A_TAIL or not excess[quartile] > _EQUAL * excess[-1]:
        return 0, float(top[-1]), 0.0, 0.0  # too few distinct weights to have a tail
    places = np.arange(_FEWEST_RATES + int(count**0.5)) + 0.5
    rates = 1 / excess[-1] + (1 - np.sqrt(len(places) / places)) / (3 * excess[quartile])
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    profile_log_l = count * (np.log(-rates / shapes) - shapes - 1)
    rate = normalized(profile_log_l) @ rates
    k = np.log1p(-rate * excess).mean()
    pulled = (count * k + _PRIOR_COUNT * _PRIOR_K) / (count + _PRIOR_COUNT)
    return count, float(threshold), float(-k / rate), float(pulled)


def unseen_variance(weights: Array, margin: float = 0.0) -> float:
    """What rare, heavy weights add to the relative variance of a sum, beyond those in it.

    Up to a Pareto k of 0.7, the weights show their own variance well enough (Vehtari et al.).
    Above it most runs miss the weights that set the scatter between runs. Their squares are then
    taken from `pareto_tail`, out to what one run in 10 would see.
    """
    weights = weights / weights.sum()
    count, threshold, scale, k = pareto_tail(weights, margin)
    if k <= _RELIABLE_K:
        return 0.0
    survival = (np.arange(_RUNS * count) + 0.5) / (_RUNS * count)
    excess = np.minimum(scale * boxcox(1 / survival, k), _RUNS * (weights.max() - threshold))
    expected = ((threshold + excess) ** 2).sum() / _RUNS
    seen = np.sort(weights)[len(weights) - count :]
    return float(max(expected - seen @ seen, 0))


def unseen_in_reweighting(ratios: Array) -> float:
    """`unseen_variance` for the ratios of two likelihoods at a posterior's samples.

    All signals too faint to see have nearly the same ratio. To a fit that starts among those, any
    other looks like part of a very heavy tail. So the fit starts above them.
    """
    return unseen_variance(ratios, _PLATEAU)


def converged(weights: Array, error: float, n_effective: float) -> bool:
    """Whether there are `n_effective` effective samples, and ln Z has the `error` to match."""
    return effective_size(weights) >= n_effective and error <= n_effective**-0.5


def resample(weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Indices of n equally weighted samples, by systematic resampling, in random order."""
    edges = np.cumsum(weights)
    marks = (np.arange(n) + rng.random()) / n
    picks = np.searchsorted(edges, marks * edges[-1], side="right")
    return rng.permutation(picks)


def thin(weights: Array, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Indices and weights of at most n distinct points that stand for all, without bias.

    Points heavier than 1/n keep their weight. Lighter ones survive in proportion to theirs.
    """
    chance = np.minimum(weights / weights.sum() * n, 1)
    survivors_so_far = np.floor(np.cumsum(chance) + rng.random())
    kept = np.flatnonzero(np.diff(survivors_so_far, prepend=0) > 0)
    weights = weights[kept] / chance[kept]
    return kept, weights / weights.sum()


def quantile(values: Array, weights: Array, q: Array | float) -> Array:
    """Weighted quantiles along the first axis."""
    return np.quantile(values, q, axis=0, weights=weights, method="inverted_cdf")


def quantile_with_error(values: Array, weights: Array, level: float) -> tuple[float, float, float]:
    """A weighted quantile, its Monte Carlo error (Woodruff's method) and the effective size."""
    size = effective_size(weights) if len(weights) else 0.0
    if size < FEWEST_FOR_A_QUANTILE:
        return np.nan, np.nan, size
    value = float(quantile(values, weights, level))
    # The sample at the quantile counts as above it. Counted as below, a heavy one would hold
    # the whole interval within its own step, and the error would vanish.
    scatter = np.linalg.norm(weights * ((values < value) - level)) / weights.sum()
    low, high = quantile(values, weights, np.clip([level - scatter, level + scatter], 0, 1))
    return value, float(high - low) / 2, size
