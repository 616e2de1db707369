"""Times FürgeHullám (github.com/bencebecsy/FurgeHullam) in the interpreter where it is installed.

`fh.studies.timing` runs this file as a script on a folder of inputs, and reads seconds.json there.
"""

import json
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np


def seconds_per_call(function: Any, points: Any) -> float:
    """The best of three passes, after one call to compile."""
    function(points[0])
    passes = []
    for _ in range(3):
        began = time.perf_counter()
        for point in points:
            function(point)
        passes.append((time.perf_counter() - began) / len(points))
    return min(passes)


def main(folder: Path) -> None:
    from enterprise_model import enterprise_pulsar, timed_pta
    from FurgeHullam.FurgeHullam import FurgeHullam

    given = dict(np.load(folder / "inputs.npz"))
    pulsars = [SimpleNamespace(pos=p, pdist=d) for p, d in zip(given["pos"], given["pdist"])]
    peer = FurgeHullam(pulsars)
    peer.load_N_M_from_file(folder / "inputs.npz")
    near, kpc = given["near"], given["pdist"][:, 0]
    pairs = np.column_stack([np.ones_like(kpc), kpc]).ravel()
    found = {
        "full": seconds_per_call(peer.get_log_L_evolve, [np.append(x, pairs) for x in near]),
        "phase": seconds_per_call(
            peer.get_phase_marg_log_L_evolve, [np.append(x, kpc) for x in near]
        ),
        "near": seconds_per_call(peer.get_phase_dist_marg_log_L_evolve, near),
        "prior": seconds_per_call(peer.get_phase_dist_marg_log_L_evolve, given["prior"]),
        "full_log_l": peer.get_log_L_evolve(np.append(near[0], pairs)),
    }
    psrs = [enterprise_pulsar(dict(np.load(path))) for path in sorted(folder.glob("psr*.npz"))]
    peer, pta = FurgeHullam(psrs), timed_pta(psrs, binary=False)
    began = time.perf_counter()
    peer.set_up_M_N_interpolators(0, given["fff"][-1], given["setup_points"], psrs, pta=pta)
    found["setup"], began = time.perf_counter() - began, time.perf_counter()
    peer.update_N_interpolators()
    found["update"] = time.perf_counter() - began
    (folder / "seconds.json").write_text(json.dumps(found))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
