"""For an eccentric binary: the time at which the sampler's phases are taken.

Often the data hold one periastron passage, and fix its time far better than the frequency. The mean
anomaly at any other time then follows the frequency along a thin, curved ridge, on which a nested
run hardly moves and which a mixture fits badly. At the time of the passage there is no such ridge.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from fh.inference.stages.explore import FEWEST_LIVE, find_modes
from fh.inference.stages.run import LogLikelihood, Run
from fh.samplers.importance import explore, pooled
from fh.samplers.weights import Draws, normalized, thin

_TIMES = np.linspace(0, 1, 41)  # that are tried, as fractions of the span
_POINTS = 500  # that they are tried on
_LEAST_SPREAD = 1e-9  # so that a single point has a finite logarithm


def find_modes_with_pivot(run: Run, like: LogLikelihood) -> tuple[Run, Draws]:
    """`find_modes`, and the run whose coordinates suit them.

    A pilot run proposes the time. It can settle in a minor mode, so the choice is made again.
    """
    run.announce("exploring the fast model")
    pilot = explore(run.target(like), run.space.periodic, FEWEST_LIVE, run.rng)
    run, _ = with_best_pivot(run, pilot)
    return with_best_pivot(run, find_modes(run, run.target(like), run.n_live))


def with_best_pivot(run: Run, draws: Draws) -> tuple[Run, Draws]:
    """The run and the draws, with the phases taken where those of a signal spread least."""
    if logsumexp(draws.log_weights) < 0:
        return run, draws
    draws = pooled([draws])  # without the points outside the prior
    theta = run.space.to_theta(draws.u)
    kept, weights = thin(normalized(draws.log_weights), _POINTS, run.rng)

    def log_spread(fraction: float) -> float:
        turns = run.space.pivoted(fraction).to_cube(theta[kept])[:, run.space.periodic]
        mean = weights @ np.exp(4j * np.pi * turns)  # doubled, so that twin modes agree
        return float(np.log(1 + _LEAST_SPREAD - np.abs(mean)).sum())

    space = run.space.pivoted(min(_TIMES, key=log_spread))
    u = np.where(space.periodic, space.to_cube(theta), draws.u)
    return replace(run, space=space), draws._replace(u=u)
