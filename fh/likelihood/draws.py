"""Drawing back what a `VariedLikelihood` marginalized: red noise, then distance, then phase."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fh.core.chance import choose
from fh.core.constants import Array
from fh.likelihood.beyond import beyond, beyond_metric
from fh.likelihood.bundle import Bundle
from fh.likelihood.nodes import by_node
from fh.likelihood.phase import draw_phases, log_phase_average, phase_harmonics
from fh.likelihood.varied import VariedLikelihood
from fh.likelihood.waves import Waves
from fh.noise.model import NoiseModel, log_sum

BATCH = 100


class Drawn(NamedTuple):
    """n draws in one pulsar.

    node, kpc, p_phase: (n,) its red noise, distance and orbital phase. A `Bundle` has several
        phases (n, 1 + q).
    signal: (n, m) what those make, in the pulsar's `Frame`.
    whiten, data: L⁻¹ (n, m, m) and z (n, m) at that node.
    log_sum: (n,) ln L, summed over all that was drawn.
    """

    node: Array
    kpc: Array
    p_phase: Array
    signal: Array
    whiten: Array
    data: Array
    log_sum: Array


def draw_hidden(like: VariedLikelihood, theta: Array, rng: np.random.Generator) -> Array:
    """`hidden_values` (n, P, 4) of one draw for each point (n, d)."""
    parts = []
    for part in np.array_split(theta, -(-len(theta) // BATCH)):
        waves, common, _ = like.waves(part)
        drawn = draw_batch(like.noise, waves, like.noise.variances(common), rng, 24)
        parts.append(hidden_values(like.noise, drawn, rng))
    return np.vstack(parts)


def hidden_values(noise: NoiseModel, drawn: Sequence[Drawn], rng: np.random.Generator) -> Array:
    """(n, P, 4): the distance, the phase, and log10_A and gamma of the red noise. Any further
    phases follow those.
    """
    nodes, kpc, p_phase = (np.stack(own, axis=1) for own in [*zip(*drawn)][:3])
    first, further = np.dsplit(np.atleast_3d(p_phase), [1])
    return np.dstack([kpc, first, noise.red_values(nodes, rng), further])


def draw_batch(
    noise: NoiseModel,
    waves: Waves | Bundle,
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
        rule, mean = noise.rules[p], means[p] if means else None
        sums = by_node(noise, p, variances[p], waves, mean)
        node = choose(sums, streams[p])
        whiten, data = rule.whiteners(node, variances[p])
        left = data if mean is None else data - mean
        draw: Any = _draw_bundled if isinstance(waves, Bundle) else _draw_signal
        kpc, p_phase, signal = draw(noise, p, waves, whiten, left, fewest, streams[p])
        return Drawn(node, kpc, p_phase, signal, whiten, data, log_sum(sums))

    return noise.each(one)


def _draw_bundled(
    noise: NoiseModel,
    p: int,
    bundle: Bundle,
    whiten: Array,
    data: Array,
    fewest: int,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    projection, (more, more_data) = noise.rules[p].frame.projection, beyond_metric(noise, p)

    def one(i: int) -> tuple[float, Array, Array]:
        white = projection @ whiten[i].T
        metric = np.hstack([white, more]), white @ whiten[i] @ data[i] + more_data
        return bundle.draw(i, p, noise.tables.pulsars[p], metric, fewest, rng)

    kpc, p_phase, values = map(np.array, zip(*map(one, range(len(data)))))
    return kpc, p_phase, values @ projection


def _draw_signal(
    noise: NoiseModel,
    p: int,
    waves: Waves,
    whiten: Array,
    data: Array,
    fewest: int,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    n, pulsar, projection = len(data), noise.tables.pulsars[p], noise.rules[p].frame.projection
    count = (
        max(fewest, int(2 * np.quantile(waves.size[:, p], 0.9)))
        if waves.source[:, 2, p].any()
        else 1
    )
    kpc = pulsar.distance.quantile((np.arange(count) + rng.random((n, 1))) / count)
    own = waves._replace(source=waves.source[:, :, [p]]).at(kpc[:, None])
    earth, pairs = (x @ projection for x in own.sampled(0, pulsar.times)[:2])
    if waves.phases == "coherent":
        return kpc[:, 0], np.zeros(n), earth
    pairs = pairs.reshape(n, 2 * count, -1)
    white, left = pairs @ whiten.mT, data if waves.phases == "incoherent" else data - earth
    r, u, v = (whiten @ left[..., None]).mT, white[:, ::2], white[:, 1::2]
    products = np.array([np.vecdot(x, y) for x, y in ((r, u), (r, v), (u, u), (u, v), (v, v))])
    if noise.rules[p].frame.beyond:
        spread = waves.at(np.broadcast_to(kpc[:, None], (n, len(noise.rules), count)))
        products += beyond(noise, p, spread)[1].reshape(products.shape)
    if waves.phases == "incoherent":  # Gaussian coefficients of variance ½
        power = products[[[2, 3], [3, 4]], :, 0].T
        root = np.linalg.cholesky(np.linalg.inv(power + 2 * np.eye(2)))
        unit = root.mT @ products[:2, :, 0].T[..., None] + rng.standard_normal((n, 2, 1))
        return kpc[:, 0], np.zeros(n), (root @ unit * pairs).sum(1)
    terms = np.array(phase_harmonics.py_func(*products))  # type: ignore[attr-defined]
    rows, chosen = np.arange(n), choose(terms[0] + log_phase_average(*terms[1:]), rng)
    p_phase = draw_phases(terms[1:, rows, chosen], rng)
    cos, sin = np.cos(2 * p_phase)[:, None], np.sin(2 * p_phase)[:, None]
    term = pairs[rows, 2 * chosen] * cos + pairs[rows, 2 * chosen + 1] * sin
    return kpc[rows, chosen], p_phase, earth - term
