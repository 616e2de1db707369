"""Time and memory of one setup, in a process of its own so that the peak is its own."""

import json
import resource
import sys
import time
from copy import deepcopy
from dataclasses import replace

import numpy as np

import fh
from fh.studies import paper, timing

CASES = ("67 pulsars to 31.6 nHz", "10 × the TOAs", "10 × the pulsars", "up to 300 nHz")


def tenfold(array: fh.PulsarArray) -> fh.PulsarArray:
    """Ten copies of each pulsar, each somewhere else on the sky."""
    positions = np.random.default_rng(0).standard_normal((10 * len(array), 3))
    positions /= np.linalg.norm(positions, axis=1, keepdims=True)
    copies = (
        replace(pulsar, timing=replace(pulsar.timing, name=f"P{i}", position=position))
        for i, (pulsar, position) in enumerate(zip(map(deepcopy, array.pulsars * 10), positions))
    )
    return fh.PulsarArray(tuple(copies))


def measure(case: int) -> dict[str, float]:
    """The peak counts the whole process: the interpreter, the TOAs and the tables."""
    array = fh.simulate_array(0, common=paper.COMMON, toa_factor=10 if case == 1 else 1)
    array = tenfold(array) if case == 2 else array
    fh.build_tables(array.select(array.names[:1]))  # loads the kernels
    began = time.perf_counter()
    tables = fh.build_tables(array, 3e-7 if case == 3 else 10**-7.5)
    like = fh.Likelihood(tables, threads=1)
    setup, theta = time.perf_counter() - began, fh.Prior().draw(tables, 2000, 0)
    call = timing.seconds(lambda: like(theta)) / len(theta)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "setup": setup,
        "call": call,
        "gb": peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024),
    }


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]))))
