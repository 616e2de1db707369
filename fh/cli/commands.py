"""One function per command. The longer ones are in files of their own."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fh
from fh.campaign.config import read_config
from fh.cli.galaxies import hosts as hosts
from fh.cli.galaxies import targets as targets
from fh.cli.inputs import (
    array_from,
    loading_options,
    noise_options,
    prior_from,
    refuse_overwrite,
    search_options,
    tables_from,
)
from fh.cli.searching import demo as demo
from fh.cli.searching import efficiency
from fh.cli.searching import search as search
from fh.core.constants import YEAR
from fh.core.errors import warn
from fh.core.files import stamp, write_csv, write_json, write_text
from fh.inference.limits import ALL_SKY
from fh.inference.result import advice
from fh.inference.stored import child_seed
from fh.inference.vetting import SCRAMBLES, under_full_model
from fh.noise.prior import COMMON
from fh.report.curves import plot_bayes_factors, plot_limits, plot_sky_limits
from fh.report.noise import plot_common, plot_red_noise
from fh.report.page import vet_page
from fh.report.style import save_figure
from fh.tables.tables import compress_array, fit_warnings


def check(args: Namespace) -> None:
    array, rows = array_from(args), []
    if isinstance(array, fh.FourierArray):
        return _check_products(array)
    for pulsar, (compressed, fit) in zip(array, compress_array(array, 0.0, args.threads)):
        flags = fit_warnings(pulsar.name, fit)
        warn(flags)
        rows.append(
            {
                "pulsar": pulsar.name,
                "TOAs": len(pulsar.toas),
                "years": f"{compressed.span / YEAR:.1f}",
                "timing rank": f"{len(pulsar.toas) - fit.dof}/{pulsar.timing.design.shape[1]}",
                "noise": " ".join(pulsar.noise.terms),
                "distance [kpc]": _distance(pulsar.distance),
                "chi2/dof": f"{fit.chi2 / fit.dof:.3f}",
                "": "<- does not fit" if flags else "",
            }
        )
    print(pd.DataFrame(rows).to_string(index=False))
    print(f"{len(array)} pulsars, {array.n_toas:,} TOAs")


def _check_products(array: fh.FourierArray) -> None:
    rows = (
        {
            "pulsar": pulsar.name,
            "years": f"{(pulsar.end - pulsar.start) / YEAR:.1f}",
            "frequencies": len(pulsar.data) // 2,
            "noise values": " ".join(k for k, law in pulsar.laws.items() if law.log10_A > -np.inf),
            "distance [kpc]": _distance(pulsar.distance),
        }
        for pulsar in array.pulsars
    )
    print(pd.DataFrame(rows).to_string(index=False))
    print(f"{len(array)} pulsars, as Fourier products. They hold no TOAs, and so no chi-square.")


def _distance(prior: fh.Distance) -> str:
    return f"{prior.kpc:.3g} +- {prior.error:.2g} {prior.kind}"


def tables(args: Namespace) -> None:
    refuse_overwrite(args, args.out)
    tables_from(args).save(args.out)
    print(f"wrote {args.out}")


def noise(args: Namespace) -> None:
    out: Path = args.out
    refuse_overwrite(
        args, out / "summary.json", out / "result.h5", *[out / "noise.json"] * bool(args.fit)
    )
    for path in getattr(args, "noise", ()):
        if path.resolve() in (out.resolve(), (out / "noise.json").resolve()):
            raise fh.InputError(f"{path} would be replaced by the result. Choose another --out.")
    sampled = not args.fit or noise_options(args) or args.bound or args.fix
    if sampled and "seed" not in args:
        raise fh.InputError("the posterior of the noise needs a seed. Give --seed N.")
    if args.fit:
        args.noise = _fit_into(args)
    if not sampled:
        return
    options = {"n_samples": args.n_samples, "threads": args.threads, "progress": not args.quiet}
    prior = prior_from(args)
    result = fh.fit_noise(tables_from(args), args.seed, prior, **options, **noise_options(args))
    write_json(out / "noise.json", result.best)
    write_csv(out / "samples.csv", result.to_pandas())
    common = [name for name in COMMON if name in result.names and np.ptp(result.column(name))]
    for name, plot, drawn in (
        ("common.png", plot_common, common),
        ("red.png", plot_red_noise, "red" in result.settings["vary"]),
    ):
        if drawn:
            save_figure(plot(result), out / name)
        else:  # that of a result just replaced
            (out / name).unlink(missing_ok=True)
    write_json(out / "summary.json", result.summary())
    low, median, high = map(result.quantile, (0.05, 0.5, 0.95))
    for name in common:
        print(f"{name} = {median[name]:.3f} (90% from {low[name]:.3f} to {high[name]:.3f})")
    if result.uncorrelated:
        ln_b, error = result.ln_hd_over_uncorrelated, result.ln_hd_over_uncorrelated_error
        print(
            f"ln B of {args.correlations} over uncorrelated = {ln_b:.2f} +- {error:.2f}",
            efficiency(result),
        )
    print(f"wrote {out}; --noise reads its noise.json")


def _fit_into(args: Namespace) -> dict[str, Any]:
    options = {
        k: x for k, x in loading_options(args).items() if k not in ("distances", "positions")
    }
    found = fh.fit_pulsar_noise(
        args.data, args.fit, threads=args.threads, progress=not args.quiet, **options
    )
    write_json(args.out / "fit.json", found.summary())
    write_json(args.out / "noise.json", found.values)
    print(f"fitted {len(found.errors)} values of {', '.join(found.fitted)} noise")
    print(f"wrote {args.out / 'noise.json'}, which --noise reads; fit.json has the errors")
    return found.values


def scan(args: Namespace) -> None:
    frame, _ = _by_frequency(args, "scan", fh.bayes_factors)
    save_figure(plot_bayes_factors({"": frame}), args.out / "scan.png")
    print(frame.to_string(index=False))
    whole_band = np.logaddexp.reduce(frame.ln_bayes_factor.to_numpy()) - np.log(len(frame))
    if args.model == "binary" and (text := advice(whole_band, **noise_options(args))):
        print(text)


def limits(args: Namespace) -> None:
    options = {"nside": args.nside, "level": args.level, "log10_mc": args.log10_mc}
    frame, built = _by_frequency(args, "limits", fh.upper_limits, **options)
    save_figure(plot_limits(frame), args.out / "limits.png")
    if args.nside:
        save_figure(plot_sky_limits(frame, built), args.out / "limits-sky.png")
    print(frame[frame.pixel == ALL_SKY].drop(columns="pixel").to_string(index=False))


def vet(args: Namespace) -> None:
    result = fh.load_result(args.folder)
    if result.others is not None:
        raise fh.InputError(
            f"{args.folder} holds one of several binaries, and fh vet tests one alone. Run fh "
            "search with --bound log10_fgw around its frequency, and vet that."
        )
    own, shared_by_sources = args.folder / "tables.h5", args.folder / "../tables.h5"
    built = fh.load_tables(next(filter(Path.exists, (own, shared_by_sources)), own))
    draws = fh.draw_pulsar_parameters(result, built, args.seed)
    shared: dict[str, Any] = {"folder": args.folder / "parts", "threads": args.threads}
    shared["progress"] = not args.quiet
    full: fh.Result | str
    try:
        full = under_full_model(built, result, child_seed(args.seed, len(SCRAMBLES)), **shared)
    except fh.InputError as error:  # the page says why it lacks that verdict
        full = str(error)
    t_ref = result.settings["likelihood"]["t_ref"]
    rivals = fh.compare_models(
        built, args.seed, result.prior, t_ref=t_ref, **result.noise_options, **shared
    )
    shared |= {"n": args.scrambles, "max_match": args.max_match}
    nulls = {
        kind: fh.null_distribution(built, result, child_seed(args.seed, i), kind, **shared)
        for i, kind in enumerate(SCRAMBLES)
    }
    page = args.out or args.folder / "vet.html"
    write_text(
        page, vet_page(args.folder.resolve().name, result, built, rivals, nulls, draws, full)
    )
    print(f"wrote {page}")


def campaign(args: Namespace) -> None:
    built, plan, options = read_config(args.config)
    flags = {"workers": args.workers or args.threads, "scheduler": args.scheduler}
    options |= {name: value for name, value in flags.items() if value is not None}
    frame = fh.run_campaign(
        built, plan, **options, retry_failed=args.retry_failed, progress=not args.quiet
    )
    done = (frame.status == "done").sum()
    print(f"{done} of {len(frame)} done, in {options['out'] / 'results.csv'}")


def _by_frequency(args: Namespace, name: str, function: Any, **extra: Any) -> tuple[Any, fh.Tables]:
    refuse_overwrite(args, args.out / f"{name}.csv")
    prior, built = prior_from(args), tables_from(args)
    options = search_options(args) | extra
    frame = function(built, args.seed, args.bins, prior, folder=args.out / "parts", **options)
    record = {"seed": args.seed, "model": args.model, **noise_options(args), **extra, **frame.attrs}
    record |= {"eccentric": True} if "eccentric" in args else {}
    record |= {"fh": fh.__version__, "tables": built.fingerprint}
    write_json(args.out / f"{name}.json", stamp(name, 1) | record)
    write_csv(args.out / f"{name}.csv", frame)
    return frame, built
