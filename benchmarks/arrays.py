"""`make bench`: what combining NANOGrav and EPTA adds to the setup."""

import argparse
import json
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import fh
from benchmarks.record import Record
from fh.core.machine import hardware

REPEATS = 5  # the fastest counts
MOST_ADDED = 0.2

Entry = Mapping[str, str]


def entries(public: Path) -> dict[str, list[Entry]]:
    """The two releases, by the form that NANOGrav's is in."""
    distances = {"distances": str(public / "ng15/pulsar_distances_15yr.pkl")}
    epta = {"path": str(public / "epta-dr2"), "convention": "epta"}
    toas = {"path": str(public / "ng15/hdf5"), "noise": str(public / "ng15/v1p1_all_dict.json")}
    return {
        "products": [{"path": str(public / "ng15-fourier"), **distances}, epta],
        "toas": [toas | distances, epta],
    }


def write_list(path: Path, listed: list[Entry]) -> Path:
    lines = []
    for entry in listed:
        lines += ["[[array]]", *(f"{key} = {json.dumps(value)}" for key, value in entry.items())]
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def set_up(*lists: Path) -> None:
    """From the files to the tables."""
    for path in lists:
        fh.build_tables(fh.load_array(path), threads=1)


def cpu_seconds(work: Callable[..., None], *arguments: Path) -> float:
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def setup_times(folder: Path, listed: list[Entry], repeats: int) -> dict[str, float]:
    """CPU seconds apart and together, taken in turns after a run that loads the kernels."""
    together = write_list(folder / "together.toml", listed)
    apart = [write_list(folder / f"{i}.toml", [entry]) for i, entry in enumerate(listed)]
    set_up(apart[-1])
    runs = [(cpu_seconds(set_up, *apart), cpu_seconds(set_up, together)) for _ in range(repeats)]
    apart_s, together_s = map(min, zip(*runs))
    return {"apart_s": apart_s, "together_s": together_s, "added": together_s / apart_s - 1}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--public", type=Path, required=True, help="the folder of make data")
    parser.add_argument("--out", type=Path, required=True, help="the file for the figures")
    parser.add_argument("--repeats", type=int, default=REPEATS, help="of each setup")
    args = parser.parse_args()
    record = Record(__file__)
    forms = entries(args.public.resolve())
    paths = [entry["path"] for listed in forms.values() for entry in listed]
    if missing := [path for path in paths if not Path(path).is_dir()]:
        print(f"Combining was not timed: {missing[0]} is missing. Run make data.")
        return
    warnings.simplefilter("ignore", fh.FhWarning)
    found: dict[str, Any] = {"hardware": hardware(), "repeats": args.repeats}
    with tempfile.TemporaryDirectory() as scratch:
        for form, listed in forms.items():
            own = found[form] = setup_times(Path(scratch), listed, args.repeats)
            print(
                f"NANOGrav's {form} and EPTA: {own['apart_s']:.2f} s apart, "
                f"{own['together_s']:.2f} s together, {own['added']:+.0%} (must: {MOST_ADDED:+.0%})"
            )
    record.write(args.out, found)


if __name__ == "__main__":
    main()
