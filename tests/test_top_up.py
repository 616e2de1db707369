"""Further samples after a costly reweighting or a lost mode, where the evidence is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from tqdm import tqdm

import fh
from fh.inference.checkpoint import Journal
from fh.inference.search import search_space
from fh.inference.stages.explore import with_other_inclinations
from fh.inference.stages.run import Run
from fh.inference.stages.sample import reweight, sample, thinned, top_up
from fh.marginalized.options import Options
from fh.samplers.weights import Draws, effective_size, normalized

PRIOR = fh.Prior(log10_h=(-16, -14), log10_mc=7, log10_fgw=-8)


class Peak:
    """A normal density in log10_h, so that Z is 1/2."""

    def __init__(self, mean, width, options):
        self.density, self.options = norm(mean, width), options

    def __call__(self, theta):
        return self.density.logpdf(theta[:, fh.PARAMETERS.index("log10_h")])


def new_run(tables):
    space, rng = search_space(tables, PRIOR, {}), np.random.default_rng(0)
    return Run(space, "importance", 100, 8000, rng, Journal(None, {}), tqdm(disable=True))


def reweighted(tables, width):
    options = Options(t_ref=0.0, vary=("red",))
    fast, exact = Peak(-15, width, options), Peak(-15.02, 0.03, options)
    run = new_run(tables)
    first = reweight(run, sample(run, exact, fast))
    return first, top_up(run, first, fast)


def test_a_rough_surrogate_still_gives_the_samples_that_were_asked_for(tables):
    first, found = reweighted(tables, width=0.28)
    before, after = first.posterior, found.posterior
    assert effective_size(before.weights) < 6000 < effective_size(after.weights)
    assert after.weights.sum() == pytest.approx(1)
    assert after.error < before.error
    assert after.log_z == pytest.approx(np.log(1 / 2), abs=4 * after.error)


def test_what_is_explored_does_not_enter_the_evidence(tables):
    exact, asked = Peak(-15, 0.03, Options(t_ref=0.0)), []

    def faster(theta):
        asked.append(len(theta))
        return exact(theta + 0.02) + 3

    found = sample(new_run(tables), exact, faster=faster)
    assert asked and found.diagnostics["effort"] == 1
    assert found.posterior.log_z == pytest.approx(np.log(1 / 2), abs=4 * found.posterior.error)


def test_a_close_surrogate_needs_no_further_samples(tables):
    first, found = reweighted(tables, width=0.05)
    assert found is first


def test_the_error_of_a_reweighting_counts_the_heavy_draws_once_more(tables):
    """Uniform draws of exp(4x), reweighted to exp(7x): the heavy ones also gain the most."""
    run, found = replace(new_run(tables), n_effective=200), []
    axis, column = run.space.axes.index("log10_h"), fh.PARAMETERS.index("log10_h")
    for _ in range(1000):
        u = run.rng.random((1000, run.space.size))
        draws = Draws(u, 4 * u[:, axis], 4 * u[:, axis] - np.log(len(u)))
        weights = normalized(draws.log_weights)
        before = thinned(run, draws, (weights @ weights - 1 / len(u)) ** 0.5)
        x = (before.theta[:, column] + 16) / 2
        after, _ = before.reweighted(7 * x)
        in_two_steps, _ = before.reweighted(5 * x)[0].reweighted(7 * x)
        assert in_two_steps.error == pytest.approx(after.error)
        found.append((after.log_z, after.error))
    log_z, errors = np.transpose(found)
    assert log_z.mean() == pytest.approx(np.log(np.expm1(7) / 7), abs=0.01)
    assert log_z.std() / np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_lost_inclination_is_found_again(tables, side):
    """Two equal peaks, of which the first draws have one."""
    run = new_run(tables)
    axis = run.space.axes.index("cos_inc")
    u = run.rng.random((100, run.space.size))
    u[:, axis] = 0.5 + 0.4 * side
    one_peak = Draws(u, np.zeros(100), np.full(100, -np.log(100)))

    def target(u):
        return norm(0.4, 0.01).logpdf(np.abs(u[:, axis] - 0.5))

    found = with_other_inclinations(run, target, one_peak, 250)
    other = np.abs(found.u[:, axis] - (0.5 - 0.4 * side)) < 0.05
    assert normalized(found.log_weights) @ other == pytest.approx(0.5, abs=0.15)
