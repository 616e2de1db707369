"""A Gaussian mixture on the unit cube, as a proposal whose density is known exactly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from fh.core.compile.jit import inline, kernel
from fh.core.constants import Array
from fh.samplers.weights import Draws, normalized, resample, thin

# Each component is drawn at two widths, and a share of draws is uniform. That keeps the proposal
# wider than the posterior, and so the importance weights bounded.
_WIDTHS, _SHARES, _UNIFORM = np.array([1.05, 1.7]), np.array([0.72, 0.2]), 0.08
_STEPS = 10  # of a fit. More give narrower components, which miss minor modes.
_PATCHES = 0.2  # the share of the components that `patched` adds
_BATCH = 512  # points at one time, so that their distances to all components stay in the cache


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
        return np.concatenate([self._log_density(z[:, part].copy()) for part in _batches(len(u))])

    def _log_density(self, z: Array) -> Array:
        squares, log_norms = self._distances(z)
        jacobian = (z[~self.periodic] ** 2 + np.log(2 * np.pi)).sum(axis=0) / 2
        density = np.full(z.shape[1], _UNIFORM)
        for width, share in zip(_WIDTHS, _SHARES):
            exponent = log_norms[:, None] - len(z) * np.log(width) - squares / (2 * width**2)
            density += share * _exp(exponent + jacobian).sum(axis=0)
        return np.log(density)

    def patched(self, draws: Draws, count: int, rng: np.random.Generator) -> "Mixture":
        """This mixture with further components on the draws that it covers worst.

        A fit passes over minor modes. They hold little of the evidence, but most of its variance.
        """
        kept, weights = thin(normalized(draws.log_weights), 200 * count, rng)
        variance = np.log(weights) + draws.log_target[kept] - self.log_density(draws.u[kept])
        z = _unbounded(draws.u[kept[np.argsort(variance)[-count:]]], self.periodic)
        squares, log_norms = self._distances(z)
        nearest = (log_norms[:, None] - squares / 2).argmax(axis=0)
        return Mixture(
            np.append((1 - _PATCHES) * self.shares, np.full(len(nearest), _PATCHES / len(nearest))),
            np.vstack([self.means, z.T]),
            np.vstack([self.covariances, self.covariances[nearest]]),
            self.periodic,
        )

    @cached_property
    def _whitened(self) -> tuple[Array, Array]:
        """(K, d, d) inverse Cholesky factors, and (K,) ln(share × normalization)."""
        whiteners = np.linalg.inv(np.linalg.cholesky(self.covariances))
        log_dets = np.log(np.diagonal(whiteners, axis1=1, axis2=2)).sum(axis=1)
        size = len(self.periodic)
        return whiteners, np.log(self.shares) + log_dets - size / 2 * np.log(2 * np.pi)

    def _distances(self, z: Array) -> tuple[Array, Array]:
        """(K, n) squared Mahalanobis distances, and (K,) ln(share × normalization)."""
        whiteners, log_norms = self._whitened
        squares = np.zeros((len(self.shares), z.shape[1]))
        _add_squares(z, self.means, self.periodic, whiteners, squares, np.empty_like(z))
        return squares, log_norms

    def _improved(self, z: Array, weights: Array) -> "Mixture":
        """One step of expectation-maximization. `weights` count effective samples."""
        counts = np.zeros_like(self.shares)
        first, second = np.zeros_like(self.means), np.zeros_like(self.covariances)
        for part in _batches(len(weights)):
            own = z[:, part].copy()
            squares, log_norms = self._distances(own)
            claims = log_norms[:, None] - squares / 2
            claims = _exp(claims - claims.max(axis=0))
            claims *= weights[part] / claims.sum(axis=0)
            counts += claims.sum(axis=1)
            _add_moments(own, self.means, self.periodic, claims, first, second, np.empty_like(own))
        shift = first / counts[:, None]
        scatter = second - first[:, :, None] * shift[:, None, :]
        # A few imaginary points at the old widths keep a sparse component from collapsing.
        old = self.covariances * (0.9 + 0.1 * np.eye(len(z))) + 1e-13 * np.eye(len(z))
        covariances = (scatter + len(z) * old) / (counts + len(z))[:, None, None]
        shares = (counts + 1) / (counts + 1).sum()
        return Mixture(shares, self.means + shift, covariances, self.periodic)


def _batches(n: int) -> list[slice]:
    return [slice(start, start + _BATCH) for start in range(0, max(n, 1), _BATCH)]


def _exp(x: Array) -> Array:
    """exp in single precision, which is several times faster, and ample for a proposal."""
    return np.exp(np.clip(x, -50, 80), dtype=np.float32).astype(float)


@inline
def _offsets(z: Array, mean: Array, periodic: Array, out: Array) -> None:
    for axis in range(len(z)):
        values, row, centre, wrap = z[axis], out[axis], mean[axis], 1.0 * periodic[axis]
        for i in range(len(row)):
            row[i] = values[i] - centre - wrap * np.rint(values[i] - centre)


@kernel
def _add_squares(
    z: Array, means: Array, periodic: Array, whiteners: Array, out: Array, offsets: Array
) -> None:
    for k in range(len(means)):
        _offsets(z, means[k], periodic, offsets)
        squares = out[k]
        for a in range(len(z) - 1, -1, -1):  # upward, so the triangular product works in place
            row, factor = offsets[a], whiteners[k, a, a]
            for i in range(len(row)):
                row[i] *= factor
            for b in range(a):
                other, factor = offsets[b], whiteners[k, a, b]
                for i in range(len(row)):
                    row[i] += factor * other[i]
            for i in range(len(row)):
                squares[i] += row[i] * row[i]


@kernel
def _add_moments(
    z: Array,
    means: Array,
    periodic: Array,
    claims: Array,
    first: Array,
    second: Array,
    offsets: Array,
) -> None:
    for k in range(len(means)):
        _offsets(z, means[k], periodic, offsets)
        for a in range(len(z)):
            claim, row, total = claims[k], offsets[a], 0.0
            for i in range(len(row)):
                total += claim[i] * row[i]
            first[k, a] += total
            for b in range(a + 1):
                other, total = offsets[b], 0.0
                for i in range(len(row)):
                    total += claim[i] * row[i] * other[i]
                second[k, a, b] += total
                second[k, b, a] = second[k, a, b]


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
    mixture = Mixture(
        np.full(size, 1 / size), z.T[resample(weights, size, rng)].copy(), start, periodic
    )
    for _ in range(_STEPS if size > 1 else 3):
        mixture = mixture._improved(z, weights * count)
    return mixture
