"""A circular binary with one more polarization: breathing, longitudinal or vector.

A circular orbit's quadrupole is the tensor H = 2h (λλ - ττ), where λ points from one body to the
other, and τ along their motion. General relativity keeps its transverse, traceless part. Each other
part is a mode here, with `log10_h_extra` for h. It has the binary's frequency, so it only adds to
the paper's A and B. docs/polarizations.md has the derivation.
"""

import numpy as np

from fh.core.constants import EXTRA, KPC, LOG10_H_EXTRA, LOG10_MC, PARAMETERS, Array, Number
from fh.core.errors import InputError
from fh.core.inspiral import decay_rate
from fh.likelihood.driver import Kernel
from fh.likelihood.waveform import FREQUENCY, LAG, A, B, turned
from fh.likelihood.workspace import SHIFT_COS, SHIFT_SIN
from fh.signals import tied
from fh.signals.basis import SignalBasis
from fh.signals.circular import circular_basis
from fh.signals.model import SignalModel, in_all_rows

POLARIZATIONS = ("breathing", "longitudinal", "vector")
DIVERGENT = ("longitudinal", "vector")  # behind a pulsar


def coefficients(
    mode: str,
    positions: Array,
    *,
    log10_h: Array,
    log10_fgw: Array,
    phase0: Array,
    cos_gwtheta: Array,
    gwphi: Array,
    cos_inc: Number = 0.0,
    psi: Number = 0.0,
) -> tuple[Array, Array]:
    """A and B (n, P) [s] of one mode's Earth term, for parameters that are columns (n, 1).

    h is the amplitude of the mode itself. That of the vector mode's y part is h cos ι.
    """
    m, n, one_less_cos_mu = tied.geometry(positions, cos_gwtheta, gwphi)
    cos_mu = 1 - one_less_cos_mu
    delay = 10 ** (log10_h - log10_fgw) / (2 * np.pi)
    of_cos = 0.0
    if mode == "breathing":
        of_sin = -delay * (1 + cos_mu) / 2
    elif mode == "longitudinal":
        of_sin = delay * cos_mu**2 / one_less_cos_mu / 2
    else:
        m, n = turned(m, n, np.sin(psi), np.cos(psi))  # m now lies along the line of nodes
        size = delay * cos_mu / one_less_cos_mu
        of_sin = -size * cos_inc * n
        of_cos = size * m
    return turned(of_sin, of_cos, np.sin(phase0), np.cos(phase0))


def part_of_quadrupole(mode: str, cos_inc: Array) -> Array:
    """A mode's amplitude over h. Each vanishes for a binary that is seen face on."""
    sin_inc = np.sqrt(1 - cos_inc**2)
    return {"breathing": sin_inc**2, "longitudinal": 2 * sin_inc**2, "vector": 2 * sin_inc}[mode]


def extra_terms(mode: str, theta: Array, positions: Array) -> tuple[Array, Array]:
    """`coefficients` of binaries (n, 9), whose last parameter is log10_h_extra."""
    if not (theta[:, LOG10_H_EXTRA] < -5).all():
        raise InputError("log10_h_extra must be a number below -5, or -inf for no extra mode.")
    columns = dict(zip(PARAMETERS, theta.T[..., None]))
    del columns["log10_mc"]
    a, b = coefficients(mode, positions, **columns | {"log10_h": theta[:, [LOG10_H_EXTRA]]})
    part = part_of_quadrupole(mode, columns["cos_inc"])
    return part * a, part * b


class PolarizedBinary(SignalModel):
    """A binary with the 8 `PARAMETERS`, and the strain of one of the `POLARIZATIONS`."""

    names = (*PARAMETERS, EXTRA)

    def __init__(self, kernel: Kernel, mode: str) -> None:
        self.kernel = kernel
        self.tables = kernel.tables
        self.mode = mode
        self._positions = kernel.sky.rows[:3].T
        self._ties = tied.Ties(kernel, kernel.rules) if mode in DIVERGENT else None

    def basis(self, theta: Array) -> tuple[SignalBasis, Array]:
        sources, ties, in_band = self._sources(theta)
        return tied.with_ties(circular_basis(self.kernel, sources), ties), in_band

    def from_tables(self, theta: Array) -> Array:
        sources, ties, in_band = self._sources(theta)
        return in_all_rows(tied.from_sources(self.kernel, sources, ties), in_band)

    def _sources(self, theta: Array) -> tuple[Array, tied.Tied | None, Array]:
        """The sources (·, P, 5) that stay in band, their tied pulsars, and which rows those are."""
        sources, in_band = self.kernel.sources(theta[:, : len(PARAMETERS)])
        a, b = extra_terms(self.mode, theta, self._positions)
        if not in_band.all():
            theta, sources, a, b = (own[in_band] for own in (theta, sources, a, b))
        if self.kernel.options.phase_shifts is not None:
            a, b = turned(a, b, *self.kernel.sky.rows[[SHIFT_SIN, SHIFT_COS]])
        sources[..., A] += a
        sources[..., B] += b
        if self._ties is None:
            return sources, None, in_band
        column = dict(zip(PARAMETERS, theta.T))
        ties = self._ties.find(sources, a, b, column["cos_gwtheta"], column["gwphi"])
        rate = decay_rate(sources[ties.row, 0, FREQUENCY], theta[ties.row, LOG10_MC])
        sources[ties.row, ties.pulsar, LAG] = ties.one_less_cos_mu * KPC * rate
        return sources, ties, in_band
