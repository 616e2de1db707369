"""`VariedNoise`: each pulsar's red noise marginalized, with the signal and without it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fh.core.constants import Array
from fh.core.errors import InputError
from fh.marginalized.complement import complement
from fh.marginalized.draws import Nuisance, checked_basis
from fh.marginalized.nodes import by_node
from fh.marginalized.red_draws import draw_batch, nuisance
from fh.noise.model import NoiseModel, Values, log_sum
from fh.noise.prior import WIDEST
from fh.noise.rule import few_nodes
from fh.signals.basis import SignalBasis
from fh.signals.model import SignalModel, in_all_rows
from fh.tables.tables import Tables

NODE_ERROR = 2e-3  # the relative error of one pulsar's sum over few nodes
_BATCH = 100  # signals that are drawn at one time
_FEWEST_CANDIDATES = 24  # distances for a draw
_ROUGH_DENSITY = 4.0  # grid points per 1/T that give ln L to 0.03 at an SNR of 25
_LOWER = np.array([0.3, 0.0])  # by which `low_tables` lower log10_A and gamma


@dataclass(frozen=True, eq=False)
class VariedNoise:
    """A `Noise` that sums over the nodes of a `NoiseModel`.

    If the common process is varied, `theta` ends with its log10_A and gamma. The likelihood of
    noise alone is then averaged over their prior, so that an evidence is still a Bayes factor.
    """

    model: NoiseModel

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.names

    def log_l(self, signal: SignalModel, theta: Array) -> Array:
        return self._marginalize(signal, theta).sum(axis=1) - self.model.log_z

    def per_pulsar(self, signal: SignalModel, theta: Array) -> Array:
        """(n, P): each pulsar's ln L over noise alone, at the same common process."""
        return self._marginalize(signal, theta) - self.model.log_l(split(signal, theta)[1])

    def phase_marginalized(self, signal: SignalModel, theta: Array, kpc: Array) -> Array:
        return self._marginalize(signal, theta, kpc).sum(axis=1) - self.model.log_z

    def full(self, signal: SignalModel, theta: Array, kpc: Array, p_phase: Array) -> Array:
        own, common = split(signal, theta)
        delays, in_band = signal.delays(own, kpc, p_phase)
        return in_all_rows(self.of_delays(delays, common[in_band]), in_band)

    def draw(self, signal: SignalModel, theta: Array, rng: np.random.Generator) -> Nuisance:
        parts = []
        for batch in np.array_split(theta, -(-len(theta) // _BATCH)):
            own, common = split(signal, batch)
            basis, variances = checked_basis(signal, own), self.model.variances(common)
            drawn = draw_batch(self.model, basis, variances, rng, _FEWEST_CANDIDATES)
            parts.append(nuisance(self.model, drawn, rng))
        return Nuisance(*map(np.concatenate, zip(*parts)))

    def of_basis(self, basis: SignalBasis, common: Array) -> Array:
        """(n,) `log_l` of signals that are given as a basis, at any common processes."""
        return self._by_pulsar(basis, common).sum(axis=1) - self.model.log_z

    def of_delays(self, delays: Sequence[Array], common: Array) -> Array:
        """(n,) ln L of signals that are given (n, K) at each pulsar's `times`."""
        model = self.model
        log_l = model.log_l(common, self.reduced(delays)).sum(axis=1) - model.log_z
        for p, own in enumerate(delays):
            if rest := complement(model, p):
                log_l += rest.log_l(own)
        return log_l

    def reduced(self, delays: Sequence[Array]) -> list[Array]:
        """Signals (n, K) at each pulsar's `times`, in its reduced basis (n, m)."""
        return [own @ rule.frame.projection for own, rule in zip(delays, self.model.rules)]

    def by_node(self, signal: SignalModel, theta: Array) -> list[Array]:
        """Each pulsar's ln(weight × L) (·, nodes), for the signals that stay in band."""
        own, common = split(signal, theta)
        basis, in_band = signal.basis(own)
        variances = self.model.variances(common[in_band])
        return self.model.each(lambda p: by_node(self.model, p, variances[p], basis))

    def fitted_to(self, signal: SignalModel, theta: Array, tolerance: float) -> NoiseModel:
        """The model on few nodes, which give the same sums near `theta` to a relative error."""
        sums, model = self.by_node(signal, theta), self.model
        return model.with_rules(model.each(lambda p: few_nodes(model.rules[p], sums[p], tolerance)))

    def _marginalize(self, signal: SignalModel, theta: Array, kpc: Array | None = None) -> Array:
        """(n, P) ln L, up to each pulsar's constant."""
        own, common = split(signal, theta)
        basis, in_band = signal.basis_at(own, kpc)
        return in_all_rows(self._by_pulsar(basis, common[in_band]), in_band)

    def _by_pulsar(self, basis: SignalBasis, common: Array) -> Array:
        model, variances = self.model, self.model.variances(common)
        return np.transpose(model.each(lambda p: log_sum(by_node(model, p, variances[p], basis))))


def split(signal: SignalModel, theta: Array) -> tuple[Array, Array]:
    """The signal's parameters (n, d), and the common process's (n, 2) or (n, 0)."""
    own, common = np.hsplit(theta, [len(signal.names)])
    low, high = np.transpose(list(WIDEST.values()))
    if common.size and not ((low <= common) & (common <= high)).all():
        raise InputError(
            f"give common_log10_A from {low[0]:g} to {high[0]:g}, and common_gamma from "
            f"{low[1]:g} to {high[1]:g}."
        )
    return own, common


def rough_tables(tables: Tables, values: Values) -> Tables:
    """Tables at fixed noise values, on a grid that is quick to build, with nothing for plots."""
    pulsars = (replace(p, red=red.without_bins()) for p, red in zip(tables.pulsars, tables.red))
    tables = replace(tables, pulsars=tuple(pulsars))
    return tables.with_values(values, density=min(tables.density, _ROUGH_DENSITY))


def low_tables(noise: NoiseModel) -> Tables:
    """Tables with less noise than is most likely. A signal plans its quadrature on these, since
    it may explain much of what passes for noise without it.
    """

    def build() -> Tables:
        lowered = [{name: law - _LOWER for name, law in own.items()} for own in noise.best()]
        return rough_tables(noise.tables, lowered)

    return noise.tables.kept((noise.prior, "low"), build)
