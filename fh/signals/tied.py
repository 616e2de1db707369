"""Pulsar terms whose phase is tied to the pulsar's distance.

A pulsar term lags the Earth term by 2πf L (1 - cos μ). That is usually uncertain by many turns, so
the likelihood takes its phase φ as free. Behind a pulsar it is not: the lag vanishes, and the two
terms cancel. A pattern that diverges there gives a finite delay only through that cancellation. So
near a pulsar, each distance gets the one phase that belongs to it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fh.core.constants import KPC, Array
from fh.likelihood.distances import LENGTH, Rules
from fh.likelihood.driver import Kernel
from fh.likelihood.waveform import FREQUENCY, LAG, A, B, direction_cosines, log_ratio
from fh.signals.basis import DISTANCE, WEIGHT, Nodes, SignalBasis, tied_phase
from fh.signals.products import InnerProduct

NEAR = 1 - np.cos(0.1)  # 1 - cos μ beyond which a phase is always free, as a plain binary's is
CLOSEST = 1e-9  # 1 - cos μ, at 9″. Closer in, the delay has its limit, and the terms lose digits.
_UNIFORM = 6.0  # [rad] a phase with this standard deviation is uniform to 1%
_ROUGHLY_UNIFORM = 3.0  # and this will do for a term too loud for the largest rule
_NEGLIGIBLE = 1e-6  # the SNR² below which a divergent mode leaves the phase free
_NODES_AT_UNIT_TOLERANCE = 32  # the most that a pulsar takes; more as 1/√tolerance


class Tied(NamedTuple):
    """The pairs (N,) of a signal and a pulsar whose phase is tied, in the order of the pulsars."""

    row: Array
    pulsar: Array
    one_less_cos_mu: Array
    per_kpc: Array  # [rad/kpc] the lag of the phase, without evolution
    start: Array  # in `distances`
    size: Array
    distances: Array  # (P, ·, 2), as in `SignalBasis`


def geometry(positions: Array, cos_theta: Array, phi: Array) -> tuple[Array, Array, Array]:
    """The pulsars (P, 3) along enterprise's m and n, and 1 - cos μ. The directions broadcast."""
    x, y, z = positions.T
    m, n, cos_mu = direction_cosines(x, y, z, cos_theta, np.sin(phi), np.cos(phi))
    without_cancellation = (m * m + n * n + (1 - cos_mu) ** 2) / 2
    return m, n, np.maximum(without_cancellation, CLOSEST)


def per_kpc(f: Array | float, one_less_cos_mu: Array) -> Array:
    """`SignalBasis.tied` [rad/kpc], at a frequency [Hz]."""
    return 2 * np.pi * f * one_less_cos_mu * KPC


