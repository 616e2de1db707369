"""The time basis: Chebyshev polynomials on a pulsar's own span, mapped to [-1, 1]."""

from functools import cache

import numpy as np

from fh.core.constants import Array


def order(cycles: float) -> int:
    """How many polynomials hold a sinusoid of so many cycles to 1e-12; a multiple of 8.

    The k-th coefficient is the Bessel function J_k(π cycles), which dies quickly past k = π cycles.
    """
    z = np.pi * cycles
    return 8 * int(np.ceil((z + 9.5 * z ** (1 / 3) + 4) / 8))


@cache
def nodes(k: int) -> Array:
    """The k Chebyshev nodes."""
    return np.cos(np.pi * (np.arange(k) + 0.5) / k)


@cache
def transform(k: int) -> Array:
    """(k, k): turns values at the k nodes into coefficients."""
    matrix = 2 / k * np.cos(np.pi * np.outer(np.arange(k), np.arange(k) + 0.5) / k)
    matrix[0] /= 2
    return matrix
