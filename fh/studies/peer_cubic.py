"""The cubic of fast_interp (github.com/dbstein/fast_interp), which the paper's code uses.

Its values for the simulated array are stored, so that the comparison does not need it installed.
"""

import argparse
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from fh.core.constants import Array
from fh.core.files import PathLike, check_stamp, stamp, write_json
from fh.core.text import read_mapping
from fh.data.array import PulsarArray
from fh.studies import paper
from fh.tables.tables import Tables, build_tables

VERSION = 1
DENSITY = 10  # the paper's grid points for each 1/T
REFINEMENT = 10  # points of comparison for each grid point


def paper_grid(array: PulsarArray) -> tuple[Tables, Array, Array]:
    """One pulsar's tables on the paper's grid, finer frequencies, and the exact (d | sin) there."""
    name = "B1855+09" if "B1855+09" in array.names else array.names[0]
    one = build_tables(array.select([name]), density=DENSITY, interpolation="lagrange")
    fine = np.arange(0, one.f_max, 1 / (REFINEMENT * DENSITY * one.span))
    return one, fine, one.inner_products(name, fine, one.pulsars[0].centre)[0][0]


def peer_values(fine: Array, exact: Array, stored: PathLike) -> Array | None:
    """fast_interp's values at `fine`, up to the last grid point. None if there are none."""
    if find_spec("fast_interp"):
        return _computed(fine, exact)
    content = read_mapping(stored)
    check_stamp(stored, content, "peer-cubic", VERSION)
    grid, given = np.array(content["grid"]), exact[::REFINEMENT]
    if grid.shape == given.shape and abs(grid - given).max() < 1e-6 * abs(grid).max():
        return np.array(content["values"])
    print(f"The values in {Path(stored).name} are for other data, and do not apply.")
    return None


def _computed(fine: Array, exact: Array) -> Array:
    from fast_interp import interp1d

    grid = fine[::REFINEMENT]
    cubic = interp1d(0, grid[-1], grid[1], exact[::REFINEMENT].copy(), k=3)
    return cubic(fine[fine <= grid[-1]])


def main() -> None:
    parser = argparse.ArgumentParser(description="Store the values of fast_interp's cubic.")
    parser.add_argument("out", type=Path, help="the file, such as data/fast_interp.json")
    out = parser.parse_args().out
    _, fine, exact = paper_grid(paper.injected(paper.base_array(), paper.SNR["loud"])[0])
    values = {"grid": exact[::REFINEMENT], "values": _computed(fine, exact)}
    write_json(out, stamp("peer-cubic", VERSION) | values)


if __name__ == "__main__":
    main()
