"""The most of each thing that `fh` takes. All lie above real use; docs/interface.md lists them."""

from numbers import Integral
from typing import Any

from fh.core.errors import InputError

MOST = {
    "n_live": 100_000,
    "n_effective": 2_000_000,
    "n_samples": 1_000_000,
    "n_distances": 10_000,
    "pulsar_draws": 100_000,
    "max_sources": 5,
    "bins": 10_000,
    "scrambles": 100_000,
    "count": 10_000_000,
    "threads": 1024,
    "components": 2000,
    "pulsars": 5000,
    "seed": 2**128,
}
HIGHEST_FREQUENCY = 1e-5  # [Hz]
LARGEST_TEXT = 100_000_000  # [bytes]
DEEPEST = 20  # levels of a JSON or TOML file


def check_count(name: str, value: Any, least: int = 1, kind: str = "") -> int:
    """`value` as a whole number within its ceiling, which is that of `kind`, or else of `name`."""
    most = MOST[kind or name]
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or not least <= value <= most:
        shown = "huge" if whole and abs(value) > 10**50 else repr(value)
        raise InputError(f"{name} is {shown}. Give a whole number from {least} to {most:,}.")
    return int(value)


def check_frequency(name: str, value: Any) -> None:
    """Refuse what cannot be a frequency in Hz, and say what it looks like."""
    if 0 < value <= HIGHEST_FREQUENCY:
        return
    guess = ""
    if -12 < value < -4:
        guess = f", which looks like the logarithm of {10.0**value:.3g}"
    elif 0.1 <= value <= 1e4:
        guess = f", which looks like nHz for {value * 1e-9:.3g}"
    raise InputError(
        f"{name} is {value}{guess}. Give a positive frequency in Hz, up to {HIGHEST_FREQUENCY:g}, "
        "such as 3.2e-8."
    )
