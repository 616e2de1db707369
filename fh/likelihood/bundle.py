"""Signals whose pulsar term has more than one phase: an eccentric binary, or several binaries.

One phase still enters as for a circular binary, and goes to the same average. The others are summed
around it, along with the distance. At each node of that sum the signal is a triple of waveforms,

    s = x - u cos φ - v sin φ,

where φ is twice `p_phase`, and x holds the Earth term and the rest of the pulsar term.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fh.core.chance import choose
from fh.core.constants import Array
from fh.core.jit import inline, kernel
from fh.core.lanes import load, load_from, same, total
from fh.likelihood.exact import Basis
from fh.likelihood.phase import average_phases, draw_phases, log_phase_average, phase_harmonics
from fh.likelihood.polynomials import sin_cos
from fh.tables.compress import Compressed

_GOLDEN = (5**0.5 - 1) / 2
_CHUNK = 1024  # triples that are held at one time, so that they stay in the cache


class Nodes(NamedTuple):
    """One pulsar's N nodes: the signal that owns each (N,); and its distance [kpc], weight and
    outer phases (N, 2 + q). `first` (n + 1,) is where each signal starts.
    """

    owner: Array
    values: Array
    first: Array


@dataclass(frozen=True, eq=False)
class Bundle:
    """n signals in P pulsars, each with q outer phases.

    sampler: writes triples (N, 3, K), given one pulsar's `source`, the nodes' owners and values,
        some times from the reference time, and the number and start of each signal's (n, 2).
    source: (n, P, ·) what that needs of each signal.
    nodes, start, size: the distances, as in `Waves`.
    points: (n, P, q) the number of points along each outer phase, whose `period` is in radians.
    crowd: (n, P) from 0 to 1, how much those points gather around 0.
    places: (n, P, 1 + q) where the inner phase and the outer ones stand in `p_phase`.
    order: (n, P) how many polynomials of the time basis hold the signal.
    """

    sampler: Callable[..., None]
    source: Array
    nodes: Array
    start: Array
    size: Array
    points: Array
    period: float
    crowd: Array
    places: Array
    order: Array
    t_ref: float

    def take(self, rows: Array | slice) -> "Bundle":
        names = ("source", "start", "size", "points", "crowd", "places", "order")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def parts(self, p: int, most: float) -> Iterator[slice]:
        """Runs of signals that have about `most` nodes in pulsar p."""
        load = np.cumsum(self.size[:, p] * self.points[:, p].prod(axis=1)) // most
        edges = [0, *(load[1:] != load[:-1]).nonzero()[0] + 1, len(load)]
        return (slice(*pair) for pair in zip(edges, edges[1:]))

    def listed(self, p: int, rows: slice, rule: Array | None = None, shift: Any = 0.5) -> Nodes:
        """The nodes of some signals. `rule` (D, 2) replaces their distances, and `shift` (q,) is
        where in its step each outer phase starts.
        """
        points, start, size = self.points[rows, p].copy(), self.start[rows, p], self.size[rows, p]
        if rule is not None:
            start, size = 0 * start, 0 * size + len(rule)
        counts, q = size * points.prod(axis=1), points.shape[1]
        out = np.empty((counts.sum(), 2 + q))
        spread = points, self.crowd[rows, p].copy(), shift + np.zeros(q), self.period
        _list(self.nodes[p] if rule is None else rule, start.copy(), size.copy(), *spread, out)
        owner = np.repeat(np.arange(len(self.size))[rows], counts)
        return Nodes(owner, out, np.append(0, np.cumsum(counts)))

    def triples(self, p: int, owner: Array, values: Array, times: Array) -> Array:
        """(N, 3, K) at some nodes in pulsar p, and K times [s]."""
        k = len(times)
        padded = np.append(times, np.full(-k % 8, times[0])) - self.t_ref
        out, rows = np.empty((len(owner), 3, len(padded))), slice(owner[0], owner[-1] + 1)
        levels = np.full((rows.stop - rows.start, 2), [len(padded), 0])
        self.sampler(self.source[rows, p].copy(), owner - rows.start, values, padded, levels, out)
        return out[..., :k]

    def at(self, p: int, kpc: Array, p_phase: Array, times: Array) -> Array:
        """(n, K): the signals at the distances (n,) and phases (n, 1 + q) of pulsar p."""
        inner, outer = np.hsplit(np.take_along_axis(p_phase, self.places[:, p], 1), [1])
        values = np.column_stack([kpc, kpc, outer])
        x, u, v = self.triples(p, np.arange(len(kpc)), values, times).transpose(1, 0, 2)
        return x - u * np.cos(2 * inner) - v * np.sin(2 * inner)

    def log_l(self, p: int, basis: Basis) -> Array:
        """(n,) ln L of pulsar p at fixed noise, with distance and phases marginalized."""
        sizes, source, found = basis.levels[p, :, 0], self.source[:, p].copy(), []
        levels = basis.levels[p, np.searchsorted(sizes[:-1], self.order[:, p])][:, [0, 2, 1]].copy()
        for rows in self.parts(p, 50 * _CHUNK):
            nodes = self.listed(p, rows)
            products = np.empty((len(nodes.owner), 1, 6))
            triples = np.empty((min(len(products), _CHUNK), 3, levels[rows, 0].max(initial=0)))
            for start in range(0, len(products), _CHUNK):
                owner, part = nodes.owner[start : start + _CHUNK], slice(start, start + _CHUNK)
                self.sampler(source, owner, nodes.values[part], basis.times, levels, triples)
                _whiten(triples, owner, levels, basis.roots, basis.data, products[part])
            found.append(marginalized(products, nodes)[:, 0])
        return np.concatenate(found)

    def draw(
        self, i: int, p: int, pulsar: Compressed, metric: tuple[Array, Array], fewest: int, rng: Any
    ) -> tuple[float, Array, Array]:
        """A distance and phases (1 + q,) for signal i, and its values (K,) at the pulsar's times.

        `metric` is that of `products_of`. The distance is one of at least `fewest` of its prior.
        """
        count = max(fewest, 2 * self.size[i, p])
        kpc = pulsar.distance.quantile((np.arange(count) + rng.random()) / count)
        rule, shift = np.column_stack([kpc, 0 * kpc + 1]), rng.random(self.points.shape[2])
        owner, values, _ = self.listed(p, slice(i, i + 1), rule, shift)
        parts = (slice(at, at + _CHUNK) for at in range(0, len(owner), _CHUNK))
        triples = (self.triples(p, owner[x], values[x], pulsar.times) for x in parts)
        own, *products = np.vstack([products_of(x, *metric) for x in triples]).T
        terms = np.array(phase_harmonics.py_func(*products))  # type: ignore[attr-defined]
        log_l = own + terms[0] + log_phase_average(*terms[1:]) + np.log(values[:, 1])
        (node,) = choose(log_l[None], rng)
        p_phase = np.empty((1, self.places.shape[2]))
        p_phase[0, self.places[i, p]] = *draw_phases(terms[1:, [node]], rng), *values[node, 2:]
        signal = self.take(slice(i, i + 1)).at(p, values[[node], 0], p_phase, pulsar.times)
        return values[node, 0], p_phase[0], signal[0]


def products_of(triples: Array, whiten: Array, data: Array) -> Array:
    """(N, 6): ln L of x alone; and (r|u), (r|v), (u|u), (u|v), (v|v), where r = d - x.

    `whiten` (K, m) and `data` (K,) give a waveform's whitened vector, and its product with d.
    """
    flat = triples.reshape(-1, len(data))
    white, seen = (flat @ whiten).reshape(len(triples), 3, -1), (flat @ data).reshape(-1, 3).T
    pairs = (np.vecdot(white[:, a], white[:, b]) for a, b in zip(*np.triu_indices(3)))
    return np.stack(less_x.py_func(*seen, *pairs), axis=-1)  # type: ignore[attr-defined]


@inline
def less_x(dx: Any, du: Any, dv: Any, xx: Any, xu: Any, xv: Any, uu: Any, uv: Any, vv: Any) -> Any:
    """Those six, from the products of d, x, u and v."""
    return dx - xx / 2, du - xu, dv - xv, uu, uv, vv


def marginalized(products: Array, nodes: Nodes) -> Array:
    """(n, R) ln of each signal's mean L, from `products_of` (N, R, 6) under R kinds of noise."""
    out, room = np.empty((len(nodes.first) - 1, products.shape[1])), products.size // 6 + 8
    scratch, queues = np.empty((15, room)), np.empty((6, room), dtype=np.uint32)
    _average(products.reshape(-1, 6), nodes.values, nodes.first, scratch, queues, out)
    return out


