"""`Kernel`: prepares the arrays that the compiled likelihood needs, and calls it on all threads."""

import threading
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NoReturn

import numpy as np

from fh.core.compile.jit import entry_point
from fh.core.constants import LOG10_FGW, PARAMETERS, Array
from fh.core.errors import InputError
from fh.core.machine import share_out
from fh.likelihood import distances, kernel
from fh.likelihood.distances import Rules
from fh.likelihood.options import KernelOptions
from fh.likelihood.phase_paper import paper_average
from fh.likelihood.time_basis import TimeBasis, time_basis
from fh.likelihood.waveform import SOURCE_SIZE
from fh.likelihood.workspace import Work, allocate, geometry
from fh.tables.tables import Tables

_PAPER_DISTANCES = 10  # the size of a fixed rule, unless one is given
_SMALLEST_PART = 16  # binaries; fewer do not pay for handing them to another thread
_FEWEST_SORTED = 32  # binaries; a single call or a small batch is spared the sort

Compiled = Callable[..., int]

_all_levels = lru_cache(maxsize=4)(distances.all_levels)


class Kernel:
    """ln L of circular binaries at fixed noise. Every `theta` is a contiguous array (n, 8).

    `evaluates` is False for a signal that only takes its sources and distances from here. That
    spares it the 2-D tables.
    """

    def __init__(
        self, tables: Tables, options: KernelOptions, threads: int, *, evaluates: bool = True
    ) -> None:
        self.tables = tables
        self.options = options
        self.threads = threads
        self.sky = geometry(
            tables,
            options.t_ref,
            options.chirp,
            options.positions,
            options.phase_shifts,
            options.keep_lags,
        )
        self._interpolates = options.interpolates(tables)
        self.grid = tables.grid if self._interpolates and evaluates else tables.lines(rough=True)
        self.rules = self.adaptive_rules if options.adaptive else self._fixed_rules()
        self._most_distances = int(self.rules.sizes[-1])
        self._local = threading.local()
        self._compiled: dict[Compiled, Compiled] = {}

    @cached_property
    def adaptive_rules(self) -> Rules:
        """The rules that `tolerance` asks for, whether or not they are the ones in use."""
        priors = [pulsar.distance for pulsar in self.tables.pulsars]
        places = {prior: i for i, prior in enumerate(dict.fromkeys(priors))}
        nodes, marks = _all_levels(tuple(places))
        rows = [places[prior] for prior in priors]
        tolerance = float(self.options.tolerance)
        return distances.adaptive_rules(nodes[rows], marks[:, rows], self.grid, tolerance)

    @cached_property
    def peak_power(self) -> Array:
        """(P,) the largest SNR² that a sinusoid of 1 s has in each pulsar."""
        return np.maximum.reduceat(self.adaptive_rules.power, self.grid.first[:, 0])

    def _fixed_rules(self) -> Rules:
        priors = [pulsar.distance for pulsar in self.tables.pulsars]
        count = self.options.n_distances or _PAPER_DISTANCES
        if self.options.distance_rule == "midpoint":
            return distances.fixed_rules(distances.midpoints(priors, count))
        return distances.fixed_rules(distances.quadrature(priors, [count]))

    @cached_property
    def _basis(self) -> TimeBasis | None:
        if self._interpolates:
            return None
        return time_basis(self.tables, self.options.t_ref, self.options.wave_error_on(self.tables))

    def log_l(self, theta: Array) -> Array:
        """(n,) ln L, with pulsar phases and distances marginalized."""
        if self.options.phase_method == "paper":
            return self.per_pulsar(theta).sum(axis=1)
        return self._binaries(theta, 1)[:, 0]

    def per_pulsar(self, theta: Array) -> Array:
        """(n, P): each pulsar's part of `log_l`."""
        if self.options.phase_method == "default":
            return self._binaries(theta, len(self.tables))
        kpc, weights = self.rules.nodes.transpose(2, 0, 1)
        out = np.empty((len(theta), len(self.tables)))
        for i, row in enumerate(theta):
            out[i] = np.logaddexp.reduce(self._paper_average(row, kpc) + np.log(weights), axis=1)
        return out

    def at_distances(self, theta: Array, kpc: Array, p_phase: Array | None = None) -> Array:
        """(n,) ln L at distances (n or 1, P); and at phases of that shape, or marginalized."""
        size = kpc.shape[1]
        if p_phase is None and self.options.phase_method == "paper":
            pairs = zip(theta, np.broadcast_to(kpc, (len(theta), size)))
            return np.array([self._paper_average(row, own[:, None]).sum() for row, own in pairs])
        if not hasattr(self._local, "one_distance"):
            self._local.one_distance = distances.fixed_rules(np.ones((size, 1, 2)))
        given = theta, kpc, np.empty((0, size)) if p_phase is None else p_phase
        out = np.empty(len(theta))
        invalid = self._call(kernel.at_distances, given, self._local.one_distance, 1, out)
        if invalid >= 0:
            check_pulsar_values(kpc, p_phase)
            self._refuse(theta[invalid])
        return out

    def phase_terms(self, theta: Array, kpc: Array) -> Array:
        """(5, P, m): L₀ … L₄ of one binary (8,), at m rising distances (P, m) in each pulsar."""
        rules = distances.fixed_rules(np.stack([kpc, np.ones_like(kpc)], axis=-1).copy())
        out = np.empty((5, *kpc.shape))
        if self._call(kernel.phase_terms, theta[None], rules, kpc.shape[1], out) >= 0:
            self._refuse(theta)
        return out

    def sources(self, theta: Array) -> tuple[Array, Array]:
        """What each pulsar sees of each binary (n, P, 5), and which stay in band (n,)."""
        theta = np.ascontiguousarray(theta)
        out = np.empty((len(theta), len(self.tables), SOURCE_SIZE))
        in_band = np.empty(len(theta), dtype=bool)
        invalid = kernel.sources(theta, self.sky, self._work(1), out, in_band)
        if invalid >= 0:
            self._refuse(theta[invalid])
        return out, in_band

    def count_distances(self, sources: Array) -> Array:
        """(n, P): the size of the rule that each of the sources (n, P, 5) takes."""
        out = np.empty(sources.shape[:2], dtype=int)
        work = self._work(self._most_distances)
        kernel.count_distances(sources, self.sky, self.grid, self.rules, work, out)
        return out

    def from_sources(self, sources: Array) -> Array:
        """(n, P): each pulsar's ln L for any sources (n, P, 5) that stay in band."""
        return self._on_all_threads(kernel.from_sources, sources, len(self.tables))

    def _paper_average(self, theta: Array, kpc: Array) -> Array:
        l0, *harmonics = self.phase_terms(theta, kpc)
        return l0 + paper_average(*harmonics)

    def _binaries(self, theta: Array, columns: int) -> Array:
        """Many go in the order of their frequencies, so that the tables stay in the cache."""
        if len(theta) < _FEWEST_SORTED:
            return self._on_all_threads(kernel.binaries, theta, columns)
        order = np.argsort(theta[:, LOG10_FGW])
        out = np.empty((len(theta), columns))
        out[order] = self._on_all_threads(kernel.binaries, theta[order], columns)
        return out

    def _on_all_threads(self, function: Compiled, rows: Array, columns: int) -> Array:
        out = np.empty((len(rows), columns))
        if len(rows) < 2 * _SMALLEST_PART or self.threads == 1:
            self._run(function, rows, out)
            return out
        _ = self._basis  # built here, and not once in each thread
        size = max(_SMALLEST_PART, len(rows) // (16 * self.threads))
        parts = [slice(start, start + size) for start in range(0, len(rows), size)]
        share_out(
            lambda i: self._run(function, rows[parts[i]], out[parts[i]]), len(parts), self.threads
        )
        return out

    def _run(self, function: Compiled, rows: Array, out: Array) -> None:
        invalid = self._call(function, rows, self.rules, self._most_distances, out)
        if invalid >= 0:
            self._refuse(rows[invalid])

    def _call(
        self, function: Compiled, given: object, rules: Rules, n_distances: int, out: Array
    ) -> int:
        arguments = given, self.sky, self.grid, rules, self._basis, self._work(n_distances), out
        if function not in self._compiled:
            self._compiled[function] = entry_point(function, *arguments)
        return self._compiled[function](*arguments)

    def _work(self, n_distances: int) -> Work:
        """This thread's space, with room for so many distances in each pulsar."""
        if getattr(self._local, "room", 0) < n_distances:
            self._local.work = allocate(self.tables, self.grid, n_distances)
            self._local.room = n_distances
        return self._local.work

    def _refuse(self, theta: Array) -> NoReturn:
        if np.isfinite(theta).all():
            self.tables.check_frequencies(10 ** min(theta[LOG10_FGW], 300))
        raise InputError(
            f"theta = {dict(zip(PARAMETERS, theta.tolist()))} is invalid. Give finite values in "
            "this order, with cosines in [-1, 1], log10_h < -5, log10_fgw > -14, log10_mc < 13."
        )


def check_pulsar_values(kpc: Array, p_phase: Array | None = None) -> None:
    """Refuse pulsar distances or phases that are not finite, and negative distances."""
    for name, values in (("distances_kpc", kpc), ("p_phase", p_phase)):
        if values is not None and not np.isfinite(values).all():
            raise InputError(f"{name} holds NaN or infinity. Give a number for each pulsar.")
    if (kpc < 0).any():
        raise InputError("distances_kpc must be positive.")
