"""Injecting an evolving binary, with its pulsar terms."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fh.core.ceilings import check_choice
from fh.core.constants import (
    COS_GWTHETA,
    COS_INC,
    E0,
    F_MAX,
    GWPHI,
    KPC,
    L0,
    LOG10_FGW,
    LOG10_H,
    LOG10_H_EXTRA,
    LOG10_MC,
    ORBIT,
    PARAMETERS,
    T_REF,
    Array,
)
from fh.core.errors import InputError
from fh.core.inspiral import decay_rate
from fh.data.aliases import Seed
from fh.data.array import PulsarArray
from fh.data.combined import CombinedArray, Timed
from fh.data.epoch import default_time
from fh.likelihood.waveform import response
from fh.signals import kepler, tied
from fh.signals.basis import tied_phase
from fh.signals.circular import filters_at
from fh.signals.orbit import check_eccentricity, top_frequency
from fh.signals.polarizations import DIVERGENT, POLARIZATIONS, extra_terms
from fh.tables.build import compress_any
from fh.tables.tables import Signal, Tables

_MERGES = "this binary merges within the data. Lower its mass or frequency."
_ROOM_TO_CHIRP = 2  # tables for an SNR reach this many times the binary's frequency


@dataclass(frozen=True, eq=False)
class Binary:
    """A binary with all its 8 + 2P parameters. Calling it gives its delay, so it is a `Signal`.

    theta: (8,) ordered as `fh.PARAMETERS`.
    distances_kpc, p_phase: (P,) each pulsar's distance, and its pulsar term's orbital phase [rad].
    t_ref: the time [s] to which frequency, strain and phases refer.
    chirp: whether the frequency evolves within the span.
    pulsar_term: False leaves the Earth term alone.
    e0, l0: the eccentricity and the mean anomaly [rad] at `t_ref`.
    p_anomaly: (P,) each pulsar term's mean anomaly [rad], if `e0` is above 0.
    polarization, log10_h_extra: another mode of a circular binary, and its strain.
    """

    theta: Array
    distances_kpc: Array
    p_phase: Array
    t_ref: float = T_REF
    chirp: bool = True
    pulsar_term: bool = True
    e0: float = 0.0
    l0: float = 0.0
    p_anomaly: Array | None = None
    polarization: str | None = None
    log10_h_extra: float | None = None

    def __post_init__(self) -> None:
        check_eccentricity(self.e0)
        if self.e0 and (self.p_anomaly is None or not np.isfinite(self.l0)):
            raise InputError("an eccentric binary needs l0 and p_anomaly. draw_binary draws them.")
        if (self.polarization is None) != (self.log10_h_extra is None):
            raise InputError("polarization and log10_h_extra go together. Give both, or neither.")
        if self.polarization is not None:
            self._check_polarization()

    def _check_polarization(self) -> None:
        check_choice("polarization", self.polarization, POLARIZATIONS)
        if self.e0:
            raise InputError("another polarization needs a circular orbit. Leave out e0.")
        if self.polarization in DIVERGENT and not self.pulsar_term:
            raise InputError(
                f"a {self.polarization} mode diverges without its pulsar term. Leave out "
                "pulsar_term."
            )
        self._extra_term(np.array([0.0, 0.0, 1.0]))  # refuses a strain that is no number

    @property
    def with_extra(self) -> Array:
        """`theta` and log10_h_extra: the parameters of a search with another polarization."""
        return np.append(self.theta, -np.inf if self.log10_h_extra is None else self.log10_h_extra)

    @property
    def with_orbit(self) -> Array:
        """`theta`, e0 and l0: the parameters of an eccentric search."""
        return np.append(self.theta, [self.e0, self.l0])

    def __call__(self, toas: Array, position: Array, index: int) -> Array:
        """The delay [s] at `toas` in the pulsar at `position`, which is number `index`."""
        if self.e0:
            return self._eccentric(toas - self.t_ref, position, index)
        a, b, lag = response(self.theta[None], position[None])[:, 0, 0]
        f = 10 ** self.theta[LOG10_FGW]
        rate = decay_rate(f, self.theta[LOG10_MC])
        if self.polarization:
            more_a, more_b = self._extra_term(position)
            a += more_a
            b += more_b
            lag = max(lag, tied.CLOSEST * KPC * rate)
        rate = rate if self.chirp else 0.0
        kpc = self.distances_kpc[index] if self.pulsar_term else 0.0
        x, u, v = filters_at(np.array([a, b, lag, f, rate]), kpc, toas - self.t_ref)
        if not np.isfinite(x).all():
            raise InputError(_MERGES)
        if not self.pulsar_term:
            return x
        phi = 2 * self.p_phase[index]
        return x - u * np.cos(phi) - v * np.sin(phi)

    def _extra_term(self, position: Array) -> tuple[float, float]:
        assert self.polarization is not None
        a, b = extra_terms(self.polarization, self.with_extra[None], position[None])
        return a.item(), b.item()

    def with_tied_phases(self, positions: Array) -> "Binary":
        """A copy in which pulsars within 0.1 rad of the source have the phase of their distance."""
        f = 10 ** self.theta[LOG10_FGW]
        *_, one_less_cos_mu = tied.geometry(positions, self.theta[COS_GWTHETA], self.theta[GWPHI])
        lag = one_less_cos_mu * KPC * decay_rate(f, self.theta[LOG10_MC])
        phi = tied_phase(tied.per_kpc(f, one_less_cos_mu), lag, self.distances_kpc)
        p_phase = np.where(one_less_cos_mu < tied.NEAR, phi / 2 % np.pi, self.p_phase)
        return replace(self, p_phase=p_phase)

    def _eccentric(self, t: Array, position: Array, index: int) -> Array:
        assert self.p_anomaly is not None
        circular = list(response(self.theta[None], position[None]))
        source = kepler.sources(self.with_orbit[None], circular, position[None], self.chirp)[0, 0]
        if self.top_frequency(self.t_ref + t.max()) == np.inf:
            raise InputError(_MERGES)
        earth, x, u, v = kepler.delay(source, t, self.distances_kpc[index], self.p_anomaly[index])
        if not self.pulsar_term:
            return earth
        phi = 2 * self.p_phase[index]
        return x - u * np.cos(phi) - v * np.sin(phi)

    def top_frequency(self, time: float) -> float:
        """The frequency [Hz] below which 99.9% of the delay's power lies, at a `time` [s]."""
        f = 10 ** self.theta[[LOG10_FGW]]
        log10_mc = self.theta[[LOG10_MC]]
        later = time - self.t_ref if self.chirp else 0.0
        return float(top_frequency(f, log10_mc, np.array([self.e0]), later)[0])

    def with_snr(self, snr: float, tables: Tables) -> "Binary":
        """A copy of this binary, with its strains scaled to this optimal signal-to-noise ratio."""
        if not 0 < snr < np.inf:
            raise InputError(f"snr is {snr}. Give a positive number.")
        theta = self.theta.copy()
        louder = np.log10(snr / tables.snr(self))
        theta[LOG10_H] += louder
        extra = None if self.log10_h_extra is None else self.log10_h_extra + louder
        return replace(self, theta=theta, log10_h_extra=extra)


