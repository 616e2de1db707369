"""One pulsar's noise covariance, C = white + ECORR blocks + Σ F φ Fᵀ."""

from dataclasses import dataclass

import numpy as np

from fh.core.constants import YEAR, Array

REFERENCE_MHZ = 1400.0


@dataclass(frozen=True)
class PowerLaw:
    """A Gaussian process on the frequencies k / `span`, k = 1 … `components`.

    Its delay scales with radio frequency as (1400 MHz / ν)^`index`: 0 is red noise, 2 is DM noise.
    """

    name: str
    log10_A: float
    gamma: float
    components: int
    span: float
    index: float = 0.0

    @property
    def variances(self) -> Array:
        """The variance [s²] of the sine, and of the cosine, at each frequency."""
        f = np.arange(1, self.components + 1) / self.span
        power = 10 ** (2 * self.log10_A) / (12 * np.pi**2) * (f * YEAR) ** -self.gamma * YEAR**3
        return power / self.span


@dataclass(frozen=True, eq=False)
class Noise:
    """Everything in the covariance but the timing model.

    variance: (n_toas,) white variance after EFAC and EQUAD [s²].
    epoch: (n_toas,) the ECORR block of each TOA, or -1.
    ecorr: (n_blocks,) the variance shared within each block [s²].
    power_laws: the red, DM, chromatic and common processes.
    basis: (n_toas, m) any other process, as columns with coefficients of unit variance [s].
    terms: names of what was modelled, for people to read.
    """

    variance: Array
    epoch: Array
    ecorr: Array
    power_laws: tuple[PowerLaw, ...] = ()
    basis: Array | None = None
    terms: tuple[str, ...] = ()

    def fourier_blocks(self) -> dict[tuple[float, float], Array]:
        """Variances by (span, chromatic index). Processes on the same basis are added."""
        blocks: dict[tuple[float, float], Array] = {}
        for law in sorted(self.power_laws, key=lambda law: -law.components):
            block = blocks.setdefault((law.span, law.index), np.zeros(law.components))
            block[: law.components] += law.variances
        return dict(sorted(blocks.items()))


def group_epochs(toas: Array) -> Array:
    """Number the groups of TOAs within a second of their first, as enterprise does."""
    order = np.argsort(toas, kind="stable")
    times = toas[order]
    following = np.searchsorted(times, times + 1.0)
    opens = np.zeros(len(times), dtype=np.int64)
    first = 0
    while first < len(times):
        opens[first] = 1
        first = following[first]
    groups = np.empty_like(opens)
    groups[order] = np.cumsum(opens) - 1
    return groups
