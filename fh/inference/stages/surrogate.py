"""With varied noise: finding a surrogate likelihood that holds where the posterior lies.

The first takes the noise as it is without a signal. But noise absorbs a loud, slow binary, and that
surrogate then fails on the best points. So another is made around the best of all.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fh.core.constants import Array
from fh.inference.stages.explore import FEWEST_LIVE, find_modes
from fh.inference.stages.run import LogLikelihood, Run
from fh.marginalized.likelihood import Likelihood
from fh.marginalized.surrogate import Surrogate
from fh.samplers.importance import pooled
from fh.samplers.weights import Draws, normalized, resample

_SCATTER = 0.8  # in ln L, up to which a surrogate serves. No point may be off by 4 times that.
_TYPICAL, _BEST = 40, 5  # the points on which it is checked
_GAIN = 2.0  # in ln L, by which a point must beat the last reference to become the next
_MOST_SURROGATES = 4
_FEWER_AGAIN = 6  # times fewer live points for a later surrogate, whose modes are mostly known

# For `with_heavier_tail`. The two shares were fitted by eye, the first on NANOGrav's and EPTA's
# pulsars, and the second on simulated binaries.
_USUAL_DROP = 2.0  # of the noise-only ln L below its top, over its own posterior
_FIRST_SHORTFALL = 0.25  # the share of any further drop that the first surrogate misses
_LATER_SHORTFALL = 0.1  # and that one made around a binary does
_LARGEST_SHORTFALL = 5.0  # in ln L, so that a very loud binary's posterior is not moved


def find_surrogate(
    run: Run, like: Likelihood, stand_in: Callable[[Array], Array]
) -> tuple[LogLikelihood, Draws]:
    """A surrogate of `like`, and rough draws from it. `stand_in` is that of `Surrogate`."""
    first = Surrogate(like, stand_in)
    fast: LogLikelihood = first
    explored: list[Draws] = []
    best = -np.inf
    while True:
        run.announce("exploring the surrogate")
        n_live = run.n_live // (_FEWER_AGAIN if explored else 2)
        draws = find_modes(run, run.target(fast), max(n_live, FEWEST_LIVE))
        explored.append(draws)
        typical = resample(normalized(draws.log_weights), run.checked_points(_TYPICAL), run.rng)
        theta = run.space.to_theta(draws.u[[*typical, *np.argsort(draws.log_target)[-_BEST:]]])
        exact = run.evaluate(like, theta)
        errors = exact - fast(theta)
        serves = max(errors.std(), np.abs(errors).max() / 4) < _SCATTER
        if serves or exact.max() < best + _GAIN or len(explored) == _MOST_SURROGATES:
            shortfall = _FIRST_SHORTFALL if fast is first else _LATER_SHORTFALL
            return with_heavier_tail(like, fast, shortfall), pooled(explored)
        best = exact.max()
        run.announce("fitting the noise again, with the signal")
        fast = _highest([first, Surrogate(like, stand_in, theta[exact.argmax()])])


def with_heavier_tail(like: Likelihood, fast: LogLikelihood, shortfall: float) -> LogLikelihood:
    """Raise a surrogate where a signal makes up for a common process that noise alone disfavours.

    Each pulsar's red noise changes too there, by more than a surrogate follows. It falls short by
    a share of the drop, so those points would be drawn seldom and get heavy weights.
    """
    noise = like.noise_model
    if noise.quiet is None:
        return fast
    top = noise.log_density(noise.quiet.best[None])

    def raised(theta: Array) -> Array:
        log_l = fast(theta)
        noise_alone = noise.log_density(like.split(theta)[1])
        made_up = np.minimum(top - _USUAL_DROP, log_l) - noise_alone
        return log_l + np.clip(shortfall * made_up, 0, _LARGEST_SHORTFALL)

    return raised


def _highest(surrogates: Sequence[Surrogate]) -> LogLikelihood:
    """Away from its reference, a surrogate has the wrong noise and so falls short."""
    return lambda theta: np.max([surrogate(theta) for surrogate in surrogates], axis=0)
