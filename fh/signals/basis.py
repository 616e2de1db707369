"""`SignalBasis`: some signals, with the nodes at which each pulsar sums them.

At a node the signal is x - u cos φ - v sin φ, where φ is twice `p_phase`. For a circular binary a
node is a distance, and x is the Earth term, the same at every node. An eccentric binary, or several
binaries, have further phases in each pulsar. Those "outer" phases are summed along with the
distance, and x then holds the Earth term and all of the pulsar term that does not turn with φ.
Just behind a pulsar, φ may be tied to the distance, and is then not averaged over.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fh.core.compile.jit import formula, kernel
from fh.core.compile.lanes import WIDTH
from fh.core.compile.polynomials import sin_cos
from fh.core.constants import Array, Number
from fh.core.inspiral import evolve
from fh.likelihood.average import LOG_X
from fh.likelihood.waveform import LAG, SOURCE_SIZE, log_ratio
from fh.signals.terms import sample_terms

DISTANCE, WEIGHT, OUTER = range(3)  # the columns of `Nodes.values`; outer phases from the last on
_GOLDEN = (5**0.5 - 1) / 2

Sampler = Callable[[Array, Array, Array, Array, Array, Array], None]
"""sampler(sources, owner, values, times, levels, out) writes x, u and v to `out` (N, 3, K).

