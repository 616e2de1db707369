"""A result as it goes into a paper: a sentence, and quantities in an astronomer's units."""

from html import escape
from typing import Any, NamedTuple

import numpy as np

from fh.core.constants import EXTRA, YEAR, Array
from fh.inference import extra_mode
from fh.inference.cautions import CARRIED, carriers, distance_cautions, frequency_cautions
from fh.inference.cautions import distances_mpc as distances_mpc
from fh.inference.searched import Searched
from fh.inference.single_limit import log_uniform_quantile, single_limit
from fh.noise.excess import describe
from fh.samplers.weights import quantile

DETECTED = 3.0  # the ln B above which the posterior is that of a source, and not of the prior
LEVELS = np.array([0.05, 0.5, 0.95])
_VERDICTS = (
    (5, "strongly favour {}"),
    (DETECTED, "favour {}"),
    (1, "lean towards {}, but do not detect one"),
    (-np.inf, "do not favour {}"),
)


class Quantity(NamedTuple):
    """A median and its 90% interval, or one value. `key` is its name in summary.json.

    error: the Monte Carlo error of one value.
    """

    key: str
    label: str
    value: float
    interval: tuple[float, float] | None = None
    error: float | None = None

    @property
    def cells(self) -> tuple[str, str, str]:
        """As text, with as many digits as the interval needs."""
        width = abs(self.interval[1] - self.interval[0]) if self.interval else abs(self.value)
        digits = int(np.clip(np.log10(abs(self.value) / width + 1e-9) + 3, 2, 7)) if width else 6

        def shown(x: float) -> str:
            plain = 1e-3 < abs(x) < 1e6 or not x
            return f"{float(f'{x:.{digits}g}'):.7g}" if plain else f"{x:.{digits - 1}e}"

        interval = " to ".join(map(shown, self.interval)) if self.interval and width else ""
        if self.error is not None:
            interval = f"+- {self.error:.1e}"
        return self.label, shown(self.value), interval


def verdict(ln_bayes_factor: float, what: str = "a binary") -> str:
    """What the data do, as in "the data favour a binary"."""
    return next(text for least, text in _VERDICTS if ln_bayes_factor > least).format(what)


class _Remainder(NamedTuple):
    """ln B without the main pulsar, as a number and in words."""

    pulsar: str
    ln_bayes_factor: float
    is_lower_bound: bool
    text: str


def _remainder(result: Searched) -> _Remainder | None:
    """What a detection keeps without its main pulsar. One of several binaries has no such value."""
    if result.ln_bayes_factor <= DETECTED or result.others is not None or not result.shares:
        return None
    if kept := result.diagnostics.get("support"):
        pulsar = kept["pulsar"]
        ln_b = kept["ln_bayes_factor"]
        if not kept["is_lower_bound"]:
            text = f"ln B = {ln_b:.2f} +- {kept['ln_bayes_factor_error']:.2f}"
            return _Remainder(pulsar, ln_b, False, text)
    else:  # by Jensen's inequality, a pulsar takes at most its share with it
        pulsar = max(result.shares, key=result.shares.__getitem__)
        ln_b = result.ln_bayes_factor - result.shares[pulsar]
    return _Remainder(pulsar, ln_b, True, f"ln B is about {ln_b:.1f} or more")


def sentence(result: Searched) -> str:
    """What was found."""
    model = result.settings["model"]
    what = "a binary" if model == "binary" else f"the {model} model"
    if result.polarization:
        what = f"a binary that may have a {result.polarization} mode"
    ln_b = f"ln B = {result.ln_bayes_factor:.3f} +- {result.ln_bayes_factor_error:.3f}"
    state = "" if result.converged else " (NOT CONVERGED)"
    text = f"The data {verdict(result.ln_bayes_factor, what)}: {ln_b}{state}."
    if result.ln_bayes_factor <= DETECTED:
        return f"No detection. {text}"
    where = f"at {1e9 * 10 ** result.median['log10_fgw']:.4g} nHz"
    left = _remainder(result)
    if left is None or left.ln_bayes_factor > DETECTED:
        return text.replace(": ", f" {where}: ", 1)
    if left.is_lower_bound:
        return f"The evidence for {what} {where} may rest on {left.pulsar} alone: {ln_b}{state}."
    return (
        f"The evidence for {what} {where} rests on one pulsar, and without {left.pulsar} there "
        f"is no detection: {ln_b}{state}."
    )


