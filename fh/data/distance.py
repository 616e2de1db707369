"""The prior on one pulsar's distance."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from fh.core.constants import Array
from fh.core.errors import InputError

_WING = 0.25  # width of the DM prior's Gaussian wings, in units of the error
_WING_AREA = _WING * np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class Distance:
    """A prior on a distance, cut at zero. An error of zero fixes the distance.

    `kind` is "gaussian"; "parallax", Gaussian in 1/L with width `error / kpc**2`; or "dm", flat
    within `kpc ± error` with Gaussian wings (Arzoumanian et al. 2023, ApJL 951, L28).
    """

    kpc: float
    error: float
    kind: str = "gaussian"

    def __post_init__(self) -> None:
        if self.kind not in ("gaussian", "parallax", "dm"):
            raise InputError(f"unknown distance method {self.kind!r}. Use gaussian, PX or DM.")
        if not (0 < self.kpc < np.inf and 0 <= self.error < np.inf):
            raise InputError(
                f"the distance ({self.kpc}, {self.error}) kpc is a placeholder or a mistake. "
                "Give a positive distance and an error of zero or more with distances= "
                "(--distances)."
            )

    def quantile(self, q: Array | float) -> Array:
        """The distance [kpc] below which lies a share `q` of the prior."""
        q = np.asarray(q, dtype=float)
        if self.error == 0:
            return np.full(q.shape, self.kpc)
        ratio = self.kpc / self.error
        if self.kind == "gaussian":
            return self.kpc - self.error * ndtri((1 - q) * ndtr(ratio))
        if self.kind == "parallax":
            return self.kpc / (1 - ndtri(q * ndtr(ratio)) / ratio)
        # Areas under the unnormalized density, from minus infinity, in units of the error.
        cut = _WING_AREA * ndtr(min(1 - ratio, 0) / _WING) + max(1 - ratio, 0)
        area = cut + q * (2 + _WING_AREA - cut)
        flat = np.clip(area - _WING_AREA / 2, 0, 2)
        return self.kpc + self.error * (flat - 1 + _WING * ndtri((area - flat) / _WING_AREA))

    def density(self, kpc: Array) -> Array:
        """The prior density at positive distances, up to a constant."""
        if self.error == 0:
            return np.ones_like(kpc)
        if self.kind == "parallax":
            return np.exp(-0.5 * ((self.kpc / kpc - 1) * self.kpc / self.error) ** 2) / kpc**2
        z = np.abs(kpc - self.kpc) / self.error
        return np.exp(-0.5 * (z if self.kind == "gaussian" else np.maximum(z - 1, 0) / _WING) ** 2)
