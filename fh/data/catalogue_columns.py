"""Which column of a galaxy catalogue holds what, and in which unit."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from fh.core.errors import InputError
from fh.core.text import read_rows

_WAVE, _ORBIT = r"(gw|wave)", r"orb(it|ital)?"
_FREQUENCY, _DISTANCE = r"(f|freq|frequency)", r"(d|dist|distance|d_?l|lum(inosity)?_?dist(ance)?)"
# Each role's usual names, and the unit that it is turned into.
ROLES = {
    "name": (r"name|target|(main_|obj_?)?id|source|object|galaxy|objname|designation", ""),
    "ra": (r"ra(_?j2000|_icrs|j|deg)?|right_ascension", "deg"),
    "dec": (r"de(c|_?j2000|c_?j2000|c?_icrs|cj|c?deg)?|declination", "deg"),
    "distance": (_DISTANCE, "Mpc"),
    "log10_distance": (rf"log(10)?_?{_DISTANCE}", "Mpc"),
    "redshift": (r"z|redshift|z_?(spec|cmb)", ""),
    "frequency": (rf"({_WAVE}_)?{_FREQUENCY}(_?{_WAVE})?", "Hz"),
    "log10_frequency": (rf"log(10)?_?({_WAVE}_)?{_FREQUENCY}(_?{_WAVE})?", "Hz"),
    "orbital_frequency": (rf"{_ORBIT}_{_FREQUENCY}|{_FREQUENCY}_?{_ORBIT}", "Hz"),
    "wave_period": (rf"{_WAVE}_period|(p|period)_?{_WAVE}", "s"),
    "orbital_period": (rf"{_ORBIT}_period|(p|period)_?{_ORBIT}", "s"),
    "error": ("", ""),
}
TIMING = tuple(role for role, (_, unit) in ROLES.items() if unit in ("Hz", "s"))
_UNITS = {x.lower(): x for x in ("deg", "rad", "pc", "kpc", "Mpc", "Gpc", "Hz", "nHz", "uHz", "s")}
_UNITS |= dict.fromkeys(("d", "day", "days"), "d") | dict.fromkeys(("yr", "year", "years"), "yr")
_UNITS |= dict.fromkeys(("h", "hour", "hours"), "h") | {"degrees": "deg"}
_PERIOD = r"(\w+_)?period(_\w+)?|p|p_(obs|rest)"
_ERROR = r"(err|error|sigma|unc|uncertainty|e)"


class Column(NamedTuple):
    """A title, its cells, and the unit that the file or the title states, or ""."""

    title: str
    cells: list[Any]
    unit: str

    @property
    def bare(self) -> str:
        """The title in lower case, without a unit."""
        return _split(self.title)[0]


def _split(title: str) -> tuple[str, str]:
    words = re.findall(r"[a-z0-9]+", title.lower())
    if len(words) > 1 and words[-1] in _UNITS:
        return "_".join(words[:-1]), _UNITS[words[-1]]
    return "_".join(words), ""


def read_columns(source: Any) -> list[Column]:
    """From an astropy or pandas table, or a file: delimited text, ECSV, FITS or VOTable."""
    from astropy.table import Table

    if isinstance(source, str | Path):
        if not Path(source).is_file():
            raise InputError("no such catalogue. Check the path.")
        with open(source, "rb") as file:
            start = file.read(200).lstrip(b"\xef\xbb\xbf \r\n")
        marks = {b"SIMPLE": "fits", b"\x1f\x8b": "fits", b"<": "votable", b"# %ECSV": "ascii.ecsv"}
        kind = next((kind for mark, kind in marks.items() if start.startswith(mark)), None)
        if kind is None and (columns := _delimited(Path(source))):
            return columns
        try:
            source = Table.read(source, format=kind or "ascii")
        except Exception as error:  # each format has errors of its own
            raise InputError(
                f"it is no table ({str(error)[:100]}). Give CSV, ECSV, FITS or VOTable, with "
                "columns of right ascension and declination."
            ) from error
    table = Table.from_pandas(source) if hasattr(source, "itertuples") else Table(source)
    return [Column(x.name, x.tolist(), str(x.unit or _split(x.name)[1])) for x in table.itercols()]


def _delimited(path: Path) -> list[Column]:
    """The header is the first row that names a right ascension. Above it is a title."""
    rows = [cells for _, cells in read_rows(path) if "".join(cells).strip("-` ")]
    if not rows:
        raise InputError("it has no rows. Check the file.")
    named = (
        any(re.fullmatch(ROLES["ra"][0], _split(cell)[0]) for cell in row) for row in rows[:20]
    )
    start = next((i for i, found in enumerate(named) if found), 0)
    if any(re.fullmatch(r"[-+\d.:]+", cell) for cell in rows[start]):
        return []
    header, body = rows[start], [row for row in rows[start + 1 :] if row != rows[start]]
    for row in (row for row in body if any(row[len(header) :])):
        raise InputError(f"the row {row[:3]} has more cells than the header. Quote its commas.")
    cells = [[row[i] if i < len(row) else "" for row in body] for i in range(len(header))]
    return _with_units([Column(title, own, _split(title)[1]) for title, own in zip(header, cells)])


def _with_units(columns: list[Column]) -> list[Column]:
    """Take a first row that names units and holds no number, as VizieR writes it."""
    units = [x.cells[0].strip('[]()" ') if x.cells else "" for x in columns]
    numbers = any(re.fullmatch(r"[-+]?\d[\d.: ]*", x) for x in units)
    if numbers or not {x.lower() for x in units} & {*_UNITS, "h:m:s"}:
        return columns
    return [
        Column(x.title, x.cells[1:], _UNITS.get(unit.lower(), unit.strip("-")) or x.unit)
        for x, unit in zip(columns, units)
    ]


def find_roles(columns: list[Column], named: Mapping[str, str], timing: bool) -> dict[str, Column]:
    """`named` gives the title of a role's column, as TITLE or TITLE:UNIT. The rest are guessed."""
    found = {role: _named(columns, role, title) for role, title in named.items()}
    taken = {column.title for column in found.values()}
    for group in (
        ("name",),
        ("ra",),
        ("dec",),
        ("distance", "log10_distance"),
        ("redshift",),
        TIMING,
    ):
        if found.keys() & set(group) or (group is TIMING and not timing):
            continue
        matches = [
            (role, column)
            for role in group
            for column in columns
            if column.title not in taken and re.fullmatch(ROLES[role][0], column.bare)
        ]
        if len(matches) > 1 and group != ("name",):
            raise InputError(
                f"the columns {[x.title for _, x in matches]} say the same thing. Choose one with "
                f"--column {matches[0][0]}={matches[0][1].title}."
            )
        found |= dict(matches[:1])
    for role in {"ra", "dec"} - found.keys():
        raise InputError(f"none of its columns is {role}. Name it with --column {role}=TITLE.")
    if timing:
        _check_timing(columns, found)
    return found


