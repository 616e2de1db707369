"""The commands and their flags.

A flag whose default is the library's is left out of the parsed arguments unless it is given.
"""

from argparse import SUPPRESS
from functools import partial
from pathlib import Path

from fh.analyses.vetting import MAX_MATCH
from fh.cli.parser import ArgumentParser
from fh.core.version import __version__
from fh.data.catalogue import COSMOLOGY
from fh.data.catalogue.roles import ROLES
from fh.data.par_tim import TIMING_PACKAGES
from fh.data.positions import CHOICES
from fh.data.sky import CORRELATIONS
from fh.inference.search import SAMPLERS
from fh.signals.polarizations import POLARIZATIONS
from fh.signals.sinusoids import MODELS

PULSAR_DRAWS = 200
_COMPONENTS = {"red": 30, "dm": 30, "chromatic": 30, "common": 14}
_SEED = "of the random numbers"


def _flags(*parents: ArgumentParser) -> ArgumentParser:
    return ArgumentParser(add_help=False, argument_default=SUPPRESS, parents=parents)


def _subset() -> ArgumentParser:
    parser = _flags()
    add = parser.add_argument_group("part of the data").add_argument
    add("--drop", action="append", metavar="PULSAR", help="leave it out; repeat, or use commas")
    add("--since", type=float, metavar="MJD", help="leave out earlier TOAs")
    add("--until", type=float, metavar="MJD", help="leave out later TOAs")
    return parser


def _excess() -> ArgumentParser:
    parser = _flags()
    text = "a flat spectrum in pulsars that need one (default: on if the prior passes 50 nHz)"
    parser.add_argument("--excess-noise", choices=("on", "off"), help=text)
    return parser


def _data() -> ArgumentParser:
    parser = _flags(_subset())
    add = parser.add_argument_group("data and noise").add_argument
    text = "pulsar files, their folder, Fourier products, a TOML list of arrays, or saved tables"
    add("data", nargs="+", type=Path, metavar="DATA", help=text)
    add_paths = partial(add, type=Path, action="append", metavar="PATH")
    add_paths("--noise", help="a file, folder or chain; several are merged (default: in DATA)")
    add_paths("--distances", help="distance priors (default: in DATA)")
    text = "what reads par and tim files (default: tempo2 if libstempo is installed)"
    add("--timing-package", choices=TIMING_PACKAGES, help=text)
    add("--positions", choices=CHOICES, help="for pulsars that enterprise puts at B1950 positions")
    add("--common", nargs=2, type=float, metavar=("LOG10_A", "GAMMA"), help="common red process")
    add("--f-max", type=float, metavar="HZ", help="top of the band (default 3.16e-8)")
    add("--convention", action="append", help="enterprise, epta, ppta, mpta, or a TOML file")
    add("--equad", choices=("t2", "tn"), help="the meaning of a bare log10_equad")
    add("--span", choices=("array", "pulsar"), help="whose span sets the noise frequencies")
    for process, default in _COMPONENTS.items():
        text = f"frequencies of the {process} process (default {default})"
        add(f"--{process}-components", type=int, metavar="N", help=text)
    add("--ignore", action="append", metavar="PATTERN", help="noise keys to drop, such as '*_sw_*'")
    add("--assume-unit-efac", action="store_true", help="take a missing EFAC as 1")
    return parser


def _common() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    add = parser.add_argument
    add("--threads", type=int, metavar="N", help="the most threads to use (default: every core)")
    add("--quiet", action="store_true", help="no progress bars")
    return parser


def _job(seeded: bool = True) -> ArgumentParser:
    parser = _flags()
    add = parser.add_argument_group("output and prior").add_argument
    add("--seed", type=int, required=seeded, metavar="N", help=_SEED)
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the result")
    add("--overwrite", action="store_true", default=False, help="replace fh's own result in DIR")
    add("--vary", action="append", metavar="red,common", help="the noise to marginalize")
    add("--correlations", choices=CORRELATIONS, help="of the common process between pulsars")
    add_prior = partial(add, action="append", default=[])
    text = "give a parameter, such as log10_fgw, a uniform prior from LOW to HIGH"
    add_prior("--bound", nargs=3, metavar=("NAME", "LOW", "HIGH"), help=text)
    text = "fix a parameter, such as common_gamma, or distance_mpc"
    add_prior("--fix", nargs=2, metavar=("NAME", "VALUE"), help=text)
    return parser


def _sampling(models: bool = True) -> ArgumentParser:
    parser = _flags(_job(), _excess())
    add = parser.add_argument_group("sampling").add_argument
    if models:
        text = "the signal (default: binary)"
        add("--model", choices=("binary", *MODELS), default="binary", help=text)
    add("--no-chirp", dest="chirp", action="store_false", help="no evolution within the span")
    add("--eccentric", action="store_true", help="add the eccentricity e0, from 0 to 0.8")
    add("--polarization", choices=POLARIZATIONS, help="add this mode, with a strain log10_h_extra")
    text = "reference time (default 53000; for targets, the last TOA)"
    add("--t-ref", type=float, metavar="MJD", help=text)
    add("--sampler", choices=SAMPLERS, help="what draws the samples (default: importance)")
    add("--n-live", type=int, metavar="N", help="how thoroughly the prior is explored")
    add("--n-effective", type=int, metavar="N", help="effective samples to collect")
    return parser


def _bins() -> ArgumentParser:
    parser = _flags()
    text = "log-spaced frequency bins (default 12)"
    parser.add_argument("--bins", type=int, default=12, metavar="N", help=text)
    return parser


def _level() -> ArgumentParser:
    parser = _flags()
    text = "credibility of the limits (default 0.95)"
    parser.add_argument("--level", type=float, default=0.95, help=text)
    return parser


