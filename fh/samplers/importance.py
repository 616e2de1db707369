"""The default sampler: a batched nested run finds the modes, importance sampling measures them.

The nested run only shapes a proposal. The evidence comes from fresh, independent draws from that
proposal, so it is unbiased whatever the nested run's mixing.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import chdtri, logsumexp

from fh.core.constants import Array
from fh.samplers.mixture import Mixture, fit_mixture
from fh.samplers.weights import Draws, converged, normalized, quantile, unseen_variance

Target = Callable[[Array], Array]
"""ln of likelihood × prior density at points (n, d) of the unit cube."""

# The nested run:
_KEEP = 0.4  # the fraction of the live points that survives each level
_FIRST_DRAWS = 10  # from the prior, for each live point
_REMAINDER = 3  # it ends when the live points can hold no more than exp(-3) of the evidence so far

# Its Metropolis steps:
MOVES = ("mixture", "difference", "redraw", "mixture", "difference", "difference")
_GUIDE_COMPONENTS = 10  # the most in the mixture that is fitted to the live points
_REDRAWN = 0.25  # the chance that a redraw takes a coordinate
_STEPPED = 0.7  # and that a difference does
_LN_SHORTEST_STEP = -2.5  # a difference is scaled log-uniformly, from this to its whole length

# Importance sampling:
_WARM_UP = 2  # rounds that only train the proposal
_REFIT_EVERY = 2  # rounds, after those
_FEWEST_ROUNDS = 4  # that count, so that their scatter can be seen
_MOST_ROUNDS = 30
_FEWEST_DRAWS = 3000  # in a round
_DRAWS_PER_COMPONENT = 150  # of the proposal,
_COMPONENTS = (30, 60)  # within these bounds
_RUGGED_DRAWS = 6000  # a target with many minor peaks gets these draws,
_RUGGED_COMPONENTS = 100  # these components,
_RUGGED_PATIENCE = 3  # and this many times the rounds
_LATE_SHARE = 1 / 4  # of `n_effective`, which is enough once the usual rounds are used up
_SCATTER_P = 0.01  # the p-value below which the rounds' scatter is more than chance

# The proposal's training weights:
_TEMPERING = 0.3  # the tempered copy has the target to the power 1 - 0.3,
_TEMPERED_WEIGHT = 0.4  # and this weight beside the posterior's 1
_HEAVIEST = 20  # points whose weights are cut to the least of theirs, so that none dominates
_PLATEAU = 0.3  # a point whose ln target is this close to the median lies on the plateau
_PEAK = 2  # and one this far above it, on a peak
_PEAK_BOOST = 0.2  # the further power of the target that favours the higher peaks
_PEAKS_WEIGHT = 2  # that of all peaks beside the posterior's 1, if all of that is on the plateau


def explore(
    target: Target,
    periodic: Array,
    n_live: int,
    rng: np.random.Generator,
    moves: Sequence[str] = MOVES,
) -> Draws:
    """Nested sampling with a whole population at each level (Salomone et al., arXiv:1805.03924).

    `periodic` (d,) marks the coordinates that wrap, and `moves` are the steps of `walk` at each
    level. Returns the dead points, whose weights sum to a rough Z.
    """
    u = rng.random((_FIRST_DRAWS * n_live, len(periodic)))
    log_l = target(u)
    log_volume = 0.0
    log_z = -np.inf
    dead = []
    while True:
        level = np.sort(log_l)[-int(_KEEP * n_live) - 1]
        alive = log_l > level
        done = log_l.max() + log_volume < log_z - _REMAINDER or not alive.any()
        leaving = ~alive | done
        log_weights = log_l[leaving] + log_volume - np.log(len(u))
        dead.append(Draws(u[leaving], log_l[leaving], log_weights))
        if done:
            return Draws(*map(np.concatenate, zip(*dead)))
        log_z = np.logaddexp(log_z, logsumexp(log_weights))
        log_volume += np.log(alive.mean())
        copies = np.flatnonzero(alive)[np.arange(n_live) % alive.sum()]
        u, log_l = walk(target, u[copies], log_l[copies], level, u[alive], periodic, moves, rng)


def explore_top(
    target: Target, periodic: Array, axis: int, share: float, n_live: int, rng: np.random.Generator
) -> Draws:
    """A nested run (`explore`) confined to the top `share` of the coordinate `axis`."""
    box = np.outer([0.0, 1.0], np.ones(len(periodic)))
    box[:, axis] = 1, 1 - share
    return explore_box(target, periodic, box, n_live, rng)


def explore_box(
    target: Target,
    periodic: Array,
    box: Array,
    n_live: int,
    rng: np.random.Generator,
    moves: Sequence[str] = MOVES,
) -> Draws:
    """A nested run (`explore`) between two corners (2, d) that leave periodic coordinates whole."""
    corner = box[0]
    size = box[1] - box[0]
    u, log_l, log_weights = explore(
        lambda u: target(corner + size * u), periodic, n_live, rng, moves
    )
    return Draws(corner + size * u, log_l, log_weights + np.log(np.abs(size)).sum())


def walk(
    target: Target,
    u: Array,
    log_l: Array,
    level: float,
    guides: Array,
    periodic: Array,
    moves: Sequence[str],
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Move points u (n, d) in place, by Metropolis steps that keep them uniform above `level`.

    `guides` are other such points, which shape the steps. A "difference" of two guides is a local
    step. A draw from a "mixture" fitted to them, and a "redraw" of a few coordinates, cross
    between modes.
    """
    n = len(u)
    mixture = fit_mixture(guides, np.ones(len(guides)), periodic, _GUIDE_COMPONENTS, rng)
    for move in moves:
        allowed = np.ones(n, dtype=bool)
        if move == "mixture":
            trial, allowed = mixture.draw(n, rng)
            allowed &= np.log(rng.random(n)) < mixture.log_density(u) - mixture.log_density(trial)
        elif move == "redraw":
            redrawn = rng.random(u.shape) < _REDRAWN
            trial = np.where(redrawn, rng.random(u.shape), u)
        else:
            trial = _difference_step(u, guides, periodic, rng)
        allowed &= ((trial > 0) & (trial < 1)).all(axis=1)
        allowed &= (trial != u).any(axis=1)
        tried = np.flatnonzero(allowed)
        values = target(trial[tried])
        accepted = values > level
        moved = tried[accepted]
        u[moved] = trial[moved]
        log_l[moved] = values[accepted]
    return u, log_l


