"""One pulsar's products for other data, such as a fresh draw of its noise, without its TOAs."""

from dataclasses import replace

import numpy as np

from fh.core.constants import Array
from fh.tables.compress import Compressed, digest


def realized(
    pulsar: Compressed, wave: Array, seen: Array, unseen: Array, maps: tuple[Array, Array] | None
) -> Compressed:
    """A signal's coefficients (K,) plus noise: BᵀC⁻¹n has the covariance G.

    `seen` (K,) are the unit normal numbers that make that noise. With the `unseen` ones, the
    pulsar's `noise_maps` give the same realization before its red noise is marginalized.
    """
    white, red = seen @ pulsar.rotation + pulsar.root @ wave, pulsar.red
    if red and maps:
        signal = red.gram[:, red.n_fourier : len(red.gram)] @ wave
        red = replace(red, data=maps[0] @ seen + maps[1] @ unseen + signal)
    return replace(
        pulsar, digest=digest(white), data=white @ pulsar.root, binned_data=np.empty(0), red=red
    )


def subtracted(pulsar: Compressed, values: Array) -> Compressed:
    """The pulsar with a waveform (K,) at its `times` taken from the data."""
    wave, red = pulsar.coefficients(values), pulsar.red
    data = pulsar.data - pulsar.root @ wave @ pulsar.root
    if red:
        size = len(red.gram)
        red = replace(red, data=red.data[:size] - red.gram[:, red.n_fourier : size] @ wave)
    return replace(pulsar, digest=digest(data), data=data, binned_data=np.empty(0), red=red)


def with_background(pulsar: Compressed, data: Array, coefficients: Array) -> Compressed:
    """`RedProducts.data` that were drawn without the common process, plus its coefficients [s]."""
    assert pulsar.red
    data = (
        data + pulsar.red.gram[:, pulsar.red.rows("common")] @ pulsar.red.common_turn @ coefficients
    )
    red = replace(pulsar.red, data=data)
    return replace(pulsar, red=red, digest=digest(data), **red.reduced(root=False))
