"""Corner plots of sets of samples, drawn by `corner` (Foreman-Mackey 2016)."""

import sys
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module
from types import ModuleType

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from fh.core.constants import Array
from fh.inference.bounds import PERIODS, TURN
from fh.report.style import BLACK, COLOURS, LABELS, styled

Truth = Sequence[float | None] | Array
"""The injected value of each parameter. None draws no line."""

_BINS = 30
_LEVELS = (0.5, 0.9)  # the probability inside each contour
_SHOWN = (0.001, 0.999)  # the quantiles between which an axis runs
_PANEL, _LOWER_MARGIN, _UPPER_MARGIN = 1.5, 1.2, 0.3  # inches

_CUTS = 72  # the places at which a circle may be cut open
_CONCENTRATION = 20  # of the von Mises kernel that smooths an angle: 1/28 of its period
_FILLED = 0.9  # samples that span less of a period than this do not reach both of its ends


def centre_angle(values: Array, period: float) -> Array:
    """Samples of an angle, moved by whole periods so that no mode is split between the two ends.

    The circle is cut open where the samples are thinnest. They stay as they are unless the density
    there is under half of that at their own ends, so a flat posterior keeps its prior's range.

    >>> centre_angle(np.array([0.1, 0.2, 0.3, 6.2]), 2 * np.pi).round(2).tolist()
    [0.1, 0.2, 0.3, -0.08]
    """
    if np.ptp(values) < _FILLED * period:
        return values
    start = values.min()
    cuts = np.arange(_CUTS) / _CUTS
    nearest = np.rint((values - start) / period * _CUTS).astype(int) % _CUTS
    kernel = np.exp(_CONCENTRATION * np.cos(2 * np.pi * (cuts[:, None] - cuts)))
    density = kernel @ np.bincount(nearest, minlength=_CUTS)
    if density.min() > density[0] / 2:
        return values
    cut = start + period * cuts[density.argmin()]
    below = values < cut
    if below.mean() < 0.5:  # the larger part keeps its values
        return np.where(below, values + period, values)
    return np.where(below, values, values - period)


@styled
def overlay(
    samples: Mapping[str, Array],
    names: Sequence[str],
    truth: Truth | None = None,
    ranges: ArrayLike | None = None,
) -> Figure:
    """A corner plot of several sets of equally weighted samples, with 50% and 90% contours.

    samples: (n, k) arrays, by their label in the legend.
    names: the k parameters.
    ranges: (k, 2), the limits of the axes. Without them, each axis holds nearly all samples, and a
        wrapped angle is centred first, so that it may run below 0 or past its period.

    `figure.axes` holds the k × k panels row by row. Those on the diagonal show densities.
    """
    corner = _import_corner()
    matplotlib.rcParams["font.size"] = 12
    sets = [np.asarray(values, float) for values in samples.values()]
    if ranges is None:
        sets = _centred(sets, names)
        ranges = np.quantile(np.vstack(sets), _SHOWN, axis=0).T
    limits = _widened(np.array(ranges, float))

    inches = _PANEL * len(names) + _LOWER_MARGIN + _UPPER_MARGIN
    figure = Figure(figsize=(inches, inches), layout="tight")
    figure.set_layout_engine("none")  # leaves a placeholder, so that saving does not lay it out
    panels = figure.subplots(len(names), len(names), squeeze=False)
    for values, colour in zip(sets, COLOURS):
        corner.corner(
            values.repeat(len(names), axis=0) if len(values) < len(names) else values,
            bins=_BINS,
            range=_range_to_bin(values, limits),
            fig=figure,
            color=colour,
            levels=_LEVELS,
            smooth=1.0,
            plot_datapoints=False,
            plot_density=False,
            no_fill_contours=True,
            fill_contours=len(sets) == 1,
            hist_kwargs={"density": True, "linewidth": 1.4},
            max_n_ticks=0,
            quiet=True,
        )
    _frame(panels, names, limits)
    lower, upper = _LOWER_MARGIN / inches, 1 - _UPPER_MARGIN / inches
    figure.subplots_adjust(left=lower, bottom=lower, right=upper, top=upper)
    figure.align_labels()

    handles = [Line2D([], [], color=colour, label=label) for label, colour in zip(samples, COLOURS)]
    if truth is not None:
        lines = [_nearest_turn(*each) for each in zip(truth, names, limits)]
        corner.overplot_lines(figure, lines, color=BLACK, linewidth=0.9)
        handles.append(Line2D([], [], color=BLACK, linewidth=0.9, label="injected"))
    _legend(figure, handles, len(names))
    return figure


