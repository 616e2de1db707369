"""The chance that a correct build fails a claim of the paper's notebooks, from several seeds.

A claim's chance is the tail beyond its tolerance of a Gaussian with the runs' mean and scatter.
Four runs give a rough scatter, so a statistical test never gets less than its design's chance.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

from fh.core.errors import InputError
from fh.core.text import read_mapping
from fh.studies.claims import lookup, read_numbers

CLAIMS = Path(__file__).parents[1] / "notebooks/claims.toml"
_DESIGNED = {"sigma": 0.0027, "KS / chance": 0.001}  # by the ending of a claim's text


def margins(claims: Path, folders: list[Path]) -> pd.DataFrame:
    """A row for each claim that was measured in every folder."""
    rows = []
    for name, own in read_mapping(claims).items():
        paths = [folder / f"{name}.json" for folder in folders]
        for claim in own if name[0].isdigit() and all(map(Path.exists, paths)) else ():
            values = [lookup(read_numbers(path), claim["key"]) for path in paths]
            if None in values:
                continue
            mean, scatter = np.mean(values), np.std(values, ddof=1) + 1e-300
            limits = claim.get("at_least", -np.inf) - mean, mean - claim.get("at_most", np.inf)
            designed = [x for ending, x in _DESIGNED.items() if claim["claim"].endswith(ending)]
            chance = max([ndtr(np.divide(limits, scatter)).sum(), *designed])
            rows.append((claim["claim"], min(values), max(values), chance))
    return pd.DataFrame(rows, columns=["claim", "lowest", "highest", "chance"])


if __name__ == "__main__":
    try:
        table = margins(CLAIMS, [*map(Path, sys.argv[1:])])
    except InputError as error:
        sys.exit(str(error))
    print(table.to_string(index=False, float_format="{:.3g}".format))
    print(f"The chance that any fails: {1 - (1 - table.chance).prod():.1%}")
