"""The inner products of a signal's filters with each other and the data, at fixed noise."""

import math
from typing import NamedTuple

import numpy as np

from fh.core.compile.jit import inline, kernel
from fh.core.compile.lanes import WIDTH, empty_rows, load, load_from, same, total
from fh.core.constants import Array, Number
from fh.likelihood.average import LOG_X, RU, RV, UU, UV, VV, marginalize, six_products
from fh.likelihood.local_fourier import products as local_fourier
from fh.likelihood.local_fourier.products import EarthTerm, PulsarTerms, Scratch
from fh.likelihood.time_basis import (
    FIRST_NODE,
    FIRST_ROOT,
    SIZE,
    TimeBasis,
    cheapest_products,
    time_basis,
)
from fh.likelihood.waveform import FREQUENCY, LAG, RATE, A, B, frequency_ratio, turned_products
from fh.signals.basis import DISTANCE, WEIGHT, Nodes, SignalBasis
from fh.tables.tables import Tables

_CHUNK = 512  # nodes whose filters are held at one time, so that they stay in the cache
_MOST_NODES = 50_000  # whose inner products are held at one time


class InnerProduct(NamedTuple):
    """(a|b) of Bécsy (2024), Section 2.1, in one pulsar of some tables."""

    tables: Tables
    place: int

    def log_l(self, delays: Array) -> Array:
        """(n,) ln L of signals (n, K) at the pulsar's `times`: (d|s) - ½ (s|s)."""
        pulsar = self.tables.pulsars[self.place]
        coefficients = pulsar.coefficients(delays)
        whitened = coefficients @ pulsar.root.T
        return coefficients @ pulsar.data - np.vecdot(whitened, whitened) / 2

    def marginalized(self, basis: SignalBasis) -> Array:
        """(n,) ln L in this pulsar, with its phases and distance marginalized."""
        p, found = self.place, []
        for _, part in basis.parts(p, _MOST_NODES):
            nodes = part.nodes(p)
            products = self.at_nodes(part, p, nodes).reshape(-1, 1, 6, 1)
            products = part.at_tied_phases(p, nodes, products)
            found.append(marginalize(products, nodes.values[:, WEIGHT], nodes.first)[:, 0])
        return np.concatenate(found)

    def time_basis(self, basis: SignalBasis) -> TimeBasis:
        """What these signals need of the tables. It is built on first use."""
        if basis.outer:
            return time_basis(self.tables, basis.t_ref, triangular=True)
        return time_basis(self.tables, basis.t_ref, basis.wave_error)

    def at_nodes(self, basis: SignalBasis, p: int, nodes: Nodes) -> Array:
        """(N, 6): the six numbers of `fh.likelihood.average`, at nodes of the signals' pulsar p."""
        out = np.empty((len(nodes.owner), 6))
        if basis.outer is None:
            log_x, out[:, :LOG_X] = self.of_terms(basis, p, nodes)
            out[:, LOG_X] = log_x[nodes.owner]
            return out
        times = self.time_basis(basis)
        levels = times.levels[self.place]
        levels = levels[np.searchsorted(levels[:-1, SIZE], basis.outer.order[:, p])]
        sampled = levels[:, [SIZE, FIRST_NODE]].copy()
        sources = basis.sources[:, p].copy()
        filters = empty_rows(min(len(out), _CHUNK), 3, levels[:, SIZE].max(initial=0))
        for start in range(0, len(out), _CHUNK):
            part = slice(start, start + _CHUNK)
            owner = nodes.owner[part]
            basis.outer.sampler(sources, owner, nodes.values[part], times.times, sampled, filters)
            _whiten(filters, owner, levels, times.roots, times.data, out[part])
        return out

    def of_terms(self, basis: SignalBasis, p: int, nodes: Nodes) -> tuple[Array, Array]:
        """Without outer phases: ln L of each signal's x (n,), and five numbers a node (N, 5)."""
        log_x = np.zeros(len(basis))
        out = np.zeros((5, len(nodes.owner)))
        sources = basis.sources[:, p].copy()
        if not sources[:, [A, B]].any():
            return log_x, out.T
        pulsar = self.tables.pulsars[self.place]
        chi, ratio = frequency_ratio(sources[nodes.owner, LAG] * nodes.values[:, DISTANCE])
        _of_terms(
            self.time_basis(basis),
            self.place,
            sources,
            basis.phases != "incoherent",
            (pulsar.centre - basis.t_ref, pulsar.span),
            (chi, ratio, nodes.first),
            np.empty((5, len(pulsar.data))),
            local_fourier.allocate(len(pulsar.data)),
            log_x,
            out,
        )
        return log_x, out.T


