"""What to run after a search, as whole commands that work on the tables saved beside it."""

import shlex
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fh.analyses.limits import check_limits
from fh.analyses.sources import Sources
from fh.analyses.vetting import full_noise_model
from fh.core.constants import DAY, Array
from fh.core.errors import InputError
from fh.core.files import PathLike
from fh.inference.bounds import DEFAULT_BOUNDS, EXTRA_BOUNDS, ORBIT_BOUNDS
from fh.inference.findings import DETECTED
from fh.inference.prior import Prior
from fh.inference.records import noise_settings
from fh.inference.result import Result, advice
from fh.inference.search import check_search
from fh.noise.prior import COMMON, USUAL, varied
from fh.tables.tables import Tables

if TYPE_CHECKING:
    import pandas as pd

_HALF_WIDTH = 0.5  # [1/T] added to each side of one binary's frequencies, to hold its whole peak


def next_steps(found: Result | Sources, tables: Tables, folder: PathLike) -> list[str]:
    """Lines for a terminal: each reason to go on, and below it, indented, the command to run.

    folder: the output of `fh search` or `fh demo`, which holds `tables` as tables.h5.

    Each command has passed the checks of its own options, and writes to a new folder.
    """
    folder = Path(folder)
    if isinstance(found, Sources) and found.sources:
        return _for_each_source(found, tables, folder)
    result = found.single if isinstance(found, Sources) else found
    if result.settings["model"] != "binary":
        return []
    lines = []
    if result.ln_bayes_factor > DETECTED and result.noise_options.get("excess_noise") is False:
        noise = result.noise_options | {"excess_noise": True}
        if command := _search(result, result.prior, tables, noise, folder, "excess"):
            lines += ["Above 50 nHz, excess noise can pass for a binary. Model it:", command]
    if result.ln_bayes_factor <= DETECTED and (command := _limits(result, tables, folder)):
        lines += ["For limits by frequency, each with its error:", command]
    if result.advice and (command := _full_search(result, result.prior, tables, folder, "full")):
        reason = "Noise can pass for a binary. Repeat the search with it varied and correlated:"
        lines += [reason, command]
    if result.ln_bayes_factor > DETECTED and isinstance(found, Result) and len(tables) > 1:
        where = folder.resolve() if str(folder).startswith("-") else folder
        lines += [
            f"Before you believe it, run the checklist: {shlex.join(['fh', 'vet', str(where)])}"
        ]
    return lines


def after_scan(
    frame: "pd.DataFrame",
    tables: Tables,
    words: Sequence[str],
    folder: PathLike,
    options: Mapping[str, Any],
) -> list[str]:
    """`next_steps` for the table of `bayes_factors`, which was made with these `options`.

    words: those after `fh` in the command that wrote `folder`.
    """
    whole_band = np.logaddexp.reduce(frame.ln_bayes_factor.to_numpy()) - np.log(len(frame))
    noise = full_noise_model(tables)
    used: dict[str, Any] = {"vary": varied(options.get("vary"))}
    used["correlations"] = options.get("correlations")
    if options.get("model") or used == noise or not advice(whole_band, **used):
        return []
    try:
        noise_settings(tables, **noise)
    except InputError:
        return []
    end = words.index("--") if "--" in words else len(words)  # what follows it is no flag
    kept = _without_flags(words[:end], ("--vary", "--correlations", "--out"))
    added = [*_noise_flags(noise), "--out", str(_new_folder(Path(folder), "full"))]
    reason = "Noise can pass for a binary. Repeat the scan with it varied and correlated:"
    return [reason, "  " + shlex.join(["fh", *kept, *added, *words[end:]])]


def _without_flags(words: Sequence[str], flags: Sequence[str]) -> list[str]:
    """`words` less some flags, also if abbreviated, and the one value of each."""
    kept = []
    remaining = iter(words)
    for word in remaining:
        name, joined, _ = word.partition("=")
        if not (name.startswith("--") and any(flag.startswith(name) for flag in flags)):
            kept.append(word)
        elif not joined:
            next(remaining, None)
    return kept


def _for_each_source(found: Sources, tables: Tables, folder: Path) -> list[str]:
    """Several binaries cannot be searched under correlations, so each gets a search of its own."""
    prior = found.single.prior
    commands = []
    for k, source in enumerate(found.sources, 1):
        band = np.clip(_band_around(source, tables), *prior.bounds["log10_fgw"])
        own = prior.replace(log10_fgw=band)
        if command := _full_search(found.single, own, tables, folder, f"full-{k}"):
            commands.append(command)
    if not commands:
        return []
    reason = "Noise can pass for a binary. Search for each alone, with it varied and correlated:"
    return [reason, *commands]


