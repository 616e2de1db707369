"""Pictures of limits, Bayes factors, scrambles and single pulsars."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from fh.analyses.limits import ALL_SKY
from fh.analyses.vetting import Null
from fh.core.constants import DAY, Array
from fh.inference.conditionals import PulsarDraws, drawn_binaries
from fh.inference.result import Result
from fh.report.posterior import mark_pulsars, on_map, sky_axes
from fh.report.style import BLACK, BLUE, GREY, RED, styled
from fh.tables.tables import Tables

if TYPE_CHECKING:
    import pandas as pd

_MOST_MARKS = 12  # more labels of the reach in e0 would overlap


def frequency_axis(axis: Axes) -> None:
    """Make the x axis a logarithmic one of frequency in nHz, with plain numbers."""
    axis.set(xscale="log", xlabel="frequency [nHz]")
    axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    axis.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.xaxis.set_minor_formatter(NullFormatter())


def _cross_unconverged(axis: Axes, rows: "pd.DataFrame", column: str) -> bool:
    """Cross out the bins whose search has not converged, and say whether there are any."""
    bad = rows[~rows.converged] if "converged" in rows else rows[:0]
    if len(bad):
        nhz = bad.frequency * 1e9
        axis.plot(nhz, bad[column], "x", color=RED, markersize=11, label="NOT CONVERGED")
    return len(bad) > 0


def _mark_reach(axis: Axes, rows: "pd.DataFrame") -> None:
    """Write each eccentric bin's reach in e0 along the top. Circular bins have none."""
    if "largest_e0" not in rows:
        return
    rows = rows.iloc[:: math.ceil(len(rows) / _MOST_MARKS)]
    top = axis.secondary_xaxis("top")
    top.set_xticks(rows.frequency * 1e9, [f"{e0:.2f}" for e0 in rows.largest_e0], fontsize=7)
    top.minorticks_off()
    top.set_xlabel("largest eccentricity in the bin")


@styled
def plot_limits(limits: "pd.DataFrame") -> Figure:
    """Strain and distance limits against frequency, from `upper_limits`."""
    panels = [("strain", "strain_error", "upper limit on strain")]
    if "strain_extra" in limits:
        panels.append(
            ("strain_extra", "strain_extra_error", "upper limit on the\nextra mode's strain")
        )
    if "distance_mpc" in limits:
        label = "lower limit on distance [Mpc]"
        if "log10_mc" in limits:
            label += f"\nfor log10_mc = {limits.log10_mc.iloc[0]:g}"
        panels.append(("distance_mpc", "distance_error_mpc", label))
    figure = Figure(figsize=(5.2, 1.6 + 1.7 * len(panels)))
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    whole, pixels = limits[limits.pixel == ALL_SKY], limits[limits.pixel != ALL_SKY]
    for axis, (value, error, label) in zip(axes, panels):
        axis.errorbar(whole.frequency * 1e9, whole[value], whole[error], fmt="o-", label="all sky")
        if len(pixels):
            span = pixels.groupby("frequency")[value].agg(["min", "max"])
            axis.fill_between(span.index * 1e9, *span.T.values, alpha=0.2, label="range of pixels")
        if f"{value}_uncorrelated" in whole:
            axis.plot(
                whole.frequency * 1e9, whole[f"{value}_uncorrelated"], "s--", label="uncorrelated"
            )
        _cross_unconverged(axis, whole, value)
        axis.set(yscale="log", ylabel=label)
    frequency_axis(axes[-1])
    _mark_reach(axes[0], whole)
    axes[0].legend()
    return figure


@styled
def plot_sky_limits(limits: "pd.DataFrame", tables: Tables) -> Figure:
    """Each pixel's strain limit in the most sensitive bin, from `upper_limits` with `nside`."""
    from astropy_healpix.healpy import ang2pix

    whole = limits[limits.pixel == ALL_SKY]
    frequency = whole.frequency[whole.strain.idxmin()]
    strain = limits[(limits.frequency == frequency) & (limits.pixel != ALL_SKY)].strain.to_numpy()
    theta, phi = np.meshgrid(np.linspace(0.01, 3.13, 150), np.linspace(0.01, 6.27, 300))
    pixel = ang2pix(round((len(strain) / 12) ** 0.5), theta, phi)
    figure = Figure(figsize=(6.4, 4.2))
    axis = sky_axes(figure)
    pale = ListedColormap(colormaps["YlGnBu"](np.linspace(0, 0.7, 256)))  # labels lie on top
    mesh = axis.pcolormesh(
        *on_map(np.cos(theta), phi), strain[pixel] * 1e15, cmap=pale, rasterized=True
    )
    mark_pulsars(axis, tables.positions)
    label = rf"upper limit on strain at {frequency * 1e9:.1f} nHz [$10^{{-15}}$]; stars are pulsars"
    figure.colorbar(mesh, orientation="horizontal", shrink=0.7, label=label)
    if "converged" in whole and not whole.converged[whole.strain.idxmin()]:
        figure.suptitle("NOT CONVERGED", color=RED, weight="bold")
    return figure


