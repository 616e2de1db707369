"""Drawing a node of a pulsar's red noise, without computing ln L at them all.

ln L is linear in the power of the residuals, of which only a few combinations tell nodes apart. So
its values at a few nodes predict those at the rest, by a regression. A poor prediction costs
efficiency and causes no bias, since the chance of each draw is returned for its weight.
"""

import numpy as np
from scipy.special import softmax

from fh.core.chance import choose
from fh.core.constants import Array
from fh.noise.rule import Rule

_TRAINING = 16  # signals of a batch that are computed at all nodes
_RIDGE = 1e-3  # the variance in ln L below which a combination of the few nodes is not used
_DEFENSIVE = 0.05  # the share of draws that follow the mean posterior of the training signals


def propose_nodes(
    rule: Rule, variances: Array, signals: Array, few: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A node (n,) for each of n signals, nearly from its posterior, and ln of its chance (n,).

    variances, signals: as for `Rule.products`.
    few: (n, ·) the ln L that it gives on another rule, with few nodes.
    """
    known, _ = rule.products(variances[:_TRAINING], signals[:_TRAINING])
    features = few - few.mean(axis=1, keepdims=True)
    features -= features[:_TRAINING].mean(axis=0)
    training = features[:_TRAINING]
    relative = known - few[:_TRAINING].mean(axis=1, keepdims=True)
    overlaps = training @ training.T + _RIDGE * len(training) * np.eye(len(training))
    mean = relative.mean(axis=0)
    predicted = mean + features @ training.T @ np.linalg.solve(overlaps, relative - mean)
    predicted[:_TRAINING] = known
    chance = softmax(predicted, axis=1)
    chance = (1 - _DEFENSIVE) * chance + _DEFENSIVE * chance[:_TRAINING].mean(axis=0)
    log_chance = np.log(np.maximum(chance, np.finfo(float).tiny))
    nodes = choose(log_chance, rng)
    return nodes, log_chance[np.arange(len(nodes)), nodes]
