"""Inverse Cholesky factors of many small matrices. NumPy has no triangular inverse for a stack."""

import numpy as np

from fh.core.compile import lanes
from fh.core.compile.jit import inline, kernel
from fh.core.compile.lanes import WIDTH, load, same, store
from fh.core.constants import Array


def inverse_cholesky(matrices: Array) -> Array:
    """L⁻¹ (..., m, m) of positive definite matrices L Lᵀ. Only their lower triangles are read."""
    out = np.zeros(matrices.shape)
    if m := matrices.shape[-1]:
        given = np.ascontiguousarray(matrices, dtype=float).reshape(-1, m, m)
        _invert_all(given, lanes.zeros(m * (m + 1) // 2), lanes.zeros(m), out.reshape(-1, m, m))
    diagonals = np.diagonal(out, axis1=-2, axis2=-1)
    if not ((diagonals > 0) & (diagonals < np.inf)).all():
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    return out


@kernel
def _invert_all(matrices: Array, triangle: Array, row: Array, out: Array) -> None:
    """Eight at a time. Spare lanes repeat the last matrix."""
    n, m, _ = matrices.shape
    for start in range(0, n, WIDTH):
        for lane in range(WIDTH):
            own = matrices[min(start + lane, n - 1)]
            for i in range(np.uint64(m)):
                for j in range(i + np.uint64(1)):
                    triangle[_corner(i) + j, lane] = own[i, j]
        _invert(triangle, row)
        for lane in range(min(WIDTH, n - start)):
            own = out[start + lane]
            for i in range(np.uint64(m)):
                for j in range(i + np.uint64(1)):
                    own[i, j] = triangle[_corner(i) + j, lane]


@inline
def _corner(i: int) -> np.uint64:
    """Where row i of a triangle starts."""
    return np.uint64(np.int64(i) * (np.int64(i) + 1) // 2)


@kernel
def _invert(triangle: Array, row: Array) -> None:
    """Row by row, in place. Row i of L is the inverse so far, times the matrix's own row i."""
    for i in range(len(row)):
        own = i * (i + 1) // 2
        pivot = load(triangle, own + i)
        for j in range(i):
            other, total = j * (j + 1) // 2, same(0.0)
            for k in range(j + 1):
                total += load(triangle, other + k) * load(triangle, own + k)
            store(row, j, total)
            pivot -= total * total
        scale = 1 / np.sqrt(pivot)
        for k in range(i):
            total = same(0.0)
            for j in range(k, i):
                total -= load(row, j) * load(triangle, j * (j + 1) // 2 + k)
            store(triangle, own + k, scale * total)
        store(triangle, own + i, scale)
