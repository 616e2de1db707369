"""The `fh` command."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

from tqdm import tqdm

from fh.cli.arguments import build_parser
from fh.core.errors import FhWarning, InputError
from fh.core.jit import on_first_compile


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Exit status: 0, 2 for bad input, 1 for a failed write, 130 if interrupted."""
    args = build_parser().parse_args(argv)
    from fh.cli import commands, inputs  # matplotlib, which --help need not wait for

    with (
        warnings.catch_warnings(action="default", category=FhWarning),
        on_first_compile(_compiling),
    ):
        warnings.showwarning = _show
        try:
            inputs.check_flags(args)
            getattr(commands, args.command)(args)
        except (InputError, OSError) as error:
            print(f"fh: error: {getattr(error, 'strerror', None) or error}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except MemoryError:
            remedy = "Lower --f-max or the counts, or use fewer pulsars or threads."
            print(f"fh: error: out of memory. {remedy}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("fh: interrupted. The same command resumes.", file=sys.stderr)
            return 130
    return 0


def _compiling() -> None:
    text = "fh: compiling kernels for this processor, for about half a minute. They are then kept."
    tqdm.write(text, file=sys.stderr)


def _show(message: Any, category: Any, filename: str, lineno: int, *_: Any, **__: Any) -> None:
    """Other libraries' warnings keep Python's form, which says whose they are."""
    if issubclass(category, FhWarning):
        print(f"fh: warning: {message}", file=sys.stderr)
    else:
        sys.stderr.write(warnings.formatwarning(message, category, filename, lineno))
