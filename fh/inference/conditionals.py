"""Drawing back the pulsar distances, phases and red noise that the likelihood marginalized."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fh.core.ceilings import check_count
from fh.core.constants import E0, EXTRA, L0, LOG10_H_EXTRA, Array
from fh.core.errors import InputError
from fh.data.aliases import Seed
from fh.inference.findings import LEVELS
from fh.inference.result import Result
from fh.marginalized.draws import Nuisance
from fh.marginalized.likelihood import Likelihood
from fh.noise.model import Values
from fh.samplers.weights import resample
from fh.simulation.binary import Binary
from fh.tables.tables import Tables


class PulsarDraws(NamedTuple):
    """Joint posterior samples of all 8 + 2P parameters, as `Likelihood.full` takes them.

    An eccentric binary, or several, have further columns in `theta`, and `p_phase` (n, phases, P).
    """

    theta: Array  # (n, 8), or (n, 10) with a varied common process
    distances_kpc: Array  # (n, P)
    p_phase: Array  # (n, P), in [0, π)


def draw_pulsar_parameters(result: Result, tables: Tables, seed: Seed, n: int = 200) -> PulsarDraws:
    """For n posterior samples, draw each pulsar's distance and then its phase."""
    return draw_pulsars(result, tables, seed, n)[0]


def draw_pulsar_noise(result: Result, tables: Tables, seed: Seed, n: int = 200) -> Array:
    """(n, P, 2): log10_A and gamma of each pulsar's red noise, where a search varied it.

    With the same seed and n, they go row by row with `draw_pulsar_parameters`. A pulsar without
    red noise has log10_A = -inf.
    """
    if "red" not in result.vary:
        raise InputError("this search held the red noise fixed. Search with vary (--vary red).")
    _, red = draw_pulsars(result, tables, seed, n)
    assert red is not None
    return red


def draw_pulsars(
    result: Result, tables: Tables, seed: Seed, n: int
) -> tuple[PulsarDraws, Array | None]:
    """`draw_pulsar_parameters` and `draw_pulsar_noise` at once. Fixed red noise gives None."""
    rng = np.random.default_rng(seed)
    chosen = resample(result.weights, check_count("pulsar_draws", n, 0), rng)
    theta = result.joint_points[chosen]
    if result.hidden is not None:  # under correlations they were drawn with the samples
        result.check_binary_on(tables)
        drawn = Nuisance.unpacked(result.hidden[chosen])
    else:
        drawn = result.likelihood(tables).draw_nuisance(theta, rng)
    phases = drawn.p_phase if drawn.p_phase.shape[1] > 1 else drawn.p_phase[:, 0]
    red = drawn.red if "red" in result.vary else None
    return PulsarDraws(theta, drawn.distances_kpc, phases), red


def drawn_binaries(result: Result, draws: PulsarDraws) -> list[Binary]:
    """The result's binary in each draw."""
    when = {"t_ref": result.settings["likelihood"]["t_ref"], "chirp": result.settings["chirp"]}
    found = []
    for theta, kpc, phases in zip(*draws):
        p_phase, *further = np.atleast_2d(phases)
        more: dict[str, Any] = {}
        if result.eccentric:
            more = {"e0": theta[E0], "l0": theta[L0], "p_anomaly": further[0]}
        elif result.polarization:
            more = {"polarization": result.polarization, EXTRA: theta[LOG10_H_EXTRA]}
        found.append(Binary(theta[:8], kpc, p_phase, **when, **more))
    return found


class Signals(NamedTuple):
    """Draws (n, K) of a binary at each pulsar's `times`; and the median of any varied noise."""

    values: list[Array]
    noise: Values

    @classmethod
    def of(cls, result: Result, tables: Tables, n: int) -> "Signals":
        draws, red = draw_pulsars(result, tables, 0, n)
        common = {"common": np.median(draws.theta[:, -2:], 0)} if "common" in result.vary else {}
        own = [{}] * len(tables) if red is None else [{"red": x} for x in np.median(red, axis=0)]
        binaries = drawn_binaries(result, draws)
        values = [
            np.array([binary(pulsar.times, pulsar.position, p) for binary in binaries])
            for p, pulsar in enumerate(tables.pulsars)
        ]
        return cls(values, [common | x for x in own])

    def at_noise(self, tables: Tables) -> Tables:
        return tables.with_values(self.noise) if any(self.noise) else tables

    def snr_quantiles(self, tables: Tables) -> list[float]:
        """The `LEVELS` of the optimal SNR."""
        return np.quantile(snr_of(self.values, self.at_noise(tables)), LEVELS).tolist()


def snr_of(values: Sequence[Array], tables: Tables) -> Array:
    """The optimal SNR of waveforms (..., K) at each pulsar's `times`."""
    white = (pulsar.coefficients(x) @ pulsar.root.T for pulsar, x in zip(tables.pulsars, values))
    return np.sqrt(sum((own**2).sum(axis=-1) for own in white))


def draw_conditionals(like: Likelihood, theta: Array, rng: np.random.Generator) -> PulsarDraws:
    """Given signals (n, d), with a draw of each pulsar's distance and phase."""
    return PulsarDraws(theta, *like.draw(theta, rng))
