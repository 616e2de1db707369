"""Stored QuickCW chains, and the fingerprint that ties each to its data.

`python -m fh.studies.chains CASE` runs QuickCW and stores its chain; `make quickcw` calls it.
"""

import argparse
import json
import os
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from fh.core.constants import F_MAX, Array
from fh.core.files import PathLike, create_hdf5, open_hdf5, to_json
from fh.core.machine import hardware
from fh.data.array import PulsarArray
from fh.inference.conditionals import draw_pulsar_parameters
from fh.inference.prior import Prior
from fh.inference.search import search
from fh.simulation.binary import Binary
from fh.studies import paper, quickcw
from fh.tables.compress import signature
from fh.tables.tables import build_tables

VERSION = 1
SETTINGS: dict[str, Any] = {
    "seed": 1,
    "temperatures": [1.0, 1.25, 1.6],
    "steps_per_block": 100,
    "blocks_per_sample": 5,
    "tries_per_slow_step": 100,
    "de_history_size": 10_000,
    "jumps": {"common_jump_weight": 0.6, "dist_jump_weight": 0.2},
}


@dataclass(frozen=True, eq=False)
class StoredChain:
    """Cold-chain samples (n, 8), burn-in included, and how they were made."""

    samples: Array
    fingerprint: Array
    about: dict[str, Any]

    @property
    def burn_in(self) -> int:
        """The samples to drop: the first tenth, or all before QuickCW stopped tuning, if it did."""
        tuning = self.about.get("settings", {}).get("tuning_blocks", 0) / self.about["blocks"]
        return max(len(self.samples) // 10, round(len(self.samples) * tuning) if tuning < 1 else 0)

    def applies_to(self, array: PulsarArray) -> bool:
        """Whether the chain was run on this array, to within rounding between machines."""
        return has_fingerprint(array, self.fingerprint)

    def save(self, path: PathLike) -> None:
        with create_hdf5(path, "quickcw-chain", VERSION) as file:
            file.create_dataset("samples", data=self.samples, dtype="f4", compression="gzip")
            file["fingerprint"] = self.fingerprint
            file.attrs["about"] = to_json(self.about)


def load_chain(path: PathLike) -> StoredChain:
    """Read what `StoredChain.save` wrote."""
    with open_hdf5(path, "quickcw-chain", VERSION) as file:
        about = json.loads(file.attrs["about"])
        return StoredChain(file["samples"][()].astype(float), file["fingerprint"][()], about)


def chain_for(array: PulsarArray, path: PathLike) -> StoredChain | None:
    """The chain NAME.h5 and those of other seeds, NAME-SEED.h5, end to end and each less its
    burn-in. Chains of other data are left out, with the reason; None if none is left.
    """
    path, chains = Path(path), []
    files = [*path.parent.glob(path.name), *sorted(path.parent.glob(f"{path.stem}-*.h5"))]
    if not files:
        print(f"There is no QuickCW chain {path.name}. `make quickcw` runs one.")
    for file in files:
        if (chain := load_chain(file)).applies_to(array):
            chains.append(chain)
        else:
            print(f"The QuickCW chain {file.name} was run on other data, and does not apply.")
    if not chains:
        return None
    totals = {key: sum(chain.about[key] for chain in chains) for key in ("blocks", "cpu_seconds")}
    totals["hardware"] = "; ".join(sorted({chain.about["hardware"] for chain in chains}))
    samples = np.concatenate([chain.samples[chain.burn_in :] for chain in chains])
    return replace(chains[0], samples=samples, about=chains[0].about | totals)


def fingerprint(array: PulsarArray) -> Array:
    """Positive sums over each pulsar's epochs, noise, residuals and distance prior."""
    parts: list[Any] = []
    for pulsar in array:
        scaled = pulsar.residuals / pulsar.timing.errors
        moments = [scaled @ scaled, ((scaled + np.cos(pulsar.toas / 1e3)) ** 2).sum()]
        parts += [signature(pulsar), moments, [pulsar.distance.kpc, pulsar.distance.error]]
    return np.concatenate(parts)


def has_fingerprint(array: PulsarArray, stored: Array) -> bool:
    """Whether `stored` is this array's `fingerprint`, to one part in a million."""
    found = fingerprint(array)
    return found.shape == stored.shape and np.allclose(found, stored, rtol=1e-6, atol=0)


def run_quickcw(
    array: PulsarArray,
    binary: Binary,
    start: str,
    blocks: int,
    seed: int,
    path: PathLike,
    steps: int = 100,
) -> None:
    """Run blocks of one slow step each from `binary`, which `start` names, saving as it goes.

    The proposals are tuned only during the first tenth, which `chain_for` drops. More fast
    `steps` in a block help along the ridge in phase0 and psi, and then every block is stored.
    """
    settings = SETTINGS | {"seed": seed, "tuning_blocks": blocks // 100 * 10}
    if steps != SETTINGS["steps_per_block"]:
        history = int(np.clip(settings["tuning_blocks"], 100, SETTINGS["de_history_size"]))
        settings |= {"steps_per_block": steps, "blocks_per_sample": 1, "de_history_size": history}
    with open(os.devnull, "w") as quiet, redirect_stdout(quiet):
        chain = quickcw.start(array, binary, F_MAX, settings)
        about: dict[str, Any] = {
            "settings": settings,
            "commit": quickcw.commit(),
            "hardware": hardware(),
        }
        about |= {"start": start, "log_l_at_start": quickcw.log_likelihood_ratio(chain)}
        samples, seconds = [], 0.0
        for done in tqdm(range(10, blocks + 10, 10), "QuickCW", unit_scale=10, unit="block"):
            new, took = quickcw.advance(chain)
            samples.append(new[:: settings["blocks_per_sample"]])
            seconds += took
            if done == settings["tuning_blocks"]:
                quickcw.freeze(chain)
            if done % 500 == 0 or done >= blocks:
                about |= {"blocks": done, "cpu_seconds": seconds}
                StoredChain(np.concatenate(samples), fingerprint(array), about).save(path)


def light_binary(array: PulsarArray) -> Binary:
    """A second start for the loud data: a posterior sample too light to evolve."""
    tables = build_tables(array)
    found = search(tables, 1, Prior(log10_mc=(7, 8)), n_live=500, n_effective=200)
    return Binary(*(values[0] for values in draw_pulsar_parameters(found, tables, 1, 1)))


def parser(description: str) -> argparse.ArgumentParser:
    """The flags that say which array QuickCW gets, and where its output goes."""
    flags = argparse.ArgumentParser(description=description)
    flags.add_argument("--data", default="", help="a folder of pulsars, for their epochs and noise")
    flags.add_argument("--noise", default="", help="the noise file of --data")
    flags.add_argument("--convention", default="", help="the noise convention of --data")
    flags.add_argument("--out", type=Path, required=True, help="the folder to write to")
    return flags


def epochs_from(args: argparse.Namespace) -> PulsarArray:
    options = {name: vars(args)[name] for name in ("noise", "convention") if vars(args)[name]}
    return paper.comparison_epochs(paper.base_array(args.data, **options))


def main() -> None:
    flags = parser("Run QuickCW on one of the paper's injections.")
    flags.add_argument("case", choices=[*paper.SNR, "light", "blind"], help="the injection")
    flags.add_argument("--blocks", type=int, required=True, help="the number of slow steps")
    flags.add_argument("--seed", type=int, default=1, help="of the chain")
    flags.add_argument("--steps", type=int, default=100, help="fast steps in a block")
    args = flags.parse_args()
    epochs = epochs_from(args)
    noise_seed = paper.one_mode_seed(epochs) if args.case == "blind" else paper.NOISE_SEED
    array, binary = paper.injected(epochs, paper.SNR.get(args.case, paper.SNR["loud"]), noise_seed)
    start = "the injection"
    if args.case == "light":
        binary, start = light_binary(array), "a light binary"
    name = args.case if args.seed == 1 else f"{args.case}-{args.seed}"
    run_quickcw(array, binary, start, args.blocks, args.seed, args.out / f"{name}.h5", args.steps)


if __name__ == "__main__":
    main()
