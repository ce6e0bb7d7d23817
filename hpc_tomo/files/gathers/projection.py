"""Latitudes and longitudes to metres on a map, by pyproj."""

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError

ARC_SECONDS, DEGREES, SEXAGESIMAL = 2, 3, 4  # SEG-Y's codes; the last is ±DDDMMSS.ss


def degrees_of(values: Floats, code: int) -> Floats:
    """Decimal degrees of angles in the unit with this code."""
    if code == SEXAGESIMAL:
        whole, rest = np.divmod(np.abs(values), 10_000)
        return np.asarray(np.sign(values) * (whole + rest // 100 / 60 + rest % 100 / 3600))
    return values / 3600 if code == ARC_SECONDS else values


def projected(degrees: Floats, name: str) -> Floats:
    """(x, y) in metres of (longitude, latitude), which are taken to be on the projection's own datum.

    A point that the projection cannot take is not finite.
    """
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        raise InputError(f"--crs {name}: is no coordinate system that PROJ knows; write one like EPSG:32631") from None
    if not crs.is_projected:
        raise InputError(f"--crs {name}: is not a projection. Name the map to put the survey on, such as a UTM zone")
    x, y = pyproj.Proj(crs, preserve_units=True)(degrees[:, 0], degrees[:, 1])
    return np.asarray(np.column_stack([x, y]) * crs.axis_info[0].unit_conversion_factor)
