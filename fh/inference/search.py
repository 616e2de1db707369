"""`search`: a blind posterior and Bayes factor, reweighted to the exact signal model."""

import time
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from fh.core.ceilings import check_choice, check_count, check_flag, shown
from fh.core.constants import DAY, YEAR
from fh.core.errors import InputError, warn
from fh.core.files import PathLike
from fh.core.machine import blas
from fh.data.aliases import Correlations
from fh.data.epoch import reference_time
from fh.data.sky import CORRELATIONS, correlation_matrix
from fh.inference.checkpoint import Journal
from fh.inference.conditionals import Signals
from fh.inference.excess import excess_settings
from fh.inference.findings import DETECTED
from fh.inference.options import (
    FEWEST_SAMPLES,
    SAMPLERS,
    check_likelihood_options,
    check_model,
    check_path,
    check_polarization,
    check_tables,
    checked_prior,
)
from fh.inference.prior import Prior, Space
from fh.inference.records import check_seed, make_result, missing_red_noise, noise_settings
from fh.inference.result import Result
from fh.inference.stages.correlations import correlate
from fh.inference.stages.distances import DISTANCE_ERROR
from fh.inference.stages.pipeline import find_posterior
from fh.inference.stages.run import Run, posterior_density
from fh.inference.stages.sample import POOR_EFFICIENCY
from fh.inference.support import add_support
from fh.likelihood.workspace import geometry
from fh.marginalized import options as likelihood_options
from fh.marginalized.likelihood import Likelihood
from fh.noise.excess import with_excess
from fh.noise.prior import COMMON, Vary, noise_prior, varied
from fh.samplers.external import import_eryn
from fh.signals.model import SEARCH_TOLERANCE
from fh.signals.sinusoids import Model
from fh.tables.fourier import check_chirps
from fh.tables.tables import Tables

__all__ = [
    "DISTANCE_ERROR",
    "POOR_EFFICIENCY",
    "SAMPLERS",
    "check_search",
    "posterior_density",
    "search",
    "search_space",
]

