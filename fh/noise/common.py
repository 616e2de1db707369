"""The posterior of the common process, from splines through a grid that refines itself."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from fh.core.constants import YEAR, Array
from fh.noise.prior import Box

_START = (13, 5)  # the points along log10_A and gamma at which ln L is first computed
_DENSE = (1000, 140)  # and those at which the splines are read
_PIVOT = 2.5  # [1/T] about where an array measures the power of its common process best
_MOST_HALVINGS = 7  # of an interval, which is then finer than the dense grid's


@dataclass(frozen=True, eq=False)
class CommonPosterior:
    """The posterior of the common process, on equal cells that cover its prior.

    box: the bounds of log10_A and gamma.
    log_l: ln L at the middle of each cell, with log10_A along the first axis.
    """

    box: Box
    log_l: Array

    @cached_property
    def log_z(self) -> float:
        """ln of the mean of L over the prior."""
        return float(logsumexp(self.log_l) - np.log(self.log_l.size))

    @property
    def best(self) -> Array:
        """The most likely log10_A and gamma."""
        return self._at(np.array([self.log_l.argmax()]), 0.5)[0]

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Stratified samples (n, 2) of log10_A and gamma."""
        edges = np.cumsum(np.exp(self.log_l - self.log_l.max()))
        strata = (rng.permutation(n) + rng.random(n)) / n
        cells = np.searchsorted(edges, strata * edges[-1])
        return self._at(cells, rng.random((n, 2)))

    def at(self, common: Array) -> Array:
        """ln L in the cells of values (n, 2) within the prior."""
        low, high = np.transpose(self.box)
        widths = np.where(high > low, high - low, 1)  # a fixed parameter has one cell
        cells = ((common - low) / widths * self.log_l.shape).astype(int)
        last = np.array(self.log_l.shape) - 1
        return self.log_l[*np.minimum(cells, last).T]

    def _at(self, cells: Array, within: Array | float) -> Array:
        """The values (n, 2) in cells with these flat indices, a fraction `within` across each."""
        places = np.transpose(np.unravel_index(cells, self.log_l.shape)) + within
        low, high = np.transpose(self.box)
        return low + (high - low) * places / self.log_l.shape


def _spline(axes: list[Array], values: Array, wanted: list[Array]) -> Array:
    """`values` on the grid of `axes`, interpolated to the grid of `wanted`."""
    from scipy.interpolate import CubicSpline

    for axis, (known, new) in enumerate(zip(axes, wanted)):
        if len(known) > 1:
            values = CubicSpline(known, values, axis=axis)(new)
    return values


def pivot_slope(span: float) -> float:
    """d log10_A / d gamma at a fixed power at the frequency that data of a span [s] fix best."""
    return float(np.log10(_PIVOT / span * YEAR) / 2)


def map_posterior(
    log_l: Callable[[Array], Array],
    box: Box,
    slope: float = 0.0,
    depth: float = 10.0,
    error: float = 0.05,
) -> CommonPosterior:
    """Map the function `log_l` of common processes (n, 2) over the prior `box`.

    The posterior is a narrow ridge, so the grid is sheared to follow it: along a line of the grid,
    log10_A has this `slope` in gamma. `log_l` is then also asked beyond the bounds on log10_A.

    The grid's intervals are halved wherever ln L is within `depth` of its top. That ends once a
    spline predicts the new values to `error`. With those values it is 16 times better.
    """
    (low, high), gammas = box
    if low == high:
        slope = 0.0
    shifts = -slope * np.array(gammas)
    sheared = (low + shifts.min(), high + shifts.max()), gammas

    def on(axes: list[Array]) -> Array:
        amplitude, gamma = np.meshgrid(*axes, indexing="ij")
        points = np.stack([amplitude + slope * gamma, gamma], axis=-1)
        return log_l(points.reshape(-1, 2)).reshape(gamma.shape)

    middles = _middles(sheared)
    log10_A = middles[0][:, None] + slope * middles[1]
    reach = (sheared[0][1] - sheared[0][0]) / _DENSE[0]  # so that a narrow prior keeps its cells
    in_prior = (low - reach <= log10_A) & (log10_A <= high + reach)
    axes = [np.unique(np.linspace(*pair, count)) for pair, count in zip(sheared, _START)]
    axes, values = _refined(on, axes, middles, in_prior, depth, error)

    amplitudes, gamma = _middles(box)
    columns = _spline(axes[1:], values.T, [gamma])
    dense = [_spline(axes[:1], own, [amplitudes - slope * at]) for at, own in zip(gamma, columns)]
    return CommonPosterior(box, np.transpose(dense))


def _middles(box: Box) -> list[Array]:
    """The middles of the dense cells along each axis. A fixed parameter has one."""
    return [
        np.unique(low + (high - low) * (np.arange(count) + 0.5) / count)
        for (low, high), count in zip(box, _DENSE)
    ]


def _refined(
    on: Callable[[list[Array]], Array],
    axes: list[Array],
    middles: list[Array],
    in_prior: Array,
    depth: float,
    error: float,
) -> tuple[list[Array], Array]:
    """A finer grid, and ln L `on` it. It is judged at those `middles` that are `in_prior`."""
    values = on(axes)
    settled = [np.zeros(len(axis) - 1, dtype=bool) for axis in axes]  # of each interval
    for _ in range(_MOST_HALVINGS):
        for axis, known in enumerate(axes):
            other = 1 - axis
            dense = np.where(in_prior, _spline(axes, values, middles), -np.inf)
            floor = min(dense.max(), values.max()) - depth
            likely = middles[axis][dense.max(axis=other) > floor]
            matters = np.isin(np.arange(len(known) - 1), np.searchsorted(known, likely) - 1)
            split = np.flatnonzero(matters & ~settled[axis])
            if not len(split):
                continue
            new = list(axes)
            new[axis] = (known[split] + known[split + 1]) / 2
            found = on(new)
            predicted = _spline(axes, values, new)
            # An error counts for less where the posterior is low all over the interval.
            ends = [values.take(split, axis), values.take(split + 1, axis)]
            highest = np.max([found, predicted, *ends], axis=0)
            weights = np.exp(np.minimum(highest - floor - depth, 0) / 2)
            settled[axis][split] = (weights * abs(found - predicted)).max(axis=other) < error
            settled[axis] = np.insert(settled[axis], split, settled[axis][split])
            axes[axis] = np.insert(known, split + 1, new[axis])
            values = np.insert(values, split + 1, found, axis=axis)
    return axes, values
