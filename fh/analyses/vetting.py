"""Is a candidate a binary? Competing models, and ln B under scrambles that break its coherence."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaincinv
from tqdm import tqdm

from fh.analyses.stored import child_seed, search_once
from fh.core.ceilings import check_count, check_flag, check_number, shown
from fh.core.constants import EXTRA, ORBIT, PARAMETERS, Array
from fh.core.errors import InputError
from fh.core.files import PathLike
from fh.data.aliases import Seed
from fh.data.sky import hellings_downs
from fh.inference.options import check_fraction, check_path, check_tables, checked_prior
from fh.inference.prior import Prior
from fh.inference.records import check_seed
from fh.inference.result import Result
from fh.inference.search import check_search
from fh.inference.support import QUICK as QUICK
from fh.inference.support import repeating
from fh.noise.prior import PROCESSES
from fh.samplers.weights import generator
from fh.signals.sinusoids import MODELS, Model, products
from fh.tables.tables import Tables

SCRAMBLES = ("sky", "phase")
KINDS = (*SCRAMBLES, "antenna")
MAX_MATCH = 0.2


def compare_models(
    tables: Tables,
    seed: int,
    prior: Prior | None = None,
    models: Iterable[Model] = MODELS.values(),
    folder: PathLike | None = None,
    **options: Any,
) -> dict[str, Result]:
    """A search for each model, under the bounds of `prior` that apply to it."""
    check_tables(tables)
    check_parts(seed, folder, options, taken=("model",))
    prior, models = checked_prior(prior), _checked_models(models)
    known = {*PARAMETERS, *ORBIT, EXTRA, *prior.noise_bounds}
    known.update(*(model.parameters for model in models))
    if unknown := sorted(prior.bounds.keys() - known):
        raise InputError(f"the prior names {unknown}, which no model has. Leave them out.")
    priors = [_model_prior(prior, model) for model in models]
    for model, own in zip(models, priors):
        check_search(tables, seed, own, model=model, **options)
    bar = tqdm(models, "other models", disable=not options.pop("progress", False))
    return {
        model.name: search_once(folder, tables, child_seed(seed, i), own, model=model, **options)
        for i, (model, own) in enumerate(zip(bar, priors))
    }


def _checked_models(models: Iterable[Model]) -> list[Model]:
    listed = list(models) if isinstance(models, Iterable) else None
    if listed is None or not all(isinstance(model, Model) for model in listed):
        raise InputError(f'models is {shown(models)}. Give a list, such as [MODELS["monopole"]].')
    if len({model.name for model in listed}) < len(listed):
        raise InputError("two of the models have one name. Rename one.")
    return listed


def _model_prior(prior: Prior, model: Model) -> Prior:
    bounds = {name: pair for name, pair in prior.bounds.items() if name in model.parameters}
    return Prior(prior.amplitude, None, **bounds, **prior.noise_bounds)


def check_parts(
    seed: int, folder: PathLike | None, options: dict[str, Any], taken: Iterable[str]
) -> None:
    """Check what a job of several searches needs. It sets the options in `taken` itself."""
    check_seed(seed)
    check_path("folder", folder, folder=True)
    if options.get("checkpoint") is not None:
        raise InputError("a checkpoint holds one search, and this runs several. Give a folder.")
    if given := sorted(options.keys() & set(taken)):
        raise InputError(f"{given[0]} cannot be chosen here. Leave it out, or call search.")


def check_candidate(tables: Tables, result: Result) -> None:
    """Refuse anything but a search for one binary on these tables."""
    check_tables(tables)
    if not isinstance(result, Result):
        raise InputError(
            f"result is a {type(result).__name__}. Give what search or load_result returns."
        )
    result.check_binary_on(tables)
    if result.others is not None:
        raise InputError(
            "the result is one of several binaries, and only one alone can be tested. Search "
            "with log10_fgw bounded around its frequency, and give that result."
        )


def full_noise_model(tables: Tables) -> dict[str, Any]:
    """The options of `search` that vary all the noise that can be, with Hellings–Downs."""
    vary = PROCESSES if any("red" in red.laws for red in tables.red) else ("common",)
    return {"vary": vary, "correlations": "hd"}


def under_full_model(
    tables: Tables, result: Result, seed: int, folder: PathLike | None = None, **options: Any
) -> Result:
    """Repeat a binary search with all the noise varied that can be, and with Hellings–Downs."""
    check_candidate(tables, result)
    noise = full_noise_model(tables)
    check_seed(seed)
    check_path("folder", folder, folder=True)
    if given := sorted(options.keys() & {*noise, "model"}):
        raise InputError(f"the full model sets {given[0]}. Leave it out, or call search.")
    check_search(None, seed, **options)
    if noise.items() <= result.noise_options.items():
        return result
    same = {key: result.settings[key] for key in ("chirp", "n_live")}
    same |= result.settings["likelihood"]
    if not tables.wide:  # where varied noise would not apply it
        same.pop("wave_error", None)
    same["n_effective"] = min(result.settings["n_effective"], 2000)
    noise = result.noise_options | noise
    return search_once(folder, tables, seed, result.prior, **noise | same | options)


def sky_match(tables: Tables, positions: Array) -> float:
    """The overlap, from -1 to 1, of the Hellings–Downs patterns of the true and another sky.

    That pattern is the correlation a binary makes between pulsars, averaged over its position.
    Each pair counts by the two pulsars' mean sensitivity across the band.
    """
    band = np.geomspace(min(1 / tables.span, tables.f_max), tables.f_max, 16)
    power = (products(tables, band)[[2, 4]].sum(axis=0) / band[:, None] ** 2).mean(axis=0)
    a, b = np.triu_indices(len(tables), 1)
    patterns = []
    for sky in (tables.positions, positions):
        pattern = hellings_downs(sky)[a, b] * np.sqrt(power[a] * power[b])
        patterns.append(pattern / np.linalg.norm(pattern))
    return float(patterns[0] @ patterns[1])


def scramble(tables: Tables, kind: str, seed: Seed, max_match: float = MAX_MATCH) -> dict[str, Any]:
    """Options for `Likelihood` or `search` that break a signal's coherence between pulsars.

    kind: "sky" moves the pulsars. "antenna" moves only their antenna patterns, and the pulsar
        terms keep the frequencies of the true sky. "phase" shifts the phase in each pulsar.
    """
    check_tables(tables)
    if not isinstance(kind, str) or kind not in KINDS or len(tables) < 2:
        raise InputError(f"a scramble is one of {KINDS}, and needs two pulsars or more.")
    unbounded = isinstance(max_match, float) and max_match == np.inf
    if not unbounded and check_number("max_match", max_match) < 0:
        raise InputError(f"max_match is {max_match:g}. Give one from 0 to 1.")
    rng = generator(seed)
    if kind == "phase":
        return {"phase_shifts": rng.uniform(0, 2 * np.pi, len(tables))}
    for _ in range(1000):
        positions = rng.standard_normal((len(tables), 3))
        positions /= np.linalg.norm(positions, axis=1, keepdims=True)
        if abs(sky_match(tables, positions)) <= max_match:
            return {"positions": positions} | ({"keep_lags": True} if kind == "antenna" else {})
    raise InputError(
        f"no sky in 1000 matched the true one by less than {max_match}, as happens with few "
        "pulsars. Raise max_match (--max-match), or use phase shifts."
    )


@dataclass(frozen=True, eq=False)
class Null:
    """The observed ln B, and its values under scrambles or in other trials with no signal."""

    observed: float
    ln_bayes_factors: Array

    @property
    def exceeding(self) -> int:
        """The number of values that reach the observed one."""
        return int((self.ln_bayes_factors >= self.observed).sum())

    @property
    def p_value(self) -> float:
        """Counts the observed sky among the scrambles, so it is never zero."""
        return (self.exceeding + 1) / (len(self.ln_bayes_factors) + 1)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The Clopper–Pearson interval of the p-value that endless scrambles would give."""
        check_fraction("level", level)
        k, n, tail = self.exceeding, len(self.ln_bayes_factors), (1 - level) / 2
        low = betaincinv(k, n - k + 1, tail) if k else 0.0
        return float(low), float(betaincinv(k + 1, n - k, 1 - tail) if k < n else 1.0)


