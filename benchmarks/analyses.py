"""`make bench`: the cost of whole analyses, each in a process of its own.

With --baseline, another checkout runs the same cases in turn. Each run is stored as it ends, so the
same command resumes.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.cases import CASES
from fh.core.files import write_json
from fh.core.machine import hardware
from fh.studies.code_hash import code_hash
from fh.studies.provenance import provenance

ROOT = Path(__file__).parents[1]
SCRIPT = ROOT / "benchmarks/cases.py"
WORK = ROOT / "build/bench"
SEEDS = 4
GROWTH = [case for case in CASES if case.startswith("pulsars-")]  # these need no baseline
ONE_SEED = ["targets", *GROWTH]  # a catalogue is many searches already
AGAINST = {"with-epta": "full-67"}  # a baseline may not be able to combine arrays

Run = dict[str, float]


def measure(checkout: Path, case: str, seed: int, public: Path, threads: int) -> Run:
    """What a case finds, with its wall and CPU seconds and its peak memory."""
    settings = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    settings |= {"FH_THREADS": str(threads), "PYTHONPATH": str(checkout)}
    with TemporaryDirectory() as out:
        command = [
            sys.executable,
            "-P",
            "-W",
            "ignore",
            *map(str, [SCRIPT, case, seed, public, out]),
        ]
        began = time.perf_counter()
        with subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.DEVNULL) as own:
            _, status, usage = os.wait4(own.pid, 0)
        if status:
            raise SystemExit(f"The case {case} failed on seed {seed}, in {checkout}.")
        found: Run = json.loads(Path(out, "found.json").read_text(encoding="utf-8"))
    return found | {
        "wall": time.perf_counter() - began,
        "cpu": usage.ru_utime + usage.ru_stime,
        "gb": usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024),
    }


class Timer:
    """Runs one checkout's cases, and keeps each run in a file."""

    def __init__(self, checkout: Path, public: Path, threads: int = 1, work: Path = WORK) -> None:
        self.checkout = checkout.resolve()
        self.public = public.resolve()
        self.threads = threads
        self.code = code_hash(SCRIPT, self.checkout)  # no run of other code is taken for this one's
        self.folder = work / f"{self.code}-{threads}"
        self.compiled: set[str] = set()

    def run(self, case: str, seed: int) -> Run:
        path = self.folder / f"{case}-{seed}.json"
        if not path.exists():
            if case not in self.compiled:
                measure(self.checkout, case, 0, self.public, self.threads)
                self.compiled.add(case)
            write_json(path, measure(self.checkout, case, seed, self.public, self.threads))
        found: Run = json.loads(path.read_text(encoding="utf-8"))
        print(f"{case}, seed {seed}, in {self.checkout}: {found['cpu']:.0f} CPU s", flush=True)
        return found


def summary(runs: list[Run], baseline: list[Run]) -> Run:
    """One case's figures over its seeds."""
    own = pd.DataFrame(runs)
    found = own.drop(columns="gb").mean().to_dict()
    found |= {"seeds": len(own), "gb": own.gb.max(), "largest_error": own.error.max()}
    if len(own) > 1:
        found |= {"scatter": own.ln_b.std(), "slowest_over_mean": own.cpu.max() / own.cpu.mean()}
    if baseline:
        other = pd.DataFrame(baseline)
        found["cpu_over_baseline"] = own.cpu.mean() / other.cpu.mean()
        found["gb_over_baseline"] = own.gb.max() / other.gb.max()
    return {str(key): float(value) for key, value in found.items()}


def timed(seeds: dict[str, int], public: Path) -> dict[str, Run]:
    """The `summary` of each case over so many seeds, for another benchmark. 0 leaves one out."""
    timer = Timer(ROOT, public)
    return {
        case: summary([timer.run(case, 1 + i) for i in range(count)], [])
        for case, count in seeds.items()
        if count > 0
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--public", type=Path, required=True, help="the folder of make data")
    parser.add_argument("--out", type=Path, required=True, help="the file for the figures")
    parser.add_argument("--work", type=Path, default=WORK, help="for each run")
    parser.add_argument("--baseline", type=Path, help="another checkout to compare with")
    parser.add_argument(
        "--cases", nargs="+", choices=CASES, default=list(CASES), help="all by default"
    )
    parser.add_argument("--seeds", type=int, default=SEEDS, help="how many, for each case")
    parser.add_argument("--threads", type=int, default=1, help="for each run")
    args = parser.parse_args()
    if not (args.public / "ng15/hdf5").is_dir():
        print(f"Whole analyses were not timed: {args.public} has no pulsars. Run make data.")
        return
    if args.baseline and not (args.baseline / "fh/__init__.py").is_file():
        parser.error(f"{args.baseline} holds no fh/. Give the top folder of a checkout.")
    ours = Timer(ROOT, args.public, args.threads, args.work)
    theirs = Timer(args.baseline, args.public, args.threads, args.work) if args.baseline else None
    cases = {}
    for case in args.cases:
        runs, baseline = [], []
        for seed in range(1, 2 if case in ONE_SEED else 1 + args.seeds):
            runs.append(ours.run(case, seed))
            if theirs and case not in GROWTH:
                baseline.append(theirs.run(AGAINST.get(case, case), seed))
        cases[case] = summary(runs, baseline)
    settings = {"hardware": hardware(), "threads": args.threads}
    seconds = sum(case["wall"] * case["seeds"] for case in cases.values())
    record = provenance(ours.code, range(1, 1 + args.seeds), seconds)
    write_json(args.out, settings | {"cases": cases, "provenance": record})
    print(pd.DataFrame(cases).to_string(float_format="{:.3g}".format, na_rep=""))


if __name__ == "__main__":
    main()
