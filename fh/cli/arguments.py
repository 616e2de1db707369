"""The commands and their flags."""

import argparse
from argparse import SUPPRESS
from pathlib import Path
from typing import Any

from fh.core.version import __version__
from fh.data.catalogue import COSMOLOGY
from fh.data.catalogue_columns import ROLES
from fh.data.positions import CHOICES
from fh.data.sky import CORRELATIONS
from fh.inference.search import SAMPLERS
from fh.inference.vetting import MAX_MATCH
from fh.likelihood.models import MODELS


class _Once(argparse.Action):
    """Keeps the last value of a flag, and notes in `repeated` that an earlier one was dropped."""

    def __call__(self, parser: Any, args: Any, values: Any, flag: str | None = None) -> None:
        seen = vars(args).setdefault("seen", {})
        if seen.setdefault(self.dest, values) != values:
            vars(args).setdefault("repeated", {})[self.dest] = flag
        setattr(args, self.dest, values)


class ArgumentParser(argparse.ArgumentParser):
    """A parser whose plain flags are `_Once`."""

    def __init__(self, *given: Any, **options: Any) -> None:
        super().__init__(*given, **options)
        self.register("action", None, _Once)


def _data() -> ArgumentParser:
    parser = ArgumentParser(add_help=False, argument_default=SUPPRESS)
    add = parser.add_argument_group("data and noise").add_argument
    add(
        "data",
        nargs="+",
        type=Path,
        metavar="DATA",
        help="pulsar files, their folder, Fourier products, or saved tables",
    )
    files: dict[str, Any] = {"type": Path, "action": "append", "metavar": "PATH"}
    add("--noise", **files, help="a file, folder or chain; several are merged (default: in DATA)")
    add("--distances", **files, help="distance priors (default: in DATA)")
    add("--positions", choices=CHOICES, help="for pulsars that enterprise puts at B1950 positions")
    add("--common", nargs=2, type=float, metavar=("LOG10_A", "GAMMA"), help="common red process")
    add("--f-max", type=float, metavar="HZ", help="top of the band (default 3.16e-8)")
    add("--convention", action="append", help="enterprise, epta, ppta, mpta, or a TOML file")
    add("--equad", choices=("t2", "tn"), help="the meaning of a bare log10_equad")
    add("--span", choices=("array", "pulsar"), help="whose span sets the noise frequencies")
    for process, default in (("red", 30), ("dm", 30), ("chromatic", 30), ("common", 14)):
        add(f"--{process}-components", type=int, metavar="N", help=f"default {default}")
    add("--ignore", action="append", metavar="PATTERN", help="noise keys to drop, such as '*_sw_*'")
    add("--assume-unit-efac", action="store_true", help="take a missing EFAC as 1")
    return parser


def _common() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    parser.add_argument("--threads", type=int, metavar="N", help="default: every core")
    parser.add_argument("--quiet", action="store_true", help="no progress bars")
    return parser


def _job(seeded: bool = True) -> ArgumentParser:
    parser = ArgumentParser(add_help=False, argument_default=SUPPRESS)
    add = parser.add_argument_group("output and prior").add_argument
    add("--seed", type=int, required=seeded, metavar="N")
    add("--out", type=Path, required=True, metavar="DIR", help="a killed run resumes from here")
    add("--overwrite", action="store_true", default=False, help="replace a result in DIR")
    add("--vary", action="append", metavar="red,common", help="the noise to marginalize")
    add("--correlations", choices=CORRELATIONS, help="of the common process between pulsars")
    add("--bound", nargs=3, action="append", default=[], metavar=("NAME", "LOW", "HIGH"))
    add("--fix", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"),
        help="NAME is a parameter, such as common_gamma, or distance_mpc")  # fmt: skip
    return parser


def _sampling(models: bool = True) -> ArgumentParser:
    parser = ArgumentParser(add_help=False, argument_default=SUPPRESS, parents=[_job()])
    add = parser.add_argument_group("sampling").add_argument
    if models:
        add("--model", choices=("binary", *MODELS), default="binary")
    add("--no-chirp", dest="chirp", action="store_false", help="no evolution within the span")
    add("--eccentric", action="store_true", help="add the eccentricity e0, from 0 to 0.8")
    text = "reference time (default 53000; for targets, the last TOA)"
    add("--t-ref", type=float, metavar="MJD", help=text)
    add("--sampler", choices=SAMPLERS, help="default: importance")
    add("--n-live", type=int, metavar="N", help="how thoroughly the prior is explored")
    add("--n-effective", type=int, metavar="N", help="effective samples to collect")
    return parser


