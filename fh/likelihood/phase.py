"""The average over a pulsar's phase: Bécsy (2024), Section 2.2, by other means.

A shift of Φ turns the exponent into f(Φ) = x sin Φ + y cos Φ + D cos 2Φ, with x, y ≥ 0.
Adding its four mirror images leaves a quarter of the circle:

    ⟨exp f⟩ = (2/π) ∫ exp(D cos 2Φ) cosh(x sin Φ) cosh(y cos Φ) dΦ,  0 < Φ < π/2.

This integrand is log-concave in sin²Φ, so it has one peak even where f has two. And since exp f
is periodic and entire, the midpoint rule converges faster than exponentially.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from fh.core.chance import choose
from fh.core.compile.jit import formula, inline, kernel
from fh.core.compile.polynomials import cosh_by_doubling, exp_by_squaring, sin_cos
from fh.core.constants import Array, Number
from fh.core.errors import InputError

# The midpoint rule with 2, 4, 8 and 16 points is good to 5e-5 while C/C_max + D/D_max ≤ 1.
_C_MAX = (2.3, 10.5, 46.0, 190.0)
_D_MAX = (0.36, 2.2, 11.0, 46.0)
_LAPLACE = len(_C_MAX)  # the tier after those
_KERNEL_DIGITS = 11.5  # -ln(tolerance) within the marginalized likelihood
_FULL_DIGITS = 23.0  # and everywhere else
SCRATCH_ROWS = 9  # of `average_phases`
QUEUE_ROWS = _LAPLACE + 2  # a queue for each tier, and a row for their lengths


@formula
def phase_harmonics(
    ru: Number, rv: Number, uu: Number, uv: Number, vv: Number
) -> tuple[Number, Number, Number, Number, Number]:
    """Eq. 8: L₀ … L₄ of a pulsar term -(u cos Φ - v sin Φ), where Φ = -2 p_phase.

    The arguments are inner products of the filters u and v, and of r, the data less the rest of
    the signal. L₀ leaves out the ln L of that rest.
    """
    return -(uu + vv) / 4, rv, -ru, uv / 2, (vv - uu) / 4


def log_phase_average(l1: ArrayLike, l2: ArrayLike, l3: ArrayLike, l4: ArrayLike) -> Array:
    """ln of the mean over Φ of exp(l1 sin Φ + l2 cos Φ + l3 sin 2Φ + l4 cos 2Φ), to 1e-10.

    The arguments broadcast. With l1 alone it is ln I₀(l1):

    >>> round(float(log_phase_average(1, 0, 0, 0)), 6)
    0.235914
    """
    terms = np.array(np.broadcast_arrays(l1, l2, l3, l4), dtype=float, order="C")
    if not (np.abs(terms) < 1e100).all():
        raise InputError("l1 to l4 must be finite numbers, below 1e100 in size.")
    out = np.empty(terms.shape[1:])
    _average_all(terms.reshape(4, -1), out.reshape(-1))
    return out[()]


def draw_phases(terms: Array, rng: np.random.Generator) -> Array:
    """Draw p_phase = -Φ/2 (n,) in [0, π) from the likelihood of Eq. 7, given L₁ … L₄ (4, n)."""
    l1, l2, l3, l4 = terms
    steps = int(64 + 32 * np.sqrt((np.hypot(l1, l2) + 4 * np.hypot(l3, l4)).max()))
    grid = 2 * np.pi * np.arange(steps) / steps
    shift = 2 * np.pi * rng.random(len(l1)) / steps  # of each row's grid
    once, twice = (l2 - 1j * l1) * np.exp(1j * shift), (l4 - 1j * l3) * np.exp(2j * shift)
    harmonics = np.array([np.cos(grid), -np.sin(grid), np.cos(2 * grid), -np.sin(2 * grid)])
    log_l = np.transpose([once.real, once.imag, twice.real, twice.imag]) @ harmonics
    return -(grid[choose(log_l, rng)] + shift) / 2 % np.pi


@kernel
def _average_all(terms: Array, out: Array) -> None:
    for i in range(len(out)):
        x, y, d = _rotate(terms[0, i], terms[1, i], terms[2, i], terms[3, i])
        peak, rest = _walk(x, y, d, _FULL_DIGITS)
        out[i] = peak + math.log(rest)


@kernel
def sum_of_averages(terms: Array, n: int, scratch: Array) -> float:
    """Σ `log_phase_average` over n columns of `terms` (L₀ … L₄). `scratch` is (4, ≥ n)."""
    x, y, d, value = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(n):
        x[i], y[i], d[i] = _rotate(terms[1, i], terms[2, i], terms[3, i], terms[4, i])
    _midpoint(x, y, d, value[:n], 8, 6)
    total, product = 0.0, 1.0
    for i in range(n):
        if x[i] + y[i] + 4 * d[i] > 10:  # below that, those 8 points are good to 1e-10
            peak, value[i] = _walk(x[i], y[i], d[i], _FULL_DIGITS)
            total += peak
        product *= value[i]
        if i % 16 == 15:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@inline
def _rotate(l1: float, l2: float, l3: float, l4: float) -> tuple[float, float, float]:
    """x, y and D. The half angle Φ_D comes from whichever formula does not cancel."""
    d = math.sqrt(l3 * l3 + l4 * l4)
    major = d + abs(l4) + 1e-100
    c, s = (major, l3) if l4 >= 0 else (l3, major)
    norm = 1 / math.sqrt(c * c + s * s)
    return abs(l1 * c - l2 * s) * norm, abs(l2 * c + l1 * s) * norm, d


@inline
def _peak(x: float, y: float, d: float, steps: int) -> tuple[float, float]:
    """sin Φ and cos Φ at the maximum of f.

    With a Lagrange multiplier λ they are x / (λ + 4D) and y / λ. Newton's method on the inverse
    of their norm rises to the root without overshooting.
    """
    y += 1e-12 * (x + d) + 1e-100
    lam = max(y, math.sqrt(x * x + y * y) - 4 * d)
    s = c = norm = 1.0
    for _ in range(steps):
        over = 1 / (lam * (lam + 4 * d))
        over_c, over_s = over * (lam + 4 * d), over * lam
        c, s = y * over_c, x * over_s
        norm = math.sqrt(c * c + s * s)
        lam += (norm - 1) * norm * norm / (c * c * over_c + s * s * over_s)
    return s / norm, c / norm


@kernel
def _walk(x: float, y: float, d: float, digits: float) -> tuple[float, float]:
    """(a, b) with ⟨exp f⟩ = b exp a, at any amplitude: the midpoint rule, from the peak outward."""
    curvature = math.sqrt(x * x + y * y) + 4 * d  # bounds |f''|
    s, c = _peak(x, y, d, 8 if curvature < 1e6 else 60)
    top = x * s + y * c + d * (c * c - s * s)
    if curvature > 1e14:  # the width of the peak is lost in the rounding of its height
        return top, 1 / math.sqrt(2 * np.pi * curvature)
    points = int((math.sqrt(2 * digits * curvature) + digits / 2) / 4) + 1
    start = min(int(math.atan2(s, c) * 2 / np.pi * points), points - 1)
    total = 0.0
    for step in (1, -1):
        j = start if step == 1 else start - 1
        while 0 <= j < points:
            s, c = sin_cos((j + 0.5) / (4 * points))
            # f on the unit circle, whatever the rounding in the length of (s, c).
            norm = 1.5 - 0.5 * (s * s + c * c)
            s, c = s * norm, c * norm
            drop = x * s + y * c + d * (c * c - s * s) - top
            if drop < -digits - 1:
                break
            term = math.exp(drop)
            for mirror in (2 * x * s, 2 * y * c):
                if mirror < digits + 2:
                    term *= 1 + math.exp(-mirror)
            total += term
            j += step
    return top, total / (4 * points)


@inline
def _midpoint(x: Array, y: Array, d: Array, out: Array, points: int, halvings: int) -> None:
    """⟨exp f⟩ for many small amplitudes at once."""
    out[:] = 0.0
    for j in range(points):
        s, c = sin_cos((j + 0.5) / (4 * points))
        for i in range(len(out)):
            out[i] += (
                exp_by_squaring(d[i] * (c * c - s * s), halvings)
                * cosh_by_doubling(x[i] * s, halvings)
                * cosh_by_doubling(y[i] * c, halvings)
                / points
            )


@kernel
def _laplace(x: Array, y: Array, d: Array, top: Array, out: Array) -> None:
    """Laplace's expansion for many large amplitudes at once; `out` is -1 where it is unsafe."""
    for i in range(len(out)):
        s, c = _peak(x[i], y[i], d[i], 4)
        first = x[i] * s + y[i] * c
        second = d[i] * (c * c - s * s)
        odd = 2 * d[i] * s * c
        slope = x[i] * c - y[i] * s - 2 * odd
        v = 1 / (first + 4 * second)  # -1 / f''
        f3 = 6 * odd
        f4 = first + 16 * second
        f5 = -30 * odd
        f6 = -first - 64 * second
        series = laplace_series(v, f3, f4, f5, f6)
        gaussian = (v > 0) & ((abs(f4) + (f3 * f3 + abs(f6)) * v) * v * v < 0.025)
        alone = (y[i] * c > 6.5) | (x[i] >= 4 * d[i])  # no second peak that counts
        safe = gaussian & alone & (slope * slope * v < 1e-7)
        top[i] = first + second
        out[i] = series * math.sqrt(abs(v) / (2 * np.pi)) if safe else -1.0