def _named(columns: list[Column], role: str, given: str) -> Column:
    if role not in ROLES:
        raise InputError(f"a column's role is {role!r}. Choose from {list(ROLES)}.")
    title, _, unit = given.partition(":")
    for column in columns:
        if column.title.lower() in (title.lower(), given.lower()):
            stated = unit and column.title.lower() != given.lower()
            return column._replace(unit=_UNITS.get(unit.lower(), unit)) if stated else column
    raise InputError(f"it has no column {title!r}. Choose from {[x.title for x in columns]}.")


def _check_timing(columns: list[Column], found: dict[str, Column]) -> None:
    """Refuse a period that may be the orbit's or the wave's, and find the column of errors."""
    roles = [role for role in TIMING if role in found]
    if len(roles) > 1:
        raise InputError(f"{roles} say the same thing. Name one.")
    for column in () if roles else (x for x in columns if re.fullmatch(_PERIOD, x.bare)):
        raise InputError(
            f"is the column {column.title!r} the orbit's period or the wave's? They differ by a "
            f"factor of two. Give --column orbital_period={column.title} or --column "
            f"wave_period={column.title}, as observed, with :day or :yr if the file has no unit."
        )
    if roles and "error" not in found:
        own = re.escape(found[roles[0]].bare)
        pattern = rf"{own}(_({'|'.join(_UNITS)}))?_{_ERROR}|{_ERROR}_{own}"
        found |= [("error", x) for x in columns if re.fullmatch(pattern, x.bare)][:1]
