"""The best sample of an MCMC chain, from PTMCMCSampler's folder or from a la_forge core."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fh.core.errors import InputError
from fh.core.files import read_hdf5
from fh.core.text import read_text


class Sample(NamedTuple):
    """Its values; those that the run held constant, if it recorded them; and what to tell."""

    values: dict[str, Any]
    constants: dict[str, Any]
    note: str


def cold_chain(folder: Path) -> Path | None:
    """The file of a PTMCMCSampler folder that is at temperature 1."""
    return next((x for name in ("1", "1.0") if (x := folder / f"chain_{name}.txt").exists()), None)


def from_folder(chain: Path) -> Sample:
    """After the parameters come ln posterior, ln L and two acceptance rates."""
    listed = [x for name in ("pars", "params") if (x := chain.with_name(f"{name}.txt")).exists()]
    if not listed:
        raise InputError("the chain has no pars.txt beside it. List its parameters there.")
    names, record = read_text(listed[0]).split(), chain.with_name("runtime_info.txt")

    def rows() -> Iterator[list[bytes]]:
        with open(chain, "rb") as file:
            for number, line in enumerate(file, 1):
                if len(words := line.split()) == len(names) + 4:
                    yield words
                elif words and line.endswith(b"\n"):  # a running sampler tears only the last
                    raise InputError(
                        f"line {number} of {chain.name} has {len(words)} numbers, not 4 more than "
                        f"the {len(names)} names in {listed[0].name}. Give the files of one run."
                    )

    about = read_text(record) if record.exists() else ""
    return _best(chain, names, rows(), len(names), about)


def from_core(path: Path) -> Sample:
    with read_hdf5(path) as file:
        if not {"chain", "params"} <= set(file):
            raise KeyError("it has no chain and params")
        names, chain = file["params"].asstr()[()].tolist(), file["chain"]
        about = file["metadata/runtime_info"].asstr()[()] if "metadata/runtime_info" in file else ""
        if "lnpost" not in names and "lnlike" not in names:
            raise InputError("the core has no lnpost, so no best sample. Give its values as JSON.")
        rows = (row for start in range(0, len(chain), 4096) for row in chain[start : start + 4096])
        return _best(
            path, names, rows, names.index("lnpost" if "lnpost" in names else "lnlike"), about
        )


def _best(path: Path, names: list[str], rows: Iterable[Any], column: int, about: str) -> Sample:
    top, best, place, count = -np.inf, None, 0, 0
    for count, row in enumerate(rows, 1):
        if top < (value := float(row[column])) < np.inf:
            top, best, place = value, row, count
    if best is None:
        raise InputError("the chain holds no sample with a finite posterior. Let it run.")
    constants = dict(re.findall(r"^(\S+):Constant=(\S+)", about, re.MULTILINE))
    if re.search(r"enterprise v([12]|3\.[012])\.", about):  # then EQUAD was TempoNest's
        constants = {k.replace("log10_equad", "log10_tnequad"): x for k, x in constants.items()}
    note = (
        f"{path} is a chain. The noise values are those of its best sample, number {place} of "
        f"{count}, whose ln posterior is {top:.2f}."
    )
    return Sample(dict(zip(names, map(float, best))), constants, note)