class Ties:
    """Finds the tied pulsars of an array, and picks their distances from these `rules`."""

    def __init__(self, kernel: Kernel, rules: Rules) -> None:
        self._positions = kernel.sky.rows[:3].T
        self._grid = kernel.grid
        self._rules = rules
        self._adaptive = kernel.adaptive_rules
        one_sigma = np.array([p.distance.quantile(ndtr([-1, 1])) for p in kernel.tables.pulsars])
        self._sigma_kpc = np.ptp(one_sigma, axis=1) / 2

    def find(self, sources: Array, a: Array, b: Array, cos_theta: Array, phi: Array) -> Tied:
        """For sources (n, P, 5) in directions (n,), whose divergent mode has a and b (n, P)."""
        sin_theta = np.sqrt(1 - cos_theta**2)
        toward = np.column_stack([sin_theta * np.cos(phi), sin_theta * np.sin(phi), cos_theta])
        p, row = np.nonzero(self._positions @ toward.T > 1 - NEAR)
        *_, one_less_cos_mu = geometry(self._positions[p], cos_theta[row], phi[row])
        near = sources[row, p]
        f = near[:, FREQUENCY]
        lag = per_kpc(f, one_less_cos_mu)
        spread = lag * self._sigma_kpc[p]
        cell = self._grid.first[p, 0].astype(int) + (f * self._grid.per_hz[p]).astype(int)
        power = self._adaptive.power[cell]
        needed = self._nodes_needed(power * (near[:, A] ** 2 + near[:, B] ** 2), spread, p)
        resolved = needed <= self._adaptive.sizes[-1]
        is_tied = spread < np.where(resolved, _UNIFORM, _ROUGHLY_UNIFORM)
        is_tied &= power * (a[row, p] ** 2 + b[row, p] ** 2) > _NEGLIGIBLE
        most = _NODES_AT_UNIT_TOLERANCE / np.sqrt(self._adaptive.tolerance)
        start, size = self._rules.with_at_least(np.minimum(needed, most))
        pairs = (own[is_tied] for own in (row, p, one_less_cos_mu, lag, start, size))
        return Tied(*pairs, self._rules.nodes)  # type: ignore[call-arg]

    def _nodes_needed(self, snr2: Array, spread: Array, p: Array) -> Array:
        """The uniform rule of `nodes_needed`, where one σ of distance turns φ by `spread`."""
        digits = -np.log(self._adaptive.tolerance)
        variance = spread**2 * (2 + 2 * np.sqrt(snr2) + snr2)
        length = self._adaptive.priors[LENGTH, p]
        return length * np.sqrt(2 * (digits + 1) * (1 + variance)) / (2 * np.pi)


def with_ties(basis: SignalBasis, ties: Tied | None) -> SignalBasis:
    """The basis with these pulsars tied. Its rules must be among `ties.distances`."""
    if ties is None or not len(ties.row):
        return basis
    pairs = ties.row, ties.pulsar
    lags, start, size = np.zeros(basis.size.shape), basis.start.copy(), basis.size.copy()
    lags[pairs] = ties.per_kpc
    start[pairs] = ties.start
    size[pairs] = ties.size
    return replace(basis, distances=ties.distances, start=start, size=size, tied=lags)


def from_sources(kernel: Kernel, sources: Array, ties: Tied | None) -> Array:
    """`Kernel.from_sources`, with these pulsars tied."""
    if ties is None or not len(ties.row):
        return kernel.from_sources(sources)
    free = sources.copy()
    free[ties.row, ties.pulsar, A] = free[ties.row, ties.pulsar, B] = 0.0
    log_l = kernel.from_sources(free)
    log_l[ties.row, ties.pulsar] = _log_l(kernel, sources[ties.row, ties.pulsar], ties)
    return log_l


def _log_l(kernel: Kernel, sources: Array, ties: Tied) -> Array:
    """(N,) ln L of each tied pair, given its source (N, 5). All pulsars' nodes share one list."""
    first = np.append(0, np.cumsum(ties.size))
    owner = np.repeat(np.arange(len(sources)), ties.size)
    step = np.arange(first[-1]) - first[owner]
    values = ties.distances[ties.pulsar[owner], ties.start[owner] + step]
    log_x, five = np.empty(len(sources)), np.empty((first[-1], 5))
    pulsars, starts = np.unique(ties.pulsar, return_index=True)
    for p, start, stop in zip(pulsars, starts, [*starts[1:], len(sources)]):
        own = slice(first[start], first[stop])
        nodes = Nodes(owner[own] - start, values[own], first[start : stop + 1] - first[start])
        basis = SignalBasis.of_sources(sources[start:stop, None], kernel.options.t_ref)
        log_x[start:stop], five[own] = InnerProduct(kernel.tables, p).of_terms(basis, 0, nodes)
    phi = tied_phase(ties.per_kpc[owner], sources[owner, LAG], values[:, DISTANCE])
    terms = log_ratio(-np.cos(phi), -np.sin(phi), *five.T)
    with np.errstate(divide="ignore"):  # a far tail may have no weight
        terms += np.log(values[:, WEIGHT])
    top = np.maximum.reduceat(terms, first[:-1])
    return log_x + top + np.log(np.add.reduceat(np.exp(terms - top[owner]), first[:-1]))
