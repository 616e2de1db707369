"""The Gaussian likelihood of one pulsar at many nodes of its red noise, eight nodes at a time.

At a node the data z (m numbers) have the covariance N + M = L Lᵀ, where N holds the white and the
red noise, and M the common process. For a signal s,

    ln L = constant - ½ |L⁻¹(z - s)|² - ln det L.

Solving for L⁻¹x is the step that finds a row of L. So the vectors are laid below the matrix, and
one factorization whitens them all.
"""

import math

import numpy as np

from fh.core.compile.jit import inline, kernel
from fh.core.compile.lanes import WIDTH, load, same, store
from fh.core.constants import Array


@inline
def _eliminate(work: Array, m: int, i: int, j: int) -> None:
    """Take the columns before j from columns j and j + 1 of the rows i and i + 1."""
    upper, lower = i * m, (i + 1) * m
    left, right = j * m, (j + 1) * m
    a0, b0 = load(work, upper + j), load(work, upper + j + 1)
    a1, b1 = load(work, lower + j), load(work, lower + j + 1)
    for k in range(j):
        x, y = load(work, left + k), load(work, right + k)
        r0, r1 = load(work, upper + k), load(work, lower + k)
        a0 -= r0 * x
        a1 -= r1 * x
        b0 -= r0 * y
        b1 -= r1 * y
    for row, a, b in ((upper, a0, b0), (lower, a1, b1)):
        store(work, row + j, a)
        store(work, row + j + 1, b)


@kernel
def _factor(work: Array, m: int, rows: int) -> None:
    """Turn the first m rows into L, with 1 / L on its diagonal, and each further row x into L⁻¹x.

    m and `rows` are multiples of 4. What lies above the diagonal means nothing.
    """
    for i in range(0, rows, 4):
        for j in range(0, min(i + 4, m), 2):
            _eliminate(work, m, i, j)  # two rows at a time fit AVX2's registers, and four do not
            _eliminate(work, m, i + 2, j)
            first, below, second = j * m + j, (j + 1) * m + j, (j + 1) * m + j + 1
            if j >= i:
                store(work, first, 1 / np.sqrt(load(work, first)))
                off = load(work, below) * load(work, first)
                store(work, below, off)
                store(work, second, 1 / np.sqrt(load(work, second) - off * off))
            one, off, two = load(work, first), load(work, below), load(work, second)
            for row in range(max(i, j + 2), i + 4):
                x = load(work, row * m + j) * one
                store(work, row * m + j, x)
                store(work, row * m + j + 1, (load(work, row * m + j + 1) - x * off) * two)


@inline
def _fill(record: Array, common: Array, signal: Array, vectors: Array, work: Array) -> int:
    """Lay out N + M, z - s and the further vectors. Returns the number of rows."""
    m, at = len(signal), 0
    for i in range(m):
        for j in range(i + 1):
            store(work, i * m + j, load(record, at + j) + same(common[at + j]))
        at += i + 1
    for j in range(m):
        store(work, m * m + j, load(record, at + j) - same(signal[j]))
    rows = (len(vectors) + 4) // 4 * 4
    for i in range(rows - 1):
        for j in range(m):
            store(work, (m + 1 + i) * m + j, same(vectors[i, j] if i < len(vectors) else 0.0))
    return m + rows


@inline
def _dot(work: Array, m: int, one: int, other: int):  # type: ignore[no-untyped-def]
    even = odd = same(0.0)
    for j in range(0, m, 2):
        even += load(work, one * m + j) * load(work, other * m + j)
        odd += load(work, one * m + j + 1) * load(work, other * m + j + 1)
    return even + odd


@kernel
def products(
    records: Array,
    modes: Array,
    variances: Array,
    signals: Array,
    pairs: Array,
    first: Array,
    work: Array,
    common: Array,
    log_l: Array,
    out: Array,
) -> None:
    """For n signals (n, m), write ln(weight × L) at each node to `log_l` (n, blocks, 8).

    Signal i comes with the pairs of vectors u, v from first[i] to first[i + 1], which are the rows
    of `pairs` (2N, m). Their products (r|u), (r|v), (u|u), (u|v) and (v|v), with r = z - s, go to
    `out` (N, blocks, 5, 8). If that has room for 9, they are triples, in the same order.
    M is `variances` (n, frequencies) times `modes`. `records` are those of a `Rule`.
    `work` (rows, m, 8) and `common` are scratch.
    """
    m, blocks, width = signals.shape[1], len(records), 2 if out.shape[2] == 5 else 3
    for i in range(len(signals)):
        common[:] = 0.0
        for k in range(len(modes)):
            mode, variance = modes[k], variances[i, k]
            for j in range(len(common)):
                common[j] += variance * mode[j]
        vectors = pairs[width * first[i] : width * first[i + 1]]
        for block in range(blocks):
            _factor(work, m, _fill(records[block], common, signals[i], vectors, work))
            value = load(records[block], len(common) + m) - same(0.5) * _dot(work, m, m, m)
            store(log_l, i * blocks + block, value)
            for start in range(0, m, 24):  # a longer product of pivots could underflow
                pivots = same(1.0)
                for j in range(start, min(start + 24, m)):
                    pivots *= load(work, j * m + j)
                store(work, 1, pivots)
                for lane in range(WIDTH):
                    log_l[i, block, lane] += math.log(work[0, 1, lane])
            for k in range(first[i + 1] - first[i]):
                u, at = m + 1 + width * k, out.shape[2] * ((first[i] + k) * blocks + block)
                for a in range(-1, width):
                    for b in range(max(a, 0), width):
                        store(out, at, _dot(work, m, m if a < 0 else u + a, u + b))
                        at += 1
