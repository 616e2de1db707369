"""The likelihood of a correlated common process, over that of uncorrelated red noise (CURN).

Whiten each pulsar's residuals r by its uncorrelated covariance, and let T be its whitened common
basis, for coefficients of unit variance. Correlations Γ add blocks off the diagonal alone:

    M = 1 + E,  E_pq = Γ_pq T_p T_qᵀ,  ln(weight) = ½ rᵀ(1 - M⁻¹) r - ½ ln det M.

Only the few directions in which the common process holds a real share of a pulsar's variance need
the factor of M. The others count to first order, ½ rᵀE r.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs, solve_triangular

from fh.core.compile.cholesky import inverse_cholesky
from fh.core.constants import Array
from fh.core.errors import InputError
from fh.core.machine import check_memory, each
from fh.tables.tables import Tables

SMALLEST_SHARE = 1e-4  # of the variance, for a direction to be in the factor
_BYTES_PER_ENTRY = 32  # of M: four arrays of its size are held at once
_WELL_CONDITIONED = 0.1  # the least eigenvalue of such correlations; Hellings–Downs has 0.5
_NEGLIGIBLE = 1e-9  # an entry of T. Products of smaller ones would underflow, which is slow.
_RANK_MARGIN = 1e-11  # drops the directions of a draw that has almost no common process
_SHARES = (1e-9, 0.999)  # of the variance. Within these, singular correlations stay invertible.
_ITERATIONS = 10  # of conjugate gradients. The result only shapes a proposal.
_MOST_PREDICTED = 0.9  # of a coefficient's variance, so that the proposal stays broad
_TINY = 1e-200  # keeps 0 / 0 out once the iteration has converged


class Coupling(NamedTuple):
    """What one pulsar brings to n draws: TᵀT (n, c, c) and Tᵀr (n, c), for c coefficients."""

    gram: Array
    data: Array


def coupling(basis: Array, variances: Array, whiten: Array, residuals: Array) -> Coupling:
    """One pulsar's `Coupling` in n draws.

    basis: (m, c) the common process's Fourier basis, `Frame.common`.
    variances: (n, c / 2) its variance at each frequency [s²].
    whiten: (n, m, m) the inverse Cholesky factor of the uncorrelated covariance.
    residuals: (n, m) the data less the signal, before that whitening.
    """
    scales = np.repeat(np.sqrt(variances), 2, axis=1)
    white = whiten @ (basis * scales[:, None])
    data = white.mT @ (whiten @ residuals[..., None])
    return Coupling(white.mT @ white, data[..., 0])


def check_common(tables: Tables, varied: bool) -> None:
    """Refuse tables whose common process cannot be correlated, or whose factor cannot fit."""
    tables.common_law(needs_power=not varied)
    size = sum(red.rows("common").stop - red.rows("common").start for red in tables.red)
    remedy = "Use fewer pulsars, or lower common_components."
    check_memory(_BYTES_PER_ENTRY * size**2, f"correlating {len(tables)} pulsars", remedy)


def log_weights(
    couplings: Sequence[Coupling],
    matrix: Array,
    threads: int,
    smallest: float = SMALLEST_SHARE,
    *,
    single_precision: bool = False,
) -> Array:
    """ln(L_correlated / L_uncorrelated) (n,) of n draws, for the correlations `matrix` (P, P).

    Directions with less than the fraction `smallest` of a pulsar's variance count to first order.
    `single_precision` halves the cost, for an error of about 1e-4. It is used only where M is well
    conditioned, which it is whenever the correlations are.
    """
    leading = each(lambda p: _leading(couplings[p], smallest), len(matrix), threads)
    rows, data, in_factor = zip(*leading)
    off_diagonal = matrix - np.eye(len(matrix))

    def quadratic_form(products: Sequence[Array]) -> Array:
        stacked = np.stack(products, axis=1)
        return ((off_diagonal @ stacked) * stacked).sum(axis=(1, 2))

    first_order = quadratic_form([own.data for own in couplings]) - quadratic_form(in_factor)
    owner = np.repeat(np.arange(len(matrix)), [own.shape[1] for own in data])
    # No eigenvalue of M lies below both 1 and the least of the correlations.
    single = single_precision and np.linalg.eigvalsh(matrix)[0] > _WELL_CONDITIONED
    kind = np.float32 if single else np.float64
    pattern = off_diagonal[np.ix_(owner, owner)].astype(kind)
    bases = np.concatenate(rows, axis=1)
    bases = np.where(np.abs(bases) > _NEGLIGIBLE, bases, 0).astype(kind)
    residuals = np.hstack(data).astype(kind)

    def exact_part(i: int) -> float:
        m = bases[i] @ bases[i].T
        m *= pattern
        np.fill_diagonal(m, 1.0)
        cholesky = get_lapack_funcs("potrf", [m])  # it need not clear the other triangle
        factor, failed = cholesky(m.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            raise InputError(
                "the common process is too loud for these singular correlations. Lower the upper "
                "bound of common_log10_A."
            )
        white = solve_triangular(factor, residuals[i], lower=True, check_finite=False).astype(float)
        r = residuals[i].astype(float)
        return (r @ r - white @ white) / 2 - np.log(np.diag(factor).astype(float)).sum()

    if not len(owner):
        return first_order / 2
    return first_order / 2 + np.array(each(exact_part, len(residuals), threads))


def _leading(own: Coupling, smallest: float) -> tuple[Array, Array, Array]:
    """For k orthonormal directions Q: QᵀT (n, k, c), Qᵀr (n, k), and their part of Tᵀr (n, c)."""
    shares, vectors = np.linalg.eigh(own.gram.mean(axis=0))
    kept = (vectors / np.sqrt(np.maximum(shares, smallest)))[:, shares > smallest].T
    rows = kept @ own.gram
    overlaps = rows @ kept.T + _RANK_MARGIN * np.eye(len(kept))
    orthonormalize = inverse_cholesky(overlaps)
    rows = orthonormalize @ rows
    data = orthonormalize @ (own.data @ kept.T)[..., None]
    return rows, data[..., 0], (rows.mT @ data)[..., 0]


def predictions(couplings: Sequence[Coupling], matrix: Array) -> tuple[Array, Array]:
    """What the other pulsars predict of each one's common Fourier coefficients, roughly.

    Returns their mean (n, P, c) in standard deviations, and the fraction (n, P, c / 2) of their
    variance that is left.
    """
    gram = np.stack([own.gram for own in couplings], axis=1)
    data = np.stack([own.data for own in couplings], axis=1)
    off_diagonal = matrix - np.eye(len(matrix))
    pull = _solve(gram, data, off_diagonal)
    predicted = _predicted_variance(gram, off_diagonal)
    mean = off_diagonal @ pull + np.repeat(predicted, 2, axis=2) * pull
    return mean, 1 - predicted


def _solve(gram: Array, data: Array, off_diagonal: Array) -> Array:
    """TᵀM⁻¹r (n, P, c). With G = TᵀT, that is Tᵀr - G z, where (1 + Γ G) z = Γ Tᵀr.

    Conjugate gradients find z, since that matrix is symmetric in the inner product aᵀG b.
    """
    residual = off_diagonal @ data
    gram_residual = np.vecdot(gram, residual[..., None, :])
    step, gram_step = residual, gram_residual
    pull = data
    for _ in range(_ITERATIONS):
        moved = step + off_diagonal @ gram_step
        before = _dot(residual, gram_residual)
        length = before / _dot(gram_step, moved)
        pull = pull - length * gram_step
        residual = residual - length * moved
        gram_residual = np.vecdot(gram, residual[..., None, :])
        kept = _dot(residual, gram_residual) / before
        step = residual + kept * step
        gram_step = gram_residual + kept * gram_step
    return pull


def _predicted_variance(gram: Array, off_diagonal: Array) -> Array:
    """The fraction (n, P, c / 2) that the other pulsars predict, with each frequency on its own."""
    diagonal = np.diagonal(gram, axis1=2, axis2=3)
    by_frequency = diagonal.reshape(*gram.shape[:2], -1, 2).mean(axis=-1)
    shares = np.clip(by_frequency.mT, *_SHARES)  # (n, c / 2, P)
    predicted = np.empty_like(shares)
    for share, out in zip(shares, predicted):
        root = np.sqrt(share)
        coupled = np.eye(len(off_diagonal)) + off_diagonal * root[..., None] * root[..., None, :]
        inverse_diagonal = (inverse_cholesky(coupled) ** 2).sum(axis=1)
        out[:] = (1 - 1 / inverse_diagonal) / share
    return np.clip(predicted, 0, _MOST_PREDICTED).mT


def _dot(one: Array, other: Array) -> Array:
    return np.abs((one * other).sum(axis=(1, 2), keepdims=True)) + _TINY