def support(result: Searched) -> str:
    """How many pulsars carry a detection, and what is left without the main one; or ""."""
    if not (left := _remainder(result)):
        return ""
    count = len(carriers(result.shares))
    verb = "carries" if count == 1 else "carry"
    return (
        f"{count} of {len(result.shares)} pulsars {verb} {CARRIED:.0%} of the evidence. "
        f"Without {left.pulsar}, {left.text}."
    )


def cautions(result: Searched) -> list[str]:
    """What is suspect in a detection's frequency or distance."""
    if result.ln_bayes_factor <= DETECTED:
        return []
    return [caution.text for caution in (*frequency_cautions(result), *distance_cautions(result))]


def snr_noise(result: Searched) -> str:
    """The noise that a result's signal-to-noise ratio assumes."""
    noise = "the varied noise at its posterior median" if result.vary else "the fixed noise"
    if result.excess_noise:
        noise += " and the excess noise"
    return f"{noise}, uncorrelated between pulsars"


def _first_lines(result: Searched) -> list[str]:
    lines = [sentence(result), support(result), *(f"Caution: {x}" for x in cautions(result))]
    return [line for line in lines if line]


def quantities(result: Searched) -> list[Quantity]:
    """Those of a source or, with no detection, the limits."""
    if result.ln_bayes_factor <= DETECTED:
        return _limits(result)
    column = dict(zip(result.names, result.points.T))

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
    if result.polarization and extra_mode.is_seen(result):
        mode = result.polarization
        found.append(each("strain_extra", f"{mode} strain", 10 ** column[EXTRA]))
        found.append(each("strain_ratio", f"{mode} over tensor strain", extra_mode.ratios(result)))
    elif result.polarization and (limit := extra_mode.ratio_limit(result)):
        found.append(Quantity(limit.key, limit.label, limit.value, error=limit.error))
    if snr := result.diagnostics.get("snr"):
        found.append(Quantity("snr", "signal-to-noise ratio", snr[1], (snr[0], snr[2])))
    return found


def _limits(result: Searched) -> list[Quantity]:
    """The limit of a search with no detection, if it has one."""
    found = single_limit(result).limit
    return [Quantity(found.key, found.label, found.value, error=found.error)] if found else []


def _remarks(result: Searched) -> tuple[str, ...]:
    """What qualifies the table: the noise behind it, and its limit or why it has none."""
    remarks = [describe(result.excess_noise)] if result.excess_noise else []
    if result.ln_bayes_factor <= DETECTED:
        remarks += single_limit(result).remarks
    elif result.diagnostics.get("snr"):
        remarks.append(f"The signal-to-noise ratio assumes {snr_noise(result)}.")
    if result.polarization and result.ln_bayes_factor > DETECTED:
        remarks.append(extra_mode.remark(result))
    return tuple(remarks)


def source(result: Searched) -> dict[str, Any]:
    """`Result.source`."""
    found = quantities(result)
    if result.ln_bayes_factor <= DETECTED and not found and (own := log_uniform_quantile(result)):
        found = [Quantity(own.key, own.label, own.value, error=own.error)]
    return as_dict(found)


def as_dict(found: list[Quantity]) -> dict[str, Any]:
    """For summary.json."""
    names = ("median", "quantile_05", "quantile_95")
    values = {
        x.key: dict(zip(names, (x.value, *x.interval))) if x.interval else x.value for x in found
    }
    return values | {f"{x.key}_error": x.error for x in found if x.error is not None}


def _rows(found: list[Quantity]) -> list[tuple[str, str, str]]:
    header = [("", "median", "90% interval")] if any(x.interval for x in found) else []
    return header + [x.cells for x in found]


def as_text(result: Searched) -> str:
    """The verdict and the table, for a terminal."""
    rows = _rows(quantities(result))
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join([*_first_lines(result), *lines, *_remarks(result)])


def as_html(result: Searched) -> str:
    """The verdict and the table, for Jupyter and the vetting page."""
    rows = ("".join(f"<td>{escape(x)}</td>" for x in row) for row in _rows(quantities(result)))
    table = "".join(f"<tr>{row}</tr>" for row in rows)
    remarks = "".join(f"<p>{escape(text)}</p>" for text in _remarks(result))
    lead = "".join(f"<p>{escape(text)}</p>" for text in _first_lines(result))
    return f"{lead}<table>{table}</table>{remarks}"
