"""What made a stored result: its code, its environment, its seeds and its machine."""

import hashlib
import platform
from collections.abc import Iterable
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from fh.core.files import write_text
from fh.core.machine import hardware
from fh.studies.claims import read_numbers
from fh.studies.code_hash import code_hash

HERE, SAME, OTHER = "recomputed here", "stored from this code", "stored from other code"
_LIBRARIES = (
    "astropy",
    "dynesty",
    "enterprise-pulsar",
    "eryn",
    "llvmlite",
    "matplotlib",
    "numba",
    "numpy",
    "pandas",
    "scipy",
)


def environment() -> dict[str, str | None]:
    """The versions of Python and of the main libraries; None for one that is not installed."""
    return {"python": platform.python_version()} | {name: _version(name) for name in _LIBRARIES}


def _version(name: str) -> str | None:
    try:
        return version(name)
    except PackageNotFoundError:
        return None


def provenance(code: str, seeds: Iterable[int], seconds: float) -> dict[str, Any]:
    """The record that goes into a result. `code` is its `code_hash`, taken before it ran."""
    return {
        "code": code,
        "versions": environment(),
        "seeds": list(seeds),
        "processor": hardware(),
        "seconds": round(seconds, 1),
    }


def mark_made_here(result: Path, build: Path) -> None:
    """Note that this checkout made the file. Git ignores `build`, so no clone inherits that."""
    write_text(_mark(result, build), f"{result.name}\n")


def _mark(result: Path, build: Path) -> Path:
    return build / "made" / hashlib.sha256(result.read_bytes()).hexdigest()[:16]


def origin(result: Path, notebook: Path | None, build: Path) -> str:
    """`HERE`, `SAME` or `OTHER`, for the numbers that a notebook wrote."""
    code = read_numbers(result).get("provenance", {}).get("code")
    if notebook is None or code != code_hash(notebook):
        return OTHER
    return HERE if _mark(result, build).exists() else SAME
