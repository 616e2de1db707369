"""Opening pickled pulsars and distance tables without running code from the file."""

import bz2
import io
import pickle
from pathlib import Path
from typing import Any

import numpy as np

from fh.core.errors import InputError


class PickledPulsar:
    """Stands in for any of enterprise's pulsar classes, and only holds attributes."""


def _latin1(text: str, encoding: str) -> bytes:
    """How protocol 2 spells a bytes object."""
    return text.encode("latin1")


# What NumPy itself names when it pickles; the module path differs between its versions.
_NUMPY = {
    "ndarray": np.ndarray,
    "dtype": np.dtype,
    "_reconstruct": np.empty(0).__reduce__()[0],
    "scalar": np.float64(0).__reduce__()[0],
    "_frombuffer": np.empty(1).__reduce_ex__(5)[0],
}
_NUMPY_MODULES = {"numpy"} | {
    f"numpy.{core}.{part}" for core in ("core", "_core") for part in ("multiarray", "numeric")
}
_PULSARS = {"PintPulsar", "Tempo2Pulsar", "FeatherPulsar", "BasePulsar"}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module in _NUMPY_MODULES and name in _NUMPY:
            return _NUMPY[name]
        if module == "enterprise.pulsar" and name in _PULSARS:
            return PickledPulsar
        if (module, name) == ("_codecs", "encode"):
            return _latin1
        raise InputError(
            f"the pickle asks for {module}.{name}, and fh allows only NumPy arrays and enterprise "
            "pulsars, since anything else could run code. If you trust the file, load it "
            "yourself and pass the objects, or convert it to Feather."
        )


def load_pickle(path: Path) -> Any:
    """The content of a plain or bz2-compressed pickle, whatever the file is called."""
    raw = path.read_bytes()
    try:
        raw = bz2.decompress(raw) if raw.startswith(b"BZh") else raw
        return _Unpickler(io.BytesIO(raw), encoding="latin1").load()
    except InputError:
        raise
    except Exception as error:  # a damaged pickle can raise almost anything
        raise InputError(f"truncated, or not a pickle ({error}). Copy the file again.") from error
