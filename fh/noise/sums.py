"""The Gaussian likelihood of one pulsar at many nodes of its red noise, eight nodes at a time.

At a node the data z (m numbers) have the covariance N + M = L Lᵀ, where N holds the white and the
red noise, and M the common process. For a signal s,

    ln L = constant - ½ |L⁻¹(z - s)|² - ln det L.

Solving for L⁻¹x is the step that finds a row of L. So the vectors are laid below the matrix, and
one factorization whitens them all. It goes by tiles of 4 × 4. `work` holds panels of four rows,
column by column, with 1 / L on the diagonal.

M is zero in the first rows and columns, the `lead`. Those columns of L are then the same for every
common process, and are found once.
"""

import numpy as np

from fh.core.compile.jit import formula, inline, kernel, processor
from fh.core.compile.lanes import load, log, same, store
from fh.core.constants import Array, Number

TILE = 4
_TILE_FITS = "+avx512f" in processor()  # in the registers. Otherwise one column of it does.
_PIVOTS = 24  # in one product. A longer one could underflow.

Column = tuple[Number, Number, Number, Number]
Tile = tuple[Column, Column, Column, Column]


@inline
def _column(work: Array, k: int) -> Column:
    at = TILE * k
    return load(work, at), load(work, at + 1), load(work, at + 2), load(work, at + 3)


@inline
def _put(work: Array, k: int, column: Column) -> None:
    for row in range(TILE):
        store(work, TILE * k + row, column[row])


@inline
def _less(column: Column, other: Column, factor: Number) -> Column:
    a, b, c, d = column
    w, x, y, z = other
    return a - w * factor, b - x * factor, c - y * factor, d - z * factor


@inline
def _column_left(work: Array, own: int, other: int, j: int, start: int, stop: int) -> Column:
    column = _column(work, own + j)
    for k in range(start, stop):
        column = _less(column, _column(work, own + k), load(work, TILE * (other + k) + j % TILE))
    return column


@inline
def _tile_left(work: Array, own: int, other: int, j: int, start: int, stop: int) -> Tile:
    """The tile at column j of the panel `own`, less what the columns `start` to `stop` contribute.

    The panel `other` has the diagonal at column j.
    """
    if not _TILE_FITS:
        return (
            _column_left(work, own, other, j, start, stop),
            _column_left(work, own, other, j + 1, start, stop),
            _column_left(work, own, other, j + 2, start, stop),
            _column_left(work, own, other, j + 3, start, stop),
        )
    a, b = _column(work, own + j), _column(work, own + j + 1)
    c, d = _column(work, own + j + 2), _column(work, own + j + 3)
    for k in range(start, stop):
        rows, factors = _column(work, own + k), _column(work, other + k)
        a, b = _less(a, rows, factors[0]), _less(b, rows, factors[1])
        c, d = _less(c, rows, factors[2]), _less(d, rows, factors[3])
    return a, b, c, d


@inline
def _divide(work: Array, own: int, other: int, j: int, row: int, column: Column) -> Column:
    """Divide column j + `row` by its pivot, and store it."""
    diagonal = TILE * (other + j + row) + row
    scale = 1 / np.sqrt(column[row]) if own == other else load(work, diagonal)
    a, b, c, d = column
    column = a * scale, b * scale, c * scale, d * scale
    _put(work, own + j + row, column)
    if own == other:
        store(work, diagonal, scale)
    return column


@kernel
def _solve(work: Array, own: int, other: int, j: int, start: int) -> None:
    """Finish a tile, from which the columns before `start` have been taken already."""
    a, b, c, d = _tile_left(work, own, other, j, start, j)
    a = _divide(work, own, other, j, 0, a)
    _, of_b, of_c, of_d = _column(work, other + j)
    b, c, d = _less(b, a, of_b), _less(c, a, of_c), _less(d, a, of_d)
    b = _divide(work, own, other, j, 1, b)
    _, _, of_c, of_d = _column(work, other + j + 1)
    c, d = _less(c, b, of_c), _less(d, b, of_d)
    c = _divide(work, own, other, j, 2, c)
    _, _, _, of_d = _column(work, other + j + 2)
    _divide(work, own, other, j, 3, _less(d, c, of_d))


