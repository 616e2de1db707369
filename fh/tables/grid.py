"""The local cubic interpolants of Bécsy (2024), Section 2.1, laid out for the kernel.

Each pulsar has its own grid, with `density` points per 1/T of its own span, and measures time
from the middle of that span. Node j lies at (j - 1) × spacing, so the cell at zero has a
neighbour below it. What is interpolated is the filter itself, sin 2πft ≈ Σ w_j(f) S_j(t); all
five tables then share their weights, and the 4×4 matrix M stays positive semidefinite.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fh.core.constants import Array
from fh.tables.compress import Compressed

# Row a holds the weight of the a-th of four nodes, as a cubic in the position u within the cell.
WEIGHTS = {
    "spline": np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6,
    "lagrange": np.array([[0, -2, 3, -1], [6, -3, -6, 3], [0, 6, 3, -3], [0, -1, 0, 1]]) / 6,
}
# While some tables hold a pulsar's filters, those of the same pulsar under other noise share them.
_FILTERS: WeakValueDictionary[Hashable, Array] = WeakValueDictionary()


class Grid(NamedTuple):
    """All pulsars' tables, end to end, in rows padded to the four numbers of a vector register.

    weights: (4, 4) one of `WEIGHTS`, with a row for each power of u.
    per_hz: (P,) 1 / spacing [s].
    first: (P, 2) where each pulsar starts in `data` and `diagonal`, and in `cross`.
    data: (nodes, 4) the two 1-D tables, (d|sin) and (d|cos).
    cross: (pairs, 4) the 2-D tables ss, sc, cs, cc. A pulsar term is never above the Earth term,
        so node a is paired only with nodes j ≤ a + 3, at a (a + 7) / 2 + j.
    diagonal: (nodes, 7, 4) ss, sc and cc at equal frequencies, multiplied out as polynomials of
        degree 6 in u, for the cell that starts with each node.
    """

    weights: Array
    per_hz: Array
    first: Array
    data: Array
    cross: Array
    diagonal: Array


def count_nodes(span: float, f_max: float, density: float) -> int:
    """Nodes enough for every cell up to `f_max`, with one to spare for rounding."""
    return int(f_max * span * density) + 5


def grid_bytes(spans: Sequence[float], f_max: float, density: float) -> float:
    """The memory that `build_grid` needs at its peak."""
    nodes = np.array([count_nodes(span, f_max, density) for span in spans], dtype=float)
    return float(16 * (nodes * (nodes + 7)).sum() + 48 * nodes.max() ** 2)


def filters(pulsar: Compressed, f_max: float, density: float, kind: str) -> Array:
    """(nodes, 2, K): the coefficients of the sine and the cosine filter at each node."""
    step = (pulsar.times - pulsar.centre) / (pulsar.span * density)  # cycles per grid step
    nodes = count_nodes(pulsar.span, f_max, density)
    key = step.tobytes(), nodes, kind
    if (known := _FILTERS.get(key)) is not None:
        return known
    angle = 2 * np.pi * np.outer(np.arange(nodes) - 1, step)
    values = np.stack([np.sin(angle), np.cos(angle)], axis=1)
    if kind == "spline":
        # Smoothing in frequency with a cubic B-spline tapers the filter in time by sinc⁴.
        # Undoing the taper here leaves only aliasing: 18 times less error than Lagrange's cubic.
        values /= np.sinc(step) ** 4
    made = pulsar.coefficients(values.reshape(-1, len(step))).reshape(values.shape)
    return _FILTERS.setdefault(key, made)


def data_table(pulsars: Sequence[Compressed], node_filters: Sequence[Array]) -> Array:
    """`Grid.data`, the only table that depends on the residuals."""
    parts = [c.reshape(-1, len(p.data)) @ p.data for p, c in zip(pulsars, node_filters)]
    return np.pad(np.concatenate(parts).reshape(-1, 2), ((0, 0), (0, 2)))


def diagonal_polynomials(white: Array, weights: Array) -> Array:
    """(n - 3, 7, 3): `Grid.diagonal`, from the whitened sines and cosines (2n, K) of n nodes."""
    pair_weights = np.array([np.convolve(a, b) for a in weights for b in weights])
    stencils = sliding_window_view(white, 8, axis=0)[::2]
    blocks = (stencils.mT @ stencils).reshape(-1, 4, 2, 4, 2)
    blocks = blocks.transpose(0, 1, 3, 2, 4).reshape(-1, 16, 4)
    return pair_weights.T @ blocks[:, :, [0, 1, 3]]


def build_grid(
    pulsars: Sequence[Compressed],
    node_filters: Sequence[Array],
    density: float,
    kind: str,
    crossed: bool = True,
) -> Grid:
    """Tabulate every pulsar, given its `filters`. Unless `crossed`, the 2-D tables are empty."""
    nodes = np.array([len(c) for c in node_filters])
    sizes = np.column_stack([nodes, nodes * (nodes + 7) // 2 * crossed])
    first = np.cumsum(sizes, axis=0) - sizes
    cross, diagonal = np.empty((sizes[:, 1].sum(), 4)), np.zeros((nodes.sum(), 7, 4))
    weights = WEIGHTS[kind]
    for pulsar, c, n, (node, pair) in zip(pulsars, node_filters, nodes, first):
        white = np.zeros((n + 3, 2, len(pulsar.data)))
        white[:n] = (c.reshape(2 * n, -1) @ pulsar.root.T).reshape(c.shape)
        flat = white.reshape(2 * (n + 3), -1)
        if crossed:
            products = (flat @ flat.T).reshape(n + 3, 2, n + 3, 2).transpose(0, 2, 1, 3)
            for a in range(n):
                start = pair + a * (a + 7) // 2
                cross[start : start + a + 4].reshape(-1, 2, 2)[:] = products[a, : a + 4]
        diagonal[node : node + n - 3, :, :3] = diagonal_polynomials(flat[: 2 * n], weights)
    per_hz = density * np.array([pulsar.span for pulsar in pulsars])
    data = data_table(pulsars, node_filters)
    return Grid(weights.T.copy(), per_hz, first, data, cross, diagonal)
