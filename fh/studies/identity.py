"""QuickCW's own likelihood, summed by brute force over each pulsar's phase and distance.

If those sums equal our likelihood in every mode, and the priors are the same, then the two codes
have one posterior, whether or not QuickCW's chains cross between its modes.
`python -m fh.studies.identity` stores the sums; `make quickcw` calls it.
"""

import io
import json
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logsumexp
from tqdm import tqdm

from fh.core.constants import F_MAX, LOG10_MC, PARAMETERS, Array
from fh.core.files import PathLike, create_hdf5, open_hdf5, to_json
from fh.data.array import PulsarArray
from fh.inference.search import search
from fh.simulation.binary import Binary
from fh.studies import chains, paper, quickcw
from fh.tables.tables import build_tables

VERSION = 1
POINTS, DISTANCES, PHASES = 10, 150, 48  # binaries in each mode, and nodes for each pulsar
HEAVIEST = 9.85  # the log10_mc above which a third, small mode lies


@dataclass(frozen=True, eq=False)
class StoredSums:
    """Binaries (n, 8) and their summed ln L (n,). `about` holds QuickCW's commit and priors."""

    theta: Array
    log_l: Array
    fingerprint: Array
    about: dict[str, Any]

    def save(self, path: PathLike) -> None:
        with create_hdf5(path, "quickcw-sums", VERSION) as file:
            file.update(theta=self.theta, log_l=self.log_l, fingerprint=self.fingerprint)
            file.attrs["about"] = to_json(self.about)


def sums_for(array: PulsarArray, path: PathLike) -> StoredSums | None:
    """What `StoredSums.save` wrote, or None, with the reason, if it is not for this array."""
    if not Path(path).exists():
        print(f"There are no QuickCW sums {Path(path).name}. `make quickcw` computes them.")
        return None
    with open_hdf5(path, "quickcw-sums", VERSION) as file:
        values = (file[name][()] for name in ("theta", "log_l", "fingerprint"))
        stored = StoredSums(*values, about=json.loads(file.attrs["about"]))  # type: ignore[misc]
    if chains.has_fingerprint(array, stored.fingerprint):
        return stored
    print(f"The QuickCW sums {Path(path).name} are for other data, and do not apply.")
    return None


def summed(chain: Any, array: PulsarArray, theta: Array) -> float:
    """ln L of one binary. It is a sum over pulsars, so each is averaged while the others rest."""
    middle = np.array([pulsar.distance.kpc for pulsar in array])
    quickcw.place(chain, array, Binary(theta, middle, np.zeros(len(array))))
    total = rest = quickcw.log_likelihood_ratio(chain)
    u = (np.arange(DISTANCES) + 0.5) / DISTANCES
    for i, prior in enumerate(pulsar.distance for pulsar in array):
        low = max(-6, -prior.kpc / prior.error)
        sigmas = low + (6 - low) * u
        change = quickcw.one_pulsar(chain, i, sigmas, np.pi * np.arange(PHASES) / PHASES) - rest
        weights = np.exp(-(sigmas**2) / 2)
        total += logsumexp(change, b=weights[:, None] / weights.sum() / PHASES)
    return float(total)


def main() -> None:
    args = chains.parser(__doc__).parse_args()
    array, binary = paper.injected(chains.epochs_from(args), paper.SNR["loud"])
    samples = search(build_tables(array), 1, n_effective=10000).samples
    light, heaviest = paper.is_light(samples), samples[:, LOG10_MC] > HEAVIEST
    theta = np.vstack([samples[mode][:POINTS] for mode in (light, ~light & ~heaviest, heaviest)])
    with redirect_stdout(io.StringIO()):
        chain = quickcw.start(array, binary, F_MAX, chains.SETTINGS)
    log_l = np.array([summed(chain, array, point) for point in tqdm(theta, "QuickCW's sums")])
    about = {"commit": quickcw.commit(), "distances": DISTANCES, "phases": PHASES}
    about["prior"] = dict(zip(PARAMETERS, quickcw.bounds(chain)))
    StoredSums(theta, log_l, chains.fingerprint(array), about).save(args.out / "identity.h5")


if __name__ == "__main__":
    main()
