"""`make bench`: searches for other signals, against one for a circular binary."""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import fh
from benchmarks.record import Record
from fh.core.machine import hardware
from fh.signals.polarizations import POLARIZATIONS
from fh.studies import paper

FIRST = paper.theta_with(log10_fgw=np.log10(8e-9), log10_mc=9.3)
SECOND = paper.theta_with(log10_fgw=np.log10(15e-9), gwphi=1.0, cos_gwtheta=-0.3)


def cases(epochs: fh.Tables, **effort: Any) -> dict[str, Callable[[], Any]]:
    """Blind searches on one thread. Each binary has an SNR of 12."""

    def one(e0: float = 0.0, **signal: Any) -> Callable[[], Any]:
        tables = epochs.simulate(1, fh.draw_binary(epochs, FIRST, 1, snr=12, e0=e0))
        return lambda: fh.search(tables, 1, threads=1, explain=False, **signal, **effort)

    pair = epochs.simulate(1, fh.draw_binaries(epochs, [FIRST, SECOND], 1, snr=12))
    return {
        "circular": one(),
        "two, of at most 2": lambda: fh.search_sources(pair, 1, 2, threads=1, **effort),
        "two, of at most 3": lambda: fh.search_sources(pair, 1, 3, threads=1, **effort),
        "e0 = 0.4": one(0.4, eccentric=True),
    } | {mode: one(polarization=mode) for mode in POLARIZATIONS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="the file for the figures")
    args = parser.parse_args()
    record = Record(__file__, [1])
    warnings.simplefilter("ignore", fh.FhWarning)
    array = fh.simulate_noise(fh.average_epochs(fh.simulate_array(5, common=paper.COMMON)), 5)
    few = fh.build_tables(array.select(array.names[:3]))
    for search in [*cases(few, n_live=50, n_effective=50).values()][1::2]:
        search()  # loads the kernels
    found: dict[str, Any] = {}
    for name, search in cases(fh.build_tables(array)).items():
        began, result = time.process_time(), search()
        cpu, sources = time.process_time() - began, getattr(result, "sources", [result])
        found[name] = {"cpu": cpu, "ratio": cpu / found.get("circular", {"cpu": cpu})["cpu"]}
        found[name] |= {"ln_b": [source.ln_bayes_factor for source in sources]}
        found[name] |= {"e0": sources[0].median.get("e0", 0.0)}
        found[name] |= {"converged": all(source.converged for source in sources)}
        print(f"{name}: {cpu:.0f} s, {found[name]['ratio']:.1f} times the circular search")
    print("Two binaries must cost at most 10 times (aim: 4), an eccentric one 30 (aim: 10).")
    print("Another polarization must cost at most 2 times.")
    record.write(args.out, {"hardware": hardware(), "searches": found})


if __name__ == "__main__":
    main()
