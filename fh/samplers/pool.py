"""Reweighting a pool of weighted points by a factor that is costly and noisy.

Only some of the points can be tried. A regression on those tried so far predicts the factor of the
rest, and the next are drawn where weight times factor should be large. Each draw is weighted by the
proposal that it came from, so a poor prediction costs efficiency and causes no bias.
"""

import numpy as np

from fh.core.constants import Array
from fh.samplers.weights import normalized, resample

_DEFENSIVE = 0.12  # of the draws, which keep following the first proposal
_RIDGE = 0.5  # the noise variance of ln(factor), over the prior variance of a coefficient
_REACH = 1.0  # how far a prediction may pass the values of ln(factor) that were seen
_HUBER = 1.0  # the residual in ln(factor) beyond which a point pulls no harder
_ITERATIONS = 8  # of reweighted least squares


class AdaptivePool:
    """N points, and a proposal over them that learns.

    log_weights: (N,) each point's weight before the factor.
    start: (N,) the first proposal. It sums to 1, and is positive wherever the weight is.
    features: (N, k) numbers in which ln(factor) may be linear, with slopes of order 1.
    """

    def __init__(self, log_weights: Array, start: Array, features: Array) -> None:
        self._log_weights = log_weights
        self._start = start
        self._features = features
        self._proposal = start
        self._rows = np.empty(0, dtype=int)
        self._log_factors = np.empty(0)
        self.predicted = normalized(log_weights)  # the weights after the factor, as far as is known

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """n rows, and ln of their weights. Times the factor, those average to the pool's sum."""
        rows = resample(self._proposal, n, rng)
        return rows, self._log_weights[rows] - np.log(self._proposal[rows])

    def learn(self, rows: Array, log_factors: Array) -> None:
        """Take in ln of the factor at some rows, and move the proposal."""
        self._rows = np.append(self._rows, rows)
        self._log_factors = seen = np.append(self._log_factors, log_factors)
        intercept, slopes = _huber_regression(self._features[self._rows], seen)
        prediction = intercept + self._features @ slopes
        prediction = np.clip(prediction, seen.min() - _REACH, seen.max() + _REACH)
        self.predicted = normalized(self._log_weights + prediction)
        self._proposal = (1 - _DEFENSIVE) * self.predicted + _DEFENSIVE * self._start


def _huber_regression(x: Array, y: Array) -> tuple[float, Array]:
    """The intercept and the slopes (k,) of y (n,) on x (n, k), with a ridge on the slopes.

    An unbiased estimate of a factor is now and then almost zero. Least squares would follow its
    logarithm, which lies hundreds below the others.
    """
    residuals = y - np.median(y)
    for _ in range(_ITERATIONS):
        weights = _HUBER / np.maximum(np.abs(residuals), _HUBER)
        centre, level = weights @ x / weights.sum(), weights @ y / weights.sum()
        weighted = (x - centre).T * weights
        curvature = weighted @ (x - centre) + _RIDGE * np.eye(x.shape[1])
        slopes = np.linalg.solve(curvature, weighted @ (y - level))
        intercept = float(level - centre @ slopes)
        residuals = y - intercept - x @ slopes
    return intercept, slopes
