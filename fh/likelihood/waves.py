"""Signals as plain arrays, and their values at a pulsar's times: the way into varied noise."""

from typing import NamedTuple

import numpy as np

from fh.core.constants import Array
from fh.core.jit import kernel
from fh.likelihood.distances import frequency_ratio
from fh.likelihood.polynomials import sin_cos
from fh.likelihood.waveform import evolve


class Waves(NamedTuple):
    """n signals in P pulsars, with the distances at which their pulsar terms are summed.

    f, rate: (n,) the frequency [Hz], and the decay rate [1/s] or 0.
    source: (n, 3, P) A, B and the lag of `respond`.
    nodes: (P, ·, 2) distances [kpc] and their weights.
    start, size: (n, P) which of the `nodes` each signal takes in each pulsar.
    t_ref: the reference time [s].
    phases: as for a `Model`.
    """

    f: Array
    rate: Array
    source: Array
    nodes: Array
    start: Array
    size: Array
    t_ref: float
    phases: str = "pulsar term"

    @classmethod
    def silent(cls, n: int, n_pulsars: int) -> "Waves":
        """No signal, n times."""
        none, source = np.zeros((n, n_pulsars), dtype=int), np.zeros((n, 3, n_pulsars))
        return cls(
            np.zeros(n),
            np.zeros(n),
            source,
            np.ones((n_pulsars, 1, 2)),
            none,
            none,
            0.0,
            "coherent",
        )

    def take(self, rows: Array | slice) -> "Waves":
        return self._replace(**{name: getattr(self, name)[rows] for name in _BY_SIGNAL})

    def at(self, kpc: Array) -> "Waves":
        """The same signals at distances (n, P, D) of equal weight."""
        n, n_pulsars, each = kpc.shape
        kpc = kpc.transpose(1, 0, 2).reshape(n_pulsars, n * each)
        start = np.tile(each * np.arange(n)[:, None], n_pulsars)
        nodes = np.stack([kpc, np.full_like(kpc, 1 / each)], axis=-1)
        return self._replace(nodes=nodes, start=start, size=np.full_like(start, each))

    def distances(self, p: int) -> tuple[Array, Array]:
        """In pulsar p: each signal's first distance (n + 1,), and all with their weights (N, 2)."""
        count = self.size[:, p]
        first = np.append(0, np.cumsum(count))
        places = np.repeat(self.start[:, p] - first[:-1], count) + np.arange(first[-1])
        return first, self.nodes[p, places]

    def sampled(self, p: int, times: Array) -> tuple[Array, Array, Array, Array]:
        """In pulsar p, at K times [s]: the Earth terms (n, K); u and v of
        each distance (2N, K); the weights of the distances (N,); and each signal's first (n + 1,).

        The pulsar term is -(u cos φ + v sin φ), where φ is twice `p_phase`.
        """
        first, nodes = self.distances(p)
        earth, pairs = np.empty((len(self.f), len(times))), np.empty((2 * len(nodes), len(times)))
        _sample(
            self.f,
            self.rate,
            self.source[:, :, p].copy(),
            first,
            nodes,
            times - self.t_ref,
            earth,
            pairs,
        )
        return earth, pairs, nodes[:, 1].copy(), first


_BY_SIGNAL = ("f", "rate", "source", "start", "size")


@kernel
def _sample(
    f: Array,
    rate: Array,
    source: Array,
    first: Array,
    nodes: Array,
    times: Array,
    earth: Array,
    pairs: Array,
) -> None:
    for i in range(len(f)):
        a, b, own, f_earth, decay = source[i, 0], source[i, 1], earth[i], f[i], rate[i]
        for j in range(len(times)):
            chi, clock = evolve(decay, times[j])
            sin, cos = sin_cos(f_earth * clock)
            own[j] = chi * (a * sin + b * cos)
        for k in range(first[i], first[i + 1]):
            stretch, ratio = frequency_ratio(source[i, 2] * nodes[k, 0])
            u, v, slower = pairs[2 * k], pairs[2 * k + 1], decay / stretch**8
            for j in range(len(times)):
                chi, clock = evolve(slower, times[j])
                sin, cos = sin_cos(f_earth * ratio * clock)
                u[j] = stretch * chi * (a * sin + b * cos)
                v[j] = stretch * chi * (a * cos - b * sin)
