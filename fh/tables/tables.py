"""`Tables`: the inner products of a whole array (Bécsy 2024, Section 2.1).

`build_tables` compresses each pulsar once. The interpolation grids follow from the compressed
pulsars on first use, and so do tables for other residuals, other red noise or fewer pulsars.
"""

import hashlib
import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fh.core.constants import F_MAX, YEAR, Array
from fh.core.errors import InputError, naming, warn
from fh.core.files import PathLike, to_json
from fh.core.machine import blas
from fh.data.aliases import Correlations, Seed
from fh.data.array import PulsarArray
from fh.data.combined import CombinedArray
from fh.data.epoch import default_time
from fh.data.fourier import FourierArray
from fh.data.fourier_basis import sines_and_cosines
from fh.data.keys.changes import Built, red_changes
from fh.data.keys.files import NoiseSource, read_values
from fh.data.names import chosen
from fh.data.noise import PowerLaw, one_common
from fh.data.sky import correlation_matrix, draw_correlated
from fh.tables import comb, grid
from fh.tables.build import COARSE_DENSITY, compress_any, updated
from fh.tables.build import WIDE as WIDE
from fh.tables.build import compress_array as compress_array
from fh.tables.compress import Compressed, digest
from fh.tables.grid import Grid
from fh.tables.joined import in_data_set
from fh.tables.red import RedProducts, Spectrum
from fh.tables.support import checks, storage
from fh.tables.support.checks import fit_warnings as fit_warnings
from fh.tables.support.realizations import realized, subtracted, with_background

LARGE_GRID = 1e9  # [bytes]

Value = TypeVar("Value")
Signal = Callable[[Array, Array, int], Array]
"""A delay [s] as a function of times [s], a pulsar's position and its place in the array."""


