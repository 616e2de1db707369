"""Deterministic delays, which are subtracted from the residuals; and the solar wind's geometry."""

import re

import numpy as np

from fh.core.constants import DAY, KPC, YEAR, Array
from fh.core.errors import InputError
from fh.data.array import Timing
from fh.data.keys.conventions import Convention, Term, radio_of
from fh.data.keys.spellings import Keys, logarithm_hint
from fh.data.noise import REFERENCE_MHZ

_AU = 499.00478384  # [light-seconds]
_DISPERSION = 4.148808e3  # [s MHz² cm³ / pc]
_EPTA_DIP = re.compile(r"expd-([\d.]+)_.*")
_PART = re.compile(r"(.+?)_(t0|epoch|log10_(tau|amp|sigma)|sigma|phase|sign_param|idx)")


def solar_wind(timing: Timing, what: str) -> Array:
    """The delay [s] of a spherical wind with one electron per cm³ at 1 AU (You et al. 2007)."""
    found = {name: timing.column(name) for name in ("earth", "sun")}
    if lacking := [name for name, x in found.items() if x is None or not np.isfinite(x).all()]:
        raise InputError(
            f"{what} needs the position of the {' and the '.join(map(str.title, lacking))} at each "
            "TOA (planetssb and sunssb), which the pulsar's file lacks. Make it with planets=True."
        )
    to_sun = np.subtract(found["sun"], found["earth"])  # type: ignore[arg-type]
    distance, direction = np.linalg.norm(to_sun, axis=1), timing.column("direction")
    if not (np.abs(distance / _AU - 1) < 0.05).all():
        raise InputError(f"{what} needs planetssb and sunssb in light-seconds. Mend the file.")
    along = (to_sun * (timing.position if direction is None else direction)).sum(axis=1)
    beyond = np.arccos(np.clip(-along / distance, -1, 1))  # π less the angle from the Sun
    column = _AU**2 / (KPC / 1000) / distance / np.sinc(beyond / np.pi)
    return _DISPERSION * column / radio_of(timing, what) ** 2


def take_delays(timing: Timing, keys: Keys, convention: Convention) -> dict[str, Array]:
    """Take the delays that are defined out of `keys`. Returns each [s], by a name to show."""
    delays = {}
    if "n_earth" in keys and (term := convention.term("delay", "n_earth")):
        density = keys.pop("n_earth") or 0.0
        delays["n_earth"] = density * solar_wind(timing, keys.typed("n_earth"))
    for stem in dict.fromkeys(match[1] for match in map(_PART.fullmatch, list(keys)) if match):
        dip = _EPTA_DIP.fullmatch(stem)
        term = Term(shape="exponential", index=float(dip[1])) if dip else None
        if term := term or convention.term("delay", stem):
            name = "dip" if term.shape == "exponential" else stem
            delays[name] = delays.get(name, 0) + _delay(timing, keys, stem, term)
    return delays


def _delay(timing: Timing, keys: Keys, stem: str, term: Term) -> Array:
    def take(*names: str, default: float | None = None) -> float:
        values = [x for name in names if (x := keys.pop(f"{stem}_{name}", None)) is not None]
        if not values and default is None:
            missing = keys.typed(f"{stem}_{names[0]}")
            raise InputError(f"{missing} is missing. Add it, or remove the rest of that delay.")
        return values[0] if values else default or 0.0

    if (amplitude := take("log10_amp")) > -1:
        typed = keys.typed(f"{stem}_log10_amp")
        raise InputError(
            f"{typed} is {amplitude}. Give log10 of seconds.{logarithm_hint(amplitude)}"
        )
    if term.shape == "annual":
        shape = np.sin(2 * np.pi * timing.toas / YEAR + take("phase"))
    else:
        unit, time = 1.0 if term.seconds else DAY, take("t0", "epoch")
        since = timing.toas / unit - time
        if np.abs(since).min() * unit > 100 * YEAR:
            raise InputError(
                f"{keys.typed(f'{stem}_t0')} is {time}, far from the data. Give it "
                + ("in seconds (MJD × 86400)." if term.seconds else "as an MJD.")
            )
        if term.shape == "exponential":
            shape = np.exp(-np.abs(since) / 10 ** min(take("log10_tau"), 99)) * (since >= 0)
        else:
            width = take("sigma") if f"{stem}_sigma" in keys else 10 ** min(take("log10_sigma"), 99)
            shape = np.exp(-((since / width) ** 2) / 2)
    sign = np.sign(take("sign_param", default=-1.0 if term.shape == "exponential" else 1.0))
    index = take("idx", default=term.index)
    colour = (REFERENCE_MHZ / radio_of(timing, keys.typed(stem))) ** index if index else 1.0
    return sign * 10**amplitude * shape * colour * term.select(timing)
