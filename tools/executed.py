"""Keep the outputs of a run in the notebook itself, for those who only browse."""

from pathlib import Path
from typing import Any

import nbformat

from fh.core.files import write_text

_WIDGET = "application/vnd.jupyter.widget-view+json"


def keep_outputs(notebook: Path, executed: Path) -> None:
    """Give each code cell the outputs that it had in `executed`, unless it has been edited since.

    Progress bars and widgets need a running kernel, and are left out.
    """
    book = nbformat.read(notebook, 4)
    ran = {cell.id: cell for cell in nbformat.read(executed, 4).cells}
    cells = [cell for cell in book.cells if cell.cell_type == "code"]
    for count, cell in enumerate(cells, 1):
        same = cell.id in ran and ran[cell.id].source == cell.source
        cell.outputs = list(filter(_lasts, ran[cell.id].outputs)) if same else []
        cell.execution_count = count if same else None
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count
    write_text(notebook, nbformat.writes(book) + "\n")


def _lasts(output: Any) -> bool:
    return output.get("name") != "stderr" and _WIDGET not in output.get("data", {})
