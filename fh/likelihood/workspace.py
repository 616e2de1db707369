"""The arrays that the kernel reads and writes, with a name for each row.

A "node" is one pulsar at one distance. Arrays run over the nodes of all pulsars at once, so that
loops vectorize. Quantities are rows of few arrays, because a call pays for each array it passes.
"""

import threading
from collections.abc import Hashable
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from fh.core.constants import Array
from fh.core.errors import InputError
from fh.likelihood.local_fourier import products as local_fourier
from fh.likelihood.phase import QUEUE_ROWS, SCRATCH_ROWS
from fh.tables.grid import Grid
from fh.tables.tables import Tables

# Rows of `Geometry.rows`. The first three are the pulsar's unit vector.
CENTRE = 3  # [s] the middle of its span, from the reference time
SPAN = 4  # [s]
SHIFT_SIN = 5  # the sine and the cosine of a scramble's phase shift
SHIFT_COS = 6
TRUE_POSITION = 7  # three more rows, if the lags are to come from other unit vectors

# Rows of `Work.nodes`.
CHI = 0  # (f_Earth / f_pulsar)^⅓
RATIO = 1  # f_pulsar / f_Earth
WEIGHT = 2  # in the quadrature rule

# The last row of `Work.source`, after A, B and LAG.
EARTH = 3  # ln L of the Earth term alone

_ROWS: WeakValueDictionary[Hashable, Array] = WeakValueDictionary()


class Geometry(NamedTuple):
    """Where and when the pulsars are.

    rows: (7 or 10, P), as named above.
    f_max: the top of the band [Hz].
    chirp_end: the last TOA from the reference time [s], or NaN if nothing evolves.
    """

    rows: Array
    f_max: float
    chirp_end: float


class Work(NamedTuple):
    """One thread's space. The kernel allocates nothing."""

    source: Array  # (4, P): A, B, LAG and EARTH of the present binary
    first: Array  # (P + 1,): pulsar p has the nodes from first[p] to first[p + 1]
    nodes: Array  # (3, nodes): CHI, RATIO and WEIGHT
    terms: Array  # (5, nodes): the inner products of each pulsar term, and then its L₀ … L₄
    scratch: Array  # (10, nodes): for whichever step is running
    queues: Array  # (6, nodes): for the phase average
    residual: Array  # (grid points, 4): for `interpolate`
    filters: Array  # (5, K): for `time_basis.products`
    fourier: local_fourier.Scratch


def geometry(
    tables: Tables,
    t_ref: float,
    chirp: bool = False,
    positions: Array | None = None,
    phase_shifts: Array | None = None,
    keep_lags: bool = False,
) -> Geometry:
    """The array's positions and times as the kernel takes them, under any scramble."""
    size = len(tables)
    positions = np.asarray(tables.positions if positions is None else positions, dtype=float)
    shifts = np.zeros(size) if phase_shifts is None else np.asarray(phase_shifts)
    if positions.shape != (size, 3) or not np.allclose((positions**2).sum(axis=1), 1):
        raise InputError(f"positions must be ({size}, 3) unit vectors, one per pulsar.")
    if shifts.shape != (size,) or not np.isfinite([*shifts, t_ref]).all():
        raise InputError(f"give {size} finite phase_shifts, and a finite t_ref in seconds.")
    centres = [pulsar.centre - t_ref for pulsar in tables.pulsars]
    spans = [pulsar.span for pulsar in tables.pulsars]
    rows = np.array([*positions.T, centres, spans, np.sin(shifts), np.cos(shifts)])
    if keep_lags:
        rows = np.vstack([rows, tables.positions.T])
    chirp_end = float(tables.end - t_ref) if chirp else np.nan
    return Geometry(rows, tables.f_max * (1 + 1e-12), chirp_end)


def _shared_rows(count: int, length: int, kind: type) -> Array:
    """A thread calls one likelihood at a time, so all that it calls can write to the same rows."""
    key = threading.get_ident(), count, length, kind
    return _ROWS.setdefault(key, np.zeros((count, length), kind))


def allocate(tables: Tables, grid: Grid, n_distances: int) -> Work:
    """This thread's space for binaries that have up to `n_distances` in each pulsar."""
    n_pulsars = len(tables)
    n_points = np.diff(grid.first[:, 0], append=len(grid.data)).max()
    order = max(len(pulsar.data) for pulsar in tables.pulsars)
    # 24 past a power of two, so that the rows fall in different sets of the cache.
    n_nodes = max(2 ** (n_pulsars * n_distances).bit_length(), 512) + 24
    rows = _shared_rows(3 + 5 + SCRATCH_ROWS + 1, n_nodes, np.float64)
    nodes, terms, scratch = np.split(rows, [3, 8])
    return Work(
        source=np.zeros((4, n_pulsars)),
        first=np.zeros(n_pulsars + 1, dtype=np.uint32),
        nodes=nodes,
        terms=terms,
        scratch=scratch,
        queues=_shared_rows(QUEUE_ROWS, n_nodes, np.uint32),
        residual=np.zeros((n_points, 4)),
        filters=np.zeros((5, order)),
        fourier=local_fourier.allocate(order),
    )