@inline
def points_needed(kappa: Any, digits: Any) -> Any:
    """The points at which a sum around the circle gives ⟨exp(κ cos φ)⟩ to exp(-digits)."""
    return np.sqrt(2 * digits * kappa + (digits / np.log(2 + 6 / (kappa + 1e-30))) ** 2) + 0.5


@inline
def order_needed(cycles: Any, digits: Any) -> Any:
    """The polynomials that hold a sinusoid to exp(-digits); see `chebyshev.order`."""
    return np.pi * cycles + (np.pi * cycles * digits * digits / 0.88) ** (1 / 3) + 2


@kernel
def _list(
    rule: Array,
    start: Array,
    size: Array,
    points: Array,
    crowd: Array,
    shift: Array,
    period: float,
    out: Array,
) -> None:
    """Each distance shifts its phases, so that their errors do not add up."""
    at = 0
    for i in range(len(size)):
        count = 1
        for along in points[i]:
            count *= along
        for d in range(size[i]):
            for index in range(count):
                out[at, 0], weight = rule[start[i] + d, 0], rule[start[i] + d, 1] / count
                for axis in range(len(shift)):
                    index, step = divmod(index, points[i, axis])
                    offset = shift[axis] + d * _GOLDEN
                    x = (step + offset - np.floor(offset)) / points[i, axis]
                    sin, cos = sin_cos(x)
                    out[at, 2 + axis] = period * (x - crowd[i] * sin / (2 * np.pi))
                    weight *= 1 - crowd[i] * cos
                out[at, 1] = weight
                at += 1


