"""Injecting an evolving binary, with its pulsar terms."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fh.core.constants import F_MAX, T_REF, Array
from fh.core.errors import InputError
from fh.data.array import PulsarArray
from fh.data.epoch import default_time
from fh.likelihood.waveform import chirp, response
from fh.tables.tables import Signal, Tables, compress_array


@dataclass(frozen=True, eq=False)
class Binary:
    """A binary with all its 8 + 2P parameters. Calling it gives its delay, so it is a `Signal`."""

    theta: Array
    distances_kpc: Array
    p_phase: Array
    t_ref: float = T_REF
    chirp: bool = True
    pulsar_term: bool = True

    def __call__(self, toas: Array, position: Array, index: int) -> Array:
        """The delay [s] at `toas` in the pulsar at `position`, which is number `index`."""
        a, b, lag = response(self.theta[None], position[None])[:, 0, 0]
        f, t = 10 ** self.theta[3], toas - self.t_ref

        def term(stretch: float, phase: float) -> Array:
            f_term = f / stretch**3
            chi, clock = chirp(f_term, self.theta[4], t) if self.chirp else (1.0, t)
            angle = 2 * np.pi * f_term * clock + phase
            return stretch * chi * (a * np.sin(angle) + b * np.cos(angle))

        delay = term(1.0, 0.0)
        if not np.isfinite(delay).all():
            raise InputError("this binary merges within the data. Lower its mass or frequency.")
        if self.pulsar_term:
            delay -= term((1 + lag * self.distances_kpc[index]) ** 0.125, 2 * self.p_phase[index])
        return delay

    def with_snr(self, snr: float, tables: Tables) -> "Binary":
        """The same binary, with the strain that gives this optimal signal-to-noise ratio."""
        if not 0 < snr < np.inf:
            raise InputError(f"snr is {snr}. Give a positive number.")
        theta = self.theta.copy()
        theta[2] += np.log10(snr / tables.snr(self))
        return replace(self, theta=theta)


def draw_binary(
    data: PulsarArray | Tables, theta: Any, seed: Any, *, snr: float | None = None, **options: Any
) -> Binary:
    """A binary whose pulsar distances and phases are drawn from their priors.

    With `snr`, the strain in `theta` is replaced. `options` are the other fields of `Binary`.
    """
    theta = np.array(theta, dtype=float)
    if theta.shape != (8,) or not np.isfinite(theta).all() or np.abs(theta[:2]).max() > 1:
        raise InputError(f"theta is {theta}. Give 8 finite numbers, ordered as fh.PARAMETERS.")
    rng = np.random.default_rng(seed)
    distances = np.array([pulsar.distance.quantile(rng.uniform()) for pulsar in data.pulsars])
    drawn = {"distances_kpc": distances, "p_phase": rng.uniform(0, np.pi, len(data))}
    binary = Binary(theta, **{"t_ref": default_time(data), **drawn, **options})
    if snr is None:
        return binary
    if isinstance(data, PulsarArray):
        f_max = max(F_MAX, 2 * 10 ** theta[3])
        data = Tables(tuple(p for p, _ in compress_array(data, f_max)), f_max, 16, "spline")
    return binary.with_snr(snr, data)


def inject(array: PulsarArray, signal: Signal) -> PulsarArray:
    """The array with a signal added to its residuals."""
    return array.with_residuals(
        [p.residuals + signal(p.toas, p.timing.position, i) for i, p in enumerate(array)]
    )
