"""The posterior of several binaries at once, from posteriors of fewer."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from math import lgamma
from typing import NamedTuple, cast

import numpy as np
from scipy.special import logsumexp

from fh.core.constants import Array
from fh.inference.result import Result
from fh.inference.space import Space
from fh.inference.stages.distances import check_distances
from fh.inference.stages.found import Found, Posterior
from fh.inference.stages.pipeline import check_varied_noise
from fh.inference.stages.red_noise import fit_nodes
from fh.inference.stages.run import Run
from fh.inference.stages.sample import thinned
from fh.marginalized.likelihood import Likelihood
from fh.noise.prior import COMMON
from fh.samplers.importance import MOVES, explore_box, measure, pooled
from fh.samplers.mixture import fit_mixture
from fh.samplers.weights import Draws, effective_size, normalized, quantile, resample
from fh.signals.multi_source import numbered

_MOST_ROUNDS = 8
_LARGEST_ERROR = 1.0  # of ln B, in a search that has converged
_AGREED = 1.2  # the scatter in ln Z up to which nested runs have found the same mode
_PASSING = ("may_sample", "correction_efficiency", "correction_to_ln_b")  # kept between stages only
_LONG_WALK = ("difference",) * 18 + MOVES


class Factor(NamedTuple):
    """Weighted samples of some binaries (n, binaries, 8), and of a common process (n, 2 or 0).

    log_q: ln of their density over the prior's, whose norm has this `error`.
    """

    binaries: Array
    common: Array
    weights: Array
    log_q: Array
    error: float

    @classmethod
    def of(cls, result: Result) -> "Factor":
        log_q, error = result.log_likelihood - result.ln_bayes_factor, result.ln_bayes_factor_error
        return cls(result.points[:, None, :8], result.points[:, 8:], result.weights, log_q, error)


class JointSpace(Space):
    """The cubes of several binaries side by side. The first also holds any common process.

    Swapping two binaries changes nothing, so the posterior has N! copies. A smooth window keeps
    the one in which each binary is like its samples among the `factors`. The windows of all copies
    add up to 1, so N! times its evidence is the whole.
    """

    def __init__(self, first: Space, other: Space, factors: Sequence[Factor]) -> None:
        features = [
            (_features(own), factor.weights)
            for factor in factors
            for own in factor.binaries.swapaxes(0, 1)
        ]
        self._means = [weights @ x for x, weights in features]
        self._widths = [np.sqrt(w @ (x - w @ x) ** 2) + 1e-4 for x, w in features]
        self._spaces = [first, *[other] * (len(features) - 1)]
        self.count, self.prior, self.allowed = len(features), first.prior, first.allowed
        self.names, self.axes = (*numbered(self.count), *first.names[8:]), ()
        self.periodic = np.concatenate([space.periodic for space in self._spaces])
        self.size, self.evolving, self.eccentric = len(self.periodic), first.evolving, False
        self.intrinsic = np.char.startswith(other.axes, "log10_")  # of one binary's axes

    def split(self, theta: Array) -> list[Array]:
        """Each binary's parameters. The common process goes with the first."""
        first, *rest, common = np.hsplit(theta, 8 * np.arange(1, self.count + 1))
        return [np.hstack([first, common]), *rest]

    def _joined(self, parts: Sequence[Array]) -> Array:
        return np.hstack([parts[0][:, :8], *parts[1:], parts[0][:, 8:]])

    def to_theta(self, u: Array) -> Array:
        cubes = np.hsplit(u, np.cumsum([space.size for space in self._spaces]))
        return self._joined([space.to_theta(own) for space, own in zip(self._spaces, cubes)])

    def to_cube(self, theta: Array) -> Array:
        return np.hstack([x.to_cube(own) for x, own in zip(self._spaces, self.split(theta))])

    def unfold(self, theta: Array, rng: np.random.Generator) -> Array:
        return self._joined([x.unfold(own, rng) for x, own in zip(self._spaces, self.split(theta))])

    def emphasis(self, theta: Array, weights: Array) -> Array:
        return np.ones(len(theta))

    def log_density(self, theta: Array) -> Array:
        out = np.sum([x.log_density(own) for x, own in zip(self._spaces, self.split(theta))], 0)
        out[out > -np.inf] += self.log_window(theta[out > -np.inf])
        return out

    def log_window(self, theta: Array) -> Array:
        """ln of N! times the window."""
        features = np.array([_features(own) for own in self.split(theta)])
        similarity = [
            -5 * np.log1p((((features - mean) / width) ** 2).sum(axis=2) / 5) - np.log(width).sum()
            for mean, width in zip(self._means, self._widths)
        ]
        copies = [
            sum(own[k] for own, k in zip(similarity, order))
            for order in permutations(range(self.count))
        ]
        return lgamma(self.count + 1) + copies[0] - logsumexp(copies, axis=0)


