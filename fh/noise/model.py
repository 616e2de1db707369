"""`NoiseModel`: an array's likelihood with each pulsar's red noise integrated out.

Given the common process, the pulsars are independent, so the likelihood is a product of their
quadrature sums. Values of the common process are arrays (n, 2) of log10_A and gamma, or (n, 0)
where it is fixed. A pulsar's signals are arrays (n, m), in its reduced basis (`Frame`).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy.special import logsumexp

from fh.core.compile.lanes import WIDTH
from fh.core.constants import Array
from fh.core.machine import check_memory, each
from fh.data.noise import PowerLaw
from fh.noise.common import CommonPosterior, map_posterior, pivot_slope
from fh.noise.prior import COMMON, NoisePrior
from fh.noise.rule import Frame, Rule, build_rule, frame
from fh.tables.tables import Tables

Value = TypeVar("Value")
Values = list[dict[str, Array]]
"""Each pulsar's noise, as `Tables.with_values` takes it."""

_FINEST_KEPT = 2  # the tables cache no model of a higher resolution, which would be too large
_EVIDENCE_DRAWS = 16  # of the common process, to carry `log_z` over to another resolution
_USUAL_NODES = 200  # of a pulsar at resolution 1, to foresee the memory


def log_sum(log_l: Array) -> Array:
    """ln Σ exp along the last axis, of finite numbers. SciPy's checks would cost more than that."""
    top = log_l.max(axis=-1)
    return top + np.log(np.exp(log_l - top[..., None]).sum(axis=-1))


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The quadrature rules of all pulsars, and the noise-only posterior of the common process.

    resolution: the nodes along each axis of the red noise, over their usual number.
    quiet: that noise-only posterior, or None if the common process is fixed.
    log_z: ln of the likelihood of noise alone, averaged over all that is varied.
    """

    tables: Tables
    prior: NoisePrior
    rules: Sequence[Rule]
    resolution: float
    threads: int
    quiet: CommonPosterior | None = None
    log_z: float = 0.0

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that are left to a sampler."""
        return COMMON if self.prior.common else ()

    def each(self, function: Callable[[int], Value]) -> list[Value]:
        """`function` of each pulsar's index, on all threads."""
        return each(function, len(self.rules), self.threads)

    def variances(self, common: Array) -> list[Array]:
        """For each pulsar, the variances (n, frequencies) [s²] of n common processes."""
        laws = [red.laws.get("common") for red in self.tables.red]
        found: dict[PowerLaw | None, Array] = {}
        for law in set(laws):
            if law and self.prior.common:
                found[law] = law.variances_at(*common.T)
            else:
                found[law] = np.tile(law.variances if law else [0.0], (len(common), 1))
        return [found[law] for law in laws]

    def by_node(self, common: Array, signals: Sequence[Array] | None = None) -> list[Array]:
        """ln(weight × L) (n, nodes) of each pulsar's data, less its signals (n, m)."""
        variances = self.variances(common)

        def one(p: int) -> Array:
            own = signals[p] if signals else np.zeros((len(common), self.rules[p].size))
            return self.rules[p].products(variances[p], own)[0]

        return self.each(one)

    def log_l(self, common: Array, signals: Sequence[Array] | None = None) -> Array:
        """Each pulsar's ln L (n, P), with its red noise marginalized, up to a constant."""
        if not self.prior.common and signals is None and len(common) > 1:
            return np.tile(self.log_l(common[:1]), (len(common), 1))
        return np.transpose([log_sum(own) for own in self.by_node(common, signals)])

    def draw_common(self, n: int, rng: np.random.Generator) -> Array:
        """n values of the common process, from its noise-only posterior."""
        return self.quiet.draw(n, rng) if self.quiet else np.empty((n, 0))

    def log_density(self, common: Array) -> Array:
        """ln of the noise-only posterior over the prior, at n values of the common process."""
        return self.quiet.at(common) - self.quiet.log_z if self.quiet else np.zeros(len(common))

    def with_rules(self, rules: Sequence[Rule]) -> "NoiseModel":
        """A copy of this model with other quadrature rules."""
        return replace(self, rules=rules)

    def best(self) -> Values:
        """The most likely common process without a signal, and the most likely red noise then."""
        common = self.quiet.best[None] if self.quiet else np.empty((1, 0))
        nodes = [
            (log_l[0] - np.log(rule.cells.weight)).argmax()
            for rule, log_l in zip(self.rules, self.by_node(common))
        ]
        return [self.values_at(p, node, common[0]) for p, node in enumerate(nodes)]

    def values_at(self, p: int, node: int, common: Array) -> dict[str, Array]:
        """The varied noise values of pulsar p, at a node and a common process (2,) or (0,)."""
        values = {"common": common} if len(common) else {}
        if self.prior.red[p]:
            cells = self.rules[p].cells
            values["red"] = np.array([cells.log10_A[node], cells.gamma[node]])
        return values

    def red_values(self, nodes: Array, rng: np.random.Generator) -> Array:
        """(n, P, 2): log10_A and gamma, drawn within the cells of nodes (n, P).

        A pulsar without red noise has log10_A = -inf.
        """
        out = np.empty((*nodes.shape, 2))
        for p, (rule, box) in enumerate(zip(self.rules, self.prior.red)):
            cells = rule.cells.take(nodes[:, p])
            out[:, p] = np.column_stack([cells.log10_A, cells.gamma])
            if box:
                step = cells.width * rng.uniform(-0.5, 0.5, len(nodes))
                drawn = rng.uniform(cells.low, cells.high)
                moved = drawn + cells.slope * step
                lowest, highest = box[0]
                inside = (lowest <= moved) & (moved <= highest)
                out[:, p] = np.column_stack([np.where(inside, moved, drawn), cells.gamma + step])
        return out

    def finer(self, factor: float) -> "NoiseModel":
        """A model with `factor` times the nodes along each axis of the red noise."""
        resolution = factor * self.resolution
        if self.tables.wide or resolution > _FINEST_KEPT:
            return self._at(resolution)
        key = (self.prior, resolution, self.threads)
        return self.tables.kept_if_reused(key, lambda: self._at(resolution))

    def _at(self, resolution: float) -> "NoiseModel":
        """The model at another resolution, with `log_z` reweighted from the usual one."""
        new = replace(self, rules=_rules(self.tables, self.prior, resolution, self.threads))
        common = self.draw_common(_EVIDENCE_DRAWS, np.random.default_rng(0))
        usual = noise_model(self.tables, self.prior, self.threads)
        change = new.log_l(common).sum(axis=1) - usual.log_l(common).sum(axis=1)
        log_z = usual.log_z + float(logsumexp(change) - np.log(len(common)))
        return replace(new, resolution=resolution, log_z=log_z)


