"""The adaptive pool, on a factor whose mean is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

from fh.samplers.pool import AdaptivePool
from fh.samplers.weights import effective_size


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans())
def test_it_is_unbiased_whatever_the_features_and_efficient_with_good_ones(seed, informative):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((5000, 2))
    slopes = np.array([1.0, -0.5])
    even = np.full(len(x), 1 / len(x))
    pool = AdaptivePool(np.log(even), even, x if informative else rng.standard_normal(x.shape))
    weights = []
    for _ in range(40):
        rows, log_weights = pool.draw(100, rng)
        log_factors = x[rows] @ slopes + 0.3 * rng.standard_normal(100) - 0.3**2 / 2
        pool.learn(rows, log_factors)
        weights.append(np.exp(log_weights + log_factors))
    weights = np.concatenate(weights[1:])
    error = weights.std() / len(weights) ** 0.5
    assert weights.mean() == pytest.approx(np.exp(x @ slopes).mean(), abs=5 * error)
    assert (effective_size(weights) / len(weights) > 0.7) == informative


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_a_few_estimates_of_almost_zero_do_not_mislead_it(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((5000, 2))
    slopes = np.array([1.0, -0.5])
    even = np.full(len(x), 1 / len(x))
    pool = AdaptivePool(np.log(even), even, x)
    rows, _ = pool.draw(200, rng)
    log_factors = x[rows] @ slopes
    log_factors[:4] = -300
    pool.learn(rows, log_factors)
    assert np.abs(pool.predicted - softmax(x @ slopes)).sum() < 0.15
