"""The `fh` command."""

import gc
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from tqdm import tqdm

from fh.cli.arguments import build_parser
from fh.core.compile.jit import on_first_compile
from fh.core.errors import FhWarning, InputError

_RESUMABLE = ("demo", "search", "scan", "limits", "vet", "targets", "campaign")
_OBJECTS_PER_COLLECTION = 50_000  # of garbage. At Python's 700, those take 3% of a search.


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@_collecting_seldom()
def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Exit status: 0, 2 for bad input, 1 for a failed write, 130 if interrupted."""
    words = list(sys.argv[1:] if argv is None else argv)
    args = build_parser().parse_args(words)
    args.argv = words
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
            rerun = "resumes" if args.command in _RESUMABLE else "starts again"
            print(f"fh: interrupted. The same command {rerun}.", file=sys.stderr)
            return 130
    return 0


def _compiling() -> None:
    text = "fh: compiling kernels for this processor, for about half a minute. They are then kept."
    tqdm.write(text, file=sys.stderr)


def _show(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: TextIO | None = None,
    line: str | None = None,
) -> None:
    """Other libraries' warnings keep Python's form, which says whose they are."""
    if issubclass(category, FhWarning):
        print(f"fh: warning: {message}", file=sys.stderr)
    else:
        sys.stderr.write(warnings.formatwarning(message, category, filename, lineno, line))
