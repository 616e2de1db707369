"""What stands in for a pulsar's whole quadrature rule: strata, proposals and the sheared map."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

import fh
from fh.data.sky import hellings_downs
from fh.inference.stages.surrogate import with_heavier_tail
from fh.marginalized.estimate import estimate
from fh.marginalized.surrogate import Surrogate
from fh.noise.common import map_posterior
from fh.noise.correlations import Coupling, predictions
from fh.noise.proposal import propose_nodes
from fh.noise.rule import few_nodes
from fh.noise.strata import sensitivities, strata

COMMON = np.array([-14.62, 4.333])
SLOW = np.array([0.5, 0.2, -14, np.log10(4e-9), 8.0, 1.0, 4.0, 0.6])


@pytest.mark.parametrize("amplitudes", [(-20, -11), (-14.3, -14.25), (-14.3, -14.3)])
def test_a_sheared_map_gives_a_ridge_from_fewer_points(amplitudes):
    calls = []

    def log_l(common):
        calls[-1] += len(common)
        across = (common[:, 0] + 14.2 + 0.4 * (common[:, 1] - 3.3)) / 0.1
        return -10 * np.log1p(across**2 / 10) - ((common[:, 1] - 3.3) / 0.4) ** 2 / 2

    box = amplitudes, (0, 7)
    middles = (np.arange(600) + 0.5) / 600
    axes = [low + (high - low) * middles for low, high in box]
    calls.append(0)
    expected = np.log(np.mean(np.exp(log_l(np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)))))
    for slope in (0.0, -0.4):
        calls.append(0)
        assert map_posterior(log_l, box, slope).log_z == pytest.approx(expected, abs=0.01)
    if np.ptp(amplitudes) > 1:
        assert calls[2] < calls[1] / 2


def test_strata_keep_the_mean_sensitivity_and_reach_the_quiet_tail(tables):
    noise = fh.Likelihood(tables, vary="red,common").noise_model
    weak = np.array([[-16.0, 4.333]])
    counts = []
    for rule, log_l, variances in zip(noise.rules, noise.by_node(weak), noise.variances(weak)):
        sensitivity = sensitivities(rule, variances)[0]
        nodes, shares = np.transpose(strata(log_l[0], sensitivity, 3))
        own = sensitivity[0, nodes.astype(int)]
        assert shares.sum() == pytest.approx(1, abs=2e-3)
        assert shares @ own == pytest.approx(softmax(log_l[0]) @ sensitivity[0], rel=0.3)
        assert (np.diff(own) > 0).all()
        counts.append(len(nodes))
    assert max(counts) == 3


def test_the_surrogate_of_a_loud_binary_holds_near_it_and_claims_nothing_for_faint_ones(quiet):
    binary = fh.draw_binary(quiet, SLOW, 3, snr=15)
    like = fh.Likelihood(quiet.simulate(4, binary), vary="red,common")
    reference = np.append(binary.theta, COMMON)
    surrogate = Surrogate(like, lambda theta: theta, reference)
    rng = np.random.default_rng(0)
    near = reference + 0.02 * rng.standard_normal((20, 10))
    exact = like(near)
    errors = (exact - surrogate(near))[exact > exact.max() - 5]  # where a posterior would lie
    assert len(errors) > 10 and errors.std() < 0.8 and np.abs(errors).max() < 3.2
    faint = np.tile(reference, (50, 1))
    faint[:, 2] = -18
    faint[:, 8:] = rng.uniform([-17, 0], [-13, 7], (50, 2))
    assert (surrogate(faint) < like.noise_model.log_density(faint[:, 8:]) + 0.5).all()


@pytest.mark.parametrize("gain", [-3.0, 0.0, 6.0, 1000.0])
def test_a_surrogate_is_raised_only_where_a_signal_makes_up_for_the_common_process(tables, gain):
    like = fh.Likelihood(tables, vary="red,common")
    noise = like.noise_model
    theta = np.hstack([np.tile(SLOW, (2, 1)), [noise.quiet.best, [-11.5, 1.0]]])
    noise_alone = noise.log_density(theta[:, 8:])
    assert noise_alone[1] < noise_alone[0] - 30
    raised = with_heavier_tail(like, lambda _: noise_alone + gain, 0.25)(theta)
    assert raised - noise_alone - gain == pytest.approx([0, np.clip(gain / 4, 0, 5)], abs=1e-9)


def test_proposed_nodes_sum_to_the_whole_rule(tables):
    noise = fh.Likelihood(tables, vary="red,common").noise_model
    rng, rule = np.random.default_rng(0), noise.rules[3]
    variances = noise.variances(noise.draw_common(2000, rng))[3]
    signals = rng.standard_normal((2000, rule.size)) / 2
    whole, _ = rule.products(variances, signals)
    few, _ = few_nodes(rule, whole[:100], 2e-3).products(variances, signals)
    nodes, log_chance = propose_nodes(rule, variances, signals, few, rng)
    ratios = np.exp(whole[np.arange(2000), nodes] - log_chance - logsumexp(whole, axis=1))
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 2000**0.5 < 0.03


def test_a_correlated_estimate_does_not_depend_on_the_nodes_that_propose_it(tables):
    """Three arbitrary nodes give a poor sum, and still the same mean."""
    like = fh.Likelihood(tables.select(tables.names[:3]), vary="red")
    whole, rng = like.noise_model, np.random.default_rng(0)
    likely = [np.argsort(log_l[0])[[-30, -10, -1]] for log_l in whole.by_node(np.empty((1, 0)))]
    poor = whole.with_rules([x.subset(nodes, np.ones(3)) for x, nodes in zip(whole.rules, likely)])
    basis, _ = like.waves(np.tile(fh.draw_binary(like.tables, SLOW, 0, snr=2).theta, (300, 1)))
    matrix, found = hellings_downs(like.tables.positions), []
    for rough in (whole, poor):
        weights = np.exp(estimate(whole, rough, matrix, basis, np.empty((300, 0)), rng)[0])
        found.append((np.log(weights.mean()), weights.std() / weights.mean() / 300**0.5))
    (one, other), errors = np.transpose(found)
    assert abs(one - other) < 4 * np.hypot(*errors) < 0.3


@given(st.integers(0, 10**6))
def test_the_predicted_common_process_is_that_of_dense_algebra(seed):
    """With one frequency and equal shares for sine and cosine, the prediction is exact."""
    rng = np.random.default_rng(seed)
    positions = rng.standard_normal((5, 3))
    matrix = hellings_downs(positions / np.linalg.norm(positions, axis=1, keepdims=True))
    roots, residuals = rng.uniform(0.1, 0.9, 5), rng.standard_normal((5, 2))
    couplings = [Coupling(t**2 * np.eye(2)[None], t * r[None]) for t, r in zip(roots, residuals)]
    mean, left = predictions(couplings, matrix)
    covariance = np.eye(5) + (matrix - np.eye(5)) * np.outer(roots, roots)
    cross = matrix[0, 1:] * roots[1:]
    gain = np.linalg.solve(covariance[1:, 1:], cross)
    assert mean[0, 0] == pytest.approx(gain @ residuals[1:], abs=1e-6)
    assert left[0, 0, 0] == pytest.approx(1 - gain @ cross, abs=1e-6)
