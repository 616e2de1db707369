"""`fh demo` and `fh search`: running a search, and writing its folder."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fh
from fh.cli.inputs import prior_from, refuse_overwrite, search_options, tables_from
from fh.core.ceilings import MOST
from fh.core.files import write_csv, write_json
from fh.inference.conditionals import draw_pulsars
from fh.inference.findings import DETECTED
from fh.inference.journal import OtherSearch
from fh.inference.stored import child_seed
from fh.report.posterior import plot_corner, plot_sky
from fh.report.style import save_figure

_CHECKPOINT = "checkpoint.journal"
_FILES = ("result.h5", "samples.csv", "pulsars.csv", "corner.png", "sky.png", "sky.fits")
_FOLLOW_UPS = ("vet.html", "hosts.csv")


def demo(args: Namespace) -> None:
    _claim(args)
    noise = fh.simulate_array(args.seed)
    empty = fh.build_tables(noise, threads=args.threads, progress=not args.quiet)
    theta = [0.9, 0.6, -14.0, -7.9, 9.3, 1.0, 0.5, 0.6]  # far from the best pulsars, so many count
    binary = fh.draw_binary(empty, theta, child_seed(args.seed, 0), snr=12)
    print("injected at SNR 12:", _named(dict(zip(fh.PARAMETERS, binary.theta))))
    _one(args, empty.with_residuals(fh.inject(noise, binary)), fh.Prior(), binary.theta)


def search(args: Namespace) -> None:
    _claim(args)
    if args.threshold is not None and not args.max_sources:
        raise fh.InputError(
            "--threshold tells a search for several when to stop. Add --max-sources."
        )
    prior = prior_from(args)
    (_several if args.max_sources else _one)(args, tables_from(args), prior)


def efficiency(result: fh.Result | fh.NoiseResult) -> str:
    return f"(efficiency of the weights: {result.diagnostics['correlation_efficiency']:.0%})"


def _claim(args: Namespace) -> None:
    """A folder with a checkpoint is unfinished, whatever else is in it."""
    if not (args.out / _CHECKPOINT).exists():
        refuse_overwrite(args, args.out / "result.h5", args.out / "summary.json")


def _one(args: Namespace, tables: fh.Tables, prior: fh.Prior, truth: Any = None) -> None:
    out: Path = args.out
    options: dict[str, Any] = search_options(args) | {"checkpoint": out / _CHECKPOINT}
    try:
        result = fh.search(tables, args.seed, prior, **options)
    except OtherSearch:
        if not args.overwrite:
            raise
        (out / _CHECKPOINT).unlink()
        result = fh.search(tables, args.seed, prior, **options)
    tables.save(out / "tables.h5")
    _write(args, out, result, tables, truth)
    _drop_sources(out, 0)
    (out / _CHECKPOINT).unlink()
    print(result)
    if plain := result.uncorrelated:
        print(f"ln B is under {args.correlations} correlations", efficiency(result))
        ln_b, error = plain.ln_bayes_factor, plain.ln_bayes_factor_error
        print(f"Uncorrelated, ln B = {ln_b:.3f} +- {error:.3f}")
    if result.ln_bayes_factor > DETECTED:
        print("median:", _named(result.median))
    elif result.settings["model"] == "binary":
        print("fh limits gives limits by frequency and across the sky.")
    _conclude(out, result.advice, result.warnings)


def _several(args: Namespace, tables: fh.Tables, prior: fh.Prior) -> None:
    out: Path = args.out
    options: dict[str, Any] = search_options(args) | {"folder": out / "parts"}
    options |= {} if args.threshold is None else {"threshold": args.threshold}
    found = fh.search_sources(tables, args.seed, args.max_sources, prior, **options)
    for name in ("summary.json", *_FILES, *_FOLLOW_UPS, _CHECKPOINT):  # of a result just replaced
        (out / name).unlink(missing_ok=True)
    tables.save(out / "tables.h5")
    for k, source in enumerate(found.sources, 1):
        _write(args, out / f"source-{k}", source, tables)
    _drop_sources(out, len(found.sources))
    write_json(out / "summary.json", found.summary())
    print(found)
    _conclude(out, found.single.advice, found.warnings)


def _write(
    args: Namespace, out: Path, result: fh.Result, tables: fh.Tables, truth: Any = None
) -> None:
    result.save(out / "result.h5")
    for stale in (*_FILES[1:], *_FOLLOW_UPS):  # of the result just replaced
        (out / stale).unlink(missing_ok=True)
    write_csv(out / "samples.csv", result.to_pandas())
    if (n := getattr(args, "pulsar_draws", 0)) > 0 and result.settings["model"] == "binary":
        write_csv(out / "pulsars.csv", _pulsar_frame(result, tables, args.seed, n))
    save_figure(plot_corner(result, truth), out / "corner.png")
    if "gwphi" in result.names:
        save_figure(plot_sky(result, tables, truth), out / "sky.png")
    if result.has_sky:
        result.sky.save(out / "sky.fits")
    write_json(out / "summary.json", result.summary())


def _drop_sources(out: Path, kept: int) -> None:
    """Remove what a replaced search wrote for further binaries."""
    for folder in (out / f"source-{k + 1}" for k in range(kept, MOST["max_sources"])):
        for name in ("summary.json", *_FILES, *_FOLLOW_UPS):
            (folder / name).unlink(missing_ok=True)
        if folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()


def _conclude(out: Path, advice: str, warnings: tuple[str, ...]) -> None:
    if advice:
        print(advice)
    print(f"wrote {out}" + f"; summary.json repeats {len(warnings)} warning(s)" * bool(warnings))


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
