"""`Likelihood`: a binary against noise alone, with or without its pulsar parameters."""

import os
import threading
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fh.core.ceilings import check_count
from fh.core.constants import PARAMETERS, Array
from fh.core.errors import InputError, warn
from fh.core.jit import entry_point
from fh.core.machine import count_threads, pool
from fh.data.epoch import reference_time
from fh.likelihood import distances, exact, kernel
from fh.likelihood.phase_paper import paper_average
from fh.likelihood.waveform import decay_rate
from fh.likelihood.waves import Waves
from fh.noise.prior import varied
from fh.tables.grid import Grid
from fh.tables.tables import Tables

TOLERANCE = 2e-3
WAVE_ERROR = 2e-5
ROUGH = {"tolerance": 0.25, "wave_error": 0.1}  # options that give ln L to about 0.1
_DISTANCE_RULES, _PHASE_METHODS = ("quadrature", "midpoint"), ("default", "paper")


class Likelihood:
    """ln of the likelihood ratio to noise alone, as a function of the 8 `PARAMETERS`.

    chirp: include frequency evolution within the span. A binary that merges or leaves the tables'
        band before the last TOA then has ln L = -inf.
    t_ref: the time [s] to which frequency, strain and phases refer; by default `tables.t_ref`.
    n_distances: a fixed number of distances per pulsar. By default each pulsar gets as many as it
        needs for an error of about `tolerance` in ln L.
    distance_rule: "quadrature", or the paper's "midpoint" (10 by default).
    phase_method: "default", or "paper" for its Bessel series and Laplace expansion.
    interpolate: False takes every inner product from the time basis. Where a wide band's 2-D
        tables would pass 1 GB, True sums steady terms as it does chirps: see `wave_error`.
    wave_error: what each pulsar's ln L may lose where a chirp is summed from a few sinusoids, which
        is several times faster than the time basis. By default 0 or, above 50 nHz, 2e-5.
    positions, phase_shifts: (P, 3) unit vectors and (P,) radians that scramble the array.
    threads: for batches; by default FH_THREADS, or every core.
    vary: "red", "common" or both. This gives a `VariedLikelihood`, which has the same methods.
    noise_prior: bounds for what is varied, by the names that `Prior` takes.
    correlations: those of the common process, as for `search`. Then only `full` can be called.
    eccentric: add the parameters e0 and l0. This gives an `EccentricLikelihood`.
    sources: a number of circular binaries. More than one gives a `SeveralLikelihood`.
    """

    names: tuple[str, ...] = PARAMETERS

    def __new__(cls, *given: Any, **options: Any) -> Any:
        options |= dict(zip(("tables", "chirp"), given))
        # These modules build on this one.
        if (correlations := options.pop("correlations", None)) is not None:
            from fh.likelihood.correlated import with_correlations

            return with_correlations(correlations=correlations, **options)
        if varied(options.get("vary")) or options.get("noise_prior"):
            from fh.likelihood.varied import with_varied_noise

            return with_varied_noise(model=None, vary=options.pop("vary", ()), **options)
        if options.get("eccentric"):
            from fh.likelihood.eccentric import EccentricLikelihood

            return super().__new__(EccentricLikelihood)
        if options.get("sources", 1) != 1:
            from fh.likelihood.several import SeveralLikelihood

            return super().__new__(SeveralLikelihood)
        return super().__new__(cls)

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
        vary: Any = (),
        noise_prior: Mapping[str, Any] | None = None,
        correlations: Any = None,
        wave_error: float | None = None,
        eccentric: bool = False,
        sources: int = 1,
    ) -> None:
        if t_ref is None:
            t_ref, moved = reference_time(tables, None)
            warn(moved)
        self.options: dict[str, Any] = {
            "chirp": chirp,
            "t_ref": t_ref,
            "n_distances": n_distances,
            "distance_rule": distance_rule,
            "tolerance": tolerance,
            "phase_method": phase_method,
            "interpolate": interpolate,
            "positions": positions,
            "phase_shifts": phase_shifts,
            "wave_error": wave_error,
        }
        if (sources := check_count("sources", sources, kind="max_sources")) > 1 or eccentric:
            self.options |= {"eccentric": True} if eccentric else {"sources": sources}
            if phase_method != "default" or (eccentric and sources > 1):
                raise InputError(
                    "eccentric, sources and phase_method exclude each other. Keep one."
                )
        if distance_rule not in _DISTANCE_RULES or phase_method not in _PHASE_METHODS:
            raise InputError(
                f"got distance_rule={distance_rule!r} and phase_method={phase_method!r}. Choose "
                'from "quadrature" or "midpoint", and "default" or "paper".'
            )
        if not 0 < tolerance < 1:
            raise InputError(f"tolerance is {tolerance}. Give one between 0 and 1.")
        if not 0 <= (wave_error or 0) < 1:
            raise InputError(f"wave_error is {wave_error}. Give one from 0 to 1.")
        if n_distances is not None:
            check_count("n_distances", n_distances)
        self.tables, self.chirp, self.t_ref = tables, chirp, t_ref
        self.threads = count_threads(threads)
        self._sky = geometry(tables, t_ref, chirp, positions, phase_shifts)
        self._interpolates = interpolate and not chirp and not tables.prefers_comb
        crossed = self._interpolates and self.names == PARAMETERS
        self._grid = tables.grid if crossed else tables.lines(rough=True)
        priors = tuple(pulsar.distance for pulsar in tables.pulsars)
        if distance_rule == "midpoint":
            self._rules = distances.fixed_rules(distances.midpoints(priors, n_distances or 10))
        elif n_distances or phase_method == "paper":
            self._rules = distances.fixed_rules(distances.quadrature(priors, [n_distances or 10]))
        else:
            self._rules = self._adaptive_rules()
        self._local = threading.local()
        self._compiled: dict[Any, Any] = {}

    def _adaptive_rules(self) -> distances.Rules:
        priors = tuple(pulsar.distance for pulsar in self.tables.pulsars)
        nodes, marks = self.tables.shared(
            ("ladder", priors), lambda: distances.ladder(priors), True
        )
        return distances.adaptive_rules(nodes, marks, self._grid, float(self.options["tolerance"]))

    @cached_property
    def _basis(self) -> exact.Basis | None:
        if self._interpolates:
            return None
        error = self.options["wave_error"]
        if error is None:
            error = WAVE_ERROR * (self.tables.wide and self.options["interpolate"])
        return chirp_basis(self.tables, self.t_ref, self.chirp, error)

    def replace(self, **changes: Any) -> "Likelihood":
        """A likelihood on the same tables with some options changed."""
        return Likelihood(self.tables, **{"threads": self.threads, **self.options, **changes})

    def __getstate__(self) -> dict[str, Any]:
        return {"tables": self.tables, "threads": self.threads, **self.options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Likelihood.__init__(self, **state)

    def __call__(self, theta: Any) -> Any:
        """ln L with pulsar phases and distances marginalized: (8,) → float, or (n, 8) → (n,)."""
        return self._evaluate(theta, 1).T[0]

    def per_pulsar(self, theta: Any) -> Array:
        """(P,) or (n, P): each pulsar's term of the sum that a call returns."""
        return self._evaluate(theta, 1 + len(self.tables))[..., 1:]

    def phase_marginalized(self, theta: Any, distances_kpc: Any) -> Any:
        """ln L at given pulsar distances (P,), with the pulsar phases marginalized."""
        if self.options["phase_method"] == "default":
            return self._at_distances(theta, distances_kpc, None)
        terms = self._terms_at(theta, distances_kpc)
        return (terms[0] + paper_average(*terms[1:])).sum(axis=-1)

    def full(self, theta: Any, distances_kpc: Any, p_phase: Any) -> Any:
        """ln L at given pulsar distances (P,) and orbital pulsar phases (P,), as in `cw_delay`."""
        if np.ndim(theta) == 1 and np.ndim(p_phase) > 1:  # one binary at many phases
            shape, phases = np.shape(p_phase)[:-1], np.reshape(p_phase, (-1, np.shape(p_phase)[-1]))
            return self.full([theta] * len(phases), distances_kpc, phases).reshape(shape)
        return self._at_distances(theta, distances_kpc, p_phase)

    def phase_terms(self, theta: Any, distances_kpc: Array) -> Array:
        """(5, P, m): L₀ … L₄ of one binary at m rising distances per pulsar, for Φ = -2 p_phase."""
        theta, kpc = self._checked(theta), np.asarray(distances_kpc, dtype=float)
        if theta.ndim != 1 or kpc.ndim != 2 or len(kpc) != len(self.tables):
            raise InputError(f"give one theta, and distances of shape ({len(self.tables)}, m).")
        if not (0 <= kpc.min() <= kpc.max() < np.inf and (kpc[:, 1:] >= kpc[:, :-1]).all()):
            raise InputError("distances_kpc must be finite, positive, and rising in each pulsar.")
        nodes = np.empty((*kpc.shape, 2))
        nodes[..., 0], nodes[..., 1] = kpc, 1.0
        out, work = np.empty((5, *kpc.shape)), self._work(kpc.shape[1])
        rules = distances.fixed_rules(nodes)
        if not self._call(kernel.phase_terms, theta, rules, work, out):
            self._refuse(theta)
        return out

    def waves(self, theta: Array) -> tuple[Waves, Array]:
        """Binaries (n, 8) with the distances that a call would sum, and which stay in band."""
        return self._circular(self._checked(theta))

    def _circular(self, theta: Array) -> tuple[Waves, Array]:
        theta, rules, size = np.ascontiguousarray(theta), self._rules, len(self.tables)
        source, count = np.empty((len(theta), 3, size)), np.zeros((len(theta), size), dtype=int)
        work = self._work(rules.sizes[-1])
        if (bad := kernel.sources(theta, self._sky, self._grid, rules, work, source, count)) >= 0:
            self._refuse(theta[bad])
        f = 10 ** theta[:, 3]
        rate = decay_rate.py_func(f, theta[:, 4]) * self.chirp  # type: ignore[attr-defined]
        start = rules.rungs(count)[0]
        return Waves(f, rate, source, rules.nodes, start, count, self.t_ref), count[:, 0] > 0

    def _evaluate(self, theta: Any, columns: int) -> Array:
        theta = self._checked(theta)
        rows = theta.reshape(-1, 8)
        out = np.empty((len(rows), columns))
        _ = self._basis  # built here, and not once in each thread
        run = self._run if self.options["phase_method"] == "default" else self._run_paper
        if len(rows) < 32 or self.threads == 1:
            run(rows, out)
        else:
            in_threads(run, self.threads, rows, out)
        return out if theta.ndim == 2 else out[0]

    def _run(self, theta: Array, out: Array) -> None:
        work = self._work(self._rules.sizes[-1])
        bad = self._call(kernel.binaries, theta, self._rules, work, out)
        if bad >= 0:
            self._refuse(theta[bad])

    def _at_distances(self, theta: Any, distances_kpc: Any, p_phase: Any) -> Any:
        theta, size = self._checked(theta), len(self.tables)
        rows, given = theta.reshape(-1, 8), {"distances_kpc": distances_kpc, "p_phase": p_phase}
        each = [
            np.empty((0, size)) if x is None else _per_binary(k, x, len(rows), size)
            for k, x in given.items()
        ]
        if not hasattr(self._local, "single"):
            self._local.single = distances.fixed_rules(np.ones((size, 1, 2)))
        out, work = np.empty(len(rows)), self._work(1)
        if (
            bad := self._call(kernel.at_distances, (rows, *each), self._local.single, work, out)
        ) >= 0:
            for name, values in zip(given, each):
                per_pulsar_argument(name, values, size)
            if (each[0] < 0).any():
                raise InputError("distances_kpc must be positive.")
            self._refuse(rows[bad])
        return out if theta.ndim == 2 else out[0]

    def _call(self, function: Any, theta: Any, rules: Any, work: Any, out: Array) -> Any:
        arguments = theta, self._sky, self._grid, rules, self._basis, work, out
        if function not in self._compiled:
            self._compiled[function] = entry_point(function, *arguments)
        return self._compiled[function](*arguments)

    def _run_paper(self, theta: Array, out: Array) -> None:
        kpc, weights = self._rules.nodes.transpose(2, 0, 1)
        for row, result in zip(theta, out):
            terms = self.phase_terms(row, kpc)
            parts = np.logaddexp.reduce(terms[0] + paper_average(*terms[1:]) + np.log(weights), 1)
            result[:] = np.append(parts.sum(), parts)[: len(result)]

    def _terms_at(self, theta: Any, distances_kpc: Any) -> Array:
        theta = self._checked(theta)
        kpc = per_pulsar_argument("distances_kpc", distances_kpc, len(self.tables))
        if theta.ndim == 1:
            return self.phase_terms(theta, kpc[:, None])[..., 0]
        pairs = zip(theta, np.broadcast_to(kpc, (len(theta), len(self.tables))))
        return np.stack([self._terms_at(*pair) for pair in pairs], axis=1)

    def _work(self, n_distances: int) -> kernel.Work:
        if getattr(self._local, "room", 0) < n_distances:
            self._local.work = workspace(self.tables, n_distances, self._grid)
            self._local.room = n_distances
        return self._local.work

    def _checked(self, theta: Any) -> Array:
        theta, size = np.array(theta, dtype=float, order="C"), len(self.names)
        if theta.ndim not in (1, 2) or theta.shape[-1] != size:
            raise InputError(
                f"theta has shape {theta.shape}. Give ({size},) or (n, {size}): {self.names}."
            )
        return theta

    def _refuse(self, theta: Array) -> None:
        if np.isfinite(theta).all():
            self.tables.check_frequencies(10 ** min(theta[3], 300))
        raise InputError(
            f"theta = {dict(zip(PARAMETERS, theta.tolist()))} is invalid. Give finite values in "
            "this order, with cosines in [-1, 1], log10_h < -5, log10_fgw > -14, log10_mc < 13."
        )


def chirp_basis(tables: Tables, t_ref: float, chirp: bool, error: float) -> exact.Basis:
    """What the kernel needs for waveforms that are not interpolated. `error` is `wave_error`."""
    if error >= ROUGH["wave_error"]:
        return exact.rough_basis(tables.comb, chirp, error)
    levels, roots = tables.shared("whiteners", lambda: exact.whiteners(tables.pulsars))
    basis = exact.build_basis(tables.pulsars, levels, roots, t_ref, chirp)
    return basis._replace(comb=tables.comb, error=float(error)) if error else basis


def _per_binary(name: str, values: Any, n: int, count: int) -> Array:
    """`values` as (n or 1, P). The kernel finds any that are not finite."""
    values = np.array(values, dtype=float, order="C", ndmin=2)
    if values.shape != (1, count) and values.shape != (n, count):
        per_pulsar_argument(name, values[0], count)
        raise InputError(f"{name} has shape {values.shape}. Give ({count},) or ({n}, {count}).")
    return values


def per_pulsar_argument(name: str, values: Any, count: int) -> Array:
    """`values` as an array (..., P) of finite numbers."""
    values = np.asarray(values, dtype=float)
    if values.shape[-1:] != (count,) or not np.isfinite(values).all():
        raise InputError(
            f"{name} has shape {values.shape} or holds NaN. Give one number for each of the "
            f"{count} pulsars, in the order of tables.names."
        )
    return values


def geometry(
    tables: Tables,
    t_ref: float,
    chirp: bool = False,
    positions: Array | None = None,
    phase_shifts: Array | None = None,
) -> kernel.Geometry:
    """The array's positions and times as the kernel takes them."""
    positions = np.asarray(tables.positions if positions is None else positions, dtype=float)
    shifts = np.zeros(len(tables)) if phase_shifts is None else np.asarray(phase_shifts)
    if positions.shape != (len(tables), 3) or not np.allclose((positions**2).sum(axis=1), 1):
        raise InputError(f"positions must be ({len(tables)}, 3) unit vectors, one per pulsar.")
    if shifts.shape != (len(tables),) or not np.isfinite([*shifts, t_ref]).all():
        raise InputError(f"give {len(tables)} finite phase_shifts, and a finite t_ref in seconds.")
    times = np.array([(pulsar.centre - t_ref, pulsar.span) for pulsar in tables.pulsars])
    rows = np.array([*positions.T, *times.T, np.sin(shifts), np.cos(shifts)])
    return kernel.Geometry(rows, tables.f_max * (1 + 1e-12), float(tables.end - t_ref) * chirp)


def workspace(tables: Tables, n_distances: int, grid: Grid | None = None) -> kernel.Work:
    """Scratch space for one thread."""
    grid = grid or tables.grid
    n_nodes = np.diff(grid.first[:, 0], append=len(grid.data)).max()
    order = max(len(pulsar.data) for pulsar in tables.pulsars)
    return kernel.allocate(len(tables), n_distances, n_nodes, order)


def in_threads(run: Callable[[Array, Array], None], threads: int, rows: Array, out: Array) -> None:
    """Call `run` on slices of `rows` and `out`. Each thread takes the next as it comes free."""
    size = max(16, len(rows) // (16 * threads))
    starts = iter(range(0, len(rows), size))

    def drain() -> None:
        for start in starts:
            run(rows[start : start + size], out[start : start + size])

    helpers = [pool(threads - 1, os.getpid()).submit(drain) for _ in range(threads - 1)]
    try:
        drain()
    finally:
        for helper in helpers:
            helper.result()
