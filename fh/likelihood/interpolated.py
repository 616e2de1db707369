"""Inner products of sinusoids, read from the interpolation tables: Bécsy (2024), Section 2.1."""

from fh.core.constants import Array
from fh.core.jit import inline, kernel
from fh.core.simd import Four, load, scale_add, store
from fh.likelihood.polynomials import sin_cos
from fh.tables.grid import Grid


@inline
def _polynomial(table: Array, start: int, degree: int, u: float) -> Four:
    """Four polynomials in u, whose coefficients are the rows of four from `start` on."""
    value = load(table, start + degree)
    for power in range(degree - 1, -1, -1):
        value = scale_add(u, value, load(table, start + power))
    return value


@inline
def _blend(table: Array, row: int, w: Four) -> Four:
    """Four rows of four from `row` on, weighted."""
    value = (0.0, 0.0, 0.0, 0.0)
    for m in range(4):
        value = scale_add(w[m], load(table, row + m), value)
    return value


@inline
def _remainder(
    data: Array, cross: Array, node: int, pair: int, e: int, w: Four, a: float, b: float
) -> Four:
    """(d - Earth term | sin) and (d - Earth term | cos) at one node, in the first two places.

    The Earth term is in cell `e` with weights `w`; `pair` pairs the node with that cell's first.
    """
    x = (0.0, 0.0, 0.0, 0.0)
    for m in range(4):
        x = scale_add(w[m], load(cross, pair + m * e + m * (m + 7) // 2), x)
    return scale_add(-b, (x[2], x[3], x[0], x[1]), scale_add(-a, x, load(data, node)))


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
    `centres` [s] after the reference time. `row` (grid nodes, 4) is scratch, as are two more
    rows of `out`.
    """
    a_all, b_all, a_ref, b_ref = out[5], out[6], source[0], source[1]
    for p in range(len(centres)):
        sin, cos = sin_cos(f * centres[p])
        a_all[p], b_all[p] = a_ref[p] * cos - b_ref[p] * sin, a_ref[p] * sin + b_ref[p] * cos
    weights, data, cross, diagonal = grid.weights, grid.data, grid.cross, grid.diagonal
    n_sin, n_cos, m_ss, m_sc, m_cc = out[0], out[1], out[2], out[3], out[4]
    for p in range(len(centres)):
        a, b, node, place = a_all[p], b_all[p], grid.first[p, 0], f * grid.per_hz[p]
        e = int(place)
        w = _polynomial(weights, 0, 3, place - e)
        d_sin, d_cos, _, _ = _blend(data, node + e, w)
        ss, sc, cc, _ = _polynomial(diagonal, 7 * (node + e), 6, place - e)
        earth[p] = a * d_sin + b * d_cos - 0.5 * (a * a * ss + 2 * a * b * sc + b * b * cc)

        # Take the Earth term from the data, at the grid nodes that the pulsar terms will read.
        pairs, start, stop = grid.first[p, 1] + e * (e + 7) // 2, first[p], first[p + 1]
        low, high = int(place * ratio[stop - 1]), int(place * ratio[start]) + 4
        if high - low <= 4 * (stop - start):
            for j in range(low, high):
                store(row, j, _remainder(data, cross, node + j, pairs + j, e, w, a, b))
        else:
            for k in range(start, stop):
                for m in range(4):
                    j = int(place * ratio[k]) + m
                    store(row, j, _remainder(data, cross, node + j, pairs + j, e, w, a, b))
        for k in range(start, stop):
            i = int(place * ratio[k])
            u = place * ratio[k] - i
            n_sin[k], n_cos[k], _, _ = _blend(row, i, _polynomial(weights, 0, 3, u))
            m_ss[k], m_sc[k], m_cc[k], _ = _polynomial(diagonal, 7 * (node + i), 6, u)


@kernel
def sinusoid_products(f: Array, grid: Grid, centres: Array, out: Array) -> None:
    """Write (d|sin), (d|cos), (sin|sin), (sin|cos), (cos|cos) to `out` (5, n, P).

    Time runs from the reference time, and `f` holds n frequencies [Hz].
    """
    for i in range(len(f)):
        for p in range(len(centres)):
            place = f[i] * grid.per_hz[p]
            cell, u = grid.first[p, 0] + int(place), place - int(place)
            n_sin, n_cos, _, _ = _blend(grid.data, cell, _polynomial(grid.weights, 0, 3, u))
            ss, sc, cc, _ = _polynomial(grid.diagonal, 7 * cell, 6, u)
            s, c = sin_cos(f[i] * centres[p])
            out[0, i, p], out[1, i, p] = c * n_sin + s * n_cos, c * n_cos - s * n_sin
            out[2, i, p] = c * c * ss + 2 * s * c * sc + s * s * cc
            out[3, i, p] = (c * c - s * s) * sc + s * c * (cc - ss)
            out[4, i, p] = s * s * ss - 2 * s * c * sc + c * c * cc