def null_distribution(
    tables: Tables,
    result: Result,
    seed: int,
    kind: str = "sky",
    n: int = 50,
    *,
    max_match: float = MAX_MATCH,
    folder: PathLike | None = None,
    progress: bool = False,
    **options: Any,
) -> Null:
    """Repeat a binary search under n scrambles. `options` are those of `search`."""
    check_null(
        tables,
        result,
        seed,
        kind,
        n,
        max_match=max_match,
        folder=folder,
        progress=progress,
        **options,
    )
    options = repeating(result) | options
    values = []
    for i in tqdm(range(int(n)), f"{kind} scrambles", disable=not progress):
        moved = scramble(tables, kind, child_seed(seed, i, 0), max_match)
        found = search_once(folder, tables, child_seed(seed, i, 1), result.prior, **options | moved)
        values.append(found.ln_bayes_factor)
    return Null(result.ln_bayes_factor, np.array(values))


def check_null(
    tables: Tables,
    result: Result,
    seed: int,
    kind: str = "sky",
    n: int = 50,
    *,
    max_match: float = MAX_MATCH,
    folder: PathLike | None = None,
    progress: bool = False,
    **options: Any,
) -> None:
    """Raise the `InputError` that `null_distribution` would, up to its first search."""
    check_candidate(tables, result)
    check_count("scrambles", n)
    check_flag("progress", progress)
    check_seed(seed)
    moved = scramble(tables, kind, child_seed(seed, 0, 0), max_match)
    check_parts(seed, folder, options, taken=(*moved, "model"))
    first: dict[str, Any] = repeating(result) | options | moved
    check_search(tables, seed, result.prior, **first)
