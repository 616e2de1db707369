"""A catalogue of galaxies, as positions, luminosity distances and wave frequencies."""

import math
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fh.core.ceilings import HIGHEST_FREQUENCY
from fh.core.errors import InputError, naming
from fh.data.catalogue_columns import ROLES, TIMING, Column, find_roles, read_columns

COSMOLOGY = "Planck18"
_EMPTY = ("", "nan", "none", "null", "--", "-", "n/a", "na")
_MEANINGS = {
    "distance": "luminosity distance",
    "log10_distance": "log10 of the luminosity distance",
    "frequency": "the wave's frequency",
    "log10_frequency": "log10 of the wave's frequency",
    "orbital_frequency": "the orbit's frequency, half the wave's",
    "wave_period": "the wave's period",
    "orbital_period": "the orbit's period, twice the wave's",
    "error": "the standard error of that",
}


class Galaxy(NamedTuple):
    """One row. What it does not give is None, and `problem` says what could not be read.

    ra, dec: [deg]. frequency: the wave's, as observed [Hz]. spread: its error, in log10.
    """

    name: str
    ra: float | None
    dec: float | None
    distance_mpc: float | None
    redshift: float | None
    frequency: float | None
    spread: float
    problem: str


@dataclass(frozen=True)
class Catalogue:
    """Galaxies in the file's order. Printed, it says what was understood."""

    galaxies: tuple[Galaxy, ...]
    understood: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.galaxies)

    def __repr__(self) -> str:
        return "\n  ".join([f"{len(self)} galaxies", *self.understood])


def read_catalogue(
    source: Any,
    columns: Mapping[str, str] | None = None,
    cosmology: Any = COSMOLOGY,
    frequencies: bool = True,
) -> Catalogue:
    """Read CSV, ECSV, FITS, VOTable, or an astropy or pandas table.

    columns: titles by role, where they are not the usual ones: {"orbital_period": "P:day"}.
    cosmology: astropy's, or its name. It turns redshifts into distances, and back.
    frequencies: False leaves out frequencies and periods, which possible hosts do not need.
    """
    with naming(
        source if isinstance(source, str) or hasattr(source, "exists") else "the catalogue"
    ):
        given = read_columns(source)
        found = find_roles(given, columns or {}, frequencies)
        if not (size := len(found["ra"].cells)):
            raise InputError("it has no rows. Check the file.")
        problems = [""] * size
        values = {}
        for role, column in found.items():
            found[role] = column = _with_unit(role, column, found)
            values[role] = _read(role, column, found, problems)
        model = _cosmology(cosmology)
    blank = np.full(size, np.nan)
    with np.errstate(all="ignore"):
        distance = values.get("distance", values.get("log10_distance", blank))
        distance, redshift = _both(model, distance, values.get("redshift", blank))
        frequency, spread = _wave(values, blank)
    names = [str(x).strip() for x in found["name"].cells] if "name" in found else [""] * size
    rows = zip(values["ra"] % 360, values["dec"], distance, redshift, frequency)
    galaxies = []
    for i, row in enumerate(rows):
        ra, dec, mpc, z, f = (None if math.isnan(x) else float(x) for x in row)
        problem = problems[i] or _implausible(ra, dec, mpc, f, spread[i])
        galaxies.append(
            Galaxy(names[i] or f"row {i + 1}", ra, dec, mpc, z, f, float(spread[i]), problem)
        )
    understood = [
        f"{column.title}: {_MEANINGS.get(role, role)}" + f" [{column.unit}]" * bool(column.unit)
        for role, column in found.items()
    ]
    if frequencies and not found.keys() & set(TIMING):
        understood.append("no column is a frequency or a period, so the whole band is searched")
    used = {column.title for column in found.values()}
    if unused := [column.title for column in given if column.title not in used]:
        understood.append(f"not used: {textwrap.shorten(', '.join(unused), 200)}")
    understood.append(f"a missing distance or redshift follows from the other, in {model.name}")
    return Catalogue(tuple(galaxies), tuple(understood))


def _number(cell: Any) -> float:
    return math.nan if cell is None or str(cell).strip().lower() in _EMPTY else float(cell)


def _with_unit(role: str, column: Column, found: Mapping[str, Column]) -> Column:
    """Degrees, Mpc and Hz go without saying. A period's unit does not."""
    if role == "error":
        own = next((role for role in TIMING if role in found), "")
        return column._replace(unit="" if own.startswith("log") else column.unit)
    if column.unit or not (usual := ROLES[role][1]):
        return column
    if usual == "s":
        raise InputError(
            f"{column.title!r} has no unit. Give --column {role}={column.title}:day, or :yr."
        )
    return column._replace(unit=usual)


