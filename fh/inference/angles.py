"""The wave's phase and its polarization angle, whose posterior has two modes."""

import numpy as np

from fh.core.constants import Array
from fh.samplers.weights import quantile


def one_mode_median(phase0: Array, psi: Array, weights: Array, near: float) -> tuple[float, float]:
    """The medians of both angles, in the mode whose `psi` is nearer to `near`.

    The modes are π/2 apart in `psi`, so they coincide when it is taken modulo π/2. `near` only
    chooses between them. If a prior leaves one empty, the other is taken.
    """
    middle = _mean(psi, weights, np.pi / 2)
    in_first = abs(_centred(psi - middle, np.pi)) < np.pi / 4
    wants_first = abs(_centred(np.array(near - middle), np.pi)) < np.pi / 4
    inside = np.where(in_first == wants_first, weights, 0)
    if inside.sum() < 0.05 * weights.sum():
        inside = weights - inside
    inside = inside / inside.sum()
    return _median(phase0, inside, 2 * np.pi), _median(psi, inside, np.pi)


def _centred(angles: Array, period: float) -> Array:
    return (angles + period / 2) % period - period / 2


def _mean(angles: Array, weights: Array, period: float) -> float:
    return float(np.angle(weights @ np.exp(2j * np.pi * angles / period))) * period / (2 * np.pi)


def _median(angles: Array, weights: Array, period: float) -> float:
    mean = _mean(angles, weights, period)
    return float(mean + quantile(_centred(angles - mean, period), weights, 0.5)) % period
