"""`NoiseModel`: an array's likelihood with each pulsar's red noise integrated out.

Given the common process, the pulsars are independent, so the likelihood is a product of their
sums over nodes. Values of the common process are arrays (n, 2) of log10_A and gamma, or (n, 0)
where it is fixed. A pulsar's signals are arrays (n, m), in the directions of its `Frame`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy.special import logsumexp

from fh.core.constants import Array
from fh.core.machine import check_memory, each
from fh.noise.common import CommonPosterior, map_posterior
from fh.noise.prior import COMMON, NoisePrior
from fh.noise.rule import Frame, Rule, build_rule, frame
from fh.tables.tables import Tables

Value = TypeVar("Value")
Values = list[dict[str, Array]]
"""Each pulsar's noise, as `Tables.with_values` takes it."""

_TYPICAL = 0.33  # the quantile of the red noise that `typical` takes


def log_sum(log_l: Array) -> Array:
    """ln Σ exp along the last axis, of finite numbers. SciPy's checks would cost more than that."""
    top = log_l.max(axis=-1)
    return top + np.log(np.exp(log_l - top[..., None]).sum(axis=-1))


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The rules of all pulsars, and the posterior of the common process without any signal.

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
        """(n, frequencies) of the common process in each pulsar [s²]."""
        laws = [red.laws.get("common") for red in self.tables.red]
        found: dict[Any, Array] = {}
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
        """(n, P): `by_node`, summed. Only differences between such values mean anything."""
        if not self.prior.common and signals is None and len(common) > 1:
            return np.tile(self.log_l(common[:1]), (len(common), 1))
        return np.transpose([log_sum(own) for own in self.by_node(common, signals)])

    def draw_common(self, n: int, rng: np.random.Generator) -> Array:
        """n values from the posterior without a signal."""
        return self.quiet.draw(n, rng) if self.quiet else np.empty((n, 0))

    def log_density(self, common: Array) -> Array:
        """ln of that posterior over the prior."""
        return self.quiet.at(common) - self.quiet.log_z if self.quiet else np.zeros(len(common))

    def with_rules(self, rules: Sequence[Rule]) -> "NoiseModel":
        """The same model on other nodes."""
        return replace(self, rules=rules)

    def best(self) -> Values:
        """The most likely common process without a signal, and the most likely red noise then."""
        common = self.quiet.best[None] if self.quiet else np.empty((1, 0))
        each = zip(self.rules, self.by_node(common))
        return self._values(
            common[0], [(own[0] - np.log(x.cells.weight)).argmax() for x, own in each]
        )

    def typical(self, common: Array, by_node: Sequence[Array]) -> list[Values]:
        """For each of n common processes, the red noise that best stands for its whole posterior.

        That lies below the median in power, because a signal gains more from less noise than it
        loses from more.
        """
        nodes = []
        for rule, log_l, red in zip(self.rules, by_node, self.tables.red):
            law = red.laws.get("red")
            power = (
                law.variances_at(rule.cells.log10_A, rule.cells.gamma)[:, :3].sum(1) if law else [0]
            )
            order = np.argsort(power)
            below = np.cumsum(np.exp(log_l - log_sum(log_l)[:, None])[:, order], axis=1)
            nodes.append(order[(below < _TYPICAL).sum(axis=1)])
        return [self._values(*pair) for pair in zip(common, np.transpose(nodes))]

    def _values(self, common: Array, nodes: Any) -> Values:
        shared = {"common": common} if len(common) else {}
        return [
            shared | ({"red": np.array([x.cells.log10_A[k], x.cells.gamma[k]])} if box else {})
            for x, box, k in zip(self.rules, self.prior.red, nodes)
        ]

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
                inside = (box[0][0] <= moved) & (moved <= box[0][1])
                out[:, p] = np.column_stack([np.where(inside, moved, drawn), cells.gamma + step])
        return out

    def finer(self, factor: float) -> "NoiseModel":
        """The same with `factor` times the nodes along each axis."""
        resolution = factor * self.resolution
        if self.tables.wide or resolution > 2:  # too large to keep
            return self._at(resolution)
        return self.tables.kept(
            (self.prior, resolution, self.threads), lambda: self._at(resolution)
        )

    def _at(self, resolution: float) -> "NoiseModel":
        new = replace(self, rules=_rules(self.tables, self.prior, resolution, self.threads))
        common = self.draw_common(16, np.random.default_rng(0))
        whole = noise_model(self.tables, self.prior, self.threads)
        change = new.log_l(common).sum(axis=1) - whole.log_l(common).sum(axis=1)
        log_z = whole.log_z + float(logsumexp(change) - np.log(len(common)))
        return replace(new, resolution=resolution, log_z=log_z)


def noise_model(tables: Tables, prior: NoisePrior, threads: int) -> NoiseModel:
    """The model at the usual resolution. The tables keep it, for further searches."""

    def build() -> NoiseModel:
        model = NoiseModel(tables, prior, _rules(tables, prior, 1.0, threads), 1.0, threads)
        quiet = prior.common and map_posterior(lambda x: model.log_l(x).sum(axis=1), prior.common)
        log_z = quiet.log_z if quiet else float(model.log_l(np.empty((1, 0))).sum())
        return replace(model, quiet=quiet, log_z=log_z)

    model: NoiseModel = tables.kept(prior, build)
    return model if model.threads == threads else replace(model, threads=threads)


def _rules(tables: Tables, prior: NoisePrior, resolution: float, threads: int) -> list[Rule]:
    red = tables.red

    def one(p: int) -> Any:
        return frame(tables.pulsars[p], red[p], tables.f_max, tables.wide)

    frames: list[Frame] = tables.shared(
        "frames", lambda: each(one, len(red), threads), any_noise=True
    )
    nodes = [200 * resolution**2 if box else 8 for box in prior.red]
    needed = sum(4 * own.projection.shape[1] ** 2 * n for own, n in zip(frames, nodes))
    check_memory(
        needed,
        f"varying the noise of {len(red)} pulsars up to {tables.f_max:.3g} Hz",
        "Lower f_max (memory grows as its square), or use fewer pulsars.",
    )
    return each(
        lambda p: build_rule(frames[p], red[p], prior.red[p], resolution), len(red), threads
    )
