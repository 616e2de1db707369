"""Reading a design matrix from HDF5. Most of its columns are DMX, and so most chunks are zero."""

import zlib
from typing import Any

import numpy as np
from scipy import sparse


def read_sparse(dataset: Any) -> sparse.csr_array:
    """A 2-D dataset. Unpacking its zeros takes most of a plain read, so that is done only once."""
    filters = dataset.compression, dataset.shuffle, dataset.fletcher32, dataset.scaleoffset
    usual = filters == ("gzip", True, False, None) and dataset.dtype == "<f8" and dataset.ndim == 2
    if not usual or dataset.fillvalue or not hasattr(dataset.id, "chunk_iter"):
        return sparse.csr_array(dataset[()])
    corners: list[tuple[int, int]] = []
    dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
    zeros, parts = set(), [(np.empty(0), np.empty(0, dtype=int), np.empty(0, dtype=int))]
    for corner in corners:
        skipped, packed = dataset.id.read_direct_chunk(corner)
        if skipped:
            return sparse.csr_array(dataset[()])
        if packed in zeros:
            continue
        try:
            shuffled = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(8, -1)
        except zlib.error as error:
            raise OSError(error) from error
        if not len(places := np.flatnonzero(shuffled[7] | shuffled[6])):  # sign and exponent
            zeros.add(packed)
        rows, columns = np.divmod(places, dataset.chunks[1])
        values = shuffled.T[places].copy().view("<f8")[:, 0]
        parts.append((values, rows + corner[0], columns + corner[1]))
    values, rows, columns = map(np.concatenate, zip(*parts))
    kept = (rows < dataset.shape[0]) & (columns < dataset.shape[1]) & (values != 0)
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), dataset.shape)
