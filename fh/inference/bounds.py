"""The bounds of a binary's parameters: the usual ones, and those that a user gives."""

import numpy as np

from fh.core.ceilings import shown
from fh.core.constants import EXTRA
from fh.core.errors import InputError
from fh.noise.prior import is_noise
from fh.signals.orbit import check_eccentricity

TURN = 2 * np.pi

# Bécsy (2024), Section 3. The frequency runs from 1/T to the top of the tables.
DEFAULT_BOUNDS = {
    "cos_inc": (-1.0, 1.0),
    "cos_gwtheta": (-1.0, 1.0),
    "log10_h": (-18.0, -11.0),
    "log10_mc": (7.0, 10.0),
    "phase0": (0.0, TURN),
    "gwphi": (0.0, TURN),
    "psi": (0.0, np.pi),
}
ORBIT_BOUNDS = {"e0": (0.0, 0.8), "l0": (0.0, TURN)}
EXTRA_BOUNDS = {EXTRA: DEFAULT_BOUNDS["log10_h"]}
PERIODS = {"phase0": TURN, "gwphi": TURN, "psi": np.pi, "l0": TURN}
# Open intervals. The kernel refuses a strain above 1e-5, a frequency below 1e-14 Hz and a mass
# above 1e13 M☉. The other ends keep the squares of these quantities within a float's range.
DOMAINS = {"log10_h": (-120.0, -5.0), "log10_fgw": (-14.0, 0.0), "log10_mc": (-10.0, 13.0)}
DOMAINS[EXTRA] = DOMAINS["log10_h"]


def pair(name: str, value: object) -> tuple[float, float]:
    """(low, high), from that or from one number."""
    try:
        low, high = np.broadcast_to(np.asarray(value, dtype=float), 2).tolist()
    except (TypeError, ValueError, OverflowError):
        low = high = np.nan
    if isinstance(value, bool) or not (low <= high and np.isfinite(high - low)):
        raise InputError(f"the prior on {name} is {shown(value)}. Give a number, or (low, high).")
    check_unit(name, low, high)
    return low, high


def check_domain(name: str, low: float, high: float) -> None:
    """Refuse bounds on one of `DOMAINS` within which the likelihood cannot be computed."""
    least, most = DOMAINS[name]
    if not (least <= low < most and least < high <= most):
        given = f"is {low:g}" if low == high else f"runs from {low:g} to {high:g}"
        raise InputError(f"{name} {given}. Keep it between {least:g} and {most:g}.")


def check_unit(name: str, low: float, high: float) -> None:
    """Refuse bounds that can only be a value without its logarithm, or in another unit."""
    small = name in ("log10_h", EXTRA, "log10_fgw") or (is_noise(name) and name.endswith("log10_A"))
    if (small and high > 0) or (name == "log10_mc" and high > 20):
        unit = {"log10_fgw": " of Hz", "log10_mc": " of solar masses"}.get(name, "")
        raise InputError(
            f"{name} reaches {high:g}, which looks like a value without its logarithm. Give "
            f"log10{unit}, such as {np.log10(high):.4g}."
        )
    if name == "e0":
        check_eccentricity(low, high)
    if name in PERIODS and max(-low, high) > 2 * TURN + 0.01:
        raise InputError(f"{name} runs from {low:g} to {high:g}, as if in degrees. Give radians.")
