"""Drawing back the pulsar distances and phases that the likelihood marginalized."""

from typing import Any, NamedTuple

import numpy as np

from fh.core.constants import Array
from fh.inference.result import Result
from fh.inference.weights import resample
from fh.likelihood.distances import quadrature
from fh.likelihood.likelihood import Likelihood
from fh.likelihood.phase import log_phase_average
from fh.tables.tables import Tables

_DISTANCES = 128


class PulsarDraws(NamedTuple):
    """Joint posterior samples of all 8 + 2P parameters, as `Likelihood.full` takes them."""

    theta: Array  # (n, 8)
    distances_kpc: Array  # (n, P)
    p_phase: Array  # (n, P), in [0, π)


def draw_pulsar_parameters(result: Result, tables: Tables, seed: Any, n: int = 200) -> PulsarDraws:
    """For n posterior samples, draw each pulsar's distance and then its phase."""
    rng = np.random.default_rng(seed)
    theta = result.points[resample(result.weights, n, rng)]
    return draw_conditionals(result.likelihood(tables), theta, rng)


def draw_conditionals(like: Likelihood, theta: Array, rng: np.random.Generator) -> PulsarDraws:
    """The same for given binaries (n, 8)."""
    priors = [pulsar.distance for pulsar in like.tables.pulsars]
    nodes, weights = quadrature(priors, [_DISTANCES]).transpose(2, 0, 1)
    cells, rows = np.gradient(nodes, axis=1), np.arange(len(priors))
    distances, phases = np.empty((2, len(theta), len(priors)))
    for binary, kpc, p_phase in zip(theta, distances, phases):
        terms = like.phase_terms(binary, nodes)
        with np.errstate(divide="ignore"):
            chosen = _choose(terms[0] + log_phase_average(*terms[1:]) + np.log(weights), rng)
        kpc[:] = np.abs(
            nodes[rows, chosen] + cells[rows, chosen] * rng.uniform(-0.5, 0.5, len(rows))
        )
        _, l1, l2, l3, l4 = like.phase_terms(binary, kpc[:, None])
        steps = int(64 + 32 * np.sqrt((np.hypot(l1, l2) + 4 * np.hypot(l3, l4)).max()))
        phi = 2 * np.pi * (np.arange(steps) + rng.random((len(rows), 1))) / steps
        log_l = l1 * np.sin(phi) + l2 * np.cos(phi) + l3 * np.sin(2 * phi) + l4 * np.cos(2 * phi)
        p_phase[:] = -phi[rows, _choose(log_l, rng)] / 2 % np.pi
    return PulsarDraws(theta, distances, phases)


def _choose(log_weights: Array, rng: np.random.Generator) -> Array:
    """One column of each row, by the Gumbel-max trick."""
    return (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=1)
