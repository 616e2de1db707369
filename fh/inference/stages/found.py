"""What the stages of a search pass on: a `Posterior`, and all else that was `Found`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from fh.core.constants import Array
from fh.marginalized.likelihood import Likelihood
from fh.samplers.weights import Draws, normalized, resample, unseen_in_reweighting


class Posterior(NamedTuple):
    """Weighted samples, and the evidence.

    `covariances` are those of each weight with ln Z. A heavy draw raises both, so the error of a
    reweighting is not independent of the sampler's. They are 0 where ln Z is from other draws.
    """

    theta: Array  # (n, parameters)
    weights: Array  # (n,), which sum to 1
    log_l: Array  # (n,)
    log_z: float
    error: float  # of ln Z
    covariances: Array  # (n,)

    def reweighted(self, log_l: Array) -> tuple["Posterior", float]:
        """The posterior of another likelihood, given at the same points; and the efficiency."""
        change = log_l - self.log_l
        log_ratio = float(logsumexp(change, b=self.weights))
        ratio = np.exp(change - log_ratio)
        weights = self.weights * ratio
        moved = weights - self.weights
        shared = max(2 * self.covariances @ (ratio - 1), 0)
        variance = self.error**2 + moved @ moved + shared + unseen_in_reweighting(ratio)
        covariances = ratio * self.covariances + weights * moved
        log_z = self.log_z + log_ratio
        after = Posterior(self.theta, weights, log_l, log_z, float(variance**0.5), covariances)
        return after, float(1 / (weights @ ratio))

    def joined(self, other: "Posterior", share: float) -> "Posterior":
        """The weighted mean with an independent estimate, which gets this `share`."""
        log_z = np.log([1 - share, share]) + np.array([self.log_z, other.log_z])
        own, others = normalized(log_z)
        return Posterior(
            np.vstack([self.theta, other.theta]),
            np.append(own * self.weights, others * other.weights),
            np.append(self.log_l, other.log_l),
            float(logsumexp(log_z)),
            float(np.hypot(own * self.error, others * other.error)),
            np.append(own**2 * self.covariances, others**2 * other.covariances),
        )

    def some(self, n: int, rng: np.random.Generator) -> Array:
        """n points of equal weight."""
        return self.theta[resample(self.weights, n, rng)]


@dataclass(frozen=True)
class Found:
    """The state of a search between two stages.

    like: the likelihood that is wanted. Until the samples are reweighted, `posterior` may still be
        that of a faster one.
    draws: all of the sampler's latest draws, of which `posterior` keeps some. At fixed noise,
        an eccentric search leaves them in the coordinates of its own pivot.
    diagnostics, warnings, hidden: as in `Result`.
    """

    like: Likelihood
    posterior: Posterior
    draws: Draws
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    hidden: Array | None = None

    def noting(self, *warnings: str, **diagnostics: object) -> "Found":
        """The same, with further warnings and diagnostics."""
        return replace(
            self,
            diagnostics={**self.diagnostics, **diagnostics},
            warnings=(*self.warnings, *warnings),
        )
