"""A claim of notebooks/claims.toml, judged on the numbers that its notebook wrote."""

from typing import Any, NamedTuple

from fh.core.errors import InputError
from fh.core.files import PathLike, check_stamp
from fh.core.text import read_mapping

VERSION = 1


class Row(NamedTuple):
    """One line of a scorecard."""

    claim: str
    published: str
    ours: str
    needed: str
    verdict: str


def read_numbers(path: PathLike) -> dict[str, Any]:
    """The JSON file that a notebook wrote."""
    numbers = read_mapping(path)
    check_stamp(path, numbers, "numbers", VERSION)
    return numbers


def lookup(numbers: dict[str, Any], key: str) -> Any:
    """The value at a dotted key. None means that the notebook could not measure it."""
    value: Any = numbers
    for part in key.split("."):
        if value is not None and part not in value:
            raise InputError(f"{key} is not among the notebook's numbers. Run make figures.")
        value = value and value[part]
    return value


def judge(claim: dict[str, Any], numbers: dict[str, Any]) -> Row:
    """A claim holds if its number is within `at_least` and `at_most`."""
    value = lookup(numbers, claim["key"])
    low, high = claim.get("at_least"), claim.get("at_most")
    needed = (
        f"<= {high:g}" if low is None else f">= {low:g}" if high is None else f"{low:g} to {high:g}"
    )
    row = Row(claim["claim"], claim.get("published", "-"), "-", needed, "not tested")
    if value is None or (claim.get("sampled") and numbers["profile"] == "quick"):
        return row
    holds = (low is None or value >= low) and (high is None or value <= high)
    ours = f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return row._replace(ours=ours, verdict="pass" if holds else "FAIL")
