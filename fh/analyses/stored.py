"""Searches that are parts of a longer job, and are not repeated when that job is run again."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from fh.core.errors import InputError
from fh.core.files import PathLike, to_json
from fh.inference.excess import excess_settings
from fh.inference.prior import Prior
from fh.inference.records import noise_settings
from fh.inference.result import Result, load_result
from fh.inference.search import search
from fh.tables.tables import Tables

_NOT_IN_A_NAME = ("threads", "progress", "explain")  # options that change no sample


def child_seed(seed: int, *path: int) -> int:
    """An independent seed for one numbered part of a job."""
    return int(np.random.SeedSequence(seed, spawn_key=path).generate_state(1, np.uint64)[0] >> 1)


def stored_name(inputs: object) -> str:
    """A digest of all that a stored part depends on."""
    try:
        text = to_json(inputs)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"an option of the search cannot be stored ({error}). Give finite numbers."
        ) from error
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def search_once(
    folder: PathLike | None, tables: Tables, seed: int, prior: Prior, **options: Any
) -> Result:
    """`search`, kept in `folder` (if given) under a name that digests all its inputs."""
    if folder is None:
        return search(tables, seed, prior, **options)
    if "checkpoint" in options:
        raise InputError("each search keeps its own checkpoint in folder. Leave out checkpoint.")
    inputs = {k: v for k, v in sorted(options.items()) if k not in _NOT_IN_A_NAME}
    inputs |= noise_settings(tables, inputs.pop("vary", ()), inputs.pop("correlations", None))
    inputs |= excess_settings(tables, prior, inputs.get("model"), inputs.pop("excess_noise", None))
    if model := inputs.get("model"):
        inputs["model"] = [model.name, dict(model.parameters), model.phases]
        inputs["model"] += ["diverges"] if model.diverges else []
    path = Path(folder, stored_name([tables.fingerprint, seed, prior.as_dict(), inputs]) + ".h5")
    if not path.exists():
        search(tables, seed, prior, checkpoint=path.with_suffix(".journal"), **options).save(path)
    path.with_suffix(".journal").unlink(missing_ok=True)
    return load_result(path)
