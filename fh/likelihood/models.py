"""Other sinusoids on the same tables. A model is one function that gives their coefficients."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fh.core.constants import PARAMETERS, Array
from fh.core.errors import InputError
from fh.likelihood import distances, kernel
from fh.likelihood.interpolated import sinusoid_products
from fh.likelihood.likelihood import geometry, workspace
from fh.likelihood.waveform import response
from fh.likelihood.waves import Waves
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
    """

    name: str
    parameters: Mapping[str, Any]
    coefficients: Callable[..., tuple[Any, Any]]
    phases: str = "coherent"

    def __post_init__(self) -> None:
        if "log10_fgw" not in self.parameters:
            raise InputError(f"the model {self.name} has no log10_fgw. Add it to its parameters.")
        if self.phases not in ("coherent", "pulsar term", "incoherent"):
            raise InputError(
                f'phases is {self.phases!r}. Choose "coherent", "pulsar term" or "incoherent".'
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


class SinusoidLikelihood:
    """ln of the likelihood ratio of a `Model` to noise alone: (d,) → float, or (n, d) → (n,)."""

    def __init__(
        self,
        tables: Tables,
        model: Model,
        *,
        t_ref: float | None = None,
        threads: int | None = None,
    ) -> None:
        """`threads` is accepted as `Likelihood` accepts it; these models need only one."""
        t_ref = tables.t_ref if t_ref is None else t_ref
        self.tables, self.model, self.t_ref = tables, model, t_ref
        self.names = tuple(model.parameters)
        self.options: dict[str, Any] = {"t_ref": t_ref}
        self._sky = geometry(tables, t_ref)

    def replace(self, **changes: Any) -> "SinusoidLikelihood":
        """A likelihood of the same model on the same tables, with some options changed."""
        return SinusoidLikelihood(self.tables, self.model, **self.options | changes)

    def __call__(self, theta: Any) -> Any:
        return self.per_pulsar(theta).sum(axis=-1)

    def per_pulsar(self, theta: Any) -> Array:
        """(P,) or (n, P): each pulsar's term of the sum."""
        theta, tables = np.asarray(theta, dtype=float), self.tables
        if theta.ndim not in (1, 2) or theta.shape[-1] != len(self.names):
            raise InputError(f"theta has shape {theta.shape}. Give values of {self.names}.")
        f, a, b = self.model.evaluate(np.atleast_2d(theta), tables.positions)
        if self.model.phases == "pulsar term":
            tables.check_frequencies(f)
            out, rules = np.empty(a.shape), distances.fixed_rules(np.ones((len(tables), 1, 2)))
            kernel.sinusoids(f, a, b, self._sky, tables.grid, rules, workspace(tables, 1), out)
        elif self.model.phases == "coherent":
            n_sin, n_cos, ss, sc, cc = products(tables, f, self.t_ref)
            out = a * n_sin + b * n_cos - (a * a * ss + 2 * a * b * sc + b * b * cc) / 2
        else:
            out = incoherent((a * a + b * b) / 2, *products(tables, f, self.t_ref))
        return out if theta.ndim == 2 else out[0]

    def waves(self, theta: Array) -> tuple[Waves, Array]:
        """Signals (n, d) as `Likelihood.waves` gives them. All stay in band."""
        f, a, b = self.model.evaluate(theta, self.tables.positions)
        self.tables.check_frequencies(f)
        count = np.full(a.shape, int(self.model.phases != "coherent"))
        source, nodes = np.stack([a, b, 0 * a], axis=1), np.ones((len(self.tables), 1, 2))
        return Waves(
            f, 0 * f, source, nodes, 0 * count, count, self.t_ref, self.model.phases
        ), f >= 0


def incoherent(v: Any, n_sin: Array, n_cos: Array, ss: Array, sc: Array, cc: Array) -> Array:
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


def _monopole(positions: Array, log10_h: Array, log10_fgw: Array, phase0: Any = 0.0) -> Any:
    """A delay of h / 2πf, so that every model has the binary's amplitude prior."""
    delay = 10 ** (log10_h - log10_fgw) / (2 * np.pi)
    return delay * np.cos(phase0), delay * np.sin(phase0)


def _dipole(positions: Array, cos_gwtheta: Array, gwphi: Array, **p: Array) -> tuple[Array, Array]:
    """The barycentre oscillates along one direction."""
    sin_theta = np.sqrt(1 - cos_gwtheta**2)
    axis = np.hstack([sin_theta * np.cos(gwphi), sin_theta * np.sin(gwphi), cos_gwtheta])
    sin, cos = _monopole(positions, **p)
    return sin * (axis @ positions.T), cos * (axis @ positions.T)


_WAVE = dict.fromkeys(("log10_h", "log10_fgw"))
MODELS = {
    model.name: model
    for model in (
        Model("earth-term", dict.fromkeys(n for n in PARAMETERS if n != "log10_mc"), _earth_term),
        Model("monopole", _WAVE | {"phase0": None}, _monopole),
        Model("dipole", _WAVE | dict.fromkeys(("phase0", "cos_gwtheta", "gwphi")), _dipole),
        Model("incoherent", _WAVE, _monopole, "incoherent"),
    )
}
