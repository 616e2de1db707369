"""What every notebook does: keep figures, keep numbers, and end on its claims."""

import warnings
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
import pandas as pd
from IPython.display import Image, display
from matplotlib.figure import Figure

from fh.core.errors import InputError
from fh.core.files import stamp, write_json
from fh.core.text import read_mapping
from fh.report.style import STYLE, save_figure
from fh.studies import scorecard

Value = TypeVar("Value")


class Study:
    """One notebook's outputs. It runs in notebooks/, beside claims.toml."""

    def __init__(self, name: str, profile: str, out: str) -> None:
        if profile not in ("full", "quick"):
            raise InputError(f'profile is {profile!r}. Choose "full" or "quick".')
        self.name, self.profile, self.out = name, profile, Path(out)
        matplotlib.rcParams.update(STYLE)
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")

    def size(self, full: Value, quick: Value) -> Value:
        """A setting, by profile."""
        return full if self.profile == "full" else quick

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

    def finish(self, **numbers: Any) -> pd.DataFrame:
        """Write the numbers, and return ours beside the published ones.

        Whatever depends on the machine's speed belongs under `timing`.
        """
        content = {**stamp("numbers", scorecard.VERSION), "profile": self.profile, **numbers}
        write_json(self.out / f"{self.name}.json", content)
        claims = read_mapping("claims.toml").get(self.name, [])
        return pd.DataFrame(scorecard.judge(claim, content) for claim in claims)
