"""The file format of `Tables`."""

import json
from collections.abc import Sequence
from dataclasses import asdict

from fh.core.files import PathLike, create_hdf5, open_hdf5, to_json
from fh.core.version import __version__
from fh.data.distance import Distance
from fh.tables.compress import Compressed

VERSION = 1
_ARRAYS = ("position", "root", "data", "fit", "signature", "bins", "binned_basis", "binned_data")


def write(
    path: PathLike,
    pulsars: Sequence[Compressed],
    f_max: float,
    density: float,
    interpolation: str,
    warnings: Sequence[str],
) -> None:
    """One group per pulsar, so that later versions can add products beside the fixed-noise ones."""
    with create_hdf5(path, "tables", VERSION) as file:
        file.attrs.update(
            fh_version=__version__, f_max=f_max, density=density, interpolation=interpolation
        )
        file["warnings"] = to_json(warnings)
        for i, pulsar in enumerate(pulsars):
            group = file.create_group(f"pulsars/{i}")
            group.attrs.update(name=pulsar.name, start=pulsar.start, end=pulsar.end)
            group.attrs["digest"] = pulsar.digest
            group.attrs["distance"] = to_json(asdict(pulsar.distance))
            for name in _ARRAYS:
                values = getattr(pulsar, name)
                group.create_dataset(name, data=values, fletcher32=values.size > 0)


def read(path: PathLike) -> tuple[tuple[Compressed, ...], float, float, str, tuple[str, ...]]:
    """The arguments of `write`."""
    with open_hdf5(path, "tables", VERSION) as file:
        groups = (file[f"pulsars/{i}"] for i in range(len(file["pulsars"])))
        pulsars = tuple(
            Compressed(
                name=group.attrs["name"],
                digest=group.attrs["digest"],
                start=float(group.attrs["start"]),
                end=float(group.attrs["end"]),
                distance=Distance(**json.loads(group.attrs["distance"])),
                **{name: group[name][()] for name in _ARRAYS},
            )
            for group in groups
        )
        settings = float(file.attrs["f_max"]), float(file.attrs["density"])
        warnings = tuple(json.loads(file["warnings"][()]))
        return pulsars, *settings, file.attrs["interpolation"], warnings
