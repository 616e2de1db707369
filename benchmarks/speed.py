"""`make bench`: fh beside enterprise, QuickCW and FürgeHullám, and against its targets."""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import fh
from benchmarks.growth import CASES
from benchmarks.record import Record
from fh.core.files import write_json
from fh.core.machine import hardware
from fh.core.text import read_mapping
from fh.studies import paper, timing

_FIRST_CALL = (
    "import fh, sys; fh.Likelihood(fh.load_tables(sys.argv[1]))([0, 0, -14, -8, 9, 0, 0, 0])"
)


def thread_gain(tables: fh.Tables, binary: fh.Binary) -> float:
    """The median of seven alternating comparisons of two threads with one."""
    theta = timing.timed_points(tables, binary, 5000)["near"]
    one, two = (fh.Likelihood(tables, n_distances=10, threads=n) for n in (1, 2))
    pairs = [
        (timing.seconds(lambda: one(theta)), timing.seconds(lambda: two(theta))) for _ in range(7)
    ]
    return float(np.median([a / b for a, b in pairs]))


def second_start(tables: fh.Tables) -> float:
    """From starting Python to the first likelihood on saved tables."""
    with TemporaryDirectory() as folder:
        tables.save(path := Path(folder, "tables.h5"))
        return timing.seconds(
            lambda: subprocess.check_call([sys.executable, "-c", _FIRST_CALL, path])
        )


def targets(found: dict[str, Any]) -> pd.DataFrame:
    """Each figure with what it must reach, and the aim."""
    ours, peers = found["fh"], found["peers"]
    rows: list[tuple[str, float, str, str]] = []
    if "FürgeHullám" in peers:
        theirs = peers["FürgeHullám"]["seconds"]
        rows += [
            ("near a signal, × FürgeHullám", theirs["near"] / ours["near"], "50", "100"),
            ("on prior draws, × FürgeHullám", theirs["prior"] / ours["prior"], "30", "100"),
            ("  near, adaptive distances", theirs["near"] / ours["near_adaptive"], "", ""),
            ("  prior, adaptive distances", theirs["prior"] / ours["prior_adaptive"], "", ""),
            ("exact chirp, × FürgeHullám's sinusoid", theirs["near"] / ours["chirp_ten"], "1", "5"),
            ("  adaptive distances", theirs["near"] / ours["chirp"], "", ""),
            ("setup, × FürgeHullám (scaled)", theirs["setup"] / ours["setup"], "1000", "3000"),
        ]
    rows += [
        (
            "near, × enterprise (scaled)",
            peers["enterprise"]["seconds"]["full"] / ours["near"],
            "",
            "",
        ),
        ("two threads, × one", found["thread_gain"], "1.7", "1.95"),
        ("update, × the paper's 3.5 min", 210 / ours["update"], "100", "1000"),
        ("setup, peak GB", found["growth"][CASES[0]]["gb"], "< 2", ""),
        ("second start, s", found["second_start"], "< 3", "< 1"),
        ("one realization, ms", 1e3 * found["realization"], "< 20", ""),
    ]
    return pd.DataFrame(rows, columns=["figure", "measured", "must reach", "aim"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--furgehullam", default="", help="the interpreter that has it")
    parser.add_argument("--out", type=Path, required=True, help="the file for the figures")
    parser.add_argument("--store-peers", type=Path, help="also write the peers' timings here")
    args = parser.parse_args()
    record = Record(__file__)
    # First, while this process is small: a child inherits its parent's peak memory.
    command = [sys.executable, "-m", "benchmarks.growth"]
    growth = {
        name: json.loads(subprocess.check_output([*command, str(i)]))
        for i, name in enumerate(CASES)
    }
    array, binary = paper.injected(paper.base_array(), paper.SNR["loud"])
    tables = fh.build_tables(array)
    found: dict[str, Any] = {
        "hardware": hardware(),
        "peers": timing.time_peers(array, tables, binary, 3, args.furgehullam),
        "fh": timing.time_fh(array, tables, binary),
        "thread_gain": thread_gain(tables, binary),
        "second_start": second_start(tables),
        "realization": timing.seconds(lambda: tables.simulate(0).grid),
        "growth": growth,
    }
    record.write(args.out, found)
    if args.store_peers:
        kept = read_mapping(args.store_peers) if args.store_peers.exists() else {}
        write_json(args.store_peers, kept | found["peers"])  # a peer that was not run stays
    print(found["hardware"], targets(found).round(2).to_string(index=False), sep="\n")
    print(pd.DataFrame(found["growth"]).T.to_string(float_format="{:.3g}".format))
    if not args.furgehullam:
        print(
            "FürgeHullám was not run. Give its interpreter: make bench FURGEHULLAM=path/to/python"
        )


if __name__ == "__main__":
    main()
