"""What a detection rests on: its ln B without one pulsar.

Without correlations, L is a product over pulsars. So B without pulsar p is B times the posterior
mean of 1 / L_p. That mean is an importance sum, which falls short where the pulsar shaped the
posterior. There the other pulsars are searched again.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from warnings import catch_warnings

import numpy as np
from scipy.special import logsumexp

from fh.core.constants import Array
from fh.core.errors import FhWarning
from fh.data.names import canonical
from fh.inference.cautions import frequency_record
from fh.inference.findings import DETECTED
from fh.inference.prior import Prior
from fh.inference.result import Result
from fh.marginalized.likelihood import Likelihood
from fh.samplers.weights import normalized, thin, unseen_in_reweighting
from fh.tables.tables import Tables

QUICK = {"n_live": 500, "n_effective": 100}  # ln B to about 0.1, for searches run by the hundred
_LEAST_EFFICIENCY = 0.3  # of weights that are trusted
_LARGEST_ERROR = 0.1  # that trusted weights may add to ln B
# The faint binaries of the prior hold a B of about 1, and a loud posterior has none of them.
_FAINT_NEGLIGIBLE = 2.5  # the ln B above which they add under 0.1
_FAINT_SAMPLED = 5  # the samples among them that suffice below that
# An importance sum exceeds its mean by this much in ln B with a chance under e^-3 (Markov).
_AMPLE = DETECTED + 3
_SAMPLES = 2000
_SLOW_SAMPLES = 400  # with varied noise or an eccentric orbit, each costs a hundred times more
_BY_PULSAR = ("positions", "phase_shifts")


class Without(NamedTuple):
    """ln B without one pulsar. Unless it is `reliable`, it is likely to be too low."""

    pulsar: str
    ln_bayes_factor: float
    error: float
    reliable: bool = True


def repeating(result: Result) -> dict[str, Any]:
    """The options of a quick search under the same signal and noise model as `result`."""
    signal = {"chirp": result.settings["chirp"]} | result.settings["likelihood"]
    signal.pop("wave_error", None)  # the default suits every model, and a stored one may not
    return QUICK | signal | result.noise_options | {"explain": False}


def repeating_on(result: Result, kept: Sequence[str]) -> tuple[Prior, dict[str, Any]]:
    """The prior and options that repeat a search quickly on some of its pulsars."""
    names = list(result.shares)
    rows = [names.index(name) for name in kept]
    options = repeating(result)
    for key in _BY_PULSAR:
        if options.get(key) is not None:
            options[key] = np.asarray(options[key])[rows]
    if isinstance(options.get("correlations"), list):
        options["correlations"] = np.asarray(options["correlations"])[np.ix_(rows, rows)]
    gone = {canonical(name) for name in names if name not in kept}
    bounds = result.prior.as_dict()
    for key in result.prior.noise_bounds:
        pulsar, is_own, _ = key.partition("_red_")
        if is_own and canonical(pulsar) in gone:
            del bounds[key]
    return Prior(**bounds), options


def search_without(
    result: Result, tables: Tables, pulsar: str, seed: int, search: Callable[..., Result]
) -> Without:
    """Search the other pulsars. `search` takes the arguments of `fh.search`."""
    others = [name for name in tables.names if name != pulsar]
    if not others:
        return Without(pulsar, 0.0, 0.0)
    prior, options = repeating_on(result, others)
    if len(others) == 1:  # which is correlated with nothing
        options.pop("correlations", None)
    found = search(tables.select(others), seed, prior, **options)
    return Without(pulsar, found.ln_bayes_factor, found.ln_bayes_factor_error, found.converged)


def reweighted_without(
    result: Result, tables: Tables, rng: np.random.Generator, threads: int | None = None
) -> list[Without]:
    """ln B without each pulsar in turn, from the samples of an uncorrelated search."""
    like = result.likelihood(tables, threads)
    slow = result.vary or result.eccentric
    kept, weights = thin(result.weights, _SLOW_SAMPLES if slow else _SAMPLES, rng)
    theta = result.points[kept]
    log_l = like.per_pulsar(theta)
    if "common" in result.vary:
        log_l += like.noise_model.log_l(like.split(theta)[1])
    change, variance, efficiency = _mean_inverse(log_l, weights)
    if "common" in result.vary:
        noise_change, noise_variance, noise_efficiency = _noise_alone(like, rng)
        change -= noise_change
        variance += noise_variance
        efficiency = np.minimum(efficiency, noise_efficiency)
    ln_b = result.ln_bayes_factor + change
    faint_samples = np.exp(-max(result.ln_bayes_factor, 0)) / (weights @ weights)
    covered = (ln_b > _FAINT_NEGLIGIBLE) | (faint_samples > _FAINT_SAMPLED)
    reliable = covered & (efficiency > _LEAST_EFFICIENCY) & (variance < _LARGEST_ERROR**2)
    errors = np.sqrt(result.ln_bayes_factor_error**2 + variance)
    columns = (ln_b.tolist(), errors.tolist(), reliable.tolist())
    return [Without(*row) for row in zip(tables.names, *columns)]


def _noise_alone(like: Likelihood, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """`_mean_inverse` with no signal: a pulsar also shapes the common process's posterior."""
    noise = like.noise_model
    log_l = noise.log_l(noise.draw_common(_SLOW_SAMPLES, rng))
    return _mean_inverse(log_l, np.full(_SLOW_SAMPLES, 1 / _SLOW_SAMPLES))


