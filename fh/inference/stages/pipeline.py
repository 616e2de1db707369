"""The order of the stages, for each noise model.

The sampler never runs on the exact likelihood if a faster one will do. At fixed noise that is the
paper's monochromatic model or, where binaries evolve too much for it, a rough chirping one. With
varied noise, which is a hundred times slower, it is a surrogate.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fh.core.constants import Array
from fh.inference.stages.distances import check_distances
from fh.inference.stages.found import Found
from fh.inference.stages.pivot import find_modes_with_pivot
from fh.inference.stages.red_noise import check_nodes, fit_nodes
from fh.inference.stages.run import Run
from fh.inference.stages.sample import flag_unconverged, reweight, sample, top_up
from fh.inference.stages.surrogate import find_surrogate
from fh.inference.stages.templates import find_boxes
from fh.likelihood.options import TOLERANCE, WAVE_ERROR
from fh.marginalized.likelihood import Likelihood

_FAST_TOLERANCE = 0.1  # of the monochromatic model's sum over distances
_ECCENTRIC_EFFICIENCY = 0.85  # of reweighting from its surrogate, at an SNR of 12

Stage = Callable[[Run, Found], Found]


def find_posterior(run: Run, like: Likelihood) -> Found:
    """The posterior and the evidence of a likelihood without correlations."""
    run = replace(run, boxes=find_boxes(run, like))
    if like.options.vary:
        found = check_varied_noise(run, _sample_varied_noise(run, like), like)
    elif like.model:
        found = sample(run, like)
    else:
        found = check_distances(run, _sample_fixed_noise(run, like))
        found = reweight(run, found)
    return flag_unconverged(run, found)


def _sample_fixed_noise(run: Run, like: Likelihood) -> Found:
    """The posterior of a fast likelihood, which is yet to be reweighted."""
    if run.space.eccentric:
        return _sample_eccentric(run, like)
    if _needs_chirps(like):
        fast = like.replace(**like.options.rough())
        return sample(run, _exact(like), fast, faster=like.replace(**like.options.roughest()))
    fast, stand_in = _monochromatic(like), _stand_in(run, like)
    return sample(run, _exact(like), lambda theta: fast(stand_in(theta)))


def _sample_eccentric(run: Run, like: Likelihood) -> Found:
    """Its surrogate is rough, so it needs more samples to leave as many."""
    fast = like.replace(**like.options.rough())
    run = replace(run, n_effective=round(run.n_effective / _ECCENTRIC_EFFICIENCY))
    if run.sampler == "dynesty":  # it explores for itself
        return sample(run, _exact(like), fast)
    run, start = find_modes_with_pivot(run, fast)
    return sample(run, _exact(like), fast, start)


def _sample_varied_noise(run: Run, like: Likelihood) -> Found:
    """The posterior of `like`, summed on few nodes. Its surrogate's memory is free afterwards."""
    surrogate, start = find_surrogate(run, like, _stand_in(run, like))
    found = sample(run, like, surrogate, start)
    found = reweight(run, replace(found, like=fit_nodes(run, like, found.draws)))
    return top_up(run, found, surrogate)


def check_varied_noise(
    run: Run, first: Found, whole: Likelihood, reweight: Stage = reweight
) -> Found:
    """Check the sums of a posterior on few of the nodes of `whole`, and reweight if they change."""
    found = check_distances(run, first)
    found, bias = check_nodes(run, found, whole)
    if found.like is not first.like:  # a check has refined it
        found = reweight(run, found)
        before, now = first.diagnostics, found.diagnostics
        found = found.noting(
            correction_efficiency=before["correction_efficiency"] * now["correction_efficiency"],
            correction_to_ln_b=before["correction_to_ln_b"] + now["correction_to_ln_b"],
            sampled_exact_model=before["sampled_exact_model"] or now["sampled_exact_model"],
        )
    error = float(np.hypot(found.posterior.error, bias))
    return replace(found, posterior=found.posterior._replace(error=error))


def _needs_chirps(like: Likelihood) -> bool:
    """Whether no monochromatic binary can stand in for the signal."""
    return like.tables.wide or not like.options.circular


def _stand_in(run: Run, like: Likelihood) -> Callable[[Array], Array]:
    """From a signal's parameters to those of the one that stands in for it in the fast model."""
    if like.chirp and not _needs_chirps(like):
        return run.space.at_middle
    return lambda theta: theta


def _monochromatic(like: Likelihood) -> Likelihood:
    given = like.options.tolerance
    tolerance = _FAST_TOLERANCE if given == TOLERANCE else given
    interpolate = like.options.interpolate or like.options.wave_error is not None
    return like.replace(chirp=False, interpolate=interpolate, tolerance=tolerance, wave_error=None)


def _exact(like: Likelihood) -> Likelihood:
    """Without interpolation. A chirp may use the local Fourier expansion, on any band."""
    if like.options.wave_error is None and like.chirp and like.options.circular:
        return like.replace(interpolate=False, wave_error=WAVE_ERROR)
    return like.replace(interpolate=False)
