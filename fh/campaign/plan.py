"""What a campaign does, and one realization of it."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from fh.analyses.stored import child_seed
from fh.analyses.vetting import MAX_MATCH, QUICK, SCRAMBLES, scramble
from fh.core.ceilings import check_choice, check_flag, check_number
from fh.core.constants import EXTRA, ORBIT, PARAMETERS
from fh.core.errors import FhWarning, InputError, warn
from fh.data.aliases import Correlations
from fh.data.epoch import reference_time
from fh.data.sky import correlation_matrix
from fh.inference.conditionals import draw_pulsar_noise
from fh.inference.prior import Prior, Space
from fh.inference.result import Result
from fh.inference.search import check_search, search
from fh.noise.prior import COMMON, noise_prior, varied
from fh.signals.polarizations import POLARIZATIONS
from fh.signals.sinusoids import MODELS
from fh.simulation.binary import Binary, draw_binary
from fh.simulation.sinusoid import Sinusoid, draw_sinusoid
from fh.tables.tables import Signal, Tables

COLUMNS = (
    *("index", "status", "snr", "ln_bayes_factor", "ln_bayes_factor_error"),
    *(f"{kind}_{name}" for kind in ("true", "median", "rank") for name in PARAMETERS),
    *("best_log_l", "true_log_l", "calls", "seconds", "message"),
)
_OF_THE_SIGNAL = ("chirp", "eccentric", "polarization", "t_ref", "tolerance")
_OPTIONS = ("n_live", "n_effective", "sampler", *_OF_THE_SIGNAL)
_WITH_A_MODE = {f"binary+{mode}": mode for mode in POLARIZATIONS}
_OF_THE_STRAIN = ("log10_h", "distance_mpc", "amplitude")
_RED = ("red_noise_log10_A", "red_noise_gamma")
_LOUDEST = -5  # log10 of the largest strain that the likelihood takes
_FAINTEST = -30.0  # log10 A that stands for a common process with no power
_RED_DRAWS = 100  # of one pulsar's red noise, to rank its true values
_SIGNAL, _DATA, _SEARCH, _NOISE_VALUES = range(4)  # a realization's streams of random numbers
NOISE_COLUMNS = (
    *(f"{kind}_{name}" for kind in ("true", "median", "rank") for name in COMMON),
    *("red_pulsar", *(f"{kind}_{name}" for kind in ("true", "rank") for name in _RED)),
)
ORBIT_COLUMNS = tuple(f"{kind}_{name}" for kind in ("true", "median", "rank") for name in ORBIT)
EXTRA_COLUMNS = tuple(f"{kind}_{EXTRA}" for kind in ("true", "median", "rank"))
CORRELATION_COLUMNS = (
    "ln_bayes_factor_uncorrelated",
    "ln_hd_over_uncorrelated",
    "correlation_efficiency",
)


@dataclass(frozen=True)
class Plan:
    """What each realization of a campaign does. A field that would have no effect is refused.

    seed: with a realization's index, it sets all that is random in it.
    kind: "realizations" of noise and signal, or "sky" or "phase" scrambles of the data.
    inject: "none", "binary", "eccentric", "binary+vector" and the like, or a model's name.
    snr: signal-to-noise ratios, taken in turn; 0 is noise alone. If empty, the strain is drawn.
    population, prior: the arguments of `Prior`, for the injections and for the search.
    search: options of `search`, such as n_live.
    max_match: the most that a scrambled sky may match the true one.
    vary: the noise that each search marginalizes.
    draw_noise: whether each realization draws those noise values from their priors.
    correlations: those that each search assumes.
    background: those that each realization is drawn with: by default the same, or "none".
    excess_noise: the switch of `search`. Realizations are drawn with the tables' noise alone,
        and each search fits its own term.
    """

    seed: int
    kind: str = "realizations"
    inject: str = "none"
    snr: tuple[float, ...] = ()
    population: dict[str, Any] = field(default_factory=dict)
    prior: dict[str, Any] = field(default_factory=dict)
    search: dict[str, Any] = field(default_factory=dict)
    max_match: float = MAX_MATCH
    vary: str | Sequence[str] = ()
    draw_noise: bool = False
    correlations: Correlations | None = None
    background: Correlations | None = None
    excess_noise: bool | None = None

    def __post_init__(self) -> None:
        self._normalize()
        self._check_injection()
        self._check_noise()
        if unknown := sorted(set(self.search) - set(_OPTIONS)):
            raise InputError(f"search has {unknown}. Choose from {_OPTIONS}.")
        self._check_search(None)

    def _normalize(self) -> None:
        """Give each field one spelling. The noise model may also stand under `search`."""
        options = dict(self.search)
        vary = varied([*varied(self.vary), *varied(options.pop("vary", ()))])
        for name, verb in (("correlations", "are"), ("excess_noise", "is")):
            if name not in options:
                continue
            if getattr(self, name) is not None:
                raise InputError(f"{name} {verb} given twice, also under search. Keep one.")
            object.__setattr__(self, name, options.pop(name))
        if isinstance(self.snr, bool):
            raise InputError(f"snr is {self.snr}. Give a number, or a list of them.")
        object.__setattr__(self, "vary", vary)
        object.__setattr__(self, "search", options)
        object.__setattr__(self, "snr", tuple(np.ravel(self.snr).astype(float).tolist()))

    def _check_injection(self) -> None:
        check_choice("kind", self.kind, ("realizations", *SCRAMBLES))
        check_choice("inject", self.inject, ("none", "binary", "eccentric", *_WITH_A_MODE, *MODELS))
        if not all(0 <= snr < np.inf for snr in self.snr):
            raise InputError(f"snr is {list(self.snr)}. Give finite numbers, all 0 or more.")
        if self.inject == "none" and (self.snr or self.population):
            raise InputError('snr and population describe a signal. Add inject = "binary".')
        if self.kind != "realizations" and (self.inject != "none" or self.background is not None):
            raise InputError(
                "scrambles use the data as they are. Leave out inject and background, or use "
                'kind = "realizations".'
            )
        if self.snr and (unused := [key for key in _OF_THE_STRAIN if key in self.population]):
            raise InputError(f"snr sets the strain, and so does {unused[0]}. Leave out one.")
        if check_number("max_match", self.max_match) <= 0:
            raise InputError(f"max_match is {self.max_match}. Give a positive number.")
        if self.max_match != MAX_MATCH and self.kind != "sky":
            raise InputError('max_match is for sky scrambles. Leave it out, or use kind = "sky".')

    def _check_noise(self) -> None:
        can_draw = self.vary and self.kind == "realizations"
        if check_flag("draw_noise", self.draw_noise) and not can_draw:
            raise InputError("draw_noise needs realizations, and noise to vary. Give vary.")
        if Prior(**self.population).noise_bounds:
            raise InputError("noise values are drawn from the prior. Move their bounds there.")
        if callable(self.correlations) or callable(self.background):
            raise InputError("a plan is stored, so it cannot hold a function. Give its matrix.")

    def _check_search(self, tables: Tables | None) -> None:
        prior = Prior(**self.prior)
        check_search(tables, self.seed, prior, **self._noise_options, **self.search)

    @property
    def _noise_options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("vary", "correlations", "excess_noise")}

    def priors(self, tables: Tables) -> list[Prior]:
        """The priors of the campaign's searches, which here are all one."""
        return [Prior(**self.prior)]

    def switched(self, excess_noise: bool) -> Self:
        """This plan with excess noise on or off."""
        return replace(self, excess_noise=excess_noise)

    def as_dict(self) -> dict[str, Any]:
        """The fields, less those of the noise model that are not used."""
        unused: dict[str, Any] = {
            "vary": (),
            "draw_noise": False,
            "correlations": None,
            "background": None,
            "excess_noise": None,
        }
        return {
            k: v
            for k, v in asdict(self).items()
            if k not in unused or not np.array_equal(v, unused[k])
        }

    @property
    def columns(self) -> tuple[str, ...]:
        """The titles of the columns in the campaign's table of results."""
        columns: tuple[str, ...] = COLUMNS
        if self.vary:
            columns += NOISE_COLUMNS
        if self.correlations is not None:
            columns += CORRELATION_COLUMNS
        if self.inject == "eccentric" or self.search.get("eccentric"):
            columns += ORBIT_COLUMNS
        if self.inject in _WITH_A_MODE or self.search.get("polarization"):
            columns += EXTRA_COLUMNS
        if self.excess_noise:
            columns += ("excess_noise",)
        return columns

    @property
    def drawn_correlations(self) -> Correlations | None:
        """The correlations that realizations are drawn with, or None."""
        given = self.correlations if self.background is None else self.background
        return None if isinstance(given, str) and given.lower() == "none" else given

    def check(self, tables: Tables) -> None:
        """Raise now what would otherwise fail in every realization."""
        self._check_search(tables)
        warn(reference_time(tables, self.search.get("t_ref"))[1])
        if self.kind in SCRAMBLES:
            scramble(tables, self.kind, child_seed(self.seed, 0, _DATA), self.max_match)
        if self.drawn_correlations is not None and self.kind == "realizations":
            tables.common_law(needs_power=not (self.draw_noise and "common" in self.vary))
            correlation_matrix(self.drawn_correlations, tables.positions)
        if self.inject != "none":
            self._space(tables)

    def _space(self, tables: Tables) -> Space:
        model = MODELS.get(self.inject)
        t_ref = self.search.get("t_ref", tables.t_ref)
        parameters = model.parameters if model else None
        prior = Prior(**self.population)
        return Space(
            prior,
            tables,
            t_ref,
            evolving=model is None,
            defaults=parameters,
            eccentric=self.inject == "eccentric",
            polarization=_WITH_A_MODE.get(self.inject),
        )

    def signal(self, tables: Tables, index: int) -> tuple[Signal | None, dict[str, float]]:
        """The signal of one realization, and its parameters."""
        snr = self.snr[index % len(self.snr)] if self.snr else None
        if self.inject == "none" or snr == 0:
            return None, {}
        rng = np.random.default_rng(child_seed(self.seed, index, _SIGNAL))
        space = self._space(tables)
        theta = space.draw(1, rng)[0]
        t_ref = self.search.get("t_ref", tables.t_ref)
        signal: Binary | Sinusoid
        if self.inject not in MODELS:
            mode = _WITH_A_MODE.get(self.inject)
            signal = draw_binary(tables, theta, rng, t_ref=t_ref, polarization=mode)
        else:
            signal = draw_sinusoid(tables, MODELS[self.inject], theta, rng, t_ref)
        strains = np.isin(space.names, ["log10_h", EXTRA])
        if snr:
            theta[strains] += np.log10(snr / tables.snr(signal))
            signal = signal.with_snr(snr, tables)
        if theta[strains].max() >= _LOUDEST:
            raise InputError("the injected strain is above 1e-5. Lower snr, or the population's.")
        return signal, dict(zip(space.names, theta.tolist()))

    def more(self, result: Result, truth: dict[str, float]) -> dict[str, Any]:
        """The values of any `columns` that a subclass adds."""
        return {}

    def run(self, tables: Tables, index: int) -> dict[str, Any]:
        """One row of `columns`. It depends on the seed and the index, not on who computes it."""
        began = time.perf_counter()
        options: dict[str, Any] = QUICK | self.search | self._noise_options
        options |= {"threads": 1, "explain": False}
        if self.draw_noise:
            prior = noise_prior(tables, self.vary, Prior(**self.prior).noise_bounds)
            tables = tables.with_values(
                prior.draw(np.random.default_rng(child_seed(self.seed, index, _NOISE_VALUES)))
            )
        signal, truth = self.signal(tables, index)
        data_seed = child_seed(self.seed, index, _DATA)
        if self.kind == "realizations":
            tables = tables.simulate(data_seed, signal, correlations=self.drawn_correlations)
        else:
            options |= scramble(tables, self.kind, data_seed, self.max_match)
        search_seed = child_seed(self.seed, index, _SEARCH)
        with warnings.catch_warnings(action="ignore", category=FhWarning):
            result = search(tables, search_seed, Prior(**self.prior), **options)
        row: dict[str, Any] = {
            "index": index,
            "status": "done",
            "calls": result.diagnostics["calls"],
        }
        if self.kind == "realizations":
            row["snr"] = tables.snr(signal) if signal else 0.0
        row |= {key: getattr(result, key) for key in ("ln_bayes_factor", "ln_bayes_factor_error")}
        row |= {f"median_{name}": value for name, value in result.median.items()}
        row |= {f"true_{name}": value for name, value in truth.items()}
        if truth and self.inject not in MODELS:
            row |= _binary_ranks(result, tables, truth)
        if self.vary and self.kind == "realizations":
            row |= _noise_ranks(result, tables, index)
        if result.uncorrelated:
            row["ln_bayes_factor_uncorrelated"] = result.uncorrelated.ln_bayes_factor
            row |= {key: result.diagnostics[key] for key in CORRELATION_COLUMNS[1:]}
        if "excess_noise" in self.columns:
            sizes = result.excess_noise.items()
            row["excess_noise"] = " ".join(f"{name}={rms:g}" for name, rms in sizes)
        row |= self.more(result, truth)
        row["best_log_l"] = float(result.log_likelihood.max())
        row["message"] = " ".join(result.warnings[len(tables.warnings) :])
        return row | {"seconds": time.perf_counter() - began}


