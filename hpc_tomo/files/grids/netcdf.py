"""Cubes in netCDF files, classic or netCDF-4, among them our own results."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_tomo.base import limits
from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.base.text import first_bytes
from hpc_tomo.base.units import Unit, parse_unit
from hpc_tomo.files.grids.classic import SIGNATURES, read_classic
from hpc_tomo.files.grids.volume import Cube
from hpc_tomo.files.hdf5 import open_to_read
from hpc_tomo.files.packed_numbers import decoded, text_of
from hpc_tomo.job.held import contents_of
from hpc_tomo.job.tables import CubeFile

AXES = {"x": "x", "easting": "x", "distance": "x", "y": "y", "northing": "y", "z": "z", "depth": "z", "elevation": "z"}
AXES |= dict.fromkeys(("t", "time", "twt"), "t")


@dataclass(frozen=True)
class NetcdfVariable:
    """A variable that has not been read yet."""

    data: Any
    dims: tuple[str, ...]
    attributes: Mapping[str, Any]
    frame: Frame  # its group's place on the map

    def text(self, key: str) -> str:
        """An attribute as text; empty if there is none."""
        return text_of(self.attributes, key)

    def read(self, dtype: type = float) -> Floats:
        """All the values, unpacked as stored * scale_factor + add_offset, with NaN for the missing ones."""
        return decoded(np.asarray(self.data[...]), self.attributes, dtype)


def _walk(group: Any, prefix: str = "") -> Iterator[tuple[str, NetcdfVariable]]:
    for name, variable in group.variables.items():
        yield (
            prefix + name,
            NetcdfVariable(variable, variable.dimensions, variable.attrs, Frame.from_attributes(group.attrs)),
        )
    for name, child in group.groups.items():
        yield from _walk(child, f"{prefix}{name}/")


@contextlib.contextmanager
def variables_in(path: Path) -> Iterator[dict[str, NetcdfVariable]]:
    """Every variable, by its path in the file."""
    if contents := contents_of(path):
        frame = contents.frame or Frame()
        yield {v.name: NetcdfVariable(v.values, v.dims, v.attributes or {}, frame) for v in contents.arrays}
        return
    try:
        if first_bytes(path).startswith(SIGNATURES):
            variables, attributes = read_classic(path)
            frame = Frame.from_attributes(attributes)
            yield {name: NetcdfVariable(v.data, v.dims, v.attributes, frame) for name, v in variables.items()}
        else:
            import h5netcdf

            with open_to_read(h5netcdf.File, path, phony_dims="sort") as file:
                yield dict(_walk(file))
    except (OSError, ValueError, IndexError, TypeError) as error:
        raise InputError(f"{path}: cannot be read as netCDF; it may be cut short: {error}") from None


def _choose(source: CubeFile, variables: Mapping[str, NetcdfVariable], field: str) -> str:
    cubes = [name for name, each in variables.items() if sum(count > 1 for count in each.data.shape) in (2, 3)]
    wanted = (source.variable or field).strip("/")
    for found in (
        [name for name in cubes if name in (wanted, f"model/{wanted}")],
        [name for name in cubes if name.rpartition("/")[2].lower() == wanted.lower()],
        [] if source.variable else cubes,
    ):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"{source.file}: has no one variable '{wanted}' with two or three axes. Set variable to one of: "
        f"{', '.join(cubes[:30]) or '(there is none)'}"
    )


def axis_of(source: CubeFile, variables: Mapping[str, NetcdfVariable], owner: str, dim: str) -> tuple[str, Floats]:
    """Which of x, y and z a dimension is, and its coordinates in metres. A cube in time has seconds as its z."""
    folders = owner.split("/")[:-1]
    places = ("/".join([*folders[:depth], dim]) for depth in range(len(folders), -1, -1))
    stored = next((variables[place] for place in places if place in variables), None)
    name = stored and (AXES.get(dim.lower()) or AXES.get(stored.text("axis").lower()))
    own = parse_unit((stored and stored.text("units")) or "depth")
    is_time = name == "t" or (name == "z" and own is not None and own.quantity == "time")
    if stored and name in ("z", "t") and is_time != bool(source.in_time) and (is_time or (own and own.quantity)):
        advice = 'say which velocities it holds, as in in_time = "rms"' if is_time else "it is not in_time"
        raise InputError(f"{source.file}: the axis '{dim}' is a {'time' if is_time else 'depth'}, so {advice}")
    if not stored or not name:
        raise InputError(
            f"{source.file}: the axis '{dim}' of '{owner}' must be named x, y, z, depth or time, and have coordinates"
        )
    quantity = "time" if source.in_time and name in ("z", "t") else "length"
    if own is None or own.quantity not in (None, quantity):
        raise InputError(f"{source.file}: the axis '{dim}' is in {stored.text('units')}; it must be a {quantity}")
    upward = True if dim.lower() == "elevation" or stored.text("positive").lower() == "up" else None
    unit = Unit(own.quantity, own.scale, upward, own.ways).over(
        source.unit("t" if quantity == "time" else name, quantity)
    )
    name = name.replace("t", "z")
    values = stored.read() * (unit.factor * (2 if unit.ways == 1 else 1) if name == "z" else unit.scale or 1.0)
    if not ((np.diff(values) > 0).all() or (np.diff(values) < 0).all()):
        raise InputError(f"{source.file}: the coordinates of '{dim}' must rise or fall throughout")
    return name, values


def read_netcdf(source: CubeFile, field: str) -> tuple[Cube, Unit]:
    """The cube as stored, and the unit that the file gives its values."""
    with variables_in(source.file) as variables:
        name = _choose(source, variables, field)
        stored = variables[name]
        dims = [dim for dim, count in zip(stored.dims, stored.data.shape, strict=True) if count > 1]
        axes = dict(axis_of(source, variables, name, dim) for dim in dims)
        if len(axes) < len(dims) or not {"x", "z"} <= set(axes):
            raise InputError(f"{source.file}: '{name}' has the axes {', '.join(dims)}; it needs x, z or x, y, z")
        limits.require_memory(source.file, 12 * math.prod(stored.data.shape), "crop it, or save it as SEG-Y")
        values = stored.read(np.float32 if stored.data.dtype.itemsize < 8 else float).squeeze()
        unit = parse_unit(stored.text("units")) or Unit()
    values = values.transpose([list(axes).index(axis) for axis in sorted(axes)])
    volume = values if "y" in axes else values[:, None]
    x, y = axes["x"], axes.get("y", np.zeros(1))
    along, across = np.argsort(x), np.argsort(y)
    cube = Cube(
        path=source.file,
        origin=np.array([stored.frame.x, stored.frame.y]),
        directions=stored.frame.directions,
        along=x[along],
        across=y[across],
        depths=axes["z"],
        traces=lambda i, j: volume[along[i], across[j]],
        x_is_distance=True,
    )
    return cube, unit
