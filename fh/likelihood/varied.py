"""`VariedLikelihood`: what `Likelihood(tables, vary=...)` gives."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fh.core.constants import Array
from fh.core.errors import InputError
from fh.core.machine import count_threads
from fh.likelihood.beyond import beyond_at_phases
from fh.likelihood.likelihood import Likelihood, per_pulsar_argument
from fh.likelihood.models import Model, SinusoidLikelihood
from fh.likelihood.nodes import by_node
from fh.likelihood.waves import Waves
from fh.noise.model import NoiseModel, Values, log_sum, noise_model
from fh.noise.prior import noise_prior as read_prior
from fh.noise.prior import varied
from fh.noise.rule import few_nodes
from fh.tables.tables import Tables

NODE_ERROR = 2e-3  # the relative error of one pulsar's sum over few nodes


@dataclass(frozen=True, eq=False)
class VariedLikelihood:
    """ln of a signal's likelihood over that of noise alone, with red noise marginalized in both.

    If the common process is varied, `theta` ends with its log10_A and gamma. The likelihood of
    noise alone is then averaged over their prior, so that an evidence is still a Bayes factor.

    signal: a likelihood at fixed noise, which supplies the waveforms and picks their distances.
    """

    signal: Likelihood | SinusoidLikelihood
    noise: NoiseModel

    @property
    def tables(self) -> Tables:
        return self.noise.tables

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.signal.names, *self.noise.names)

    @property
    def model(self) -> Model | None:
        """None for a binary."""
        return getattr(self.signal, "model", None)

    @property
    def t_ref(self) -> float:
        return self.signal.t_ref

    @property
    def options(self) -> dict[str, Any]:
        return self.signal.options

    def replace(self, **changes: Any) -> "VariedLikelihood":
        """The same with some of the signal's options changed."""
        return replace(self, signal=self.signal.replace(**changes))

    def finer(self, factor: float = 1.7) -> "VariedLikelihood":
        """The same with `factor` times the nodes along each axis of the red noise."""
        return replace(self, noise=self.noise.finer(factor))

    def fitted_to(self, theta: Array, tolerance: float = NODE_ERROR) -> "VariedLikelihood":
        """A likelihood with few nodes, which is several times faster, and right near `theta`.

        Give a hundred points or more.
        """
        sums = self.by_node(theta)
        rules = self.noise.each(lambda p: few_nodes(self.noise.rules[p], sums[p], tolerance))
        return replace(self, noise=self.noise.with_rules(rules))

    def __call__(self, theta: Any) -> Any:
        """ln L with pulsar phases and distances marginalized: (d,) → float, or (n, d) → (n,)."""
        return self._log_l(theta).sum(axis=-1) - self.noise.log_z

    def per_pulsar(self, theta: Any) -> Array:
        """(P,) or (n, P): each pulsar's ln L over noise alone, at the same common process."""
        log_l = self._log_l(theta)
        return log_l - self.noise.log_l(self.split(theta)[1]).reshape(log_l.shape)

    def phase_marginalized(self, theta: Any, distances_kpc: Any) -> Any:
        """ln L at given pulsar distances (P,)."""
        return self._log_l(theta, distances_kpc).sum(axis=-1) - self.noise.log_z

    def full(self, theta: Any, distances_kpc: Any, p_phase: Any) -> Any:
        """ln L at given pulsar distances (P,) and orbital pulsar phases (P,), as in `cw_delay`."""
        waves, common, in_band = self.waves(theta, distances_kpc)
        phases, out = self._each_pulsar("p_phase", p_phase, in_band), np.full(len(in_band), -np.inf)
        out[in_band] = self.noise.log_l(common, self.signals(waves, phases)).sum(axis=1)
        out[in_band] += beyond_at_phases(self.noise, waves, phases) - self.noise.log_z
        return out if np.ndim(theta) == 2 else out[0]

    def by_node(self, theta: Array) -> list[Array]:
        """Each pulsar's ln(weight × L) (n, nodes), for signals that stay in band."""
        waves, common, _ = self.waves(theta)
        variances = self.noise.variances(common)
        return self.noise.each(lambda p: by_node(self.noise, p, variances[p], waves))

    def split(self, theta: Any) -> tuple[Array, Array]:
        """The signal's parameters (n, d), and the common process's (n, 2) or (n, 0)."""
        theta = np.asarray(theta, dtype=float)
        if theta.ndim not in (1, 2) or theta.shape[-1] != len(self.names):
            raise InputError(f"theta has shape {theta.shape}. Give values of {self.names}.")
        own, common = np.hsplit(np.atleast_2d(theta), [len(self.signal.names)])
        if common.size and not (np.abs(common - [-19.5, 5]) <= [10.5, 5]).all():
            raise InputError("give common_log10_A from -30 to -9, and common_gamma from 0 to 10.")
        return own, common

    def waves(self, theta: Any, distances_kpc: Any = None) -> tuple[Waves, Array, Array]:
        """The signals that stay in band, their common processes, and which of `theta` they are."""
        own, common = self.split(theta)
        waves, in_band = self.signal.waves(own)
        waves = waves.take(in_band)
        if distances_kpc is not None:
            if not isinstance(waves, Waves):
                raise InputError(
                    "with varied noise or correlations, given distances need one circular binary. "
                    "Set the noise with tables.with_noise, or call fh.search."
                )
            kpc = self._each_pulsar("distances_kpc", distances_kpc, in_band)
            if (kpc < 0).any():
                raise InputError("distances_kpc must be positive.")
            waves = waves.at(kpc[..., None])
        return waves, common[in_band], in_band

    def signals(self, waves: Waves, p_phase: Array) -> list[Array]:
        """(n, m) in each pulsar, for one distance each and the phases (n, P)."""

        def one(p: int) -> Array:
            earth, pairs, _, _ = waves.sampled(p, self.tables.pulsars[p].times)
            if len(pairs):
                turn = 2 * p_phase[:, [p]]
                earth -= pairs[::2] * np.cos(turn) + pairs[1::2] * np.sin(turn)
            return earth @ self.noise.rules[p].frame.projection

        return self.noise.each(one)

    def _log_l(self, theta: Any, distances_kpc: Any = None) -> Array:
        waves, common, in_band = self.waves(theta, distances_kpc)
        variances = self.noise.variances(common)
        out = np.full((len(in_band), len(self.tables)), -np.inf)
        out[in_band] = np.transpose(
            self.noise.each(lambda p: log_sum(by_node(self.noise, p, variances[p], waves)))
        )
        return out if np.ndim(theta) == 2 else out[0]

    def _each_pulsar(self, name: str, values: Any, in_band: Array) -> Array:
        values = per_pulsar_argument(name, values, len(self.tables))
        return np.broadcast_to(values, (len(in_band), len(self.tables)))[in_band]


