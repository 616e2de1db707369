"""One to three nodes that stand for a pulsar's whole red-noise posterior, at a common process.

A signal feels red noise through the sensitivity (sin|sin) + (cos|cos) that it leaves. One node with
the posterior's mean sensitivity is right to first order. But a slow signal can explain the red
noise, and then gains far more at nodes that were unlikely without it. So the quiet tail of the
posterior gets nodes of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from fh.core.constants import Array
from fh.noise.rule import Rule

MOST_STRATA = 3
_PROBES = np.array([2, 1, 3, 5, 9])  # harmonics of the red noise. The first sorts the nodes.
_STEP = np.log(1.6)  # the least ratio of sensitivities from one stratum to the next
_RAREST = np.exp(-8)  # the share of the posterior below which its quiet tail is left out
_TINY = 1e-300  # keeps ln 0 out


class Stratum(NamedTuple):
    """A part of the posterior: the node that stands for it, and its share."""

    node: int
    share: float


def sensitivities(rule: Rule, variances: Array) -> Array:
    """(n, probes, nodes) under n common processes, whose `variances` are (n, frequencies)."""
    n, m = len(variances), rule.size
    pairs = rule.frame.red[:m].T.reshape(-1, 2, m)
    probes = pairs[np.minimum(_PROBES, len(pairs)) - 1].reshape(-1, m)
    first = len(_PROBES) * np.arange(n + 1)
    _, products = rule.products(variances, np.zeros((n, m)), np.tile(probes, (n, 1)), first)
    _, _, uu, _, vv = products.transpose(2, 0, 1, 3)
    return (uu + vv).reshape(n, len(_PROBES), -1)[..., : len(rule)] + _TINY


def strata(log_l: Array, sensitivity: Array, most: int) -> list[Stratum]:
    """Up to `most` strata, from ln(weight × L) (nodes,) and the sensitivities (probes, nodes).

    The first holds the median, and all that is noisier.
    """
    posterior = softmax(log_l)
    height = np.log(sensitivity[0])
    median, top = np.quantile(height, [0.5, 1 - _RAREST], weights=posterior, method="inverted_cdf")
    step = max(_STEP, (top - median) / (most - 0.5))
    number = np.clip(np.rint((np.minimum(height, top) - median) / step), 0, most - 1)
    found = []
    for own in np.unique(number):
        members = np.flatnonzero(number == own)
        share = posterior[members].sum()
        if share >= _RAREST:
            mean = sensitivity[:, members] @ posterior[members] / share
            misfit = (np.log(sensitivity[:, members] / mean[:, None]) ** 2).sum(axis=0)
            found.append(Stratum(int(members[misfit.argmin()]), float(share)))
    return found
