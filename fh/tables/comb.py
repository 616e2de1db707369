"""The frequency grid of the local Fourier expansion: a short run of its bins adds up to any chirp.

Bin j has the frequency (j - MARGIN) / (DENSITY T), and time runs from the middle of the pulsar's
span T. The bins are closer than 1/T, so they can also follow a waveform to the ends of the span.
A chirp that sweeps B / T takes DENSITY × B of them, and two more for each digit of accuracy.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from fh.core.constants import Array
from fh.tables import chebyshev
from fh.tables.compress import Compressed
from fh.tables.grid import diagonal_polynomials

DENSITY = 2.5  # bins per 1/T
MARGIN = 18  # bins below zero and above `f_max`
RUNS = (4, 8, 12, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192)  # in bins
CUBIC_ERROR = 5e-3  # the rms error of a unit sinusoid that `Comb.weights` make of four bins


class Comb(NamedTuple):
    """All pulsars' bins, end to end.

    first: (P, 3) where each pulsar starts in `data` and in `gram`, and its number of bins.
    loudness: (P,) the largest SNR of a sinusoid of 1 s.
    data: (d|sin) and (d|cos) of each bin in turn.
    gram: the products of those sines and cosines, a square matrix for each pulsar.
    runs: (levels, 4) a run's bins n and samples k, and where it starts in `nodes` and `fits`.
    nodes: where each run's samples lie, on a span from -1 to 1; and 8 spare zeros.
    fits: (·, 8) for each run, (n / 4, k, 2) vectors: what a sample of 1, and one of i, adds to the
        complex coefficients of four bins.
    weights, diagonal: as in a `Grid`, for a sinusoid between the middle two of four bins. Without
        them, every term is fitted.
    """

    first: Array
    loudness: Array
    data: Array
    gram: Array
    runs: Array
    nodes: Array
    fits: Array
    weights: Array = np.empty((0, 4))
    diagonal: Array = np.empty((0, 7, 4))


def count_bins(span: float, f_max: float) -> int:
    return int(DENSITY * f_max * span) + 2 * MARGIN + 2


def comb_bytes(spans: Sequence[float], f_max: float) -> float:
    """The memory that `build_comb` needs at its peak."""
    bins = np.array([count_bins(span, f_max) for span in spans], dtype=float)
    return float(32 * (bins**2).sum() + 40 * bins.max() ** 2)


@cache
def _fits() -> tuple[Array, Array, Array]:
    """`Comb.runs`, `nodes` and `fits`. Least squares, damped where a long run is redundant."""
    runs = []
    nodes: list[Array] = []
    fits: list[Array] = []
    for n in RUNS:
        k = n if n <= 16 else 4 * int(np.ceil((n * np.pi / 2 / DENSITY + 11) / 4))
        runs.append((n, k, sum(map(len, nodes)), sum(map(len, fits))))
        nodes.append(chebyshev.nodes(k))
        bins = np.exp(1j * np.pi * np.outer(nodes[-1], np.arange(n) - (n - 1) / 2) / DENSITY)
        left, sizes, right = np.linalg.svd(bins, full_matrices=False)
        fit = (left * sizes / (sizes**2 + (1e-9 * sizes[0]) ** 2) @ right).conj()  # (k, n)
        both = np.stack([fit, 1j * fit], axis=1).reshape(k, 2, n // 4, 4).transpose(2, 0, 1, 3)
        fits.append(both.copy().view(float).reshape(-1, 8))
    return np.array(runs), np.concatenate([*nodes, np.zeros(8)]), np.concatenate(fits)


@cache
def _cubic_weights() -> Array:
    """(4, 4): four bins' least-squares weights in a sinusoid, as cubics in its position."""
    angles = np.pi / DENSITY * np.linspace(-1, 1, 64)  # that one bin adds, across the span
    positions = (1 + chebyshev.nodes(16)) / 2
    bins = np.exp(1j * np.outer(angles, np.arange(4) - 1))
    weights = np.linalg.lstsq(bins, np.exp(1j * np.outer(angles, positions)))[0].real
    return np.polynomial.polynomial.polyfit(positions, weights.T, 3).T


def _sinusoids(k: int, count: int) -> Array:
    """(2 × count, k): the sine and the cosine of each bin, at k Chebyshev nodes."""
    turns = np.tile(np.exp(1j * np.pi / DENSITY * chebyshev.nodes(k)), (count, 1))
    turns[0] **= -MARGIN
    turns = np.cumprod(turns, axis=0)
    return np.stack([turns.imag, turns.real], axis=1).reshape(-1, k)


def data_products(pulsar: Compressed, f_max: float) -> Array:
    """One pulsar's part of `Comb.data`."""
    at_nodes = pulsar.data @ chebyshev.transform(len(pulsar.data))
    return _sinusoids(len(at_nodes), count_bins(pulsar.span, f_max)) @ at_nodes


def build_comb(pulsars: Sequence[Compressed], f_max: float) -> Comb:
    """The comb without its `data`."""
    bins = np.array([count_bins(pulsar.span, f_max) for pulsar in pulsars])
    sizes = np.column_stack([2 * bins, 4 * bins**2])
    first, gram = np.cumsum(sizes, axis=0) - sizes, np.empty(sizes[:, 1].sum())
    diagonal = np.zeros((bins.sum(), 7, 4))
    weights = _cubic_weights()
    loudness = []
    for pulsar, (n, pairs), (row, start) in zip(pulsars, sizes, first):
        k = len(pulsar.data)
        white = _sinusoids(k, n // 2) @ (pulsar.root @ chebyshev.transform(k)).T
        products = np.matmul(white, white.T, out=gram[start : start + pairs].reshape(n, n))
        loudness.append(np.diag(products)[2 * MARGIN : n - 2 * MARGIN].max() ** 0.5)
        diagonal[row // 2 : (row + n) // 2 - 3, :, :3] = diagonal_polynomials(white, weights)
    first = np.column_stack([first, bins])
    return Comb(first, np.array(loudness), np.empty(0), gram, *_fits(), weights.T.copy(), diagonal)


def no_comb() -> Comb:
    """Stands in where none is used, with the types that a kernel expects."""
    whole, flat = np.empty((0, 4), dtype=np.int64), np.empty(0)
    return Comb(whole, flat, flat, flat, whole, flat, np.empty((0, 8)))
