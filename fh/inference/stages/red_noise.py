"""Summing each pulsar's red noise on few nodes, and checking that sum against a finer one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fh.core.constants import Array
from fh.inference.stages.found import Found
from fh.inference.stages.run import Run
from fh.marginalized.likelihood import Likelihood
from fh.marginalized.varied import NODE_ERROR
from fh.samplers.importance import broadened
from fh.samplers.weights import Draws, resample

NOISE_ERROR = 0.05  # the largest error in ln L that the sum over red noise may have
_TRAINING = 160  # points that the nodes are fitted to, at the usual tolerance
_CHECKED = 30  # and those that they are checked on


def fit_nodes(
    run: Run, whole: Likelihood, draws: Draws, tolerance: float = NODE_ERROR
) -> Likelihood:
    """The likelihood on few nodes, fitted to some draws and their tails."""
    run.announce("placing nodes")
    count = run.checked_points(_TRAINING * (NODE_ERROR / tolerance) ** 0.5)
    chosen = np.unique(resample(broadened(draws), count, run.rng))
    return whole.fitted_to(run.space.to_theta(draws.u[chosen]), tolerance)


def check_nodes(run: Run, found: Found, whole: Likelihood) -> tuple[Found, float]:
    """Refine the nodes of `found.like` until a finer sum agrees on posterior samples.

    `whole` has all the usual nodes. Also returns the mean error in ln L that is left.
    """
    if not any(whole.noise_model.prior.red):
        return found, 0.0
    run.announce("checking the sum over red noise")
    theta = found.posterior.some(run.checked_points(_CHECKED), run.rng)
    whole = whole.replace(tolerance=found.like.options.tolerance)
    for like, reference in _refinements(run, found, whole, theta):
        errors = run.evaluate(like, theta) - reference
        error = float(np.abs(errors).max())
        if error <= NOISE_ERROR:
            break
    else:
        found = found.noting(
            f"The sum over red noise is off by up to {error:.2g} in ln L on the posterior. "
            "Narrow the prior on the red noise of the noisiest pulsars."
        )
    found = found.noting(noise_error=error, noise_nodes=sum(map(len, like.noise_model.rules)))
    return replace(found, like=like), float(errors.mean())


def _refinements(
    run: Run, found: Found, whole: Likelihood, theta: Array
) -> Iterator[tuple[Likelihood, Array]]:
    """Ever finer sums, each with the ln L of a still finer one at `theta`."""
    finer = whole.finer()
    reference = run.evaluate(finer, theta)
    yield found.like, reference
    for tighter in (4, 16):  # all the nodes cost twenty times as much as either fit
        yield fit_nodes(run, whole, found.draws, NODE_ERROR / tighter), reference
    yield whole, reference
    yield finer, run.evaluate(finer.finer(), theta)
