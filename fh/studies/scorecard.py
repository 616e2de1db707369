"""Print the scorecard: every claim, its verdict, and which code made its number.

It fails if a claim does.
"""

import argparse
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from fh.core.errors import InputError
from fh.core.files import PathLike
from fh.core.text import read_mapping
from fh.studies.claims import VERSION as VERSION
from fh.studies.claims import Row as Row
from fh.studies.claims import judge as judge
from fh.studies.claims import lookup as lookup
from fh.studies.claims import read_numbers as read_numbers
from fh.studies.provenance import HERE, OTHER, SAME, origin


def scorecard(claims: PathLike, folder: PathLike) -> dict[str, list[Row]]:
    """Rows by notebook. The paper's own notebooks, which are numbered, must have been run."""
    found = {}
    for name, own in read_mapping(claims).items():
        path = Path(folder, f"{name}.json")
        if path.exists():
            found[name] = [judge(claim, read_numbers(path)) for claim in own]
        elif name[0].isdigit():
            raise InputError(f"{path} is missing. Run make figures.")
    return found


def find_notebook(claims: PathLike, name: str) -> Path | None:
    """The notebook of that name, beside the claims or in a folder below them."""
    return next(Path(claims).parent.rglob(f"{name}.ipynb"), None)


def main(claims: str, folder: str, allow_known: bool = False, strict: bool = False) -> int:
    """Print the scorecard, and return the exit status. `allow_known` has no effect.

    With `strict`, it also fails if a notebook's numbers come from other code, or are missing.
    """
    build = Path(claims).absolute().parents[1] / "build"
    try:
        rows = scorecard(claims, folder)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    origins = {
        name: origin(Path(folder, f"{name}.json"), find_notebook(claims, name), build)
        for name in rows
    }
    lines = [(*row[:-1], origins[name], row.verdict) for name in rows for row in rows[name]]
    _print_table([(*Row._fields[:-1], "number", "verdict"), *lines])
    verdicts = [line[-1] for line in lines]
    print(_counts([line[-2] for line in lines], (HERE, SAME, OTHER)))
    stale = [name for name in rows if origins[name] == OTHER]
    missing = [name for name in read_mapping(claims) if name not in rows]
    for names, what in ((stale, "From other code"), (missing, "Not run, and not counted")):
        if names:
            print(f"{what}: {', '.join(names)}. make notebooks runs them.")
    print(_counts(verdicts, ("pass", "FAIL", "not tested")))
    return int("FAIL" in verdicts or (strict and bool(stale or missing)))


def _print_table(table: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*table)]
    for row in table:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _counts(values: list[str], kinds: Iterable[str]) -> str:
    return ", ".join(f"{values.count(kind)} {kind}" for kind in kinds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("claims", help="the file of claims, notebooks/claims.toml")
    parser.add_argument("folder", help="where the notebooks wrote their numbers")
    parser.add_argument("--strict", action="store_true", help="fail on numbers of other code")
    parser.add_argument("--allow-known", action="store_true", help="has no effect")
    raise SystemExit(main(**vars(parser.parse_args())))
