"""From parsed flags to arrays, tables, priors and search options."""

from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from fh.analyses.subset import Subset
from fh.core.ceilings import MOST, check_count, check_frequency, check_number
from fh.core.constants import DAY, F_MAX
from fh.core.errors import InputError, warn
from fh.core.files import format_of
from fh.core.version import __version__
from fh.data.array import PulsarArray
from fh.data.combined import CombinedArray
from fh.data.fourier import FourierArray
from fh.data.keys.options import NoiseOptions
from fh.data.listed import list_file, listed_paths
from fh.data.load import load_array
from fh.inference.prior import Prior
from fh.noise.prior import varied
from fh.signals.sinusoids import MODELS
from fh.tables.tables import Tables, build_tables, load_tables

_LOADING = (
    "noise",
    "distances",
    "common",
    "positions",
    "timing_package",
    *(field.name for field in fields(NoiseOptions)),
)
_SEARCHING = ("chirp", "eccentric", "polarization", "sampler", "n_live", "n_effective")
SUBSET = tuple(field.name for field in fields(Subset))
_LEAST = {"seed": 0, "pulsar_draws": 0, "n_live": 50, "n_effective": 50, "n_samples": 50}


def _given(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if name in args}


def check_flags(args: Namespace) -> None:
    """Refuse, before any work, a number that no command takes, and data described in two ways."""
    for name, flag in getattr(args, "repeated", {}).items():
        if name in (*_LOADING, *SUBSET, "f_max", "correlations", "excess_noise", "catalogue"):
            raise InputError(f"{flag} is given twice, with two values. Keep one.")
        warn([f"{flag} is given twice. Its last value, {getattr(args, name)}, is used."])
    for name, value in vars(args).items():
        if name == "f_max":
            check_frequency("--f-max", value)
        elif isinstance(value, float):
            check_number(flag_of(name), value)
        elif name in MOST and value is not None:
            check_count(flag_of(name), value, _LEAST.get(name, 1), name)


def flag_of(name: str) -> str:
    """The flag that sets this attribute of the parsed arguments."""
    return "--" + name.replace("_", "-")


def loading_options(args: Namespace) -> dict[str, Any]:
    """The keyword arguments of `load_array` that flags gave."""
    return _given(args, _LOADING)


def subset_from(args: Namespace) -> Subset:
    """The part of the data that --drop, --since and --until leave."""
    return Subset(**_given(args, SUBSET))


def array_from(args: Namespace) -> PulsarArray | FourierArray | CombinedArray:
    """The pulsars and TOAs of DATA that the flags keep, with their noise and distances."""
    return subset_from(args).of(load_array(args.data, **loading_options(args)))


def tables_from(args: Namespace) -> Tables:
    """Saved tables, whose warnings are repeated, or new ones."""
    if len(args.data) > 1 or format_of(args.data[0]) != "fh-tables":
        f_max = getattr(args, "f_max", F_MAX)
        return build_tables(array_from(args), f_max, threads=args.threads, progress=not args.quiet)
    if extra := _given(args, (*_LOADING, "f_max")):
        raise InputError(
            f"{args.data[0]} holds tables, whose {', '.join(map(flag_of, extra))} cannot be "
            "changed. Give the pulsar files, or leave those options out."
        )
    tables = subset_from(args).of(load_tables(args.data[0]))
    warn(tables.warnings)
    return tables


def prior_from(args: Namespace) -> Prior:
    """The prior that --bound, --fix and --amplitude describe."""
    bounds = {name: values for name, *values in (*args.bound, *args.fix)}
    if len(bounds) < len(args.bound) + len(args.fix):
        raise InputError("a parameter is bounded or fixed twice. Keep one.")
    if reserved := bounds.keys() & {"amplitude", "self"}:  # other arguments of `Prior`
        raise InputError(f"{min(reserved)} is no parameter. Name one, such as log10_h.")
    return Prior(**_given(args, ("amplitude",)) | bounds)


def noise_options(args: Namespace) -> dict[str, Any]:
    """How the noise is modelled. A repeated --vary adds to the first."""
    options = {"vary": varied(",".join(args.vary))} if "vary" in args else {}
    if "excess_noise" in args:
        options["excess_noise"] = args.excess_noise == "on"
    return options | _given(args, ("correlations",))


def search_options(args: Namespace) -> dict[str, Any]:
    """The keyword arguments of `search` that flags gave."""
    options = _given(args, (*_SEARCHING, "threads"))
    options |= noise_options(args)
    if "t_ref" in args:
        options["t_ref"] = args.t_ref * DAY
    if getattr(args, "model", "binary") != "binary":
        options["model"] = MODELS[args.model]
    return options | {"progress": not args.quiet}


def input_paths(args: Namespace) -> list[Path]:
    """The files and folders that the command reads, and that no output may replace."""
    paths: list[Path] = []
    for name in ("data", "noise", "distances", "convention"):
        paths += map(Path, getattr(args, name, ()))
    paths += [path / "noise.json" for path in getattr(args, "noise", ()) if path.is_dir()]
    if listed := list_file(getattr(args, "data", ())):
        named = listed_paths(listed)
        paths += [*named, *(path / "noise.json" for path in named if path.is_dir())]
    if "catalogue" in args:
        paths.append(args.catalogue)
    return paths


def run_record(args: Namespace, tables: Tables) -> dict[str, Any]:
    """The settings that scans, limits and targets all keep in their JSON file."""
    noise = noise_options(args)
    noise.pop("excess_noise", None)  # the table's own record has the sizes, if it was on
    return {
        "seed": args.seed,
        **_given(args, _SEARCHING),
        **noise,
        **_given(args, SUBSET),
        "fh": __version__,
        "tables": tables.fingerprint,
    }
