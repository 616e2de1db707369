"""`make bench`: what other noise costs on the real pulsars, and how varied noise grows."""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fh
from benchmarks.analyses import timed
from benchmarks.cases import grown
from benchmarks.record import Record
from fh.core.machine import hardware
from fh.studies import paper, timing

_TRAINING = 120  # binaries that few nodes are fitted to
_TIMED = 1000


def real_data(public: Path) -> tuple[list[Path], list[Any]]:
    """The pulsar files, and the flags for their noise and distances."""
    folder = public.resolve() / "ng15"
    noise, distances = folder / "v1p1_all_dict.json", folder / "pulsar_distances_15yr.pkl"
    return sorted(folder.glob("hdf5/*.hdf5")), ["--noise", noise, "--distances", distances]


def growth(tables: fh.Tables, size: int) -> dict[str, float]:
    """CPU seconds on one thread, for `size` pulsars: copies of these, elsewhere on the sky."""
    theta = fh.Prior(log10_h=(-18, -14.3), log10_mc=(7, 9.8)).draw(tables, _TIMED, 0)
    marks = [time.process_time()]
    like = fh.Likelihood(grown(tables, size), True, vary="red", threads=1)
    marks.append(time.process_time())
    few = like.fitted_to(theta[:_TRAINING])
    marks.append(time.process_time())
    few(theta)
    marks.append(time.process_time())
    seconds = np.diff(marks) / [1, _TRAINING, _TIMED]
    return dict(zip(("setup", "all_nodes", "few_nodes"), seconds))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--public", type=Path, required=True, help="the folder of make data")
    parser.add_argument("--out", type=Path, required=True, help="the file for the figures")
    parser.add_argument("--seeds", type=int, default=0, help="also time so many searches")
    parser.add_argument("--correlated-seeds", type=int, default=0, help="and so many under HD")
    args = parser.parse_args()
    record = Record(__file__)
    files, options = real_data(args.public)
    if not files:
        print(f"Varied noise was not timed: {args.public} has no pulsars. Run make data.")
        return
    found: dict[str, Any] = {"hardware": hardware(), "pulsars": len(files)}
    array = fh.load_array(files, options[1], options[3], (-14.17, 3.34))
    tables = fh.build_tables(array)
    found["build"] = timing.seconds(lambda: fh.build_tables(array, threads=1))
    found["with_noise"] = timing.seconds(lambda: tables.with_noise(common=paper.COMMON))
    found["growth"] = {size: growth(tables, size) for size in (len(tables), 200, 10 * len(tables))}
    seeds = {"fixed": args.seeds, "varied": args.seeds, "full-60": args.correlated_seeds}
    found["searches"] = timed(seeds, args.public)
    record.write(args.out, found)
    ratio = found["build"] / found["with_noise"]
    print(f"with_noise is {ratio:.0f} times faster than build_tables (must: 30, aim: 100).")
    print(pd.DataFrame(found["growth"]).T.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
