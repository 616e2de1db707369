"""Run the notebooks that are stale, through papermill.

A notebook is fresh if its stamp matches its inputs (code, environment, parameters and data) and
its outputs. It runs into a scratch folder and the stamp is written last, so an interruption costs
only the notebooks that were running, and leaves their earlier figures in place.
"""

import argparse
import hashlib
import json
import os
import re
import shutil
import sys
import time
from collections.abc import Iterable
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import papermill

from fh.core.files import atomic, write_json
from fh.core.machine import count_threads
from fh.core.text import read_mapping
from fh.studies.code_hash import code_hash
from fh.studies.provenance import environment, mark_made_here, provenance
from tools.executed import keep_outputs

ROOT = Path(__file__).parents[1]
# In the full profile, these time, or keep every core busy with processes of their own.
ALONE = (
    "02-timings",
    "calibration",
    "errors",
    "scatter",
    "varied",
    "marginalized",
    "correlated",
    "false-alarms",
    "detection",
    "backgrounds",
    "chirps",
    "polarizations",
    "targets",
)
_FOLDERS = ("data", "public", "chains")  # parameters that name a folder of inputs


def digest(files: Iterable[Path]) -> str:
    """A hash of the names and contents of files."""
    total = hashlib.sha256()
    for path in sorted(filter(Path.is_file, files)):
        with open(path, "rb") as file:
            total.update(path.name.encode() + hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


def execute(notebook: Path, executed: Path, parameters: dict[str, Any], threads: int) -> str:
    """Run a notebook into `executed`, and return its error, or "" if it had none.

    This takes over its process's environment, folder and output. Such a process serves one notebook
    after another, since importing papermill takes seconds.
    """
    os.environ.update(FH_THREADS=str(threads), OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    # The kernel of this very environment, whatever kernels the user has.
    os.environ["JUPYTER_PATH"] = str(Path(sys.prefix, "share", "jupyter"))
    log = executed.with_suffix(".log")
    with open(log, "w") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    try:
        papermill.execute_notebook(
            notebook, executed, parameters, progress_bar=False, cwd=notebook.parent
        )
    except Exception as error:
        return f"{log.read_text(errors='replace')}{type(error).__name__}: {error}"
    return ""


@dataclass
class Job:
    """One notebook, with those of the parameters that it takes.

    keeps_outputs: whether a run leaves its outputs in the notebook.
    """

    notebook: Path
    out: Path
    build: Path
    parameters: dict[str, Any]
    keeps_outputs: bool = False

    def __post_init__(self) -> None:
        self.name, self.taken = self.notebook.stem, papermill.inspect_notebook(self.notebook)
        self.parameters = {k: v for k, v in self.parameters.items() if k in self.taken}
        place = hashlib.sha256(bytes(self.out)).hexdigest()[:8]
        self.stamp = self.build / "stamps" / f"{self.name}-{place}.json"
        self.code = code_hash(self.notebook)
        files = [*ROOT.glob("data/*.json"), *ROOT.glob("data/ng15-summary/*.csv")]
        for folder in filter(None, map(self.parameters.get, _FOLDERS)):
            files += [*Path(folder).rglob("*"), *Path(folder).parent.glob("*.json")]
            files += Path(folder).parent.glob("*.pkl")
        files += (
            Path(v) for v in self.parameters.get("options", {}).values() if isinstance(v, str)
        )
        peers = [bool(find_spec(name)) for name in ("QuickCW", "fast_interp")]
        inputs = [self.code, environment(), digest(files), self.parameters, peers]
        text = json.dumps(inputs, sort_keys=True)
        self.inputs = hashlib.sha256(text.encode()).hexdigest()[:16]

    def outputs(self) -> list[Path]:
        return [*self.out.glob(f"{self.name}.*"), *self.out.glob(f"{self.name}-*")]

    def is_fresh(self) -> bool:
        return self.stamp.exists() and json.loads(self.stamp.read_text()) == self._state()

    def _state(self) -> list[str]:
        return [self.inputs, digest(self.outputs())]

    def run(self, processes: Executor, threads: int) -> bool:
        """Whether the notebook ran to its end, or said which data it lacks."""
        began, scratch = time.perf_counter(), self.build / "scratch" / f"{self.name}-{self.inputs}"
        resumed = (scratch / "work").exists()
        shutil.rmtree(scratch / "out", ignore_errors=True)
        (scratch / "out").mkdir(parents=True)
        executed = self.build / "notebooks" / self.notebook.name
        executed.parent.mkdir(exist_ok=True)
        folders = {name: str(scratch / name) for name in ("out", "work") if name in self.taken}
        parameters = self.parameters | folders
        error = processes.submit(execute, self.notebook, executed, parameters, threads).result()
        if needs := re.findall(r"NotAvailable\S*: (.*)", error):
            print(f"{self.name} was left out: {needs[-1]}", flush=True)
            return True
        if error:
            print(f"{error[-3000:]}\n{self.name} FAILED; see {executed}", flush=True)
            return False
        seconds = time.perf_counter() - began
        record = provenance(self.code, self._seeds(), seconds)
        self._sign(scratch / "out", record | {"threads": threads, "resumed": resumed})
        self._publish(scratch / "out")
        if self.keeps_outputs:
            keep_outputs(self.notebook, executed)
        write_json(self.stamp, self._state())
        shutil.rmtree(scratch)
        print(f"{self.name}: {seconds:.0f} s", flush=True)
        return True

    def _seeds(self) -> list[int]:
        if "seed" not in self.taken:
            return []
        return [int(self.parameters.get("seed", self.taken["seed"]["default"]))]

    def _sign(self, folder: Path, record: dict[str, Any]) -> None:
        """Add to the notebook's numbers what made them."""
        if (path := folder / f"{self.name}.json").exists():
            write_json(path, read_mapping(path) | {"provenance": record})
            mark_made_here(path, self.build)

    def _publish(self, folder: Path) -> None:
        made = sorted(folder.iterdir())
        for path in made:
            with atomic(self.out / path.name) as target:
                shutil.copyfile(path, target)
        for path in self.outputs():
            if path.name not in {new.name for new in made}:
                path.unlink()


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description="Run the notebooks that are stale.")
    add = parser.add_argument
    add("notebooks", nargs="+", type=Path, help="the later ones start first")
    add("--out", type=Path, required=True, help="the folder for figures and numbers")
    add("--build", type=Path, default=ROOT / "build", help="for stamps and executed notebooks")
    add("--profile", choices=("full", "quick"), default="full", help="quick takes few samples")
    add("--seed", type=int, help="in place of each notebook's own")
    add("--data", default="", help="a folder of pulsars, to simulate on their epochs and noise")
    add("--noise", default="", help="the noise file of --data")
    add("--convention", default="", help="the noise convention of --data")
    add("--public", default="", help="the folder of make data")
    add("--chains", default="", help="the folder of QuickCW's chains")
    add("--furgehullam", default="", help="the Python interpreter that has FürgeHullám")
    return parser


def main(argv: list[str] | None = None) -> int:
    parser = make_parser()
    args = vars(parser.parse_args(argv))
    for name in (*_FOLDERS, "noise"):
        if args[name] and not Path(args[name]).exists():
            parser.error(f"{args[name]} does not exist. Check the path, or run make data.")
    for name in (*_FOLDERS, "noise", "furgehullam"):
        args[name] = args[name] and os.path.abspath(args[name])
    parameters = {name: args[name] for name in ("profile", *_FOLDERS, "furgehullam")}
    if args["seed"] is not None:
        parameters["seed"] = args["seed"]
    parameters["options"] = {name: args[name] for name in ("noise", "convention") if args[name]}
    folders = args["out"].absolute(), args["build"].absolute()
    # The notebooks at the top show the outputs that go with the figures in the repository.
    shown = ROOT / "notebooks" if folders[0] == ROOT / "figures" else None
    paths = [path.absolute() for path in args["notebooks"]]
    jobs = [Job(path, *folders, parameters, path.parent == shown) for path in paths]
    stale = [job for job in jobs if not job.is_fresh()]
    print(f"{len(jobs) - len(stale)} fresh; running {[job.name for job in stale]}", flush=True)
    cores = count_threads(None)
    # A quick notebook spends most of its time on one core, and its timings are not reported.
    alone = ALONE if args["profile"] == "full" else ()
    shared = [job for job in stale if job.name not in alone]
    threads = max(cores // max(len(shared), 1), 1)
    with ProcessPoolExecutor(cores, get_context("spawn")) as processes:
        pool = ThreadPoolExecutor(cores)
        try:  # the later notebooks are the longer ones, so they start first
            passed = list(pool.map(lambda job: job.run(processes, threads), shared[::-1]))
        finally:
            pool.shutdown(cancel_futures=True)
        passed += [job.run(processes, cores) for job in stale if job.name in alone]
    return int(not all(passed))


if __name__ == "__main__":
    raise SystemExit(main())