`sources` (n, ·) are one pulsar's, and `owner` and `values` those of N `Nodes`. Signal i is sampled
at levels[i, 0] of the `times` [s from the reference time], from levels[i, 1] on.
"""


class Nodes(NamedTuple):
    """The N quadrature nodes of n signals in one pulsar."""

    owner: Array  # (N,) the signal that each belongs to
    values: Array  # (N, 2 + q) its distance [kpc], its weight, and q outer phases [rad]
    first: Array  # (n + 1,) signal i has the nodes from first[i] to first[i + 1]


class Filters(NamedTuple):
    """x, u and v of N nodes, as rows of one array, so that one product transforms them all."""

    values: Array  # (rows, K) [s]
    x: Array  # (N,) the row of each node's x
    u: Array  # (N,) that of its u. v is the next.


@dataclass(frozen=True, eq=False)
class OuterPhases:
    """How q outer phases of n signals are summed in P pulsars."""

    sampler: Sampler
    period: float  # [rad]
    points: Array  # (n, P, q) the number of points along each
    crowd: Array  # (n, P) from 0 to 1: how much those points gather around 0
    places: Array  # (n, P, 1 + q) where φ / 2 and the outer phases stand in `p_phase`
    order: Array  # (n, P) how many polynomials of the time basis hold the signal

    def take(self, rows: Array | slice) -> "OuterPhases":
        arrays = (self.points, self.crowd, self.places, self.order)
        return OuterPhases(self.sampler, self.period, *(own[rows] for own in arrays))


@dataclass(frozen=True, eq=False)
class SignalBasis:
    """n signals in P pulsars.

    sources: (n, P, ·) what a pulsar sees of each. Without outer phases, these are the five numbers
        that `fh.likelihood.waveform` names.
    distances: (P, ·, 2) distances [kpc] and their weights.
    start, size: (n, P) which of the `distances` each signal takes in each pulsar.
    t_ref: the reference time [s].
    phases: as for a `Model`. A "coherent" signal is x alone, and has no nodes. An "incoherent" one
        has no x, and Gaussian coefficients of variance ½ in place of cos φ and sin φ.
    wave_error: what a pulsar's ln L may lose to the local Fourier expansion.
    tied: (n, P) [rad/kpc] how φ lags with distance where it is tied, and 0 where it is free.
    """

    sources: Array
    distances: Array
    start: Array
    size: Array
    t_ref: float
    phases: str = "pulsar term"
    wave_error: float = 0.0
    outer: OuterPhases | None = None
    tied: Array | None = None

    @classmethod
    def zero(cls, n: int, n_pulsars: int) -> "SignalBasis":
        """n signals of zero amplitude, for noise alone."""
        none = np.zeros((n, n_pulsars), dtype=int)
        sources = np.zeros((n, n_pulsars, SOURCE_SIZE))
        return cls(sources, np.ones((n_pulsars, 1, 2)), none, none, 0.0, "coherent")

    @classmethod
    def of_sources(cls, sources: Array, t_ref: float) -> "SignalBasis":
        """Signals with a pulsar term, whose nodes are listed elsewhere."""
        none = np.zeros(sources.shape[:2], dtype=int)
        return cls(sources, np.empty((sources.shape[1], 0, 2)), none, none, t_ref)

    def __len__(self) -> int:
        return len(self.sources)

    @property
    def n_outer(self) -> int:
        """q, the number of outer phases."""
        return self.outer.points.shape[2] if self.outer else 0

    def needs_distance(self, p: int) -> bool:
        """Whether the distance of pulsar p changes any of the signals."""
        return self.outer is not None or bool(self.sources[:, p, LAG].any()) or self.is_tied(p)

    def is_tied(self, p: int) -> bool:
        """Whether φ is tied to the distance of pulsar p in any of the signals."""
        return self.tied is not None and bool(self.tied[:, p].any())

    def tied_phases(self, p: int, nodes: Nodes) -> tuple[Array, Array]:
        """Which nodes (·,) of pulsar p have a tied φ, and its values there [rad]."""
        assert self.tied is not None
        where = np.flatnonzero(self.tied[nodes.owner, p])
        owner, kpc = nodes.owner[where], nodes.values[where, DISTANCE]
        return where, tied_phase(self.tied[owner, p], self.sources[owner, p, LAG], kpc)

    def at_tied_phases(self, p: int, nodes: Nodes, products: Array) -> Array:
        """The numbers (N, ·, 5 or 6, ·) of `marginalize`, with each tied pulsar term moved into x.

        Its u and v then vanish, so the average over φ leaves that node as it is.
        """
        if not self.is_tied(p):
            return products
        where, phi = self.tied_phases(p, nodes)
        sin, cos = np.sin(phi)[:, None, None], np.cos(phi)[:, None, None]
        out = np.zeros((*products.shape[:2], 6, products.shape[3]))
        out[:, :, : products.shape[2]] = products
        ru, rv, uu, uv, vv = np.moveaxis(products[where, :, :LOG_X], 2, 0)
        out[where, :, LOG_X] += log_ratio(-cos, -sin, ru, rv, uu, uv, vv)
        out[where, :, :LOG_X] = 0.0
        return out

    def take(self, rows: Array | slice) -> "SignalBasis":
        """Some of the signals."""
        return replace(
            self,
            sources=self.sources[rows],
            start=self.start[rows],
            size=self.size[rows],
            outer=self.outer.take(rows) if self.outer else None,
            tied=None if self.tied is None else self.tied[rows],
        )

    def parts(self, p: int, most: float) -> Iterator[tuple[slice, "SignalBasis"]]:
        """Runs of signals that have about `most` nodes in pulsar p, each with its rows."""
        part = np.cumsum(1 + self._count_nodes(p)) // most
        if not part.any():
            yield slice(None), self
            return
        edges = [0, *np.flatnonzero(np.diff(part)) + 1, len(part)]
        for start, stop in zip(edges, edges[1:]):
            yield slice(start, stop), self.take(slice(start, stop))

    def at(self, kpc: Array, weights: Array | float = 1.0) -> "SignalBasis":
        """The same signals at other distances (n, P, D), or (n, 1, D) for the same in all."""
        n, columns, count = kpc.shape
        table = np.stack(np.broadcast_arrays(kpc, weights), axis=-1)
        table = table.swapaxes(0, 1).reshape(columns, n * count, 2)
        return replace(
            self,
            distances=np.broadcast_to(table, (len(self.distances), n * count, 2)),
            start=np.broadcast_to(count * np.arange(n)[:, None], self.start.shape),
            size=np.full(self.size.shape, 0 if self.phases == "coherent" else count),
        )

    def nodes(self, p: int, shift: Array | float = 0.5) -> Nodes:
        """The nodes in pulsar p. `shift` (q,) is where in its step each outer phase starts."""
        counts = self._count_nodes(p)
        values = np.empty((counts.sum(), OUTER + self.n_outer))
        if self.outer:
            points, crowd = self.outer.points[:, p].copy(), self.outer.crowd[:, p].copy()
        else:
            points, crowd = np.empty((len(self), 0), dtype=int), np.zeros(len(self))
        _list_nodes(
            self.distances[p].copy(),
            self.start[:, p].copy(),
            self.size[:, p].copy(),
            points,
            crowd,
            shift + np.zeros(self.n_outer),
            self.outer.period if self.outer else 0.0,
            values,
        )
        first = np.zeros(len(self) + 1, dtype=int)
        np.cumsum(counts, out=first[1:])
        return Nodes(np.repeat(np.arange(len(self)), counts), values, first)

    def filters(self, p: int, owner: Array, values: Array, times: Array) -> Filters:
        """x, u and v at the `owner` and `values` of some `Nodes` of pulsar p, and K times [s].

        Without outer phases, the rows are x of every signal, and then u and v of each node. With
        them, they are x, u and v of each node.
        """
        k = len(times)
        t = np.append(times, np.full(-k % WIDTH, times[0])) - self.t_ref
        sources = self.sources[:, p].copy()
        index = np.arange(len(owner))
        if self.outer:
            out = np.empty((len(owner), 3, len(t)))
            self.outer.sampler(sources, owner, values, t, np.tile([len(t), 0], (len(self), 1)), out)
            return Filters(out.reshape(-1, len(t))[:, :k], 3 * index, 3 * index + 1)
        out = np.empty((len(self) + 2 * len(owner) + 1, len(t)))
        sample_terms(sources, owner, values[:, DISTANCE].copy(), t, out)
        if self.phases == "incoherent":
            out[: len(self)] = 0.0
        return Filters(out[:-1, :k], owner, len(self) + 2 * index)

    def delays(self, p: int, kpc: Array, p_phase: Array, times: Array) -> Array:
        """(n, K): the signals [s] in pulsar p, at distances (n,) and phases (n, 1 + q)."""
        if self.phases == "coherent":
            return self.filters(p, np.empty(0, dtype=int), np.empty((0, OUTER)), times).values
        if self.outer:
            p_phase = np.take_along_axis(p_phase, self.outer.places[:, p], axis=1)
        values = np.column_stack([kpc, np.ones(len(self)), p_phase[:, 1:]])
        rows, x, u = self.filters(p, np.arange(len(self)), values, times)
        phi = 2 * p_phase[:, :1]
        return rows[x] - rows[u] * np.cos(phi) - rows[u + 1] * np.sin(phi)

    def _count_nodes(self, p: int) -> Array:
        if self.outer:
            return self.size[:, p] * self.outer.points[:, p].prod(axis=1)
        return self.size[:, p]


def tied_phase(per_kpc: Number, lag: Number, kpc: Number) -> Number:
    """φ [rad] at a distance, given `SignalBasis.tied` and LAG. The binary was slower back then."""
    return per_kpc * kpc * evolve(lag * kpc, -1.0)[1]


@formula
def points_needed(kappa: Number, digits: Number) -> Number:
    """The points at which a sum around the circle gives ⟨exp(κ cos φ)⟩ to exp(-digits)."""
    return np.sqrt(2 * digits * kappa + (digits / np.log(2 + 6 / (kappa + 1e-30))) ** 2) + 0.5


@formula
def order_needed(cycles: Number, digits: Number) -> Number:
    """The polynomials that hold a sinusoid to exp(-digits); see `chebyshev.order`."""
    return np.pi * cycles + (np.pi * cycles * digits * digits / 0.88) ** (1 / 3) + 2


@kernel
def _list_nodes(
    distances: Array,
    start: Array,
    size: Array,
    points: Array,
    crowd: Array,
    shift: Array,
    period: float,
    out: Array,
) -> None:
    """Write `Nodes.values`. Each distance shifts its phases, so that their errors do not add up."""
    node = 0
    for i in range(len(size)):
        count = 1
        for along in points[i]:
            count *= along
        for d in range(size[i]):
            for index in range(count):
                weight = distances[start[i] + d, WEIGHT] / count
                for axis in range(len(shift)):
                    index, step = divmod(index, points[i, axis])
                    offset = shift[axis] + d * _GOLDEN
                    x = (step + offset - np.floor(offset)) / points[i, axis]
                    sin, cos = sin_cos(x)
                    out[node, OUTER + axis] = period * (x - crowd[i] * sin / (2 * np.pi))
                    weight *= 1 - crowd[i] * cos
                out[node, DISTANCE] = distances[start[i] + d, DISTANCE]
                out[node, WEIGHT] = weight
                node += 1