def noise_model(tables: Tables, prior: NoisePrior, threads: int) -> NoiseModel:
    """The `NoiseModel` at the usual resolution. The tables cache it, for further searches."""

    def build() -> NoiseModel:
        model = NoiseModel(tables, prior, _rules(tables, prior, 1.0, threads), 1.0, threads)
        if not prior.common:
            return replace(model, log_z=float(model.log_l(np.empty((1, 0))).sum()))
        slope = pivot_slope(tables.span)
        posterior = map_posterior(lambda c: model.log_l(c).sum(axis=1), prior.common, slope)
        return replace(model, quiet=posterior, log_z=posterior.log_z)

    model: NoiseModel = tables.kept(prior, build)
    return model if model.threads == threads else replace(model, threads=threads)


def _rules(tables: Tables, prior: NoisePrior, resolution: float, threads: int) -> list[Rule]:
    """Each pulsar's quadrature rule, unless they would not fit in memory."""
    red = tables.red

    def frame_of(p: int) -> Frame:
        return frame(tables.pulsars[p], red[p], tables.f_max, tables.wide)

    frames: list[Frame] = tables.shared(
        "frames", lambda: each(frame_of, len(red), threads), any_noise=True
    )
    needed = 0.0
    for own, box in zip(frames, prior.red):
        nodes = _USUAL_NODES * resolution**2 if box else WIDTH
        m = own.projection.shape[1]
        needed += 4 * m**2 * nodes  # each holds a triangle of 8-byte numbers
    check_memory(
        needed,
        f"varying the noise of {len(red)} pulsars up to {tables.f_max:.3g} Hz",
        "Lower f_max (memory grows as its square), or use fewer pulsars.",
    )
    return each(
        lambda p: build_rule(frames[p], red[p], prior.red[p], resolution), len(red), threads
    )
