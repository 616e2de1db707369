"""`make bench`: the band up to 300 nHz, against searches of the default one."""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fh
from benchmarks.analyses import ROOT, timed
from benchmarks.record import Record
from fh.core.constants import F_MAX
from fh.core.machine import hardware
from fh.core.text import read_mapping
from fh.studies import paper, timing

# The frequency [nHz], log10 of the chirp mass, and the top of the band [Hz].
CASES = {"20": (20, 9.3, F_MAX), "60": (60, 8.9, 3e-7), "170": (170, 8.6, 3e-7)}


def simulated(nhz: float, log10_mc: float, f_max: float) -> dict[str, Any]:
    """A search for a binary of SNR 9 on one thread, from TOAs on; and single calls near it."""
    noise = fh.simulate_noise(fh.average_epochs(fh.simulate_array(5, common=paper.COMMON)), 5)
    theta = paper.theta_with(log10_fgw=np.log10(nhz * 1e-9), log10_mc=log10_mc)
    binary = fh.draw_binary(noise, theta, 1, snr=9)
    array, began = fh.inject(noise, binary), time.process_time()
    tables = fh.build_tables(array, f_max, threads=1)
    result = fh.search(tables, 1, threads=1)
    found: dict[str, Any] = {"cpu": time.process_time() - began, "converged": result.converged}
    like, near = result.likelihood(tables), timing.timed_points(tables, binary, 100)["near"]
    return found | {
        "ln_b": result.ln_bayes_factor,
        "error": result.ln_bayes_factor_error,
        "best_over_true": result.log_likelihood.max() - like(binary.theta),
        "call": timing.seconds_per_call(like, near),
        "call_in_time_basis": timing.seconds_per_call(like.replace(wave_error=0), near[:20]),
    }


def single_calls() -> dict[str, float]:
    """The monochromatic model near a signal, with more or less marginalized."""
    array, binary = paper.injected(paper.base_array(), paper.SNR["loud"])
    tables = fh.build_tables(array)
    like, near = fh.Likelihood(tables), timing.timed_points(tables, binary)["near"]
    kpc, phase = binary.distances_kpc, binary.p_phase
    return {
        "marginalized": timing.seconds_per_call(like, near),
        "phase_marginalized": timing.seconds_per_call(
            lambda x: like.phase_marginalized(x, kpc), near
        ),
        "full": timing.seconds_per_call(lambda x: like.full(x, kpc, phase), near),
    }


def targets(found: dict[str, Any]) -> pd.DataFrame:
    """Each figure with what it must reach, and the aim."""
    cases, rows = found["simulated"], []
    for name in ("60", "170"):
        rows.append(
            (f"{name} nHz: CPU, × 20 nHz", cases[name]["cpu"] / cases["20"]["cpu"], "< 12", "3")
        )
    peer = read_mapping(ROOT / "data/peers.json")["FürgeHullám"]["seconds"]["near"]
    rows.append(
        ("exact call, × FürgeHullám's stored one", peer / cases["170"]["call"], "> 5", "25")
    )
    for name in ("phase_marginalized", "full"):
        ratio = found["calls"][name] / found["calls"]["marginalized"]
        rows.append((f"{name}, × the marginalized call", ratio, "< 1", ""))
    return pd.DataFrame(rows, columns=["figure", "measured", "must reach", "aim"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="the file for the figures")
    parser.add_argument("--public", type=Path, help="also search this folder of make data")
    parser.add_argument("--seeds", type=int, help="so many times; by default 3")
    args = parser.parse_args()
    if args.seeds is not None and not args.public:
        parser.error("--seeds counts searches of real pulsars. Give --public too.")
    record = Record(__file__, [1])
    warnings.simplefilter("ignore", fh.FhWarning)
    found: dict[str, Any] = {"hardware": hardware()}
    few = fh.build_tables(fh.simulate_array(0, pulsars=["J0605+3757"]))
    fh.search(few, 0, n_live=50, n_effective=50)  # loads the kernels
    found["simulated"] = {name: simulated(*case) for name, case in CASES.items()}
    found["calls"] = single_calls()
    if args.public and (args.public / "ng15/hdf5").is_dir():
        found["searches"] = timed({"300-nhz": 3 if args.seeds is None else args.seeds}, args.public)
    elif args.public:
        print(f"Real pulsars were not timed: {args.public} has none. Run make data.")
    record.write(args.out, found)
    print(targets(found).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
