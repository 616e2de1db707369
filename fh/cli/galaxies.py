"""`fh targets` and `fh hosts`: the commands that take a catalogue of galaxies."""

from argparse import Namespace
from functools import partial

import pandas as pd

import fh
from fh.campaign.cluster import check_cluster
from fh.campaign.ledger import SETTINGS, TABLE, OtherCampaign
from fh.campaign.targets import check_targets
from fh.cli.inputs import input_paths, prior_from, run_record, search_options, tables_from
from fh.cli.layouts import TARGETS
from fh.core.authorship import read_record
from fh.core.constants import DAY
from fh.core.files import stamp, write_csv
from fh.core.output import PARTS, output_file, output_folder
from fh.noise.excess import describe
from fh.report.style import save_figure
from fh.report.targets import plot_targets

_CAMPAIGN = (f"{PARTS}/{TABLE}", f"{PARTS}/{SETTINGS}")
_NO_CANDIDATE = 0.05  # a chance in noise above which the best target is called no candidate


def _catalogue(args: Namespace, frequencies: bool) -> fh.Catalogue:
    columns = dict(text.partition("=")[::2] for text in args.column)
    if len(columns) < len(args.column) or not all(columns.values()):
        raise fh.InputError("give each role once, as --column ROLE=TITLE or ROLE=TITLE:UNIT.")
    catalogue = fh.read_catalogue(args.catalogue, columns, args.cosmology, frequencies)
    print(f"{args.catalogue}: {catalogue}")
    return catalogue


def targets(args: Namespace) -> None:
    """Search at each galaxy, and write a table with a row for each, searched or not."""
    prior = prior_from(args)
    options = search_options(args) | {"level": args.level}
    threads = options.pop("threads")
    check_targets(args.seed, prior, **options)
    check_cluster(args.workers, args.scheduler)
    options |= {
        "workers": None if args.scheduler else args.workers or threads,
        "scheduler": args.scheduler,
        "retry_failed": args.retry_failed or args.overwrite,
    }
    with output_folder(args.out, {"": TARGETS}, input_paths(args), _CAMPAIGN) as output:
        output.check(("targets.csv", "targets.json", "targets.png"))
        has_searches = "targets" in read_record(args.out / PARTS / SETTINGS)
        if not (args.overwrite or (args.retry_failed and has_searches)):
            output.refuse_result("targets.csv")
        catalogue = _catalogue(args, frequencies=True)
        tables = tables_from(args)
        run = partial(fh.search_targets, tables, args.seed, catalogue, args.out / PARTS, prior)
        try:
            frame = run(**options)
        except OtherCampaign:
            if not (args.overwrite and has_searches):
                raise
            output.set_aside(*_CAMPAIGN)
            frame = run(**options)
        if not args.overwrite and (frame.status == "skipped").all():  # so nothing was retried
            output.refuse_result("targets.csv")
        if (frame.status == "done").any():
            save_figure(plot_targets(frame), output.stage("targets.png"))
        write_csv(output.stage("targets.csv"), frame)
        record = stamp("targets", 1) | run_record(args, tables)
        record.update(frame.attrs, level=args.level, understood=catalogue.understood)
        output.stage_record("targets.json", record)
        output.publish()
    _print_targets(args, frame)


def _print_targets(args: Namespace, frame: pd.DataFrame) -> None:
    if not (frame.status == "done").any():
        print(frame[["name", "status", "message"]].to_string(index=False))
        print(f"No row has a result. {args.out / 'targets.csv'} gives each one's reason.")
        return
    shown = frame[["name", "ln_bayes_factor", "log10_mc_limit", "strain_limit", "message"]]
    print(shown.to_string(index=False, na_rep="", float_format="{:.4g}".format, max_colwidth=60))
    print(f"Limits are at {100 * args.level:g}%, uniform in chirp mass. Masses are observed ones.")
    print(f"Frequencies and strains hold at MJD {frame.attrs['t_ref'] / DAY:.0f} (--t-ref).")
    if "eccentric" in args:
        print("They are marginalized over e0, up to the largest_e0 in the table.")
    if "polarization" in args:
        print(f"They are marginalized over the strain of a {args.polarization} mode.")
    if "excess_noise" in frame.attrs:
        print(describe(frame.attrs["excess_noise"]))
    best = frame.attrs["best"]
    chance = best["chance_in_noise"]
    print(
        f"The best of {best['targets']} distinct targets is {best['name']}, with ln B = "
        f"{best['ln_bayes_factor']:.2f}. Noise does as well with a chance of {chance:.2g} or less"
        + (", so it is no candidate." if chance > _NO_CANDIDATE else ".")
    )
    print(f"wrote {args.out}")


def hosts(args: Namespace) -> None:
    """Rank a catalogue's galaxies as hosts of a search's candidate."""
    out = args.out or args.folder / "hosts.csv"
    result = fh.load_result(args.folder)
    with output_file(out, "fh-hosts", input_paths(args), args.overwrite):
        frame = fh.rank_hosts(result, _catalogue(args, frequencies=False))
        write_csv(out, frame)
    print(frame.head(10).to_string(index=False, na_rep="", float_format="{:.4g}".format))
    print(f"{(frame.sky_level < 0.9).sum()} lie in the 90% region of the sky; wrote {out}")
