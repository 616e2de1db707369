"""The time at which an eccentric search takes its phases."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tqdm import tqdm

import fh
from fh.core.constants import E0, L0, LOG10_FGW
from fh.inference.checkpoint import Journal
from fh.inference.search import search_space
from fh.inference.stages.pivot import with_best_pivot
from fh.inference.stages.run import Run
from fh.samplers.weights import Draws

PRIOR = fh.Prior(log10_fgw=(-8.7, -8.4), log10_mc=(7, 7.5), e0=(0.3, 0.5))


@pytest.fixture(scope="module")
def space(tables):
    return search_space(tables, PRIOR, {"eccentric": True})


def new_run(space):
    rng = np.random.default_rng(0)
    return Run(space, "importance", 100, 100, rng, Journal(None, {}), tqdm(disable=True))


@given(st.floats(0, 1), st.integers(0, 99))
def test_a_pivot_only_turns_the_phases(space, fraction, seed):
    u = np.random.default_rng(seed).random((20, space.size))
    pivoted = space.pivoted(fraction)
    theta = pivoted.to_theta(u)
    assert pivoted.to_cube(theta) == pytest.approx(u, abs=1e-6)
    bounded = ~space.periodic
    assert space.to_cube(theta)[:, bounded] == pytest.approx(u[:, bounded])


@pytest.mark.parametrize("fraction", [0.1, 0.5, 0.8])
def test_the_pivot_is_the_periastron_that_all_draws_share(tables, space, fraction):
    theta = space.to_theta(np.random.default_rng(1).random((400, space.size)))
    passage = tables.start + fraction * tables.span - tables.t_ref
    theta[:, L0] = -np.pi * 10 ** theta[:, LOG10_FGW] * passage % (2 * np.pi)
    draws = Draws(space.to_cube(theta), np.zeros(400), np.zeros(400))

    run, moved = with_best_pivot(new_run(space), draws)
    assert np.abs(np.sin(np.pi * moved.u[:, L0])).max() < 0.02
    again = run.space.to_theta(moved.u)
    assert again[:, [LOG10_FGW, E0]] == pytest.approx(theta[:, [LOG10_FGW, E0]])
    assert np.exp(1j * again) == pytest.approx(np.exp(1j * theta), abs=1e-6)


def test_draws_that_show_no_signal_keep_the_middle(space):
    u = np.random.default_rng(1).random((50, space.size))
    run, _ = with_best_pivot(new_run(space), Draws(u, np.zeros(50), np.full(50, -10.0)))
    assert run.space is space
