"""Inverse Cholesky factors of many small matrices. NumPy has no triangular inverse for a stack."""

import math

import numpy as np

from fh.core.compile.jit import kernel
from fh.core.constants import Array


def inverse_cholesky(matrices: Array) -> Array:
    """L⁻¹ (..., m, m) of positive definite matrices L Lᵀ. Only their lower triangles are read."""
    out = np.array(matrices, dtype=float, order="C")
    m = out.shape[-1]
    if m and not _invert(out.reshape(-1, m, m), np.empty(m)):
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    return out


@kernel
def _invert(matrices: Array, row: Array) -> bool:
    """Row by row, in place. Row i of L is the inverse so far, times the matrix's own row i."""
    for inverse in matrices:
        for i in range(len(inverse)):
            own = inverse[i]
            pivot = own[i]
            for j in range(np.uint64(i)):
                total = 0.0
                for k in range(np.uint64(j + 1)):
                    total += inverse[j, k] * own[k]
                row[j] = total
                pivot -= total * total
            if not pivot > 0:
                return False
            scale = 1 / math.sqrt(pivot)
            own[:] = 0.0
            for j in range(np.uint64(i)):
                factor = scale * row[j]
                for k in range(np.uint64(j + 1)):
                    own[k] -= factor * inverse[j, k]
            own[i] = scale
    return True
