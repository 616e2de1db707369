"""A fast surrogate of a likelihood with varied noise, from tables at a few fixed noise values.

Near a reference signal θ* (at first, none), with c the common process and Λ a ratio at fixed noise,

    L(θ, c) ≈ L(θ*, c) Λ(θ, c) / Λ(θ*, c).

L(θ*, c) is mapped exactly. Λ feels c mostly through its power at the signal's frequency, so ln Λ is
interpolated between 11 amplitudes, or levels. At each, a pulsar's red noise is summed over one to
three strata of its posterior.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fh.core.constants import YEAR, Array
from fh.core.machine import each
from fh.marginalized.likelihood import Likelihood
from fh.marginalized.options import Options
from fh.marginalized.varied import VariedNoise, rough_tables
from fh.noise.common import CommonPosterior, map_posterior, pivot_slope
from fh.noise.prior import WIDEST
from fh.noise.strata import MOST_STRATA, sensitivities, strata
from fh.tables.tables import Tables

_STEPS = np.array([-2, -1.2, -0.8, -0.55, -0.35, -0.2, -0.05, 0.1, 0.3, 0.6, 1.2])  # [dex]
_MARGIN = 0.5  # [dex] between the outermost levels and the widest prior
_PULSAR_TERMS_LOWER = 0.05  # [dex] how far the signal's mean frequency lies below the Earth term's
_SLOWEST = 1.6  # [1/T] the timing fit leaves little of a slower signal below this frequency
_GAIN_ERROR = 0.15  # the largest relative error of ln Λ where a surrogate serves
_TOLERANCE = 0.03  # of the sum over distances, for a monochromatic binary


class _Strata(NamedTuple):
    """Tables at one level, in which a pulsar appears once for each stratum of its red noise.

    Their first P pulsars are the array's own.
    """

    tables: Tables
    owner: Array  # (≥ P,) the pulsar that each stands for
    log_share: Array  # (≥ P,) of that pulsar's posterior


class _Level:
    """ln Λ (n,) of signals (n, d) at one level. The shares are those under the `reference`."""

    def __init__(self, like: Likelihood, own: _Strata, reference: Array | None) -> None:
        options = _fast_options(like, own.owner)
        self._fixed = Likelihood.from_options(own.tables, options, like.threads)
        self._further = list(enumerate(own.owner))[len(like.tables) :]
        self._size = len(like.tables)
        self._log_weights = own.log_share
        if reference is not None:
            gain = self._fixed.per_pulsar(reference)[0]
            self._log_weights = own.log_share - gain + gain[own.owner]

    def __call__(self, theta: Array) -> Array:
        parts = (self._fixed.per_pulsar(theta) + self._log_weights).T
        for row, p in self._further:
            parts[p] = np.logaddexp(parts[p], parts[row])
        return parts[: self._size].sum(axis=0)


class Surrogate:
    """ln L (n,) of points (n, d), good to about 0.5 near the `reference` (d,).

    `stand_in` turns the signal's parameters into those of the signal that stands for it at fixed
    noise: below 50 nHz, the monochromatic binary that matches it at mid-span.
    """

    def __init__(
        self, like: Likelihood, stand_in: Callable[[Array], Array], reference: Array | None = None
    ) -> None:
        self._like = like
        self._stand_in = stand_in
        self._reference = None if reference is None else like.split(reference)[0]
        self._map, self._offset = self._exact_part(reference)
        self._levels = self._place_levels(self._map) if self._map else np.empty((1, 0))
        most = 1 if like.model else MOST_STRATA  # a user's model may count on the number of pulsars
        if self._reference is None:
            key = (like.noise_model.prior, "surrogate", most)
            found = like.tables.kept_if_reused(key, lambda: self._build_strata(most))
            self._fixed = [_Level(like, own, None) for own in found]
            self._at_reference = np.zeros(len(found))  # ln Λ(θ*, c) at each level
        else:
            signal = stand_in(self._reference)
            self._fixed = [_Level(like, own, signal) for own in self._build_strata(most)]
            self._at_reference = np.concatenate([fixed(signal) for fixed in self._fixed])

    def __call__(self, theta: Array) -> Array:
        own, common = self._like.split(theta)
        stand_ins = self._stand_in(own)
        if not self._map:
            return self._fixed[0](stand_ins) - self._at_reference[0] + self._offset
        gain = np.zeros(len(own))  # ln Λ(θ, c)
        place = self._place(own if self._reference is None else self._reference, common)
        for level, fixed in enumerate(self._fixed):
            weights = 1 - np.abs(place - level)
            if len(near := np.flatnonzero(weights > 0)):
                gain[near] += weights[near] * fixed(stand_ins[near])
        noise_alone = self._like.noise_model.log_density(common)
        if self._reference is None:
            return noise_alone + gain
        at_reference = np.interp(place, range(len(self._levels)), self._at_reference)
        # L(θ*, c) / Λ(θ*, c) is a part of L(0, c). Far from θ*, an error in Λ(θ*, c) could pass it.
        ceiling = noise_alone + _GAIN_ERROR * np.maximum(gain, 0)
        return np.minimum(self._map.at(common) - at_reference, ceiling) + gain

    def _exact_part(self, reference: Array | None) -> tuple[CommonPosterior | None, float]:
        """ln L(θ*, c), as a map over the common process if that is varied, or else a number."""
        like, noise = self._like, self._like.noise_model
        if reference is None:
            return noise.quiet, 0.0
        if not noise.prior.common:
            return None, float(like(reference))
        basis, _ = like.waves(reference)

        def log_l(common: Array) -> Array:
            return VariedNoise(noise).of_basis(basis.take(np.zeros(len(common), int)), common)

        slope = pivot_slope(like.tables.span)
        return map_posterior(log_l, noise.prior.common, slope, depth=4, error=2), 0.0

    def _place_levels(self, posterior: CommonPosterior) -> Array:
        """(levels, 2): log10_A and gamma, around the upper end of the posterior at 2/T."""
        tables = self._like.tables
        log10_A, gamma = posterior.draw(200, np.random.default_rng(0)).T
        middle = float(np.median(gamma))
        high = np.quantile(_same_power(log10_A, gamma - middle, np.log10(2 / tables.span)), 0.9)
        steps = _STEPS[1::3] if tables.wide else _STEPS  # there each takes much memory
        amplitudes = high + steps
        least, most = WIDEST["log10_A"]
        amplitudes -= max(amplitudes[-1] - most + _MARGIN, 0) + min(
            amplitudes[0] - least - _MARGIN, 0
        )
        return np.column_stack([amplitudes, np.full(len(amplitudes), middle)])

    def _build_strata(self, most: int) -> list[_Strata]:
        noise, levels = self._like.noise_model, self._levels
        if self._reference is None:
            sums = noise.by_node(levels)
        else:
            sums = self._like.by_node(self._with_reference(levels))
        variances = noise.variances(levels)
        probed = noise.each(lambda p: sensitivities(noise.rules[p], variances[p]))

        def at_level(k: int) -> _Strata:
            found = [strata(log_l[k], own[k], most) for log_l, own in zip(sums, probed)]
            rows = [(p, own[0]) for p, own in enumerate(found)]
            rows += [(p, stratum) for p, own in enumerate(found) for stratum in own[1:]]
            pulsars = tuple(noise.tables.pulsars[p] for p, _ in rows)
            values = [noise.values_at(p, stratum.node, levels[k]) for p, stratum in rows]
            return _Strata(
                rough_tables(replace(noise.tables, pulsars=pulsars), values),
                owner=np.array([p for p, _ in rows]),
                log_share=np.log([stratum.share for _, stratum in rows]),
            )

        return each(at_level, len(levels), noise.threads)

    def _with_reference(self, common: Array) -> Array:
        assert self._reference is not None
        return np.hstack([np.repeat(self._reference, len(common), axis=0), common])

    def _place(self, own: Array, common: Array) -> Array:
        """Where among the levels each common process lies, by its power at the signal."""
        log10_f = own[:, self._like.names.index("log10_fgw")] - _PULSAR_TERMS_LOWER
        log10_f = np.maximum(log10_f, np.log10(_SLOWEST / self._like.tables.span))
        log10_A, gamma = common.T
        amplitude = _same_power(log10_A, gamma - self._levels[0, 1], log10_f)
        return np.interp(amplitude, self._levels[:, 0], range(len(self._levels)))


def _same_power(log10_A: Array, steeper: Array, log10_f: Array | float) -> Array:
    """log10_A of a power law with the same power at a frequency, and a gamma less by `steeper`."""
    return log10_A - steeper / 2 * (log10_f + np.log10(YEAR))


def _fast_options(like: Likelihood, owner: Array) -> Options:
    """Those of the likelihood at a level, whose pulsars stand for those in `owner`."""
    options = like.options.at_fixed_noise()
    if options.positions is not None:
        options = replace(options, positions=np.asarray(options.positions)[owner])
    if options.phase_shifts is not None:
        options = replace(options, phase_shifts=np.asarray(options.phase_shifts)[owner])
    if like.model:
        return options
    if like.tables.wide or not options.circular:
        return options.rough()
    return replace(options, chirp=False, interpolate=True, wave_error=None, tolerance=_TOLERANCE)