def without_unused(settings: dict[str, Any]) -> dict[str, Any]:
    """A stored plan, less the fields that earlier releases took and did not apply.

    `Plan` refuses those, so their campaigns go on without them.
    """
    settings = dict(settings)
    if settings.get("kind") in ("realizations", "phase"):
        settings["max_match"] = MAX_MATCH
    if settings.get("kind") in SCRAMBLES:
        settings.pop("background", None)
    if settings.get("snr"):
        population = settings.get("population", {}).items()
        settings["population"] = {k: x for k, x in population if k not in _OF_THE_STRAIN}
    return settings


def _binary_ranks(result: Result, tables: Tables, truth: dict[str, float]) -> dict[str, float]:
    """The share of the posterior below each injected value, and ln L at the injection."""
    if EXTRA not in truth:
        truth = truth | {EXTRA: -np.inf}
    elif result.polarization != "vector":  # only then does psi run through a whole turn
        truth = truth | {"psi": truth["psi"] % np.pi}
    theta = np.array([truth.get(name, 0.0) for name in result.names if name not in COMMON])
    ranks = result.weights @ (result.points[:, : len(theta)] < theta)
    row = {f"rank_{name}": rank for name, rank in zip(result.names, ranks.tolist())}
    if "common" in result.vary:
        law = tables.red[0].laws["common"]
        theta = np.append(theta, [max(law.log10_A, _FAINTEST), law.gamma])
    row["true_log_l"] = float(result.likelihood(tables)(theta))
    return row


def _noise_ranks(result: Result, tables: Tables, index: int) -> dict[str, Any]:
    """The true values and ranks of the common process, and of one pulsar's red noise in turn."""
    row: dict[str, Any] = {}
    found = []
    if "common" in result.vary:
        found.append((COMMON, tables.red[0].laws["common"], result.points[:, -2:], result.weights))
    if "red" in result.vary:
        red = [p for p, own in enumerate(tables.red) if "red" in own.laws]
        p = red[index % len(red)]
        row["red_pulsar"] = tables.names[p]
        drawn = draw_pulsar_noise(result, tables, index, _RED_DRAWS)[:, p]
        found.append((_RED, tables.red[p].laws["red"], drawn, np.full(_RED_DRAWS, 1 / _RED_DRAWS)))
    for names, law, points, weights in found:
        for name, true, values in zip(names, (law.log10_A, law.gamma), points.T):
            if law.log10_A > -np.inf:
                row |= {f"true_{name}": true, f"rank_{name}": float(weights @ (values < true))}
    return row