def _bins() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    parser.add_argument("--bins", type=int, default=12, metavar="N", help="log-spaced (default 12)")
    return parser


def _catalogue() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    add = parser.add_argument_group("catalogue").add_argument
    add("--catalogue", type=Path, required=True, metavar="FILE", help="CSV, ECSV, FITS or VOTable")
    add("--column", action="append", default=[], metavar="ROLE=TITLE[:UNIT]",
        help=f"where a title is not the usual one; ROLE is one of {', '.join(ROLES)}")  # fmt: skip
    add("--cosmology", default=COSMOLOGY, metavar="NAME", help=f"astropy's (default {COSMOLOGY})")
    return parser


def _cluster() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    add = parser.add_argument
    add("--workers", type=int, metavar="N", help="local processes (default: every core)")
    add("--scheduler", metavar="ADDRESS", help="a running Dask scheduler")
    add("--retry-failed", action="store_true", help="also redo the searches that failed")
    return parser


def build_parser() -> ArgumentParser:
    """The parser of the whole command."""
    parser = ArgumentParser("fh", description="Search pulsar timing data for single binaries.")
    parser.add_argument("--version", action="version", version=f"fh {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, *parents: ArgumentParser) -> ArgumentParser:
        return commands.add_parser(name, help=text, description=text, parents=[*parents, _common()])

    add = command("demo", "simulate an array with a binary in it, search it and plot").add_argument
    add("--seed", type=int, default=1, metavar="N")
    add("--out", type=Path, default=Path("demo"), metavar="DIR", help="default: demo")
    add("--overwrite", action="store_true", help="replace a result in DIR")

    command("check", "show what was understood of each pulsar, and how its noise fits", _data())

    add = command("tables", "compress the data once, for several searches", _data()).add_argument
    add("--out", type=Path, required=True, metavar="FILE")
    add("--overwrite", action="store_true", help="replace FILE")

    add = command("search", "a posterior and a Bayes factor", _data(), _sampling()).add_argument
    add("--amplitude", choices=("log-uniform", "uniform"), default="log-uniform")
    add("--pulsar-draws", type=int, default=200, metavar="N",
        help="samples of the pulsar distances and phases (default 200)")  # fmt: skip
    add("--max-sources", type=int, metavar="N", help="find up to N binaries, and fit them jointly")
    add("--threshold", type=float, metavar="LN_B", help="what one more must add (default 3)")

    text = "the posterior of the common process and of each pulsar's red noise, with no binary"
    add = command("noise", text, _data(), _job(seeded=False)).add_argument
    add("--fit", action="append", metavar="white,dm",
        help="fit these and red noise in each pulsar; needs --seed only with --vary")  # fmt: skip
    add("--n-samples", type=int, default=2000, metavar="N", help="default 2000")

    command("scan", "ln B against frequency", _data(), _sampling(), _bins())

    add = command(
        "limits", "strain and distance limits", _data(), _sampling(), _bins()
    ).add_argument
    add("--nside", type=int, metavar="N", help="also limits in HEALPix pixels")
    add("--level", type=float, default=0.95, help="credibility (default 0.95)")
    add("--log10-mc", type=float, default=9.0, help="chirp mass of the distance limits (default 9)")

    add = command("vet", "test a candidate, and write one HTML page").add_argument
    add("folder", type=Path, metavar="DIR", help="the output of fh search")
    add("--seed", type=int, default=0, metavar="N", help="default 0")
    add("--scrambles", type=int, default=19, metavar="N", help="of each kind (default 19)")
    add(
        "--max-match",
        type=float,
        default=MAX_MATCH,
        help=f"with the true sky (default {MAX_MATCH})",
    )
    add("--out", type=Path, metavar="FILE", help="default: DIR/vet.html")

    text = "ln B and limits for each galaxy of a catalogue"
    add = command("targets", text, _data(), _catalogue(), _sampling(False), _cluster()).add_argument
    add("--level", type=float, default=0.95, help="credibility (default 0.95)")

    add = command("hosts", "rank a candidate's possible hosts", _catalogue()).add_argument
    add("folder", type=Path, metavar="DIR", help="the output of fh search")
    add("--out", type=Path, metavar="FILE", help="default: DIR/hosts.csv")
    add("--overwrite", action="store_true", help="replace FILE")

    add = command("campaign", "many realizations or scrambles, on Dask", _cluster()).add_argument
    add("config", type=Path, metavar="CONFIG.toml")
    return parser