@styled
def plot_bayes_factors(scans: Mapping[str, "pd.DataFrame"]) -> Figure:
    """ln B against frequency, for labelled tables from `bayes_factors`."""
    figure = Figure()
    axis = figure.subplots()
    plain = "ln_bayes_factor_uncorrelated"
    for (label, scan), marker in zip(scans.items(), "os^vD" * len(scans)):
        values = scan.frequency * 1e9, scan.ln_bayes_factor, scan.ln_bayes_factor_error
        axis.errorbar(*values, fmt=f"{marker}-", label=label or "correlated" * (plain in scan))
        if plain in scan:
            values = values[0], scan[plain], scan["ln_bayes_factor_error_uncorrelated"]
            axis.errorbar(*values, fmt=f"{marker}--", label="uncorrelated", markerfacecolor="white")
    axis.axhline(0, color=GREY, linewidth=0.8)
    frequency_axis(axis)
    axis.set_ylabel("ln B in each bin")
    eccentric = [scan for scan in scans.values() if "largest_e0" in scan]
    if len(eccentric) == 1:  # several may differ in their reach
        _mark_reach(axis, eccentric[0])
    crossed = [_cross_unconverged(axis, scan, "ln_bayes_factor") for scan in scans.values()]
    if len(axis.containers) > 1 or any(crossed):
        axis.legend()
    return figure


@styled
def plot_nulls(nulls: Mapping[str, Null]) -> Figure:
    """The share of scrambles above each ln B, and the observed value, by kind of scramble."""
    figure = Figure()
    axis = figure.subplots()
    for kind, null in nulls.items():
        axis.ecdf(null.ln_bayes_factors, complementary=True, label=f"{kind} scrambles")
    axis.axvline(next(iter(nulls.values())).observed, color=BLACK, linestyle="--", label="observed")
    axis.set(xlabel="ln B", ylabel="share of scrambles above")
    axis.legend()
    return figure


def leading_pulsars(result: Result, n: int) -> list[str]:
    """The n pulsars with the largest mean ln L, of either sign, from the highest down."""
    names = sorted(result.shares, key=lambda name: -abs(result.shares[name]))[:n]
    return sorted(names, key=lambda name: -result.shares[name])


@styled
def plot_shares(result: Result, n: int = 15) -> Figure:
    """Each leading pulsar's mean ln L over the posterior, and that of the rest together."""
    shares = {name: result.shares[name] for name in leading_pulsars(result, n)}
    if rest := len(result.shares) - len(shares):
        shares[f"the other {rest}"] = sum(result.shares.values()) - sum(shares.values())
    figure = Figure(figsize=(5.2, 1 + 0.2 * len(shares)))
    axis = figure.subplots()
    axis.barh(-np.arange(len(shares)), list(shares.values()), color=BLUE)
    axis.set_yticks(-np.arange(len(shares)), list(shares), fontsize=8, parse_math=False)
    axis.set_xlabel("mean ln L over the posterior")
    return figure


def fitted_signals(result: Result, tables: Tables, draws: PulsarDraws, index: int) -> Array:
    """(n, bins): each drawn signal [s] in pulsar `index`, fitted and binned as its residuals."""
    pulsar, binaries = tables.pulsars[index], drawn_binaries(result, draws)
    values = np.array([binary(pulsar.times, pulsar.position, index) for binary in binaries])
    return pulsar.coefficients(values) @ pulsar.binned_basis.T


@styled
def plot_residuals(result: Result, tables: Tables, draws: PulsarDraws, n: int = 4) -> Figure:
    """Binned residuals of the leading pulsars, with the median and 90% band of the signal."""
    names = leading_pulsars(result, n)
    figure = Figure(figsize=(7, 0.8 + 1.5 * len(names)))
    axes = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axis, name in zip(axes, names):
        index = tables.names.index(name)
        times, errors = tables.pulsars[index].bins.T
        data, mjd = tables.pulsars[index].binned_data * 1e6, times / DAY
        band = np.quantile(fitted_signals(result, tables, draws, index), [0.05, 0.5, 0.95], 0) * 1e6
        if len(data):
            axis.errorbar(mjd, data, errors * 1e6, fmt=".", color=GREY, linewidth=0.7, label="data")
        axis.fill_between(mjd, band[0], band[2], color=RED, alpha=0.3, linewidth=0, zorder=3)
        axis.plot(mjd, band[1], color=RED, label="fitted signal, 90%", zorder=4)
        axis.set_ylabel("residual [µs]")
        axis.set_title(name, loc="left", parse_math=False)
    axes[-1].set_xlabel("MJD")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure
