"""Storing a benchmark's figures, with what made them."""

import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fh.core.files import write_json
from fh.studies.code_hash import code_hash
from fh.studies.provenance import provenance


class Record:
    """Make one as the benchmark starts. `seeds` are those of its searches."""

    def __init__(self, script: str, seeds: Iterable[int] = ()) -> None:
        self.code = code_hash(Path(script))
        self.seeds = seeds
        self.began = time.perf_counter()

    def write(self, path: Path, found: dict[str, Any]) -> None:
        seconds = time.perf_counter() - self.began
        write_json(path, found | {"provenance": provenance(self.code, self.seeds, seconds)})
