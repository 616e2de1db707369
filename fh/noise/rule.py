"""One pulsar's likelihood as a quadrature rule: a sum over nodes of its red noise.

Signals and the common process span only m dimensions of the whitened data, about two for each
cycle of `f_max`. That is the reduced basis. At each node, the red noise in the other dimensions is
marginalized beforehand. That leaves a constant, data z (m,) and their covariance N (m, m).

In a high-frequency band, signals span far more dimensions than the noise does. The reduced basis
is then that of the noise, and its orthogonal complement is the same at every node.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fh.core.compile import lanes
from fh.core.compile.cholesky import inverse_cholesky
from fh.core.compile.lanes import WIDTH
from fh.core.constants import Array
from fh.data.noise import PowerLaw
from fh.noise import sums
from fh.noise.nodes import Cells, place
from fh.noise.prior import Box
from fh.tables import chebyshev
from fh.tables.compress import Compressed
from fh.tables.red import RedProducts

_LEFT_OUT = 1e-4  # the fraction of a signal's amplitude that may lie outside the reduced basis
_NOISE_LEFT_OUT = 1e-6  # the same for red noise, which can be far louder
_FAINTEST_COLUMN = 1e-2  # of the largest norm. Columns that the timing model absorbs stay small.
_SIGNALS_AT_ONCE = 48  # so that their common processes stay in the cache
_MARGIN = 1e-14  # added to a covariance, relative to its trace, so that rounding leaves it positive
_TINY = 1e-300  # keeps 0 / 0 out
_NO_PROCESS = PowerLaw.idle("none", 1, 1.0)

# For `few_nodes`:
_FAINTEST_NODE = 3e-3  # of the largest norm. A fainter node would get a huge weight.
_SAMPLES_PER_NODE = 3  # with fewer, the weights would be overfitted
_WITHIN_A_BLOCK = 30  # a block costs the same when full, so stop short only if so much more exact


class Frame(NamedTuple):
    """A basis of a pulsar's whitened data whose first m of r vectors are the reduced basis.

    whitener: (r, n_F + K) maps `RedProducts.data` to the data in this basis.
    red: (r, 2 × frequencies) the red noise's Fourier basis.
    common: (m, 2 × frequencies) that of the common process, with one time origin for all pulsars.
    projection: (K, m) maps a waveform's values at the pulsar's `times` to the reduced basis.
    modes: (frequencies, k (k + 1) / 2) the covariance of each common frequency, as a triangle. It
        lies within the last k vectors of the reduced basis.
    beyond: in a high-frequency band, `Compressed.root` of the orthogonal complement, and the
        matrix that turns `RedProducts.data` into its `Compressed.data`.
    """

    whitener: Array
    red: Array
    common: Array
    projection: Array
    modes: Array
    beyond: tuple[Array, Array] | None = None


def frame(pulsar: Compressed, products: RedProducts, f_max: float, wide: bool = False) -> Frame:
    """A pulsar's reduced basis, which depends neither on its residuals nor on the prior.

    `wide` says that the band is a high-frequency one, as `Tables.wide` does.
    """
    root, whitener = products.whitened()
    order = len(pulsar.data)
    time_basis = root[:, products.n_fourier :]
    red = _fourier_basis(root, products, "red")
    common = _fourier_basis(root, products, "common")
    if "common" in products.laws:
        common = common @ products.common_turn

    complement = None
    if wide:
        rotation, m = _leading_vectors(np.hstack([red, common]), _NOISE_LEFT_OUT)
        complement = _complement(rotation[:, m:], time_basis, whitener)
        rotation = rotation[:, :m]
    else:
        signals = time_basis @ chebyshev.probes(order, pulsar.span, f_max).T
        rotation, m = _leading_vectors(np.hstack([signals, common]), _LEFT_OUT)
    # Of the other dimensions, only those that the red noise reaches are kept.
    others, singular, _ = np.linalg.svd(rotation[:, m:].T @ red, full_matrices=False)
    reached = others[:, singular > _NOISE_LEFT_OUT * np.linalg.norm(red)]
    turn, k = _leading_vectors(rotation[:, :m].T @ common, _NOISE_LEFT_OUT)
    basis = np.hstack([rotation[:, :m] @ turn[:, ::-1], rotation[:, m:] @ reached]).T

    common = basis[:m] @ common
    common[:-k] = 0.0
    projection = (basis[:m] @ time_basis @ chebyshev.transform(order)).T.copy()
    modes = _modes(common[-k:])
    return Frame(basis @ whitener, basis @ red, common, projection, modes, complement)


def _fourier_basis(root: Array, products: RedProducts, process: str) -> Array:
    """A process's whitened Fourier basis, or one frequency of zeros if the pulsar lacks it."""
    if process not in products.laws:
        return np.zeros((len(root), 2))
    return root[:, products.rows(process)]