def _features(theta: Array) -> Array:
    """(n, 5): what tells binaries apart, which is strain, frequency and direction."""
    across = np.sqrt(1 - theta[:, [1]] ** 2)
    return np.hstack(
        [theta[:, 1:4], across * np.cos(theta[:, [6]]), across * np.sin(theta[:, [6]])]
    )


def combine(run: Run, like: Likelihood, factors: Sequence[Factor], *, may_sample: bool) -> Found:
    """Pair samples of the factors at random, and reweight them to the likelihood of all.

    The run's space is a `JointSpace`, whose whole prior would cost too much to explore. If few
    samples count and it `may_sample`, they train a proposal, once.
    """
    space = cast(JointSpace, run.space)
    n = 4 * run.n_effective
    picks = [(factor, resample(factor.weights, n, run.rng)) for factor in factors]
    binaries = [factor.binaries[rows].reshape(n, -1) for factor, rows in picks]
    theta = np.hstack(binaries + [factor.common[rows] for factor, rows in picks])
    log_l = sum(factor.log_q[rows] for factor, rows in picks) - space.log_window(theta)
    error = float(np.linalg.norm([factor.error for factor in factors]))
    posterior = Posterior(theta, np.full(n, 1 / n), log_l, 0.0, error, np.zeros(n))
    draws = Draws(space.to_cube(theta), np.zeros(n), np.log(posterior.weights))
    found = Found(like, posterior, draws).noting(may_sample=may_sample, sampled_exact_model=False)
    if like.options.vary:
        found = _reweight(run, replace(found, like=fit_nodes(run, like, draws)))
        found = check_varied_noise(run, found, like, _reweight)
    else:
        found = _reweight(run, replace(found, like=like.replace(**like.options.rough())))
        found = check_distances(run, replace(found, like=like))
        found = _reweight(run, found)
    kept = {key: x for key, x in found.diagnostics.items() if key not in _PASSING}
    return _flag_unconverged(run, replace(found, diagnostics=kept))


def _reweight(run: Run, found: Found) -> Found:
    """If few samples count, they may train a proposal. The better of the two is kept."""
    run.announce("reweighting all binaries at once")
    space = cast(JointSpace, run.space)
    posterior, efficiency = found.posterior.reweighted(
        run.evaluate(found.like, found.posterior.theta)
    )
    found = replace(found, posterior=posterior)
    found = found.noting(correction_efficiency=efficiency, correction_to_ln_b=0.0)
    size = effective_size(posterior.weights)
    if size >= run.n_effective / 2 or not found.diagnostics["may_sample"]:
        return found
    found = found.noting(may_sample=False)
    start = Draws(
        space.to_cube(posterior.theta),
        log_target=posterior.log_l + space.log_density(posterior.theta),
        log_weights=np.log(posterior.weights + 1e-300) + posterior.log_z,
    )
    target = run.target(found.like)
    draws, error = measure(
        target, start, space.periodic, run.n_effective // 2, run.rng, most_rounds=_MOST_ROUNDS
    )
    if effective_size(normalized(draws.log_weights)) < size:
        return found
    return replace(found, posterior=thinned(run, draws, error)).noting(sampled_exact_model=True)


def _flag_unconverged(run: Run, found: Found) -> Found:
    size, error = effective_size(found.posterior.weights), found.posterior.error
    if size >= run.n_effective / 4 and error < _LARGEST_ERROR:
        return found.noting(converged=True, effort=1)
    return found.noting(
        f"The joint search has not converged: it has {size:.0f} effective samples, and ln B may "
        f"be off by more than its {error:.2g}. Raise n_live (--n-live) and n_effective, and "
        "compare seeds.",
        converged=False,
        effort=1,
    )


