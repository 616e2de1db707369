"""Sampling a fast likelihood, and reweighting its samples to the one that is wanted."""

import math
from dataclasses import replace
from typing import NamedTuple

from scipy.special import logsumexp

from fh.inference.findings import DETECTED
from fh.inference.stages.explore import FEWEST_LIVE, find_modes, with_other_inclinations
from fh.inference.stages.found import Found, Posterior
from fh.inference.stages.run import LogLikelihood, Run
from fh.marginalized.likelihood import Likelihood
from fh.samplers.external import run_dynesty
from fh.samplers.importance import Target, combined, measure, pooled
from fh.samplers.weights import Draws, converged, effective_size, normalized, pareto_tail, thin

POOR_EFFICIENCY = 0.25  # of reweighting. Below this, the wanted likelihood is sampled itself.
EFFORTS = (1, 2, 4)  # multiples of n_live, tried in turn until a search has converged
_DISAGREEMENT = 1 / 3  # the error of two runs, if one has twice the other's evidence
_ENOUGH_LEFT = 0.75  # of the effective samples asked for, after reweighting
_KEPT = 4  # samples for each effective one that is asked for


class _Plan(NamedTuple):
    """What one effort buys."""

    runs: int = 1  # independent ones, whose difference enters the error
    fewer_live: int = 1  # times fewer live points than `n_live`
    both_inclinations: bool = False  # whether the lesser half of them is explored again
    rugged_from: float = 2  # the effort that buys a larger proposal, which thin ridges need


def _plan(run: Run, like: Likelihood, start: Draws | None, slow: bool) -> _Plan:
    if slow:
        return _Plan(fewer_live=8, rugged_from=1 if run.boxes else math.inf)
    if run.boxes:  # no one run finds all of the minor peaks
        return _Plan(runs=2, rugged_from=1)
    if start is not None and like.options.vary and logsumexp(start.log_weights) > DETECTED:
        # A surrogate's exploration is a small one, which can lose a minor mode of a detection.
        return _Plan(runs=2, fewer_live=2, both_inclinations=True)
    return _Plan()


def sample(
    run: Run,
    like: Likelihood,
    fast: LogLikelihood | None = None,
    start: Draws | None = None,
    *,
    faster: LogLikelihood | None = None,
    slow: bool = False,
) -> Found:
    """Sample `fast`, or else `like` itself, with each of the `EFFORTS` until that converges.

    At the first effort, `start` stands in for one exploration, and the others explore a `faster`
    likelihood if there is one. They only shape a proposal. A `slow` one gets a smaller search.
    """
    target, plan = run.target(fast or like), _plan(run, like, start, slow)
    earlier: list[Draws] = []
    for effort in EFFORTS:
        name = "the fast model" if fast else "the exact model"
        name += f", at {effort} times the effort" if effort > 1 else ""
        run.announce(f"exploring {name}")
        if run.sampler == "dynesty":
            draws, error, done = _with_dynesty(run, target, effort)
        else:
            explored = run.target(faster) if faster and effort == 1 else target
            modes = _explorations(run, explored, plan, effort, start if effort == 1 else None)
            modes = [pooled([*earlier, own]) for own in modes]
            run.announce(f"measuring {name}")
            draws, error = _measure(run, target, plan, effort, modes)
            done = _has_converged(run, plan, draws, error)
        if done:
            break
        earlier = [draws]
    pareto_k = pareto_tail(normalized(draws.log_weights))[3]
    found = Found(like, thinned(run, draws, error), draws)
    return found.noting(converged=done, effort=effort, pareto_k=pareto_k)


