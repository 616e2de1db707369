"""enterprise gives B1950 coordinates to a pulsar with a B in its name and an ecliptic par file."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fh.core.constants import Array
from fh.core.errors import InputError
from fh.data.array import Timing
from fh.data.names import listing

CHOICES = ("j2000", "precess", "enterprise")


def _turn(axis: int, arcseconds: float) -> Array:
    i, j = (axis + 1) % 3, (axis + 2) % 3
    matrix, angle = np.eye(3), np.radians(arcseconds / 3600)
    matrix[[i, j, j, i], [i, j, i, j]] = np.cos(angle), np.cos(angle), np.sin(angle), -np.sin(angle)
    return matrix


# The precession angles z, θ and ζ of Lieske et al. (1977), from 1950 to 2000.
_PRECESSION = _turn(2, 1153.04) @ _turn(1, -1002.26) @ _turn(2, 1152.84)


def _degrees(one: Array, other: Array) -> float:
    return float(np.degrees(np.linalg.norm(one - other)))


def is_b1950_of(old: Array, new: Array) -> bool:
    """Whether the unit vector `old` is `new`, in the coordinates of 1950."""
    return _degrees(_PRECESSION @ old, new) < 0.01 < 0.02 < _degrees(old, new)


def _looks_b1950(name: str, position: Array) -> bool:
    """A B name spells out the right ascension of 1950, and a J name that of 2000."""
    if not (match := re.search(r"([BJ])(\d\d)(\d\d)[+-]", name)) or "B" not in name:
        return False
    before, after = (
        int(np.arctan2(y, x) / (2 * np.pi) % 1 * 1440) == 60 * int(match[2]) + int(match[3])
        for x, y, _ in (position, _PRECESSION @ position)
    )
    return before if match[1] == "B" else after and not before


def j2000(
    names: Sequence[str], positions: Sequence[Array], shown: Sequence[Array | None], choice: str
) -> tuple[list[Array], list[str]]:
    """The positions to use, and the warnings. `shown` are the timing package's, where known."""
    if choice not in CHOICES:
        raise InputError(f"positions is {choice!r}. Choose from {CHOICES}.")
    found, moved, doubtful = list(positions), [], []
    for p, name in enumerate(names if choice != "enterprise" else ()):
        true = shown[p]
        if true is None or not is_b1950_of(found[p], true):
            agrees = true is not None and _degrees(found[p], true) < 0.02
            if agrees or not _looks_b1950(name, found[p]):
                continue
            if choice != "precess":
                doubtful.append(name)
                continue
            true = _PRECESSION @ found[p]
        moved.append(f"{name} (by {_degrees(found[p], true):.2f}°)")
        found[p] = true
    texts = {
        "Moved from enterprise's B1950 position to the J2000 one: {}. To compare with enterprise, "
        'give positions="enterprise" (--positions enterprise).': moved,
        "{} seem to be at enterprise's B1950 positions, up to 0.7° off, and the files do not show "
        'the true ones. positions="precess" (--positions precess) moves them.': doubtful,
    }
    return found, [text.format(listing(own)) for text, own in texts.items() if own]


def at_j2000(timings: Sequence[Timing], choice: str) -> tuple[list[Timing], list[str]]:
    """`j2000` for pulsars whose files may hold their direction at each TOA."""
    shown: list[Array | None] = []
    for timing in timings:
        directions = timing.column("direction") if "B" in timing.name else None
        mean = np.zeros(3) if directions is None else np.reshape(directions, (-1, 3)).mean(axis=0)
        shown.append(mean / np.linalg.norm(mean) if np.linalg.norm(mean) > 0.9 else None)
    given = [timing.position for timing in timings]
    found, warnings = j2000([timing.name for timing in timings], given, shown, choice)
    each = zip(timings, found)
    return [t if x is t.position else replace(t, position=x) for t, x in each], warnings