_FARTHEST_TIME = 10_000 * YEAR  # a reference time beyond it is a mistake, and phases lose digits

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
    vary: Vary = (),
    correlations: Correlations | None = None,
    excess_noise: bool | None = None,
    eccentric: bool = False,
    polarization: str | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    explain: bool = True,
    **options: Any,
) -> Result:
    """Search the whole prior for one binary, or for another `model`, and return its `Result`.

    >>> import fh
    >>> tables = fh.build_tables(fh.simulate_array(seed=1, pulsars=["J0605+3757"]))
    >>> too_faint = fh.Prior(log10_h=(-20, -19), log10_mc=(7, 8))
    >>> result = fh.search(tables, 1, too_faint, n_live=50, n_effective=50)
    >>> abs(result.ln_bayes_factor) < 0.2
    True

    chirp: reweight to the model that evolves within the span. False gives the paper's model.
    sampler: "importance", "dynesty" or "eryn". docs/inference.md compares them.
    n_live: how thoroughly the prior is explored. More is safer against a narrow peak.
    n_effective: effective samples to collect. The error of ln B is then under 1/√n_effective.
        By default 4000; 2000 with varied noise; and 1000 on a band past 50 nHz.
    vary: "red", "common" or both: the noise to marginalize. `prior` may bound it.
    correlations: those of the common process: "hd", "monopole", "dipole", a (P, P) matrix, or a
        function that makes one from the positions. An eighth as many samples are then collected.
    excess_noise: add a flat spectrum to the noise of each pulsar whose data ask for one. By default
        it is on if the prior passes 50 nHz. `Result.excess_noise` has the pulsars and the sizes.
    eccentric: let the orbit be eccentric, which adds e0 and l0. By default 1000 samples.
    polarization: "breathing", "longitudinal" or "vector" adds that mode, and log10_h_extra. This
        ln B less that of the plain search is the evidence against general relativity.
    checkpoint: a file from which the same call resumes after it was killed.
    explain: for a detection, find ln B without its main pulsar. That may take a short search.
    options: those of `Likelihood`, such as `t_ref` and `threads`.
    """
    began = time.perf_counter()
    check_tables(tables)
    check_search(
        tables,
        seed,
        prior,
        model=model,
        chirp=chirp,
        sampler=sampler,
        n_live=n_live,
        n_effective=n_effective,
        vary=vary,
        correlations=correlations,
        excess_noise=excess_noise,
        eccentric=eccentric,
        polarization=polarization,
        checkpoint=checkpoint,
        progress=progress,
        explain=explain,
        **options,
    )
    prior = prior or Prior()
    vary = varied(vary)
    if n_effective is None:
        n_effective = 1000 if tables.wide or eccentric else 2000 if vary else 4000
    effort = int(n_live), int(n_effective)
    t_ref, far = reference_time(tables, options.get("t_ref"))
    options = options | {"t_ref": t_ref}
    if options.get("n_distances") is not None:
        options["n_distances"] = int(options["n_distances"])
    if eccentric:
        options = {"eccentric": True, "tolerance": SEARCH_TOLERANCE} | options
    if polarization:
        options["polarization"] = polarization
    space = search_space(tables, prior, options | {"model": model, "vary": vary, "chirp": chirp})
    settings: dict[str, Any] = {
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
    settings |= excess_settings(tables, prior, model, excess_noise)
    uncorrelated = {key: value for key, value in settings.items() if key != "correlations"}

    bar = tqdm(unit=" calls", unit_scale=True, disable=not progress)
    with closing(Journal(checkpoint, settings)) as journal, bar, blas().limit(limits=1):
        run = Run(space, sampler, *effort, np.random.default_rng(seed), journal, bar)
        run.announce("fitting noise alone" if vary else "preparing the likelihood")
        like = Likelihood.from_options(
            with_excess(tables, settings.get("excess_noise", {})),
            _likelihood_options(tables, prior, model, chirp, vary, options),
            options.get("threads"),
        )
        found = find_posterior(run, like)
        found = replace(found, warnings=(*far, *found.warnings, *missing_red_noise(tables, vary)))
        result = make_result(run, found, uncorrelated, began)
        if correlations is not None:
            found = correlate(run, found, correlation_matrix(correlations, tables.positions))
            result = replace(make_result(run, found, settings, began), uncorrelated=result)
        _add_snr(result, tables)
        if explain:
            add_support(result, tables, search, options.get("threads"))
    warn(found.warnings)
    return result


def check_search(
    tables: Tables | None,
    seed: int,
    prior: Prior | None = None,
    *,
    model: Model | None = None,
    chirp: bool = True,
    sampler: str = "importance",
    n_live: int = 2000,
    n_effective: int | None = None,
    vary: Vary = (),
    correlations: Correlations | None = None,
    excess_noise: bool | None = None,
    eccentric: bool = False,
    polarization: str | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    explain: bool = True,
    **options: Any,
) -> None:
    """Raise the `InputError` that `search` would raise for these arguments.

    Nothing is sampled, written or warned of. With `tables` None, it makes the checks that need no
    data, so that a mistake shows before the tables are built.
    """
    check_seed(seed)
    prior = checked_prior(prior)
    check_model(model)
    check_choice("sampler", sampler, SAMPLERS)
    if sampler == "eryn":
        import_eryn()
    check_flag("chirp", chirp)
    check_flag("eccentric", eccentric)
    check_flag("excess_noise", excess_noise)
    check_flag("progress", progress)
    check_flag("explain", explain)
    check_count("n_live", n_live, FEWEST_SAMPLES)
    if n_effective is not None:
        check_count("n_effective", n_effective, FEWEST_SAMPLES)
    check_path("checkpoint", checkpoint, folder=False)
    vary = varied(vary)
    check_likelihood_options(options, model, eccentric=eccentric, varied=bool(vary))
    check_polarization(polarization, model, eccentric, options)
    if isinstance(correlations, str):
        check_choice("correlations", correlations.lower(), tuple(CORRELATIONS))
    if tables is None:
        return
    check_tables(tables)
    t_ref = _checked_time(tables, options.get("t_ref"))
    _check_scramble(tables, t_ref, options)
    signal = options | {"t_ref": t_ref, "eccentric": eccentric, "polarization": polarization}
    space = search_space(tables, prior, signal | {"model": model, "vary": vary, "chirp": chirp})
    if space.evolving:
        check_chirps(tables.pulsars, tables.f_max, space.bounds["log10_mc"][1])
    noise_settings(tables, vary, correlations)
    _likelihood_options(tables, prior, model, chirp, vary, signal)


def search_space(tables: Tables, prior: Prior, options: Options) -> Space:
    """The prior as the samplers of `search(tables, seed, prior, **options)` see it.

    What cannot be searched is refused here.
    """
    model, vary = options.get("model"), varied(options.get("vary"))
    noise = noise_prior(tables, vary, prior.noise_bounds) if vary or prior.noise_bounds else None
    space = Space(
        prior.without_noise(),
        tables,
        reference_time(tables, options.get("t_ref"))[0],
        evolving=bool(options.get("chirp", True)) and model is None,
        defaults=model.parameters if model else None,
        common=noise.common if noise else None,
        follow=tables.wide,
        eccentric=bool(options.get("eccentric")),
        polarization=options.get("polarization"),
        spin=model.spin if model else 2,
    )
    if not set(space.axes) - set(COMMON):
        raise InputError("the prior fixes every parameter. Call the Likelihood for that point.")
    return space


def _checked_time(tables: Tables, given: float | None) -> float:
    t_ref, _ = reference_time(tables, given)
    if not tables.start - _FARTHEST_TIME <= t_ref <= tables.end + _FARTHEST_TIME:
        raise InputError(
            f"the reference time (t_ref, --t-ref) is MJD {t_ref / DAY:g}, over "
            f"{_FARTHEST_TIME / YEAR:,.0f} years from the data. Choose one within them, such as "
            f"MJD {tables.end / DAY:.0f}."
        )
    return t_ref


def _check_scramble(tables: Tables, t_ref: float, options: Options) -> None:
    given = {key: options.get(key) for key in ("positions", "phase_shifts")}
    for name, values in given.items():
        try:
            numeric = values is None or np.asarray(values).dtype.kind in "fiu"
        except ValueError:  # rows of several lengths
            numeric = False
        if not numeric:
            raise InputError(f"{name} is {shown(values)}. Give numbers, as `scramble` does.")
    geometry(tables, t_ref, **given)  # type: ignore[arg-type]


def _likelihood_options(
    tables: Tables,
    prior: Prior,
    model: Model | None,
    chirp: bool,
    vary: tuple[str, ...],
    options: Options,
) -> likelihood_options.Options:
    """Those of the likelihood that is searched. What would have no effect is refused."""
    given = {key: value for key, value in options.items() if key != "threads"}
    if given.get("wave_error") is not None and not vary:  # it is that of the exact model
        given["interpolate"] = False
    found = likelihood_options.Options(
        chirp=bool(chirp) and model is None,
        model=model,
        vary=vary,
        noise_prior=prior.noise_bounds,
        **given,
    )
    found.check_on(tables)
    return found


def _add_snr(result: Result, tables: Tables) -> None:
    """Of a binary that was detected, on the true sky."""
    given = result.settings
    scrambled = any(given["likelihood"].get(x) is not None for x in ("positions", "phase_shifts"))
    if result.ln_bayes_factor > DETECTED and given["model"] == "binary" and not scrambled:
        signals = Signals.of(result, tables, min(given["n_effective"] // 20 + 5, 60))
        result.diagnostics["snr"] = signals.snr_quantiles(result.tables_as_searched(tables))


def _shown(prior: Prior, name: str) -> bool:
    return name != "log10_h" or prior.distance_mpc is None
