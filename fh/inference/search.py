"""`search`: a blind posterior and Bayes factor, corrected to the exact signal model."""

import time
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from fh.core.ceilings import check_count
from fh.core.errors import InputError, warn
from fh.core.files import PathLike
from fh.core.machine import blas
from fh.data.epoch import reference_time
from fh.data.sky import correlation_matrix
from fh.inference.conditionals import Signals
from fh.inference.correlated import correlate
from fh.inference.findings import DETECTED
from fh.inference.journal import Journal
from fh.inference.prior import Prior, Space
from fh.inference.records import check_seed, make_result, missing_red_noise, noise_settings
from fh.inference.result import Result
from fh.inference.run import DISTANCE_ERROR, POOR_EFFICIENCY, Posterior, posterior_density
from fh.inference.run import Run as _Run
from fh.inference.varied import sample_varied
from fh.inference.wide import look_at_tracks
from fh.likelihood.bundled import SEARCH_TOLERANCE
from fh.likelihood.likelihood import ROUGH, WAVE_ERROR, Likelihood
from fh.likelihood.models import Model
from fh.likelihood.varied import at_fixed_noise, with_varied_noise
from fh.noise.prior import COMMON, noise_prior, varied
from fh.tables.fourier import check_chirps
from fh.tables.tables import Tables

__all__ = ["DISTANCE_ERROR", "POOR_EFFICIENCY", "SAMPLERS", "posterior_density", "search"]

SAMPLERS = ("importance", "dynesty", "eryn")

Options = dict[str, Any]
"""Keyword arguments of `Likelihood`."""


