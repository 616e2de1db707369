"""Random choices."""

import numpy as np

from fh.core.constants import Array


def choose(log_weights: Array, rng: np.random.Generator) -> Array:
    """One column of each row, by the Gumbel-max trick."""
    return (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=1)
