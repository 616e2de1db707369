"""One pulsar's most likely white noise and power laws, with its timing model marginalized.

The covariance C is linear in each backend's EFAC², EQUAD² and ECORR². With P its inverse in the
orthogonal complement of the timing model, and α = P r,

    ∂ ln L / ∂x = ½ (αᵀ ∂C α - tr P ∂C),    -∂² ln L / ∂x ∂y ≈ ½ (∂C/∂x α)ᵀ P (∂C/∂y α).

The second is the average information of Gilmour et al. (1995), on which Newton's method takes
about ten passes over the TOAs. Within a pass the power laws need only small matrices, so they are
maximized there, from a grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, block_diag, cho_solve, cholesky, lapack, solve_triangular

from fh.core.constants import YEAR, Array
from fh.core.errors import InputError
from fh.data.array import Pulsar
from fh.data.noise import Noise, PowerLaw, shared_epochs, with_ecorr
from fh.data.whiten import whiten
from fh.tables.columns import count_noise_rows, fill_noise, noise_scales
from fh.tables.compress import timing_basis

EFAC = 0.01, 100.0  # the bounds of its prior
SPECTRUM = np.array([[-20.0, -11.0], [0.0, 7.0]])  # those of log10_A and gamma

# Newton's method for the white noise:
_FIRST_EQUAD = 0.1  # EQUAD² starts at this fraction of a typical variance, and the others at 1
_SETTLED = 2e-3  # the gain in ln L, to first order, below which no step is taken
_STALLED = 1.0  # if no step helps, the fit has converged where one promised less than this
_MOST_PASSES = 80
_MOST_SHRINKING = 10  # the factor by which EFAC² may fall in one step
_BACKTRACKING = 0.4 ** np.arange(8)  # the fractions of a step that are tried
_STEP_RIDGE = 1e-6  # added to the scaled information, so that degenerate terms can step
_COVARIANCE_RIDGE = 1e-9  # and so that they have a covariance
_EQUAL_ERRORS = 1e-3  # where variances differ by a smaller fraction, EQUAD is another EFAC
_TYPICAL_ERROR = 0.2  # the quantile of a backend's variances that is the unit of EQUAD²

# The power laws:
_NO_POWER = (-20.0, 3.0)  # log10_A and gamma of a law that has not been fitted yet
_GRID_AMPLITUDES = 91  # steps of 0.1 dex
_GRID_GAMMAS = 8  # steps of 1
_ROUNDING = 1e-14  # of the largest eigenvalue: the least that another can be known to be


class Part(NamedTuple):
    """A term of the white noise: the variance of each TOA, or of each ECORR block, per unit x."""

    backend: str
    kind: str
    shape: Array


class Best(NamedTuple):
    """One pulsar's fitted noise.

    x: the coefficient of each of the white noise's `parts`.
    spectra: (laws, 2) log10_A and gamma of each power law.
    covariance: that of x and the spectra, in that order.
    """

    parts: list[Part]
    x: Array
    spectra: Array
    covariance: Array
    log_l: float
    converged: bool


class _Point(NamedTuple):
    """White noise x, the Gram matrix of `_Problem.rows` under it, and the best spectra."""

    x: Array
    noise: Noise
    gram: Array
    spectra: Array
    log_l: float


def maximize(pulsar: Pulsar, white: bool, laws: Sequence[PowerLaw]) -> Best:
    """Fit `laws` and, if `white`, the white noise. The rest of the pulsar's noise stays."""
    problem = _problem(pulsar, white, laws)
    kinds = np.array([part.kind for part in problem.parts], dtype=str)
    lowest = np.where(kinds == "efac", EFAC[0] ** 2, 0.0)
    highest = np.where(kinds == "efac", EFAC[1] ** 2, np.inf)
    point = problem.at(np.where(kinds == "equad", _FIRST_EQUAD, 1.0), None)
    for _ in range(_MOST_PASSES):
        slope, information = problem.derivatives(point)
        floor = np.where(kinds == "efac", np.maximum(lowest, point.x / _MOST_SHRINKING), lowest)
        step = _newton(slope, information, floor - point.x, highest - point.x)
        promised = slope @ step
        converged = promised < _SETTLED
        if converged:
            break
        for fraction in _BACKTRACKING:
            trial = problem.at(np.clip(point.x + fraction * step, lowest, highest), point.spectra)
            if trial.log_l > point.log_l:
                break
        else:  # no step helps, which is the top as far as rounding shows it
            converged = promised < _STALLED
            break
        point = trial
    covariance = _inverse(information)
    return Best(problem.parts, point.x, point.spectra, covariance, point.log_l, bool(converged))


