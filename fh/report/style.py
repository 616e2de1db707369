"""The one style of every figure, and saving figures atomically."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

from fh.core.files import PathLike, atomic
from fh.data.aliases import Correlations

Arguments = ParamSpec("Arguments")

# Okabe and Ito's colours, which stay distinct with any colour vision.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#999999")
BLUE, RED, GREEN, ORANGE, PINK, SKY, BLACK, GREY = COLOURS

STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "figure.figsize": (5.2, 3.4),
    "font.size": 10,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "savefig.dpi": 130,
}

LABELS = {
    "cos_inc": r"$\cos\iota$",
    "cos_gwtheta": r"$\cos\theta$",
    "log10_h": r"$\log_{10} h$",
    "log10_h_extra": r"$\log_{10} h_\mathrm{extra}$",
    "log10_fgw": r"$\log_{10}(f/\mathrm{Hz})$",
    "log10_mc": r"$\log_{10}(\mathcal{M}/M_\odot)$",
    "phase0": r"$\Phi_0$ [rad]",
    "gwphi": r"$\phi$ [rad]",
    "psi": r"$\psi$ [rad]",
    "e0": r"$e_0$",
    "l0": r"$l_0$ [rad]",
    "common_log10_A": r"$\log_{10} A_\mathrm{common}$",
    "common_gamma": r"$\gamma_\mathrm{common}$",
    "red_noise_log10_A": r"$\log_{10} A_\mathrm{red}$",
    "red_noise_gamma": r"$\gamma_\mathrm{red}$",
}


def correlation_name(correlations: Correlations | list[list[float]]) -> str:
    """What to call the correlations in a result's settings."""
    if not isinstance(correlations, str):
        return "correlated as given"
    return "Hellings–Downs" if correlations == "hd" else correlations


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Make a function draw in `STYLE`, and leave the user's own settings as they were."""

    @wraps(draw)
    def inside(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(STYLE):
            return draw(*args, **kwargs)

    return inside


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a PNG or PDF with no date in it, so that equal figures are equal files."""
    kind = Path(path).suffix[1:]
    with atomic(path) as scratch, matplotlib.rc_context(STYLE):
        metadata = {"CreationDate": None} if kind == "pdf" else None
        figure.savefig(scratch, format=kind, metadata=metadata, bbox_inches="tight")
