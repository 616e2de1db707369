"""`Likelihood`: a signal against noise alone, with or without its pulsar parameters."""

import dataclasses
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fh.core.constants import PARAMETERS, Array
from fh.core.errors import InputError, warn
from fh.core.machine import count_threads
from fh.data.aliases import Correlations
from fh.data.epoch import reference_time
from fh.likelihood.options import TOLERANCE
from fh.marginalized.assembly import choose_noise, choose_signal, nodes_of
from fh.marginalized.draws import Nuisance
from fh.marginalized.options import Options
from fh.marginalized.released import State, from_released
from fh.marginalized.varied import NODE_ERROR, VariedNoise, split
from fh.noise.model import NoiseModel
from fh.noise.prior import Bounds, Vary
from fh.signals.basis import SignalBasis
from fh.signals.circular import CircularBinary
from fh.signals.sinusoids import Model
from fh.tables.tables import Tables


class Likelihood:
    """ln of the likelihood ratio of a signal to noise alone, as a function of `names`.

    By default the signal is one circular binary with the 8 `PARAMETERS`, and the noise is that of
    the tables. Each pulsar's phase and distance are marginalized.

    >>> import fh
    >>> tables = fh.build_tables(fh.simulate_array(seed=1, pulsars=["J0605+3757"]))
    >>> like = fh.Likelihood(tables)
    >>> faint = [0.5, 0.2, -18.0, -7.7, 9.5, 1.0, 4.0, 0.6]
    >>> bool(abs(like(faint)) < 1e-3)
    True

    The signal:
        chirp: let the frequency evolve within the span. A binary that merges or leaves the
            tables' band before the last TOA then has ln L = -inf.
        eccentric: add the parameters e0 and l0.
        sources: a number of circular binaries. `theta` holds the parameters of each in turn.
        polarization: "breathing", "longitudinal" or "vector" adds that mode, and log10_h_extra.
        model: a sinusoid `Model`, in place of a binary.
        t_ref: the time [s] to which frequency, strain and phases refer; by default `tables.t_ref`.
        positions, phase_shifts: (P, 3) unit vectors and (P,) radians that scramble the array.
        keep_lags: let `positions` move only the antenna patterns. The pulsar terms keep the
            frequencies of the true sky.

    The noise:
        vary: "red", "common" or both. Red noise is marginalized. The common process adds
            common_log10_A and common_gamma to `names`.
        noise_prior: bounds for what is varied, by the names that `Prior` takes.
        correlations: those of the common process, as for `search`. ln L is then no sum over
            pulsars, and only `full` can be computed.

    The numerics:
        tolerance: each pulsar gets as many distances as it needs for about this error in ln L.
        n_distances: a fixed number of distances instead.
        distance_rule: "quadrature", or the paper's "midpoint" (10 by default).
        phase_method: "default", or "paper" for its Bessel series and Laplace expansion.
        interpolate: False takes every inner product from the time basis. So does a band whose 2-D
            tables would pass 1 GB.
        wave_error: what each pulsar's ln L may lose to the local Fourier expansion, which is
            several times faster than the time basis. By default 0 or, above 50 nHz, 2e-5.
        threads: for batches; by default FH_THREADS, or every core.

    Options that do not go together are refused here. `options` holds them, `signal` is the
    `SignalModel`, and `noise` the noise model.
    """

    names: tuple[str, ...] = PARAMETERS

    def __init__(
        self,
        tables: Tables,
        chirp: bool = False,
        *,
        t_ref: float | None = None,
        n_distances: int | None = None,
        distance_rule: str = "quadrature",
        tolerance: float = TOLERANCE,
        phase_method: str = "default",
        interpolate: bool = True,
        positions: Array | None = None,
        phase_shifts: Array | None = None,
        threads: int | None = None,
        vary: Vary = (),
        noise_prior: Bounds | None = None,
        correlations: Correlations | None = None,
        wave_error: float | None = None,
        eccentric: bool = False,
        sources: int = 1,
        model: Model | None = None,
        keep_lags: bool = False,
        polarization: str | None = None,
    ) -> None:
        if t_ref is None:
            t_ref, moved = reference_time(tables, None)
            warn(moved)
        options = Options(
            chirp=chirp,
            t_ref=t_ref,
            n_distances=n_distances,
            distance_rule=distance_rule,
            tolerance=tolerance,
            phase_method=phase_method,
            interpolate=interpolate,
            positions=positions,
            phase_shifts=phase_shifts,
            wave_error=wave_error,
            eccentric=eccentric,
            sources=sources,
            vary=vary,
            noise_prior=noise_prior,
            correlations=correlations,
            model=model,
            keep_lags=keep_lags,
            polarization=polarization,
        )
        self.__setstate__(State(tables, options, count_threads(threads)))

    @classmethod
    def from_options(cls, tables: Tables, options: Options, threads: int | None = None) -> Self:
        """The likelihood with these `Options`, such as those of another."""
        return cls._from_state(State(tables, options, count_threads(threads)))

    @classmethod
    def _from_state(cls, state: State) -> Self:
        new = object.__new__(cls)
        new.__setstate__(state)
        return new

    def __getstate__(self) -> State:
        nodes = self.noise.model if isinstance(self.noise, VariedNoise) else None
        return State(self.tables, self.options, self.threads, nodes)

    def __setstate__(self, state: State | dict[str, Any]) -> None:
        tables, options, threads, nodes = from_released(state) if isinstance(state, dict) else state
        options.check_on(tables)
        self.tables: Tables = tables
        self.options: Options = options
        self.threads: int = threads
        self.noise = choose_noise(tables, options, threads, nodes)
        self.signal = choose_signal(tables, options, threads, self.noise)
        self.names = (*self.signal.names, *self.noise.names)

    @property
    def chirp(self) -> bool:
        """Whether the frequency evolves within the span."""
        return self.options.chirp

    @property
    def t_ref(self) -> float:
        """The reference time [s]."""
        return self.options.t_ref

    @property
    def model(self) -> Model | None:
        """The sinusoid model, or None for binaries."""
        return self.options.model

    @property
    def n_phases(self) -> int:
        """The phases of each pulsar: 2 for an eccentric binary, and else one for each binary."""
        return self.signal.n_phases

    def __call__(self, theta: ArrayLike) -> Array:
        """ln L with pulsar phases and distances marginalized: (d,) → float, or (n, d) → (n,)."""
        rows, pick = self._rows(theta)
        return self.noise.log_l(self.signal, rows)[pick]

    def per_pulsar(self, theta: ArrayLike) -> Array:
        """(P,) or (n, P): each pulsar's ln L over noise alone, at the same common process."""
        rows, pick = self._rows(theta)
        return self.noise.per_pulsar(self.signal, rows)[pick]

    def phase_marginalized(self, theta: ArrayLike, distances_kpc: ArrayLike) -> Array:
        """ln L at given pulsar distances (P,) or (n, P), with the pulsar phases marginalized."""
        rows, pick = self._rows(theta)
        kpc = _per_row("distances_kpc", distances_kpc, len(rows), (len(self.tables),))
        return self.noise.phase_marginalized(self.signal, rows, kpc)[pick]

    def full(self, theta: ArrayLike, distances_kpc: ArrayLike, p_phase: ArrayLike) -> Array:
        """ln L at given pulsar distances (P,) and orbital pulsar phases (P,), as in `cw_delay`.

        With several phases in each pulsar, `p_phase` is (`n_phases`, P). Both may have a row for
        each row of `theta`, and one signal may be given any array of phases.
        """
        rows, pick = self._rows(theta)
        size, count = len(self.tables), self.signal.n_phases
        shape = (count, size) if count > 1 else (size,)
        phases = np.asarray(p_phase)
        if pick == 0 and phases.ndim > len(shape):
            many = phases.shape[: -len(shape)]
            flat = phases.reshape(-1, *phases.shape[len(many) :])
            return self.full(rows.repeat(len(flat), axis=0), distances_kpc, flat).reshape(many)
        kpc = _per_row("distances_kpc", distances_kpc, len(rows), (size,))
        phases = _per_row("p_phase", phases, len(rows), shape)
        return self.noise.full(self.signal, rows, kpc, phases)[pick]

    def phase_terms(self, theta: ArrayLike, distances_kpc: ArrayLike) -> Array:
        """(5, P, m): the paper's L₀ … L₄ of one binary, at m rising distances in each pulsar.

        Its Φ is -2 p_phase. They are defined for one circular binary at fixed noise.
        """
        if not (isinstance(self.signal, CircularBinary) and self.options.fixed_noise):
            raise InputError(
                "phase_terms needs one circular binary at fixed noise, and no other polarization. "
                "Call the likelihood, or its .full."
            )
        rows, pick = self._rows(theta)
        kpc = np.asarray(distances_kpc, dtype=float)
        if pick != 0 or kpc.ndim != 2 or len(kpc) != len(self.tables) or not kpc.size:
            raise InputError(f"give one theta, and distances of shape ({len(self.tables)}, m).")
        if not (0 <= kpc.min() <= kpc.max() < np.inf and (np.diff(kpc) >= 0).all()):
            raise InputError("distances_kpc must be finite, positive, and rising in each pulsar.")
        return self.signal.kernel.phase_terms(rows[0], kpc)

    def draw(self, theta: ArrayLike, rng: np.random.Generator) -> tuple[Array, Array]:
        """Distances (n, P) and phases from their posterior, as `full` takes them."""
        kpc, p_phase, _ = self.draw_nuisance(theta, rng)
        return kpc, p_phase if self.n_phases > 1 else p_phase[:, 0]

    def draw_nuisance(self, theta: ArrayLike, rng: np.random.Generator) -> Nuisance:
        """For each row of `theta`, one posterior draw of all that a call marginalizes."""
        rows, _ = self._rows(theta)
        if len(rows):
            return self.noise.draw(self.signal, rows, rng)
        size = len(self.tables)
        red = np.empty((0, size, 2)) if self.options.vary else None
        return Nuisance(np.empty((0, size)), np.empty((0, self.n_phases, size)), red)

    def replace(self, **changes: Any) -> Self:
        """A likelihood on the same tables, with some of the constructor's arguments changed."""
        threads = count_threads(changes.pop("threads", self.threads))
        if changes.get("t_ref", self.t_ref) is None:
            changes["t_ref"] = self.tables.t_ref
        options = dataclasses.replace(self.options, **changes)
        return self._from_state(self.__getstate__()._replace(options=options, threads=threads))

    @property
    def noise_model(self) -> NoiseModel:
        """Each pulsar's red noise as quadrature nodes. Where it is fixed there is one."""
        if isinstance(self.noise, VariedNoise):
            return self.noise.model
        return nodes_of(self.tables, self.options, self.threads)

    def finer(self, factor: float = 1.7) -> Self:
        """This likelihood with `factor` times the nodes along each axis of the red noise."""
        return self._on_nodes(self.noise_model.finer(factor)) if self.options.vary else self

    def fitted_to(self, theta: ArrayLike, tolerance: float = NODE_ERROR) -> Self:
        """This likelihood on few red-noise nodes: several times faster, and right near `theta`.

        Give a hundred points or more. `tolerance` is the relative error of each pulsar's sum.
        """
        if not isinstance(self.noise, VariedNoise):
            return self
        return self._on_nodes(self.noise.fitted_to(self.signal, self._rows(theta)[0], tolerance))

    def by_node(self, theta: ArrayLike) -> list[Array]:
        """Each pulsar's ln(weight × L) (·, nodes) without correlations, for signals in band."""
        return VariedNoise(self.noise_model).by_node(self.signal, self._rows(theta)[0])

    def split(self, theta: ArrayLike) -> tuple[Array, Array]:
        """The signal's parameters (n, d), and the common process's (n, 2) or (n, 0)."""
        return split(self.signal, self._rows(theta)[0])

    def waves(self, theta: ArrayLike) -> tuple[SignalBasis, Array]:
        """The `SignalBasis` of the signals that stay in band, and which rows (n,) those are."""
        return self.signal.basis(self.split(theta)[0])

    def _on_nodes(self, nodes: NoiseModel) -> Self:
        return self._from_state(self.__getstate__()._replace(noise_model=nodes))

    def _rows(self, theta: ArrayLike) -> tuple[Array, int | slice]:
        """`theta` as rows (n, d), and the index that gives a result the shape of what was given."""
        rows = np.array(theta, dtype=float, order="C")
        size = len(self.names)
        if rows.ndim not in (1, 2) or rows.shape[-1] != size:
            raise InputError(
                f"theta has shape {rows.shape}. Give ({size},) or (n, {size}): {self.names}."
            )
        return (rows[None], 0) if rows.ndim == 1 else (rows, slice(None))


def _per_row(name: str, values: ArrayLike, n: int, shape: tuple[int, ...]) -> Array:
    """Values of a given shape, whose last axis is the pulsars', as (n or 1, *shape)."""
    rows = np.array(values, dtype=float, order="C")
    if rows.shape == shape:
        return rows[None]
    if rows.shape[1:] != shape or len(rows) not in (1, n):
        raise InputError(
            f"{name} has shape {rows.shape}. Give {shape} or {(n, *shape)}: a number for each of "
            f"the {shape[-1]} pulsars, in the order of tables.names."
        )
    return rows


class SinusoidLikelihood(Likelihood):
    """`Likelihood(tables, model=model)`: ln L of a sinusoid `Model` over that of noise alone."""

    def __init__(
        self,
        tables: Tables,
        model: Model,
        *,
        t_ref: float | None = None,
        threads: int | None = None,
    ) -> None:
        t_ref = tables.t_ref if t_ref is None else t_ref
        super().__init__(tables, model=model, t_ref=t_ref, threads=threads)
