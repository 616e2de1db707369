"""The analyses that `benchmarks.analyses` times, one in each process.

    python benchmarks/cases.py CASE SEED PUBLIC OUT

It writes OUT/found.json. It uses only what every release has, so that it runs on any checkout that
PYTHONPATH names. Seed 0 is a small version, which compiles the kernels.
"""

import json
import sys
from collections.abc import Callable
from dataclasses import replace
from inspect import signature
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import fh
from fh.cli import main
from fh.studies import paper

FIXED = ["--common", *map(str, paper.COMMON)]
VARIED = ["--vary", "red,common"]
FULL = [*VARIED, "--correlations", "hd"]
_DISTANCES = "ng15/pulsar_distances_15yr.pkl"
_EFFICIENCIES = ("correction_efficiency", "correlation_efficiency")

Found = dict[str, float]


class Job(NamedTuple):
    """One run of a case."""

    seed: int
    public: Path
    out: Path

    @property
    def options(self) -> dict[str, Any]:
        """Those of `fh.search`. A detection's further search without one pulsar is left out."""
        options: dict[str, Any] = {} if self.seed else {"n_live": 50, "n_effective": 50}
        if "explain" in signature(fh.search).parameters:
            options["explain"] = False
        return options


def _found(result: fh.Result) -> Found:
    found = {"ln_b": result.ln_bayes_factor, "error": result.ln_bayes_factor_error}
    found["n_effective"] = result.n_effective
    found |= {key: result.diagnostics[key] for key in _EFFICIENCIES if key in result.diagnostics}
    return found | {"converged": result.converged}


def _command(job: Job, data: list[object], flags: list[str]) -> Found:
    """`fh search`, from the files to the plots."""
    if not job.seed:
        flags = [*flags, "--n-live", "50", "--n-effective", "50", "--fix", "log10_h", "-17"]
    words = ["search", *data, *flags, "--seed", job.seed, "--out", job.out / "run", "--quiet"]
    if main(list(map(str, words))):
        raise SystemExit(1)
    return _found(fh.load_result(job.out / "run/result.h5"))


def _toas(job: Job) -> list[object]:
    files = sorted(job.public.glob("ng15/hdf5/*.hdf5"))
    noise = job.public / "ng15/v1p1_all_dict.json"
    chosen = files if job.seed else files[7:9]
    return [*chosen, "--noise", noise, "--distances", job.public / _DISTANCES]


def _products(job: Job) -> list[object]:
    if not job.seed:
        return _toas(job)
    return [job.public / "ng15-fourier", "--distances", job.public / _DISTANCES]


def _with_epta(job: Job) -> list[object]:
    if not job.seed:
        return _toas(job)
    path = job.out / "arrays.toml"
    lines = [
        "[[array]]",
        f"path = {json.dumps(str(job.public / 'ng15-fourier'))}",
        f"distances = {json.dumps(str(job.public / _DISTANCES))}",
        "[[array]]",
        f"path = {json.dumps(str(job.public / 'epta-dr2'))}",
        'convention = "epta"',
    ]
    path.write_text("\n".join(lines), encoding="utf-8")
    return [path]


def _injected(job: Job, every: int, nhz: float, snr: float, e0: float = 0.0) -> fh.Tables:
    """A binary in the simulated array. The data are the same for every seed."""
    array = fh.simulate_array(5, common=paper.COMMON)
    array = array.select(array.names[:: every if job.seed else 30])
    epochs = fh.build_tables(fh.simulate_noise(fh.average_epochs(array), 5))
    theta = paper.theta_with(log10_fgw=np.log10(nhz * 1e-9), log10_mc=9.3)
    return epochs.simulate(1, fh.draw_binary(epochs, theta, 1, snr=snr if job.seed else 3, e0=e0))


def _loud_and_slow(job: Job) -> Found:
    tables = _injected(job, every=3, nhz=2.8, snr=25)
    return _found(fh.search(tables, job.seed, vary="red,common", **job.options))


def _eccentric(job: Job) -> Found:
    tables = _injected(job, every=1, nhz=4, snr=12, e0=0.7)
    return _found(fh.search(tables, job.seed, eccentric=True, **job.options))


def _targets(job: Job) -> Found:
    """The mean ln B and error of all the galaxies."""
    catalogue = fh.read_catalogue(job.public / "ng15-targets/all_targets_info.csv")
    array = fh.load_array(job.public / "ng15-fourier", distances=job.public / _DISTANCES)
    if not job.seed:
        array = array.select(array.names[:3])
        catalogue = replace(catalogue, galaxies=catalogue.galaxies[:1])
    tables = fh.build_tables(array)
    table = fh.search_targets(tables, job.seed, catalogue, job.out / "run", vary="red,common")
    done = table[table.status == "done"]
    return {
        "ln_b": float(done.ln_bayes_factor.mean()),
        "error": float(done.ln_bayes_factor_error.mean()),
        "converged": bool(done.converged.all()),
    }


def grown(tables: fh.Tables, size: int) -> fh.Tables:
    """Copies of these pulsars at random positions, with the residuals that they had."""
    positions = np.random.default_rng(0).standard_normal((size, 3))
    positions /= np.linalg.norm(positions, axis=1, keepdims=True)
    copies = (
        replace(tables.pulsars[i % len(tables)], name=f"P{i}", position=position)
        for i, position in enumerate(positions)
    )
    return replace(tables, pulsars=tuple(copies))


def _background(job: Job, size: int) -> Found:
    """The full model on so many pulsars, which hold a correlated background and no binary."""
    array = fh.average_epochs(fh.simulate_array(5, common=paper.COMMON))
    epochs = grown(fh.build_tables(fh.simulate_noise(array, 5)), size if job.seed else 3)
    tables = epochs.simulate(1, correlations="hd")
    return _found(fh.search(tables, job.seed, vary="red,common", correlations="hd", **job.options))


CASES: dict[str, Callable[[Job], Found]] = {
    "fixed": lambda job: _command(job, _toas(job), FIXED),
    "varied": lambda job: _command(job, _toas(job), VARIED),
    "full-60": lambda job: _command(job, _toas(job), FULL),
    "full-67": lambda job: _command(job, _products(job), FULL),
    "with-epta": lambda job: _command(job, _with_epta(job), FULL),
    "300-nhz": lambda job: _command(job, _toas(job), [*FIXED, "--f-max", "3e-7"]),
    "loud-slow": _loud_and_slow,
    "targets": _targets,
    "eccentric": _eccentric,
    "pulsars-50": lambda job: _background(job, 50),
    "pulsars-100": lambda job: _background(job, 100),
    "pulsars-200": lambda job: _background(job, 200),
}

if __name__ == "__main__":
    case, seed, public, out = sys.argv[1:]
    measured = CASES[case](Job(int(seed), Path(public), Path(out)))
    Path(out, "found.json").write_text(json.dumps(measured), encoding="utf-8")
