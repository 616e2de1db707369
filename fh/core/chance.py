"""Random choices."""

import numpy as np

from fh.core.constants import Array


def choose_in_groups(log_weights: Array, first: Array, rng: np.random.Generator) -> Array:
    """One index from each group of a flat array. Group i runs from first[i] to first[i + 1]."""
    scores = log_weights + rng.gumbel(size=len(log_weights))
    best = np.repeat(np.maximum.reduceat(scores, first[:-1]), np.diff(first))
    winners = np.flatnonzero(scores == best)
    return winners[np.searchsorted(winners, first[:-1])]


def choose(log_weights: Array, rng: np.random.Generator) -> Array:
    """One column of each row, by the inverse of its cumulative distribution."""
    edges = np.cumsum(np.exp(log_weights - log_weights.max(axis=1, keepdims=True)), axis=1)
    return (edges > rng.random((len(edges), 1)) * edges[:, -1:]).argmax(axis=1)