def _leading_vectors(columns: Array, left_out: float) -> tuple[Array, int]:
    """Orthonormal vectors, as columns, and how many of the first span `columns` to `left_out`."""
    norms = np.linalg.norm(columns, axis=0)
    floor = _FAINTEST_COLUMN * norms.max() + _TINY
    vectors, singular, _ = np.linalg.svd(columns / np.maximum(norms, floor))
    rank = max(int((singular > left_out).sum()), 1)
    m = math.ceil(rank / sums.TILE) * sums.TILE
    missing = max(m - len(vectors), 0)
    return np.pad(vectors, ((0, 0), (0, missing))), m


def _complement(vectors: Array, time_basis: Array, whitener: Array) -> tuple[Array, Array]:
    """`Frame.beyond`, for the columns `vectors` that span the orthogonal complement."""
    signals = vectors.T @ time_basis
    order = time_basis.shape[1]
    padding = np.zeros((max(order - len(signals), 0), order))
    root = np.linalg.qr(np.vstack([signals, padding]), mode="r")
    return np.asarray(root), signals.T @ (vectors.T @ whitener)


def _modes(common: Array) -> Array:
    """`Frame.modes`, from the common process's Fourier basis (k, 2 × frequencies)."""
    k = len(common)
    pairs = common.T.reshape(-1, 2, k)
    modes = pairs.transpose(0, 2, 1) @ pairs
    modes += _MARGIN * np.trace(modes, axis1=1, axis2=2)[:, None, None] * np.eye(k)
    return np.ascontiguousarray(modes[:, *np.tril_indices(k)])


