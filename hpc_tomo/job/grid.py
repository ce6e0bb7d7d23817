"""[grid]"""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from hpc_tomo.job.base import Number, Positive, Section
from hpc_tomo.job.topography import TopographyKeys

MapPoint = Annotated[list[Number], Field(min_length=2, max_length=2)]


class GridSpec(Section):
    """The model's box and the spacing of its nodes, as [x, z] or [x, y, z] in metres, and its place on the map."""

    origin: list[Number] = Field(min_length=2, max_length=3)
    extent: list[Positive]
    spacing: list[Positive]
    rotation: Number = Field(0.0, ge=-360, le=360)  # 3D: degrees about the origin, from the map's +x toward its +y
    line: list[MapPoint] | None = Field(None, min_length=2, max_length=2)  # 2D: where x is 0, and a point further on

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
        if self.line and math.dist(*self.line) == 0:
            raise ValueError("line needs two different points")
        return self


class GridKeys(TopographyKeys):
    grid: GridSpec