def _band_around(source: Result, tables: Tables) -> Array:
    """log10 of the frequencies [Hz] between which one of several binaries lies."""
    low, high = (10 ** source.quantile(q)["log10_fgw"] for q in (0.005, 0.995))
    margin = _HALF_WIDTH / tables.span
    return np.log10([max(low - margin, low / 2), high + margin]).round(4)


def _full_search(result: Result, prior: Prior, tables: Tables, folder: Path, suffix: str) -> str:
    """The command that repeats a search under the full noise model, or "" if none can."""
    noise = full_noise_model(tables)
    if noise.items() <= result.noise_options.items():
        return ""
    return _search(result, prior, tables, result.noise_options | noise, folder, suffix)


def _search(
    result: Result, prior: Prior, tables: Tables, noise: dict[str, Any], folder: Path, suffix: str
) -> str:
    """The command that repeats a search under another noise model, or "" if none can."""
    if not isinstance(noise.get("correlations", ""), str):  # a matrix has no flag
        return ""
    try:
        check_search(tables, result.settings["seed"], prior, **_signal(result), **noise)
    except InputError:
        return ""
    flags = _flags(result, prior, tables, noise)
    if prior.amplitude == "uniform":
        flags += ["--amplitude", "uniform"]
    return _command("search", flags, folder, suffix)


def _limits(result: Result, tables: Tables, folder: Path) -> str:
    """The command for limits under a search's prior and noise model, or "" if it has none."""
    noise = result.noise_options
    if not isinstance(noise.get("correlations", ""), str):  # a matrix has no flag
        return ""
    low, high = result.prior.bounds["log10_fgw"]
    bins = {"bins": 1} if low == high else {}
    try:
        options = _signal(result) | noise | bins
        check_limits(tables, result.settings["seed"], prior=result.prior, **options)
    except InputError:
        return ""
    flags = _flags(result, result.prior, tables, noise)
    if bins:
        flags += ["--bins", "1"]
    return _command("limits", flags, folder, "limits")


def _signal(result: Result) -> dict[str, Any]:
    """The arguments of `search` that set a result's signal model."""
    return {
        "chirp": result.settings["chirp"],
        "eccentric": result.eccentric,
        "polarization": result.polarization,
        "t_ref": result.settings["likelihood"]["t_ref"],
    }


def _flags(result: Result, prior: Prior, tables: Tables, noise: Mapping[str, Any]) -> list[str]:
    """The flags for a result's seed and signal model, with this prior and noise model."""
    flags = ["--seed", str(result.settings["seed"]), *_prior_flags(prior, tables)]
    if not result.settings["chirp"]:
        flags.append("--no-chirp")
    if result.eccentric:
        flags.append("--eccentric")
    if result.polarization:
        flags += ["--polarization", result.polarization]
    if (t_ref := result.settings["likelihood"]["t_ref"]) != tables.t_ref:
        flags += ["--t-ref", _number(t_ref / DAY)]
    return flags + _noise_flags(noise)


def _noise_flags(noise: Mapping[str, Any]) -> list[str]:
    flags = []
    if noise.get("vary"):
        flags += ["--vary", ",".join(noise["vary"])]
    if "correlations" in noise:
        flags += ["--correlations", noise["correlations"]]
    if "excess_noise" in noise:
        flags += ["--excess-noise", "on" if noise["excess_noise"] else "off"]
    return flags


def _prior_flags(prior: Prior, tables: Tables) -> list[str]:
    """--bound and --fix for each parameter whose prior is not the default."""
    usual = DEFAULT_BOUNDS | ORBIT_BOUNDS | EXTRA_BOUNDS | dict(zip(COMMON, USUAL.values()))
    usual["log10_fgw"] = (-np.log10(tables.span), np.log10(tables.f_max))
    bounds = dict(prior.bounds)
    if prior.distance_mpc:
        bounds["distance_mpc"] = prior.distance_mpc
    flags = []
    for name, (low, high) in bounds.items():
        if low == high:
            flags += ["--fix", name, _number(low)]
        elif (low, high) != usual.get(name):
            flags += ["--bound", name, _number(low), _number(high)]
    return flags


def _number(value: float) -> str:
    """All digits, and no exponent: argparse takes -1e-05 for a flag."""
    return np.format_float_positional(value, trim="-")


def _command(name: str, flags: list[str], folder: Path, suffix: str) -> str:
    out = _new_folder(folder, suffix)
    data = folder / "tables.h5"
    if str(data).startswith("-"):  # argparse would take it for a flag
        data = data.resolve()
    return "  " + shlex.join(["fh", name, str(data), *flags, "--out", str(out)])


def _new_folder(folder: Path, suffix: str) -> Path:
    """A path beside `folder` at which there is nothing yet."""
    if folder.name in ("", "..") or str(folder).startswith("-"):  # no name to add to; or a flag
        folder = folder.resolve()
    outs = (Path(f"{folder}-{suffix}" + (f"-{n}" if n > 1 else "")) for n in count(1))
    return next(path for path in outs if not path.exists())
