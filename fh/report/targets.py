"""A picture of a catalogue's limits and Bayes factors."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from fh.core.errors import InputError
from fh.report.curves import frequency_axis
from fh.report.style import BLUE, GREY, RED, styled

if TYPE_CHECKING:
    import pandas as pd


@styled
def plot_targets(targets: "pd.DataFrame") -> Figure:
    """The table of `search_targets`, against frequency. Galaxies without one stand at the right."""
    done = targets[targets.status == "done"]
    if done.empty:
        raise InputError("no target has a result to plot. The table's messages say why.")
    free = done.frequency.isna().to_numpy()
    nhz = 1e9 * done.frequency.to_numpy(float)
    figure = Figure(figsize=(6, 6.4))
    shape = {"width_ratios": [8, 1][: 1 + free.any()], "sharex": "col", "sharey": "row"}
    axes = figure.subplots(3, 1 + int(free.any()), squeeze=False, **shape)  # type: ignore[call-overload]
    for row, key, label, marker in zip(
        axes,
        ("log10_mc_limit", "strain_limit", "ln_bayes_factor"),
        ("limit on observed\n" r"$\log_{10}(\mathcal{M}/M_\odot)$", "limit on strain", "ln B"),
        "vvo",
    ):
        values, errors = (done[name].to_numpy(float) for name in (key, f"{key}_error"))
        places = nhz[~free], np.linspace(-1, 1, free.sum() + 2)[1:-1]
        for axis, rows, x in zip(row, (~free, free), places):
            axis.errorbar(x, values[rows], errors[rows], fmt=marker, color=BLUE, linewidth=0.8)
            doubtful = ~done.converged.to_numpy(bool)[rows]
            axis.plot(x[doubtful], values[rows][doubtful], "x", color=RED, markersize=10)
        logarithmic = key == "strain_limit" and np.isfinite(values).any()
        row[0].set(ylabel=label, yscale="log" if logarithmic else "linear")
    for axis in axes[2]:
        axis.axhline(0, color=GREY, linewidth=0.8)
    if free.all():  # an empty logarithmic axis has no range of its own
        axes[2, 0].set_xlim(1, 30)
    frequency_axis(axes[2, 0])
    if free.any():
        axes[2, 1].set(xticks=[], xlim=(-1, 1), xlabel="unknown")
    title = f"{len(done)} of {len(targets)} targets"
    title += f"; the highest ln B is that of {done.name[done.ln_bayes_factor.idxmax()]}"
    figure.suptitle(
        title + "; crosses have not converged" * (not done.converged.all()),
        size=10,
        parse_math=False,
    )
    return figure