@kernel
def _whiten(
    triples: Array, owner: Array, levels: Array, roots: Array, data: Array, out: Array
) -> None:
    """`products_of`, each at its signal's level: k, and its start in `data` and in `roots`."""
    for node in range(len(owner)):
        k, at_node, at_root = levels[owner[node], 0], levels[owner[node], 1], levels[owner[node], 2]
        x, u, v = triples[node, 0], triples[node, 1], triples[node, 2]
        dx = du = dv = xx = xu = xv = uu = uv = vv = same(0.0)
        for block in range(k // 8):
            a = b = c = same(0.0)
            for j in range(np.uint64(8 * block), np.uint64(k)):  # the root is triangular
                column = load_from(roots, at_root + np.int64(j) * k + 8 * block)
                a, b, c = a + x[j] * column, b + u[j] * column, c + v[j] * column
            xx, xu, xv = xx + a * a, xu + a * b, xv + a * c
            uu, uv, vv = uu + b * b, uv + b * c, vv + c * c
            d = load_from(data, at_node + 8 * block)
            dx, du, dv = dx + d * load(x, block), du + d * load(u, block), dv + d * load(v, block)
        for place, lanes in enumerate(less_x(dx, du, dv, xx, xu, xv, uu, uv, vv)):
            out[node, 0, place] = total(lanes)


@kernel
def _average(
    products: Array, values: Array, first: Array, scratch: Array, queues: Array, out: Array
) -> None:
    for j, x in enumerate(products):
        for row, term in enumerate(phase_harmonics(x[1], x[2], x[3], x[4], x[5])):
            scratch[row, j] = term
        scratch[0, j] += x[0]
    scale, value, kinds = scratch[0], scratch[5], out.shape[1]
    average_phases(scratch, len(products), value, scratch[6:], queues)
    for i in range(len(out)):
        for kind in range(kinds):
            top, mean = -np.inf, 0.0
            for node in range(first[i], first[i + 1]):
                top = max(top, scale[node * kinds + kind])
            for node in range(first[i], first[i + 1]):
                j = node * kinds + kind
                mean += values[node, 1] * value[j] * math.exp(max(scale[j] - top, -300.0))
            out[i, kind] = top + math.log(mean)
