"""A fast likeness of a `VariedLikelihood`, from tables at a few fixed values of the noise.

Near a reference signal θ* (at first, none), with c the common process and Λ a ratio at fixed noise,

    L(θ, c) ≈ L(θ*, c) Λ(θ, c) / Λ(θ*, c).

L(θ*, c) is mapped exactly. Λ feels c mostly through its power at the signal's frequency, so ln Λ is
interpolated along a ladder of amplitudes. On each rung, each pulsar has a typical red noise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fh.core.constants import YEAR, Array
from fh.likelihood.bundled import BundledLikelihood
from fh.likelihood.likelihood import ROUGH
from fh.likelihood.varied import VariedLikelihood, at_fixed_noise, rough_tables
from fh.noise.common import map_posterior

_RUNGS = np.array([-2, -1.2, -0.8, -0.55, -0.35, -0.2, -0.05, 0.1, 0.3, 0.6, 1.2])  # dex
_STEADY = {"chirp": False, "interpolate": True, "tolerance": 0.03}


class Likeness:
    """ln L (n,) of points (n, d), good to about 0.5 near the `reference` (d,).

    `steady` turns the signal's parameters into those of the steady one that stands for it.
    """

    def __init__(
        self,
        like: VariedLikelihood,
        steady: Callable[[Array], Array],
        reference: Array | None = None,
    ) -> None:
        self._like, self._steady, noise = like, steady, like.noise
        own = None if reference is None else like.split(reference)[0]

        def joined(common: Array) -> Array:
            return np.hstack([np.repeat(own, len(common), axis=0), common])  # type: ignore[arg-type]

        self._map, self._offset, self._rungs = noise.quiet, -noise.log_z, np.empty((1, 0))
        if own is not None and noise.prior.common:
            self._map = map_posterior(lambda c: like(joined(c)), noise.prior.common, 4.0, 2.0)
            self._offset = 0.0
        if self._map:
            log10_A, gamma = self._map.draw(200, np.random.default_rng(0)).T
            self._gamma = float(np.median(gamma))
            high = np.quantile(self._amplitude(log10_A, gamma, np.log10(2 / like.tables.span)), 0.9)
            steps = _RUNGS[1::3] if like.tables.wide else _RUNGS  # there each takes much memory
            self._rungs = np.column_stack([high + steps, np.full(len(steps), self._gamma)])
            self._rungs[:, 0] -= max(self._rungs[-1, 0] + 9.5, 0) + min(self._rungs[0, 0] + 29.5, 0)
        else:
            self._offset = 0.0 if own is None else float(like(reference))

        def ladder() -> list[Any]:
            sums = noise.by_node(self._rungs) if own is None else like.by_node(joined(self._rungs))
            return [rough_tables(noise, values) for values in noise.typical(self._rungs, sums)]

        tables = like.tables.kept((noise.prior, "ladder"), ladder) if own is None else ladder()
        chirping = like.tables.wide or isinstance(like.signal, BundledLikelihood)
        rough = ROUGH | {"interpolate": False} if chirping else _STEADY
        options = like.options | ({} if like.model else rough) | {"threads": noise.threads}
        self._fixed = [at_fixed_noise(rung, like.model, **options) for rung in tables]
        self._reference = own
        if own is not None:
            self._at_reference = np.array([fixed(steady(own))[0] for fixed in self._fixed])

    def __call__(self, theta: Array) -> Array:
        own, common = self._like.split(theta)
        if not self._map:
            less = 0.0 if self._reference is None else self._at_reference[0]
            return self._fixed[0](self._steady(own)) - less + self._offset
        out = self._map.at(common) + self._offset
        place, steady = self._place(own, common), self._steady(own)
        for rung, fixed in enumerate(self._fixed):
            if len(near := np.flatnonzero(np.abs(place - rung) < 1)):
                out[near] += (1 - np.abs(place[near] - rung)) * fixed(steady[near])
        if self._reference is not None:
            out -= np.interp(
                self._place(self._reference, common), range(len(self._rungs)), self._at_reference
            )
        return out

    def _amplitude(self, log10_A: Array, gamma: Array, log10_f: Any) -> Array:
        """The amplitude on the ladder that has the same power at a frequency."""
        return log10_A - (gamma - self._gamma) / 2 * (log10_f + np.log10(YEAR))

    def _place(self, own: Array, common: Array) -> Array:
        log10_f = own[:, self._like.names.index("log10_fgw")] - 0.05  # pulsar terms lie lower
        amplitude = self._amplitude(common[:, 0], common[:, 1], log10_f)
        return np.interp(amplitude, self._rungs[:, 0], range(len(self._rungs)))
