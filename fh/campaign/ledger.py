"""A campaign's folder: its settings, and a CSV table that grows by one whole row at a time."""

import csv
import io
import json
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from fh.campaign.lock import holding
from fh.campaign.plan import COLUMNS
from fh.core.errors import InputError
from fh.core.files import as_text, check_stamp, stamp, to_json, write_error, write_json, write_text
from fh.core.text import read_mapping

VERSION = 2  # a campaign at fixed noise is still written as version 1, which it fits


class Ledger:
    """Holds the folder against other clients until it is closed, or its process dies."""

    def __init__(
        self,
        folder: Path,
        settings: dict[str, Any],
        retry_failed: bool,
        columns: tuple[str, ...] = COLUMNS,
    ) -> None:
        self.path, self.columns = folder / "results.csv", columns
        self._lock = ExitStack()
        try:
            self._lock.enter_context(holding(folder))
        except OSError as error:
            raise write_error(folder, error) from error
        try:
            self._claim(folder / "campaign.json", json.loads(to_json(settings)))
            self.finished = self._recover(retry_failed)
        except BaseException:
            self.close()
            raise

    def _claim(self, path: Path, settings: dict[str, Any]) -> None:
        if not path.exists():
            if self.path.exists():
                raise InputError(f"{self.path} has no campaign.json beside it. Use another folder.")
            write_json(
                path, {**stamp("campaign", 1 if self.columns == COLUMNS else VERSION), **settings}
            )
        found = read_mapping(path)
        check_stamp(path, found, "campaign", VERSION)
        if changed := [
            key
            for key in settings | found
            if found.get(key) != settings.get(key) and "format" not in key
        ]:
            raise InputError(
                f"{path.parent} holds a campaign with another {', '.join(changed)}. Restore those "
                "settings to go on with it, or use another folder."
            )

    def _recover(self, retry_failed: bool) -> set[int]:
        """The indices already in the table. A row that a kill tore is dropped, to be redone."""
        raw = self.path.read_bytes() if self.path.exists() else b""
        rows = list(csv.DictReader(raw[: raw.rfind(b"\n") + 1].decode().splitlines()))
        if rows and tuple(rows[0]) != self.columns:
            raise InputError(f"the columns of {self.path} were changed. Restore the file.")
        rows = [row for row in rows if row["status"] == "done" or not retry_failed]
        write_text(self.path, ",".join(self.columns) + "\n" + "".join(map(self._line, rows)))
        return {int(row["index"]) for row in rows}

    def add(self, row: dict[str, Any]) -> None:
        """Append a row, and wait until it is on disk."""
        try:
            with open(self.path, "a", encoding="utf-8") as file:
                file.write(self._line(row))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise write_error(self.path, error) from error

    def close(self) -> None:
        self._lock.close()

    def _line(self, row: dict[str, Any]) -> str:
        text = io.StringIO()
        one_line = row | {"message": " ".join(row.get("message", "").split())}
        one_line |= {key: as_text(one_line[key]) for key in ("message", "red_pulsar") if key in row}
        csv.DictWriter(text, self.columns, lineterminator="\n").writerow(one_line)
        return text.getvalue()
