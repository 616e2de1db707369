"""Other sinusoids on the same tables. A model is one function that gives their coefficients."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from fh.core.constants import PARAMETERS, Array, Number
from fh.core.errors import InputError
from fh.likelihood.driver import Kernel
from fh.likelihood.interpolated import sinusoid_products
from fh.likelihood.options import KernelOptions
from fh.likelihood.waveform import FREQUENCY, SOURCE_SIZE, A, B, log_ratio, response
from fh.signals import polarizations, tied
from fh.signals.basis import SignalBasis
from fh.signals.model import SignalModel
from fh.tables.tables import Tables


@dataclass(frozen=True, eq=False)
class Model:
    """A signal sin × sin 2πf(t - t_ref) + cos × cos 2πf(t - t_ref) in each pulsar.

    parameters: names with their default bounds. It must hold log10_fgw. None takes the bounds
        that the binary has for that name.
    coefficients: takes the positions (P, 3) and each parameter by name, as a column (n, 1), and
        returns sin and cos [s], each of which broadcasts to (n, P).
    phases: "coherent" takes the coefficients as they are. "pulsar term" adds a second sinusoid
        of the same size and frequency, with a uniform phase in each pulsar. "incoherent" keeps
        only their size, as the root mean square of a Rayleigh amplitude with a uniform phase.
        All of these per-pulsar unknowns are marginalized.
    diverges: whether the coefficients diverge for a source behind a pulsar. The phase of a pulsar
        term is then tied to the pulsar's distance there. It needs cos_gwtheta and gwphi.
    spin: 1 for a vector wave, which is the same at (phase0 + π, psi + π). Its psi spans 2π.

    A clock error of amplitude `delay` [s], the same in every pulsar:

    >>> def clock(positions, delay, log10_fgw, phase0):
    ...     return delay * np.cos(phase0), delay * np.sin(phase0)
    >>> model = Model("clock", {"delay": (0, 1e-6), "log10_fgw": None, "phase0": None}, clock)
    >>> model.evaluate(np.array([[1e-7, -8.0, 0.0]]), np.eye(3))[1].tolist()
    [[1e-07, 1e-07, 1e-07]]
    """

    name: str
    parameters: Mapping[str, float | Sequence[float] | None]
    coefficients: Callable[..., tuple[ArrayLike, ArrayLike]]
    phases: str = "coherent"
    diverges: bool = False
    spin: int = 2

    def __post_init__(self) -> None:
        if "log10_fgw" not in self.parameters:
            raise InputError(f"the model {self.name} has no log10_fgw. Add it to its parameters.")
        if self.phases not in ("coherent", "pulsar term", "incoherent"):
            raise InputError(
                f'phases is {self.phases!r}. Choose "coherent", "pulsar term" or "incoherent".'
            )
        has_sky = {"cos_gwtheta", "gwphi"} <= self.parameters.keys()
        psi = self.parameters.get("psi")
        whole_turn = psi is not None and np.isclose(np.ptp(psi), 2 * np.pi)
        if self.spin != 2 and not (self.spin == 1 and whole_turn):
            raise InputError(f"the model {self.name} needs spin=2, or spin=1 and psi up to 2π.")
        if self.diverges and not (has_sky and self.phases == "pulsar term"):
            raise InputError(
                f'the model {self.name} diverges, so give it phases="pulsar term", and the '
                "parameters cos_gwtheta and gwphi."
            )

    def evaluate(self, theta: Array, positions: Array) -> tuple[Array, Array, Array]:
        """f (n,) [Hz], and the sine and cosine coefficients (n, P) [s]."""
        columns = {name: theta[:, [i]] for i, name in enumerate(self.parameters)}
        pair = np.empty((2, len(theta), len(positions)))
        sin, cos = self.coefficients(positions, **columns)
        try:
            pair[0], pair[1] = sin, cos
        except ValueError as error:
            raise InputError(f"the model {self.name} must return shapes (n, P): {error}") from error
        if not np.isfinite(pair).all():
            raise InputError(f"the model {self.name} returned NaN or infinity. Check its bounds.")
        return 10 ** columns["log10_fgw"][:, 0], pair[0], pair[1]


class SinusoidSignal(SignalModel):
    """The signal of a `Model`. It does not evolve, so only a tied phase needs distances."""

    def __init__(self, tables: Tables, model: Model, t_ref: float, threads: int) -> None:
        self.tables = tables
        self.model = model
        self.names = tuple(model.parameters)
        self._options = KernelOptions(t_ref=t_ref, n_distances=1)
        self._threads = threads

    def basis(self, theta: Array) -> tuple[SignalBasis, Array]:
        sources = self._sources(theta)
        start = np.zeros(sources.shape[:2], dtype=int)
        basis = SignalBasis(
            sources,
            distances=np.ones((len(self.tables), 1, 2)),
            start=start,
            size=start if self.model.phases == "coherent" else start + 1,
            t_ref=self._options.t_ref,
            phases=self.model.phases,
            wave_error=self._options.wave_error_on(self.tables),
        )
        return tied.with_ties(basis, self._tied(theta, sources)), np.ones(len(theta), dtype=bool)

    def from_tables(self, theta: Array) -> Array:
        if self.model.phases == "pulsar term":
            sources = self._sources(theta)
            return tied.from_sources(self._kernel, sources, self._tied(theta, sources))
        f, a, b = self.model.evaluate(theta, self.tables.positions)
        five = products(self.tables, f, self._options.t_ref)
        if self.model.phases == "coherent":
            return log_ratio(a, b, *five)
        return incoherent((a * a + b * b) / 2, *five)

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(self.tables, self._options, self._threads)

    @cached_property
    def _ties(self) -> tied.Ties:
        options = KernelOptions(t_ref=self._options.t_ref)
        kernel = Kernel(self.tables, options, self._threads, evaluates=False)
        return tied.Ties(kernel, kernel.rules)

    def _tied(self, theta: Array, sources: Array) -> tied.Tied | None:
        if not self.model.diverges:
            return None
        sky = (theta[:, self.names.index(name)] for name in ("cos_gwtheta", "gwphi"))
        return self._ties.find(sources, sources[..., A], sources[..., B], *sky)

    def _sources(self, theta: Array) -> Array:
        f, a, b = self.model.evaluate(theta, self.tables.positions)
        self.tables.check_frequencies(f)
        sources = np.zeros((*a.shape, SOURCE_SIZE))
        sources[..., A] = a
        sources[..., B] = b
        sources[..., FREQUENCY] = f[:, None]
        return sources


def incoherent(v: Number, n_sin: Array, n_cos: Array, ss: Array, sc: Array, cc: Array) -> Array:
    """ln L of Gaussian coefficients of variance v: ½ Nᵀ(M + 1/v)⁻¹N - ½ ln det(1 + vM)."""
    excess = v * (ss + cc) + v * v * np.maximum(ss * cc - sc * sc, 0)
    fit = n_sin**2 * (1 + v * cc) - 2 * n_sin * n_cos * v * sc + n_cos**2 * (1 + v * ss)
    return (v * fit / (1 + excess) - np.log1p(excess)) / 2


def products(tables: Tables, f: Array, t_ref: float | None = None) -> Array:
    """(5, n, P): (d|sin), (d|cos), (sin|sin), (sin|cos), (cos|cos) at n frequencies [Hz]."""
    tables.check_frequencies(f)
    out = np.empty((5, len(f), len(tables)))
    t_ref = tables.t_ref if t_ref is None else t_ref
    centres = np.array([pulsar.centre - t_ref for pulsar in tables.pulsars])
    sinusoid_products(np.array(f, dtype=float), tables.lines(), centres, out)
    return out


def _earth_term(positions: Array, **p: Array) -> tuple[Array, Array]:
    p["log10_mc"] = np.zeros_like(p["psi"])  # without a pulsar term, the mass has no effect
    a, b, _ = response(np.hstack([p[name] for name in PARAMETERS]), positions)
    return a, b


def _monopole(
    positions: Array, log10_h: Array, log10_fgw: Array, phase0: Number = 0.0
) -> tuple[Array, Array]:
    """A delay of h / 2πf, so that every model has the binary's amplitude prior."""
    delay = 10 ** (log10_h - log10_fgw) / (2 * np.pi)
    return delay * np.cos(phase0), delay * np.sin(phase0)