@dataclass(frozen=True, eq=False)
class Rule:
    """The quadrature rule over one pulsar's red noise, with its nodes in blocks of 8.

    frame: the pulsar's reduced basis.
    cells: the nodes and their weights.
    records: (blocks, m (m + 1) / 2 + m + 1, 8) the triangle of N; z; and the constant with the
        node's ln weight. Spare places repeat the last node.
    """

    frame: Frame
    cells: Cells
    records: Array

    def __len__(self) -> int:
        return len(self.cells.weight)

    @property
    def size(self) -> int:
        """The dimension m of the reduced basis."""
        return self.frame.projection.shape[1]

    def products(
        self,
        variances: Array,
        signals: Array,
        pairs: Array | None = None,
        first: Array | None = None,
        width: int = 2,
    ) -> tuple[Array, Array]:
        """ln(weight × L) (n, nodes) of the data less n signals, and their filters' inner products.

        variances: (n, frequencies) of the common process [s²].
        signals: (n, m) in the reduced basis.
        pairs: (width × N, m) filters, in groups of `width`, which is 2 or 3.
        first: (n + 1,) signal i has the groups from first[i] to first[i + 1].

        The inner products are laid out as `sums.products` describes.
        """
        m = self.size
        n = len(signals)
        blocks = len(self.records)
        if pairs is None or first is None:
            pairs = np.empty((0, m))
            first = np.zeros(n + 1, dtype=np.int64)
        most_filters = width * np.diff(first).max(initial=0)
        work = lanes.zeros(m + most_filters + sums.TILE, m)
        rest = lanes.zeros(self.frame.modes.shape[1])
        log_l = np.empty((n, blocks, WIDTH))
        n_products = width * (width + 3) // 2  # with the residuals, and with each other
        out = np.empty((len(pairs) // width, blocks, n_products, WIDTH))
        for start in range(0, n, _SIGNALS_AT_ONCE):
            rows = slice(start, start + _SIGNALS_AT_ONCE)
            commons = variances[rows] @ self.frame.modes
            given = signals[rows], pairs, first[start:]
            sums.products(self.records, commons, *given, work, rest, log_l[rows], out)
        return log_l.reshape(n, WIDTH * blocks)[:, : len(self)], out

    def whiteners(self, nodes: Array, variances: Array) -> tuple[Array, Array]:
        """The inverse Cholesky factor (n, m, m) of the covariance, and z (n, m), at n nodes."""
        m = self.size
        records = self._records_of(nodes)
        triangles = records[:, : -m - 1]
        z = records[:, -m - 1 : -1]
        lower = np.zeros((len(nodes), m, m))
        lower[:, *np.tril_indices(m)] = triangles
        k = sums.side(self.frame.modes.shape[1])
        lower[:, -k:, -k:][:, *np.tril_indices(k)] += variances @ self.frame.modes
        return inverse_cholesky(lower), z

    def constants(self, nodes: Array) -> Array:
        """(n,) the part of ln(weight × L) at n nodes that lies outside the reduced basis."""
        return self.records[nodes // WIDTH, -1, nodes % WIDTH]

    def subset(self, nodes: Array, factors: Array) -> "Rule":
        """A rule of some of the nodes, with their weights multiplied by `factors`."""
        records = self._records_of(nodes)
        records[:, -1] += np.log(factors)
        cells = self.cells.take(nodes)
        cells = cells._replace(weight=cells.weight * factors)
        return replace(self, cells=cells, records=_in_blocks(records))

    def _records_of(self, nodes: Array) -> Array:
        return self.records[nodes // WIDTH, :, nodes % WIDTH]


def build_rule(frame: Frame, products: RedProducts, box: Box | None, resolution: float) -> Rule:
    """The rule for a prior on the red noise or, without one, the one node of its present values."""
    data = frame.whitener @ products.data[: len(products.gram)]
    law = products.laws.get("red", _NO_PROCESS)
    if box:
        cells = place(frame.red, data, law, box, resolution)
    else:
        cells = Cells.single(law.log10_A, law.gamma)
    m = frame.projection.shape[1]
    records = []
    for gamma in np.unique(cells.gamma):
        scaled = frame.red * np.repeat(law.variances_at(0.0, gamma), 2) ** 0.5
        records.append(_records(scaled, data, m, cells.take(cells.gamma == gamma)))
    return Rule(frame, cells, _in_blocks(np.vstack(records)))


def _records(scaled: Array, data: Array, m: int, cells: Cells) -> Array:
    """The records of nodes that share a gamma, whose Fourier basis at A = 1 is `scaled`.

    The first m data are conditioned on the others. One eigenbasis of those serves all amplitudes.
    """
    rows, columns = np.tril_indices(m)
    power = 100.0 ** cells.log10_A[:, None]  # A²
    margin = _MARGIN * (scaled**2).sum()
    values, vectors = np.linalg.eigh(scaled[m:] @ scaled[m:].T)
    outside = data[m:] @ vectors
    variance = 1 + power * (np.maximum(values, 0) + margin)  # of `outside`
    cross = scaled[:m] @ scaled[m:].T @ vectors
    inside = scaled[:m] @ scaled[:m].T
    covariance = power * inside[rows, columns]
    covariance[:, rows == columns] += 1 + power * margin
    covariance -= power**2 / variance @ (cross[rows] * cross[columns]).T
    z = data[:m] - (power * outside / variance) @ cross.T
    constant = -(outside**2 / variance + np.log(variance)).sum(axis=1) / 2
    return np.column_stack([covariance, z, constant + np.log(cells.weight)])


def _in_blocks(records: Array) -> Array:
    """Records (nodes, ·) as `Rule.records`."""
    blocks = lanes.zeros(math.ceil(len(records) / WIDTH), records.shape[1])
    padded = np.pad(records, ((0, -len(records) % WIDTH), (0, 0)), mode="edge")
    blocks[:] = padded.reshape(len(blocks), WIDTH, -1).transpose(0, 2, 1)
    return blocks


def few_nodes(rule: Rule, log_l: Array, tolerance: float) -> Rule:
    """A rule of few nodes that gives the same sums as `log_l` (n, nodes), to a relative error.

    Nodes are added greedily, and their weights fitted by non-negative least squares. If few nodes
    cannot reach `tolerance`, the whole rule is returned.
    """
    from scipy.optimize import nnls

    n_samples = len(log_l)
    shares = np.exp(log_l - log_l.max(axis=1, keepdims=True))
    shares /= shares.sum(axis=1, keepdims=True)
    norms = np.linalg.norm(shares, axis=0)
    norms[norms < _FAINTEST_NODE * norms.max()] = np.inf
    nodes = np.empty(0, dtype=int)
    residual = np.ones(n_samples)
    for _ in range(n_samples):
        if len(rule) <= WIDTH or len(nodes) > n_samples / _SAMPLES_PER_NODE:
            break
        gains = residual @ shares / norms
        gains[nodes] = -np.inf
        nodes = np.append(nodes, gains.argmax())
        factors, _ = nnls(shares[:, nodes], np.ones(n_samples), maxiter=1000)
        nodes = nodes[factors > 0]
        factors = factors[factors > 0]
        residual = 1 - shares[:, nodes] @ factors
        allowed = tolerance if len(nodes) % WIDTH == 0 else tolerance / _WITHIN_A_BLOCK
        if np.sqrt(np.mean(residual**2)) < allowed:
            return rule.subset(nodes, factors)
    return rule