@inline
def _place(m: int, row: int, column: int) -> int:
    return TILE * (row // TILE * m + column) + row % TILE


@inline
def _corner(row: int) -> int:
    """Where a row of a triangle starts."""
    return row * (row + 1) // 2


@formula
def side(size: int) -> int:
    """The rows of a triangle of so many numbers."""
    return int((2 * size) ** 0.5)


@kernel
def _factor_lead(record: Array, m: int, lead: int, work: Array, rest: Array) -> None:
    """Write the `lead` columns of L, and to `rest` the triangle that they leave of N."""
    for i in range(0, m, TILE):
        own = i // TILE * m
        for row in range(i, i + TILE):
            for j in range(i + TILE):
                store(work, _place(m, row, j), load(record, _corner(row) + j))
        for j in range(0, min(i + TILE, lead), TILE):
            _solve(work, own, j // TILE * m, j, 0)
        for j in range(lead, i + TILE, TILE):
            tile = _tile_left(work, own, j // TILE * m, j, 0, lead)
            for k in range(TILE):
                _put(work, own + j + k, tile[k])
    for row in range(m - lead):
        for j in range(row + 1):
            store(rest, _corner(row) + j, load(work, _place(m, lead + row, lead + j)))


@kernel
def _lay_matrix(rest: Array, common: Array, m: int, lead: int, work: Array) -> None:
    """Write what the lead leaves of N + M. What lies above the diagonal means nothing."""
    for i in range(0, m - lead, TILE):
        at = _place(m, lead + i, lead)
        for j in range(i + TILE):
            for row in range(TILE):
                k = np.uint64(_corner(i + row) + j)
                store(work, at + TILE * j + row, load(rest, k) + common[k])


@kernel
def _lay_vectors(record: Array, signal: Array, vectors: Array, work: Array) -> int:
    """Below the matrix, write z - s and the further vectors. Returns the rows, in whole panels."""
    m = len(signal)
    rows = m + TILE * (1 + len(vectors) // TILE)
    for j in range(np.uint64(m)):
        store(work, _place(m, m, j), load(record, _corner(m) + j) - signal[j])
    for row in range(m + 1, rows):
        at, given = _place(m, row, 0), row - m <= len(vectors)
        for j in range(np.uint64(m)):
            store(work, at + TILE * j, same(vectors[row - m - 1, j] if given else 0.0))
    return rows


@kernel
def _factor(m: int, lead: int, rows: int, work: Array) -> None:
    """Turn the matrix into L, and each vector x into L⁻¹x."""
    for i in range(lead, rows, TILE):
        start = lead if i < m else 0
        for j in range(start, min(i + TILE, m), TILE):
            _solve(work, i // TILE * m, j // TILE * m, j, start)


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
    rest: Array,
    log_l: Array,
    out: Array,
) -> None:
    """For n signals (n, m), write ln(weight × L) at each node to `log_l` (n, blocks, 8).

    Signal i comes with the pairs of vectors u, v from first[i] to first[i + 1], which are the rows
    of `pairs` (2N, m). Their products (r|u), (r|v), (u|u), (u|v) and (v|v), with r = z - s, go to
    `out` (N, blocks, 5, 8). If that has room for 9, they are triples, in the same order.
    `commons` (n, ·) are the triangles of M after its lead, and `records` are those of a `Rule`.
    `work` (rows, m, 8) is scratch, and so is `rest` (·, 8), of the size of those triangles.
    """
    m, blocks, width = signals.shape[1], len(records), 2 if out.shape[2] == 5 else 3
    lead = m - side(len(rest))
    for block in range(blocks):
        record = records[block]
        _factor_lead(record, m, lead, work, rest)
        for i in range(len(signals)):
            vectors = pairs[width * first[i] : width * first[i + 1]]
            _lay_matrix(rest, commons[i], m, lead, work)
            _factor(m, lead, _lay_vectors(record, signals[i], vectors, work), work)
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
