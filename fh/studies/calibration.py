"""Pieces of the calibration and vetting notebooks."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy.stats import kstest

from fh.analyses.stored import child_seed
from fh.analyses.vetting import SCRAMBLES, null_distribution
from fh.core.constants import PARAMETERS, Array
from fh.core.errors import require
from fh.core.machine import count_threads
from fh.inference.prior import Prior, Space
from fh.inference.search import posterior_density, search
from fh.marginalized.likelihood import Likelihood
from fh.noise.model import noise_model
from fh.noise.prior import PROCESSES, noise_prior
from fh.signals.sinusoids import MODELS
from fh.simulation.binary import draw_binary
from fh.simulation.sinusoid import draw_sinusoid
from fh.tables.tables import Tables


def uniformity(values: Any) -> float:
    """The Kolmogorov–Smirnov p-value that these are uniform on [0, 1]."""
    return float(kstest(values, "uniform").pvalue)


def in_parallel(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """`function` of each item, in a process for each core. It may be one of a notebook's own."""
    joblib = require("joblib", "notebooks")
    run = joblib.Parallel(count_threads(None), max_nbytes=None)
    return run(joblib.delayed(function)(item) for item in items)


def evidence_by(sampler: str, tables: Tables, seed: int, **options: Any) -> dict[str, float]:
    """ln B, by default without the chirp; its quoted error; and the CPU seconds on one thread.

    Besides the samplers of `search`, this runs "nautilus", in the same coordinates.
    """
    began = time.thread_time()
    if sampler == "nautilus":
        like = Likelihood(tables, threads=1)
        space = Space(Prior(), tables, like.t_ref)
        run = require("nautilus", "notebooks").Sampler(
            lambda u: u,
            posterior_density(space, like),
            n_dim=space.size,
            vectorized=True,
            periodic=np.flatnonzero(space.periodic),
            seed=seed,
            **options,
        )
        run.run(n_eff=2 * run.n_live, discard_exploration=True)
        ln_b, error = run.log_z, run.n_eff**-0.5
    else:
        result = search(
            tables, seed, sampler=sampler, threads=1, chirp=options.pop("chirp", False), **options
        )
        ln_b, error = result.ln_bayes_factor, result.ln_bayes_factor_error
    return {"ln_b": ln_b, "error": error, "seconds": time.thread_time() - began}


def light_odds(tables: Tables, seed: int, **options: Any) -> dict[str, float]:
    """ln of the posterior odds of log10_mc < 9, and its error, from a search on each side."""
    found = []
    for i, masses in enumerate([(7, 9), (9, 10)]):
        result = search(tables, child_seed(seed, i), Prior(log10_mc=masses), **options)
        volume = np.ptp(masses) * result.diagnostics["prior_in_band"]
        found.append((result.ln_bayes_factor + np.log(volume), result.ln_bayes_factor_error))
    (light, one), (heavy, other) = found
    return {"ln_b": light - heavy, "error": np.hypot(one, other)}


def scatter_over_error(runs: Sequence[dict[str, float]], key: str = "ln_b") -> dict[str, Any]:
    """How a value's scatter over seeds compares with the root mean square of its quoted error."""
    values, errors = np.array([(run[key], run["error"]) for run in runs]).T
    scatter, quoted = values.std(ddof=1), np.sqrt(np.mean(errors**2))
    found = {key: values, "scatter": scatter, "quoted": quoted, "error": errors.max()}
    return found | {"scatter_over_error": scatter / quoted}


def incoherent_trial(
    epochs: Tables, seed: int, snr: float, prior: Prior, n: int, **options: Any
) -> dict[str, int]:
    """How many of n scrambles of each kind beat the true sky, on a 12 nHz incoherent sinusoid."""
    signal = draw_sinusoid(
        epochs, MODELS["incoherent"], [-14, np.log10(12e-9)], child_seed(seed, 0)
    )
    tables = epochs.simulate(child_seed(seed, 1), signal.with_snr(snr, epochs))
    result = search(tables, child_seed(seed, 2), prior, **options)
    return {
        kind: null_distribution(
            tables, result, child_seed(seed, 3, i), kind, n, **options
        ).exceeding
        for i, kind in enumerate(SCRAMBLES)
    }


def three_noise_models(
    epochs: Tables, seed: int, prior: Prior, **options: Any
) -> list[dict[str, Any]]:
    """One realization with noise and binary drawn from `prior`, searched with the true noise, with
    the noise that fits the same data best, and with the noise marginalized.
    """
    rng = np.random.default_rng(seed)
    true = epochs.with_values(noise_prior(epochs, PROCESSES, prior.noise_bounds).draw(rng))
    binary = draw_binary(true, prior.draw(true, 1, rng)[0], rng)
    tables, alone = true.simulate(rng, binary), prior.without_noise()
    noise = noise_model(tables, noise_prior(tables, PROCESSES, prior.noise_bounds), 1)
    searches = {
        "true": search(tables, seed, alone, threads=1, **options),
        "fitted": search(tables.with_values(noise.best()), seed, alone, threads=1, **options),
        "marginalized": search(tables, seed, prior, vary=PROCESSES, threads=1, **options),
    }
    return [
        {"noise": name, "snr": tables.snr(binary), "ln_b": found.ln_bayes_factor}
        | dict(zip(PARAMETERS, found.weights @ (found.points[:, :8] < binary.theta)))
        for name, found in searches.items()
    ]


def smoothed_p_values(exceeding: Sequence[int], n: int, seed: int) -> Array:
    """Counts out of n scrambles as p-values that are exactly uniform under the null hypothesis."""
    return (np.array(exceeding) + np.random.default_rng(seed).random(len(exceeding))) / (n + 1)
