"""A Gaussian mixture on the unit cube, as a proposal whose density is known exactly."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from fh.core.constants import Array
from fh.inference.weights import resample, thin

# Each component is drawn at two widths, and a share of draws is uniform. That keeps the proposal
# wider than the posterior, and so the importance weights bounded.
_WIDTHS, _SHARES, _UNIFORM = np.array([1.05, 1.7]), np.array([0.72, 0.2]), 0.08


@dataclass(frozen=True, eq=False)
class Mixture:
    """Bounded coordinates pass through the normal quantile, so a flat posterior is one Gaussian.

    A periodic coordinate is measured from each component's own mean, up to half a period.
    """

    shares: Array  # (K,)
    means: Array  # (K, d)
    covariances: Array  # (K, d, d)
    periodic: Array  # (d,)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """n points, and which of them count: a draw past half a period has no weight."""
        k = rng.choice(len(self.shares), n, p=self.shares)
        width = rng.choice([*_WIDTHS, 0.0], n, p=[*_SHARES, _UNIFORM])
        unit = rng.standard_normal((n, self.means.shape[1])) * width[:, None]
        step = np.einsum("nij,nj->ni", np.linalg.cholesky(self.covariances)[k], unit)
        z = self.means[k] + step
        u = np.where(self.periodic, z % 1, ndtr(z))
        u[width == 0] = rng.random((int((width == 0).sum()), u.shape[1]))
        return u, (np.abs(step[:, self.periodic]) < 0.5).all(axis=1) & ((u > 0) & (u < 1)).all(1)

    def log_density(self, u: Array) -> Array:
        """The density of the draws that count, with respect to the cube."""
        z = _unbounded(u, self.periodic)
        squares, log_norms = self._distances(z)
        jacobian = (z[~self.periodic] ** 2 + np.log(2 * np.pi)).sum(axis=0) / 2
        density = np.full(len(u), _UNIFORM)
        for width, share in zip(_WIDTHS, _SHARES):
            exponent = log_norms[:, None] - len(z) * np.log(width) - squares / (2 * width**2)
            density += share * np.exp(np.maximum(exponent + jacobian, -50)).sum(axis=0)
        return np.log(density)

    def _offsets(self, z: Array, k: int) -> Array:
        offsets = z - self.means[k][:, None]
        for axis in np.flatnonzero(self.periodic):
            offsets[axis] -= np.rint(offsets[axis])
        return offsets

    def _distances(self, z: Array) -> tuple[Array, Array]:
        """(K, n) squared Mahalanobis distances, and (K,) ln(share × normalization)."""
        whiteners = np.linalg.inv(np.linalg.cholesky(self.covariances))
        squares = np.empty((len(self.shares), z.shape[1]))
        for k, whitener in enumerate(whiteners):
            white = whitener @ self._offsets(z, k)
            np.einsum("dn,dn->n", white, white, out=squares[k])
        log_dets = np.log(np.diagonal(whiteners, axis1=1, axis2=2)).sum(axis=1)
        return squares, np.log(self.shares) + log_dets - len(z) / 2 * np.log(2 * np.pi)

    def _improved(self, z: Array, weights: Array) -> "Mixture":
        """One step of expectation-maximization. `weights` count effective samples."""
        squares, log_norms = self._distances(z)
        claims = log_norms[:, None] - squares / 2
        claims = np.exp(np.maximum(claims - claims.max(axis=0), -50))
        claims *= weights / claims.sum(axis=0)
        counts, means, covariances = claims.sum(axis=1), self.means.copy(), self.covariances.copy()
        for k, count in enumerate(counts):
            offsets = self._offsets(z, k)
            shift = offsets @ claims[k] / count
            scatter = (offsets * claims[k]) @ offsets.T - count * np.outer(shift, shift)
            # A few imaginary points at the old widths keep a sparse component from collapsing.
            old = 0.9 * covariances[k] + 0.1 * np.diag(np.diag(covariances[k]) + 1e-12)
            means[k] += shift
            covariances[k] = (scatter + len(z) * old) / (count + len(z))
        return Mixture((counts + 1) / (counts + 1).sum(), means, covariances, self.periodic)


def _unbounded(u: Array, periodic: Array) -> Array:
    """(d, n)."""
    z = u.T.copy()
    z[~periodic] = ndtri(np.clip(z[~periodic], 1e-300, 1 - 1e-16))
    return z


def fit_mixture(
    u: Array, weights: Array, periodic: Array, most: int, rng: np.random.Generator
) -> Mixture:
    """Fit up to `most` components to weighted points, one for every 50 effective ones."""
    kept, weights = thin(weights, 150 * most, rng)
    z, count = _unbounded(u[kept], periodic), 1 / (weights @ weights)
    size = int(np.clip(count / 50, 1, most))
    spread = np.where(periodic, 1 / 12, (z - (z @ weights)[:, None]) ** 2 @ weights + 1e-12)
    start = np.tile(np.diag(spread / size**0.5), (size, 1, 1))
    mixture = Mixture(np.full(size, 1 / size), z.T[resample(weights, size, rng)], start, periodic)
    for _ in range(10):
        mixture = mixture._improved(z, weights * count)
    return mixture