def _catalogue() -> ArgumentParser:
    parser = _flags()
    add = parser.add_argument_group("catalogue").add_argument
    text = "CSV or other text, ECSV, FITS, VOTable, MRT, IPAC or LaTeX"
    add("--catalogue", type=Path, required=True, metavar="FILE", help=text)
    text = f"where a title is not the usual one; ROLE is one of {', '.join(ROLES)}"
    add("--column", action="append", default=[], metavar="ROLE=TITLE[:UNIT]", help=text)
    add("--cosmology", default=COSMOLOGY, metavar="NAME", help=f"astropy's (default {COSMOLOGY})")
    return parser


def _cluster() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    add = parser.add_argument
    add("--workers", type=int, metavar="N", help="local processes (default: as --threads)")
    add("--scheduler", metavar="ADDRESS", help="a running Dask scheduler, in place of --workers")
    add("--retry-failed", action="store_true", help="also redo the searches that failed")
    return parser


def _demo() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    add = parser.add_argument
    add("--seed", type=int, default=1, metavar="N", help=f"{_SEED} (default 1)")
    text = "the folder for the result (default: demo)"
    add("--out", type=Path, default=Path("demo"), metavar="DIR", help=text)
    add("--overwrite", action="store_true", help="replace fh's own result in DIR")
    return parser


def _tables() -> ArgumentParser:
    parser = ArgumentParser(add_help=False, parents=[_data()])
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="FILE", help="the HDF5 file to write")
    add("--overwrite", action="store_true", help="replace tables in FILE")
    return parser


def _search() -> ArgumentParser:
    parser = ArgumentParser(add_help=False, parents=[_data(), _sampling()])
    add = parser.add_argument
    text = "the prior on the strain (default: log-uniform)"
    add("--amplitude", choices=("log-uniform", "uniform"), default="log-uniform", help=text)
    text = f"samples of the pulsar distances and phases (default {PULSAR_DRAWS}; 0 for none)"
    add("--pulsar-draws", type=int, default=SUPPRESS, metavar="N", help=text)
    add("--max-sources", type=int, metavar="N", help="find up to N binaries, and fit them jointly")
    add("--threshold", type=float, metavar="LN_B", help="what one more must add (default 3)")
    return parser


def _noise() -> ArgumentParser:
    parser = ArgumentParser(add_help=False, parents=[_data(), _job(seeded=False)])
    add = parser.add_argument
    text = "fit these and red noise in each pulsar; needs --seed only with --vary"
    add("--fit", action="append", metavar="white,dm", help=text)
    text = "samples of the posterior (default 2000)"
    add("--n-samples", type=int, default=SUPPRESS, metavar="N", help=text)
    return parser


def _limits() -> ArgumentParser:
    parser = ArgumentParser(add_help=False, parents=[_data(), _sampling(), _bins(), _level()])
    add = parser.add_argument
    add("--nside", type=int, metavar="N", help="also limits in HEALPix pixels")
    text = "chirp mass of the distance limits (default: the prior's if fixed, or else 9)"
    add("--log10-mc", type=float, help=text)
    return parser


def _vet() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the output of fh search")
    add("--seed", type=int, default=0, metavar="N", help=f"{_SEED} (default 0)")
    add("--scrambles", type=int, default=19, metavar="N", help="of each kind (default 19)")
    text = "injections, backgrounds and random positions, each (default: as --scrambles)"
    add("--simulations", type=int, metavar="N", help=text)
    text = f"of a scrambled sky with the true one (default {MAX_MATCH})"
    add("--max-match", type=float, default=MAX_MATCH, help=text)
    text = "the page to write, with its JSON file beside it (default: DIR/vet.html)"
    add("--out", type=Path, metavar="FILE", help=text)
    return parser


def _hosts() -> ArgumentParser:
    parser = ArgumentParser(add_help=False, parents=[_catalogue()])
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the output of fh search")
    add("--out", type=Path, metavar="FILE", help="the table to write (default: DIR/hosts.csv)")
    add("--overwrite", action="store_true", help="replace a table of hosts in FILE")
    return parser


def _campaign() -> ArgumentParser:
    parser = ArgumentParser(add_help=False, parents=[_cluster(), _subset(), _excess()])
    text = "the campaign's settings; docs/campaigns.md lists them"
    parser.add_argument("config", type=Path, metavar="CONFIG.toml", help=text)
    return parser


def build_parser() -> ArgumentParser:
    """The parser of the whole command."""
    parser = ArgumentParser("fh", description="Search pulsar timing data for single binaries.")
    parser.add_argument("--version", action="version", version=f"fh {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, *parents: ArgumentParser) -> None:
        commands.add_parser(name, help=text, description=text, parents=[*parents, _common()])

    command("demo", "simulate an array with a binary in it, search it and plot", _demo())
    command("check", "show what was understood of each pulsar, and how its noise fits", _data())
    command("tables", "compress the data once, for several searches", _tables())
    command("search", "a posterior and a Bayes factor", _search())
    text = "the posterior of the common process and of each pulsar's red noise, with no binary"
    command("noise", text, _noise())
    command("scan", "ln B against frequency", _data(), _sampling(), _bins())
    command("limits", "strain and distance limits", _limits())
    command("vet", "test a candidate, and write one HTML page", _vet())
    text = "ln B and limits for each galaxy of a catalogue"
    command("targets", text, _data(), _catalogue(), _sampling(models=False), _cluster(), _level())
    command("hosts", "rank a candidate's possible hosts", _hosts())
    command("campaign", "many realizations or scrambles, on Dask", _campaign())
    return parser
