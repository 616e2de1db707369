"""Print "yes" if this Python has this very checkout installed, with all that the Makefile runs.

The Makefile runs it with the Python of an active conda environment, which may be of any version.
"""

import os
import sys
from importlib.util import find_spec

NEEDED = ("enterprise", "eryn", "ipykernel", "jupyterlab", "papermill", "pytest", "ruff", "xdist")


def main() -> None:
    ours = os.path.join(os.path.dirname(__file__), "..", "fh", "__init__.py")
    installed = find_spec("fh")
    if not (installed and installed.origin and all(map(find_spec, NEEDED))):
        return
    if os.path.samefile(installed.origin, ours):
        print("yes")
    else:
        remedy = "To use it here: pip install --no-deps --editable ."
        print("The active environment has another fh, so make uses .venv.", remedy, file=sys.stderr)


if __name__ == "__main__":
    main()
