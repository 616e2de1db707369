"""Weighted samples."""

from typing import NamedTuple

import numpy as np

from fh.core.constants import Array


class Draws(NamedTuple):
    """Points (n, d) in the unit cube, their log target, and ln of weights that sum to Z."""

    u: Array
    log_target: Array
    log_weights: Array


def normalized(log_weights: Array) -> Array:
    """Weights that sum to 1."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: Array) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights))


def resample(weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Indices of n equally weighted samples, by systematic resampling, in random order."""
    edges = np.cumsum(weights)
    picks = np.searchsorted(edges, (np.arange(n) + rng.random()) / n * edges[-1], side="right")
    return rng.permutation(picks)


def thin(weights: Array, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Indices and weights of at most n distinct points that stand for all, without bias.

    Points heavier than 1/n keep their weight. Lighter ones survive in proportion to theirs.
    """
    chance = np.minimum(weights / weights.sum() * n, 1)
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0) > 0)
    weights = weights[kept] / chance[kept]
    return kept, weights / weights.sum()


def quantile(values: Array, weights: Array, q: Array | float) -> Array:
    """Weighted quantiles along the first axis."""
    return np.quantile(values, q, axis=0, weights=weights, method="inverted_cdf")
