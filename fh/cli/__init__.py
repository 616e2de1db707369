"""The `fh` command."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

from fh.cli.arguments import build_parser
from fh.core.errors import FhWarning, InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Exit status: 0, 2 for bad input, 1 for a failed write, 130 if interrupted."""
    args = build_parser().parse_args(argv)
    from fh.cli import commands  # imports matplotlib, which --help need not wait for

    with warnings.catch_warnings(action="default", category=FhWarning):
        warnings.showwarning = _show
        try:
            getattr(commands, args.command)(args)
        except (InputError, OSError) as error:
            print(f"fh: error: {getattr(error, 'strerror', None) or error}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except KeyboardInterrupt:
            print("fh: interrupted. The same command resumes.", file=sys.stderr)
            return 130
    return 0


def _show(message: Any, *_: Any, **__: Any) -> None:
    print(f"fh: warning: {message}", file=sys.stderr)
