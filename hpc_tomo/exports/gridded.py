"""One field on regular axes: a volume as SEG-Y, or a surface as a map."""

from pathlib import Path

import numpy as np

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.exports.items import Item
from hpc_tomo.files.lattice import Lattice
from hpc_tomo.files.segy.depth_traces import DepthLayout, write_in_depth
from hpc_tomo.files.tables import surfaces


def write_segy(path: Path, item: Item) -> None:
    """Write an item's chief variable as SEG-Y in depth, one trace to a node of the map.

    Inline numbers rise along the grid's x, and crossline numbers along its y; on a line, along x.
    """
    x, y = item.axes["x"], item.axes.get("y")
    if y is None:
        places = item.on_map(x)[None]
    else:
        places = item.on_map(np.repeat(x, len(y)), np.tile(y, len(x))).reshape(len(x), len(y), 2)
    slabs = (item.variables[item.name][slab] for slab in item.slabs())
    write_in_depth(path, f"{item.path}/{item.name} in {item.units}", DepthLayout(places, item.axes["z"]), slabs)


def write_surface(path: Path, item: Item) -> None:
    """Write an item's chief variable, on x or on x and y, as a surface in the format of the path's suffix."""
    x, y, values = item.axes["x"], item.axes.get("y"), np.asarray(item.variables[item.name][...], float)
    if not np.isfinite(values).any():
        raise InputError(f"{path.name}: '{item.path}/{item.name}' has no values")
    if y is None:
        surface = surfaces.Surface(x[:, None] if item.frame == Frame() else item.on_map(x), values)
    else:
        east, north = item.on_map(x[:1], y[:1])[0]
        dx, dy = (float(np.ptp(axis)) / max(len(axis) - 1, 1) for axis in (x, y))
        surface = surfaces.Surface.on(Lattice((east, north), (dx, dy), (len(x), len(y)), item.frame.rotation), values)
    surfaces.write_surface(path, surface)
