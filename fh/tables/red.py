"""A pulsar's products before its red noise and the common process are marginalized.

Let W be the inverse covariance of everything else, with the timing model projected out, and F the
Fourier basis of those two processes. For variances Φ, Woodbury's identity gives

    (a|b) = aᵀW b - aᵀW F (Φ⁻¹ + FᵀW F)⁻¹ FᵀW b,

so any spectrum is one small solve away, and needs no TOAs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from fh.core.constants import Array
from fh.data.noise import Noise, PowerLaw

_SMALLEST_EIGENVALUE = 1e-13  # relative to the largest; below it, a direction is rounding error
_MARGINS = (1e-14, 1e-13)  # what a Cholesky factorization may add to the diagonal, relatively

Spectrum = Sequence[float] | Array
"""(log10_A, gamma) of a power law."""


@dataclass(frozen=True, eq=False)
class RedProducts:
    """Products under W of F (n_F functions), the time basis B (K), and the bins of a plot.

    F alternates the sine and the cosine of each frequency, with time measured from `origin` [s].
    Processes on one span share their functions; a shorter span comes first.

    laws: the "red" and the "common" process, if the pulsar may have them. Either may be idle.
    built: the same, as they were when the tables were built.
    gram: (n_F + K, n_F + K + n_bins) [1/s²; the bins' columns have no unit].
    data: (n_F + K + n_bins,) the products with the residuals. A realization has no bins.
    values: the noise keys that the pulsar was built with.
    misfit: (2, r, K) for Fourier products: roots of a signal's power, and of the part that is lost.
    """

    laws: Mapping[str, PowerLaw]
    built: Mapping[str, PowerLaw]
    origin: float
    gram: Array
    data: Array
    values: Mapping[str, float | None]
    misfit: Array | None = None

    @property
    def _sizes(self) -> dict[float, int]:
        return basis_sizes(self.laws)

    @property
    def n_fourier(self) -> int:
        """n_F, the number of functions in F."""
        return sum(self._sizes.values())

    @property
    def changed(self) -> bool:
        """Whether the power laws differ from those that the tables were built with."""
        return self.laws != self.built

    def rows(self, name: str) -> slice:
        """Where one process lies in F."""
        law = self.laws[name]
        start = sum(size for span, size in self._sizes.items() if span < law.span)
        return slice(start, start + 2 * law.components)

    @property
    def common_turn(self) -> Array:
        """The matrix that moves the common basis to the time origin that all pulsars share."""
        law = self.laws["common"]
        return _turn(law.components, self.origin / law.span)

    def turn_from(self, origin: float) -> Array:
        """(n_F, n_F) turns coefficients of F, with time from another `origin` [s], into its own."""
        turns = (_turn(n // 2, (self.origin - origin) / span) for span, n in self._sizes.items())
        return block_diag(np.empty((0, 0)), *turns)

    @property
    def scales(self) -> Array:
        """(n_F,) the standard deviation of each coefficient [s]."""
        variances = np.zeros(self.n_fourier)
        for name, law in self.laws.items():
            variances[self.rows(name)] += np.repeat(law.variances, 2)
        return np.sqrt(variances)

    def with_values(self, **values: Spectrum) -> "RedProducts":
        """A copy with other (log10_A, gamma) for "red" or "common", where the pulsar has them."""
        laws = dict(self.laws)
        for name in values.keys() & laws.keys():
            log10_A, gamma = map(float, values[name])
            laws[name] = replace(laws[name], log10_A=log10_A, gamma=gamma)
        return replace(self, laws=laws)

    def without_bins(self) -> "RedProducts":
        """A view of these products without the bins of a plot."""
        size = len(self.gram)
        return replace(self, gram=self.gram[:, :size], data=self.data[:size])

    def as_built(self, noise: Noise) -> Noise:
        """`noise` with the values of `built`, if it has those of `laws`."""
        now = [law for law in self.laws.values() if law.log10_A > -np.inf]
        then = [law for law in self.built.values() if law.log10_A > -np.inf]
        if now == then or not set(now) <= set(noise.power_laws):
            return noise
        others = [law for law in noise.power_laws if law not in now]
        return replace(noise, power_laws=(*others, *then))

    def products_with(self, wave: Array) -> Array:
        """(n_F + K,) the products of F and B with a waveform, given its coefficients (K,)."""
        return self.gram[:, self.n_fourier : len(self.gram)] @ wave

    def _solve(self, products: Array) -> Array:
        """(Φ⁻¹ + FᵀW F)⁻¹ times (n_F, m), in units of the scales, of which some may be zero."""
        n = self.n_fourier
        scale = self.scales[:, None]
        precision = scale * self.gram[:n, :n] * scale.T + np.eye(n)
        return scale * np.linalg.solve(precision, scale * products)

    @property
    def fitted(self) -> Array:
        """(n_F,) the most likely coefficients of F [s]."""
        return self._solve(self.data[: self.n_fourier, None])[:, 0]

    def reduced(self, root: bool = True) -> dict[str, Any]:
        """The fields of `Compressed` under `laws`; without `root`, those that need residuals."""
        n = self.n_fourier
        k = len(self.gram) - n
        cross = self.gram[:n, n:]
        data = self.data[n:] - self.fitted @ cross[:, : len(self.data) - n]
        fields = {"data": data[:k], "binned_data": data[k:]}
        if root:
            products = self.gram[n:, n:] - self._solve(cross[:, :k]).T @ cross
            fields["root"] = _root(products[:, :k], np.diag(self.gram)[n:].max())
            fields["binned_basis"] = products[:, k:].T.copy()
        return fields

    def whitened(self) -> tuple[Array, Array]:
        """X (r, n_F + K) with `gram` = XᵀX, and the matrix (r, n_F + K) that whitens `data`.

        The r directions are those that the TOAs constrain, and in each the noise under W is 1.
        """
        values, vectors = np.linalg.eigh(self.gram[:, : len(self.gram)])
        kept = values > _SMALLEST_EIGENVALUE * values[-1]
        size = np.sqrt(values[kept])[:, None]
        directions = vectors[:, kept].T
        return size * directions, directions / size

    def noise_maps(self) -> tuple[Array, Array]:
        """Matrices that turn K and n_F + K unit normal numbers into the `data` of pure noise.

        Only the first K reach the reduced data, and they do so through G's symmetric root.
        """
        n = self.n_fourier
        size = len(self.gram)
        values, vectors = np.linalg.eigh(self.gram[:, :size])
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T

        # Noise under W is white after `root`. Red noise stretches it along a few directions.
        directions, strengths, _ = np.linalg.svd(root[:, :n] * self.scales, full_matrices=False)
        colour = np.eye(size) + directions * (np.hypot(1, strengths) - 1) @ directions.T

        # Split the unit normal numbers into those that the time basis sees, and the rest.
        left, _, right = np.linalg.svd(np.linalg.solve(colour, root[:, n:]), full_matrices=False)
        seen = left @ right
        unseen = np.eye(size) - left @ left.T
        return root @ colour @ seen, root @ colour @ unseen


def basis_sizes(laws: Mapping[str, PowerLaw]) -> dict[float, int]:
    """The number of Fourier functions on each span [s], which is that of its largest process."""
    ordered = sorted(laws.values(), key=lambda law: (law.span, law.components))
    return {law.span: 2 * law.components for law in ordered}


def _turn(components: int, delay: float) -> Array:
    """The rotation of Fourier coefficients to an origin that is `delay` periods later."""
    angle = 2 * np.pi * np.arange(1, components + 1) * (delay % 1)
    in_phase = np.kron(np.diag(np.cos(angle)), np.eye(2))
    quadrature = np.kron(np.diag(np.sin(angle)), [[0, -1], [1, 0]])
    return in_phase + quadrature


def _root(gram: Array, size: float) -> Array:
    """An upper triangular root of a matrix that was computed from numbers up to `size`.

    Rounding leaves its null directions slightly negative, and (s|s) must never be.
    """
    gram = (gram + gram.T) / 2
    for margin in _MARGINS:
        try:
            return np.linalg.cholesky(gram + margin * size * np.eye(len(gram))).T.copy()
        except np.linalg.LinAlgError:
            continue
    values, vectors = np.linalg.eigh(gram)
    return np.asarray(np.linalg.qr(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T, mode="r"))
