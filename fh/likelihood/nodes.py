"""One pulsar's likelihood at each node of its red noise, with phase and distance marginalized."""

import math

import numpy as np

from fh.core.constants import Array
from fh.core.jit import kernel
from fh.likelihood.beyond import beyond, beyond_metric
from fh.likelihood.bundle import Bundle, less_x, marginalized, products_of
from fh.likelihood.models import incoherent
from fh.likelihood.phase import average_phases, phase_harmonics
from fh.likelihood.polynomials import exp_by_squaring
from fh.likelihood.waves import Waves
from fh.noise.model import NoiseModel

_MOST_TERMS = 200_000  # (distance, node) pairs that are held at one time
_GROUP = 32  # triples that share a factorization


def by_node(
    noise: NoiseModel, p: int, variances: Array, waves: Waves | Bundle, mean: Array | None = None
) -> Array:
    """ln(weight × L) (n, nodes) in pulsar p. `mean` (n, m) is taken from its data too."""
    rule, times = noise.rules[p], noise.tables.pulsars[p].times
    mean = np.zeros((len(variances), 1)) if mean is None else mean
    if isinstance(waves, Bundle):
        parts = waves.parts(p, _MOST_TERMS / len(rule))
        return np.vstack([_bundled(noise, p, variances, waves, mean, rows) for rows in parts])
    load = np.cumsum(1 + waves.size[:, p]) * max(len(rule), len(times) // 4) // _MOST_TERMS
    edges = [0, *np.flatnonzero(np.diff(load)) + 1, len(load)]
    parts = (slice(*pair) for pair in zip(edges, edges[1:]))
    return np.vstack([_part(noise, p, variances[x], waves.take(x), mean[x]) for x in parts])


def _bundled(
    noise: NoiseModel, p: int, variances: Array, bundle: Bundle, mean: Array, rows: slice
) -> Array:
    rule, times, nodes = noise.rules[p], noise.tables.pulsars[p].times, bundle.listed(p, rows)
    out = np.empty((len(nodes.owner), len(rule), 6))
    for start in range(0, len(out), 16 * _GROUP):
        part = slice(start, start + 16 * _GROUP)
        owner = nodes.owner[part]
        triples = bundle.triples(p, owner, nodes.values[part], times)
        first = np.union1d(np.flatnonzero(np.diff(owner)) + 1, np.arange(0, len(owner), _GROUP))
        vectors, own = triples.reshape(-1, len(times)) @ rule.frame.projection, owner[first]
        first, left = np.append(first, len(owner)), mean[own] + np.zeros(rule.size)
        log_l, products = rule.products(variances[own], left, vectors, first, 3)
        products = products.transpose(2, 0, 1, 3).reshape(9, len(owner), -1)[..., : len(rule)]
        out[part] = np.stack(less_x.py_func(*products), axis=-1)  # type: ignore[attr-defined]
        out[part, :, 0] += np.repeat(log_l, np.diff(first), axis=0)
        if rule.frame.beyond:
            out[part] += products_of(triples, *beyond_metric(noise, p))[:, None]
    return marginalized(out, nodes)


def _part(noise: NoiseModel, p: int, variances: Array, waves: Waves, mean: Array) -> Array:
    rule = noise.rules[p]
    earth, pairs, weights, first = waves.sampled(p, noise.tables.pulsars[p].times)
    signals = mean + earth @ rule.frame.projection * (waves.phases != "incoherent")
    log_l, products = rule.products(variances, signals, pairs @ rule.frame.projection, first)
    if rule.frame.beyond:
        more_log_l, more = beyond(noise, p, waves)
        log_l += more_log_l[:, None]
        products += more.T[:, None, :, None]
    change = np.zeros((len(log_l), 8 * len(rule.records)))
    if waves.phases == "incoherent":
        change[:] = incoherent(0.5, *products.transpose(2, 0, 1, 3)).reshape(change.shape)
    elif waves.phases == "pulsar term":
        room = np.diff(first).max(initial=0) * change.shape[1] + 8
        scratch, queues = np.empty((15, room)), np.empty((6, room), dtype=np.uint32)
        _average(products, weights, first, scratch, queues, change)
    return log_l + change[:, : len(rule)]


@kernel
def _average(
    products: Array, weights: Array, first: Array, scratch: Array, queues: Array, out: Array
) -> None:
    """Add ln of the mean of the pulsar term's L over phase and distance to `out` (n, nodes)."""
    l0, l1, l2, l3, l4 = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    value, nodes = scratch[5], out.shape[1]
    for i in range(len(out)):
        n = 0
        for k in range(first[i], first[i + 1]):
            for x in products[k]:
                for j in range(8):
                    terms = phase_harmonics(x[0, j], x[1, j], x[2, j], x[3, j], x[4, j])
                    l0[n + j], l1[n + j], l2[n + j], l3[n + j], l4[n + j] = terms
                n += 8
        average_phases(scratch, n, value, scratch[6:], queues)
        top, total = l1[:nodes], l2[:nodes]
        top[:], total[:] = -np.inf, 0.0
        for at in range(0, n, nodes):
            for j in range(nodes):
                top[j] = max(top[j], l0[at + j])
        for at in range(0, n, nodes):
            weight, scale, own = weights[first[i] + at // nodes], l0[at:], value[at:]
            for j in range(nodes):  # given the range of `value`, 300 below the top is nothing
                total[j] += weight * own[j] * exp_by_squaring(max(scale[j] - top[j], -300.0), 12)
        for j in range(nodes):
            out[i, j] += top[j] + math.log(total[j])
