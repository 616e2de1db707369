"""The commands that take a catalogue of galaxies."""

from argparse import Namespace

import fh
from fh.cli.inputs import noise_options, prior_from, refuse_overwrite, search_options, tables_from
from fh.core.constants import DAY
from fh.core.files import stamp, write_csv, write_json
from fh.report.style import save_figure
from fh.report.targets import plot_targets


def _catalogue(args: Namespace, frequencies: bool) -> fh.Catalogue:
    columns = dict(text.partition("=")[::2] for text in args.column)
    if len(columns) < len(args.column) or not all(columns.values()):
        raise fh.InputError("give each role once, as --column ROLE=TITLE or ROLE=TITLE:UNIT.")
    catalogue = fh.read_catalogue(args.catalogue, columns, args.cosmology, frequencies)
    print(f"{args.catalogue}: {catalogue}")
    return catalogue


def targets(args: Namespace) -> None:
    if not args.retry_failed:
        refuse_overwrite(args, args.out / "targets.csv")
    catalogue, prior, built = _catalogue(args, True), prior_from(args), tables_from(args)
    options = search_options(args) | {
        "scheduler": args.scheduler,
        "retry_failed": args.retry_failed,
    }
    options |= {"workers": args.workers or options["threads"], "level": args.level}
    del options["threads"]
    parts = args.out / "parts"
    if args.overwrite and (args.out / "targets.csv").exists():  # finished, so not to be resumed
        for name in ("campaign.json", "results.csv"):
            (parts / name).unlink(missing_ok=True)
        (args.out / "targets.csv").rename(args.out / "targets-replaced.csv")
    frame = fh.search_targets(built, args.seed, catalogue, parts, prior, **options)
    record = {"seed": args.seed, "level": args.level, **noise_options(args), **frame.attrs}
    record |= {"eccentric": True} if "eccentric" in args else {}
    record |= {
        "understood": catalogue.understood,
        "fh": fh.__version__,
        "tables": built.fingerprint,
    }
    save_figure(plot_targets(frame), args.out / "targets.png")
    write_json(args.out / "targets.json", stamp("targets", 1) | record)
    write_csv(args.out / "targets.csv", frame)
    (args.out / "targets-replaced.csv").unlink(missing_ok=True)
    shown = frame[["name", "ln_bayes_factor", "log10_mc_limit", "strain_limit", "message"]]
    print(shown.to_string(index=False, na_rep="", float_format="{:.4g}".format, max_colwidth=60))
    print(f"Limits are at {args.level:.0%}, uniform in chirp mass. Masses are observed ones.")
    print(f"Frequencies and strains hold at MJD {frame.attrs['t_ref'] / DAY:.0f} (--t-ref).")
    if "eccentric" in args:
        print("They are marginalized over e0, up to the largest_e0 in the table.")
    if best := frame.attrs["best"]:
        ln_b, chance = best["ln_bayes_factor"], best["chance_in_noise"]
        print(
            f"The best of {best['targets']} distinct targets is {best['name']}, with ln B = "
            f"{ln_b:.2f}. Noise does as well with a chance of {chance:.2g} or less"
            + (", so it is no candidate." if chance > 0.05 else ".")
        )
    print(f"wrote {args.out}")


def hosts(args: Namespace) -> None:
    out = args.out or args.folder / "hosts.csv"
    refuse_overwrite(args, out)
    frame = fh.rank_hosts(fh.load_result(args.folder), _catalogue(args, False))
    write_csv(out, frame)
    print(frame.head(10).to_string(index=False, na_rep="", float_format="{:.4g}".format))
    print(f"{(frame.sky_level < 0.9).sum()} lie in the 90% region of the sky; wrote {out}")
