"""From parsed flags to arrays, tables, priors and search options."""

from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from fh.core.ceilings import MOST, check_count, check_frequency
from fh.core.constants import DAY, F_MAX
from fh.core.errors import InputError, warn
from fh.core.files import format_of
from fh.data.array import PulsarArray
from fh.data.fourier import FourierArray
from fh.data.keys.options import NoiseOptions
from fh.data.load import load_array
from fh.inference.prior import Prior
from fh.likelihood.models import MODELS
from fh.noise.prior import varied
from fh.tables.tables import Tables, build_tables, load_tables

_LOADING = (
    "noise",
    "distances",
    "common",
    "positions",
    *(field.name for field in fields(NoiseOptions)),
)


def _given(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if name in args}


def check_flags(args: Namespace) -> None:
    """Refuse, before any work, a count past its ceiling and data described in two ways."""
    for name, flag in getattr(args, "repeated", {}).items():
        if name in (*_LOADING, "f_max", "correlations", "catalogue"):
            raise InputError(f"{flag} is given twice, with two values. Keep one.")
        warn([f"{flag} is given twice. Its last value, {getattr(args, name)}, is used."])
    least = {"seed": 0, "n_live": 50, "n_effective": 50, "n_samples": 50}
    for name in MOST.keys() & vars(args).keys():
        if (value := getattr(args, name)) is not None and (value > 0 or name != "pulsar_draws"):
            check_count(f"--{name.replace('_', '-')}", value, least.get(name, 1), name)
    if "f_max" in args:
        check_frequency("--f-max", args.f_max)


def loading_options(args: Namespace) -> dict[str, Any]:
    return _given(args, _LOADING)


def array_from(args: Namespace) -> PulsarArray | FourierArray:
    return load_array(args.data, **loading_options(args))


def tables_from(args: Namespace) -> Tables:
    """Saved tables, whose warnings are repeated, or new ones."""
    if len(args.data) > 1 or format_of(args.data[0]) != "fh-tables":
        f_max = getattr(args, "f_max", F_MAX)
        return build_tables(array_from(args), f_max, threads=args.threads, progress=not args.quiet)
    if extra := _given(args, (*_LOADING, "f_max")):
        raise InputError(
            f"{args.data[0]} holds tables, whose {', '.join(extra)} cannot be changed. "
            "Give the pulsar files, or leave those options out."
        )
    tables = load_tables(args.data[0])
    warn(tables.warnings)
    return tables


def prior_from(args: Namespace) -> Prior:
    bounds = {name: values for name, *values in (*args.bound, *args.fix)}
    if len(bounds) < len(args.bound) + len(args.fix):
        raise InputError("a parameter is bounded or fixed twice. Keep one.")
    return Prior(**_given(args, ("amplitude",)) | bounds)


def noise_options(args: Namespace) -> dict[str, Any]:
    """How the noise is modelled. A repeated --vary adds to the first."""
    options = {"vary": varied(",".join(args.vary))} if "vary" in args else {}
    return options | _given(args, ("correlations",))


def search_options(args: Namespace) -> dict[str, Any]:
    options = _given(args, ("chirp", "eccentric", "sampler", "n_live", "n_effective", "threads"))
    options |= noise_options(args)
    if "t_ref" in args:
        options["t_ref"] = args.t_ref * DAY
    if getattr(args, "model", "binary") != "binary":
        options["model"] = MODELS[args.model]
    return options | {"progress": not args.quiet}


def refuse_overwrite(args: Namespace, *paths: Path) -> None:
    """Stop before any work if it would replace a result."""
    for path in paths:
        if path.exists() and not args.overwrite:
            raise InputError(f"{path} holds a result. Choose another --out, or add --overwrite.")
