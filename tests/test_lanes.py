"""The kernels that solve eight small problems at once, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fh.core.compile import lanes
from fh.core.compile.cholesky import inverse_cholesky
from fh.noise import sums

SEEDS = st.integers(0, 10**6)


def positive(rng, n, m):
    roots = rng.standard_normal((n, m, m + 2))
    return roots @ roots.mT


@given(st.integers(1, 20), st.integers(1, 40), SEEDS)
def test_the_inverse_cholesky_factor_is_numpys(n, m, seed):
    matrices = positive(np.random.default_rng(seed), n, m)
    expected = np.linalg.inv(np.linalg.cholesky(matrices))
    assert np.allclose(inverse_cholesky(np.tril(matrices)), expected, rtol=1e-7, atol=1e-9)
    with pytest.raises(np.linalg.LinAlgError):
        inverse_cholesky(-matrices)


@given(st.integers(1, 13), st.sampled_from([2, 3]), st.integers(0, 4), st.integers(0, 18), SEEDS)
def test_products_at_eight_nodes_are_those_of_dense_algebra(tiles, width, groups, decades, seed):
    rng, m = np.random.default_rng(seed), sums.TILE * tiles
    own = 10.0**decades * positive(rng, 8, m) + np.eye(m)
    k = sums.TILE * rng.integers(1, tiles + 1)  # the common process fills the last k dimensions
    last, triangle = positive(rng, 1, k), np.tril_indices(m)
    common = np.pad(last, ((0, 0), (m - k, 0), (m - k, 0)))
    z, constants = rng.standard_normal((8, m)), rng.standard_normal(8)
    signal, vectors = rng.standard_normal((1, m)), rng.standard_normal((width * groups, m))
    records = np.column_stack([own[:, *triangle], z, constants]).T[None].copy()
    work = lanes.zeros(m + len(vectors) + sums.TILE, m)
    log_l, out = np.empty((1, 1, 8)), np.empty((groups, 1, width * (width + 3) // 2, 8))
    first = np.array([0, groups])
    commons = last[:, *np.tril_indices(k)].copy()
    rest = lanes.zeros(commons.size)
    sums.products(records, commons, signal, vectors, first, work, rest, log_l, out)

    inverse, r = np.linalg.inv(own + common), z - signal
    square = np.einsum("ni,nij,nj->n", r, inverse, r)
    expected = constants - (square + np.linalg.slogdet(own + common)[1]) / 2
    assert log_l[0, 0] == pytest.approx(expected, abs=1e-8)
    for group, found in zip(vectors.reshape(groups, width, m), out):
        with_r = np.einsum("ai,nij,nj->an", group, inverse, r)
        mutual = np.einsum("ai,nij,bj->abn", group, inverse, group)[np.triu_indices(width)]
        expected = np.vstack([with_r, mutual])
        assert np.allclose(found[0], expected, rtol=0, atol=1e-8 * np.abs(expected).max())
