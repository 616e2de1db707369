"""Compile the kernels into the cache, so that parallel workers need not each compile them.

A kernel that is missed here is compiled by whatever first calls it, as it is for any user.
"""

import hashlib
import warnings

import numpy as np

import fh
from fh.core.compile.jit import cache_folder

PULSARS = ["J0605+3757", "J0740+6620"]
# Each band's f_max [Hz], and a log10_fgw in it. The high band has kernels of its own.
BANDS = {2e-8: -8.3, 8e-8: -7.25}
VALUES = {"cos_inc": 0.5, "cos_gwtheta": 0.2, "log10_h": -15.0, "log10_mc": 8.5, "e0": 0.05}
VALUES["log10_h_extra"] = -15.0


def call_each_method(like: fh.Likelihood, log10_fgw: float) -> None:
    """Evaluate and draw at a faint signal, both singly and in a batch."""
    if "e0" in like.names:
        log10_fgw -= np.log10(3)  # so that its harmonics stay in the band
    values = VALUES | {"log10_fgw": log10_fgw}
    names = [name.removesuffix("_1").removesuffix("_2") for name in like.names]
    theta = np.array([[values.get(name, 1.0) for name in names]] * 2)
    like(theta)
    like(theta[0])
    like.per_pulsar(theta)
    kpc, phases = like.draw(theta, np.random.default_rng(0))[:2]
    like.phase_marginalized(theta, kpc)
    like.full(theta, kpc, phases)


def compile_kernels() -> None:
    """Use each signal at fixed and varied noise in each band, and search, on two small pulsars."""
    array = fh.simulate_array(0, pulsars=PULSARS, common=(-14.6, 4.33))
    for f_max, log10_fgw in BANDS.items():
        tables = fh.build_tables(array, f_max)
        for vary in ((), "red"):
            for like in (
                fh.Likelihood(tables, vary=vary),
                fh.Likelihood(tables, chirp=True, vary=vary),
                fh.Likelihood(tables, chirp=True, eccentric=True, vary=vary),
                fh.Likelihood(tables, chirp=True, sources=2, vary=vary),
                fh.Likelihood(tables, polarization="vector", vary=vary),
                fh.Likelihood(tables, chirp=True, polarization="vector", vary=vary),
                fh.Likelihood(tables, model=fh.MODELS["earth-term"], vary=vary),
            ):
                call_each_method(like, log10_fgw)
        prior = fh.Prior(log10_fgw=(log10_fgw - 0.05, log10_fgw), log10_h=(-17, -16))
        fh.search(tables, 0, prior, vary="red", correlations="hd", n_live=100, n_effective=50)


def main() -> None:
    folder = cache_folder()
    if folder is None:  # nothing would be kept
        return
    # Within that folder, numba keeps each copy of the package apart.
    done = folder / f"compiled-{hashlib.sha256(fh.__file__.encode()).hexdigest()[:8]}"
    if not done.exists():
        print("Compiling the kernels, which takes a minute or two.", flush=True)
        with warnings.catch_warnings(action="ignore", category=fh.FhWarning):
            compile_kernels()
        done.touch()


if __name__ == "__main__":
    main()
