"""Sampling a fast likelihood, and reweighting its samples to the one that is wanted."""

from dataclasses import replace

from scipy.special import logsumexp

from fh.inference.findings import DETECTED
from fh.inference.stages.explore import FEWEST_LIVE, find_modes, with_other_inclinations
from fh.inference.stages.found import Found, Posterior
from fh.inference.stages.run import LogLikelihood, Run
from fh.marginalized.likelihood import Likelihood
from fh.samplers.external import run_dynesty
from fh.samplers.importance import combined, measure, pooled
from fh.samplers.weights import Draws, converged, effective_size, normalized, pareto_tail, thin

POOR_EFFICIENCY = 0.25  # of reweighting. Below this, the wanted likelihood is sampled itself.
EFFORTS = (1, 2, 4)  # multiples of n_live, tried in turn until a search has converged
_SLOW = 8  # times fewer live points for a slow likelihood
_REPEATS = 2  # independent runs, where one may miss a mode
_DISAGREEMENT = 1 / 3  # their error if one has twice the other's evidence
_ENOUGH_LEFT = 0.75  # of the effective samples asked for, after reweighting
_KEPT = 4  # samples for each effective one that is asked for


def sample(
    run: Run,
    like: Likelihood,
    fast: LogLikelihood | None = None,
    start: Draws | None = None,
    *,
    slow: bool = False,
) -> Found:
    """Sample `fast`, or else `like` itself, with each of the `EFFORTS` until that converges.

    It has converged with a quarter of the effective samples asked for, and twice their error.
    With boxes a tenth will do, since countless minor peaks then give the weights a long tail.
    No one run finds all of those, so there are two, and their difference enters the error. Only a
    gross one calls for more effort: to try until two agree would leave the error too small.
    `start` stands in for the first exploration. That is a small one, which can lose a minor mode of
    a detection, so a detection is also run twice. More effort also buys a larger proposal, which
    thin ridges need. A `slow` likelihood gets one run, no such proposal, and fewer live points.
    """
    target, periodic = run.target(fast or like), run.space.periodic
    name = "fast model" if fast else "exact model"
    enough = run.n_effective / (10 if run.boxes else 4)
    detected = start is not None and logsumexp(start.log_weights) > DETECTED
    doubtful = detected and not slow and not run.boxes
    repeats = _REPEATS if doubtful or (run.boxes and not slow) else 1
    fewer = _SLOW if slow else 2 if doubtful else 1
    earlier: list[Draws] = []
    for effort in EFFORTS:
        again = f", at {effort} times the effort" if effort > 1 else ""
        if run.sampler == "dynesty":
            run.announce(f"exploring the {name}{again}")
            draws, error = run_dynesty(target, periodic, effort * run.n_live // 4, run.rng)
            done = effective_size(normalized(draws.log_weights)) >= run.n_effective / 4
        else:
            n_live = max(effort * run.n_live // fewer, FEWEST_LIVE)
            wanted, measured = run.n_effective // repeats, []
            rugged = bool(run.boxes) or (effort > 1 and not slow)
            for _ in range(repeats):
                run.announce(f"exploring the {name}{again}")
                modes = pooled([*earlier, start or find_modes(run, target, n_live)])
                start = None
                if doubtful:
                    modes = with_other_inclinations(run, target, modes, n_live)
                run.announce(f"measuring the {name}")
                measured.append(measure(target, modes, periodic, wanted, run.rng, rugged))
            draws, error = combined(measured)
            weights = normalized(draws.log_weights)
            agree = repeats > 1 and error < _DISAGREEMENT and effective_size(weights) >= enough
            done = agree or converged(weights, error, enough)
        if done:
            break
        earlier = [draws]
    pareto_k = pareto_tail(normalized(draws.log_weights))[3]
    found = Found(like, thinned(run, draws, error), draws)
    return found.noting(converged=bool(done), effort=effort, pareto_k=pareto_k)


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
