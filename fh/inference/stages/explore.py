"""Finding the modes of a posterior, by nested runs over the prior and over parts of it."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.special import logsumexp

from fh.inference.stages.run import Run
from fh.samplers.external import explore_with_eryn
from fh.samplers.importance import Target, explore, explore_box, explore_top, pooled
from fh.samplers.weights import Draws, normalized

FEWEST_LIVE = 50  # in any nested run
_ECCENTRIC_LIVE = 400  # half of `n_live` up to this, and then a quarter: each call costs far more
_HEAVY = 1 / 6  # the share of the chirp mass's prior that is explored a second time
_HEAVY_LIVE = 250  # at least, for that run; with boxes, which also hold heavy binaries:
_HEAVY_LIVE_WITH_BOXES = 100
_HEAVY_END = 1 / 3  # the share of a box's masses that is explored a second time
_HALF_LIVE = 250  # at most, for a run in half of the inclinations
_FOLLOW_UPS = 15  # the most further runs in boxes, and a third of that in any one


def find_modes(run: Run, target: Target, n_live: int) -> Draws:
    """Explore the prior, any boxes and, if the data hold a signal, the heaviest binaries.

    A heavy binary's mode is narrow, because its pulsar terms fix its mass. A light binary fits
    the same Earth term in a broad mode, which can draw every live point away from it. It
    cannot where the distance is given, since the mass then sets the strain.
    """
    space = run.space
    if run.boxes:  # those hold the narrow peaks
        n_live = max(n_live // 4, FEWEST_LIVE)
    if space.eccentric:
        n_live = max(n_live // 4, min(n_live // 2, _ECCENTRIC_LIVE), FEWEST_LIVE)
    explorer = explore_with_eryn if run.sampler == "eryn" else explore
    found = explorer(target, space.periodic, n_live, run.rng)
    if run.boxes:
        found = _joined([found, *_explore_boxes(run, target, _log_z(found), n_live)])
        found = _joined([found, *_explore_heavy_ends(run, target, n_live)])
    if "log10_mc" not in space.axes or space.prior.distance_mpc or _log_z(found) < 0:
        return found

    least = _HEAVY_LIVE_WITH_BOXES if run.boxes else _HEAVY_LIVE
    n_live = min(n_live, max(n_live // 4, least))
    share = 1 - (1 - _HEAVY) * space.allowed  # the very heaviest may be out of band
    axis = space.axes.index("log10_mc")
    return _joined([found, explore_top(target, space.periodic, axis, share, n_live, run.rng)])


def with_other_inclinations(run: Run, target: Target, found: Draws, n_live: int) -> Draws:
    """Add a run in the half of the inclinations that holds less of the evidence.

    A few pulsars hardly tell which way a binary turns, and a small run can lose the lesser way.
    """
    if "cos_inc" not in run.space.axes:
        return found
    axis = run.space.axes.index("cos_inc")
    upper = normalized(found.log_weights) @ (found.u[:, axis] > 0.5)
    box = np.outer([0.0, 1.0], np.ones(run.space.size))
    box[:, axis] = (0.0, 0.5) if upper > 0.5 else (0.5, 1.0)
    size = min(n_live, _HALF_LIVE)
    return _joined([found, explore_box(target, run.space.periodic, box, size, run.rng)])


def _explore_boxes(run: Run, target: Target, whole: float, n_live: int) -> list[Draws]:
    """A pilot run in each box, and further runs in those that may hold the evidence.

    `whole` is ln Z of the run over the whole prior. A run tends to settle in one mode, so several
    small ones find more than a large one. No box is passed over in data that seem empty: a faint
    binary's template can rank fifteenth, and its pilot run can fall short by 4 in ln Z.
    """
    runs: list[list[Draws]] = [[] for _ in run.boxes]
    log_z = np.full(len(runs), -np.inf)  # each box's best

    def run_in(i: int, size: int) -> None:
        corners = run.boxes[i].corners
        draws = explore_box(target, run.space.periodic, corners, max(size, FEWEST_LIVE), run.rng)
        runs[i].append(draws)
        log_z[i] = max(log_z[i], _log_z(draws))

    for i in range(len(runs)):
        run_in(i, n_live // 10)
    margins = np.array([box.margin for box in run.boxes])
    for _ in range(_FOLLOW_UPS):
        contenders = np.flatnonzero(log_z > max(log_z.max(), whole, 0) - margins)
        i = min(contenders, key=lambda i: (len(runs[i]), -log_z[i]), default=-1)
        if i < 0 or len(runs[i]) > _FOLLOW_UPS / 3:
            break
        run_in(i, n_live // 4)
    return [pooled(own) for own in runs]


def _explore_heavy_ends(run: Run, target: Target, n_live: int) -> Iterator[Draws]:
    """A run among the heaviest binaries of each box that reaches down to the lightest."""
    if "log10_mc" not in run.space.axes:
        return
    axis = run.space.axes.index("log10_mc")
    size = max(n_live // 4, FEWEST_LIVE)
    for box in run.boxes:
        corners = box.corners.copy()
        if corners[0, axis] == 0:
            corners[0, axis] = (1 - _HEAVY_END) * corners[1, axis]
            yield explore_box(target, run.space.periodic, corners, size, run.rng)


def _log_z(draws: Draws) -> float:
    return float(logsumexp(draws.log_weights))


def _joined(parts: Iterable[Draws]) -> Draws:
    return Draws(*map(np.concatenate, zip(*parts)))