def _read(role: str, column: Column, found: Mapping[str, Column], problems: list[str]) -> Any:
    """A column's numbers in its role's unit. An error comes in the unit of what it belongs to."""
    if role == "name":
        return None
    if role == "error":
        role = next((own for own in TIMING if own in found), "redshift")
        column = column._replace(unit=column.unit or found.get(role, column).unit)
        role = "redshift" if role.startswith("log") else role
    factor = _factor(role, column)
    parse: Callable[[Any], float] = lambda cell: _number(cell) * factor  # noqa: E731
    if role in ("ra", "dec"):
        parse = lambda cell: _angle(cell, role == "ra", factor)  # noqa: E731
    elif role.startswith("log"):
        parse = lambda cell: 10 ** _number(cell) * factor  # noqa: E731
    values = np.full(len(problems), np.nan)
    for i, cell in enumerate(column.cells):
        try:
            values[i] = parse(cell)
        except (TypeError, ValueError, OverflowError):
            problems[i] = problems[i] or f"{column.title} is {cell!r:.40}, which cannot be read"
    return values


def _factor(role: str, column: Column) -> float:
    from astropy.units import Unit

    if not (usual := ROLES[role][1]) or (usual == "deg" and ":" in column.unit):
        return 1.0
    try:
        given = "hourangle" if (usual, column.unit) == ("deg", "h") else column.unit
        return float(Unit(re.sub(r"^(dex|log)\((.*)\)$", r"\2", given)).to(usual))
    except ValueError as error:
        raise InputError(
            f"the column {column.title!r} is in {column.unit}, which is not like {usual}. Give "
            f"--column {role}={column.title}:UNIT."
        ) from error


def _angle(cell: Any, hours: bool, factor: float) -> float:
    """Degrees, from a number or from 12h30m00s, 12:30:00, 12 30 00 or 187d30m."""
    text = str(cell).strip().lower()
    if not re.search(r"\d[hd:° ]", text):
        return _number(cell) * factor
    if not re.fullmatch(r"[-+]? ?(\d+\.?\d*[hdms:°'\"′″ ]*){1,3}", text):
        raise ValueError(text)
    parts = [float(x) for x in re.findall(r"\d+\.?\d*", text)]
    scale = 15 if "h" in text or (hours and not re.search("[d°]", text)) else 1
    if max(parts[1:], default=0) > 60 or parts[0] * scale > 360:
        raise ValueError(text)
    return (-1) ** text.startswith("-") * scale * sum(x / 60**i for i, x in enumerate(parts))


def _cosmology(given: Any) -> Any:
    from astropy import cosmology

    names = {name.lower(): name for name in cosmology.available}
    if isinstance(given, str) and given.lower() not in names:
        raise InputError(f"cosmology is {given!r}. Choose from {list(names.values())}.")
    return getattr(cosmology, names[given.lower()]) if isinstance(given, str) else given


def _both(model: Any, distance: Any, redshift: Any) -> tuple[Any, Any]:
    """Fill in each from the other. A given distance goes first, as it must for a near galaxy."""
    z = np.geomspace(1e-6, 30, 1500)
    log_z, log_d = np.log(z), np.log(model.luminosity_distance(z).to_value("Mpc"))
    from_z = np.exp(np.interp(np.log(redshift), log_z, log_d, np.nan, np.nan))
    from_d = np.exp(np.interp(np.log(distance), log_d, log_z, np.nan, np.nan))
    return np.where(np.isnan(distance), from_z, distance), np.where(redshift > 0, redshift, from_d)


def _wave(values: Mapping[str, Any], blank: Any) -> tuple[Any, Any]:
    """The wave's frequency, and its error in log10."""
    if not (role := next((role for role in TIMING if role in values), "")):
        return blank, np.zeros(len(blank))
    given, error = values[role], np.nan_to_num(values.get("error", blank))
    frequency = (1 / given if "period" in role else given) * (2 if "orbit" in role else 1)
    return frequency, np.nan_to_num(error if role.startswith("log") else error / given / np.log(10))


def _implausible(ra: Any, dec: Any, mpc: Any, f: Any, spread: float) -> str:
    if ra is None or dec is None or not abs(dec) <= 90:
        return "it has no position on the sky"
    if mpc is not None and not 1e-3 <= mpc < 1e6:
        return f"its distance of {mpc:.3g} Mpc is not plausible; check the unit"
    if f is not None and not 1e-12 < f <= HIGHEST_FREQUENCY:
        return f"its frequency of {f:.3g} Hz is not plausible; give its unit with --column"
    return "" if 0 <= spread < 1 else "the error of its frequency is negative, or too large"
