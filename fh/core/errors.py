"""The error and the warning that `fh` gives its users."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class FhWarning(UserWarning):
    """Something that may change a result. Tables and results keep the text too."""


def warn(messages: Iterable[str]) -> None:
    """Issue each message as an `FhWarning`."""
    for message in messages:
        warnings.warn(message, FhWarning, stacklevel=3)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the name of a file or pulsar in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module}, which does not import ({error}). "
            f'Run pip install ".[{extra}]" in a clone of fh.'
        ) from error