@kernel
def _of_terms(
    basis: TimeBasis,
    p: int,
    sources: Array,
    has_earth_term: bool,
    when: tuple[float, float],
    nodes: tuple[Array, Array, Array],
    filters: Array,
    fourier: Scratch,
    log_x: Array,
    out: Array,
) -> None:
    """`when` is the centre of the pulsar's span, and its length."""
    chi, ratio, first = nodes
    for i, source in enumerate(sources):
        a, b = source[A], source[B]
        scale = 1.0 if has_earth_term else 0.0
        earth = EarthTerm(source[FREQUENCY], source[RATE], scale * a, scale * b, when[0], when[1])
        own = PulsarTerms(chi, ratio, first[i], first[i + 1])
        amplitude = math.sqrt(a * a + b * b) * (chi[own.stop - 1] if own.stop > own.start else 1.0)
        log_x[i] = cheapest_products(basis, p, earth, own, amplitude, out, filters, fourier)
        for k in range(own.start, own.stop):  # u = x sin + y cos, and v = x cos - y sin
            x, y = chi[k] * a, chi[k] * b
            five = turned_products(y, x, out[0, k], out[1, k], out[2, k], out[3, k], out[4, k])
            out[RU, k], out[RV, k], out[UU, k], out[UV, k], out[VV, k] = five


@inline
def _white_block(
    x: Array, u: Array, v: Array, roots: Array, corner: int, block: int, k: int
) -> tuple[Number, Number, Number]:
    """Eight numbers of each whitened filter. The root (k, k) starts at `corner`, and is triangular.

    Even and odd samples are summed apart, so that neither waits for the other.
    """
    x_even = u_even = v_even = x_odd = u_odd = v_odd = same(0.0)
    place = corner + WIDTH * block * (k + 1)
    for pair in range(WIDTH // 2 * block, k >> 1):
        j, next_j = np.uint64(2 * pair), np.uint64(2 * pair + 1)
        even, odd = load_from(roots, place), load_from(roots, place + k)
        x_even += x[j] * even
        u_even += u[j] * even
        v_even += v[j] * even
        x_odd += x[next_j] * odd
        u_odd += u[next_j] * odd
        v_odd += v[next_j] * odd
        place += 2 * k
    return x_even + x_odd, u_even + u_odd, v_even + v_odd


@kernel
def _whiten(
    filters: Array, owner: Array, levels: Array, roots: Array, data: Array, out: Array
) -> None:
    """Write the six numbers of each node's `filters` (N, 3, ·), at its signal's level (n, 3)."""
    for node in range(len(owner)):
        level = levels[owner[node]]
        k, first_root, first_node = level[SIZE], level[FIRST_ROOT], level[FIRST_NODE]
        x, u, v = filters[node, 0], filters[node, 1], filters[node, 2]
        dx = du = dv = xx = xu = xv = uu = uv = vv = same(0.0)
        for block in range(k // WIDTH):
            white_x, white_u, white_v = _white_block(x, u, v, roots, first_root, block, k)
            xx += white_x * white_x
            xu += white_x * white_u
            xv += white_x * white_v
            uu += white_u * white_u
            uv += white_u * white_v
            vv += white_v * white_v
            d = load_from(data, first_node + WIDTH * block)
            dx += d * load(x, block)
            du += d * load(u, block)
            dv += d * load(v, block)
        ru, rv, uu, uv, vv, log_x = six_products(dx, du, dv, xx, xu, xv, uu, uv, vv)
        own = out[node]
        own[RU], own[RV], own[LOG_X] = total(ru), total(rv), total(log_x)
        own[UU], own[UV], own[VV] = total(uu), total(uv), total(vv)