def _mean_inverse(log_l: Array, weights: Array) -> tuple[Array, Array, Array]:
    """For each column of ln L (n, P): ln of the mean of 1/L, its variance, and the efficiency."""
    terms = np.log(weights) - log_l.T
    moved = np.array([normalized(row) for row in terms])
    unseen = [unseen_in_reweighting(row / weights) for row in moved]
    variance = ((moved - weights) ** 2).sum(axis=1) + unseen
    return logsumexp(terms, axis=1), variance, 1 / (moved**2 / weights).sum(axis=1)


def without_main_pulsar(
    result: Result, tables: Tables, seed: int, search: Callable[..., Result], threads: int | None
) -> Without:
    """The lowest ln B without one pulsar. Where even a low estimate is ample, that will do."""
    plain = result.uncorrelated or result
    rows = reweighted_without(plain, tables, np.random.default_rng(seed), threads)
    if result.uncorrelated:  # take it that correlations cost as much without the pulsar
        cost = max(plain.ln_bayes_factor - result.ln_bayes_factor, 0)
        rows = [Without(x.pulsar, x.ln_bayes_factor - cost, x.error, False) for x in rows]
    searched: list[Without] = []
    for row in sorted(rows, key=lambda row: row.ln_bayes_factor):
        if row.reliable or row.ln_bayes_factor > _AMPLE:
            searched.append(row)
            break
        searched.append(search_without(result, tables, row.pulsar, seed, search))
        if searched[-1].ln_bayes_factor <= DETECTED or result.uncorrelated:
            break
    return min(searched, key=lambda row: row.ln_bayes_factor)


def add_support(
    result: Result, tables: Tables, search: Callable[..., Result], threads: int | None = None
) -> None:
    """Record, in the diagnostics of a detected binary, what its verdict says that it rests on."""
    scrambled = any(result.settings["likelihood"].get(key) is not None for key in _BY_PULSAR)
    if result.ln_bayes_factor <= DETECTED or result.settings["model"] != "binary" or scrambled:
        return

    def quietly(*given: Any, **options: Any) -> Result:
        with catch_warnings(action="ignore", category=FhWarning):  # the first search gave them
            return search(*given, threads=threads, **options)

    main = without_main_pulsar(result, tables, result.settings["seed"], quietly, threads)
    result.diagnostics["frequencies"] = frequency_record(result, tables)
    result.diagnostics["support"] = {
        "pulsar": main.pulsar,
        "ln_bayes_factor": main.ln_bayes_factor,
        "ln_bayes_factor_error": main.error,
        "is_lower_bound": not main.reliable,
    }
