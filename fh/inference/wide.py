"""What a search does differently on a band that reaches past 50 nHz.

There a binary can sweep many times 1/T, so no steady one stands for it. The sampler runs on a rough
chirping model, follows the frequency at mid-span, and looks closely at the most promising tracks.
"""

from typing import Any

import numpy as np

from fh.inference.run import Run
from fh.likelihood.tracks import best_tracks
from fh.likelihood.waveform import decay_rate

_TRACKS = 8


def look_at_tracks(run: Run, like: Any) -> None:
    """Give `run` a box around each of the best tracks, if its band holds enough of them."""
    space, tables = run.space, like.tables
    low, high = space.band
    if not space.follows or (count := min(int((high - low) * tables.span / 4), _TRACKS)) < 1:
        return
    run.bar.set_description("scanning chirps")
    for track in best_tracks(tables, space.band, count, like.options["positions"]):
        unit = decay_rate.py_func(np.mean(track.f), 0.0)  # type: ignore[attr-defined]
        box = space.box(
            log10_fgw=np.log10(np.maximum(track.f, low)),
            log10_mc=0.6 * np.log10(np.maximum(track.rate, 1e-300) / unit),
            log10_h=np.log10(np.maximum(track.strain, 1e-300)),
        )
        if (box[1] > box[0]).all():
            run.boxes.append(box)
