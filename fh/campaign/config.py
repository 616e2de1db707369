"""A campaign's TOML file."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from fh.campaign.plan import Plan
from fh.core.constants import F_MAX
from fh.core.errors import InputError, naming
from fh.core.files import PathLike
from fh.core.text import read_mapping
from fh.data.keys.options import NoiseOptions
from fh.data.load import load_array
from fh.simulation.arrays import simulate_array
from fh.tables.tables import Tables, build_tables, load_tables

_RUN = ("count", "out", "workers", "scheduler")
_DATA = ("tables", "source", "noise", "distances", "common", "f_max", "pulsars", "positions")
_WORDS = ("kind", "inject", "sampler", "amplitude", "equad", "span", "positions")


def read_config(path: PathLike) -> tuple[Tables, Plan, dict[str, Any]]:
    """The tables, the plan and the other arguments of `run_campaign`.

    Paths in the file are relative to it. Keys and keywords may have any letter case.
    """
    config, home = read_mapping(path), Path(path).parent
    with naming(path):
        config = _lowered(config)
        config.pop("title", None)
        data = config.pop("data", {})
        _check_keys(config, (*_RUN, *(f.name for f in fields(Plan))), "the top level")
        _check_keys(data, (*_DATA, *(f.name for f in fields(NoiseOptions))), "[data]")
        if missing := [key for key in ("seed", "count", "out") if key not in config]:
            raise InputError(f"{missing} must be given, above the first [section].")
        try:
            run = {key: config.pop(key) for key in _RUN if key in config}
            run["out"], plan = home / run["out"], Plan(**config)
            return _tables(data, home, plan.seed), plan, run
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(
                f"a value has the wrong type ({error}). See docs/campaigns.md."
            ) from error


def _tables(data: dict[str, Any], home: Path, seed: int) -> Tables:
    for key in ("tables", "source", "noise", "distances"):
        if isinstance(data.get(key), list) and key != "tables":
            data[key] = [home / name for name in data[key]]
        elif key in data:
            data[key] = home / data[key]
    if given := data.get("convention"):
        names = [given] if isinstance(given, str) else given
        data["convention"] = [home / x if Path(x).suffix else x.lower() for x in names]
    if "tables" in data:
        _check_keys(data, ("tables",), "[data], beside tables,")
        return load_tables(data["tables"])
    f_max = data.pop("f_max", F_MAX)
    if "source" not in data:
        return build_tables(simulate_array(seed, **data), f_max)
    names = data.pop("pulsars", None)
    array = load_array(**data)
    return build_tables(array.select(names) if names else array, f_max)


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
