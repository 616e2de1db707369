"""Drawing back the pulsar distances, phases and red noise that the likelihood marginalized."""

from typing import Any, NamedTuple

import numpy as np

from fh.core.ceilings import check_count
from fh.core.chance import choose
from fh.core.constants import Array
from fh.core.errors import InputError
from fh.core.machine import each
from fh.inference.findings import LEVELS
from fh.inference.result import Result
from fh.inference.weights import resample
from fh.likelihood.distances import quadrature
from fh.likelihood.draws import draw_hidden
from fh.likelihood.likelihood import Likelihood
from fh.likelihood.phase import draw_phases, log_phase_average
from fh.likelihood.varied import VariedLikelihood
from fh.simulation.binary import Binary
from fh.tables.tables import Tables

_DISTANCES = 128


class PulsarDraws(NamedTuple):
    """Joint posterior samples of all 8 + 2P parameters, as `Likelihood.full` takes them."""

    theta: Array  # (n, 8), or (n, 10) with a varied common process
    distances_kpc: Array  # (n, P)
    p_phase: Array  # (n, P), in [0, π)


def draw_pulsar_parameters(result: Result, tables: Tables, seed: Any, n: int = 200) -> PulsarDraws:
    """For n posterior samples, draw each pulsar's distance and then its phase."""
    return draw_pulsars(result, tables, seed, n)[0]


def draw_pulsar_noise(result: Result, tables: Tables, seed: Any, n: int = 200) -> Array:
    """(n, P, 2): log10_A and gamma of each pulsar's red noise, where a search varied it.

    With the same seed and n, they go row by row with `draw_pulsar_parameters`. A pulsar without
    red noise has log10_A = -inf.
    """
    if "red" not in result.vary:
        raise InputError("this search held the red noise fixed. Search with vary (--vary red).")
    return draw_pulsars(result, tables, seed, n)[1]


def draw_pulsars(result: Result, tables: Tables, seed: Any, n: int) -> tuple[PulsarDraws, Any]:
    """Both of those at once. The red noise is None if it was fixed."""
    rng = np.random.default_rng(seed)
    chosen = resample(result.weights, check_count("pulsar_draws", n, 0), rng)
    theta = result.points[chosen]
    if result.hidden is not None:  # under correlations they were drawn with the samples
        result.check_binary_on(tables)
        hidden = result.hidden[chosen]
    elif isinstance(like := result.likelihood(tables), VariedLikelihood):
        hidden = draw_hidden(like, theta, rng)
    else:
        return draw_conditionals(like.replace(wave_error=1e-3), theta, rng), None
    red = hidden[..., 2:] if "red" in result.vary else None
    return PulsarDraws(theta, hidden[..., 0], hidden[..., 1]), red


def snr_quantiles(result: Result, tables: Tables, n: int) -> list[float]:
    """The `LEVELS` of the optimal SNR, from n draws. Varied noise is at its posterior's median."""
    draws, red = draw_pulsars(result, tables, 0, n)
    if result.vary:
        common = (
            {"common": np.median(draws.theta[:, -2:], axis=0)} if "common" in result.vary else {}
        )
        own = [{}] * len(tables) if red is None else [{"red": x} for x in np.median(red, axis=0)]
        tables = tables.with_values([common | x for x in own])
    when = result.settings["likelihood"]["t_ref"], result.settings["chirp"]
    squares = np.zeros(n)
    for p, pulsar in enumerate(tables.pulsars):
        binaries = (Binary(theta[:8], kpc, phase, *when) for theta, kpc, phase in zip(*draws))
        values = np.array([binary(pulsar.times, pulsar.position, p) for binary in binaries])
        squares += ((pulsar.coefficients(values) @ pulsar.root.T) ** 2).sum(axis=1)
    return np.quantile(np.sqrt(squares), LEVELS).tolist()


def draw_conditionals(like: Likelihood, theta: Array, rng: np.random.Generator) -> PulsarDraws:
    """Distances and phases at fixed noise, for given binaries (n, 8)."""
    priors = [pulsar.distance for pulsar in like.tables.pulsars]
    nodes, weights = quadrature(priors, [_DISTANCES]).transpose(2, 0, 1)
    cells, rows = np.gradient(nodes, axis=1), np.arange(len(priors))
    streams = rng.spawn(len(theta))

    def one(i: int) -> tuple[Array, Array]:
        terms, own = like.phase_terms(theta[i], nodes), streams[i]
        with np.errstate(divide="ignore"):
            chosen = choose(terms[0] + log_phase_average(*terms[1:]) + np.log(weights), own)
        kpc = np.abs(nodes[rows, chosen] + cells[rows, chosen] * own.uniform(-0.5, 0.5, len(rows)))
        return kpc, draw_phases(like.phase_terms(theta[i], kpc[:, None])[1:, :, 0], own)

    drawn = np.reshape(each(one, len(theta), like.threads), (len(theta), 2, len(priors)))
    distances, phases = drawn.transpose(1, 0, 2)
    return PulsarDraws(theta, distances, phases)
