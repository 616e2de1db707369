"""The marginal likelihood under a correlated common process, by importance sampling."""

import numpy as np
from scipy.special import softmax

from fh.core.chance import choose
from fh.core.constants import Array
from fh.marginalized.draws import Nuisance
from fh.marginalized.nodes import by_node
from fh.marginalized.red_draws import Drawn, draw_batch, draw_signal, nuisance
from fh.noise.correlations import Coupling, coupling, log_weights, predictions
from fh.noise.model import NoiseModel, log_sum
from fh.noise.proposal import propose_nodes
from fh.signals.basis import SignalBasis

_PILOT_DRAWS = 3  # of a pulsar term, whose mean the pilot takes
_PILOT_FREQUENCIES = 5  # at which it also takes the mean over red noise
_PILOT_CANDIDATES = 2  # distances for each of those
_CANDIDATES = 8  # and for the draw that counts


def estimate(
    whole: NoiseModel,
    rough: NoiseModel,
    matrix: Array,
    basis: SignalBasis,
    common: Array,
    rng: np.random.Generator,
) -> tuple[Array, Nuisance]:
    """Unbiased estimates of the correlated likelihood, as ln L (n,) over uncorrelated noise alone,
    with red noise, distances and phases marginalized; and the draw of those that each rests on.

    A pilot tells each pulsar what the others predict of its common process. Given that, a draw is
    nearly one from the correlated posterior, and so its weight varies little. Distances and phases
    are drawn on the `rough` rules, which may have few nodes, and then a node of the `whole` rule.
    """
    variances = whole.variances(common)
    streams = rng.spawn(len(rough.rules))
    pilots = rough.each(lambda p: _pilot(rough, p, basis, variances[p], streams[p]))
    predicted, share_left = predictions(pilots, matrix)
    means = [
        predicted[:, p] * np.repeat(np.sqrt(variances[p]), 2, axis=1) @ rule.frame.common.T
        for p, rule in enumerate(whole.rules)
    ]
    narrowed = [own * share_left[:, p] for p, own in enumerate(variances)]
    drawn = draw_batch(rough, basis, narrowed, rng, _CANDIDATES, means)

    def reweight(p: int) -> tuple[Drawn, Coupling, Array]:
        """From the density that pulsar p was drawn under to the uncorrelated likelihood."""
        rule, own = whole.rules[p], drawn[p]
        expected = own.signal + means[p]
        few, _ = rough.rules[p].products(narrowed[p], expected)
        node, log_chance = propose_nodes(rule, narrowed[p], expected, few, streams[p])
        log_density = log_sum(few) - log_sum(own.by_node) + log_chance  # over the signal's prior
        whiten, data = rule.whiteners(node, variances[p])
        residuals = data - own.signal
        log_l = rule.constants(node) + _log_normal(whiten, residuals)
        coupled = coupling(rule.frame.common, variances[p], whiten, residuals)
        return own._replace(node=node), coupled, log_l - log_density

    final, couplings, parts = zip(*whole.each(reweight))
    correlated = log_weights(couplings, matrix, whole.threads, single_precision=True)
    log_l = np.sum(parts, axis=0) + correlated - whole.log_z
    return log_l, nuisance(whole, final, rng)


def _pilot(
    noise: NoiseModel, p: int, basis: SignalBasis, variances: Array, rng: np.random.Generator
) -> Coupling:
    """The `Coupling` of pulsar p, averaged over its uncorrelated posterior.

    At the lowest frequencies, Tᵀr is the mean over all nodes, for the mean of a few pulsar terms.
    The rest matters less, and is that of one node.
    """
    rule, n = noise.rules[p], len(basis)
    sums = by_node(noise, p, variances, basis)
    whiten, data = rule.whiteners(choose(sums, rng), variances)
    repeats = 1 if basis.phases == "coherent" or basis.outer else _PILOT_DRAWS
    rows = np.repeat(np.arange(n), repeats)
    *_, signals = draw_signal(
        noise, p, basis.take(rows), whiten[rows], data[rows], _PILOT_CANDIDATES, rng
    )
    signal = signals.reshape(n, repeats, -1).mean(axis=1)
    one_node = coupling(rule.frame.common, variances, whiten, data - signal)
    if len(rule) == 1:
        return one_node

    # Each frequency's sine and cosine go in as a pair of filters, for their products with r.
    count = min(variances.shape[1], _PILOT_FREQUENCIES)
    pairs = np.tile(rule.frame.common.T[: 2 * count], (n, 1))
    _, products = rule.products(variances, signal, pairs, count * np.arange(n + 1))
    products = products[:, :, :2].swapaxes(1, 2).reshape(n, 2 * count, -1)
    mean = np.vecdot(products[..., : len(rule)], softmax(sums, axis=1)[:, None])
    mean *= np.repeat(np.sqrt(variances[:, :count]), 2, axis=1)
    return Coupling(one_node.gram, np.hstack([mean, one_node.data[:, 2 * count :]]))


def _log_normal(whiten: Array, x: Array) -> Array:
    """ln of the normal density at x (n, m), given L⁻¹ (n, m, m), without its factors of 2π."""
    white = (whiten @ x[..., None])[..., 0]
    return (np.log(np.diagonal(whiten, axis1=1, axis2=2)) - white**2 / 2).sum(axis=1)
