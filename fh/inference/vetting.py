"""Is a candidate a binary? Competing models, and ln B under scrambles that break its coherence."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaincinv
from tqdm import tqdm

from fh.core.ceilings import check_count
from fh.core.constants import Array
from fh.core.errors import InputError
from fh.core.files import PathLike
from fh.data.sky import hellings_downs
from fh.inference.prior import Prior
from fh.inference.result import Result
from fh.inference.stored import child_seed, search_once
from fh.likelihood.models import MODELS, Model, products
from fh.noise.prior import PROCESSES
from fh.tables.tables import Tables

SCRAMBLES = ("sky", "phase")
MAX_MATCH = 0.2
QUICK = {"n_live": 500, "n_effective": 100}  # ln B to about 0.1, for searches run by the hundred


def compare_models(
    tables: Tables,
    seed: int,
    prior: Prior | None = None,
    models: Iterable[Model] = MODELS.values(),
    folder: PathLike | None = None,
    **options: Any,
) -> dict[str, Result]:
    """A search for each model, under the bounds of `prior` that apply to it."""
    prior, found = prior or Prior(), {}
    for i, model in enumerate(models):
        bounds = {name: pair for name, pair in prior.bounds.items() if name in model.parameters}
        own = Prior(prior.amplitude, None, **bounds, **prior.noise_bounds)
        found[model.name] = search_once(
            folder, tables, child_seed(seed, i), own, model=model, **options
        )
    return found


def under_full_model(
    tables: Tables, result: Result, seed: int, folder: PathLike | None = None, **options: Any
) -> Result:
    """Repeat a binary search with all the noise varied that can be, and with Hellings–Downs."""
    result.check_binary_on(tables)
    vary = PROCESSES if any("red" in red.laws for red in tables.red) else ("common",)
    if result.noise_options == {"vary": vary, "correlations": "hd"}:
        return result
    same = {key: result.settings[key] for key in ("chirp", "n_live")}
    same |= result.settings["likelihood"]
    same["n_effective"] = min(result.settings["n_effective"], 2000)
    return search_once(
        folder, tables, seed, result.prior, vary=vary, correlations="hd", **same | options
    )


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


def scramble(
    tables: Tables, kind: str, seed: Any, max_match: float = MAX_MATCH
) -> dict[str, Array]:
    """Options for `Likelihood` or `search` that move the pulsars ("sky") or shift their phases."""
    if kind not in SCRAMBLES or len(tables) < 2:
        raise InputError(f"a scramble is one of {SCRAMBLES}, and needs two pulsars or more.")
    rng = np.random.default_rng(seed)
    if kind == "phase":
        return {"phase_shifts": rng.uniform(0, 2 * np.pi, len(tables))}
    for _ in range(1000):
        positions = rng.standard_normal((len(tables), 3))
        positions /= np.linalg.norm(positions, axis=1, keepdims=True)
        if abs(sky_match(tables, positions)) <= max_match:
            return {"positions": positions}
    raise InputError(
        f"no sky in 1000 matched the true one by less than {max_match}, as happens with few "
        "pulsars. Raise max_match (--max-match), or use phase shifts."
    )


@dataclass(frozen=True, eq=False)
class Null:
    """The observed ln B, and its values under scrambles."""

    observed: float
    ln_bayes_factors: Array

    @property
    def exceeding(self) -> int:
        return int((self.ln_bayes_factors >= self.observed).sum())

    @property
    def p_value(self) -> float:
        """Counts the observed sky among the scrambles, so it is never zero."""
        return (self.exceeding + 1) / (len(self.ln_bayes_factors) + 1)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The Clopper–Pearson interval of the p-value that endless scrambles would give."""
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
    result.check_binary_on(tables)
    n = check_count("scrambles", n)
    options = (
        QUICK
        | {"chirp": result.settings["chirp"]}
        | result.settings["likelihood"]
        | result.noise_options
        | options
    )
    values = []
    for i in tqdm(range(n), f"{kind} scrambles", disable=not progress):
        moved = scramble(tables, kind, child_seed(seed, i, 0), max_match)
        found = search_once(folder, tables, child_seed(seed, i, 1), result.prior, **options | moved)
        values.append(found.ln_bayes_factor)
    return Null(result.ln_bayes_factor, np.array(values))
