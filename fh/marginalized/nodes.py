"""One pulsar's likelihood at each node of its red noise, with phase and distance marginalized."""

import numpy as np

from fh.core.constants import Array
from fh.likelihood.average import LOG_X, marginalize, six_products
from fh.marginalized.complement import complement
from fh.noise.model import NoiseModel
from fh.signals.basis import WEIGHT, SignalBasis
from fh.signals.sinusoids import incoherent

_MOST_TERMS = 200_000  # pairs of a signal's node and a red-noise node that are held at one time
_GROUP = 32  # nodes with outer phases that share one Cholesky factor
_CHUNK = 16 * _GROUP  # such nodes whose filters are held at one time


def by_node(
    noise: NoiseModel, p: int, variances: Array, basis: SignalBasis, mean: Array | None = None
) -> Array:
    """ln(weight × L) (n, nodes) of n signals in pulsar p.

    variances: (n, frequencies) of the common process.
    mean: (n, m) in the reduced basis. It is taken from the data, as the signal is.
    """
    rule = noise.rules[p]
    mean = np.zeros((len(basis), rule.size)) if mean is None else mean
    cost = max(len(rule), len(noise.tables.pulsars[p].times) // 4)
    summed = _with_own_x if basis.outer else _with_shared_x
    parts = basis.parts(p, _MOST_TERMS / cost)
    return np.vstack([summed(noise, p, variances[rows], part, mean[rows]) for rows, part in parts])


def _with_shared_x(
    noise: NoiseModel, p: int, variances: Array, basis: SignalBasis, mean: Array
) -> Array:
    """Every node of a signal has the same x, so that is taken from the data once."""
    rule, nodes = noise.rules[p], basis.nodes(p)
    filters = basis.filters(p, nodes.owner, nodes.values, noise.tables.pulsars[p].times)
    x, pairs = np.split(filters.values @ rule.frame.projection, [len(basis)])
    log_l, products = rule.products(variances, mean + x, pairs, nodes.first)
    if rest := complement(noise, p):
        more_log_l, more = rest.of_terms(basis, p, nodes)
        log_l += more_log_l[:, None]
        products += more[:, None, :, None]
    if basis.phases == "coherent":
        return log_l
    if basis.phases == "incoherent":
        change = incoherent(0.5, *products.transpose(2, 0, 1, 3))
        change = change.reshape(len(basis), 8 * len(rule.records))
    else:
        products = basis.at_tied_phases(p, nodes, products)
        change = marginalize(products, nodes.values[:, WEIGHT], nodes.first)
    return log_l + change[:, : len(rule)]


def _with_own_x(
    noise: NoiseModel, p: int, variances: Array, basis: SignalBasis, mean: Array
) -> Array:
    """With outer phases each node has its own x, which is whitened along with u and v."""
    rule, nodes = noise.rules[p], basis.nodes(p)
    out = np.empty((len(nodes.owner), len(rule), 6))
    for start in range(0, len(out), _CHUNK):
        part = slice(start, start + _CHUNK)
        owner = nodes.owner[part]
        filters = basis.filters(p, owner, nodes.values[part], noise.tables.pulsars[p].times)
        vectors = filters.values @ rule.frame.projection
        # A group starts with each signal, and after every `_GROUP` nodes.
        starts = np.union1d(np.flatnonzero(np.diff(owner)) + 1, np.arange(0, len(owner), _GROUP))
        first = np.append(starts, len(owner))
        signals = owner[starts]
        log_l, nine = rule.products(variances[signals], mean[signals], vectors, first, width=3)
        nine = nine.transpose(2, 0, 1, 3).reshape(9, len(owner), -1)[..., : len(rule)]
        out[part] = np.stack(six_products(*nine), axis=-1)
        out[part, :, LOG_X] += np.repeat(log_l, np.diff(first), axis=0)
    if rest := complement(noise, p):
        out += rest.at_nodes(basis, p, nodes)[:, None]
    return marginalize(out.reshape(*out.shape, 1), nodes.values[:, WEIGHT], nodes.first)
