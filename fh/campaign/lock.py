"""Holding a folder against other clients, with or without the file system's help."""

import fcntl
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from fh.core.errors import InputError


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Refuse a folder that a living client holds. One that was killed holds nothing."""
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / ".lock", "w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            mark = None
        except BlockingIOError as error:
            raise InputError(f"another campaign is writing to {folder}. Let it end.") from error
        except OSError:  # Lustre and NFS may be mounted without flock
            mark = _mark(folder / ".owner")
        try:
            yield
        finally:
            if mark:
                mark.unlink(missing_ok=True)


def _mark(path: Path) -> Path:
    """Write this host and process to a file, which must be new or a dead process's."""
    here = socket.gethostname()
    if path.exists():
        host, _, process = path.read_text().partition(" ")
        if host == here and process.isdigit() and not psutil.pid_exists(int(process)):
            path.unlink()
    try:
        with open(path, "x") as file:
            file.write(f"{here} {os.getpid()}")
    except FileExistsError as error:
        raise InputError(
            f"another campaign is writing to {path.parent} (host and process: {path.read_text()}). "
            f"Let it end or, if it was killed, delete {path}."
        ) from error
    return path
