"""The Gaussian likelihood of one pulsar at many nodes of its red noise, eight nodes at a time.

At a node the data z (m numbers) have the covariance N + M = L Lᵀ, where N holds the white and the
red noise, and M the common process. For a signal s,

    ln L = constant - ½ |L⁻¹(z - s)|² - ln det L.

Solving for L⁻¹x is the step that finds a row of L. So the vectors are laid below the matrix, and
one factorization whitens them all. It goes by tiles of 4 × 4. `work` holds panels of four rows,
column by column, with 1 / L on the diagonal.
"""

import numpy as np

from fh.core.compile.jit import inline, kernel, processor
from fh.core.compile.lanes import load, log, same, store
from fh.core.constants import Array, Number

TILE = 4
_TILE_FITS = "+avx512f" in processor()  # in the registers. Otherwise one column of it does.
_PIVOTS = 24  # in one product. A longer one could underflow.

Column = tuple[Number, Number, Number, Number]


@inline
def _column(work: Array, k: int) -> Column:
    at = TILE * k
    return load(work, at), load(work, at + 1), load(work, at + 2), load(work, at + 3)


@inline
def _put(work: Array, k: int, column: Column, scale: Number) -> None:
    for row in range(TILE):
        store(work, TILE * k + row, column[row] * scale)


@inline
def _less(column: Column, other: Column, factor: Number) -> Column:
    a, b, c, d = column
    w, x, y, z = other
    return a - w * factor, b - x * factor, c - y * factor, d - z * factor


@inline
def _eliminate_together(work: Array, own: int, other: int, j: int) -> None:
    """From the four columns of a tile, take what the columns before j contribute."""
    a, b = _column(work, own + j), _column(work, own + j + 1)
    c, d = _column(work, own + j + 2), _column(work, own + j + 3)
    for k in range(j):
        rows, factors = _column(work, own + k), _column(work, other + k)
        a, b = _less(a, rows, factors[0]), _less(b, rows, factors[1])
        c, d = _less(c, rows, factors[2]), _less(d, rows, factors[3])
    _put(work, own + j, a, 1.0)
    _put(work, own + j + 1, b, 1.0)
    _put(work, own + j + 2, c, 1.0)
    _put(work, own + j + 3, d, 1.0)


@kernel
def _solve(work: Array, own: int, other: int, j: int) -> None:
    """Finish the tile at column j of the panel `own`. The panel `other` has the diagonal there."""
    if _TILE_FITS:
        _eliminate_together(work, own, other, j)
    for row in range(TILE):
        at = j + row
        column = _column(work, own + at)
        for k in range(j if _TILE_FITS else 0, at):
            column = _less(column, _column(work, own + k), load(work, TILE * (other + k) + row))
        diagonal = TILE * (other + at) + row
        scale = 1 / np.sqrt(column[row]) if own == other else load(work, diagonal)
        _put(work, own + at, column, scale)
        store(work, diagonal, scale)


@inline
def _place(m: int, row: int, column: int) -> int:
    return TILE * (row // TILE * m + column) + row % TILE


@kernel
def _factor(record: Array, common: Array, signal: Array, vectors: Array, work: Array) -> None:
    """Write L to the first m rows, and below it L⁻¹x for z - s and then for the further vectors.

    What lies above the diagonal means nothing.
    """
    m = len(signal)
    for i in range(0, m + 1 + len(vectors), TILE):
        columns = min(i + TILE, m)
        for row in range(i, i + TILE):
            at, start = _place(m, row, 0), row * (row + 1) // 2
            for j in range(columns):
                if row < m:
                    value = load(record, start + j) + common[start + j]
                elif row == m:
                    value = load(record, start + j) - signal[j]
                else:
                    value = same(vectors[row - m - 1, j] if row - m <= len(vectors) else 0.0)
                store(work, at + TILE * j, value)
        for j in range(0, columns, TILE):
            _solve(work, i // TILE * m, j // TILE * m, j)


@inline
def _dot(work: Array, m: int, one: int, other: int) -> Number:
    even = odd = same(0.0)
    one, other = _place(m, one, 0), _place(m, other, 0)
    for j in range(0, TILE * m, 2 * TILE):
        even += load(work, one + j) * load(work, other + j)
        odd += load(work, one + j + TILE) * load(work, other + j + TILE)
    return even + odd


@kernel
def products(
    records: Array,
    commons: Array,
    signals: Array,
    pairs: Array,
    first: Array,
    work: Array,
    log_l: Array,
    out: Array,
) -> None:
    """For n signals (n, m), write ln(weight × L) at each node to `log_l` (n, blocks, 8).

    Signal i comes with the pairs of vectors u, v from first[i] to first[i + 1], which are the rows
    of `pairs` (2N, m). Their products (r|u), (r|v), (u|u), (u|v) and (v|v), with r = z - s, go to
    `out` (N, blocks, 5, 8). If that has room for 9, they are triples, in the same order.
    `commons` (n, ·) are the triangles of M, and `records` are those of a `Rule`.
    `work` (rows, m, 8) is scratch.
    """
    m, blocks, width = signals.shape[1], len(records), 2 if out.shape[2] == 5 else 3
    for block in range(blocks):
        record = records[block]
        for i in range(len(signals)):
            vectors = pairs[width * first[i] : width * first[i + 1]]
            _factor(record, commons[i], signals[i], vectors, work)
            value = load(record, len(record) - 1) - 0.5 * _dot(work, m, m, m)
            for start in range(0, m, _PIVOTS):
                pivots = same(1.0)
                for j in range(start, min(start + _PIVOTS, m)):
                    pivots *= load(work, _place(m, j, j))
                value += log(pivots)
            store(log_l, i * blocks + block, value)
            for k in range(first[i + 1] - first[i]):
                u, at = m + 1 + width * k, out.shape[2] * ((first[i] + k) * blocks + block)
                for a in range(-1, width):
                    for b in range(max(a, 0), width):
                        store(out, at, _dot(work, m, m if a < 0 else u + a, u + b))
                        at += 1
