"""A circular binary's signal, in the conventions of enterprise's `cw_delay`.

The Earth term is A sin Ψ(t) + B cos Ψ(t), with Ψ = 0 at the reference time. The pulsar term is
the same binary at an earlier time, with the opposite sign and a phase of its own.
"""

import math
from typing import Any

import numpy as np

from fh.core.constants import KPC, MPC, T_SUN, Array
from fh.core.jit import inline, kernel


@kernel
def decay_rate(f: Any, log10_mc: Any) -> Any:
    """1 / (time left until merger) [1/s], for scalars or through `.py_func` for arrays."""
    return 256 / 5 * (10.0**log10_mc * T_SUN) ** (5 / 3) * (np.pi * f) ** (8 / 3)


@inline
def evolve(rate: Any, t: Any) -> tuple[Any, Any]:
    """After a time t [s]: χ = (f₀/f)^⅓, which scales the amplitude, and Ψ / (2π f₀) [s].

    The phase is (8/5)(1 - χ⁵) / rate, written so that nothing cancels as the rate goes to zero.
    """
    chi4 = np.sqrt(1.0 - rate * t)
    chi2 = np.sqrt(chi4)
    chi = np.sqrt(chi2)
    series = 1.0 + chi + chi2 + chi * chi2 + chi4
    return chi, 1.6 * t * series / ((1.0 + chi) * (1.0 + chi2) * (1.0 + chi4))


def chirp(f: Array, log10_mc: Array, t: Array | float) -> tuple[Array, Array]:
    """`evolve` for arrays of binaries or times. χ is NaN once a binary has merged."""
    with np.errstate(invalid="ignore"):
        return evolve.py_func(decay_rate.py_func(f, log10_mc), t)  # type: ignore[attr-defined]


def strain_times_distance(f: Array | float, log10_mc: Array | float) -> Array:
    """h d_L = 2 M^(5/3) (πf)^(2/3) [Mpc]."""
    return 2 * (np.power(10.0, log10_mc) * T_SUN) ** (5 / 3) * np.power(np.pi * f, 2 / 3) / MPC


@kernel
def respond(theta: Array, sky: Array, out: Array) -> tuple[float, float]:
    """Write A, B [s] and the lag of each pulsar to `out` (3, P); return f [Hz] and the decay rate.

    `sky` (3, P) holds the pulsars' unit vectors. The lag is (1 - cos μ) × 1 kpc/c × the rate, so
    that χ = (1 + lag L)^⅛ at a distance L [kpc]. Bécsy (2024), Eqs. 3 and 4, with 2Φ₀ → phase0.
    """
    cos_inc, cos_theta, f = theta[0], theta[1], 10.0 ** theta[3]
    rate = decay_rate(f, theta[4])
    amplitude = 10.0 ** theta[2] / (2 * np.pi * f)
    plus, cross = amplitude * (1 + cos_inc**2), amplitude * 2 * cos_inc
    sin_0, cos_0 = math.sin(theta[5]), math.cos(theta[5])
    sin_2psi, cos_2psi = math.sin(2 * theta[7]), math.cos(2 * theta[7])
    a1 = -(cos_0 * plus * cos_2psi - sin_0 * cross * sin_2psi)
    a2 = -(sin_0 * plus * cos_2psi + cos_0 * cross * sin_2psi)
    a3 = cos_0 * plus * sin_2psi + sin_0 * cross * cos_2psi
    a4 = sin_0 * plus * sin_2psi - cos_0 * cross * cos_2psi

    sin_theta = math.sqrt(1 - cos_theta**2)
    sin_phi, cos_phi = math.sin(theta[6]), math.cos(theta[6])
    for p in range(sky.shape[1]):
        along = sky[0, p] * cos_phi + sky[1, p] * sin_phi
        m = sky[0, p] * sin_phi - sky[1, p] * cos_phi
        n = sky[2, p] * sin_theta - along * cos_theta
        cos_mu = along * sin_theta + sky[2, p] * cos_theta
        # 1 / (1 - cos μ) = (1 + cos μ) / (m² + n²), which is finite beside a pulsar. On the
        # pulsar itself the pattern has no limit, and the offset picks the one along m.
        m = m if m * m + n * n > 1e-200 else 1e-100
        norm = (1 + cos_mu) / (m * m + n * n)
        f_plus, f_cross = 0.5 * (m * m - n * n) * norm, m * n * norm
        out[0, p] = f_plus * a1 + f_cross * a3
        out[1, p] = f_plus * a2 + f_cross * a4
        out[2, p] = 0.5 * (m * m + n * n + (1 - cos_mu) ** 2) * KPC * rate
    return f, rate


@kernel
def _respond_all(theta: Array, sky: Array, out: Array) -> None:
    for i in range(len(theta)):
        respond(theta[i], sky, out[i])


def response(theta: Array, positions: Array) -> Array:
    """(3, n, P): A, B and the lag of `respond`, for n binaries and positions (P, 3)."""
    out = np.empty((len(theta), 3, len(positions)))
    _respond_all(np.array(theta, float, order="C"), np.array(positions.T, float, order="C"), out)
    return out.transpose(1, 0, 2)
