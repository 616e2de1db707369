"""Lay out the report for LaTeX: its source with every number filled in, and the figures."""

import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fh.core.errors import InputError
from fh.core.files import write_text
from fh.studies.claims import lookup, read_numbers
from fh.studies.scorecard import find_notebook, scorecard
from fh.studies.timing import spoken

ROOT = Path(__file__).parents[1]
CLAIMS = ROOT / "notebooks/claims.toml"
_HEADINGS = {  # by the folder of a notebook
    "notebooks": "The published tests",
    "calibration": "Calibration",
    "vetting": "Vetting",
    "real": "Real and mock data",
}
_USE = re.compile(r"\\val\{([\w-]+):([^:}]+):([^}]+)\}")  # \val{notebook:dotted.key:format}
_TEX = {"<=": r"$\le$", ">=": r"$\ge$", "<": "$<$", ">": "$>$", "µ": r"$\mu$"}


def tex(text: str) -> str:
    """Plain text as LaTeX, with 1e-05 as a power of ten."""
    text = re.sub(r"[&%#_]", lambda match: "\\" + match[0], text)
    text = re.sub("|".join(_TEX), lambda match: _TEX[match[0]], text)
    text = re.sub(r"(?<![\w.])-(?=\d)", "$-$", text)
    return re.sub(r"(\d)e\+?(-?)0*(\d+)", r"\1$\\times10^{\2\3}$", text)


def formatted(value: Any, style: str) -> str:
    """`style` is a format of Python's, or "time", or "percent"."""
    if value is None:
        return "n/a"
    if style == "time":
        return spoken(value)
    return format(value, ".0%" if style == "percent" else style)


def scorecard_lines(figures: Path) -> Iterator[str]:
    """The rows of the table, under a heading for each make target."""
    rows = scorecard(CLAIMS, figures)
    folders = {name: (find_notebook(CLAIMS, name) or CLAIMS).parent.name for name in rows}
    for folder, heading in _HEADINGS.items():
        own = [row for name in rows if folders[name] == folder for row in rows[name]]
        if own:
            yield rf"\addlinespace\multicolumn{{5}}{{l}}{{\textbf{{{heading}}}}} \\*"
        yield from (" & ".join(map(tex, row)) + r" \\" for row in own)


def main(figures: Path, build: Path) -> None:
    lines = list(scorecard_lines(figures))

    def made(name: str) -> Path:
        """`make figures` runs only the numbered notebooks. The rest may be the committed ones."""
        kept = not name[0].isdigit() and not (figures / name).exists()
        return (ROOT / "figures" if kept else figures) / name

    def fill(use: re.Match[str]) -> str:
        return tex(formatted(lookup(read_numbers(made(f"{use[1]}.json")), use[2]), use[3]))

    source = _USE.sub(fill, (ROOT / "paper/fh.tex").read_text(encoding="utf-8"))
    write_text(build / "fh.tex", source.replace(r"\scorecard", "\n".join(lines)))
    for path in [*figures.glob("0*.pdf"), made("ng15-background.pdf"), made("ng15-limits.pdf")]:
        shutil.copy(path, build)


if __name__ == "__main__":
    try:
        main(*map(Path, sys.argv[1:]))
    except InputError as error:
        sys.exit(str(error))
