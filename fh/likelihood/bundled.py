"""What the likelihoods of an eccentric binary and of several binaries share."""

from functools import cached_property
from typing import Any

import numpy as np

from fh.core.constants import Array
from fh.core.errors import InputError
from fh.core.machine import each
from fh.likelihood import distances, exact
from fh.likelihood.bundle import Bundle
from fh.likelihood.likelihood import Likelihood, per_pulsar_argument
from fh.tables import chebyshev

SEARCH_TOLERANCE = 0.02  # where a search starts. It checks that, and tightens it as needed.
_BATCH = 4000


class BundledLikelihood(Likelihood):
    """A `Likelihood` whose signals come as a `Bundle`. Its `p_phase` has a row for each phase.

    `tolerance` sets the sums over distance and the outer phases, and the size of the time basis.
    """

    n_phases: int

    def bundle(self, theta: Array) -> tuple[Bundle, Array]:
        """Signals (n, d), and which of them stay in band."""
        raise NotImplementedError

    def waves(self, theta: Array) -> tuple[Any, Array]:
        return self.bundle(np.atleast_2d(self._checked(theta)))

    def full(self, theta: Any, distances_kpc: Any, p_phase: Any) -> Any:
        """ln L at given pulsar distances (P,) and phases (`n_phases`, P)."""
        (bundle, in_band), size = self.waves(theta), len(self.tables)
        kpc = per_pulsar_argument("distances_kpc", distances_kpc, size)
        phases = per_pulsar_argument("p_phase", p_phase, size)
        if phases.shape[-2:-1] != (self.n_phases,) or (kpc < 0).any():
            raise InputError(f"give positive distances, and p_phase as ({self.n_phases}, {size}).")
        kpc = np.broadcast_to(kpc, (len(in_band), size))[in_band]
        phases = np.broadcast_to(phases, (len(in_band), self.n_phases, size))[in_band]
        bundle, out = bundle.take(in_band), np.where(in_band, 0.0, -np.inf)
        for p, pulsar in enumerate(self.tables.pulsars if in_band.any() else ()):
            wave = pulsar.coefficients(bundle.at(p, kpc[:, p], phases[..., p], pulsar.times))
            out[in_band] += wave @ pulsar.data - ((wave @ pulsar.root.T) ** 2).sum(axis=1) / 2
        return out if np.ndim(theta) == 2 else out[0]

    def draw(self, theta: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Distances (n, P) and phases (n, `n_phases`, P) from their posterior, for each signal."""
        (bundle, _), streams = self.waves(theta), rng.spawn(len(self.tables))

        def one(p: int) -> Array:
            pulsar = self.tables.pulsars[p]
            turn = chebyshev.transform(len(pulsar.data))
            given = p, pulsar, ((pulsar.root @ turn).T, pulsar.data @ turn), 12, streams[p]
            rows = [np.append(*bundle.draw(i, *given)[:2]) for i in range(len(theta))]
            return np.reshape(rows, (len(theta), 1 + self.n_phases))

        drawn = np.stack(each(one, len(streams), self.threads), axis=-1)
        return drawn[:, 0], drawn[:, 1:]

    def phase_marginalized(self, *_: Any) -> Any:
        raise InputError("this needs one circular binary. Call the likelihood, or its .full.")

    phase_terms = phase_marginalized  # type: ignore[assignment]

    def _evaluate(self, theta: Any, columns: int) -> Array:
        rows, basis = np.atleast_2d(self._checked(theta)), self._triangular
        out = np.full((len(rows), 1 + len(self.tables)), -np.inf)
        for start in range(0, len(rows), _BATCH):
            bundle, in_band = self.bundle(rows[start : start + _BATCH])
            own = bundle.take(in_band)
            parts = each(lambda p, own=own: own.log_l(p, basis), len(self.tables), self.threads)  # type: ignore[misc]
            out[start : start + _BATCH][in_band] = np.transpose([sum(parts), *parts])
        return out[:, :columns] if np.ndim(theta) == 2 else out[0, :columns]

    @cached_property
    def _triangular(self) -> exact.Basis:
        pulsars = self.tables.pulsars
        levels, roots = self.tables.shared("triangles", lambda: exact.whiteners(pulsars, True))
        return exact.build_basis(pulsars, levels, roots, self.t_ref, self.chirp)

    @cached_property
    def _loudness(self) -> tuple[distances.Rules, Array]:
        """Adaptive rules, whatever sums the distances; and (P,) the largest of their `power`."""
        rules = self._adaptive_rules()
        return rules, np.maximum.reduceat(rules.power, self._grid.first[:, 0])