def draw_binary(
    data: PulsarArray | CombinedArray | Tables,
    theta: ArrayLike,
    seed: Seed,
    *,
    snr: float | None = None,
    t_ref: float | None = None,
    chirp: bool = True,
    pulsar_term: bool = True,
    distances_kpc: Array | None = None,
    p_phase: Array | None = None,
    e0: float | None = None,
    l0: float | None = None,
    p_anomaly: Array | None = None,
    polarization: str | None = None,
    log10_h_extra: float | None = None,
) -> Binary:
    """A `Binary` whose pulsar distances and phases are drawn from their priors.

    >>> import fh
    >>> tables = fh.build_tables(fh.simulate_array(seed=1, pulsars=["J0605+3757"]))
    >>> theta = [0.5, 0.2, -14.0, -7.9, 9.3, 1.0, 4.0, 0.6]
    >>> binary = fh.draw_binary(tables, theta, seed=2, snr=10)
    >>> round(tables.snr(binary), 6)
    10.0
    >>> fh.draw_binary(tables, theta, seed=2, e0=0.3).p_anomaly.shape
    (1,)

    theta: the 8 `fh.PARAMETERS`. It may end with e0 and l0, or with log10_h_extra, which those
        options override.
    snr: an optimal signal-to-noise ratio in `data`, which replaces the strain in `theta`.
    t_ref: the time [s] to which frequency, strain and phases refer; by default that of `data`.
    chirp: False keeps each term's frequency constant within the span.
    pulsar_term: False leaves the Earth term alone.
    distances_kpc, p_phase: (P,) values in place of the drawn ones.
    e0: the eccentricity at `t_ref`. Above 0, the mean anomalies are drawn too.
    l0, p_anomaly: the mean anomaly [rad] at the Earth, and (P,) at each pulsar, in place of those.
    polarization, log10_h_extra: add a "breathing", "longitudinal" or "vector" mode of this strain.
        `snr` scales both strains. The last two tie the phases of pulsars near the source to their
        distances, unless `p_phase` is given.

    Giving a value does not change what the seed draws for the others.
    """
    values = np.array(theta, dtype=float)
    if values.shape == (len(PARAMETERS) + len(ORBIT),):
        e0 = float(values[E0]) if e0 is None else e0
        l0 = float(values[L0]) if l0 is None else l0
        values = values[: len(PARAMETERS)]
    elif values.shape == (len(PARAMETERS) + 1,) and polarization is not None:
        log10_h_extra = float(values[LOG10_H_EXTRA]) if log10_h_extra is None else log10_h_extra
        values = values[: len(PARAMETERS)]
    _check_theta(values)

    rng = np.random.default_rng(seed)
    drawn_kpc = np.array([pulsar.distance.quantile(rng.uniform()) for pulsar in data.pulsars])
    drawn_phases = rng.uniform(0, np.pi, len(data))
    drawn_l0 = 0.0
    drawn_anomalies = None
    if e0:
        drawn_l0 = rng.uniform(0, 2 * np.pi)
        drawn_anomalies = rng.uniform(0, 2 * np.pi, len(data))
    binary = Binary(
        values,
        distances_kpc=drawn_kpc if distances_kpc is None else distances_kpc,
        p_phase=drawn_phases if p_phase is None else p_phase,
        t_ref=default_time(data) if t_ref is None else t_ref,
        chirp=chirp,
        pulsar_term=pulsar_term,
        e0=0.0 if e0 is None else e0,
        l0=drawn_l0 if l0 is None else l0,
        p_anomaly=drawn_anomalies if p_anomaly is None else p_anomaly,
        polarization=polarization,
        log10_h_extra=log10_h_extra,
    )
    if polarization in DIVERGENT and p_phase is None:
        binary = binary.with_tied_phases(data.positions)
    if snr is None:
        return binary
    tables = data if isinstance(data, Tables) else _tables_for(binary, data)
    return binary.with_snr(snr, tables)


