"""Inner products of sinusoids, read from the interpolation tables: Bécsy (2024), Section 2.1.

`fh.tables.grid.Grid` describes the tables. Each look-up moves four numbers in one register.
"""

from fh.core.compile.jit import inline, kernel
from fh.core.compile.polynomials import sin_cos
from fh.core.compile.simd import Four, cubics, load, scale_add, sextics, store
from fh.core.constants import Array
from fh.likelihood.waveform import A, B, log_ratio, turned, turned_products
from fh.likelihood.workspace import EARTH, RATIO, Work
from fh.tables.grid import Grid


@inline
def _weights(grid: Grid, u: float) -> Four:
    """The cubic's weights on four grid points, at the position u within their middle cell."""
    return cubics(grid.weights, 0, u)


@inline
def _own_products(grid: Grid, cell: int, u: float) -> Four:
    """(sin|sin), (sin|cos) and (cos|cos) at one frequency, in the first three places."""
    return sextics(grid.diagonal, 7 * cell, u)


@inline
def _blend(table: Array, row: int, weights: Four) -> Four:
    """The weighted sum of four rows of four, from `row` on."""
    value = (0.0, 0.0, 0.0, 0.0)
    for m in range(4):
        value = scale_add(weights[m], load(table, row + m), value)
    return value


@inline
def _residual(grid: Grid, point: int, pair: int, cell: int, w: Four, a: float, b: float) -> Four:
    """(r|sin) and (r|cos) at one grid point, where r is the data less the Earth term.

    The Earth term lies in `cell`, with the weights w. In the 2-D tables, `pair` is where this
    point meets the cell's first.
    """
    cross = (0.0, 0.0, 0.0, 0.0)
    for m in range(4):
        cross = scale_add(w[m], load(grid.cross, pair + m * cell + m * (m + 7) // 2), cross)
    ss, sc, cs, cc = cross
    less_sine = scale_add(-a, cross, load(grid.data, point))
    return scale_add(-b, (cs, cc, ss, sc), less_sine)


@kernel
def interpolate(f: float, grid: Grid, centres: Array, work: Work) -> None:
    """Write each pulsar's Earth-term ln L, and five inner products at each of its nodes.

    They are (r|sin), (r|cos), (sin|sin), (sin|cos) and (cos|cos) at the pulsar-term frequency,
    where r is the data less the Earth term. Time runs from the middle of each pulsar's span,
    which lies `centres` [s] after the reference time.
    """
    source = work.source
    a_centred, b_centred = work.scratch[0], work.scratch[1]
    for p in range(len(centres)):
        sin, cos = sin_cos(f * centres[p])
        a_centred[p], b_centred[p] = turned(source[A, p], source[B, p], sin, cos)

    ratio = work.nodes[RATIO]
    residual = work.residual
    terms = work.terms
    n_sin, n_cos, m_ss, m_sc, m_cc = terms[0], terms[1], terms[2], terms[3], terms[4]
    for p in range(len(centres)):
        a, b = a_centred[p], b_centred[p]
        origin = grid.first[p, 0]
        place = f * grid.per_hz[p]
        cell = int(place)
        w = _weights(grid, place - cell)
        d_sin, d_cos, _, _ = _blend(grid.data, origin + cell, w)
        ss, sc, cc, _ = _own_products(grid, origin + cell, place - cell)
        source[EARTH, p] = log_ratio(a, b, d_sin, d_cos, ss, sc, cc)

        # Take the Earth term from the data, at the grid points that the pulsar terms will read:
        # the whole range if they lie close together, and else four points for each.
        pairs = grid.first[p, 1] + cell * (cell + 7) // 2
        start, stop = work.first[p], work.first[p + 1]
        low = int(place * ratio[stop - 1])
        high = int(place * ratio[start]) + 4
        if high - low <= 4 * (stop - start):
            for j in range(low, high):
                store(residual, j, _residual(grid, origin + j, pairs + j, cell, w, a, b))
        else:
            for k in range(start, stop):
                for m in range(4):
                    j = int(place * ratio[k]) + m
                    store(residual, j, _residual(grid, origin + j, pairs + j, cell, w, a, b))

        for k in range(start, stop):
            j = int(place * ratio[k])
            u = place * ratio[k] - j
            n_sin[k], n_cos[k], _, _ = _blend(residual, j, _weights(grid, u))
            m_ss[k], m_sc[k], m_cc[k], _ = _own_products(grid, origin + j, u)


@kernel
def sinusoid_products(f: Array, grid: Grid, centres: Array, out: Array) -> None:
    """Write (d|sin), (d|cos), (sin|sin), (sin|cos), (cos|cos) to `out` (5, n, P).

    Time runs from the reference time, and `f` holds n frequencies [Hz].
    """
    for i in range(len(f)):
        for p in range(len(centres)):
            place = f[i] * grid.per_hz[p]
            cell = grid.first[p, 0] + int(place)
            u = place - int(place)
            n_sin, n_cos, _, _ = _blend(grid.data, cell, _weights(grid, u))
            ss, sc, cc, _ = _own_products(grid, cell, u)
            s, c = sin_cos(f[i] * centres[p])
            for row, value in enumerate(turned_products(s, c, n_sin, n_cos, ss, sc, cc)):
                out[row, i, p] = value
