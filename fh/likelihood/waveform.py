"""A circular binary's signal: Bécsy (2024), Eqs. 1 to 4, in the conventions of `cw_delay`.

The Earth term is χ (A sin Ψ + B cos Ψ), with χ = 1 and Ψ = 0 at the reference time. The pulsar term
is the same binary at an earlier time, with the opposite sign and a phase φ = 2 p_phase of its own:

    s = x - u cos φ - v sin φ,

where x is the Earth term, u the pulsar term at φ = 0, and v that a quarter turn ahead.
"""

import math

import numpy as np

from fh.core.compile.jit import formula, inline, kernel
from fh.core.constants import (
    COS_GWTHETA,
    COS_INC,
    GWPHI,
    KPC,
    LOG10_FGW,
    LOG10_H,
    LOG10_MC,
    MPC,
    PHASE0,
    PSI,
    T_SUN,
    Array,
    Number,
)
from fh.core.inspiral import chirp_filters, decay_rate, evolve

# A "source" is all that one pulsar sees of a binary. Its numbers, in order:
A = 0  # [s] the Earth term's coefficient of sin Ψ
B = 1  # [s] and of cos Ψ
LAG = 2  # [1/kpc] how much earlier the pulsar term left, over the time until merger, per kpc
FREQUENCY = 3  # [Hz] of the Earth term, at the reference time
RATE = 4  # [1/s] the decay rate within the span: 0 for a monochromatic signal
SOURCE_SIZE = 5


@inline
def _amplitudes(theta: Array, f: float) -> tuple[float, float, float, float]:
    """Eq. 4: a₁ … a₄ [s], with phase0 for the paper's 2Φ₀."""
    delay = 10.0 ** theta[LOG10_H] / (2 * np.pi * f)
    plus = delay * (1 + theta[COS_INC] ** 2)
    cross = delay * 2 * theta[COS_INC]
    sin_0, cos_0 = math.sin(theta[PHASE0]), math.cos(theta[PHASE0])
    sin_2psi, cos_2psi = math.sin(2 * theta[PSI]), math.cos(2 * theta[PSI])
    a1 = -(cos_0 * plus * cos_2psi - sin_0 * cross * sin_2psi)
    a2 = -(sin_0 * plus * cos_2psi + cos_0 * cross * sin_2psi)
    a3 = cos_0 * plus * sin_2psi + sin_0 * cross * cos_2psi
    a4 = sin_0 * plus * sin_2psi - cos_0 * cross * cos_2psi
    return a1, a2, a3, a4


@formula
def direction_cosines(
    x: Number, y: Number, z: Number, cos_theta: Number, sin_phi: Number, cos_phi: Number
) -> tuple[Number, Number, Number]:
    """A pulsar's unit vector along enterprise's m and n, and toward the source: cos μ."""
    sin_theta = np.sqrt(1 - cos_theta**2)
    along = x * cos_phi + y * sin_phi
    m = x * sin_phi - y * cos_phi
    n = z * sin_theta - along * cos_theta
    return m, n, along * sin_theta + z * cos_theta


@kernel
def respond(theta: Array, positions: Array, out: Array) -> tuple[float, float]:
    """Eq. 3: write the rows A, B and LAG of `out` (3, P); return f [Hz] and the decay rate [1/s].

    The first three rows of `positions` (·, P) are the pulsars' unit vectors.
    """
    f = 10.0 ** theta[LOG10_FGW]
    rate = decay_rate(f, theta[LOG10_MC])
    a1, a2, a3, a4 = _amplitudes(theta, f)
    cos_theta = theta[COS_GWTHETA]
    sin_phi, cos_phi = math.sin(theta[GWPHI]), math.cos(theta[GWPHI])
    for p in range(positions.shape[1]):
        x, y, z = positions[0, p], positions[1, p], positions[2, p]
        m, n, cos_mu = direction_cosines(x, y, z, cos_theta, sin_phi, cos_phi)
        # 1 / (1 - cos μ) = (1 + cos μ) / (m² + n²), which is finite beside a pulsar. On the
        # pulsar itself the pattern has no limit, and the offset picks the one along m.
        m = m if m * m + n * n > 1e-200 else 1e-100
        norm = (1 + cos_mu) / (m * m + n * n)
        f_plus = 0.5 * (m * m - n * n) * norm
        f_cross = m * n * norm
        out[A, p] = f_plus * a1 + f_cross * a3
        out[B, p] = f_plus * a2 + f_cross * a4
        one_less_cos_mu = 0.5 * (m * m + n * n + (1 - cos_mu) ** 2)  # without cancellation
        out[LAG, p] = one_less_cos_mu * KPC * rate
    return f, rate


