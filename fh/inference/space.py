"""The coordinates in which the samplers see a prior."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from fh.core.constants import E0, EXTRA, LOG10_FGW, LOG10_H, LOG10_MC, ORBIT, PARAMETERS, Array
from fh.core.errors import InputError
from fh.core.inspiral import decay_rate, in_band
from fh.inference.bounds import (
    DEFAULT_BOUNDS,
    DOMAINS,
    EXTRA_BOUNDS,
    ORBIT_BOUNDS,
    PERIODS,
    TURN,
    check_domain,
    pair,
)
from fh.likelihood.waveform import chirp, strain_times_distance
from fh.noise.prior import COMMON, Box
from fh.signals.orbit import mean_motion, top_frequency
from fh.tables.tables import Tables

_E0_STEPS = 1000  # a reach in e0 is given to three decimals
_MASS_STEPS = 31  # the reach depends only weakly on the mass, through the orbit's decay
_ADDED_BY = dict.fromkeys(ORBIT, ", or search with eccentric=True (--eccentric)")
_ADDED_BY[EXTRA] = ", or search with a polarization (--polarization)"


class Stated(Protocol):
    """What a `Prior` states."""

    amplitude: str
    bounds: dict[str, tuple[float, float]]
    distance_mpc: tuple[float, float] | None


class Space:
    """A prior on some tables, as a map from the unit cube of its free parameters.

    The map keeps volumes, and removes two degeneracies. The phase is taken at mid-span, so it does
    not trade against frequency. And a binary's angles become phase ± 2 psi, the phases of its two
    circular polarizations, which folds the mode at (phase0 + π, psi + π/2) onto its twin. With
    an eccentric orbit or another polarization the twin is a different wave, so one coordinate then
    runs through both. A vector mode repeats only when psi turns by 2π, which makes four.
    Half of those only flip the extra mode's sign. That sign goes into the coordinate of its strain,
    so that the two meet where the mode is negligible.
    """

    def __init__(
        self,
        prior: Stated,
        tables: Tables,
        t_ref: float,
        evolving: bool = False,
        defaults: Mapping[str, float | Sequence[float] | None] | None = None,
        common: Box | None = None,
        follow: bool = False,
        eccentric: bool = False,
        polarization: str | None = None,
        spin: int = 2,
    ) -> None:
        """`defaults` lists the parameters of a model other than the binary, with their bounds.
        `common` adds those of a varied common process, after the signal's.
        `follow` lets the frequency's coordinate be that at mid-span, where it does not trade
        against the mass. The density in the cube then makes up for that.
        `spin` is that of a `Model`. At 1, the angles are phase ± psi, and the twin has psi + π.
        """
        self.prior = prior
        self.evolving = evolving
        self._f_max = tables.f_max
        self._middle = (tables.start + tables.end) / 2 - t_ref
        self._end = tables.end - t_ref
        self._pivot = self._middle
        self.names = PARAMETERS if defaults is None else tuple(defaults)
        if eccentric:
            self.names += ORBIT
        if polarization:
            self.names += (EXTRA,)
        if common:
            self.names += COMMON
        self.eccentric = eccentric
        self._at = {name: i for i, name in enumerate(self.names)}
        if unknown := sorted(set(prior.bounds) - set(self.names)):
            remedy = next((_ADDED_BY[name] for name in unknown if name in _ADDED_BY), "")
            raise InputError(f"the prior names {unknown}. Choose from {self.names}{remedy}.")
        if prior.distance_mpc and defaults is not None:
            raise InputError("only a binary has a distance. Leave out distance_mpc.")
        if prior.amplitude == "uniform" and "log10_h" not in self.names:
            raise InputError(
                "the uniform amplitude prior is one on log10_h, which this model lacks. Name its "
                "amplitude log10_h, or leave out amplitude."
            )
        if prior.amplitude == "uniform" and np.ptp(prior.bounds.get("log10_h", (0, 1))) == 0:
            raise InputError(
                "the uniform amplitude prior has no effect on a fixed log10_h. Give bounds on "
                "log10_h, or leave out amplitude."
            )
        band = (-np.log10(tables.span), np.log10(tables.f_max))
        if band[0] > band[1] and "log10_fgw" not in prior.bounds:
            raise InputError(
                f"the tables end at {tables.f_max:.3g} Hz, below 1/T = {1 / tables.span:.3g} Hz, "
                "where the default prior starts. Raise f_max (--f-max), or bound log10_fgw."
            )
        usual = DEFAULT_BOUNDS | ORBIT_BOUNDS | EXTRA_BOUNDS | {"log10_fgw": band}
        usual |= dict(zip(COMMON, common or ()))
        given = {k: v for k, v in (defaults or {}).items() if v is not None}
        if polarization == "vector":
            given["psi"] = (0.0, TURN)
        half_turns = 2 if np.isclose(np.ptp(given.get("psi", 0.0)), TURN) else 1
        self._periods = PERIODS | {"psi": np.pi * half_turns}
        self._twins = half_turns * spin // 2  # pairs of modes within a period of psi
        self._covers = 2 * self._twins if eccentric or polarization or self._twins > 1 else 1
        self.bounds = {n: pair(n, (usual | given | prior.bounds).get(n)) for n in self.names}
        for name in DOMAINS if defaults is None else ("log10_fgw",):
            if name in self.bounds:
                check_domain(name, *self.bounds[name])
        tables.check_frequencies(10 ** np.array(self.bounds["log10_fgw"]))
        for name, (low, high) in self.bounds.items():
            if name.startswith("cos_") and not -1 <= low <= high <= 1:
                raise InputError(f"the prior on {name} is {(low, high)}. Keep it within [-1, 1].")
        if prior.distance_mpc:  # the strain's coordinate holds log10 of the distance
            self._check_distance(*prior.distance_mpc)
            self.bounds["log10_h"] = pair("distance_mpc", np.log10(prior.distance_mpc))
        self._low, high = np.array(list(self.bounds.values())).T
        self._width = high - self._low
        self._free = self._width > 0
        self.axes = tuple(name for name, free in zip(self.names, self._free) if free)
        self.size = len(self.axes)
        self._uniform = prior.amplitude == "uniform" and "log10_h" in self.axes
        whole = np.isclose(self._width, [self._periods.get(name, np.nan) for name in self.names])
        self.periodic = whole[self._free]
        self._whole = {name for name, is_whole in zip(self.names, whole) if is_whole}
        self._folded = {"phase0", "psi"} <= self._whole and "cos_inc" in self.names
        self._signed = self._folded and EXTRA in self.axes and bool(polarization)
        self.allowed = self._allowed_share() if evolving or eccentric else 1.0
        self.follows = False
        if follow and evolving and not eccentric and self._free[LOG10_FGW] and self._middle > 0:
            self._follow()

    def _check_distance(self, near: float, far: float) -> None:
        """Refuse distances [Mpc] at which the prior's binaries have no computable strain."""
        f = 10 ** np.array(self.bounds["log10_fgw"])
        at_one_mpc = strain_times_distance(f, np.array(self.bounds["log10_mc"]))
        faintest, loudest = np.log10(at_one_mpc) - np.log10([far, near])
        least, most = DOMAINS["log10_h"]
        if faintest < least or loudest > most:
            raise InputError(
                f"distance_mpc gives log10_h from {faintest:.3g} to {loudest:.3g}, which must stay "
                f"between {least:g} and {most:g}. Give the distance in Mpc, or bound log10_mc."
            )

    def pivoted(self, fraction: float) -> Self:
        """The same prior, with its phases taken this far through the span, not at its middle."""
        new = copy(self)
        new._pivot = self._middle + (2 * fraction - 1) * (self._end - self._middle)
        return new

    def to_theta(self, u: Array) -> Array:
        """(n, size) in the cube → (n, parameters)."""
        unit = np.zeros((len(u), len(self.names)))
        unit[:, self._free] = u
        if self._folded:
            left = unit[:, self._at["phase0"]] * self._covers
            if self._signed:
                signed = 2 * unit[:, self._at[EXTRA]] - 1
                unit[:, self._at[EXTRA]] = np.abs(signed)
                left = (left + self._covers * (signed < 0)) / 2
            right = unit[:, self._at["psi"]].copy()
            unit[:, self._at["phase0"]] = (left + right) / 2 % 1
            unit[:, self._at["psi"]] = (left - right) / 2 / self._twins % 1
        theta = self._low + self._width * unit
        if self.follows:
            theta[:, LOG10_FGW] -= 3 * np.log10(
                chirp(10 ** theta[:, LOG10_FGW], theta[:, LOG10_MC], -self._middle)[0]
            )
        return self._moved(theta, -1)

    def to_cube(self, theta: Array) -> Array:
        """The reverse of `to_theta`. Twins go to one point."""
        theta = self._moved(theta.copy(), 1)
        if self.follows:
            theta[:, LOG10_FGW] -= 3 * np.log10(
                chirp(10 ** theta[:, LOG10_FGW], theta[:, LOG10_MC], self._middle)[0]
            )
        unit = (theta - self._low) / np.where(self._free, self._width, 1)
        if self._folded:
            psi = unit[:, self._at["psi"]] * self._twins
            right = (unit[:, self._at["phase0"]] - psi) % 1
            left = (2 * psi + right) % self._covers / self._covers
            if self._signed:
                flipped, left = np.divmod(2 * left, 1)
                unit[:, self._at[EXTRA]] = (1 + (1 - 2 * flipped) * unit[:, self._at[EXTRA]]) / 2
            unit[:, self._at["phase0"]] = left
            unit[:, self._at["psi"]] = right
        return unit[:, self._free]

    def _moved(self, theta: Array, sign: int) -> Array:
        """Take the phases to the pivot or back, and swap the strain with any distance."""
        f = 10 ** theta[:, self._at["log10_fgw"]]
        if self.eccentric:
            turns = mean_motion(f, theta[:, LOG10_MC], theta[:, E0], self._pivot, self.evolving)
        else:
            clock = chirp(f, theta[:, LOG10_MC], self._pivot)[1] if self.evolving else self._pivot
            turns = (f * clock,)
        for name, own in zip(("phase0", "l0"), turns):
            if name in self._whole:
                self._turn(theta, name, sign * TURN * np.nan_to_num(own))
        if self.prior.distance_mpc:
            theta[:, LOG10_H] = (
                np.log10(strain_times_distance(f, theta[:, LOG10_MC])) - theta[:, LOG10_H]
            )
        return theta

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """n samples of the prior, by rejection."""
        ceiling = np.log1p(np.log(10) * np.ptp(self.bounds["log10_h"])) if self._uniform else 0.0
        found = np.empty((0, len(self.names)))
        while len(found) < n:
            theta = self.to_theta(rng.random((n, self.size)))
            chance = np.exp(self.log_density(theta) - ceiling) * self.allowed
            found = np.vstack([found, theta[rng.random(n) < chance]])
        return self.unfold(found[:n], rng)

    def unfold(self, theta: Array, rng: np.random.Generator) -> Array:
        """Move each sample to either twin mode at random."""
        theta = theta.copy()
        if self._folded and self._covers == 1:
            twin = rng.integers(2, size=len(theta))
            self._turn(theta, "phase0", np.pi * twin)
            self._turn(theta, "psi", self._periods["psi"] / 2 * twin)
        return theta

    def log_density(self, theta: Array) -> Array:
        """ln of the prior's density in the cube; -inf for a binary that leaves the band."""
        out = np.full(len(theta), -np.log(self.allowed))
        if self._uniform:
            low, high = np.log(10) * np.array(self.bounds["log10_h"])
            out += np.log(10) * theta[:, self._at["log10_h"]] - high
            out += np.log((high - low) / -np.expm1(low - high))
        if self.eccentric:
            out[~self._in_band(theta[:, LOG10_FGW], theta[:, LOG10_MC], theta[:, E0])] = -np.inf
        elif self.evolving:
            out[~self._in_band(theta[:, LOG10_FGW], theta[:, LOG10_MC])] = -np.inf
        if self.follows:
            low, high = self.bounds["log10_fgw"]
            log10_fgw = theta[:, LOG10_FGW]
            chi = chirp(10**log10_fgw, theta[:, LOG10_MC], self._middle)[0]
            out += np.log(chi**8 * self._width[LOG10_FGW] / (high - low))
            out[~((low <= log10_fgw) & (log10_fgw <= high) & (chi > 0))] = -np.inf
        return out

    def emphasis(self, theta: Array, weights: Array) -> Array:
        """How much each weighted sample is worth keeping. At a known distance, the limit on the
        mass rests on the few heavy ones, and half of those kept are then of that kind.
        """
        if not self.prior.distance_mpc:
            return np.ones(len(theta))
        return 1 + 10 ** theta[:, LOG10_MC] / (weights @ 10 ** theta[:, LOG10_MC])

    def box(self, **ranges: ArrayLike) -> Array:
        """(2, size): the corners of the part of the cube where some coordinates have these ranges.

        A strain that follows from a distance is left free.
        """
        corners = np.outer([0.0, 1.0], np.ones(len(self.names)))
        for name, own in ranges.items():
            i = self._at[name]
            from_distance = name == "log10_h" and self.prior.distance_mpc
            if self._free[i] and not from_distance:
                corners[:, i] = np.clip((np.array(own) - self._low[i]) / self._width[i], 0, 1)
        return corners[:, self._free]

    def holds(self, f: Array, log10_mc: Array) -> Array:
        """Whether the prior has binaries of this mass, with this frequency [Hz] at mid-span."""
        log10_fgw = np.log10(f / chirp(f, log10_mc, -self._middle)[0] ** 3)
        low, high = self.bounds["log10_fgw"]
        light, heavy = self.bounds["log10_mc"]
        return (low <= log10_fgw) & (log10_fgw <= high) & (light <= log10_mc) & (log10_mc <= heavy)

    def largest_e0(self, log10_fgw: float) -> float:
        """The largest e0, up to the prior's bound, whose harmonics stay in band at this frequency.

        It is the largest for any of the prior's masses, and 0 if none stays in band.
        """
        top = self.bounds["e0"][1]
        eccentricities = np.append(np.arange(np.ceil(top * _E0_STEPS)) / _E0_STEPS, top)
        masses = np.linspace(*self.bounds["log10_mc"], _MASS_STEPS)
        e0, log10_mc = (x.ravel() for x in np.meshgrid(eccentricities, masses))
        inside = self._in_band(np.full(len(e0), log10_fgw), log10_mc, e0)
        return float(e0[inside].max(initial=0.0))

    @property
    def band(self) -> tuple[float, float]:
        """The range of the frequency's coordinate [Hz]."""
        i = self._at["log10_fgw"]
        return 10 ** self._low[i], 10 ** (self._low[i] + self._width[i])

    def _follow(self) -> None:
        """Unless the prior's band is so narrow that most of the cube would then lie outside it."""
        low, high = self.bounds["log10_fgw"]
        log10_fgw = np.linspace(low, high, 1000)
        heaviest = self._low[LOG10_MC] + self._width[LOG10_MC] * self._heaviest(log10_fgw)
        later = log10_fgw - 3 * np.log10(chirp(10**log10_fgw, heaviest, self._middle)[0])
        top = later[self._in_band(log10_fgw, heaviest)].max(initial=low)
        top = min(top + (top - low) / 50, np.log10(self._f_max))
        if top - low < 3 * (high - low):
            self.follows = True
            self._width[LOG10_FGW] = top - low

    def at_middle(self, theta: Array) -> Array:
        """The monochromatic binaries that match evolving ones at mid-span."""
        f = 10 ** theta[:, LOG10_FGW]
        chi, clock = chirp(f, theta[:, LOG10_MC], self._middle)
        matched = theta.copy()
        for strain in {"log10_h", EXTRA} & self._at.keys():
            matched[:, self._at[strain]] -= 2 * np.log10(chi)
        matched[:, LOG10_FGW] -= 3 * np.log10(chi)
        self._turn(matched, "phase0", TURN * f * (clock - self._middle / chi**3))
        return matched

    def _turn(self, theta: Array, name: str, angle: Array) -> None:
        column = theta[:, self._at[name]]
        low = self.bounds[name][0]
        column[:] = low + (column + angle - low) % self._periods[name]

    def _in_band(self, log10_fgw: Array, log10_mc: Array, e0: Array | None = None) -> Array:
        if e0 is not None:
            top = top_frequency(10**log10_fgw, log10_mc, e0, self._end if self.evolving else 0.0)
            return top <= self._f_max * (1 + 1e-12)
        rate = decay_rate(10**log10_fgw, log10_mc)
        return in_band(10**log10_fgw, rate, self._f_max, self._end)

    def _heaviest(self, log10_fgw: Array, e0: Array | None = None) -> Array:
        """The share of the masses that stay in band, by bisection."""
        share = np.zeros(len(log10_fgw))
        for step in 0.5 ** np.arange(1, 21):
            log10_mc = self._low[LOG10_MC] + self._width[LOG10_MC] * (share + step)
            share += step * self._in_band(log10_fgw, log10_mc, e0)
        return share

    def _allowed_share(self) -> float:
        """The share of the box that stays in band."""
        u = (np.arange(4096) + 0.5) / 4096
        e0 = None
        if self.eccentric:
            e0 = self._low[E0] + self._width[E0] * (u * 2531 % 1)  # a lattice with the frequency
        share = self._heaviest(self._low[LOG10_FGW] + self._width[LOG10_FGW] * u, e0)
        if self.eccentric and not share.any():
            raise InputError(
                f"every binary in this prior has harmonics above the tables' {self._f_max:.3g} Hz. "
                "Lower e0, the frequency or the mass, or build the tables with a larger f_max."
            )
        if not share.any():
            raise InputError(
                "every binary in this prior merges or leaves the tables' band within the span. "
                "Lower the mass or the frequency, or build the tables with a larger f_max."
            )
        return float(share.mean() / (1 - 0.5**20))
