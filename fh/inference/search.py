"""`search`: a blind posterior and Bayes factor, corrected to the exact signal model."""

import platform
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from fh.core.constants import T_REF, Array
from fh.core.errors import InputError, warn
from fh.core.files import PathLike
from fh.core.version import __version__
from fh.inference.importance import Target, explore, explore_top, measure
from fh.inference.journal import Journal
from fh.inference.prior import Prior, Space
from fh.inference.result import Result
from fh.inference.samplers import run_dynesty, run_eryn
from fh.inference.weights import Draws, effective_size, normalized, resample, thin
from fh.likelihood.likelihood import Likelihood
from fh.likelihood.models import Model, SinusoidLikelihood
from fh.tables.tables import Tables

SAMPLERS = ("importance", "dynesty", "eryn")
POOR_EFFICIENCY = 0.25  # below this, the exact model is sampled itself
DISTANCE_ERROR = 0.02  # the largest error in ln L that the distance sum may have
_HEAVY = 1 / 6  # the share of the chirp mass's prior that is explored a second time
_FINEST = 1e-8  # the smallest tolerance worth trying


class _Posterior(NamedTuple):
    theta: Array
    weights: Array
    log_l: Array
    log_z: float
    error: float


def search(
    tables: Tables,
    seed: int,
    prior: Prior | None = None,
    *,
    model: Model | None = None,
    chirp: bool = True,
    sampler: str = "importance",
    n_live: int = 2000,
    n_effective: int = 4000,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Search the whole prior for one binary, or for another `model`.

    chirp: correct to the model that evolves within the span. False gives the paper's model.
    sampler: "importance", "dynesty" or "eryn". docs/inference.md compares them.
    n_live: how thoroughly the prior is explored. More is safer against a narrow peak.
    n_effective: effective samples to collect. The error of ln B is about 1/√n_effective.
    checkpoint: a file from which the same call resumes after it was killed.
    options: those of `Likelihood`, such as `t_ref` and `threads`.
    """
    if sampler not in SAMPLERS:
        raise InputError(f"sampler is {sampler!r}. Choose from {SAMPLERS}.")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r}. Give a whole number, 0 or more.")
    if min(n_live, n_effective) < 50:
        raise InputError("n_live and n_effective must each be 50 or more.")
    began, prior = time.perf_counter(), prior or Prior()
    like: Any = (
        SinusoidLikelihood(tables, model, **options) if model else Likelihood(tables, **options)
    )
    evolving = chirp and model is None
    space = Space(prior, tables, like.t_ref, evolving, model.parameters if model else None)
    if not space.size:
        raise InputError("the prior fixes every parameter. Call the Likelihood for that point.")
    settings = {
        "seed": int(seed),
        "model": model.name if model else "binary",
        "chirp": evolving,
        "prior": prior.as_dict() | {n: b for n, b in space.bounds.items() if _shown(prior, n)},
        "sampler": sampler,
        "n_live": n_live,
        "n_effective": n_effective,
        "likelihood": {"t_ref": T_REF} | {k: v for k, v in options.items() if k != "threads"},
        "tables": tables.fingerprint,
    }
    bar = tqdm(unit=" calls", unit_scale=True, disable=not progress)
    with closing(Journal(checkpoint, settings)) as journal, bar, _blas().limit(limits=1):
        run = _Run(space, sampler, n_live, n_effective, np.random.default_rng(seed), journal, bar)
        found, diagnostics, like = (
            run.binary(like) if model is None else (run.sample(like), {}, like)
        )
        some = found.theta[resample(found.weights, min(n_effective // 4, 500), run.rng)]
        shares = like.per_pulsar(some).mean(axis=0)
    diagnostics |= {"calls": journal.calls, "calls_replayed": journal.replayed}
    diagnostics |= {"prior_in_band": space.allowed, "seconds": time.perf_counter() - began}
    warn(run.warnings)
    return Result(
        names=space.names,
        points=space.unfold(found.theta, run.rng),
        weights=found.weights,
        log_likelihood=found.log_l,
        ln_bayes_factor=found.log_z,
        ln_bayes_factor_error=found.error,
        settings=settings,
        versions=_versions(),
        diagnostics=diagnostics,
        shares=dict(zip(tables.names, shares.tolist())),
        warnings=(*tables.warnings, *run.warnings),
    )


def _shown(prior: Prior, name: str) -> bool:
    return name != "log10_h" or prior.distance_mpc is None


def posterior_density(space: Space, like: Callable[[Array], Array]) -> Target:
    """ln of likelihood × prior in the cube. The likelihood is not asked where the prior is zero."""

    def target(u: Array) -> Array:
        theta = space.to_theta(u)
        out = space.log_density(theta)
        out[out > -np.inf] += like(theta[out > -np.inf])
        return out

    return target


@dataclass
class _Run:
    """The stages of one search, which share its random numbers, journal and progress bar."""

    space: Space
    sampler: str
    n_live: int
    n_effective: int
    rng: np.random.Generator
    journal: Journal
    bar: tqdm
    warnings: tuple[str, ...] = ()

    def binary(self, fast: Likelihood) -> tuple[_Posterior, dict[str, Any], Likelihood]:
        """Sample the fast model; check its distance sum; correct to the exact model."""
        space = self.space
        found = self.sample(lambda theta: fast(space.at_middle(theta) if space.evolving else theta))
        exact = fast.replace(chirp=space.evolving, interpolate=False)
        exact, distance_error = self.refine(exact, found)
        self.bar.set_description("correcting")
        log_l = self.evaluate(exact, found.theta)
        change = log_l - found.log_l
        log_ratio = float(logsumexp(change, b=found.weights))
        ratio = np.exp(change - log_ratio)
        efficiency = float(1 / (found.weights @ ratio**2))
        if efficiency < POOR_EFFICIENCY:
            found = self.sample(exact, "exact model")
        else:
            error = float(np.hypot(found.error, np.linalg.norm(found.weights * (ratio - 1))))
            weights = found.weights * ratio
            found = _Posterior(found.theta, weights, log_l, found.log_z + log_ratio, error)
        diagnostics = {
            "correction_efficiency": efficiency,
            "correction_to_ln_b": log_ratio,
            "sampled_exact_model": efficiency < POOR_EFFICIENCY,
            "distance_error": distance_error,
            "distance_tolerance": exact.options["tolerance"],
        }
        return found, diagnostics, exact

    def sample(self, like: Callable[[Array], Array], label: str = "fast model") -> _Posterior:
        """Run the sampler from the prior."""
        space, rng = self.space, self.rng
        target = posterior_density(space, lambda theta: self.evaluate(like, theta))
        self.bar.set_description(f"exploring the {label}")
        self.warnings = tuple(text for text in self.warnings if "effective samples" not in text)
        if self.sampler == "dynesty":
            draws, error = run_dynesty(target, space.periodic, self.n_live // 4, rng)
        else:
            start = self.find_modes(target)
            self.bar.set_description(f"measuring the {label}")
            draws, error = measure(target, start, space.periodic, self.n_effective, rng)
        weights = normalized(draws.log_weights)
        if (reached := effective_size(weights)) < self.n_effective / 4:
            self.warnings += (
                f"The search reached {reached:.0f} of {self.n_effective} effective samples, so "
                "its error may be too small. Raise n_live (--n-live) and compare seeds.",
            )
        kept, weights = thin(weights, 4 * self.n_effective, rng)
        theta = space.to_theta(draws.u[kept])
        log_l = draws.log_target[kept] - space.log_density(theta)
        return _Posterior(theta, weights, log_l, float(logsumexp(draws.log_weights)), error)

    def find_modes(self, target: Target) -> Draws:
        """Explore the prior and, if the data hold a signal, its heaviest binaries on their own.

        A heavy binary's mode is narrow, because its pulsar terms fix its mass. A light binary fits
        the same Earth term in a broad mode, which can draw every live point away from it.
        """
        space, rng = self.space, self.rng
        first = explore if self.sampler == "importance" else _explore_with_eryn
        found = first(target, space.periodic, self.n_live, rng)
        if "log10_mc" not in space.axes or logsumexp(found.log_weights) < 0:
            return found
        n_live, axis = min(self.n_live, max(self.n_live // 4, 250)), space.axes.index("log10_mc")
        share = 1 - (1 - _HEAVY) * space.allowed  # the very heaviest may be out of band
        heavy = explore_top(target, space.periodic, axis, share, n_live, rng)
        return Draws(*map(np.concatenate, zip(found, heavy)))

    def refine(self, like: Likelihood, found: _Posterior) -> tuple[Likelihood, float]:
        """Tighten the distance sum until a much finer one agrees on posterior samples."""
        self.bar.set_description("checking distances")
        theta = found.theta[resample(found.weights, min(self.n_effective // 5, 200), self.rng)]
        fixed = like.options["n_distances"] or like.options["distance_rule"] != "quadrature"
        fixed = fixed or like.options["phase_method"] != "default"
        finest = like.replace(
            tolerance=_FINEST, n_distances=None, distance_rule="quadrature", phase_method="default"
        )
        reference = self.evaluate(finest, theta)
        while True:
            error = float(np.abs(self.evaluate(like, theta) - reference).max())
            if error <= DISTANCE_ERROR or fixed or like.options["tolerance"] < 100 * _FINEST:
                break
            like = like.replace(tolerance=like.options["tolerance"] / 10)
        if error > DISTANCE_ERROR:
            remedy = "the default rule, or a larger n_distances" if fixed else "tighter distances"
            self.warnings += (
                f"The sum over pulsar distances is off by up to {error:.2g} in ln L on the "
                f"posterior. Use {remedy}.",
            )
        return like, error

    def evaluate(self, like: Callable[[Array], Array], theta: Array) -> Array:
        self.bar.update(len(theta))
        return self.journal.evaluate(like, theta)


def _explore_with_eryn(target: Target, periodic: Array, n_live: int, rng: Any) -> Draws:
    """A tempered ensemble from the prior. Its second half trains the importance sampler."""
    betas, size = np.geomspace(1, 0.02, 8), len(periodic)
    start = rng.random((len(betas), max(n_live // 20, 4 * size), size))
    chain, log_l = (values[500::10] for values in run_eryn(target, start, betas, 1000, rng))
    u, log_l = chain.reshape(-1, size), log_l.ravel()
    # The chain knows no evidence; a rough one only sets its share among the training points.
    rough = log_l.mean() + np.log(u.std(axis=0)).sum()
    return Draws(u, log_l, np.full(len(u), rough - np.log(len(u))))


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "dynesty")}
    return {"fh": __version__, "python": platform.python_version(), **libraries}
