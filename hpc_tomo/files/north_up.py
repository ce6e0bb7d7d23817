"""Maps as GIS programs take them: along east and north, with x varying fastest, and described as CF asks."""

from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.frame import Frame
from hpc_tomo.files.lattice import Lattice

CONVENTIONS = "CF-1.8"
GRID_MAPPING = "crs"  # the variable whose attributes describe the coordinate system


def axis_attributes(name: str, on_map: bool = True) -> dict[str, str]:
    """Those of the axis x, y or z."""
    if name == "z":
        return {"axis": "Z", "positive": "down", "standard_name": "depth"}
    return {"axis": name.upper()} | ({"standard_name": f"projection_{name}_coordinate"} if on_map else {})


def grid_mapping(crs: str) -> dict[str, Any]:
    """The attributes of GRID_MAPPING, for anything that names a coordinate system to PROJ."""
    import pyproj

    return dict(pyproj.CRS.from_user_input(crs).to_cf())


class NorthUp:
    """For values on even axes x and y, of two or more nodes each, in a frame. A turned grid is resampled linearly."""

    def __init__(self, x: Floats, y: Floats, frame: Frame) -> None:
        east, north = frame.to_map(np.array([x[0], y[0]]))
        self._own = Lattice((east, north), (x[1] - x[0], y[1] - y[0]), (len(x), len(y)), frame.rotation)
        self._upright = self._own.upright()
        self.x, self.y = (
            self._upright.origin[k] + self._upright.spacing[k] * np.arange(self._upright.shape[k]) for k in range(2)
        )

    def of(self, values: Floats) -> Floats:
        """From (x, y) on the given axes to (y, x) on these; NaN outside."""
        if not self._own.rotation:
            return np.ascontiguousarray(values.T, float)
        return self._own.interpolate(values, self._upright.nodes().reshape(-1, 2)).reshape(self._upright.shape).T