@formula
def frequency_ratio(lag: Number) -> tuple[Number, Number]:
    """χ = (f_Earth / f_pulsar)^⅓ and f_pulsar / f_Earth, given LAG times the distance [kpc]."""
    chi = np.sqrt(np.sqrt(np.sqrt(1.0 + lag)))
    return chi, 1 / (chi * chi * chi)


@formula
def term(
    a: Number, b: Number, f: Number, rate: Number, lag: Number, t: Number
) -> tuple[Number, Number]:
    """The filters u and v [s] of a pulsar term, at a time t [s] from the reference time.

    `lag` is LAG times the distance [kpc]. At a lag of 0, u is the Earth term.
    """
    chi, ratio = frequency_ratio(lag)
    sin, cos = chirp_filters(f * ratio, rate / (1.0 + lag), t)
    return chi * a * sin + chi * b * cos, chi * a * cos - chi * b * sin


@formula
def turned(a: Number, b: Number, sin: Number, cos: Number) -> tuple[Number, Number]:
    """A and B of the same term, advanced by an angle that has this sine and cosine."""
    return a * cos - b * sin, a * sin + b * cos


@formula
def turned_products(
    s: Number, c: Number, n_sin: Number, n_cos: Number, ss: Number, sc: Number, cc: Number
) -> tuple[Number, Number, Number, Number, Number]:
    """The five inner products of c sin + s cos and c cos - s sin, from those of sin and cos."""
    return (
        c * n_sin + s * n_cos,
        c * n_cos - s * n_sin,
        c * c * ss + 2 * s * c * sc + s * s * cc,
        (c * c - s * s) * sc + s * c * (cc - ss),
        s * s * ss - 2 * s * c * sc + c * c * cc,
    )


@formula
def log_ratio(
    a: Number, b: Number, n_sin: Number, n_cos: Number, ss: Number, sc: Number, cc: Number
) -> Number:
    """Eq. 5 for one term: (d|s) - ½ (s|s), from the inner products of its sine and cosine."""
    return a * n_sin + b * n_cos - 0.5 * (a * a * ss + 2 * a * b * sc + b * b * cc)


def chirp(f: Array, log10_mc: Array, t: Array | float) -> tuple[Array, Array]:
    """χ = (f₀/f)^⅓ and the phase Ψ / (2π f₀) [s] of binaries, a time t [s] after they had f [Hz].

    χ is NaN once a binary has merged.
    """
    with np.errstate(invalid="ignore"):
        return evolve(decay_rate(f, log10_mc), t)


def strain_times_distance(f: Array | float, log10_mc: Array | float) -> Array:
    """h d_L = 2 M^(5/3) (πf)^(2/3) [Mpc]."""
    return 2 * (np.power(10.0, log10_mc) * T_SUN) ** (5 / 3) * np.power(np.pi * f, 2 / 3) / MPC


@kernel
def _respond_all(theta: Array, positions: Array, out: Array) -> None:
    for i in range(len(theta)):
        respond(theta[i], positions, out[i])


def response(theta: Array, positions: Array) -> Array:
    """(3, n, P): A, B and LAG of binaries (n, 8), in pulsars at `positions` (P, 3)."""
    out = np.empty((len(theta), 3, len(positions)))
    _respond_all(np.array(theta, float, order="C"), np.array(positions.T, float, order="C"), out)
    return out.transpose(1, 0, 2)
