"""Writing files atomically, and opening stored ones by their format stamp."""

import io
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from fh.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once it is whole and on disk."""
    path = Path(path)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(scratch, path)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        if scratch.exists():
            scratch.unlink()


def write_error(path: PathLike, error: OSError) -> OSError:
    """The error to raise when `path` could not be written."""
    cause = os.strerror(error.errno) if error.errno else str(error)
    return OSError(
        error.errno,
        f"cannot write {path}: {cause}. What was stored before is intact; "
        "free some space or choose another folder, then run again.",
    )


def to_json(value: object, indent: int | None = None) -> str:
    """Strict JSON (no NaN) of a value that may hold NumPy numbers and paths."""

    def plain(item: Any) -> object:
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else os.fspath(item)

    return json.dumps(value, indent=indent, default=plain, allow_nan=False)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: PathLike, value: object) -> None:
    """Write JSON atomically."""
    write_text(path, to_json(value, indent=1) + "\n")


def as_text(cell: object) -> object:
    """A CSV cell that no spreadsheet takes for a formula. Numbers stay as they are."""
    if not isinstance(cell, str) or not cell.startswith(tuple("=+-@\t\r")):
        return cell
    return "'" + cell


def write_csv(path: PathLike, frame: "pd.DataFrame") -> None:
    """Write a pandas table atomically, without its index."""
    words = {name: frame[name].map(as_text) for name in frame.select_dtypes(exclude="number")}
    write_text(path, frame.assign(**words).rename(columns=as_text).to_csv(index=False))


def stamp(kind: str, version: int) -> dict[str, Any]:
    """The two entries that mark every format of ours."""
    return {"format": f"fh-{kind}", "format_version": version}


def check_stamp(path: PathLike, found: Mapping[str, Any], kind: str, version: int) -> None:
    """Refuse a file of another kind, or from a later release."""
    if found.get("format") != f"fh-{kind}":
        raise InputError(f"{path} is not an fh {kind} file. Give one that fh wrote.")
    if not isinstance(found.get("format_version"), int | np.integer):
        raise InputError(f"{path} has lost its format_version. Restore the file.")
    if found["format_version"] > version:
        raise InputError(
            f"{path} has format version {found['format_version']}, and this fh reads up to "
            f"{version}. Upgrade fh."
        )


def read_hdf5(path: PathLike) -> h5py.File:
    """Open any HDF5 file to read, also on a file system that has no locks."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "lock" not in str(error):
            raise
        return h5py.File(path, "r", locking=False)


def format_of(path: PathLike) -> str:
    """The stamp on an HDF5 file, or "" for anything else."""
    try:
        with read_hdf5(path) as file:
            return str(file.attrs.get("format", ""))
    except OSError:
        return ""


@contextmanager
def create_hdf5(path: PathLike, kind: str, version: int) -> Iterator[h5py.File]:
    """Yield a stamped HDF5 file, which appears at `path` when the block ends."""
    # Assembled in memory, because HDF5 cannot close a file cleanly on a full disk.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(stamp(kind, version))
        yield file
    with atomic(path) as scratch:
        scratch.write_bytes(image.getbuffer())


@contextmanager
def open_hdf5(path: PathLike, kind: str, version: int) -> Iterator[h5py.File]:
    """Yield a stored file after checking its stamp."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such {kind} file. Check the path.")
    try:
        with read_hdf5(path) as file:
            check_stamp(path, file.attrs, kind, version)
            yield file
    except (OSError, KeyError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not an fh {kind} file ({error}). "
            "Copy it again, or rebuild it."
        ) from error