def in_box(
    run: Run, like: Likelihood, box: Array, runs: int, n_live: int, rival: float = np.inf
) -> Posterior:
    """Nested runs between two corners of a `JointSpace`. Their scatter is the error of ln Z.

    Among 16 coordinates, most runs can lose a narrow mode to a broad one. So if ln Z passes
    `rival`, as many follow. While they then disagree, new ones close in on the best.
    """
    space = cast(JointSpace, run.space)
    target = run.target(like)

    def some(corners: Array, moves: Sequence[str]) -> list[Draws]:
        given = target, space.periodic, corners, n_live, run.rng, moves
        return [explore_box(*given) for _ in range(runs)]

    def scatter() -> float:
        return float(np.std([logsumexp(draws.log_weights) for draws in each]))

    each = some(box, MOVES)
    if logsumexp(pooled(each).log_weights) > rival:
        each += some(box, MOVES)
        for moves in (MOVES, _LONG_WALK, _LONG_WALK) if scatter() > _AGREED else ():
            corners = _closer(pooled(each), box, space.intrinsic)
            each = [_unordered(draws, corners) for draws in some(corners, moves)]
            if moves is _LONG_WALK and scatter() <= _AGREED:
                break
    return thinned(run, pooled(each), scatter() / max(len(each) - 1, 1) ** 0.5)


def _closer(pair: Draws, box: Array, axes: Array) -> Array:
    """The part of `box` around a pair's draws, with a wide margin, along each binary's `axes`."""
    both = pair.u.reshape(len(pair.u), 2, -1)[..., axes]
    size = np.ptp(box.reshape(2, 2, -1), axis=0)[:, axes]
    best = both[pair.log_weights.argmax()]
    kept, swapped = (np.linalg.norm((x - best) / size, axis=(1, 2)) for x in (both, both[:, ::-1]))
    both = np.where((swapped < kept)[:, None, None], both[:, ::-1], both)
    tempered = normalized(pair.log_weights - 0.3 * pair.log_target)
    low, high = (quantile(both, tempered, q) for q in (0.02, 0.98))
    corners, margin = box.reshape(2, 2, -1).copy(), high - low + size / 100
    corners[..., axes] = np.clip([low - margin, high + margin], *corners[..., axes])
    return corners.reshape(box.shape)


def _unordered(pair: Draws, corners: Array) -> Draws:
    """Count a pair twice if the same pair in the other order lies outside the corners."""
    swapped = np.roll(pair.u, pair.u.shape[1] // 2, axis=1)
    outside = ((swapped < corners[0]) | (swapped > corners[1])).any(axis=1)
    return pair._replace(log_weights=pair.log_weights + np.log(2) * outside)


def as_factor(pair: Posterior, space: Space, rng: np.random.Generator) -> Factor:
    """A posterior of two binaries that come in either order, folded onto one order."""
    both, weights = pair.theta.reshape(-1, 2, 8).copy(), pair.weights
    first, second = _features(both[:, 0]), _features(both[:, 1])
    gap = (first - second) / (np.sqrt(np.diag(np.cov((first + second).T, aweights=weights))) + 1e-4)
    swapped = gap @ np.linalg.eigh(weights * gap.T @ gap)[1][:, -1] < 0
    both[swapped] = both[swapped, ::-1]
    factor = Factor(both, both[:, 0, :0], weights, pair.log_l - pair.log_z, pair.error)
    window = JointSpace(space, space, [factor]).log_window
    swapped = 2 * rng.random(len(both)) > np.exp(window(both.reshape(-1, 16)))
    both[swapped] = both[swapped, ::-1]
    return factor._replace(log_q=factor.log_q + window(both.reshape(-1, 16)))


def common_factor(known: Factor, space: Space, rng: np.random.Generator) -> Factor:
    """The common process alone, from a mixture that is fitted to its samples in `known`."""
    theta, size = np.hstack([known.binaries[:, 0], known.common]), len({*space.axes} & {*COMMON})
    u = space.to_cube(theta[resample(known.weights, 4000, rng)])
    log_q = np.zeros(len(u))
    if size:
        mixture = fit_mixture(u[:, -size:], log_q + 1, np.zeros(size, dtype=bool), 3, rng)
        u[:, -size:] = np.clip(mixture.draw(len(u), rng)[0], 1e-12, 1 - 1e-12)
        log_q = mixture.log_density(u[:, -size:])
    return Factor(np.empty((len(u), 0, 8)), space.to_theta(u)[:, 8:], 0 * log_q + 1, log_q, 0.0)
