"""What one search says of another polarization: the evidence for it, or a limit on its strain."""

from typing import NamedTuple

import numpy as np

from fh.core.constants import EXTRA, Array
from fh.inference.searched import Searched
from fh.inference.single_limit import LEVEL, Limit
from fh.samplers.weights import effective_size, quantile, quantile_with_error

SEEN = 3.0  # the ln B over the plain binary above which a mode has a strain, and not a limit
_FAINT = 1.0  # [dex] the lowest part of the prior, which stands for no extra mode
_NEGLIGIBLE = 2.0  # [dex] how far that must lie below the binary's strain
_FEWEST = 20  # effective samples for a limit, so that one lies above it


class Evidence(NamedTuple):
    """ln B of the binary with its extra mode over the plain one."""

    ln_bayes_factor: float
    is_lower_bound: bool

    def __str__(self) -> str:
        about = "over" if self.is_lower_bound else "about"
        return f"{about} {self.ln_bayes_factor:.1f}"


def _column(result: Searched, name: str) -> Array:
    return result.points[:, result.names.index(name)]


def ratios(result: Searched) -> Array:
    """The extra mode's strain over the binary's, at each point."""
    return 10 ** (_column(result, EXTRA) - _column(result, "log10_h"))


def evidence(result: Searched) -> Evidence | None:
    """The Savage–Dickey ratio. None if the prior does not reach down to a negligible strain."""
    low, high = result.settings["prior"][EXTRA]
    faint = low + _FAINT
    typical = float(quantile(_column(result, "log10_h"), result.weights, 0.5))
    if faint >= high or faint > typical - _NEGLIGIBLE:
        return None
    share = result.weights[_column(result, EXTRA) < faint].sum()
    one_sample = 1 / effective_size(result.weights)
    ln_b = np.log(_FAINT / (high - low) / max(share, one_sample))
    return Evidence(float(ln_b), is_lower_bound=bool(share < one_sample))


def is_seen(result: Searched) -> bool:
    """Whether the mode has a strain to report: no sample is without it, or ln B passes `SEEN`."""
    found = evidence(result)
    return found is None or found.is_lower_bound or found.ln_bayes_factor > SEEN


def limit_weights(result: Searched) -> Array:
    """The samples' weights under a prior on `ratios` that is uniform from 0 to 1.

    A limit needs that bound, since a binary seen face on sends none of these modes.
    """
    values = ratios(result)
    return result.weights * values * (values < 1)


def ratio_limit(result: Searched) -> Limit | None:
    """The limit on `ratios`, by `limit_weights`; None if too few samples reach it."""
    weights = limit_weights(result)
    if not weights.any():
        return None
    value, error, size = quantile_with_error(ratios(result), weights, LEVEL)
    if np.isnan(value) or size < _FEWEST:
        return None
    label = f"{LEVEL:.0%} limit on {result.polarization} over tensor strain, uniform prior to 1"
    return Limit("strain_ratio_limit", label, value, error)


def remark(result: Searched) -> str:
    """How the evidence against general relativity is found."""
    mode = f"the {result.polarization} mode"
    if (found := evidence(result)) is None:
        return f"The evidence for {mode} is this ln B less that of the plain search."
    text = (
        f"By the Savage–Dickey ratio, ln B of {mode} over a plain binary is {found}. For a "
        "precise value, take the plain search's ln B from this one."
    )
    if not is_seen(result) and ratio_limit(result) is None:
        text += " Too few samples reach a limit on its strain. Raise n_effective."
    return text