def search(
    tables: Tables,
    seed: int,
    prior: Prior | None = None,
    *,
    model: Model | None = None,
    chirp: bool = True,
    sampler: str = "importance",
    n_live: int = 2000,
    n_effective: int | None = None,
    vary: Any = (),
    correlations: Any = None,
    eccentric: bool = False,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Search the whole prior for one binary, or for another `model`.

    chirp: correct to the model that evolves within the span. False gives the paper's model.
    sampler: "importance", "dynesty" or "eryn". docs/inference.md compares them.
    n_live: how thoroughly the prior is explored. More is safer against a narrow peak.
    n_effective: effective samples to collect. The error of ln B is then under 1/√n_effective.
        By default 4000; 2000 with varied noise; and 1000 on a band past 50 nHz.
    vary: "red", "common" or both: the noise to marginalize. `prior` may bound it.
    correlations: those of the common process: "hd", "monopole", "dipole", a (P, P) matrix, or a
        function that makes one from the positions. An eighth as many samples are then collected.
    eccentric: let the orbit be eccentric, which adds e0 and l0. By default 1000 samples.
    checkpoint: a file from which the same call resumes after it was killed.
    options: those of `Likelihood`, such as `t_ref` and `threads`.
    """
    if sampler not in SAMPLERS:
        raise InputError(f"sampler is {sampler!r}. Choose from {SAMPLERS}.")
    check_seed(seed)
    began, prior, vary = time.perf_counter(), prior or Prior(), varied(vary)
    if n_effective is None:
        n_effective = 1000 if tables.wide or eccentric else 2000 if vary else 4000
    effort = check_count("n_live", n_live, 50), check_count("n_effective", n_effective, 50)
    t_ref, far = reference_time(tables, options.get("t_ref"))
    options = _likelihood_options(options | {"t_ref": t_ref}, model, eccentric)
    space = _space(tables, prior, model, vary, chirp and model is None, options)
    settings = {
        "seed": int(seed),
        "model": model.name if model else "binary",
        "chirp": space.evolving,
        "prior": prior.as_dict() | {n: b for n, b in space.bounds.items() if _shown(prior, n)},
        "sampler": sampler,
        "n_live": effort[0],
        "n_effective": effort[1],
        "likelihood": {"t_ref": t_ref} | {k: v for k, v in options.items() if k != "threads"},
        "tables": tables.fingerprint,
    } | noise_settings(tables, vary, correlations)
    plain = {key: value for key, value in settings.items() if key != "correlations"}

    bar = tqdm(unit=" calls", unit_scale=True, disable=not progress)
    with closing(Journal(checkpoint, settings)) as journal, bar, blas().limit(limits=1):
        run = _Run(space, sampler, *effort, np.random.default_rng(seed), journal, bar, far)
        run.steady_first = not (eccentric or (space.evolving and tables.wide))
        if vary:
            found, like = _sample_varied(run, tables, model, options, vary, prior)
        else:
            found, like = _sample_fixed(run, tables, model, options)
        run.flag_unconverged(found)
        run.warnings += missing_red_noise(tables, vary)
        result = make_result(run, tables, found, like, plain, began)
        if correlations is not None:
            matrix = correlation_matrix(correlations, tables.positions)
            found, hidden = correlate(run, found, like, matrix)
            correlated = make_result(run, tables, found, like, settings, began)
            result = replace(correlated, uncorrelated=result, hidden=hidden)
        _add_snr(result, tables)
    warn(run.warnings)
    return result


def _likelihood_options(options: Options, model: Model | None, eccentric: bool) -> Options:
    if "sources" in options:
        raise InputError("search finds one binary. For several, call search_sources.")
    if eccentric and model:
        raise InputError(f"only a binary can be eccentric. Leave out the model {model.name}.")
    return {"eccentric": True, "tolerance": SEARCH_TOLERANCE} | options if eccentric else options


def _space(
    tables: Tables, prior: Prior, model: Model | None, vary: Any, evolving: bool, options: Options
) -> Space:
    """The prior as the samplers see it. What cannot be searched is refused here."""
    noise = noise_prior(tables, vary, prior.noise_bounds) if vary or prior.noise_bounds else None
    defaults, common = model.parameters if model else None, noise.common if noise else None
    shape = evolving, defaults, common, tables.wide, "eccentric" in options
    space = Space(prior.without_noise(), tables, options["t_ref"], *shape)
    if not set(space.axes) - set(COMMON):
        raise InputError("the prior fixes every parameter. Call the Likelihood for that point.")
    if evolving:
        check_chirps(tables.pulsars, tables.f_max, space.bounds["log10_mc"][1])
    return space


def _sample_varied(
    run: _Run, tables: Tables, model: Model | None, options: Options, vary: Any, prior: Prior
) -> tuple[Posterior, Any]:
    run.bar.set_description("fitting noise alone")
    exact = options if model else options | {"chirp": run.space.evolving}
    return sample_varied(run, with_varied_noise(tables, model, vary, prior.noise_bounds, **exact))


def _sample_fixed(
    run: _Run, tables: Tables, model: Model | None, options: Options
) -> tuple[Posterior, Any]:
    """Sample the fast model. For a binary, check its distances, and correct to the exact model."""
    if model:
        like = at_fixed_noise(tables, model, **options)
        return run.sample(like), like
    exact: dict[str, Any] = options | {"chirp": run.space.evolving, "interpolate": False}
    exact.setdefault("wave_error", WAVE_ERROR * run.space.evolving)
    like = Likelihood(tables, **exact)
    look_at_tracks(run, like)
    rough: dict[str, Any] = {"tolerance": 0.1}
    chirping = tables.wide or run.space.eccentric
    fast = like.replace(**ROUGH) if chirping else Likelihood(tables, **rough | options)
    found = run.sample(lambda theta: fast(run.steady(theta)))
    like = run.refine(like, found)
    return run.correct(found, like), like


def _add_snr(result: Result, tables: Tables) -> None:
    """Of a binary that was detected, on the true sky."""
    given = result.settings
    scrambled = any(given["likelihood"].get(x) is not None for x in ("positions", "phase_shifts"))
    if result.ln_bayes_factor > DETECTED and given["model"] == "binary" and not scrambled:
        signals = Signals.of(result, tables, min(given["n_effective"] // 20 + 5, 60))
        result.diagnostics["snr"] = signals.snr_quantiles(tables)


def _shown(prior: Prior, name: str) -> bool:
    return name != "log10_h" or prior.distance_mpc is None