@dataclass(frozen=True, eq=False)
class Tables:
    """Everything that a likelihood needs to know about an array, with no TOAs.

    `build_tables` and `load_tables` make them. They never change: methods return new tables.

    pulsars: each pulsar's products in its time basis.
    f_max: the highest signal frequency that they hold [Hz].
    density: the number of grid points per 1/T.
    interpolation: the kind of cubic between those points, "spline" or "lagrange".
    warnings: what was said of the data when they were loaded and compressed.
    extent: the first and last TOA [s] of the array that `select` took these pulsars from, if
        they do not reach that far themselves.
    """

    pulsars: tuple[Compressed, ...]
    f_max: float
    density: float
    interpolation: str
    warnings: tuple[str, ...] = ()
    extent: tuple[float, float] | None = None
    # The caches of `shared` and `kept`.
    _shared: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)
    _kept: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.pulsars)

    def __repr__(self) -> str:
        return (
            f"<Tables: {len(self)} pulsars, {self.span / YEAR:.1f} yr, "
            f"up to {self.f_max * 1e9:.1f} nHz>"
        )

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle without the grid, which is quicker to rebuild than to send."""
        return Tables, tuple(self._contents())

    # The array

    @property
    def names(self) -> list[str]:
        """The pulsars' names, in the order that all per-pulsar arguments follow."""
        return [pulsar.name for pulsar in self.pulsars]

    @property
    def data_sets(self) -> list[str]:
        """The names of the data sets that were combined, or none for a single one."""
        return list(dict.fromkeys(x.data_set for pulsar in self.pulsars for x in pulsar.parts))

    @cached_property
    def positions(self) -> Array:
        """(P, 3) equatorial unit vectors to the pulsars."""
        return np.array([pulsar.position for pulsar in self.pulsars])

    @cached_property
    def start(self) -> float:
        """The array's first TOA, MJD × 86400 [s]."""
        return self.extent[0] if self.extent else min(pulsar.start for pulsar in self.pulsars)

    @cached_property
    def end(self) -> float:
        """The array's last TOA, MJD × 86400 [s]."""
        return self.extent[1] if self.extent else max(pulsar.end for pulsar in self.pulsars)

    @property
    def span(self) -> float:
        """The array's time span T [s]."""
        return self.end - self.start

    @property
    def t_ref(self) -> float:
        """The default reference time [s]: MJD 53000, unless that is far from the data."""
        return default_time(self)

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 of the inputs: epochs, noise, residuals, distance priors and grid."""
        pulsars = [
            (pulsar.name, astuple(pulsar.distance), digest(pulsar.signature), pulsar.digest)
            for pulsar in self.pulsars
        ]
        inputs: list[object] = [self.f_max, self.density, self.interpolation, pulsars]
        inputs += [digest(p.red.scales) for p in self.pulsars if p.red and p.red.changed]
        if self.extent:
            inputs.append(self.extent)
        return hashlib.sha256(to_json(inputs).encode()).hexdigest()

    @property
    def red(self) -> list[RedProducts]:
        """Each pulsar's products before its red noise and the common process are marginalized."""
        if not all(pulsar.red for pulsar in self.pulsars):
            raise InputError(
                "these tables were stored in format 1, which holds fixed noise only. Rebuild them "
                "from the pulsar files (fh tables, or build_tables)."
            )
        return [pulsar.red for pulsar in self.pulsars if pulsar.red]

    def common_law(self, needs_power: bool = True) -> PowerLaw:
        """The common process, which must be the same in all pulsars.

        With `needs_power`, one that has no amplitude is refused.
        """
        return one_common([red.laws.get("common") for red in self.red], needs_power)

    # Inner products

    def inner_products(
        self, name: str, frequencies: Array, t_ref: float | None = None
    ) -> tuple[Array, Array]:
        """The paper's N (2, n) and M (2, n, 2, n) for one pulsar, at n frequencies [Hz].

        N holds the products of the data with sinusoids, and M those among the sinusoids, with no
        interpolation. The axes of length 2 are the sine and the cosine of 2πf (t - `t_ref`).
        """
        if name not in self.names:
            raise InputError(f"{name} is not in the tables. Choose from {self.names}.")
        self.check_frequencies(np.abs(frequencies))
        pulsar = self.pulsars[self.names.index(name)]
        t_ref = self.t_ref if t_ref is None else t_ref
        sin, cos = sines_and_cosines(pulsar.times - t_ref, frequencies)
        coefficients = pulsar.coefficients(np.array([sin.T, cos.T]))
        whitened = coefficients @ pulsar.root.T
        return coefficients @ pulsar.data, np.tensordot(whitened, whitened, (2, 2))

    def snr(self, signal: Signal) -> float:
        """The optimal signal-to-noise ratio, √(s|s), of any signal below `f_max`."""
        power = 0.0
        for i, pulsar in enumerate(self.pulsars):
            whitened = pulsar.root @ self._coefficients(signal, i)
            power += whitened @ whitened
        return float(np.sqrt(power))

    def check_frequencies(self, frequencies: Array) -> None:
        """Refuse frequencies [Hz] that the tables do not cover."""
        checks.check_in_band(np.asarray(frequencies), self.f_max)

    def _coefficients(self, signal: Signal, i: int) -> Array:
        """(K,) a signal in the time basis of pulsar number `i`."""
        pulsar = self.pulsars[i]
        coefficients = pulsar.coefficients(signal(pulsar.times, pulsar.position, i))
        top_harmonic = None
        if getattr(signal, "e0", 0):
            top_harmonic = signal.top_frequency(self.end)  # type: ignore[attr-defined]
        checks.check_signal(pulsar, coefficients, self.f_max, top_harmonic)
        return coefficients

    # Frequency grids

    @cached_property
    def grid(self) -> Grid:
        """The paper's two 1-D and three 2-D interpolation tables, built on first use."""
        if "grid" not in self._shared:
            checks.check_fits_in_memory(self._grid_bytes, len(self), self.f_max)
        return self._grid("grid", self.density, crossed=True)

    def lines(self, rough: bool = False) -> Grid:
        """A grid for one frequency at a time, which is `grid` itself unless the band is `wide`.

        There it lacks the 2-D tables, which would take gigabytes. If `rough`, it then has only
        enough points to show the noise.
        """
        if not self.wide:
            return self.grid
        density = COARSE_DENSITY if rough else self.density
        key = ("lines", density)
        return self.kept(key, lambda: self._grid(key, density, crossed=False))

    @cached_property
    def comb(self) -> comb.Comb:
        """The frequency grid of the local Fourier expansion of a chirp, built on first use."""
        if "comb" not in self._shared:
            needed = comb.comb_bytes([pulsar.span for pulsar in self.pulsars], self.f_max)
            checks.check_fits_in_memory(needed, len(self), self.f_max)
        built = self.shared("comb", lambda: comb.build_comb(self.pulsars, self.f_max))
        data = [comb.data_products(pulsar, self.f_max) for pulsar in self.pulsars]
        return built._replace(data=np.concatenate(data))

    @property
    def wide(self) -> bool:
        """Whether the band passes 50 nHz, where a monochromatic template misses binaries."""
        return self.f_max > WIDE

    @property
    def prefers_comb(self) -> bool:
        """Whether `grid` would be so large that monochromatic binaries use `comb` instead."""
        return self.wide and self._grid_bytes > LARGE_GRID

    @property
    def _grid_bytes(self) -> float:
        return grid.grid_bytes([pulsar.span for pulsar in self.pulsars], self.f_max, self.density)

    def _grid(self, key: Hashable, density: float, crossed: bool) -> Grid:
        kind = self.interpolation
        filters = self.shared(
            ("filters", density, kind),
            lambda: [grid.filters(pulsar, self.f_max, density, kind) for pulsar in self.pulsars],
            any_noise=True,
        )
        built = self.shared(
            key, lambda: grid.build_grid(self.pulsars, filters, density, kind, crossed)
        )
        return built._replace(data=grid.data_table(self.pulsars, filters))

    # Other pulsars, noise or data

    def select(self, names: str | Iterable[str]) -> "Tables":
        """Tables of the named pulsars only, in the order that they have here.

        Each pulsar's likelihood is unchanged: the array's span, its reference time and the
        frequencies of the common process all stay. B names and J names both match.

        >>> import fh
        >>> names = ["J0030+0451", "J0605+3757", "B1855+09"]
        >>> array = fh.simulate_array(0, pulsars=names, toa_factor=0.1)
        >>> tables = fh.build_tables(array, f_max=1e-8)
        >>> fewer = tables.select(["J1857+0943", "J0605+3757"])
        >>> fewer.names, fewer.span == tables.span
        (['J0605+3757', 'B1855+09'], True)
        """
        wanted = chosen(self.pulsars, names)
        if not wanted:
            raise InputError(f"no pulsars are selected. Choose from {self.names}.")
        return self._subset(tuple(pulsar for pulsar in self.pulsars if pulsar in wanted))

    def alone(self, data_set: str) -> "Tables":
        """Tables of just one of the `data_sets`, under the model of the combination.

        The span stays, and so do each pulsar's distance, red noise and common process. A search
        then has the same prior as one of all the data sets together.
        """
        if data_set not in self.data_sets:
            raise InputError(
                f"the tables hold no data set {data_set!r}. Choose from {self.data_sets}."
                if self.data_sets
                else "these tables are of one data set. Build them from what combine gives."
            )
        with blas().limit(limits=1):
            found = [in_data_set(pulsar, data_set) for pulsar in self.pulsars]
        return self._subset(tuple(filter(None, found)))

    def _subset(self, pulsars: tuple[Compressed, ...]) -> "Tables":
        """Tables of some of these data, with the span of them all."""
        subset = replace(self, pulsars=pulsars, extent=None)
        if (subset.start, subset.end) == (self.start, self.end):
            return subset
        return replace(subset, extent=(self.start, self.end))

    def with_noise(
        self, noise: NoiseSource | None = None, common: Sequence[float] | None = None
    ) -> "Tables":
        """Tables under other red noise or another common process, without the TOAs.

        noise: a dict or file of keys, as for `load_array`. What it leaves out stays as it is, and
            its white, DM and chromatic values must be those that the tables were built with.
        common: (log10_A, gamma) of the common process.

        >>> import fh
        >>> array = fh.simulate_array(0, pulsars=["J0605+3757"])
        >>> fh.build_tables(array).with_noise(common=(-14.6, 4.33)).common_law().log10_A
        -14.6
        """
        values, label, notes = read_values({} if noise is None else noise, self.names)
        built = list(map(_built, self.pulsars, self.red))
        with naming(label):
            changes, warnings = red_changes(built, values, common)
        warn(notes + warnings)
        return self.with_values(changes)

    def with_values(
        self,
        changes: Sequence[Mapping[str, Spectrum]],
        *,
        f_max: float | None = None,
        density: float | None = None,
        interpolation: str | None = None,
        warnings: tuple[str, ...] | None = None,
    ) -> "Tables":
        """Tables under other power laws, given as numbers rather than as noise keys.

        changes: for each pulsar, (log10_A, gamma) by "red" and "common". The rest stays.
        f_max, density, interpolation, warnings: if given, they replace those of these tables.
            `f_max` can only fall.
        """
        f_max = self.f_max if f_max is None else f_max
        checks.check_in_band(np.array(f_max), self.f_max)
        with blas().limit(limits=1):
            pulsars = tuple(
                pulsar.with_red(red.with_values(**own)) if own else pulsar
                for pulsar, red, own in zip(self.pulsars, self.red, changes)
            )
        new = replace(
            self,
            pulsars=pulsars,
            f_max=f_max,
            density=self.density if density is None else density,
            interpolation=self.interpolation if interpolation is None else interpolation,
            warnings=self.warnings if warnings is None else warnings,
        )
        if f_max == self.f_max:
            new._shared["any noise"] = self._shared.setdefault("any noise", {})
        return new

    def with_residuals(
        self, array: PulsarArray | CombinedArray, threads: int | None = None
    ) -> "Tables":
        """Tables for the residuals of `array`, which must have the same epochs and noise.

        This is much quicker than `build_tables`, since only the products with the data change.
        """
        pulsars = updated(self.pulsars, array, threads)
        moved = checks.position_warnings(self.pulsars, array.positions)
        warn(moved)
        return self._with_data(pulsars, (*array.warnings, *moved))

    def without(self, values: Sequence[Array]) -> "Tables":
        """Tables whose data lack a waveform, given by its values [s] at each pulsar's `times`."""
        return self._with_data(list(map(subtracted, self.pulsars, values)), self.warnings)

    def simulate(
        self,
        seed: Seed,
        signal: Signal | None = None,
        noise: bool = True,
        correlations: Correlations | None = None,
    ) -> "Tables":
        """Tables for a fresh realization of the data, drawn in the time basis with no TOAs.

        seed: sets the noise.
        signal: a delay to add, such as a `Binary`.
        noise: if False, the data are the signal alone.
        correlations: those of the common process between pulsars, such as "hd".

        >>> import fh
        >>> tables = fh.build_tables(fh.simulate_array(0, pulsars=["J0605+3757"]))
        >>> tables.simulate(1).fingerprint == tables.simulate(1).fingerprint != tables.fingerprint
        True
        """
        rng = np.random.default_rng(seed)
        if correlations is not None and noise:
            return self._with_background(rng, signal, correlations)
        scale = 1.0 if noise else 0.0
        draws = [scale * rng.standard_normal(len(pulsar.data)) for pulsar in self.pulsars]
        pulsars = []
        for i, (pulsar, seen) in enumerate(zip(self.pulsars, draws)):
            wave = np.zeros(len(seen)) if signal is None else self._coefficients(signal, i)
            maps = self.shared(("noise maps", i), pulsar.red.noise_maps) if pulsar.red else None
            unseen = scale * rng.standard_normal(len(pulsar.red.gram) if pulsar.red else 0)
            pulsars.append(realized(pulsar, wave, seen, unseen, maps))
        return self._with_data(pulsars, ())

    def _with_background(
        self, rng: np.random.Generator, signal: Signal | None, correlations: Correlations
    ) -> "Tables":
        """A realization without the common process, to which a correlated one is added."""
        law = self.common_law()
        matrix = correlation_matrix(correlations, self.positions)
        switched_off = [{"common": (-np.inf, 0.0)}] * len(self)
        without = self.shared("no common", lambda: self.with_values(switched_off))
        drawn = [red.data for red in without.simulate(rng, signal).red]
        scales = np.repeat(law.variances, 2) ** 0.5
        background = scales * draw_correlated(matrix, len(scales), rng)
        return self._with_data(list(map(with_background, self.pulsars, drawn, background)), ())

    def _with_data(self, pulsars: Sequence[Compressed], warnings: tuple[str, ...]) -> "Tables":
        """Tables that differ only in their residuals, and so have the same `shared` cache."""
        new = replace(self, pulsars=tuple(pulsars), warnings=warnings)
        object.__setattr__(new, "_shared", self._shared)
        return new

    # Caches and storage

    def shared(self, key: Hashable, make: Callable[[], Value], any_noise: bool = False) -> Value:
        """`make()`, computed once for all tables that differ only in their residuals.

        With `any_noise`, it also serves those that differ in red noise or the common process.
        """
        store = self._shared.setdefault("any noise", {}) if any_noise else self._shared
        if key not in store:
            store[key] = make()
        return store[key]

    def kept(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """`make()`, computed once for these very tables."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def kept_if_reused(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """`kept` from its second use on, for what is large and serves one search only briefly."""
        uses = self.kept(("uses", key), itertools.count)
        return self.kept(key, make) if next(uses) else make()

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file for `load_tables`, atomically. docs/formats.md describes it."""
        storage.write(path, self._contents())

    def _contents(self) -> storage.Contents:
        return storage.Contents(
            self.pulsars, self.f_max, self.density, self.interpolation, self.warnings, self.extent
        )


def build_tables(
    array: PulsarArray | FourierArray | CombinedArray,
    f_max: float = F_MAX,
    *,
    density: float = 16,
    interpolation: str = "spline",
    threads: int | None = None,
    progress: bool = False,
) -> Tables:
    """Compress an array into `Tables`, and warn of noise values that do not fit its residuals.

    array: what `load_array`, `combine` or `simulate_array` gives.
    f_max: the highest signal frequency [Hz]. Memory grows as its square.
    density: the number of grid points per 1/T.
    interpolation: "spline" or "lagrange". The paper's grid is "lagrange" at a density of 10.
    threads: by default FH_THREADS, or else every core. It changes no result.
    progress: whether to show a progress bar.

    >>> import fh
    >>> array = fh.simulate_array(0, pulsars=["J0605+3757"])
    >>> fh.build_tables(array, f_max=2e-8)
    <Tables: 1 pulsars, 3.4 yr, up to 20.0 nHz>
    """
    checks.check_grid(f_max, density, interpolation)
    pulsars, found = compress_any(array, f_max, threads, progress, density)
    warn(found)
    warnings = (*array.warnings, *found)
    return Tables(tuple(pulsars), float(f_max), float(density), interpolation, warnings)


def load_tables(path: PathLike) -> Tables:
    """Read the file that `Tables.save` or `fh tables` wrote, in this or any earlier release.

    >>> import fh, tempfile
    >>> tables = fh.build_tables(fh.simulate_array(0, pulsars=["J0605+3757"]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tables.save(f"{folder}/tables.h5")
    ...     fh.load_tables(f"{folder}/tables.h5").fingerprint == tables.fingerprint
    True
    """
    return Tables(*storage.read(path))


def _built(pulsar: Compressed, red: RedProducts) -> Built:
    own = [part.red for part in pulsar.parts if part.red] or [red]
    return Built(pulsar.name, red.laws, [x.values if x.misfit is None else None for x in own])
