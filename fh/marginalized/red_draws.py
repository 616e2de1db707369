"""Drawing back all that varied noise marginalizes: red noise, then distance, then phase."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fh.core.chance import choose
from fh.core.compile.jit import kernel
from fh.core.constants import Array
from fh.likelihood.average import LOG_X, RU, RV, UU, UV, VV
from fh.marginalized import draws
from fh.marginalized.complement import complement
from fh.marginalized.draws import Nuisance
from fh.marginalized.nodes import by_node
from fh.noise.model import NoiseModel
from fh.signals.basis import Nodes, SignalBasis

_CHUNK = 4096  # nodes whose filters are held at one time


class Drawn(NamedTuple):
    """n draws in one pulsar, whose reduced basis has m directions."""

    node: Array  # (n,) of its red noise
    kpc: Array  # (n,)
    p_phase: Array  # (n, n_phases)
    signal: Array  # (n, m) what those make
    by_node: Array  # (n, nodes) ln(weight × L), summed over distance and phase


def draw_batch(
    noise: NoiseModel,
    basis: SignalBasis,
    variances: Sequence[Array],
    rng: np.random.Generator,
    fewest: int,
    means: Sequence[Array] | None = None,
) -> list[Drawn]:
    """Each pulsar's draws, where its common process has these `variances` and `means` (n, m).

    A distance is picked from at least `fewest` draws of its prior.
    """
    streams = rng.spawn(len(noise.rules))

    def one(p: int) -> Drawn:
        rule, stream = noise.rules[p], streams[p]
        mean = means[p] if means else None
        sums = by_node(noise, p, variances[p], basis, mean)
        node = choose(sums, stream)
        whiten, data = rule.whiteners(node, variances[p])
        left = data if mean is None else data - mean
        kpc, p_phase, signal = draw_signal(noise, p, basis, whiten, left, fewest, stream)
        return Drawn(node, kpc, p_phase, signal, sums)

    return noise.each(one)


def draw_signal(
    noise: NoiseModel,
    p: int,
    basis: SignalBasis,
    whiten: Array,
    data: Array,
    fewest: int,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    """`Drawn.kpc`, `p_phase` and `signal` in pulsar p, given L⁻¹ (n, m, m) and the data (n, m)."""
    pulsar = noise.tables.pulsars[p]
    products = partial(_products, noise, p, whiten, data)
    candidates = draws.from_the_prior(basis, p, pulsar.distance, fewest, rng)
    kpc, p_phase = draws.draw(candidates, p, products, rng)
    if basis.phases == "incoherent":
        delays = _draw_incoherent(basis, p, pulsar.times, products, rng)
    else:
        delays = basis.delays(p, kpc, p_phase, pulsar.times)
    return kpc, p_phase, delays @ noise.rules[p].frame.projection


def nuisance(noise: NoiseModel, drawn: Sequence[Drawn], rng: np.random.Generator) -> Nuisance:
    """All pulsars' draws together, with the red noise drawn within the cell of each node."""
    return Nuisance(
        np.stack([own.kpc for own in drawn], axis=-1),
        np.stack([own.p_phase for own in drawn], axis=-1),
        noise.red_values(np.stack([own.node for own in drawn], axis=-1), rng),
    )


def _draw_incoherent(
    basis: SignalBasis, p: int, times: Array, products: draws.Products, rng: np.random.Generator
) -> Array:
    """(n, K): u and v, times Gaussian coefficients that have a prior variance of ½."""
    nodes = basis.nodes(p)
    six = products(slice(None), basis, nodes)
    precision = six[:, [[UU, UV], [UV, VV]]] + 2 * np.eye(2)
    root = np.linalg.cholesky(np.linalg.inv(precision))
    unit = root.mT @ six[:, [RU, RV], None] + rng.standard_normal((len(basis), 2, 1))
    of_u, of_v = (root @ unit).swapaxes(0, 1)
    values, _, u = basis.filters(p, nodes.owner, nodes.values, times)
    return of_u * values[u] + of_v * values[u + 1]


def _products(
    noise: NoiseModel,
    p: int,
    whiten: Array,
    data: Array,
    rows: slice,
    basis: SignalBasis,
    nodes: Nodes,
) -> Array:
    """`draws.Products`, where each signal has its own L⁻¹ (n, m, m) and data (n, m)."""
    times, projection = noise.tables.pulsars[p].times, noise.rules[p].frame.projection
    data = np.ascontiguousarray(data[rows])
    out = np.empty((len(nodes.owner), 6))
    for start in range(0, len(out), _CHUNK):
        part = slice(start, start + _CHUNK)
        owner = nodes.owner[part]
        values, x, u = basis.filters(p, owner, nodes.values[part], times)
        _whiten(values @ projection, x, u, owner, whiten[rows], data, out[part])
    if rest := complement(noise, p):
        out += rest.at_nodes(basis, p, nodes)
    return out


@kernel
def _whiten(
    vectors: Array,
    x_rows: Array,
    u_rows: Array,
    owner: Array,
    whiten: Array,
    data: Array,
    out: Array,
) -> None:
    for node, i in enumerate(owner):
        z = data[i]
        x, u, v = vectors[x_rows[node]], vectors[u_rows[node]], vectors[u_rows[node] + 1]
        six = out[node]
        six[:] = 0.0
        for k in range(len(z)):
            row, white_r, white_u, white_v = whiten[i, k], 0.0, 0.0, 0.0
            for j in range(len(row)):
                white_r += row[j] * (z[j] - x[j])
                white_u += row[j] * u[j]
                white_v += row[j] * v[j]
            six[RU] += white_r * white_u
            six[RV] += white_r * white_v
            six[UU] += white_u * white_u
            six[UV] += white_u * white_v
            six[VV] += white_v * white_v
            six[LOG_X] -= white_r * white_r / 2