def at_fixed_noise(tables: Tables, model: Model | None, **options: Any) -> Any:
    """The likelihood of a binary, or of another `model`."""
    return SinusoidLikelihood(tables, model, **options) if model else Likelihood(tables, **options)


def rough_tables(noise: NoiseModel, values: Values) -> Tables:
    """Tables at fixed noise values, on a grid that is quick to build and good to 1e-3."""
    return noise.tables.with_values(values, density=min(noise.tables.density, 6.0))


def with_varied_noise(
    tables: Tables,
    model: Model | None,
    vary: Any,
    noise_prior: Mapping[str, Any] | None = None,
    **options: Any,
) -> VariedLikelihood:
    """The likelihood of a binary or another `model`. `options` are those of `Likelihood`."""
    if options.get("phase_method", "default") != "default":
        raise InputError("the paper's phase method needs fixed noise. Leave out phase_method.")
    prior = read_prior(tables, vary, noise_prior)
    noise = noise_model(tables, prior, count_threads(options.get("threads")))

    def low_noise() -> Tables:
        """Distances are chosen as if the noise were low, since a signal may explain much of it."""
        return rough_tables(
            noise, [{k: x - [0.3, 0] for k, x in own.items()} for own in noise.best()]
        )

    reference = tables.kept((prior, "low"), low_noise) if varied(vary) else tables
    return VariedLikelihood(at_fixed_noise(reference, model, **options), noise)
