"""ln L against frequency, with a slider for each other parameter of a binary. For Jupyter."""

from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fh.core.constants import PARAMETERS, Array
from fh.core.errors import InputError, require
from fh.inference.result import Result
from fh.marginalized.likelihood import Likelihood
from fh.report.style import BLUE, GREY, styled
from fh.tables.tables import Tables

_SLIDERS = {
    "log10_h": "log₁₀ strain",
    "log10_mc": "log₁₀ chirp mass [M☉]",
    "gwphi": "right ascension [rad]",
    "cos_gwtheta": "sin declination",
    "cos_inc": "cos inclination",
    "psi": "polarization angle [rad]",
}
_FREQUENCIES, _PHASES = 150, 16
_LINEAR = 100  # a curve that falls further below 0 gets a logarithmic axis


class Explorer:
    """Sliders that start at the best point of a search for one circular binary at fixed noise.

    Display it in a notebook. The curve is that of the monochromatic model, at its best phase.
    """

    def __init__(self, result: Result, tables: Tables) -> None:
        if result.names != PARAMETERS or result.vary or result.uncorrelated:
            raise InputError("give the result of a search for one circular binary at fixed noise.")
        widgets = require("ipywidgets", "notebooks")
        t_ref = result.settings["likelihood"]["t_ref"]
        self._like = Likelihood(result.tables_as_searched(tables), t_ref=t_ref)
        bounds = result.prior.bounds
        self._log10_f = np.linspace(*bounds["log10_fgw"], _FREQUENCIES)
        self._best = dict(zip(result.names, result.best))
        self._at_best = self._curve(self._best)
        self.sliders = {
            name: widgets.FloatSlider(
                self._best[name],
                min=bounds[name][0],
                max=bounds[name][1],
                step=0.01,
                description=label,
                continuous_update=False,
                style={"description_width": "12em"},
                layout={"width": "28em"},
            )
            for name, label in _SLIDERS.items()
        }
        for slider in self.sliders.values():
            slider.observe(self._redraw, "value")
        self.picture = widgets.Image(format="png", layout={"width": "32em"})
        button = widgets.Button(description="Reset")
        button.on_click(lambda _: self.reset())
        controls = widgets.VBox([*self.sliders.values(), button])
        self.widget = widgets.HBox([controls, self.picture], layout={"flex_flow": "row wrap"})
        self._redraw()

    def _ipython_display_(self) -> None:
        require("IPython.display", "notebooks").display(self.widget)

    def reset(self) -> None:
        """Move every slider back to the best point."""
        for name, slider in self.sliders.items():
            slider.value = self._best[name]

    @styled
    def figure(self) -> Figure:
        """The curve where the sliders stand, over that of the best point."""
        log_l = self._curve({name: slider.value for name, slider in self.sliders.items()})
        figure = Figure(figsize=(5, 3.2))
        axis = figure.add_subplot(xlabel="frequency [nHz]", ylabel="ln L")
        nhz = 1e9 * 10**self._log10_f
        axis.plot(nhz, self._at_best, color=GREY, linewidth=3, alpha=0.5, label="best point")
        axis.plot(nhz, log_l, color=BLUE, label="sliders")
        if log_l.min() < -_LINEAR:  # a strain too high gives ln L ≈ -1e6
            axis.set_yscale("symlog", linthresh=_LINEAR, linscale=2)
        figure.legend(loc="outside upper center", ncols=2)
        return figure

    def _curve(self, values: dict[str, Any]) -> Array:
        phase0 = 2 * np.pi * np.arange(_PHASES)[:, None] / _PHASES
        grid = values | {"log10_fgw": self._log10_f, "phase0": phase0}
        theta = np.stack(np.broadcast_arrays(*(grid[name] for name in PARAMETERS)), axis=-1)
        return self._like(theta.reshape(-1, len(PARAMETERS))).reshape(_PHASES, -1).max(axis=0)

    def _redraw(self, _: Any = None) -> None:
        png = BytesIO()
        self.figure().savefig(png, format="png", dpi=110)
        self.picture.value = png.getvalue()
