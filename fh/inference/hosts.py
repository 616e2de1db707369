"""`rank_hosts`: which galaxies of a catalogue a binary may lie in."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from fh.core.errors import InputError, warn
from fh.data.catalogue import Catalogue, read_catalogue
from fh.inference.findings import DETECTED, distances_mpc
from fh.inference.result import Result
from fh.inference.skymap import unit_vectors
from fh.inference.weights import effective_size

if TYPE_CHECKING:
    import pandas as pd


def rank_hosts(result: Result, catalogue: Any) -> "pd.DataFrame":
    """The galaxies, from the likeliest host down. `catalogue` is a file, a table or a `Catalogue`.

    probability: that it is the host, if one of them is and all were equally likely beforehand. It
        follows the posterior's density in position and log distance, where the prior is flat.
    sky_level: the probability of the smallest region of the sky that holds it.
    distance_quantile: the share of the posterior in its direction that is nearer.
    """
    import pandas as pd

    if result.settings["model"] != "binary":
        raise InputError(f"the result is for {result.settings['model']}. Give one for a binary.")
    if not isinstance(catalogue, Catalogue):
        catalogue = read_catalogue(catalogue, frequencies=False)
    if result.ln_bayes_factor <= DETECTED:
        warn(["The result holds no detection, so the ranks show little but the prior."])
    sky, frame = result.sky, pd.DataFrame(catalogue.galaxies)
    known = frame[frame.problem == ""]
    ra, dec, mpc = (known[name].to_numpy(float) for name in ("ra", "dec", "distance_mpc"))
    directions = unit_vectors(np.sin(np.radians(dec)), np.radians(ra))
    samples = np.log10(distances_mpc(result.points[sky.rows]))
    spread = np.cov(samples, aweights=sky.weights, ddof=0) ** 0.5
    width = max(spread * effective_size(sky.weights) ** -0.2, 0.02)
    on_sky, along, nearer = np.empty((3, len(known)))
    for rows in np.array_split(np.arange(len(known)), len(known) // 2000 + 1):
        kernels, offsets = (
            sky.kernels(directions[rows]),
            (np.log10(mpc[rows, None]) - samples) / width,
        )
        on_sky[rows] = kernels.sum(axis=1)
        along[rows] = (kernels / (1 + offsets**2 / 8) ** 4.5).sum(axis=1) / on_sky[rows]
        nearer[rows] = (kernels * ndtr(offsets)).sum(axis=1) / on_sky[rows]
    if (unknown := np.isnan(mpc)).any():  # these are taken to lie as the others do
        along[unknown] = 1.0 if unknown.all() else along[~unknown].mean()
    found = {"probability": on_sky * along / (on_sky @ along), "sky_level": sky.level(directions)}
    found = pd.DataFrame(found | {"distance_quantile": nearer}, index=known.index)
    frame = frame[["name", "ra", "dec", "distance_mpc"]].join(found).assign(message=frame.problem)
    return frame.sort_values("probability", ascending=False, kind="stable")
