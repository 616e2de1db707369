"""`make bench`: fitting the real pulsars, and the likelihood beside that of published values."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.linalg import orth

import fh
from benchmarks.record import Record
from fh.core.machine import hardware
from fh.data.array import Pulsar
from fh.data.whiten import whiten
from fh.tables.columns import fill_noise, noise_scales


def log_l(pulsar: Pulsar, design: np.ndarray) -> float:
    """By Woodbury's identity, up to a constant that depends only on the timing model's basis."""
    noise, scales = pulsar.noise, noise_scales(pulsar.noise)
    basis = scales[:, None] * fill_noise(pulsar, np.empty((len(scales), len(pulsar.toas))))
    rows = whiten(noise, np.vstack([design, basis, pulsar.residuals]))
    prior = np.diag([0] * len(design) + [1] * len(basis) + [0])
    diagonal = np.diag(np.linalg.cholesky(rows @ rows.T + prior))
    norms = np.bincount(noise.epoch + 1, 1 / noise.variance)[1:]
    log_det = np.log(noise.variance).sum() + np.log1p(noise.ecorr * norms).sum()
    return -(diagonal[-1] ** 2 + log_det) / 2 - np.log(diagonal[:-1]).sum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--public", type=Path, required=True, help="the folder of make data")
    parser.add_argument("--out", type=Path, required=True, help="the file for the figures")
    args = parser.parse_args()
    record = Record(__file__)
    if not (folder := args.public / "ng15/hdf5").is_dir():
        print(f"The fit was not timed: {folder} is missing. Run make data.")
        return
    warnings.simplefilter("ignore", fh.FhWarning)
    began = time.perf_counter()
    fit = fh.fit_pulsar_noise(folder)
    seconds, gains = time.perf_counter() - began, {}
    arrays = (fh.load_array(folder, x) for x in (fit.values, folder.parent / "v1p1_all_dict.json"))
    for ours, published in zip(*arrays):
        design = ours.timing.design.toarray()
        design = orth(design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)).T
        gains[ours.name] = log_l(ours, design) - log_l(published, design)
    found = {"hardware": hardware(), "seconds": seconds, "warnings": fit.warnings, "gains": gains}
    record.write(args.out, found)
    low, median, high = np.quantile(list(gains.values()), [0, 0.5, 1])
    print(f"{len(gains)} pulsars fitted in {seconds:.0f} s (must: 600; aim: 120)")
    print(
        f"ln L over the published values': {low:.2f} to {high:.2f}, median {median:.2f} (must: 0)"
    )


if __name__ == "__main__":
    main()
