"""A result as it goes into a paper: a sentence, and quantities in an astronomer's units."""

from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fh.core.constants import YEAR, Array
from fh.inference.weights import effective_size, quantile
from fh.likelihood.waveform import strain_times_distance

if TYPE_CHECKING:
    from fh.inference.result import Result

DETECTED = 3.0  # the ln B above which the posterior is that of a source, and not of the prior
LEVELS = np.array([0.05, 0.5, 0.95])
_VERDICTS = (
    (5, "strongly favour {}"),
    (DETECTED, "favour {}"),
    (1, "lean towards {}, but do not detect one"),
    (-np.inf, "do not favour {}"),
)


class Quantity(NamedTuple):
    """A median and its 90% interval, or one value. `key` is its name in summary.json."""

    key: str
    label: str
    value: float
    interval: tuple[float, float] | None = None

    @property
    def cells(self) -> tuple[str, str, str]:
        """As text, with as many digits as the interval needs."""
        width = abs(self.interval[1] - self.interval[0]) if self.interval else abs(self.value)
        digits = int(np.clip(np.log10(abs(self.value) / width + 1e-9) + 3, 2, 7)) if width else 6

        def shown(x: float) -> str:
            plain = 1e-3 < abs(x) < 1e6 or not x
            return f"{float(f'{x:.{digits}g}'):.7g}" if plain else f"{x:.{digits - 1}e}"

        interval = " to ".join(map(shown, self.interval)) if self.interval and width else ""
        return self.label, shown(self.value), interval


def verdict(ln_bayes_factor: float, what: str = "a binary") -> str:
    """What the data do, as in "the data favour a binary"."""
    return next(text for least, text in _VERDICTS if ln_bayes_factor > least).format(what)


def distances_mpc(points: Array) -> Array:
    """The luminosity distance of binaries (n, 8)."""
    return strain_times_distance(10 ** points[:, 3], points[:, 4]) / 10 ** points[:, 2]


def sentence(result: "Result") -> str:
    """What was found."""
    model = result.settings["model"]
    what = "a binary" if model == "binary" else f"the {model} model"
    ln_b = f"ln B = {result.ln_bayes_factor:.3f} +- {result.ln_bayes_factor_error:.3f}"
    state = "" if result.converged else " (NOT CONVERGED)"
    text = f"The data {verdict(result.ln_bayes_factor, what)}: {ln_b}{state}."
    if result.ln_bayes_factor <= DETECTED:
        return f"No detection. {text}"
    return text.replace(": ", f" at {1e9 * 10 ** result.median['log10_fgw']:.4g} nHz: ", 1)


def quantities(result: "Result") -> list[Quantity]:
    """Those of a source or, with no detection, the limits."""
    column = dict(zip(result.names, result.points.T))
    if result.ln_bayes_factor <= DETECTED:
        return _limits(result, column)

    def each(key: str, label: str, values: Array, period: float = np.inf) -> Quantity:
        low, median, high = (quantile(values, result.weights, LEVELS) % period).tolist()
        return Quantity(key, label, median, (low, high))

    f = 10 ** column["log10_fgw"]
    found = [
        each("frequency_nhz", "wave frequency [nHz]", 1e9 * f),
        each("wave_period_yr", "wave period [yr]", 1 / f / YEAR),
    ]
    if binary := result.settings["model"] == "binary":
        found.append(each("orbital_period_yr", "orbital period [yr]", 2 / f / YEAR))
    if {"gwphi", "cos_gwtheta"} <= column.keys():
        mean = np.angle(result.weights @ np.exp(1j * column["gwphi"]))
        ra = np.degrees((column["gwphi"] - mean + np.pi) % (2 * np.pi) + mean - np.pi)
        dec = quantile(
            np.degrees(np.arcsin(column["cos_gwtheta"])), result.weights, LEVELS
        ).tolist()
        found.append(each("ra_deg", "right ascension [deg]", ra, 360))
        found.append(Quantity("dec_deg", "declination [deg]", dec[1], (dec[0], dec[2])))
        if result.has_sky:
            found.append(Quantity("sky_area_deg2", "90% sky area [deg2]", result.sky.area()))
    if "log10_h" in column:
        found.append(each("strain", "strain", 10 ** column["log10_h"]))
    if binary:
        found.append(
            each("chirp_mass_msun", "observed chirp mass [Msun]", 10 ** column["log10_mc"])
        )
        found.append(
            each("distance_mpc", "luminosity distance [Mpc]", distances_mpc(result.points))
        )
    if result.eccentric:
        found.append(each("eccentricity", "eccentricity", column["e0"]))
    if snr := result.diagnostics.get("snr"):
        found.append(Quantity("snr", "signal-to-noise ratio", snr[1], (snr[0], snr[2])))
    return found


def _limits(result: "Result", column: dict[str, Array]) -> list[Quantity]:
    """At 95%: under a uniform prior if enough samples reach that far, or else the search's."""
    prior = result.settings["prior"]
    name, key, label = "log10_h", "strain_limit", "strain"
    if prior.get("distance_mpc") and np.ptp(column["log10_mc"]):
        name, key, label = "log10_mc", "chirp_mass_limit_msun", "observed chirp mass [Msun]"
    if name not in column or not np.ptp(column[name]):
        return []
    values = 10 ** column[name]
    weights = result.weights * (1 if prior["amplitude"] == "uniform" else values)
    kind = "uniform"
    if prior["amplitude"] != "uniform" and effective_size(weights) < 50:
        weights, kind, key = result.weights, "log-uniform", f"{key}_log_uniform"
    limit = float(quantile(values, weights, 0.95))
    low, high = 1e9 * 10 ** np.array(prior["log10_fgw"])
    band = f"{low:.3g} to {high:.3g} nHz" if high > low else f"{low:.3g} nHz"
    return [Quantity(key, f"95% limit on {label}, {band}, {kind} prior", limit)]


def as_dict(found: list[Quantity]) -> dict[str, Any]:
    """For summary.json."""
    names = ("median", "quantile_05", "quantile_95")
    return {
        x.key: dict(zip(names, (x.value, *x.interval))) if x.interval else x.value for x in found
    }


def _rows(found: list[Quantity]) -> list[tuple[str, str, str]]:
    header = [("", "median", "90% interval")] if any(x.interval for x in found) else []
    return header + [x.cells for x in found]


def as_text(result: "Result") -> str:
    """The sentence and the table, for a terminal."""
    rows = _rows(quantities(result))
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join([sentence(result), *lines])


def as_html(result: "Result") -> str:
    """The same, for Jupyter and the vetting page."""
    rows = ("".join(f"<td>{escape(x)}</td>" for x in row) for row in _rows(quantities(result)))
    table = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<p>{escape(sentence(result))}</p><table>{table}</table>"
