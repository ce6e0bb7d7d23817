"""Where a pair of horizontal axes lies on the map."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Floats

_ATTRIBUTES = ("map_origin_x", "map_origin_y", "rotation")


@dataclass(frozen=True)
class Frame:
    """Axes that meet at the map point (x, y), turned by `rotation` degrees from the map's +x toward its +y.

    Methods take and give arrays (..., 2). The default is the map itself.
    """

    x: float = 0.0
    y: float = 0.0
    rotation: float = 0.0

    @classmethod
    def through(cls, first: Sequence[float], second: Sequence[float]) -> "Frame":
        """The x axis runs from one map point toward another."""
        return cls(first[0], first[1], math.degrees(math.atan2(second[1] - first[1], second[0] - first[0])))

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> "Frame":
        """The frame of the x and y axes of a group of results."""
        return cls(*(float(np.squeeze(attributes.get(name, 0.0))) for name in _ATTRIBUTES))

    @property
    def attributes(self) -> dict[str, float]:
        """The origin (m) and rotation (degrees), under the names that a group of results stores them by."""
        return dict(zip(_ATTRIBUTES, (self.x, self.y, self.rotation), strict=True))

    @property
    def directions(self) -> Floats:
        """The axes' unit vectors on the map, one to a row."""
        cos, sin = math.cos(math.radians(self.rotation)), math.sin(math.radians(self.rotation))
        return np.array([[cos, sin], [-sin, cos]])

    def to_map(self, points: Floats) -> Floats:
        """Map coordinates of points (..., 2) on these axes, in metres: origin + points @ directions."""
        return np.asarray(points @ self.directions + (self.x, self.y))

    def from_map(self, points: Floats) -> Floats:
        """Coordinates on these axes of map points (..., 2), in metres; the inverse of `to_map`."""
        return np.asarray((points - np.array([self.x, self.y])) @ self.directions.T)
