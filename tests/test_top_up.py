"""Further samples after a costly reweighting, on likelihoods whose evidence is known."""

import numpy as np
import pytest
from scipy.stats import norm
from tqdm import tqdm

import fh
from fh.inference.checkpoint import Journal
from fh.inference.search import search_space
from fh.inference.stages.run import Run
from fh.inference.stages.sample import reweight, sample, top_up
from fh.marginalized.options import Options
from fh.samplers.weights import effective_size

PRIOR = fh.Prior(log10_h=(-16, -14), log10_mc=7, log10_fgw=-8)


class Peak:
    """A normal density in log10_h, so that Z is 1/2."""

    def __init__(self, mean, width, options):
        self.density, self.options = norm(mean, width), options

    def __call__(self, theta):
        return self.density.logpdf(theta[:, fh.PARAMETERS.index("log10_h")])


def reweighted(tables, width):
    options = Options(t_ref=0.0, vary=("red",))
    fast, exact = Peak(-15, width, options), Peak(-15.02, 0.03, options)
    space, rng = search_space(tables, PRIOR, {}), np.random.default_rng(0)
    run = Run(space, "importance", 100, 8000, rng, Journal(None, {}), tqdm(disable=True))
    first = reweight(run, sample(run, exact, fast))
    return first, top_up(run, first, fast)


def test_a_rough_surrogate_still_gives_the_samples_that_were_asked_for(tables):
    first, found = reweighted(tables, width=0.28)
    before, after = first.posterior, found.posterior
    assert effective_size(before.weights) < 6000 < effective_size(after.weights)
    assert after.weights.sum() == pytest.approx(1)
    assert after.error < before.error
    assert after.log_z == pytest.approx(np.log(1 / 2), abs=4 * after.error)


def test_a_close_surrogate_needs_no_further_samples(tables):
    first, found = reweighted(tables, width=0.05)
    assert found is first