def _check_theta(theta: Array) -> None:
    valid = theta.shape == (len(PARAMETERS),) and np.isfinite(theta).all()
    if not valid or np.abs(theta[[COS_INC, COS_GWTHETA]]).max() > 1:
        raise InputError(f"theta is {theta}. Give 8 finite numbers, ordered as fh.PARAMETERS.")


def _tables_for(binary: Binary, array: PulsarArray | CombinedArray) -> Tables:
    """Tables whose band holds the binary. They give its SNR, and are never interpolated."""
    f_max = max(F_MAX, _ROOM_TO_CHIRP * 10 ** binary.theta[LOG10_FGW])
    if binary.e0 and (top := binary.top_frequency(array.end)) < np.inf:
        f_max = max(f_max, top)
    pulsars = tuple(compress_any(array, f_max, threads=None)[0])
    return Tables(pulsars, f_max, density=16, interpolation="spline")


class Binaries(tuple[Binary, ...]):
    """Several binaries. Calling them gives the sum of their delays, so they are a `Signal`."""

    def __call__(self, toas: Array, position: Array, index: int) -> Array:
        return np.sum([binary(toas, position, index) for binary in self], axis=0)


def draw_binaries(
    data: PulsarArray | CombinedArray | Tables,
    thetas: Iterable[ArrayLike],
    seed: Seed,
    *,
    snr: float | None = None,
    t_ref: float | None = None,
    chirp: bool = True,
    pulsar_term: bool = True,
    distances_kpc: Array | None = None,
    p_phase: Array | None = None,
    e0: float | None = None,
    l0: float | None = None,
    p_anomaly: Array | None = None,
    polarization: str | None = None,
    log10_h_extra: float | None = None,
) -> Binaries:
    """A binary for each of `thetas`. A pulsar has one distance for all, and a phase for each.

    The options are those of `draw_binary`, and apply to each binary.
    """
    rng = np.random.default_rng(seed)
    binaries = []
    for theta in thetas:
        binary = draw_binary(
            data,
            theta,
            rng,
            snr=snr,
            t_ref=t_ref,
            chirp=chirp,
            pulsar_term=pulsar_term,
            distances_kpc=distances_kpc,
            p_phase=p_phase,
            e0=e0,
            l0=l0,
            p_anomaly=p_anomaly,
            polarization=polarization,
            log10_h_extra=log10_h_extra,
        )
        distances_kpc = binary.distances_kpc
        binaries.append(binary)
    return Binaries(binaries)


def inject(array: Timed, signal: Signal) -> Timed:
    """A copy of the array, with a signal added to its residuals.

    `signal(toas, position, index)` gives one pulsar's delay [s], as a `Binary` does.
    """
    residuals = [
        pulsar.residuals + signal(pulsar.toas, pulsar.position, index)
        for index, pulsar in enumerate(array)
    ]
    return array.with_residuals(residuals)
