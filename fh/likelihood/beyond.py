"""The part of a signal that no red noise reaches, where a `Frame` leaves one. It needs no nodes."""

from dataclasses import replace

import numpy as np

from fh.core.constants import Array
from fh.core.jit import kernel
from fh.likelihood import exact, narrow
from fh.likelihood.distances import frequency_ratio
from fh.likelihood.likelihood import WAVE_ERROR, chirp_basis
from fh.likelihood.waves import Waves
from fh.noise.model import NoiseModel
from fh.tables.chebyshev import transform


def beyond(noise: NoiseModel, p: int, waves: Waves) -> tuple[Array, Array]:
    """What that part adds in pulsar p: each Earth term's ln L (n,), and the products (5, N) of
    `sums.products` at each distance.
    """
    frame, tables = noise.rules[p].frame, noise.tables
    first, nodes = waves.distances(p)
    log_l, out = np.zeros(len(waves.f)), np.zeros((5, len(nodes)))
    if frame.beyond is None or not waves.source[:, :2, p].any():
        return log_l, out
    pulsar, (root, to_data) = tables.pulsars[p], frame.beyond

    def basis() -> exact.Basis:
        data = to_data @ tables.red[p].data[: to_data.shape[1]]
        alone = replace(tables, pulsars=(replace(pulsar, root=root, data=data, red=None),))
        return chirp_basis(alone, waves.t_ref, True, WAVE_ERROR)

    own, k = tables.kept(("beyond", p, waves.t_ref), basis), len(pulsar.data)
    _products(
        own,
        (waves.f, waves.rate, waves.source[:, :, p].copy()),
        float(waves.phases != "incoherent"),
        (pulsar.centre - waves.t_ref, pulsar.span),
        first,
        np.tile(nodes[:, 0], (2, 1)),
        (np.empty((5, k)), narrow.allocate(k + 2 * narrow.MARGIN)),
        log_l,
        out,
    )
    return log_l, out


def beyond_metric(noise: NoiseModel, p: int) -> tuple[Array, Array]:
    """That part in pulsar p, as `bundle.products_of` takes it."""
    k, frame = len(noise.tables.pulsars[p].data), noise.rules[p].frame
    if frame.beyond is None:
        return np.empty((k, 0)), np.zeros(k)
    root, to_data = frame.beyond
    whiten = noise.tables.shared(("beyond", p), lambda: (root @ transform(k)).T, any_noise=True)
    return whiten, to_data @ noise.tables.red[p].data[: to_data.shape[1]] @ transform(k)


def beyond_at_phases(noise: NoiseModel, waves: Waves, p_phase: Array) -> Array:
    """(n,) what it adds to ln L in all pulsars, for one distance each and the phases (n, P)."""

    def one(p: int) -> Array:
        log_l, (ru, rv, uu, uv, vv) = beyond(noise, p, waves)
        if not len(ru):
            return log_l
        cos, sin = np.cos(2 * p_phase[:, p]), np.sin(2 * p_phase[:, p])
        return log_l - ru * cos - rv * sin - (uu * cos**2 + 2 * uv * cos * sin + vv * sin**2) / 2

    return np.sum(noise.each(one), axis=0)


@kernel
def _products(
    basis: exact.Basis,
    given: tuple[Array, Array, Array],
    earth: float,
    when: tuple[float, float],
    first: Array,
    nodes: Array,
    work: tuple[Array, narrow.Scratch],
    log_l: Array,
    out: Array,
) -> None:
    """`earth` is 1, or 0 if there is no Earth term. `nodes` (2, N) holds the distances, twice."""
    (f, rate, source), chi, ratio = given, nodes[0], nodes[1]
    for i in range(len(f)):
        a, b, pairs, stretch = source[i, 0], source[i, 1], (first[i], first[i + 1]), 1.0
        for k in range(pairs[0], pairs[1]):
            chi[k], ratio[k] = frequency_ratio(source[i, 2] * chi[k])
            stretch = chi[k]
        term, size = (f[i], rate[i], earth * a, earth * b), stretch * np.sqrt(a * a + b * b)
        log_l[i] = exact.cheapest_products(
            basis, 0, term, size, when, chi, ratio, pairs, out, work[0], work[1]
        )
        for k in range(pairs[0], pairs[1]):  # u = x sin + y cos, and v = x cos - y sin
            x, y = chi[k] * a, chi[k] * b
            sin, cos, ss, sc, cc = out[0, k], out[1, k], out[2, k], out[3, k], out[4, k]
            out[0, k], out[1, k] = x * sin + y * cos, x * cos - y * sin
            out[2, k] = x * x * ss + 2 * x * y * sc + y * y * cc
            out[3, k] = (x * x - y * y) * sc + x * y * (cc - ss)
            out[4, k] = x * x * cc - 2 * x * y * sc + y * y * ss