@formula
def laplace_series(v: Number, f3: Number, f4: Number, f5: Number, f6: Number) -> Number:
    """The bracket of Eq. 13, Laplace's expansion, with v = 1/|f₂| and fₙ = dⁿf/dΦⁿ."""
    skew = f3 * f3 * v * v * v
    kurtosis = f4 * v * v
    return (
        1
        + kurtosis / 8
        + 5 / 24 * skew
        + (f6 / 48 + 7 / 48 * f3 * f5 * v) * v * v * v
        + 35 / 384 * kurtosis * kurtosis
        + 35 / 64 * skew * kurtosis
        + 385 / 1152 * skew * skew
    )


@kernel
def average_phases(terms: Array, n: int, value: Array, scratch: Array, queues: Array) -> None:
    """Average the first n columns of `terms` (L₀ … L₄) over phase, each to 1e-4.

    Afterwards ⟨exp L⟩ = value × exp(terms[0]), with 1e-8 < value < 1e83. Every column gets the
    cheapest rule; those that need more are queued by amplitude, so that each loop stays uniform.
    `scratch` is (`SCRATCH_ROWS`, ≥ n + 3) and `queues` (`QUEUE_ROWS`, ≥ max(n, 5)).
    """
    l0, l1, l2, l3, l4 = terms[0], terms[1], terms[2], terms[3], terms[4]
    x, y, d, tier = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(n):
        x[i], y[i], d[i] = _rotate(l1[i], l2[i], l3[i], l4[i])
    for i in range(n):
        c = math.sqrt(x[i] * x[i] + y[i] * y[i])
        needed = 0.0
        for t in range(_LAPLACE):
            needed += 1.0 if c / _C_MAX[t] + d[i] / _D_MAX[t] > 1 else 0.0
        tier[i] = needed
    lengths = queues[_LAPLACE + 1]
    lengths[: _LAPLACE + 1] = 0
    for i in range(n):
        if tier[i] > 0:
            own = np.uint32(tier[i])
            queues[own, lengths[own]] = i
            lengths[own] += 1
    _midpoint(x, y, d, value[:n], 2, 1)

    xs, ys, ds, top, out = scratch[4], scratch[5], scratch[6], scratch[7], scratch[8]
    for t in range(1, _LAPLACE + 1):
        queue = queues[t, : lengths[t]]
        if len(queue) == 0:
            continue
        padded = (len(queue) + 3) // 4 * 4  # whole vectors, so that no scalar loop runs
        for j in range(padded):
            i = queue[min(j, len(queue) - 1)]
            xs[j], ys[j], ds[j], top[j] = x[i], y[i], d[i], 0.0
        if t == 1:
            _midpoint(xs, ys, ds, out[:padded], 4, 4)
        elif t == 2:
            _midpoint(xs, ys, ds, out[:padded], 8, 6)
        elif t == 3:
            _midpoint(xs, ys, ds, out[:padded], 16, 8)
        else:
            _laplace(xs, ys, ds, top, out[:padded])
        for j in range(len(queue)):
            if out[j] < 0:
                top[j], out[j] = _walk(xs[j], ys[j], ds[j], _KERNEL_DIGITS)
            l0[queue[j]] += top[j]
            value[queue[j]] = out[j]
