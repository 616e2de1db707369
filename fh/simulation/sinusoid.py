"""Injecting the signal of a sinusoid `Model`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fh.core.constants import T_REF, Array
from fh.data.aliases import Seed
from fh.data.array import PulsarArray
from fh.data.combined import CombinedArray
from fh.data.epoch import default_time
from fh.signals import tied
from fh.signals.sinusoids import Model
from fh.tables.tables import Tables

_UNIT_POWER = np.sqrt(0.5)  # the scale of a Rayleigh amplitude whose mean square is 1


@dataclass(frozen=True, eq=False)
class Sinusoid:
    """A monochromatic `Signal`.

    frequency: [Hz].
    amplitudes: (P,) each pulsar's coefficient of the sine, plus i times that of the cosine [s].
    t_ref: the time [s] at which their phase is 0.
    """

    frequency: float
    amplitudes: Array
    t_ref: float = T_REF

    def __call__(self, toas: Array, position: Array, index: int) -> Array:
        """The delay [s] at `toas` in pulsar number `index`."""
        turn = np.exp(2j * np.pi * self.frequency * (toas - self.t_ref))
        return (self.amplitudes[index] * turn).imag

    def with_snr(self, snr: float, tables: Tables) -> "Sinusoid":
        """A copy of this signal, scaled to this optimal signal-to-noise ratio."""
        return replace(self, amplitudes=self.amplitudes * snr / tables.snr(self))


def draw_sinusoid(
    data: PulsarArray | CombinedArray | Tables,
    model: Model,
    theta: ArrayLike,
    seed: Seed,
    t_ref: float | None = None,
) -> Sinusoid:
    """A model's signal, with its per-pulsar phases and amplitudes drawn from their priors.

    theta: the model's parameters, in its order.
    t_ref: the time [s] to which phases refer; by default that of `data`.
    """
    rng = np.random.default_rng(seed)
    f, sin, cos = model.evaluate(np.array([theta], dtype=float), data.positions)
    amplitudes = sin[0] + 1j * cos[0]
    if model.phases != "coherent":
        turn = np.exp(2j * np.pi * rng.random(len(data)))
        rayleigh = rng.rayleigh(_UNIT_POWER, len(data))
        if model.phases == "incoherent":
            amplitudes *= rayleigh * turn
        else:  # an Earth term, and a pulsar term of the same size
            if model.diverges:
                turn = _tied(data, dict(zip(model.parameters, np.ravel(theta))), turn, rng)
            amplitudes *= 1 + turn
    if t_ref is None:
        t_ref = default_time(data)
    return Sinusoid(float(f[0]), amplitudes, t_ref)


def _tied(
    data: PulsarArray | CombinedArray | Tables,
    values: dict[str, Any],
    turn: Array,
    rng: np.random.Generator,
) -> Array:
    """Each pulsar term over its Earth term. Near the source, a drawn distance sets that."""
    *_, one_less_cos_mu = tied.geometry(data.positions, values["cos_gwtheta"], values["gwphi"])
    kpc = np.array([pulsar.distance.quantile(rng.uniform()) for pulsar in data.pulsars])
    lag = tied.per_kpc(10 ** values["log10_fgw"], one_less_cos_mu) * kpc
    return np.where(one_less_cos_mu < tied.NEAR, -np.exp(-1j * lag), turn)
