"""The last stage of a search: reweighting its samples to a correlated common process.

The weight of a sample depends mostly on two things. The correlations favour a slightly different
common process, and they explain part of what a slow binary did. So the draws come from an
`AdaptivePool`, which learns both.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from fh.core.constants import Array
from fh.inference.stages.found import Found, Posterior
from fh.inference.stages.run import Run
from fh.marginalized.estimate import estimate
from fh.marginalized.likelihood import Likelihood
from fh.noise.model import NoiseModel, noise_model
from fh.noise.rule import few_nodes
from fh.samplers.pool import AdaptivePool
from fh.samplers.weights import converged, effective_size, normalized, unseen_variance
from fh.signals.basis import SignalBasis

FEWER = 8  # a correlated search collects this many times fewer effective samples
MOST_DRAWS = 12  # times the effective samples that it wants
_FEWEST_WANTED = 40
_BATCH = (30, 100)  # the fewest and the most draws at one time
_FIRST_BATCH = 0.25  # the weight of its draws, which come before anything is learnt
_FAINT = 0.25  # of the first draws, which do not follow the posterior
_PRIOR_DRAWS = 3000  # that those come from
_CEILING = 1.0  # the most ln L that counts among them
_NOISE_DRAWS = 20_000  # of the common process, in the pool for noise alone
_ROUGH_NODES = 0.02  # the relative error of the sums that a pilot draw uses
_ROUGH_TRAINING = 48  # common processes that their nodes are fitted to
_KNOTS = 0.25  # [dex] between the frequencies at which a signal's loss under correlations is learnt

Estimator = Callable[[Array], tuple[Array, Array]]
"""For points (n, d): estimates of the correlated ln L (n,), and packed nuisance parameters."""


class Candidates(NamedTuple):
    """N points that stand for the uncorrelated posterior."""

    points: Array  # (N, d)
    log_l: Array  # (N,) without correlations
    pool: AdaptivePool


class Reweighted(NamedTuple):
    """n draws under correlations."""

    points: Array  # (n, d)
    hidden: Array  # (n, P, ·) their nuisance parameters, packed
    log_l: Array  # (n,) without correlations
    weights: Array  # (n,), which sum to 1
    log_z: float  # over uncorrelated noise alone
    error: float
    converged: bool

    @property
    def efficiency(self) -> float:
        return effective_size(self.weights) / len(self.weights)

    def complaint(self, what: str) -> tuple[str, ...]:
        """A warning, if too few draws count."""
        text = (
            f"The weights from uncorrelated to correlated {what} have not converged: "
            f"{effective_size(self.weights):.0f} effective samples of {len(self.weights)} draws, "
            f"so ln B may be off by more than its {self.error:.2g}. Ask for more samples, and "
            "compare seeds."
        )
        return () if self.converged else (text,)


def correlate(run: Run, found: Found, matrix: Array) -> Found:
    """The posterior under the correlations `matrix`, with the nuisance parameters of its points."""
    wanted = max(run.n_effective / FEWER, _FEWEST_WANTED)
    whole = rough = found.like.noise_model
    if rough.resolution <= 1:  # it may have few nodes
        whole = noise_model(rough.tables, rough.prior, rough.threads)

    run.announce("correlating noise alone")
    null = whole.tables.kept(
        (whole.prior, matrix.tobytes(), wanted),
        lambda: reweight_noise(whole, matrix, wanted, np.random.default_rng(0), run.bar.update),
    )
    run.announce("correlating the samples")
    candidates = _candidates(run, found, whole)

    def estimator(theta: Array) -> tuple[Array, Array]:
        function = partial(_packed_estimate, found.like, whole, matrix, run.rng.spawn(1)[0])
        width = 3 + found.like.n_phases  # the nuisance parameters of a pulsar
        values = run.journal.evaluate(function, theta, 1 + width * len(matrix))
        values = values.reshape(len(theta), -1)
        run.bar.update(len(theta))
        return values[:, 0], values[:, 1:].reshape(len(theta), -1, width)

    both = _until_converged(candidates, estimator, wanted, run.rng)
    pool_error = _pool_error(candidates.pool.predicted, found.posterior)
    error = float(np.linalg.norm([pool_error, both.error, null.error]))
    log_z, covariances = both.log_z - null.log_z, np.zeros_like(both.weights)
    posterior = Posterior(both.points, both.weights, both.log_l, log_z, error, covariances)
    return replace(found, posterior=posterior, hidden=both.hidden).noting(
        *null.complaint("noise"),
        *both.complaint("samples"),
        converged=found.diagnostics["converged"] and null.converged and both.converged,
        correlation_efficiency=both.efficiency,
        correlation_draws=len(both.weights),
        noise_correlation_efficiency=null.efficiency,
        ln_hd_over_uncorrelated=null.log_z,
        ln_hd_over_uncorrelated_error=null.error,
    )


def reweight_noise(
    noise: NoiseModel,
    matrix: Array,
    n_effective: float,
    rng: np.random.Generator,
    count: Callable[[int], object],
) -> Reweighted:
    """Noise alone: its `log_z` is ln B of correlated over uncorrelated. `count` shows progress."""
    sums = noise.by_node(noise.draw_common(_ROUGH_TRAINING, rng))
    rough = noise.with_rules(noise.each(lambda p: few_nodes(noise.rules[p], sums[p], _ROUGH_NODES)))

    def estimator(common: Array) -> tuple[Array, Array]:
        no_signal = SignalBasis.zero(len(common), len(noise.rules))
        log_l, drawn = estimate(noise, rough, matrix, no_signal, common, rng)
        count(len(common))
        return log_l, drawn.packed()

    if not noise.prior.common and not any(noise.prior.red):  # nothing is drawn, so one is exact
        log_l, hidden = estimator(np.empty((1, 0)))
        return Reweighted(np.empty((1, 0)), hidden, log_l, np.ones(1), float(log_l[0]), 0.0, True)
    common = noise.draw_common(_NOISE_DRAWS, rng)
    even = np.full(_NOISE_DRAWS, 1 / _NOISE_DRAWS)
    pool = AdaptivePool(np.log(even), even, _standardized(common, even))
    candidates = Candidates(common, noise.log_density(common), pool)
    return _until_converged(candidates, estimator, n_effective, rng)


def _candidates(run: Run, found: Found, noise: NoiseModel) -> Candidates:
    """The uncorrelated posterior's samples, followed by faint signals.

    A binary that only mimics the correlations loses its lead under them, to faint ones that the
    posterior may lack. Those follow the prior, with the likelihood cut off where it is high.
    """
    like, posterior, space = found.like, found.posterior, run.space
    faint = space.to_theta(run.rng.random((_PRIOR_DRAWS, space.size)))
    faint[:, len(like.signal.names) :] = noise.draw_common(_PRIOR_DRAWS, run.rng)
    faint = faint[space.log_density(faint) > -np.inf]
    points = np.vstack([posterior.theta, faint])
    log_l = np.append(posterior.log_l, run.evaluate(like, faint))
    common = like.split(points)[1]
    noise_alone = noise.log_density(common)
    log_ratio = log_l - noise_alone  # at the same common process
    cut = np.minimum(log_ratio, _CEILING)

    # The first proposal, and ln of its density over the prior's.
    start = np.append(posterior.weights, np.zeros(len(faint)))
    log_density = log_l - posterior.log_z
    is_faint = np.arange(len(points)) >= len(posterior.theta)
    log_faint = space.log_density(faint) + cut[is_faint] - np.log(_PRIOR_DRAWS)
    if len(faint) and effective_size(normalized(log_faint)) > 50:  # else the prior holds too few
        start = np.append((1 - _FAINT) * posterior.weights, _FAINT * normalized(log_faint))
        log_density = np.logaddexp(
            np.log1p(-_FAINT) + log_density,
            np.log(_FAINT) + noise_alone + cut - logsumexp(log_faint),
        )
    log_weights = np.full(len(points), -np.inf)
    used = start > 0
    log_weights[used] = np.log(start[used]) + log_l[used] - log_density[used]

    gain = np.maximum(log_ratio, 0)[:, None]
    log10_f = points[:, like.names.index("log10_fgw"), None]
    knots = np.arange(log10_f.min(), log10_f.max() + _KNOTS, _KNOTS)
    near_knot = np.maximum(1 - np.abs(log10_f - knots) / _KNOTS, 0)
    features = np.hstack([_standardized(common, start), gain, gain * near_knot])
    return Candidates(points, log_l, AdaptivePool(log_weights, start, features))


def _standardized(values: Array, weights: Array) -> Array:
    """Columns (N, k) with a weighted mean of 0 and a spread of 1, or 0 where they are fixed."""
    centred = values - weights @ values
    return centred / np.maximum(np.sqrt(weights @ centred**2), 1e-6)


def _pool_error(predicted: Array, posterior: Posterior) -> float:
    """The error of ln Z that would remain if every candidate were tried.

    The posterior's samples bring their own error, for the share of the evidence that they hold, and
    that of their change in weight. The faint signals are independent draws.
    """
    own, faint = np.split(predicted, [len(posterior.weights)])
    change = own - own.sum() * posterior.weights
    return float(np.sqrt((own.sum() * posterior.error) ** 2 + change @ change + faint @ faint))


def _packed_estimate(
    like: Likelihood, whole: NoiseModel, matrix: Array, rng: np.random.Generator, theta: Array
) -> Array:
    """Each point's correlated ln L and nuisance parameters, flat, as a checkpoint keeps them."""
    basis, _ = like.waves(theta)
    log_l, drawn = estimate(whole, like.noise_model, matrix, basis, like.split(theta)[1], rng)
    return np.column_stack([log_l, drawn.packed().reshape(len(theta), -1)]).ravel()


