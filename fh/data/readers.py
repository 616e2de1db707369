"""From pulsar files and enterprise objects to `Timing`."""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fh.core.constants import Array
from fh.core.errors import InputError, naming, require
from fh.core.files import format_of
from fh.data.array import Timing
from fh.data.pickles import PickledPulsar, load_pickle


def read_source(source: Any) -> list[Timing]:
    """Pulsars from a folder (in the order of file names), a file, an object or a list of these."""
    if isinstance(source, list | tuple):
        return [timing for item in source for timing in read_source(item)]
    if not isinstance(source, str | os.PathLike):
        return [from_object(source)]
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Check the path.")
    if not path.is_dir():
        return read_file(path)
    files = sorted(file for file in path.iterdir() if not file.name.startswith("."))
    timings = [
        timing
        for file in files
        if file.suffix.lower() in _READERS
        for timing in read_file(file, in_folder=True)
    ]
    pars = {_stem(file) for file in files if file.suffix.lower() == ".par"}
    for file in files:
        if file.suffix.lower() == ".tim" and pars and _stem(file) not in pars:
            raise InputError(f"{file} has no .par file of the same name. Add one, or move it away.")
    if not timings:
        raise InputError(
            f"{path} holds no pulsar files ({', '.join(_READERS)}). Give the folder that does."
        )
    return timings


def read_file(path: Path, in_folder: bool = False) -> list[Timing]:
    """The pulsars in one file. In a folder, a distance table or a file of ours holds none."""
    with naming(path):
        if path.suffix.lower() not in _READERS:
            raise InputError(f"unknown kind of file. Give one of {', '.join(_READERS)}.")
        try:
            timings = _READERS[path.suffix.lower()](path)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"truncated, or not a pulsar file ({error}). Copy it again, or move it away."
            ) from error
        if not timings and not in_folder:
            raise InputError("it holds no pulsars. Give a pulsar file.")
        return timings


def from_object(psr: Any) -> Timing:
    """Any object with the attributes of an enterprise pulsar."""
    try:
        return Timing(
            name=str(psr.name),
            toas=psr.toas,
            residuals=psr.residuals,
            errors=psr.toaerrs,
            radio_mhz=psr.freqs,
            backends=_strings(psr.backend_flags),
            design=psr.Mmat,
            position=psr.pos,
            pdist=getattr(psr, "pdist", None),
            noise_values=dict(getattr(psr, "noisedict", None) or {}),
        )
    except AttributeError as error:
        raise InputError(
            f"not a pulsar: {error}. Give a folder, files, or enterprise pulsar objects."
        ) from error


def _strings(values: Any) -> Array:
    return np.asarray(values).astype(str)


def _backends(flags: Mapping[str, Any], n: int) -> Array:
    """enterprise's rule: the first of the flags group, g, sys, i, f and fe_be that a TOA has."""
    names = np.full(n, "")
    for flag in ("group", "g", "sys", "i", "f"):
        if flag in flags:
            names = np.where(names == "", _strings(flags[flag][()]), names)
    if "fe" in flags and "be" in flags and (names == "").any():
        front, back = _strings(flags["fe"][()]), _strings(flags["be"][()])
        names = np.where((names == "") & (front != "") & (back != ""), front + "_" + back, names)
    return names


def _hdf5(path: Path) -> list[Timing]:
    if format_of(path).startswith("fh-"):
        return []
    with h5py.File(path, "r") as file:
        toas = file["TOAs in seconds"][()]
        timing = Timing(
            name=str(_strings(file["Name"][()]).item()),
            toas=toas,
            residuals=file["Residuals"][()],
            errors=file["TOA uncertainties"][()],
            radio_mhz=file["Radio frequencies"][()],
            backends=_backends(file.get("Flags", {}), len(toas)),
            design=file["Design matrix"][()],
            position=file["Pulsar sky position"][()],
            pdist=file["Estimated distance"][()] if "Estimated distance" in file else None,
        )
    return [timing]


def _feather(path: Path) -> list[Timing]:
    from pyarrow import ipc

    with ipc.open_file(path) as reader:
        table = reader.read_all()
    meta = json.loads(table.schema.metadata[b"json"])
    columns = (table[name].to_numpy() for name in ("toas", "residuals", "toaerrs", "freqs"))
    toas, residuals, errors, radio = columns
    design = [table[name].to_numpy() for name in table.column_names if name.startswith("Mmat")]
    timing = Timing(
        name=meta["name"],
        toas=toas,
        residuals=residuals,
        errors=errors,
        radio_mhz=radio,
        backends=_strings(table["backend_flags"].to_numpy()),
        design=np.column_stack(design),
        position=meta["pos"],
        pdist=meta.get("pdist"),
        noise_values=meta.get("noisedict") or {},
    )
    return [timing]


def _pickle(path: Path) -> list[Timing]:
    content = load_pickle(path)
    if isinstance(content, dict):
        content = [item for item in content.values() if isinstance(item, PickledPulsar)]
    items = list(content) if isinstance(content, list | tuple | np.ndarray) else [content]
    return [_from_pickled(item) for item in items]


def _from_pickled(psr: Any) -> Timing:
    if not hasattr(psr, "_designmatrix"):  # a FeatherPulsar has plain attributes
        return from_object(psr)
    state = vars(psr)
    flags = state["_flags"]
    if isinstance(flags, np.ndarray):
        flags = {name: flags[name] for name in flags.dtype.names or ()}
    kept = state.get("_isort", slice(None))  # enterprise's filter_data also acts through this
    return Timing(
        name=state["name"],
        toas=state["_toas"][kept],
        residuals=state["_residuals"][kept],
        errors=state["_toaerrs"][kept],
        radio_mhz=state["_ssbfreqs"][kept],
        backends=_backends(flags, len(state["_toas"]))[kept],
        design=state["_designmatrix"][kept],
        position=state["_pos"],
        pdist=state.get("_pdist"),
        noise_values=dict(state.get("noisedict") or {}),
    )


def _stem(path: Path) -> str:
    return path.name.split(".")[0]


def _par(path: Path) -> list[Timing]:
    """A par file and the tim file whose name agrees with it up to the first dot."""
    tims = [
        t for t in path.parent.iterdir() if t.suffix.lower() == ".tim" and _stem(t) == _stem(path)
    ]
    if len(tims) != 1:
        raise InputError(f"found {len(tims)} files {_stem(path)}*.tim beside it. Keep exactly one.")
    module = require("enterprise.pulsar", "enterprise")
    if module.pint is None and module.t2 is None:
        raise InputError(
            "par/tim files need PINT or libstempo, and neither is installed. Run "
            "pip install pint-pulsar, or give HDF5 or Feather files."
        )
    try:
        psr = module.Pulsar(str(path), str(tims[0]))
    except Exception as error:  # each timing package has errors of its own
        raise InputError(
            f"the timing package could not read it with {tims[0].name} ({error}). If that "
            "is about an ephemeris or clock files, run it once online to download them. If it is "
            "about the par file, mend that, or use libstempo for tempo2's own keywords. Or convert "
            "to Feather on a machine that reads these files."
        ) from error
    return [from_object(psr)]


_READERS: dict[str, Callable[[Path], list[Timing]]] = {
    ".hdf5": _hdf5,
    ".h5": _hdf5,
    ".feather": _feather,
    ".pkl": _pickle,
    ".pickle": _pickle,
    ".bz2": _pickle,
    ".par": _par,
}