@cache
def _import_corner() -> ModuleType:
    """Import it late, since it loads pyplot; and without ArviZ, which would take two seconds.

    That copy stays private, so a user's own `import corner` still reads ArviZ's data.
    """
    if "arviz" in sys.modules or "corner" in sys.modules:
        return import_module("corner")
    sys.modules["arviz"] = None  # type: ignore[assignment]  # makes its import fail
    try:
        return import_module("corner")
    finally:
        for name in [name for name in sys.modules if name.split(".")[0] in ("arviz", "corner")]:
            del sys.modules[name]


def _centred(sets: list[Array], names: Sequence[str]) -> list[Array]:
    """Centre each angle, with one cut for all the sets."""
    pooled = np.vstack(sets)
    for column, name in enumerate(names):
        if name in PERIODS:
            pooled[:, column] = centre_angle(pooled[:, column], _period(name, pooled[:, column]))
    return np.split(pooled, np.cumsum([len(values) for values in sets[:-1]], dtype=int))


def _period(name: str, values: Array) -> float:
    """That of an angle. With a vector mode, psi runs through a whole turn."""
    return PERIODS[name] if np.ptp(values) <= PERIODS[name] else TURN


def _nearest_turn(value: float | None, name: str, limits: Array) -> float | None:
    """An angle, moved by whole periods to the middle of its axis. Other values stay."""
    if value is None or name not in PERIODS:
        return value
    period = _period(name, limits)
    return value - period * np.rint((value - limits.mean()) / period)


def _widened(limits: Array) -> Array:
    """Give a unit width to the range of a parameter that has one value."""
    return np.where(limits[:, :1] == limits[:, 1:], limits + [-0.5, 0.5], limits)


def _range_to_bin(values: Array, limits: Array) -> Array:
    """`corner` refuses an empty panel, so a set outside the limits is binned over its own range."""
    inside = (limits[:, 0] <= values) & (values <= limits[:, 1])
    if inside.all(axis=1).any():
        return limits
    return _widened(np.column_stack([values.min(axis=0), values.max(axis=0)]))


def _frame(panels: Array, names: Sequence[str], limits: Array) -> None:
    """Limits that hold for every set, and ticks and labels along the outer edges."""
    for (row, column), panel in np.ndenumerate(panels):
        panel.set_visible(row >= column)
        panel.set_xlim(limits[column])
        panel.set_ylim((0, 1.1 * panel.dataLim.y1) if row == column else limits[row])
    for panel, name in zip(panels[-1], names):
        _label(panel.xaxis, name)
    for panel, name in zip(panels[1:, 0], names[1:]):
        _label(panel.yaxis, name)


def _label(axis: Axis, name: str) -> None:
    """Name an outer axis. Inner ones have no ticks, which take most of the time to draw."""
    low, high = axis.get_view_interval()
    ticks = np.asarray(MaxNLocator(4).tick_values(low, high)).round(12)
    # A label at an edge would run into the next panel's.
    ticks = ticks[abs(ticks - (low + high) / 2) < 0.45 * (high - low)]
    axis.set_ticks(ticks, [f"{x + 0:.7g}".replace("-", "−") for x in ticks], rotation=45)
    axis.set_label_text(LABELS.get(name, name))


def _legend(figure: Figure, handles: list[Line2D], size: int) -> None:
    if size >= 4:
        figure.legend(handles=handles, loc="upper right", bbox_to_anchor=(0.95, 0.95), fontsize=15)
        return
    # The empty corner is small, so the legend starts where it does.
    anchor = (figure.axes[0].get_position().x1, 0.95)
    figure.legend(
        handles=handles, loc="upper left", bbox_to_anchor=anchor, fontsize=9, handlelength=1
    )