def _inverse(information: Array) -> Array:
    """The covariance for an information matrix whose parameters differ widely in scale."""
    size = np.sqrt(np.diag(information)) + 1e-150  # whose square is still above 0
    scaled = information / np.outer(size, size) + _COVARIANCE_RIDGE * np.eye(len(size))
    return np.linalg.inv(scaled) / np.outer(size, size)


def _newton(slope: Array, information: Array, low: Array, high: Array) -> Array:
    """The best step of the white noise within bounds, given that the power laws will follow it."""
    from scipy.optimize import lsq_linear

    n = len(slope)
    if not n:
        return slope
    cross = information[:n, n:]
    reduced = information[:n, :n] - cross @ np.linalg.solve(information[n:, n:], cross.T)
    size = np.sqrt(np.diag(information)[:n]) + 1e-30  # a term may have no information
    root = cholesky(reduced / np.outer(size, size) + _STEP_RIDGE * np.eye(n))
    aim = solve_triangular(root, slope / size, trans="T")
    return lsq_linear(root, aim, (low * size, high * size), "bvls").x / size


@dataclass(frozen=True, eq=False)
class _Problem:
    """What is fitted in one pulsar.

    rows: (·, TOAs) the timing model, the fixed processes, each law's basis, and the residuals.
    n_flat: the rows of the timing model, whose prior is flat.
    n_fixed: those with the rows of the fixed processes.
    """

    noise: Noise
    parts: list[Part]
    laws: Sequence[PowerLaw]
    rows: Array
    n_flat: int
    n_fixed: int

    def variances(self, spectra: Array) -> tuple[Array, Array]:
        """Each fitted row's variance, and the derivatives (2 × laws, rows) of its logarithm."""
        values = []
        slopes = []
        for law, own in zip(self.laws, spectra):
            values.append(np.repeat(law.variances_at(*own), 2))
            f = np.repeat(np.arange(1, law.components + 1), 2) * YEAR / law.span
            slopes.append(np.array([np.full_like(f, np.log(100)), -np.log(f)]))
        if not values:
            return np.empty(0), np.empty((0, 0))
        return np.concatenate(values), block_diag(*slopes)

    def at(self, x: Array, spectra: Array | None) -> _Point:
        """ln L for this white noise, with the best power laws."""
        noise = self._with_white(x)
        n = self.n_fixed
        white = whiten(noise, self.rows.copy())
        gram = white @ white.T
        gram[range(self.n_flat, n), range(self.n_flat, n)] += 1
        factor = cholesky(gram[:n, :n], lower=True)
        absorbed = solve_triangular(factor, gram[:n, n:], lower=True)
        left = gram[n:, n:] - absorbed.T @ absorbed
        spectra, gain = self._best_spectra(left[:-1, :-1], left[:-1, -1], spectra)
        log_det = np.log(noise.variance).sum() + np.log1p(noise.ecorr * _norms(noise)).sum()
        log_l = gain - (left[-1, -1] + log_det) / 2 - np.log(np.diag(factor)).sum()
        return _Point(x, noise, gram, spectra, float(log_l))

    def _with_white(self, x: Array) -> Noise:
        """The pulsar's noise, with these coefficients of the white `parts`."""
        if not self.parts:
            return self.noise
        variance = np.zeros_like(self.noise.variance)
        ecorr = np.zeros_like(self.noise.ecorr)
        for value, part in zip(x, self.parts):
            if part.kind == "ecorr":
                ecorr = ecorr + value * part.shape
            else:
                variance = variance + value * part.shape
        return replace(self.noise, variance=variance, ecorr=ecorr)

    def _best_spectra(self, gram: Array, data: Array, last: Array | None) -> tuple[Array, float]:
        """The best spectra (laws, 2), given any `last` ones, and what they add to ln L."""
        from scipy.optimize import minimize

        if not self.laws:
            return np.empty((0, 2)), 0.0

        def loss(spectra: Array) -> tuple[float, Array]:
            variances, slopes = self.variances(spectra.reshape(-1, 2))
            scale = np.sqrt(variances)
            factor = _factor(scale[:, None] * gram * scale)
            fitted = cho_solve((factor, True), scale * data)
            known = (lapack.dtrtri(factor, lower=1)[0] ** 2).sum(axis=0)
            gain = (scale * data) @ fitted / 2 - np.log(np.diag(factor)).sum()
            return -gain, -slopes @ (fitted**2 + known - 1) / 2

        # Each law in turn takes its best place on a grid. At first, the reverse order is tried too.
        forward = list(range(len(self.laws)))
        orders = [forward]
        if last is None and len(self.laws) > 1:
            orders.append(forward[::-1])
        starts = [] if last is None else [last]
        for order in orders:
            start = np.tile(_NO_POWER, (len(self.laws), 1)) if last is None else last.copy()
            for i in order:
                start[i] = self._on_grid(gram, data, start, i)
            starts.append(start)
        bounds = np.tile(SPECTRUM, (len(self.laws), 1))
        found = (minimize(loss, x.ravel(), jac=True, bounds=bounds, tol=1e-9) for x in starts)
        best = min(found, key=lambda own: own.fun)
        return best.x.reshape(-1, 2), -float(best.fun)

    def _on_grid(self, gram: Array, data: Array, spectra: Array, i: int) -> tuple[float, float]:
        """The best values of law i, given the others. One eigenbasis serves all amplitudes."""
        own = np.repeat(range(len(self.laws)), [2 * law.components for law in self.laws]) == i
        variances, _ = self.variances(spectra)
        scale = np.where(own, 0.0, np.sqrt(variances))
        factor = _factor(scale[:, None] * gram * scale)
        both = np.column_stack([gram[:, own], data])
        absorbed = solve_triangular(factor, scale[:, None] * both, lower=True)
        both = both[own] - absorbed[:, :-1].T @ absorbed
        own_gram = both[:, :-1]
        own_data = both[:, -1]
        amplitudes = np.linspace(SPECTRUM[0, 0], SPECTRUM[0, 1], _GRID_AMPLITUDES)
        power = 100 ** amplitudes[:, None]  # A²
        best = []
        for gamma in np.linspace(SPECTRUM[1, 0], SPECTRUM[1, 1], _GRID_GAMMAS):
            unit = np.sqrt(np.repeat(self.laws[i].variances_at(0, gamma), 2))
            values, vectors = np.linalg.eigh(unit[:, None] * own_gram * unit)
            values = np.maximum(values, _ROUNDING * abs(values[-1]))
            seen = (unit * own_data @ vectors) ** 2
            gain = (power * seen / (1 + power * values) - np.log1p(power * values)).sum(axis=1)
            best.append((gain.max(), amplitudes[gain.argmax()], gamma))
        _, log10_A, gamma = max(best)
        return log10_A, gamma

    def derivatives(self, point: _Point) -> tuple[Array, Array]:
        """The slope of ln L in x, and the information on x and the spectra."""
        noise = point.noise
        n = self.n_fixed
        variances, slopes = self.variances(point.spectra)
        scale = np.append(np.ones(n), np.sqrt(variances))
        precision = scale[:, None] * point.gram[:-1, :-1] * scale
        precision[range(n, len(scale)), range(n, len(scale))] += 1
        inverse = lapack.dtrtri(cholesky(precision, lower=True), lower=1)[0] * scale
        # P = N⁻¹ - YᵀY
        weighted = whiten(noise, self.rows[:-1].copy(), 1)
        y = blas.dtrmm(1.0, inverse, weighted.T, side=1, lower=1, trans_a=1, overwrite_b=1).T

        def apply(rows: Array) -> Array:
            """Each row times P."""
            return whiten(noise, rows.copy(), 1) - rows @ y.T @ y

        (alpha,) = apply(self.rows[-1:])
        members = _members(noise)
        block_sums = members @ alpha
        # The diagonal of P, and its sum over each ECORR block.
        shrink = 1 / (1 + noise.ecorr * _norms(noise))
        at_toas = (1 - members.T @ (noise.ecorr * shrink) / noise.variance) / noise.variance
        at_toas -= np.einsum("ij,ij->j", y, y)
        in_blocks = _norms(noise) * shrink - ((members @ y.T) ** 2).sum(axis=1)
        slope = []
        moved = []  # ∂C/∂x α
        for part in self.parts:
            if part.kind == "ecorr":
                slope.append(part.shape @ (block_sums**2 - in_blocks))
                moved.append(members.T @ (part.shape * block_sums))
            else:
                slope.append(part.shape @ (alpha**2 - at_toas))
                moved.append(part.shape * alpha)
        basis = self.rows[n:-1]
        changes = np.vstack([*moved, slopes * variances * (basis @ alpha) @ basis])
        # Where the data say nothing of a spectrum, its prior's variance, width² / 12, remains.
        from_prior = np.tile(12 / np.ptp(SPECTRUM, axis=1) ** 2, len(self.laws))
        information = changes @ apply(changes).T / 2
        information += np.diag(np.append(np.zeros(len(slope)), from_prior))
        return np.array(slope) / 2, information


