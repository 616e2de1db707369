"""The checks of a search's options that need no tables."""

import os
from collections.abc import Mapping
from pathlib import Path

from fh.core.ceilings import check_choice, check_count, check_flag, check_number, shown
from fh.core.errors import InputError
from fh.core.machine import count_threads
from fh.inference.prior import Prior
from fh.signals.polarizations import POLARIZATIONS
from fh.signals.sinusoids import MODELS, Model
from fh.tables.tables import Tables

SAMPLERS = ("importance", "dynesty", "eryn")
FEWEST_SAMPLES = 50  # live points or effective samples, below which ln B has no useful error
_OF_ANY_MODEL = ("t_ref", "threads")
_OF_A_BINARY = (
    "n_distances",
    "distance_rule",
    "tolerance",
    "phase_method",
    "interpolate",
    "wave_error",
    "positions",
    "phase_shifts",
    "keep_lags",
)


def check_tables(tables: object) -> None:
    """Refuse anything but `Tables`, such as a path or a pulsar array."""
    if not isinstance(tables, Tables):
        raise InputError(
            f"tables is a {type(tables).__name__}. Give what build_tables or load_tables returns."
        )


def checked_prior(prior: object) -> Prior:
    """`prior` itself, or the default one for None. Anything else is refused."""
    if prior is None:
        return Prior()
    if not isinstance(prior, Prior):
        raise InputError(f"prior is {shown(prior)}. Give a Prior, as in Prior(log10_mc=(8, 10)).")
    return prior


def check_model(model: object) -> None:
    """Refuse anything but a `Model`, or None for a binary."""
    if model is not None and not isinstance(model, Model):
        raise InputError(
            f"model is {shown(model)}. Give a Model, or MODELS[name] for one of {list(MODELS)}. "
            "For a binary, leave it out."
        )
    if model is not None and model.name == "binary":
        raise InputError('results keep the name "binary" for that model alone. Rename this one.')


def check_path(name: str, path: object, *, folder: bool) -> None:
    """Refuse what cannot name a file or, with `folder`, a folder. None passes."""
    if path is None:
        return
    kind = "folder" if folder else "file"
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{name} is {shown(path)}. Give the path of a {kind}.")
    if os.path.exists(path) and os.path.isdir(path) != folder:
        raise InputError(f"{name} is {str(path)!r}, which is no {kind}. Give another path.")
    for parent in Path(path).parents:
        if os.path.isfile(parent):
            raise InputError(f"{name} lies in {parent}, which is a file. Give another path.")


def check_likelihood_options(
    options: Mapping[str, object], model: Model | None, *, eccentric: bool, varied: bool
) -> None:
    """Refuse what `search` cannot pass on to the likelihood of this model, or would not apply."""
    if "sources" in options:
        raise InputError("search finds one binary. For several, call search_sources.")
    if "noise_prior" in options:
        raise InputError("a search takes the bounds on the noise from its prior. Move them there.")
    if unknown := sorted(options.keys() - {*_OF_ANY_MODEL, *_OF_A_BINARY}):
        raise InputError(f"a search has no option {unknown[0]}. help(fh.search) lists them.")
    if model and eccentric:
        raise InputError(f"only a binary can be eccentric. Leave out the model {model.name}.")
    if model and (unused := sorted(options.keys() & set(_OF_A_BINARY))):
        raise InputError(f"{unused[0]} applies to a binary, not to {model.name}. Leave it out.")
    count_threads(options.get("threads"))  # type: ignore[arg-type]
    if options.get("t_ref") is not None:
        check_number("t_ref", options["t_ref"])
    check_flag("interpolate", options.get("interpolate", True))
    if options.get("wave_error") is not None:
        wave_error = check_number("wave_error", options["wave_error"])
        if not 0 <= wave_error < 1:
            raise InputError(f"wave_error is {wave_error:g}. Give one from 0 to 1.")
    _check_marginalization(options, eccentric=eccentric, varied=varied)


def check_polarization(
    polarization: object, model: Model | None, eccentric: bool, options: Mapping[str, object]
) -> None:
    """Refuse another polarization of anything but a circular binary. None passes."""
    if polarization is None:
        return
    check_choice("polarization", polarization, POLARIZATIONS)
    if model:
        raise InputError(
            f"polarization adds a mode to a binary, and the model {model.name} is none. Leave out "
            f"one. The model {polarization} is that mode alone."
        )
    if eccentric or options.get("phase_method") == "paper":
        other = "eccentric" if eccentric else "phase_method"
        raise InputError(f"polarization and {other} exclude each other. Keep one.")


def _check_marginalization(options: Mapping[str, object], *, eccentric: bool, varied: bool) -> None:
    """The options of the sums over each pulsar's distance and phase."""
    rule = options.get("distance_rule", "quadrature")
    check_choice("distance_rule", rule, ("quadrature", "midpoint"))
    method = options.get("phase_method", "default")
    check_choice("phase_method", method, ("default", "paper"))
    if method == "paper" and (eccentric or varied):
        raise InputError(
            "the paper's phase method needs fixed noise and a circular binary. Leave out "
            "phase_method."
        )
    n_distances = options.get("n_distances")
    if n_distances is not None:
        check_count("n_distances", n_distances)
    if "tolerance" not in options:
        return
    check_fraction("tolerance", options["tolerance"])
    fixed_rule = n_distances is not None or rule == "midpoint" or method == "paper"
    if fixed_rule and not eccentric:  # an eccentric binary's also sets its sum over the anomaly
        raise InputError(
            "tolerance sets the number of pulsar distances, which n_distances, the midpoint rule "
            "and the paper's phase method each fix. Leave out tolerance, or those."
        )


def check_fraction(name: str, value: object) -> float:
    """`value` as a number strictly between 0 and 1."""
    fraction = check_number(name, value)
    if not 0 < fraction < 1:
        raise InputError(f"{name} is {fraction:g}. Give one between 0 and 1.")
    return fraction