def _until_converged(
    candidates: Candidates, estimator: Estimator, n_effective: float, rng: np.random.Generator
) -> Reweighted:
    """Draw batches until enough of the draws count, or there are `MOST_DRAWS` times as many."""
    points, log_l, pool = candidates
    batches: list[tuple[Array, ...]] = []
    size = _BATCH[0]
    while True:
        rows, log_weights = pool.draw(size, rng)
        correlated, hidden = estimator(points[rows])
        pool.learn(rows, correlated - log_l[rows])
        shares = np.full(size, 1.0 if batches else _FIRST_BATCH)
        batches.append((rows, hidden, log_weights + correlated - log_l[rows], shares))

        rows, hidden, log_weights, shares = map(np.concatenate, zip(*batches))
        shares = shares / shares.sum()
        weights = normalized(log_weights + np.log(shares))
        error = float(np.sqrt(((weights - shares) ** 2).sum() + unseen_variance(weights)))
        if converged(weights, error, n_effective) or len(rows) >= MOST_DRAWS * n_effective:
            done = bool(converged(weights, error, max(n_effective / 4, 25)))
            log_z = float(logsumexp(log_weights, b=shares))
            return Reweighted(points[rows], hidden, log_l[rows], weights, log_z, error, done)
        missing = len(rows) * (n_effective / effective_size(weights) - 1)
        size = int(np.clip(min(missing, 2 * size), *_BATCH))