def _factor(gram: Array) -> Array:
    """The Cholesky factor of 1 + `gram`. Rounding can leave a huge one slightly negative."""
    try:
        return cholesky(gram + np.eye(len(gram)), lower=True, check_finite=False)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(gram)
        return cholesky(vectors * (1 + abs(values)) @ vectors.T, lower=True)


def _members(noise: Noise) -> sparse.csr_array:
    """(blocks, TOAs): 1 where a TOA is in an ECORR block."""
    toas = np.flatnonzero(noise.epoch >= 0)
    shape = (len(noise.ecorr), len(noise.epoch))
    return sparse.csr_array((np.ones(len(toas)), (noise.epoch[toas], toas)), shape)


def _norms(noise: Noise) -> Array:
    """Σ 1 / variance in each ECORR block."""
    return np.bincount(noise.epoch + 1, 1 / noise.variance, len(noise.ecorr) + 1)[1:]


def _problem(pulsar: Pulsar, white: bool, laws: Sequence[PowerLaw]) -> _Problem:
    names = [law.name for law in laws]
    kept = tuple(law for law in pulsar.noise.power_laws if law.name not in names)
    fixed = replace(pulsar.noise, power_laws=kept)

    def basis(noise: Noise) -> Array:
        empty = np.empty((count_noise_rows(noise), len(pulsar.toas)))
        return fill_noise(replace(pulsar, noise=noise), empty)

    noise, parts = _white_parts(pulsar) if white else (pulsar.noise, [])
    design = pulsar.timing.design
    rows = whiten(noise, np.vstack([design.T.toarray(), pulsar.residuals]))
    to_basis, _ = timing_basis(rows, rows @ rows.T, design.shape[1])
    if len(pulsar.toas) - to_basis.shape[1] < max(len(parts), 1):
        raise InputError(
            f"{pulsar.name}: its timing model leaves too few of its {len(pulsar.toas)} TOAs to "
            "fit noise to. Leave this pulsar out."
        )
    blocks = [(design @ to_basis).T, noise_scales(fixed)[:, None] * basis(fixed)]
    n_fixed = sum(map(len, blocks))
    blocks += [basis(replace(fixed, power_laws=(law,), basis=None)) for law in laws]
    rows = np.ascontiguousarray(np.vstack([*blocks, pulsar.residuals]))
    return _Problem(noise, parts, laws, rows, to_basis.shape[1], n_fixed)


def _white_parts(pulsar: Pulsar) -> tuple[Noise, list[Part]]:
    """The ECORR blocks, and each backend's terms in units of its typical errors."""
    timing = pulsar.timing
    squares = timing.errors**2
    masks = timing.by_backend
    epochs = {name: shared_epochs(timing.toas, mask) for name, mask in masks.items()}
    noise = with_ecorr(squares, [(rows, 0.0) for own in epochs.values() for rows in own])
    owners = np.repeat(list(masks), [len(own) for own in epochs.values()])
    parts = []
    for name, mask in masks.items():
        parts.append(Part(name, "efac", squares * mask))
        if np.ptp(squares[mask]) > _EQUAL_ERRORS * squares[mask].min():
            parts.append(Part(name, "equad", np.quantile(squares[mask], _TYPICAL_ERROR) * mask))
        if epochs[name]:
            own = owners == name
            parts.append(Part(name, "ecorr", np.median(1 / _norms(noise)[own]) * own))
    return noise, parts
