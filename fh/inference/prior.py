"""`Prior`: what a user states of the parameters."""

from collections.abc import Sequence
from typing import Any

from fh.core.ceilings import check_count
from fh.core.constants import Array
from fh.core.errors import InputError
from fh.data.aliases import Seed
from fh.inference.bounds import DEFAULT_BOUNDS, TURN, pair
from fh.inference.space import Space
from fh.noise.prior import is_noise
from fh.samplers.weights import generator
from fh.tables.tables import Tables

__all__ = ["DEFAULT_BOUNDS", "TURN", "Prior", "Space"]

Bound = float | Sequence[float] | Array
"""(low, high), or one number that fixes a parameter."""


class Prior:
    """Uniform priors, by default the paper's: `Prior(log10_fgw=(-8.5, -8.0), gwphi=1.2)`.

    A pair bounds a parameter and a number fixes it.
    amplitude: "log-uniform" for detection, or "uniform" in the strain h for upper limits.
    distance_mpc: a luminosity distance, or bounds for a log-uniform one. The strain then follows
        from the distance, the chirp mass and the frequency.

    Varied noise has the parameters common_log10_A, red_noise_log10_A and, for one pulsar,
    PULSAR_red_noise_log10_A; and the same with gamma.

    >>> Prior(log10_fgw=(-8.5, -8.0), gwphi=1.2).bounds
    {'log10_fgw': (-8.5, -8.0), 'gwphi': (1.2, 1.2)}
    """

    def __init__(
        self, amplitude: str = "log-uniform", distance_mpc: Bound | None = None, **bounds: Bound
    ) -> None:
        if not isinstance(amplitude, str) or amplitude not in ("log-uniform", "uniform"):
            raise InputError(f'amplitude is {amplitude!r}. Choose "log-uniform" or "uniform".')
        self.amplitude = amplitude
        self.bounds = {name: pair(name, value) for name, value in bounds.items()}
        self.distance_mpc = None if distance_mpc is None else pair("distance_mpc", distance_mpc)
        if self.distance_mpc and (
            self.distance_mpc[0] <= 0 or "log10_h" in bounds or amplitude == "uniform"
        ):
            raise InputError(
                "distance_mpc must be positive, and it sets the strain. Leave out log10_h and the "
                "uniform amplitude prior, or leave out the distance."
            )

    def __repr__(self) -> str:
        return f"Prior({', '.join(f'{k}={v!r}' for k, v in self.as_dict().items())})"

    def as_dict(self) -> dict[str, Any]:
        """The arguments that rebuild this prior."""
        return {"amplitude": self.amplitude, "distance_mpc": self.distance_mpc, **self.bounds}

    def replace(self, **changes: Any) -> "Prior":
        """A copy of this prior with some arguments changed."""
        return Prior(**{**self.as_dict(), **changes})

    @property
    def noise_bounds(self) -> dict[str, tuple[float, float]]:
        """The bounds that are on noise parameters."""
        return {name: own for name, own in self.bounds.items() if is_noise(name)}

    def without_noise(self) -> "Prior":
        """The prior of the signal alone."""
        return Prior(**{k: v for k, v in self.as_dict().items() if not is_noise(k)})

    def draw(self, tables: Tables, n: int, seed: Seed) -> Array:
        """(n, 8) binaries from this prior, whether or not they stay in band."""
        n = check_count("n", n, 0, "count")
        space = Space(self.without_noise(), tables, tables.t_ref)
        return space.draw(n, generator(seed))