def _difference_step(u: Array, guides: Array, periodic: Array, rng: np.random.Generator) -> Array:
    """A differential-evolution proposal for each of the points u (n, d)."""
    one, other = guides[rng.integers(len(guides), size=(2, len(u)))]
    step = one - other
    step[:, periodic] -= np.rint(step[:, periodic])  # the shorter way round
    scale = np.exp(rng.uniform(_LN_SHORTEST_STEP, 0, (len(u), 1)))
    stepped = rng.random(u.shape) < _STEPPED
    trial = np.where(stepped, u + step * scale, u)
    trial[:, periodic] %= 1
    return trial


def measure(
    target: Target,
    start: Draws,
    periodic: Array,
    n_effective: int,
    rng: np.random.Generator,
    rugged: bool = False,
    most_rounds: int | None = None,
) -> tuple[Draws, float]:
    """Adaptive importance sampling from rough `start` draws. Returns draws and the error of ln Z.

    No draw is weighted by a proposal that was fitted to it, so the rounds are independent
    estimates. A `rugged` target gets a larger proposal, and more draws to train it. Its minor peaks
    yield rare, heavy weights, which further rounds dilute at less cost than a new exploration. So
    it may take three times the rounds, until it has a quarter of `n_effective`.
    """
    usual_rounds = most_rounds or _MOST_ROUNDS
    if rugged:
        size = max(_RUGGED_DRAWS, 2 * n_effective)
        components = _RUGGED_COMPONENTS
        allowed_rounds = _RUGGED_PATIENCE * usual_rounds
    else:
        size = max(_FEWEST_DRAWS, 2 * n_effective)
        components = int(np.clip(size // _DRAWS_PER_COMPONENT, *_COMPONENTS))
        allowed_rounds = usual_rounds
    rounds = [start]
    for number in range(_WARM_UP + allowed_rounds):
        if number < _WARM_UP or (number - _WARM_UP) % _REFIT_EVERY == 0:
            proposal = _fit_proposal(pooled(rounds), periodic, components, rng)
        u, valid = proposal.draw(size, rng)
        u = u[valid]
        log_l = target(u)
        rounds.append(Draws(u, log_l, log_l - proposal.log_density(u) - np.log(size)))
        counted = rounds[1 + _WARM_UP :]
        if len(counted) < _FEWEST_ROUNDS:
            continue
        draws = pooled(counted)
        weights = normalized(draws.log_weights)
        error = _error(weights, counted, size)
        wanted = n_effective if len(counted) < usual_rounds else _LATE_SHARE * n_effective
        if converged(weights, error, wanted):
            break
    return draws, error


def _fit_proposal(
    training: Draws, periodic: Array, components: int, rng: np.random.Generator
) -> Mixture:
    """A mixture for these draws, with up to half as many components again where it fits worst."""
    weights = broadened(training) + edge(training)
    mixture = fit_mixture(training.u, weights, periodic, components, rng)
    return mixture.patched(training, components // 2, rng)


def _error(weights: Array, rounds: Sequence[Draws], drawn: int) -> float:
    """The error of ln Z: that of the weights with their tail, unless the rounds scatter by more.

    A few rounds give only a rough scatter, so it counts only if it is significant.
    """
    n = len(rounds)
    variance = max(weights @ weights - 1 / (drawn * n), 0) + unseen_variance(weights)
    scatter = _variance_of_mean(rounds)
    critical = variance * chdtri(n - 1, _SCATTER_P) / (n - 1)
    return float(np.sqrt(scatter if scatter > critical else variance))


def combined(runs: Sequence[tuple[Draws, float]]) -> tuple[Draws, float]:
    """The mean of independent runs of `measure`, and the error of its ln Z.

    Their scatter shows the weights' tail, and also the modes that only some explorations found.
    """
    if len(runs) == 1:
        return runs[0]
    estimates = [own for own, _ in runs]
    draws = pooled(estimates)
    weights = normalized(draws.log_weights)
    return draws, max(_variance_of_mean(estimates), float(weights @ weights)) ** 0.5


def _variance_of_mean(estimates: Sequence[Draws]) -> float:
    """The relative variance of the mean Z of independent estimates, from their scatter."""
    log_z = np.array([logsumexp(own.log_weights) for own in estimates])
    return float(len(estimates) * normalized(log_z).var(ddof=1))


def pooled(rounds: Sequence[Draws]) -> Draws:
    """The mean of several estimates, as one set of draws."""
    u, log_l, log_weights = map(np.concatenate, zip(*rounds))
    finite = log_l > -np.inf
    return Draws(u[finite], log_l[finite], log_weights[finite] - np.log(len(rounds)))


def broadened(draws: Draws) -> Array:
    """Training weights: the posterior with a tempered copy for its tails, no point dominant."""
    weights = normalized(draws.log_weights)
    tempered = normalized(draws.log_weights - _TEMPERING * draws.log_target)
    return _truncated(weights + _TEMPERED_WEIGHT * tempered)


def edge(draws: Draws) -> Array:
    """Training weights for the peaks above a plateau, as far as the posterior lies on one.

    Signals too faint to see all have the same likelihood, and take few draws to sum. Those at the
    edge of being seen hold many minor peaks, which make most of the variance.
    """
    weights = normalized(draws.log_weights)
    above = draws.log_target - quantile(draws.log_target, weights, 0.5)
    if above.max() <= _PEAK:
        return np.zeros_like(weights)
    boosted = draws.log_weights + _PEAK_BOOST * above
    peaks = _truncated(normalized(np.where(above > _PEAK, boosted, -np.inf)))
    on_plateau = weights @ (np.abs(above) < _PLATEAU)
    return _PEAKS_WEIGHT * on_plateau**2 * peaks


def _truncated(weights: Array) -> Array:
    return np.minimum(weights, np.sort(weights)[-min(_HEAVIEST, len(weights))])