def _dipole(positions: Array, cos_gwtheta: Array, gwphi: Array, **p: Array) -> tuple[Array, Array]:
    """The barycentre oscillates along one direction."""
    sin_theta = np.sqrt(1 - cos_gwtheta**2)
    axis = np.hstack([sin_theta * np.cos(gwphi), sin_theta * np.sin(gwphi), cos_gwtheta])
    sin, cos = _monopole(positions, **p)
    return sin * (axis @ positions.T), cos * (axis @ positions.T)


_breathing = partial(polarizations.coefficients, "breathing")
_longitudinal = partial(polarizations.coefficients, "longitudinal")
_vector = partial(polarizations.coefficients, "vector")
_WAVE = dict.fromkeys(("log10_h", "log10_fgw"))
_FROM_THE_SKY = _WAVE | dict.fromkeys(("phase0", "cos_gwtheta", "gwphi"))
_ORIENTED = _FROM_THE_SKY | {"cos_inc": None, "psi": (0.0, 2 * np.pi)}
MODELS = {
    model.name: model
    for model in (
        Model("earth-term", dict.fromkeys(n for n in PARAMETERS if n != "log10_mc"), _earth_term),
        Model("monopole", _WAVE | {"phase0": None}, _monopole),
        Model("dipole", _FROM_THE_SKY, _dipole),
        Model("incoherent", _WAVE, _monopole, "incoherent"),
        Model("breathing", _FROM_THE_SKY, _breathing, "pulsar term"),
        Model("longitudinal", _FROM_THE_SKY, _longitudinal, "pulsar term", diverges=True),
        Model("vector", _ORIENTED, _vector, "pulsar term", diverges=True, spin=1),
    )
}
