"""A campaign's TOML file."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from fh.analyses.subset import Subset
from fh.campaign.cluster import check_cluster
from fh.campaign.plan import Plan
from fh.core.ceilings import check_count, check_flag, check_frequency
from fh.core.constants import F_MAX
from fh.core.errors import InputError, naming
from fh.core.files import PathLike
from fh.core.text import read_mapping
from fh.data.keys.options import NoiseOptions
from fh.data.load import load_array
from fh.simulation.arrays import simulate_array
from fh.tables.tables import Tables, build_tables, load_tables

_RUN = ("count", "out", "workers", "scheduler")
_OF_FILES = ("noise", "distances", "positions", "timing_package")  # which need a source
_SUBSET = tuple(field.name for field in fields(Subset))
_DATA = ("tables", "source", "common", "f_max", "pulsars", *_OF_FILES, *_SUBSET)
_SECTIONS = ("data", "search", "prior", "population")
_WORDS = (
    *("kind", "inject", "sampler", "amplitude", "polarization"),
    *("equad", "span", "positions", "timing_package"),
)


def read_config(
    path: PathLike, threads: int | None = None, subset: Subset | None = None
) -> tuple[Tables, Plan, dict[str, Any]]:
    """The tables, the plan and the other arguments of `run_campaign`, from a TOML file.

    Paths in the file are relative to it. Keys and keywords may have any letter case.
    threads: for building the tables.
    subset: a further selection from the data that the file describes.
    """
    config = read_mapping(path)
    home = Path(path).parent
    with naming(path):
        config = _lowered(config)
        config.pop("title", None)
        for name in _SECTIONS:
            if not isinstance(config.get(name, {}), dict):
                raise InputError(f"{name} is a section. Write [{name}], with its keys below.")
        data = config.pop("data", {})
        _check_keys(config, (*_RUN, *(f.name for f in fields(Plan))), "the top level")
        _check_keys(data, (*_DATA, *(f.name for f in fields(NoiseOptions))), "[data]")
        if missing := [key for key in ("seed", "count", "out") if key not in config]:
            raise InputError(f"{missing} must be given, above the first [section].")
        try:
            run = {key: config.pop(key) for key in _RUN if key in config}
            run["out"] = home / run["out"]
            check_count("count", run["count"])
            check_cluster(run.get("workers"), run.get("scheduler"))
            plan = Plan(**config)
            subsets = [Subset(**{key: data.pop(key) for key in _SUBSET if key in data})]
            if subset:
                subsets.append(subset)
            return _tables(_with_paths(data, home), plan.seed, threads, subsets), plan, run
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"a value has the wrong type ({error}). See docs/campaigns.md."
            ) from error


def _with_paths(data: dict[str, Any], home: Path) -> dict[str, Any]:
    """The section [data], with its file names as paths from the folder `home`."""
    data = dict(data)
    for key in ("tables", "source", "noise", "distances"):
        if isinstance(data.get(key), list) and key != "tables":
            data[key] = [home / name for name in data[key]]
        elif key in data:
            data[key] = home / data[key]
    if given := data.get("convention"):
        names = [given] if isinstance(given, str) else given
        data["convention"] = [home / x if Path(x).suffix else x.lower() for x in names]
    return data


def _tables(data: dict[str, Any], seed: int, threads: int | None, subsets: list[Subset]) -> Tables:
    if "tables" in data:
        _check_keys(data, ("tables",), "[data], beside tables,")
        tables = load_tables(data["tables"])
        for subset in subsets:
            tables = subset.of(tables)
        return tables
    f_max = data.pop("f_max", F_MAX)
    check_frequency("f_max", f_max)
    check_flag("assume_unit_efac", data.get("assume_unit_efac"))
    names = data.pop("pulsars", None)
    if isinstance(names, str):
        names = [names]
    if names is not None and not (isinstance(names, list) and names):
        raise InputError(f"pulsars is {names!r}. List some names, or leave it out for all.")
    if "source" in data:
        array = load_array(**data)
        if names:
            array = array.select(names)
    elif unused := [key for key in _OF_FILES if key in data]:
        raise InputError(f"[data] has {unused[0]}, which is for pulsar files. Add their source.")
    else:
        array = simulate_array(seed, pulsars=names, **data)
    for subset in subsets:
        array = subset.of(array)
    return build_tables(array, f_max, threads=threads)


def _lowered(table: dict[str, Any]) -> dict[str, Any]:
    out = {}
    for key, value in table.items():
        if key.lower() in out:
            raise InputError(f"{key} is given twice, in two letter cases. Keep one.")
        if isinstance(value, str) and key.lower() in _WORDS:
            value = value.lower()
        out[key.lower()] = _lowered(value) if isinstance(value, dict) else value
    return out


def _check_keys(table: dict[str, Any], allowed: tuple[str, ...], where: str) -> None:
    if unknown := sorted(set(table) - set(allowed)):
        raise InputError(f"{where} has {unknown}. Choose from {allowed}.")
