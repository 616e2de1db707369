"""Drawing a pulsar's distance and phases from their posterior, for a given signal and noise.

A node is picked among candidates by its likelihood, with φ marginalized. Then φ is drawn there.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fh.core.chance import choose_in_groups
from fh.core.constants import Array
from fh.core.errors import InputError
from fh.data.distance import Distance
from fh.likelihood.average import LOG_X
from fh.likelihood.distances import quadrature
from fh.likelihood.phase import draw_phases, log_phase_average, phase_harmonics
from fh.signals.basis import DISTANCE, OUTER, WEIGHT, Nodes, SignalBasis
from fh.signals.model import SignalModel

_MOST_NODES = 100_000  # that are held at one time
_GRID = 128  # candidates of `on_a_grid`

Products = Callable[[slice, SignalBasis, Nodes], Array]
"""The six numbers (N, 6) at the nodes of a part of some signals, given the rows of that part."""


class Nuisance(NamedTuple):
    """n draws of the nuisance parameters of P pulsars."""

    distances_kpc: Array  # (n, P)
    p_phase: Array  # (n, n_phases, P) [rad]
    red: Array | None = None  # (n, P, 2) log10_A and gamma; None at fixed noise

    def packed(self) -> Array:
        """(n, P, 3 + n_phases), as `Result.hidden` is stored: distance, phase, red noise, and any
        further phases.
        """
        assert self.red is not None
        phases = self.p_phase.mT
        return np.dstack([self.distances_kpc, phases[..., :1], self.red, phases[..., 1:]])

    @classmethod
    def unpacked(cls, hidden: Array) -> "Nuisance":
        """The reverse of `packed`."""
        kpc, phase, red, further = np.dsplit(hidden, [1, 2, 4])
        return cls(kpc[..., 0], np.dstack([phase, further]).mT, red)


def checked_basis(signal: SignalModel, theta: Array) -> SignalBasis:
    """The basis of signals to draw for. One with ln L = -inf has no posterior, and is refused."""
    basis, in_band = signal.basis(theta)
    if not in_band.all():
        raise InputError(
            f"the signal {theta[~in_band][0].tolist()} leaves the tables' band, so nothing can be "
            "drawn for it. Leave it out, or build the tables with a larger f_max."
        )
    return basis


def from_the_prior(
    basis: SignalBasis, p: int, prior: Distance, fewest: int, rng: np.random.Generator
) -> SignalBasis:
    """The signals at stratified draws of the distance of pulsar p.

    There are twice as many as the quadrature takes for nine signals in ten, and at least `fewest`.
    """
    count = 1
    if basis.needs_distance(p):
        count = max(fewest, int(2 * np.quantile(basis.size[:, p], 0.9)))
    kpc = prior.quantile((np.arange(count) + rng.random((len(basis), 1))) / count)
    return _unless_tied(basis, p, basis.at(kpc[:, None]))


def on_a_grid(basis: SignalBasis, p: int, prior: Distance, rng: np.random.Generator) -> SignalBasis:
    """The signals on a fine grid of the distance of pulsar p, shifted at random for each.

    It costs more than `from_the_prior`, and reaches the prior's far tails.
    """
    kpc, weights = quadrature([prior], [_GRID])[0].T
    shifted = kpc + np.gradient(kpc) * rng.uniform(-0.5, 0.5, (len(basis), 1))
    return _unless_tied(basis, p, basis.at(np.sort(np.abs(shifted))[:, None], weights))


def _unless_tied(basis: SignalBasis, p: int, candidates: SignalBasis) -> SignalBasis:
    """A tied phase needs far more distances, so such signals keep those of their quadrature."""
    if basis.tied is None or not basis.is_tied(p):
        return candidates
    keeps = basis.tied[:, [p]] > 0
    both = np.vstack([basis.distances[p], candidates.distances[p]])
    return replace(
        basis,
        distances=np.broadcast_to(both, (len(basis.distances), *both.shape)),
        start=np.where(keeps, basis.start, candidates.start + len(basis.distances[p])),
        size=np.where(keeps, basis.size, candidates.size),
    )


def draw(
    candidates: SignalBasis, p: int, products: Products, rng: np.random.Generator
) -> tuple[Array, Array]:
    """For each signal, one of its distances (n,) in pulsar p, and its phases (n, n_phases)."""
    kpc = candidates.distances[p, candidates.start[:, p], DISTANCE]
    p_phase = np.zeros((len(candidates), 1 + candidates.n_outer))
    if candidates.phases != "pulsar term":  # nothing depends on them
        return kpc, p_phase
    for rows, part in candidates.parts(p, _MOST_NODES):
        nodes = part.nodes(p, shift=rng.random(part.n_outer))
        six = part.at_tied_phases(p, nodes, products(rows, part, nodes)[:, None, :, None])
        six = six[:, 0, :, 0].T
        terms = np.array(phase_harmonics(*six[:LOG_X]))
        with np.errstate(divide="ignore"):  # a far tail may have no weight
            log_weights = np.log(nodes.values[:, WEIGHT])
        log_l = six[LOG_X] + terms[0] + log_phase_average(*terms[1:])
        chosen = choose_in_groups(log_l + log_weights, nodes.first, rng)
        kpc[rows] = nodes.values[chosen, DISTANCE]
        phases = np.column_stack(
            [draw_phases(terms[1:, chosen], rng), nodes.values[chosen, OUTER:]]
        )
        if part.is_tied(p):
            picked = nodes._replace(owner=nodes.owner[chosen], values=nodes.values[chosen])
            where, phi = part.tied_phases(p, picked)
            phases[where, 0] = phi / 2 % np.pi
        if part.outer:
            np.put_along_axis(p_phase[rows], part.outer.places[:, p], phases, axis=1)
        else:
            p_phase[rows] = phases
    return kpc, p_phase
