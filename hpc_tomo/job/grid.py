"""[grid]"""

import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpc_tomo.job.base import Number, Positive, Section
from hpc_tomo.job.topography import TopographyKeys

MapPoint = Annotated[list[Number], Field(min_length=2, max_length=2)]


def _projection_in_metres(name: str) -> str:
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        raise ValueError(
            f"'{name[:60]}' is no coordinate system that PROJ knows; write one like \"EPSG:32631\""
        ) from None
    if not crs.is_projected or any(axis.unit_conversion_factor != 1 for axis in crs.axis_info[:2]):
        raise ValueError(
            f"'{crs.name}' is in {crs.axis_info[0].unit_name}, and the grid and the results are in metres. Name a "
            "projection in metres"
        )
    return name


def _as_code(value: Any) -> Any:
    return f"EPSG:{value}" if type(value) is int else value


CoordinateSystem = Annotated[str, BeforeValidator(_as_code), AfterValidator(_projection_in_metres)]


class GridSpec(Section):
    """The model's box and the spacing of its nodes, as [x, z] or [x, y, z] in metres, and its place on the map."""

    origin: list[Number] = Field(min_length=2, max_length=3)
    """The first node. Its length sets the dimension."""
    extent: list[Positive]
    """The lengths along the grid's axes, which are rounded up to whole cells."""
    spacing: list[Positive]
    """The distances between the spline's nodes."""
    rotation: Number = Field(0.0, ge=-360, le=360)
    """3D only: the angle of the grid's x axis about `origin`, in degrees from the map's +x toward its +y."""
    line: list[MapPoint] | None = Field(None, min_length=2, max_length=2)
    """2D only: two points on the map. x is 0 at the first, and grows toward the second."""
    crs: CoordinateSystem | None = Field(None, exclude=True)
    """An EPSG code such as `"EPSG:32631"`, a PROJ string or WKT, of a projection in metres. It only labels the results,
    so adding it spoils no checkpoint. A 2D grid needs `line` with it."""

    @model_validator(mode="after")
    def _same_dimension(self) -> Self:
        if not len(self.origin) == len(self.extent) == len(self.spacing):
            raise ValueError("origin, extent and spacing must all be [x, z] or all be [x, y, z]")
        return self

    @model_validator(mode="after")
    def _placed_soundly(self) -> Self:
        if self.rotation and len(self.origin) == 2:
            raise ValueError("rotation turns a 3D grid; place a 2D one on the map with line = [[x0, y0], [x1, y1]]")
        if self.line and len(self.origin) == 3:
            raise ValueError("line places a 2D grid on the map; turn a 3D one with rotation, in degrees")
        if self.crs and len(self.origin) == 2 and not self.line:
            raise ValueError("crs names the map, so a 2D grid needs line = [[x0, y0], [x1, y1]] to lie on it")
        if self.line and math.dist(*self.line) == 0:
            raise ValueError("line needs two different points")
        return self


class GridKeys(TopographyKeys):
    grid: GridSpec
    """Where the model is, and how fine."""
