"""What every notebook does: keep figures, keep numbers, and end on its claims."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
import numpy as np
import pandas as pd
from IPython.display import Image, display
from matplotlib.figure import Figure
from scipy.stats import binom

from fh.core.errors import InputError
from fh.core.files import stamp, write_json
from fh.core.text import read_mapping
from fh.report.style import GREY, LABELS, STYLE, save_figure
from fh.studies.calibration import uniformity
from fh.studies.claims import VERSION, judge

Value = TypeVar("Value")


class Study:
    """One notebook's outputs. It runs in the folder of claims.toml, or in one below that."""

    def __init__(self, name: str, profile: str, out: str) -> None:
        if profile not in ("full", "quick"):
            raise InputError(f'profile is {profile!r}. Choose "full" or "quick".')
        self.name, self.profile, self.out = name, profile, Path(out)
        matplotlib.rcParams.update(STYLE)
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")

    @property
    def quick(self) -> bool:
        """Whether this is the quick profile, which runs every step at a small size."""
        return self.profile == "quick"

    def size(self, full: Value, quick: Value) -> Value:
        """A setting, by profile."""
        return full if self.profile == "full" else quick

    def label(self, parameter: str) -> str:
        """A parameter's symbol and unit, for an axis."""
        return LABELS[parameter]

    def axes(self, *shape: int, size: Any = None, **options: Any) -> tuple[Figure, Any]:
        """A figure and its grid of axes; `size` is in inches."""
        figure = Figure(figsize=size)
        return figure, figure.subplots(*shape, **options)

    def show(self, figure: Figure, part: str = "") -> None:
        """Write a figure as PDF and PNG, and display it."""
        stem = f"{self.name}-{part}" if part else self.name
        for kind in ("pdf", "png"):
            save_figure(figure, self.out / f"{stem}.{kind}")
        display(Image(self.out / f"{stem}.png"))

    def p_p_plot(
        self, runs: pd.DataFrame, names: Sequence[str], part: str = ""
    ) -> dict[str, float]:
        """Draw a campaign's ranks of these parameters, and return the KS p-value of each."""
        p_values = {name: uniformity(runs[f"rank_{name}"]) for name in names}
        figure, axis = self.axes(size=(4.6, 4.4))
        level = np.linspace(0, 1, 201)
        for share in (0.68, 0.95, 0.997):
            band = np.array(binom.interval(share, len(runs), level)) / len(runs)
            axis.fill_between(level, *band, color=GREY, alpha=0.15, linewidth=0)
        for i, (name, p) in enumerate(p_values.items()):
            style = {"label": f"{LABELS[name]}: p = {p:.2g}", "linestyle": "-" if i < 8 else "--"}
            axis.ecdf(runs[f"rank_{name}"], linewidth=1, **style)
        axis.set(xlabel="share of the posterior below the truth", ylabel="share of injections")
        axis.set(xlim=(0, 1), title=f"{len(runs)} injections; bands are 1, 2 and 3σ")
        axis.legend(loc="upper left", fontsize=7, labelspacing=0.25)
        self.show(figure, part)
        return p_values

    def finish(self, **numbers: Any) -> pd.DataFrame:
        """Write the numbers, and return ours beside the published ones.

        Whatever depends on the machine's speed belongs under `timing`.
        """
        content = {**stamp("numbers", VERSION), "profile": self.profile, **numbers}
        write_json(self.out / f"{self.name}.json", content)
        path = "claims.toml" if Path("claims.toml").exists() else "../claims.toml"
        claims = read_mapping(path).get(self.name, [])
        return pd.DataFrame(judge(claim, content) for claim in claims)
