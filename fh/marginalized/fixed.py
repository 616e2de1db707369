"""`FixedNoise`: the noise that the tables were built with."""

from dataclasses import dataclass, replace

import numpy as np

from fh.core.constants import Array
from fh.core.machine import each
from fh.marginalized import draws
from fh.marginalized.draws import Nuisance
from fh.signals.basis import SignalBasis
from fh.signals.circular import CircularBinary
from fh.signals.model import SignalModel, in_all_rows
from fh.signals.products import InnerProduct
from fh.tables.tables import Tables

_BATCH = 4000  # signals that are planned at one time
_DRAW_ERROR = 1e-3  # a `wave_error` that no draw can tell from 0
_FEWEST_CANDIDATES = 12  # distances for a draw, where each has many outer phases


@dataclass(frozen=True, eq=False)
class FixedNoise:
    """A `Noise` with no free parameter. One circular binary goes straight to its kernel."""

    tables: Tables
    threads: int
    names: tuple[str, ...] = ()

    def log_l(self, signal: SignalModel, theta: Array) -> Array:
        if isinstance(signal, CircularBinary):
            return signal.kernel.log_l(theta)
        return self.per_pulsar(signal, theta).sum(axis=1)

    def per_pulsar(self, signal: SignalModel, theta: Array) -> Array:
        if (log_l := signal.from_tables(theta)) is not None:
            return log_l
        batches = np.split(theta, range(_BATCH, len(theta), _BATCH))
        return np.vstack([self._marginalize(*signal.basis(batch)) for batch in batches])

    def phase_marginalized(self, signal: SignalModel, theta: Array, kpc: Array) -> Array:
        if isinstance(signal, CircularBinary):
            return signal.kernel.at_distances(theta, kpc)
        basis, in_band = signal.basis_at(theta, kpc)
        if basis.phases != "pulsar term":  # the distances change nothing
            return self.log_l(signal, theta)
        return self._marginalize(basis, in_band).sum(axis=1)

    def full(self, signal: SignalModel, theta: Array, kpc: Array, p_phase: Array) -> Array:
        if isinstance(signal, CircularBinary):
            return signal.kernel.at_distances(theta, kpc, p_phase)
        delays, in_band = signal.delays(theta, kpc, p_phase)
        parts = [InnerProduct(self.tables, p).log_l(own) for p, own in enumerate(delays)]
        return in_all_rows(np.sum(parts, axis=0), in_band)

    def draw(self, signal: SignalModel, theta: Array, rng: np.random.Generator) -> Nuisance:
        basis = draws.checked_basis(signal, theta)
        basis = replace(basis, wave_error=max(basis.wave_error, _DRAW_ERROR))
        streams = rng.spawn(len(self.tables))
        self._prepare(basis)

        def one(p: int) -> tuple[Array, Array]:
            prior, inner = self.tables.pulsars[p].distance, InnerProduct(self.tables, p)
            if basis.outer or not basis.needs_distance(p):
                candidates = draws.from_the_prior(basis, p, prior, _FEWEST_CANDIDATES, streams[p])
            else:
                candidates = draws.on_a_grid(basis, p, prior, streams[p])
            return draws.draw(
                candidates, p, lambda _, part, nodes: inner.at_nodes(part, p, nodes), streams[p]
            )

        kpc, p_phase = zip(*each(one, len(self.tables), self.threads))
        return Nuisance(np.stack(kpc, axis=-1), np.stack(p_phase, axis=-1))

    def _marginalize(self, basis: SignalBasis, in_band: Array) -> Array:
        """(n, P) ln L, from the inner products at every node."""
        self._prepare(basis)
        parts = each(
            lambda p: InnerProduct(self.tables, p).marginalized(basis),
            len(self.tables),
            self.threads,
        )
        return in_all_rows(np.column_stack(parts), in_band)

    def _prepare(self, basis: SignalBasis) -> None:
        """Build the time basis here, and not once in each thread."""
        InnerProduct(self.tables, 0).time_basis(basis)
