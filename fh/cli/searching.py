"""`fh demo` and `fh search`: running a search, and writing its folder."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

import fh
from fh.analyses.advice import next_steps
from fh.analyses.sources import check_sources
from fh.cli.arguments import PULSAR_DRAWS
from fh.cli.inputs import input_paths, prior_from, search_options, subset_from, tables_from
from fh.cli.layouts import CHECKPOINT, FOLLOW_UPS, SEARCH, SOURCE
from fh.cli.origin import DEMO_SNR, demo_data, origin
from fh.core.ceilings import MOST
from fh.core.constants import PSI, Array
from fh.core.files import write_csv
from fh.core.output import PARTS, Output, output_folder
from fh.inference.checkpoint import OtherSearch
from fh.inference.conditionals import draw_pulsars
from fh.inference.findings import DETECTED
from fh.inference.search import check_search
from fh.report.posterior import plot_corner, plot_sky
from fh.report.style import save_figure

_TABLES = "tables.h5"
_SOURCE_FOLDERS = [f"source-{k + 1}" for k in range(MOST["max_sources"])]
_LAYOUTS = {"": SEARCH} | dict.fromkeys(_SOURCE_FOLDERS, SOURCE)


def demo(args: Namespace) -> None:
    """Simulate an array with a binary in it, and search it."""
    args.pulsar_draws = 0
    with _claimed(args) as output:
        _, binary, tables = demo_data(args.seed, args.threads, progress=not args.quiet)
        print(f"injected at SNR {DEMO_SNR}:", _named(dict(zip(fh.PARAMETERS, binary.theta))))
        result = _one(args, output, tables, fh.Prior(), binary.theta)
    _report(args, result, tables, binary.theta[PSI])


def search(args: Namespace) -> None:
    """Search for one signal or, with --max-sources, for several binaries."""
    prior = prior_from(args)
    options = search_options(args)
    if args.model == "binary":
        vars(args).setdefault("pulsar_draws", PULSAR_DRAWS)
    elif vars(args).setdefault("pulsar_draws", 0):
        raise fh.InputError(
            f"the model {args.model} has no pulsar distances to draw. Leave out --pulsar-draws."
        )
    if args.max_sources:
        if args.threshold is not None:
            options["threshold"] = args.threshold
        check_sources(None, args.seed, args.max_sources, prior, **options)
    elif args.threshold is not None:
        raise fh.InputError(
            "--threshold tells a search for several when to stop. Add --max-sources."
        )
    else:
        check_search(None, args.seed, prior, **options)
    found: fh.Result | fh.Sources
    with _claimed(args, args.max_sources) as output:
        tables = tables_from(args)
        if args.max_sources:
            _refuse_other_tables(args, output, tables)
            found = fh.search_sources(
                tables, args.seed, args.max_sources, prior, folder=args.out / PARTS, **options
            )
            _publish_sources(args, output, found, tables)
        else:
            found = _one(args, output, tables, prior)
    _report(args, found, tables)


def efficiency(result: fh.Result | fh.NoiseResult) -> str:
    """A remark on how well a result was reweighted to its correlations."""
    return f"(efficiency of the weights: {result.diagnostics['correlation_efficiency']:.0%})"


@contextmanager
def _claimed(args: Namespace, max_sources: int | None = None) -> Iterator[Output]:
    """Hold the folder, once it is known that the search may write all its files there."""
    unwritten = FOLLOW_UPS if args.pulsar_draws else (*FOLLOW_UPS, "pulsars.csv")
    names = [name for name in SOURCE.names if name not in unwritten]
    if max_sources:
        names = [f"{folder}/{name}" for folder in _SOURCE_FOLDERS[:max_sources] for name in names]
        names.append("summary.json")
    else:
        names.append(CHECKPOINT)
    with output_folder(args.out, _LAYOUTS, input_paths(args), [CHECKPOINT]) as output:
        if not output.is_input(_TABLES):
            names.append(_TABLES)
        elif subset_from(args):
            raise fh.InputError(
                f"{args.out / _TABLES} is the input, so the tables of part of it cannot be kept "
                "there. Choose another folder (--out)."
            )
        output.check(names)
        # A result beside a checkpoint is half written, or was already given up with --overwrite.
        resumes = not max_sources and output.holds(CHECKPOINT)
        if not (args.overwrite or resumes):
            output.refuse_result("result.h5", "summary.json", CHECKPOINT)
        yield output


def _refuse_other_tables(args: Namespace, output: Output, tables: fh.Tables) -> None:
    """Tables that `fh tables` put in the folder are a result too."""
    if args.overwrite or output.holds(CHECKPOINT) or not output.holds(_TABLES):
        return
    if fh.load_tables(args.out / _TABLES).fingerprint != tables.fingerprint:
        output.refuse_result(_TABLES)


def _one(
    args: Namespace, output: Output, tables: fh.Tables, prior: fh.Prior, truth: Array | None = None
) -> fh.Result:
    _refuse_other_tables(args, output, tables)
    options = search_options(args) | {"checkpoint": args.out / CHECKPOINT}
    try:
        result = fh.search(tables, args.seed, prior, **options)
    except OtherSearch:
        if not args.overwrite:
            raise
        output.set_aside(CHECKPOINT)
        result = fh.search(tables, args.seed, prior, **options)
    _stage_tables(output, tables)
    _stage_result(args, output, "", result, tables, truth)
    output.publish()
    return result


def _publish_sources(args: Namespace, output: Output, found: fh.Sources, tables: fh.Tables) -> None:
    _stage_tables(output, tables)
    for folder, source in zip(_SOURCE_FOLDERS, found.sources):
        _stage_result(args, output, f"{folder}/", source, tables)
    output.stage_record("summary.json", found.summary())
    output.publish()


def _stage_tables(output: Output, tables: fh.Tables) -> None:
    if not output.is_input(_TABLES):
        tables.save(output.stage(_TABLES))


def _stage_result(
    args: Namespace,
    output: Output,
    prefix: str,
    result: fh.Result,
    tables: fh.Tables,
    truth: Array | None = None,
) -> None:
    result.save(output.stage(f"{prefix}result.h5"))
    write_csv(output.stage(f"{prefix}samples.csv"), result.to_pandas())
    if args.pulsar_draws:
        draws = _pulsar_frame(result, tables, args.seed, args.pulsar_draws)
        write_csv(output.stage(f"{prefix}pulsars.csv"), draws)
    save_figure(plot_corner(result, truth), output.stage(f"{prefix}corner.png"))
    if "gwphi" in result.names:
        save_figure(plot_sky(result, tables, truth), output.stage(f"{prefix}sky.png"))
    if result.has_sky:
        result.sky.save(output.stage(f"{prefix}sky.fits"))
    output.stage_record(f"{prefix}summary.json", result.summary() | origin(args))


def _report(
    args: Namespace, found: fh.Result | fh.Sources, tables: fh.Tables, psi: float | None = None
) -> None:
    print(found)
    if isinstance(found, fh.Result):
        if plain := found.uncorrelated:
            print(f"ln B is under {args.correlations} correlations", efficiency(found))
            print(
                f"Uncorrelated, ln B = {plain.ln_bayes_factor:.3f} "
                f"+- {plain.ln_bayes_factor_error:.3f}"
            )
        if found.ln_bayes_factor > DETECTED:
            print("median:", _named(found.median_of_mode(psi)))
            if found.settings["model"] == "binary" and not (found.polarization or found.eccentric):
                print("That is one of two equal modes. The other has phase0 + pi and psi + pi/2.")
    for line in next_steps(found, tables, args.out):
        print(line)
    repeats = f"; summary.json repeats {len(found.warnings)} warning(s)" if found.warnings else ""
    print(f"wrote {args.out}{repeats}")


def _pulsar_frame(result: fh.Result, tables: fh.Tables, seed: int, n: int) -> pd.DataFrame:
    (theta, kpc, phases), red = draw_pulsars(result, tables, seed, n)
    if result.others is not None:
        theta = np.delete(theta, 8 + np.arange(result.others.shape[1]), axis=1)
    kinds = ("kpc", "p_phase", "p_anomaly")[: 2 + result.eccentric]
    names = [*result.names, *(f"{name}_{kind}" for kind in kinds for name in tables.names)]
    columns = [theta, kpc, phases.reshape(n, -1)[:, : (len(kinds) - 1) * len(tables)]]
    for p, name in enumerate(tables.names):
        if red is not None and np.isfinite(red[:, p]).all():
            names += [f"{name}_red_noise_log10_A", f"{name}_red_noise_gamma"]
            columns.append(red[:, p])
    return pd.DataFrame(np.hstack(columns), columns=names)


def _named(values: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.3f}" for name, value in values.items())
