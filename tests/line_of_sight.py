"""A binary's delay as an integral of the metric along the line of sight, with no patterns."""

import numpy as np
from scipy.integrate import simpson

from fh.core.constants import KPC, T_SUN


def axes(theta):
    """The direction of travel, the line of nodes, and the other axis of the orbit's plane."""
    cos_inc, cos_theta, *_, phi, psi = theta[:8]
    sin_theta = np.sqrt(1 - cos_theta**2)
    travel = -np.array([sin_theta * np.cos(phi), sin_theta * np.sin(phi), cos_theta])
    m = np.array([np.sin(phi), -np.cos(phi), 0])
    n = np.array([-cos_theta * np.cos(phi), -cos_theta * np.sin(phi), sin_theta])
    nodes = m * np.cos(psi) - n * np.sin(psi)
    across = m * np.sin(psi) + n * np.cos(psi)
    return travel, nodes, cos_inc * across + np.sqrt(1 - cos_inc**2) * travel


def projected(mode, tensor, travel):
    """One part of a symmetric tensor (3, 3). The four parts add up to it."""
    along = np.outer(travel, travel)
    across = np.eye(3) - along
    breathing = across * np.trace(across @ tensor) / 2
    return {
        "tensor": across @ tensor @ across - breathing,
        "breathing": breathing,
        "longitudinal": along @ tensor @ along,
        "vector": along @ tensor @ across + across @ tensor @ along,
    }[mode]


def metric(mode, theta):
    """The tensors that multiply cos Θ and sin Θ, for a strain of 1. Θ is the wave's phase."""
    travel, x, y = axes(theta)
    of_cos = 2 * (np.outer(x, x) - np.outer(y, y))
    of_sin = -2 * (np.outer(x, y) + np.outer(y, x))
    return projected(mode, of_cos, travel), projected(mode, of_sin, travel)


def wave(theta, t):
    """The strain over that at t = 0, and the phase Θ, at times t [s]."""
    mass, f = 10 ** theta[4] * T_SUN, 10 ** theta[3]
    merger = 5 / 256 * mass ** (-5 / 3) * (np.pi * f) ** (-8 / 3)
    log_left = np.log1p(-t / merger)
    phase = -2 * np.pi * f * 8 / 5 * merger * np.expm1(5 / 8 * log_left)
    return np.exp(-log_left / 4), theta[5] + phase


def delay(mode, log10_h, theta, position, kpc, t):
    """-½ ∫ pⁱ pʲ hᵢⱼ ds [s], at times t [s] from the reference time. The sign is enterprise's."""
    behind = 1 + axes(theta)[0] @ position
    turns = 10 ** theta[3] * kpc * KPC * behind
    s = np.linspace(0, kpc * KPC, 201 + 2 * int(30 * turns))
    of_cos, of_sin = (position @ own @ position for own in metric(mode, theta))
    strain, phase = wave(theta, t[:, None] - s * behind)
    values = 10**log10_h * strain * (of_cos * np.cos(phase) + of_sin * np.sin(phase))
    return -simpson(values, x=s) / 2


def p_phase(theta, position, kpc):
    """The pulsar term's orbital phase, less the Earth term's."""
    lag = kpc * KPC * (1 + axes(theta)[0] @ position)
    return (wave(theta, -lag)[1] - theta[5]) / 2
