"""`Result`: a posterior and a Bayes factor, with all that is needed to make them again."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fh.core.constants import Array
from fh.core.errors import InputError, require
from fh.core.files import PathLike, create_hdf5, open_hdf5, stamp, to_json
from fh.data.aliases import Correlations
from fh.inference import findings
from fh.inference.angles import one_mode_median
from fh.inference.prior import Prior
from fh.inference.skymap import SkyMap
from fh.marginalized.likelihood import Likelihood
from fh.marginalized.options import Options
from fh.noise.excess import passes_50_nhz, with_excess
from fh.noise.prior import PROCESSES, Vary, varied
from fh.samplers.weights import effective_size, quantile, resample
from fh.tables.tables import Tables

if TYPE_CHECKING:
    import pandas as pd

VERSION = 5  # a result is written in the lowest version that it fits
_ARRAYS = ("points", "weights", "log_likelihood")
_BESIDE = ("ln_bayes_factor", "ln_bayes_factor_error", "median", "quantile_05", "quantile_95")
_RECORDS = ("names", "settings", "versions", "diagnostics", "shares", "warnings")
# The first release stored no `converged`. This warning, which is never written again, stood for it.
_FIRST_SHORTFALL = "The search reached "


@dataclass(frozen=True, eq=False)
class Result:
    """What a search found. `samples` has equal weights; `points` and `weights` hold a little more.

    settings: the seed, prior, model, sampler, and the fingerprint of the tables.
    diagnostics: calls, seconds, the efficiency of the exact correction, the distance check.
    shares: each pulsar's mean ln L over the posterior. They sum to ln B plus the information
        gained about the parameters. With a varied common process, each is over noise alone
        at the same value of that process, and the sum leaves out the change in that value.

    A correlated likelihood has no part for each pulsar, and no closed form. So `shares` and
    `log_likelihood` are then those of the uncorrelated one, over the correlated posterior.
    uncorrelated: under correlations, the result without them.
    hidden: under correlations, (n, P, 4) each point's distances, phases and red noise. An
        eccentric binary adds the mean anomaly.
    others: for one of several binaries, (n, ·) the parameters of the rest at each point. Then
        `log_likelihood` and `shares` are those of all, and ln B is what this binary added.
    """

    names: tuple[str, ...]
    points: Array
    weights: Array
    log_likelihood: Array
    ln_bayes_factor: float
    ln_bayes_factor_error: float
    settings: dict[str, Any]
    versions: dict[str, str]
    diagnostics: dict[str, Any]
    shares: dict[str, float]
    warnings: tuple[str, ...]
    uncorrelated: "Result | None" = None
    hidden: Array | None = None
    others: Array | None = None

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        return (
            f"<Result: ln B = {self.ln_bayes_factor:.3f} ± {self.ln_bayes_factor_error:.3f}, "
            f"{self.n_effective:.0f} effective samples{state}>"
        )

    def __str__(self) -> str:
        return findings.as_text(self)

    def _repr_html_(self) -> str:
        return findings.as_html(self)

    @property
    def source(self) -> dict[str, Any]:
        """The source in an astronomer's units, with 90% intervals; with no detection, the limit."""
        return findings.source(self)

    @property
    def has_sky(self) -> bool:
        """Whether the position on the sky was free."""
        names = [self.names.index(name) for name in ("cos_gwtheta", "gwphi") if name in self.names]
        return len(names) == 2 and bool(np.ptp(self.points[:, names], axis=0).all())

    @cached_property
    def sky(self) -> SkyMap:
        """The posterior on the sky. `sky.save(path)` writes it as a HEALPix FITS file."""
        if not self.has_sky:
            raise InputError("this search had no free position on the sky. Give a blind one.")
        cos_theta, phi = (self.points[:, self.names.index(x)] for x in ("cos_gwtheta", "gwphi"))
        return SkyMap.of(cos_theta, phi, self.weights)

    @property
    def converged(self) -> bool:
        """False if the search stopped at its limit of effort. `warnings` then says more."""
        return self.diagnostics.get("converged", True)

    @property
    def n_effective(self) -> float:
        """The effective sample size of the weighted points."""
        return effective_size(self.weights)

    @property
    def vary(self) -> tuple[str, ...]:
        """The noise that the search varied."""
        return tuple(self.settings.get("vary", ()))

    @property
    def noise_options(self) -> dict[str, Any]:
        """The arguments that give another search the same noise model."""
        given = self.settings
        keys: tuple[str, ...] = ("vary", "correlations")
        options = {key: given[key] for key in keys if key in given}
        if "excess_noise" in given or passes_50_nhz(given["prior"]["log10_fgw"][1]):
            options["excess_noise"] = "excess_noise" in given
        return options

    @property
    def excess_noise(self) -> dict[str, float]:
        """The rms [s] of the excess noise from 0 to `f_max`, for each pulsar that was given any."""
        return dict(self.settings.get("excess_noise", {}))

    @property
    def advice(self) -> str:
        """What to do before a candidate is believed, or "" if there is none."""
        if self.settings["model"] != "binary":
            return ""
        text = advice(self.ln_bayes_factor, self.vary, self.settings.get("correlations"))
        if text and self.others is not None:
            return f"{text} Do so for this binary alone, with log10_fgw bounded around it."
        return text

    @property
    def _version(self) -> int:
        """The lowest version of the format whose readers understand this result."""
        if self.polarization:
            return 5
        if self.excess_noise:
            return 4
        if self.eccentric or self.others is not None:
            return 3
        if self.vary or "correlations" in self.settings:
            return 2
        return 1

    @property
    def eccentric(self) -> bool:
        """Whether the orbit was allowed to be eccentric."""
        return bool(self.settings["likelihood"].get("eccentric"))

    @property
    def polarization(self) -> str | None:
        """The mode that was added to the binary, if any."""
        return self.settings["likelihood"].get("polarization")

    @property
    def joint_points(self) -> Array:
        """`points` as `likelihood` takes them: any other binaries follow this one."""
        if self.others is None:
            return self.points
        return np.hstack([self.points[:, :8], self.others, self.points[:, 8:]])

    @cached_property
    def _equal(self) -> Array:
        return resample(self.weights, round(self.n_effective), np.random.default_rng(0))

    @property
    def samples(self) -> Array:
        """(n, parameters) posterior samples of equal weight, in random order."""
        return self.points[self._equal]

    @property
    def best(self) -> Array:
        """The point of highest likelihood."""
        return self.points[self.log_likelihood.argmax()]

    @property
    def median(self) -> dict[str, float]:
        """The posterior median of each parameter. For `phase0` and `psi`, see `median_of_mode`."""
        return self.quantile(0.5)

    def median_of_mode(self, psi: float | None = None) -> dict[str, float]:
        """`median`, with `phase0` and `psi` taken within one of their two modes.

        (`phase0` + π, `psi` + π/2) is the same wave, so their plain medians can lie between the
        modes. This takes the mode nearer to `psi`, or else that of the best point. A vector mode
        has other twins, and keeps its plain medians.
        """
        if not {"phase0", "psi"} <= set(self.names) or self.prior.bounds["psi"][1] > np.pi:
            return self.median
        column = dict(zip(self.names, self.points.T))
        near = self.best[self.names.index("psi")] if psi is None else psi
        angles = one_mode_median(column["phase0"], column["psi"], self.weights, near)
        return self.median | dict(zip(("phase0", "psi"), angles))

    @property
    def prior(self) -> Prior:
        """The prior of the search, with every bound spelled out."""
        return Prior(**self.settings["prior"])

    def tables_as_searched(self, tables: Tables) -> Tables:
        """The tables that the search was given, with its `excess_noise` in their noise model.

        Use them for signal-to-noise ratios, and to simulate the noise that the search assumed. All
        else that takes a result and its tables takes them as they were given.
        """
        self._check_made_from(tables)
        return with_excess(tables, self.excess_noise)

    def _check_made_from(self, tables: Tables) -> None:
        if self.settings["tables"] != tables.fingerprint:
            raise InputError(
                "the result was made from other data, noise or distances than these tables. "
                "Give the tables.h5 that was written beside it."
            )

    def check_binary_on(self, tables: Tables) -> None:
        """Refuse anything but a search for a binary on these very tables."""
        self._check_made_from(tables)
        if self.settings["model"] != "binary":
            raise InputError(f"the result is for {self.settings['model']}. Give one for a binary.")

    def likelihood(self, tables: Tables, threads: int | None = None) -> Likelihood:
        """The likelihood of this search for a binary, given its tables; without correlations."""
        self.check_binary_on(tables)
        tables = self.tables_as_searched(tables)
        given = self.settings["likelihood"] | {"chirp": self.settings["chirp"], "vary": self.vary}
        if "distance_tolerance" in self.diagnostics:  # as the search tightened it
            given["tolerance"] = self.diagnostics["distance_tolerance"]
        options = Options(noise_prior=self.prior.noise_bounds, **given)
        return Likelihood.from_options(tables, options.as_released(tables), threads)

    def quantile(self, q: float) -> dict[str, float]:
        """A posterior quantile of each parameter, with angles taken within their prior bounds."""
        return dict(zip(self.names, quantile(self.points, self.weights, q).tolist()))

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        plain = self.uncorrelated.summary() if self.uncorrelated else {}
        return {
            **stamp("summary", self._version),
            "finding": findings.sentence(self),
            "detected": self.ln_bayes_factor > findings.DETECTED,
            "source": self.source,
            "ln_bayes_factor": self.ln_bayes_factor,
            "ln_bayes_factor_error": self.ln_bayes_factor_error,
            **{f"{key}_uncorrelated": plain[key] for key in _BESIDE if plain},
            "median": self.median,
            "quantile_05": self.quantile(0.05),
            "quantile_95": self.quantile(0.95),
            "best": dict(zip(self.names, self.best.tolist())),
            "n_effective": self.n_effective,
            "converged": self.converged,
            "advice": self.advice,
            **({"excess_noise": self.excess_noise} if "excess_noise" in self.settings else {}),
            **{name: getattr(self, name) for name in _RECORDS[1:]},
        }

    def to_pandas(self) -> "pd.DataFrame":
        """The equally weighted samples, with their ln L."""
        import pandas as pd

        frame = pd.DataFrame(self.samples, columns=list(self.names))
        return frame.assign(log_likelihood=self.log_likelihood[self._equal])

    def to_arviz(self) -> Any:
        """The equally weighted samples as one chain of an ArviZ `InferenceData`."""
        return require("arviz", "arviz").from_dict(
            posterior={name: column[None] for name, column in zip(self.names, self.samples.T)},
            sample_stats={"log_likelihood_ratio": self.log_likelihood[self._equal][None]},
            attrs={"ln_bayes_factor": self.ln_bayes_factor, "settings": to_json(self.settings)},
        )

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file, atomically. docs/formats.md describes it."""
        with create_hdf5(path, "result", self._version) as file:
            self._write(file)

    def _write(self, group: Any) -> None:
        group.attrs["ln_bayes_factor"] = self.ln_bayes_factor
        group.attrs["ln_bayes_factor_error"] = self.ln_bayes_factor_error
        for name in _ARRAYS:
            group.create_dataset(name, data=getattr(self, name), fletcher32=True)
        for name in _RECORDS:
            group[name] = to_json(getattr(self, name))
        if self.others is not None:
            group.create_dataset("others", data=self.others, fletcher32=True)
        if self.uncorrelated:
            group.create_dataset("hidden", data=self.hidden, fletcher32=True)
            self.uncorrelated._write(group.create_group("uncorrelated"))


def advice(
    ln_bayes_factor: float, vary: Vary = (), correlations: Correlations | None = None
) -> str:
    """`Result.advice`, for a search with this noise model."""
    all_varied = len(varied(vary)) == len(PROCESSES)
    if ln_bayes_factor <= 0 or (all_varied and correlations is not None):
        return ""
    cause = "a correlated background" if all_varied else "fixed noise"
    return (
        f"The data favour a binary, but {cause} can make a false one. Repeat the search with "
        "varied noise and correlations: --vary red,common --correlations hd."
    )


def load_result(path: PathLike) -> Result:
    """Read what `Result.save` wrote, or the result in the output folder of `fh search`."""
    if Path(path, "source-1").is_dir() and not Path(path, "result.h5").exists():
        raise InputError(
            f"{path} holds a folder for each binary. Give one: {Path(path, 'source-1')}"
        )
    path = Path(path, "result.h5") if Path(path).is_dir() else path
    with open_hdf5(path, "result", VERSION) as file:
        return _read(file)


def _read(group: Any) -> Result:
    records: dict[str, Any] = {name: json.loads(group[name][()]) for name in _RECORDS}
    records |= {name: tuple(records[name]) for name in ("names", "warnings")}
    if any(text.startswith(_FIRST_SHORTFALL) for text in records["warnings"]):
        records["diagnostics"].setdefault("converged", False)
    if "correlations" in records["settings"]:
        records |= {"uncorrelated": _read(group["uncorrelated"]), "hidden": group["hidden"][()]}
    if "sources" in records["settings"]["likelihood"]:
        records["others"] = group["others"][()]
    return Result(
        ln_bayes_factor=float(group.attrs["ln_bayes_factor"]),
        ln_bayes_factor_error=float(group.attrs["ln_bayes_factor_error"]),
        **{name: group[name][()] for name in _ARRAYS},
        **records,
    )
