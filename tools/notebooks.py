"""Run the notebooks that are stale, through papermill.

A notebook is fresh if its stamp matches its inputs (code, notebook, parameters and data) and its
outputs. It runs into a scratch folder and the stamp is written last, so an interruption costs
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
    """One notebook, with those of the parameters that it takes."""

    notebook: Path
    out: Path
    build: Path
    parameters: dict[str, Any]

    def __post_init__(self) -> None:
        self.name, self.taken = self.notebook.stem, papermill.inspect_notebook(self.notebook)
        self.parameters = {k: v for k, v in self.parameters.items() if k in self.taken}
        place = hashlib.sha256(bytes(self.out)).hexdigest()[:8]
        self.stamp = self.build / "stamps" / f"{self.name}-{place}.json"
        files = [self.notebook, ROOT / "requirements.lock", ROOT / "data/peers.json"]
        files += [*ROOT.glob("fh/**/*.py"), *ROOT.glob("data/ng15-summary/*.csv")]
        for folder in filter(None, map(self.parameters.get, _FOLDERS)):
            files += [*Path(folder).rglob("*"), *Path(folder).parent.glob("*.json")]
            files += Path(folder).parent.glob("*.pkl")
        files += (
            Path(v) for v in self.parameters.get("options", {}).values() if isinstance(v, str)
        )
        peers = [bool(find_spec(name)) for name in ("QuickCW", "fast_interp")]
        text = json.dumps([digest(files), self.parameters, peers], sort_keys=True)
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
        made = sorted((scratch / "out").iterdir())
        for path in made:
            with atomic(self.out / path.name) as target:
                shutil.copyfile(path, target)
        for path in self.outputs():
            if path.name not in {new.name for new in made}:
                path.unlink()
        write_json(self.stamp, self._state())
        shutil.rmtree(scratch)
        print(f"{self.name}: {time.perf_counter() - began:.0f} s", flush=True)
        return True


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Run the notebooks that are stale.")
    parser.add_argument("notebooks", nargs="+", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--build", type=Path, default=ROOT / "build")
    parser.add_argument("--profile", choices=("full", "quick"), default="full")
    parser.add_argument("--seed", type=int, default=1, help="of the samplers, not of the data")
    for name in (*_FOLDERS, "noise", "convention", "furgehullam"):
        parser.add_argument(f"--{name}", default="")
    args = vars(parser.parse_args(argv))
    for name in (*_FOLDERS, "noise"):
        if args[name] and not Path(args[name]).exists():
            parser.error(f"{args[name]} does not exist. Check the path, or run make data.")
    for name in (*_FOLDERS, "noise", "furgehullam"):
        args[name] = args[name] and os.path.abspath(args[name])
    parameters = {name: args[name] for name in ("profile", "seed", *_FOLDERS, "furgehullam")}
    parameters["options"] = {name: args[name] for name in ("noise", "convention") if args[name]}
    folders = args["out"].absolute(), args["build"].absolute()
    jobs = [Job(path.absolute(), *folders, parameters) for path in args["notebooks"]]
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
