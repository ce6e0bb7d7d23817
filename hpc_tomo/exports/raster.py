"""One field as a plain netCDF file that GIS programs place on the map: north up, with a band for each depth."""

from pathlib import Path

import h5netcdf
import numpy as np

from hpc_tomo.base.errors import InputError
from hpc_tomo.exports.items import Item
from hpc_tomo.files.north_up import CONVENTIONS, GRID_MAPPING, NorthUp, axis_attributes
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.disk import hdf5_output


def write_raster(path: Path, item: Item) -> None:
    """Write an item's chief variable with the axes (z,) y, x, and the run's coordinate system if it names one."""
    if "y" not in item.axes or min(len(item.axes[name]) for name in "xy") < 2:
        raise InputError(f"{path.name}: '{item.path}' lies along a line, and this format is for maps; use CSV")
    grid, stored = NorthUp(item.axes["x"], item.axes["y"], item.frame), item.variables[item.name]
    axes = ({"z": item.axes["z"]} if item.kind == "volume" else {}) | {"y": grid.y, "x": grid.x}
    with hdf5_output(path, lambda raw: h5netcdf.File(raw, "w"), Ranks()) as output:
        if (file := output.file) is None:
            return
        file.attrs["Conventions"], file.dimensions = CONVENTIONS, {name: len(axis) for name, axis in axes.items()}
        for name, axis in axes.items():
            file.create_variable(name, (name,), data=axis).attrs.update({"units": "m", **axis_attributes(name)})
        variable = file.create_variable(item.name, tuple(axes), np.float32, fillvalue=np.float32(np.nan))
        variable.attrs.update({"units": item.units, "long_name": stored.attrs.get("long_name", item.name)})
        if GRID_MAPPING in item.everything:
            file.create_variable(GRID_MAPPING, (), np.int32).attrs.update(dict(item.everything[GRID_MAPPING].attrs))
            variable.attrs["grid_mapping"] = GRID_MAPPING
        values = np.asarray(stored[...])
        for level in np.ndindex(values.shape[2:]):
            if output.file is not None:
                variable[(*level, ...)] = grid.of(values[(..., *level)])
