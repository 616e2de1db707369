"""Download the public data in data/sources.csv, with resume, and check each checksum."""

import argparse
import csv
import hashlib
import shutil
import sys
from http import HTTPStatus
from http.client import HTTPException, IncompleteRead
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from tqdm import tqdm

from fh.core.errors import InputError

_TRIES = 3


def matches(path: Path, sha256: str) -> bool:
    """A file without a listed checksum is checked only against the length that the server gave."""
    with open(path, "rb") as file:
        return not sha256 or hashlib.file_digest(file, "sha256").hexdigest() == sha256


def _continue(url: str, part: Path) -> None:
    """Append what `part` lacks, or start again if the server cannot resume."""
    have = part.stat().st_size if part.exists() else 0
    request = Request(url, headers={"Range": f"bytes={have}-"} if have else {})
    try:
        with urlopen(request, timeout=60) as reply:
            with open(part, "ab" if reply.status == HTTPStatus.PARTIAL_CONTENT else "wb") as file:
                shutil.copyfileobj(reply, file)
            if reply.length:
                raise IncompleteRead(b"", reply.length)
    except HTTPError as error:
        if error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            part.unlink()
        raise


def fetch(url: str, path: Path, sha256: str) -> None:
    """`path` appears only once it is whole."""
    if path.exists():
        if not matches(path, sha256):
            raise InputError(f"{path} is not the published file. Move it away, and run again.")
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_name(f".{path.name}.part")
    for _ in range(_TRIES):
        try:
            _continue(url, part)
        except (OSError, HTTPException) as error:
            problem = str(error)
            continue
        if matches(part, sha256):
            part.replace(path)
            return
        part.unlink()
        problem = "the checksum differs"
    raise InputError(f"{path}: cannot get {url} ({problem}). Run make data again to resume.")


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Download the public data.")
    parser.add_argument("sources", type=Path, help="the list of files, data/sources.csv")
    parser.add_argument("folder", type=Path, help="where they go")
    parser.add_argument(
        "--only", default="", metavar="SET", help="one folder, such as ng15-fourier"
    )
    args = parser.parse_args(argv)
    rows = list(csv.DictReader(args.sources.read_text().splitlines()))
    if not (rows := [row for row in rows if args.only in ("", Path(row["path"]).parts[0])]):
        parser.error(f"{args.sources} lists no folder {args.only}. Check the name.")
    try:
        for row in tqdm(rows, "data", unit="file"):
            fetch(row["url"], args.folder / row["path"], row["sha256"])
    except InputError as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
