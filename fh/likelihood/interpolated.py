"""Inner products of sinusoids, read from the interpolation tables: Bécsy (2024), Section 2.1."""

import numpy as np

from fh.core.constants import Array
from fh.core.jit import inline, kernel
from fh.likelihood.polynomials import sin_cos
from fh.tables.grid import Grid

Four = tuple[float, float, float, float]


@inline
def _weights(w: Array, u: float) -> Four:
    return (
        w[0, 0] + u * (w[0, 1] + u * (w[0, 2] + u * w[0, 3])),
        w[1, 0] + u * (w[1, 1] + u * (w[1, 2] + u * w[1, 3])),
        w[2, 0] + u * (w[2, 1] + u * (w[2, 2] + u * w[2, 3])),
        w[3, 0] + u * (w[3, 1] + u * (w[3, 2] + u * w[3, 3])),
    )


@inline
def _blend(table: Array, row: int, w: Four) -> tuple[float, float]:
    """Both columns of four rows from `row` on, weighted."""
    sin = cos = 0.0
    for a in range(4):
        sin += w[a] * table[np.uint64(row + a), 0]
        cos += w[a] * table[np.uint64(row + a), 1]
    return sin, cos


@inline
def _diagonal(table: Array, cell: int, u: float) -> tuple[float, float, float]:
    """(sin|sin), (sin|cos) and (cos|cos) at one frequency."""
    row = table[np.uint64(cell)]
    ss, sc, cc = row[6], row[13], row[20]
    for k in range(5, -1, -1):
        ss, sc, cc = ss * u + row[k], sc * u + row[7 + k], cc * u + row[14 + k]
    return ss, sc, cc


@kernel
def interpolate(
    f: float,
    source: Array,
    grid: Grid,
    centres: Array,
    first: Array,
    ratio: Array,
    earth: Array,
    out: Array,
    row: Array,
) -> None:
    """Write each pulsar's Earth-term ln L to `earth`, and five products per distance to `out`.

    They are (r|sin), (r|cos), (sin|sin), (sin|cos) and (cos|cos) at the pulsar-term frequency,
    where r is the data less the Earth term. Time runs from each pulsar's centre, which lies
    `centres` [s] after the reference time. `row` (grid nodes, 2) is scratch, as are two more
    rows of `out`.
    """
    a_all, b_all, a_ref, b_ref = out[5], out[6], source[0], source[1]
    for p in range(len(centres)):
        sin, cos = sin_cos(f * centres[p])
        a_all[p], b_all[p] = a_ref[p] * cos - b_ref[p] * sin, a_ref[p] * sin + b_ref[p] * cos
    data, cross = grid.data, grid.cross
    for p in range(len(centres)):
        a, b, node, place = a_all[p], b_all[p], grid.first[p, 0], f * grid.per_hz[p]
        e = int(place)
        w = _weights(grid.weights, place - e)
        n_sin, n_cos = _blend(data, node + e, w)
        ss, sc, cc = _diagonal(grid.diagonal, node + e, place - e)
        earth[p] = a * n_sin + b * n_cos - 0.5 * (a * a * ss + 2 * a * b * sc + b * b * cc)

        pairs, last = grid.first[p, 1] + e * (e + 7) // 2, -1
        for k in range(first[p], first[p + 1]):
            item = np.uint64(k)
            position = place * ratio[item]
            i = int(position)
            # The Earth term's four rows are contracted once, for the columns not yet seen.
            for j in range(i, min(i + 4, last) if i <= last else i + 4):
                r_sin, r_cos = data[np.uint64(node + j), 0], data[np.uint64(node + j), 1]
                for m in range(4):
                    entry = cross[np.uint64(pairs + m * e + m * (m + 7) // 2 + j)]
                    r_sin -= w[m] * (a * entry[0] + b * entry[2])
                    r_cos -= w[m] * (a * entry[1] + b * entry[3])
                row[np.uint64(j), 0], row[np.uint64(j), 1] = r_sin, r_cos
            last = i
            out[0, item], out[1, item] = _blend(row, i, _weights(grid.weights, position - i))
            out[2, item], out[3, item], out[4, item] = _diagonal(
                grid.diagonal, node + i, position - i
            )


@kernel
def sinusoid_products(f: Array, grid: Grid, centres: Array, out: Array) -> None:
    """Write (d|sin), (d|cos), (sin|sin), (sin|cos), (cos|cos) to `out` (5, n, P).

    Time runs from the reference time, and `f` holds n frequencies [Hz].
    """
    for i in range(len(f)):
        for p in range(len(centres)):
            place = f[i] * grid.per_hz[p]
            cell, u = grid.first[p, 0] + int(place), place - int(place)
            n_sin, n_cos = _blend(grid.data, cell, _weights(grid.weights, u))
            ss, sc, cc = _diagonal(grid.diagonal, cell, u)
            s, c = sin_cos(f[i] * centres[p])
            out[0, i, p], out[1, i, p] = c * n_sin + s * n_cos, c * n_cos - s * n_sin
            out[2, i, p] = c * c * ss + 2 * s * c * sc + s * s * cc
            out[3, i, p] = (c * c - s * s) * sc + s * c * (cc - ss)
            out[4, i, p] = s * s * ss - 2 * s * c * sc + c * c * cc
