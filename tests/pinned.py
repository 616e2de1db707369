"""The cases whose ln L and seeded results are pinned in pinned.json.

`python tests/pinned.py FILE` writes today's values. Replace pinned.json only to correct a result.
"""

import json
import sys
import warnings
from functools import cache

import numpy as np

import fh

PULSARS = ["J0030+0451", "J0613-0200", "J1744-1134", "J1909-3744"]
COMMON = (-14.62, 4.333)
BANDS = {"low": (10**-7.5, -7.95), "high": (8e-8, -7.25)}  # f_max, and the binary's log10_fgw


def _with_pulsar_term(positions, log10_h, log10_fgw, phase0):
    delay = 10 ** (log10_h - log10_fgw) / (2 * np.pi) * positions[:, 0]
    return delay * np.cos(phase0), delay * np.sin(phase0)


_WAVE = dict.fromkeys(["log10_h", "log10_fgw", "phase0"])
SIGNALS = {
    "monochromatic": {},
    "chirp": {"chirp": True},
    "scrambled": {"chirp": True, "phase_shifts": np.arange(4.0)},
    "paper": {"distance_rule": "midpoint", "phase_method": "paper"},
    "eccentric": {"chirp": True, "eccentric": True},
    "two": {"chirp": True, "sources": 2},
    "earth-term": {"model": fh.MODELS["earth-term"]},
    "incoherent": {"model": fh.MODELS["incoherent"]},
    "pulsar-term": {"model": fh.Model("pulsar-term", _WAVE, _with_pulsar_term, "pulsar term")},
    "binary+vector": {"chirp": True, "polarization": "vector"},
    "longitudinal": {"model": fh.MODELS["longitudinal"]},
}
NOISES = {
    "fixed": {},
    "red": {"vary": "red"},
    "both": {"vary": "red,common"},
    "hd": {"correlations": "hd"},
}
SEARCHES = [
    ("chirp", "fixed", "low"),
    ("chirp", "hd", "low"),
    ("chirp", "both", "low"),
    ("chirp", "fixed", "high"),
    ("chirp", "red", "high"),
    ("eccentric", "fixed", "low"),
    ("eccentric", "hd", "low"),
    ("earth-term", "hd", "low"),
    ("incoherent", "red", "low"),
]


def truth(band):
    return np.array([0.5, 0.2, -13.9, BANDS[band][1], 8.9, 1.0, 4.0, 0.6])


@cache
def tables_of(band):
    """Four pulsars with a binary of SNR 6."""
    epochs = fh.average_epochs(fh.simulate_array(0, pulsars=PULSARS, common=COMMON), 30)
    noise = fh.simulate_noise(epochs, 1)
    tables = fh.build_tables(noise, BANDS[band][0])
    return tables.with_residuals(fh.inject(noise, fh.draw_binary(tables, truth(band), 2, snr=6)))


def likelihood(signal, noise, band):
    return fh.Likelihood(tables_of(band), **SIGNALS[signal], **NOISES[noise])


def points(names, band):
    """Three points near the binary: weak, as loud as it, and louder."""
    values = dict(zip(fh.PARAMETERS, truth(band)))
    second = values | {"log10_fgw": values["log10_fgw"] - 0.2, "gwphi": 1.0}
    values |= {f"{name}_1": value for name, value in values.items()}
    values |= {f"{name}_2": value for name, value in second.items()}
    values |= {"e0": 0.2, "l0": 0.7, "common_log10_A": -14.5, "common_gamma": 4.0}
    values["log10_h_extra"] = -14.3
    if "e0" in names and band == "high":  # so that its harmonics stay in the band
        values["log10_fgw"] -= 0.3
    steps = np.array([name.startswith("log10_h") + 0.02 for name in names])
    return np.array([values[name] for name in names]) + np.outer([-0.7, 0, 0.4], steps)


def pulsar_values(signal):
    """Distances [kpc] and phases for `Likelihood.full`."""
    kpc = np.array([0.33, 1.0, 0.4, 1.15])
    phases = np.array([[0.3, 1.1, 2.0, 2.9], [2.2, 0.4, 1.5, 0.9]])
    return kpc, phases if signal in ("eccentric", "two") else phases[0]


def log_likelihoods(signal, noise, band):
    """What each method gives, if it gives anything."""
    like = likelihood(signal, noise, band)
    theta = points(like.names, band)
    kpc, phases = pulsar_values(signal)
    calls = {
        "call": lambda: like(theta),
        "per_pulsar": lambda: like.per_pulsar(theta),
        "phase_marginalized": lambda: like.phase_marginalized(theta, kpc),
        "full": lambda: like.full(theta, kpc, phases),
    }
    found = {}
    for method, call in calls.items():
        try:
            found[method] = call().round(7).tolist()
        except fh.InputError:
            continue
    return found


def search(signal, noise, band):
    """A small seeded search near the binary, without the excess noise that the pins predate."""
    options = SIGNALS[signal] | NOISES[noise] | {"excess_noise": False}
    middle = BANDS[band][1]
    bounds = {"log10_fgw": (middle - 0.05, middle + 0.05), "log10_h": (-15, -12.5)}
    if signal != "incoherent":
        bounds |= {"cos_gwtheta": 0.2, "gwphi": 4.0, "cos_inc": 0.5, "psi": 0.6}
    if "model" not in options:
        bounds["log10_mc"] = (8.5, 9.1)
    if signal == "eccentric":
        bounds["e0"] = (0, 0.3)
    prior = fh.Prior(**bounds)
    result = fh.search(tables_of(band), 1, prior, n_live=100, n_effective=200, threads=1, **options)
    return {
        "ln_bayes_factor": result.ln_bayes_factor,
        "error": result.ln_bayes_factor_error,
        "median_log10_h": result.median["log10_h"],
        "calls": result.diagnostics["calls"],
    }


def record():
    found = {"likelihoods": {}, "searches": {}}
    for band in BANDS:
        for signal in SIGNALS:
            for noise in NOISES:
                try:
                    values = log_likelihoods(signal, noise, band)
                except fh.InputError:
                    continue
                if values:
                    found["likelihoods"][f"{signal} {noise} {band}"] = values
    for case in SEARCHES:
        found["searches"][" ".join(case)] = search(*case)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", fh.FhWarning)
    lines = [
        f'"{kind}": {{\n' + ",\n".join(f' "{k}": {json.dumps(v)}' for k, v in cases.items()) + "\n}"
        for kind, cases in record().items()
    ]
    with open(sys.argv[1], "w") as file:
        file.write("{" + ",\n".join(lines) + "}\n")
