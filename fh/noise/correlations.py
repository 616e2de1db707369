"""The likelihood of a correlated common process, over that of an uncorrelated one.

Whiten each pulsar's residuals r by its uncorrelated covariance, and let T be its whitened common
basis, for coefficients of unit variance. Correlations Γ add blocks off the diagonal alone:

    M = 1 + E,  E_pq = Γ_pq T_p T_qᵀ,  ln(weight) = ½ rᵀ(1 - M⁻¹) r - ½ ln det M.

Only the few directions in which the common process holds a real share of a pulsar's variance need
the factor of M. The others count to first order, ½ rᵀE r.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from fh.core.constants import Array
from fh.core.errors import InputError
from fh.core.machine import check_memory, each
from fh.tables.tables import Tables

SMALLEST_SHARE = 1e-4  # of the variance, for a direction to be in the factor


class Coupling(NamedTuple):
    """What one pulsar brings to n draws: TᵀT (n, c, c) and Tᵀr (n, c), for c coefficients."""

    gram: Array
    data: Array


def coupling(basis: Array, variances: Array, whiten: Array, residuals: Array) -> Coupling:
    """From a `Frame`'s common basis, and each draw's variances, L⁻¹ and unwhitened residuals."""
    white = whiten @ (basis * np.repeat(np.sqrt(variances), 2, axis=1)[:, None])
    return Coupling(white.mT @ white, (white.mT @ (whiten @ residuals[..., None]))[..., 0])


def check_common(tables: Tables, varied: bool) -> None:
    """Refuse tables whose common process cannot be correlated, or whose factor cannot fit."""
    tables.common_law(needs_power=not varied)
    size = sum(red.rows("common").stop - red.rows("common").start for red in tables.red)
    remedy = "Use fewer pulsars, or lower common_components."
    check_memory(32 * size**2, f"correlating {len(tables)} pulsars", remedy)


def log_weights(
    couplings: Sequence[Coupling], matrix: Array, threads: int, smallest: float = SMALLEST_SHARE
) -> Array:
    """(n,) ln(L_correlated / L_uncorrelated), for the correlations `matrix` (P, P)."""
    rows, data, seen = zip(*each(lambda p: _leading(couplings[p], smallest), len(matrix), threads))
    off = matrix - np.eye(len(matrix))
    whole = np.stack([own.data for own in couplings], axis=1)
    first_order = sum(
        sign * ((off @ g) * g).sum(axis=(1, 2))
        for sign, g in ((1, whole), (-1, np.stack(seen, axis=1)))
    )
    owner = np.repeat(np.arange(len(matrix)), [own.shape[1] for own in data])
    pattern, x, y = off[np.ix_(owner, owner)], np.concatenate(rows, axis=1), np.hstack(data)

    def one(i: int) -> float:
        m = x[i] @ x[i].T
        m *= pattern
        np.fill_diagonal(m, 1.0)
        try:
            factor = cholesky(m.T, lower=True, overwrite_a=True, check_finite=False)
        except LinAlgError as error:
            raise InputError(
                "the common process is too loud for these singular correlations. Lower the upper "
                "bound of common_log10_A."
            ) from error
        white = solve_triangular(factor, y[i], lower=True, check_finite=False)
        return (y[i] @ y[i] - white @ white) / 2 - np.log(np.diag(factor)).sum()

    return first_order / 2 + np.array(each(one, len(y), threads) if len(owner) else 0.0)


def _leading(own: Coupling, smallest: float) -> tuple[Array, Array, Array]:
    """For k orthonormal directions Q: QᵀT (n, k, c), Qᵀr (n, k), and their part of Tᵀr (n, c)."""
    shares, vectors = np.linalg.eigh(own.gram.mean(axis=0))
    kept = (vectors / np.sqrt(np.maximum(shares, smallest)))[:, shares > smallest].T
    rows = kept @ own.gram
    # A draw with almost no common process has almost no such directions, and the margin drops them.
    turn = np.linalg.inv(np.linalg.cholesky(rows @ kept.T + 1e-11 * np.eye(len(kept))))
    rows, data = turn @ rows, turn @ (own.data @ kept.T)[..., None]
    return rows, data[..., 0], (rows.mT @ data)[..., 0]


def predictions(couplings: Sequence[Coupling], matrix: Array) -> tuple[Array, Array]:
    """What the other pulsars say of each one's common coefficients: roughly their mean (n, P, c) in
    standard deviations, and the share (n, P, c / 2) of their variance that is left.
    """
    gram, data = (np.stack(each_one, axis=1) for each_one in zip(*couplings))
    off, size = matrix - np.eye(len(matrix)), data.shape[-1]
    root = np.linalg.cholesky(gram + 1e-9 * np.eye(size))  # stands for Tᵀ

    # Conjugate gradients for M⁻¹r.
    rest = np.linalg.solve(root, data[..., None])
    solved, step = np.zeros_like(rest), rest
    for _ in range(15):
        moved = step + root.mT @ (off @ (root @ step)[..., 0])[..., None]
        before = _dot(rest, rest)
        length = before / _dot(step, moved)
        solved, rest = solved + length * step, rest - length * moved
        step = rest + _dot(rest, rest) / before * step
    pull = (root @ solved)[..., 0]

    # For the variances, each frequency is taken on its own.
    share = (
        np.diagonal(gram, axis1=2, axis2=3).reshape(*data.shape[:2], -1, 2).mean(axis=-1).mT + 1e-9
    )
    inverse = np.linalg.inv(
        np.eye(len(off)) + off * np.sqrt(share[..., None] * share[..., None, :])
    )
    known = np.clip((1 - 1 / np.diagonal(inverse, axis1=2, axis2=3)) / share, 0, 0.9).mT
    return off @ pull + np.repeat(known, 2, axis=2) * pull, 1 - known


def _dot(one: Array, other: Array) -> Array:
    return (one * other).sum(axis=(1, 2, 3), keepdims=True) + 1e-200