def _with_dynesty(run: Run, target: Target, effort: int) -> tuple[Draws, float, bool]:
    """Its draws, the error of ln Z, and whether a quarter of the effective samples are there."""
    draws, error = run_dynesty(target, run.space.periodic, effort * run.n_live // 4, run.rng)
    return draws, error, bool(effective_size(normalized(draws.log_weights)) >= run.n_effective / 4)


def _explorations(
    run: Run, target: Target, plan: _Plan, effort: int, start: Draws | None
) -> list[Draws]:
    """Rough draws for each of the plan's runs."""
    n_live = max(effort * run.n_live // plan.fewer_live, FEWEST_LIVE)
    found = [start] if start else []
    found += [find_modes(run, target, n_live) for _ in range(plan.runs - len(found))]
    if plan.both_inclinations:
        return [with_other_inclinations(run, target, own, n_live) for own in found]
    return found


def _measure(
    run: Run, target: Target, plan: _Plan, effort: int, modes: list[Draws]
) -> tuple[Draws, float]:
    """The draws of all the plan's runs, each from its own `modes`, and the error of ln Z."""
    wanted, rugged = run.n_effective // plan.runs, effort >= plan.rugged_from
    periodic = run.space.periodic
    return combined([measure(target, own, periodic, wanted, run.rng, rugged) for own in modes])


def _has_converged(run: Run, plan: _Plan, draws: Draws, error: float) -> bool:
    """Whether a quarter of the effective samples asked for are there, with twice their error.

    With boxes a tenth will do, since countless minor peaks then give the weights a long tail. Of
    two runs, only a gross difference fails: to try until they agree would leave too small an error.
    """
    enough = run.n_effective / (10 if run.boxes else 4)
    weights = normalized(draws.log_weights)
    agree = plan.runs > 1 and error < _DISAGREEMENT and effective_size(weights) >= enough
    return bool(agree or converged(weights, error, enough))


def thinned(run: Run, draws: Draws, error: float) -> Posterior:
    """As many of the draws as are worth reweighting to a slower likelihood."""
    weights = normalized(draws.log_weights)
    theta = run.space.to_theta(draws.u)
    emphasis = run.space.emphasis(theta, weights)
    kept, new = thin(weights * emphasis, _KEPT * run.n_effective, run.rng)
    new = new / emphasis[kept]
    new /= new.sum()
    log_l = draws.log_target[kept] - run.space.log_density(theta[kept])
    log_z = float(logsumexp(draws.log_weights))
    return Posterior(theta[kept], new, log_l, log_z, error, covariances=new * weights[kept])


def reweight(run: Run, found: Found) -> Found:
    """Reweight the samples to `found.like` or, if few would count, sample that instead.

    With varied noise it is slow. It may then have half the efficiency, and its sampler starts from
    the latest draws.
    """
    run.announce("reweighting")
    slow, before = bool(found.like.options.vary), found.posterior
    after, efficiency = before.reweighted(run.evaluate(found.like, before.theta))
    poor = efficiency < (POOR_EFFICIENCY / 2 if slow else POOR_EFFICIENCY)
    found = found.noting(
        correction_efficiency=efficiency,
        sampled_exact_model=poor,
        correction_to_ln_b=after.log_z - before.log_z,
    )
    if not poor:
        return replace(found, posterior=after)
    again = sample(run, found.like, start=found.draws if slow else None, slow=slow)
    return replace(found, posterior=again.posterior, draws=again.draws).noting(**again.diagnostics)


def top_up(run: Run, found: Found, fast: LogLikelihood) -> Found:
    """Draw again from `fast`, if reweighting from it has cost too many effective samples.

    With boxes the missing ones are the minor peaks' doing, and further draws would gain little.
    """
    notes = found.diagnostics
    left = effective_size(found.posterior.weights) / run.n_effective
    enough = max(left, notes["correction_efficiency"]) >= _ENOUGH_LEFT
    if enough or run.boxes or notes["sampled_exact_model"] or not notes["converged"]:
        return found
    run.announce("drawing further samples")
    wanted = round(run.n_effective * (1 - left) / notes["correction_efficiency"])
    measured = measure(run.target(fast), found.draws, run.space.periodic, wanted, run.rng)
    more = thinned(replace(run, n_effective=wanted), *measured)
    more, _ = more.reweighted(run.evaluate(found.like, more.theta))
    return replace(found, posterior=found.posterior.joined(more, share=1 - left))


def flag_unconverged(run: Run, found: Found) -> Found:
    """Warn if the last `sample` used up its efforts."""
    if found.diagnostics["converged"]:
        return found
    return found.noting(
        f"The search has not converged, at {found.diagnostics['effort']} times its first effort: "
        f"it has {effective_size(found.posterior.weights):.0f} of {run.n_effective} effective "
        f"samples, and ln B may be off by more than its {found.posterior.error:.2g}. Search with "
        "a larger n_live (fh search --n-live), or narrow the prior, and compare seeds."
    )
