"""How the common process is correlated between pulsars, as a function of their positions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import xlogy

from fh.core.constants import Array
from fh.core.errors import InputError


def hellings_downs(positions: Array) -> Array:
    """(P, P) for an isotropic background and unit vectors (P, 3). Its diagonal is 1."""
    x = ((positions[:, None] - positions) ** 2).sum(axis=-1) / 4
    return 1.5 * xlogy(x, x) - x / 4 + 0.5 + 0.5 * np.eye(len(x))


CORRELATIONS: dict[str, Callable[[Array], Array]] = {
    "hd": hellings_downs,
    "monopole": lambda positions: np.ones((len(positions),) * 2),
    "dipole": lambda positions: positions @ positions.T,
}


def correlation_matrix(correlations: Any, positions: Array) -> Array:
    """(P, P) from a name in `CORRELATIONS`, a function of the positions (P, 3), or a matrix."""
    given = (
        CORRELATIONS.get(correlations.lower()) if isinstance(correlations, str) else correlations
    )
    try:
        matrix = np.array(given(positions) if callable(given) else given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    size = len(positions)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(
            f"correlations must be one of {list(CORRELATIONS)}, a ({size}, {size}) matrix, or a "
            "function that makes one from the pulsars' positions."
        )
    symmetric = np.allclose(matrix, matrix.T, 0, 1e-9) and np.allclose(np.diag(matrix), 1, 0, 1e-4)
    if not symmetric or np.linalg.eigvalsh(matrix)[0] < -1e-8:
        raise InputError(
            "the correlations are not a correlation matrix. Give a symmetric one, with ones on its "
            "diagonal and no negative eigenvalue."
        )
    return matrix


def draw_correlated(matrix: Array, count: int, rng: np.random.Generator) -> Array:
    """(P, count) unit normal numbers with these correlations along the first axis."""
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    return root @ rng.standard_normal((len(matrix), count))
