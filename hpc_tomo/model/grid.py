"""The grid of spline nodes.

Inside the program a point is *local*: (x, y, z) in metres from the first node along the grid's axes, with y = 0 in 2D.
Users' *world* coordinates pass through `local` and `world` and nowhere else. They are map coordinates in 3D, and the
distance along the line in 2D.
"""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.base.frame import Frame
from hpc_tomo.job.grid import GridSpec
from hpc_tomo.rays.mesh import Mesh


@dataclass(frozen=True)
class Grid:
    """All three tuples are (x, y, z). A 2D grid has no cells along y.

    `origin` is where the axes of results start. A rotated grid, or a line on the map, has a `frame` that places
    those axes; a rotated grid's x and y start at zero.
    """

    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    cells: tuple[int, ...]
    frame: Frame | None = None
    ground: Floats | None = field(default=None, compare=False)  # its local depth, as coefficients (x, y, 1)

    @classmethod
    def from_spec(cls, spec: GridSpec) -> "Grid":
        """An extent that is not a whole number of cells is rounded up."""
        origin, spacing = list(spec.origin), list(spec.spacing)
        cells = [max(1, math.ceil(extent / step - 1e-6)) for extent, step in zip(spec.extent, spacing, strict=True)]
        if len(origin) == 2:
            origin.insert(1, 0.0)
            spacing.insert(1, 1.0)
            cells.insert(1, 0)
        frame = Frame.through(*spec.line) if spec.line else None
        if spec.rotation:
            frame, origin[:2] = Frame(origin[0], origin[1], spec.rotation), (0.0, 0.0)
        return cls(tuple(origin), tuple(spacing), tuple(cells), frame)

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "Grid":
        """The inverse of `dataclasses.asdict`, also after a trip through JSON."""
        frame, ground = fields.get("frame"), fields.get("ground")
        origin, spacing, cells = (tuple(fields[name]) for name in ("origin", "spacing", "cells"))
        return cls(origin, spacing, cells, frame and Frame(**frame), None if ground is None else np.array(ground))

    @property
    def is_line(self) -> bool:
        """Whether this is a 2D grid with a place on the map."""
        return self.frame is not None and not self.cells[1]

    @property
    def rotation(self) -> float:
        """Degrees from the world's +x to the local +x, toward +y. Zero in 2D, where both run along the line."""
        return self.frame.rotation if self.frame and self.cells[1] else 0.0

    @property
    def usual_datum(self) -> float:
        """The depth of zero time unless a job says otherwise: 0, or the grid's top if 0 is outside the grid."""
        return 0.0 if self.origin[2] <= 0 < self.origin[2] + self.extent[2] else self.origin[2]

    @property
    def axes(self) -> tuple[int, ...]:
        """Which of the three local axes exist for the user."""
        return (0, 1, 2) if self.cells[1] else (0, 2)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple("xyz"[axis] for axis in self.axes)

    def names_in(self, columns: Container[str], prefix: str = "") -> tuple[str, ...]:
        """The columns that `local` needs of a table. On a line these include y if the table has it."""
        names = "xyz" if self.is_line and f"{prefix}y" in columns else self.names
        return tuple(prefix + name for name in names)

    @property
    def extent(self) -> Floats:
        return np.multiply(self.cells, self.spacing, dtype=float)

    @property
    def node_shape(self) -> tuple[int, ...]:
        return tuple(cells + 1 for cells in self.cells)

    @property
    def shape(self) -> tuple[int, ...]:
        """Coefficients along each axis: one per node, and one more beyond each end."""
        return tuple(cells + 3 if cells else 1 for cells in self.cells)

    @property
    def mesh(self) -> Mesh:
        nx, ny, nz = self.shape
        return Mesh(nx, ny, nz, 1 / self.spacing[0], 1 / self.spacing[1] if ny > 1 else 0.0, 1 / self.spacing[2])

    def nodes(self, axis: int) -> Floats:
        """Local coordinates of the nodes."""
        return self.spacing[axis] * np.arange(self.cells[axis] + 1.0)

    def knots(self, axis: int) -> Floats:
        """Local coordinates of the coefficients."""
        return self.spacing[axis] * (np.arange(self.shape[axis]) - float(self.cells[axis] > 0))

    def local(self, points: Floats) -> Floats:
        """(n, 2 or 3) world points as (n, 3) local ones. A line also takes map points (x, y, z), and projects them."""
        if self.frame and points.shape[1] == 3:
            points = np.column_stack([self.frame.from_map(points[:, :2]), points[:, 2]])[:, self.axes]
        return self._padded(points - np.take(self.origin, self.axes))

    def local_vectors(self, vectors: Floats) -> Floats:
        """Likewise for differences of points, and for slopes."""
        if self.frame and vectors.shape[1] == 3:
            vectors = np.column_stack([vectors[:, :2] @ self.frame.directions.T, vectors[:, 2]])[:, self.axes]
        return self._padded(vectors)

    def _padded(self, vectors: Floats) -> Floats:
        padded = np.zeros((len(vectors), 3))
        padded[:, self.axes] = vectors
        return padded

    def world(self, points: Floats) -> Floats:
        """(..., 3) local points as (..., 2 or 3) world ones."""
        world = np.asarray(points + np.array(self.origin))
        if self.rotation:
            world[..., :2] = self.on_map(points)
        return world[..., self.axes]

    def world_vectors(self, vectors: Floats) -> Floats:
        """Local vectors (..., 3) along the user's axes: (..., 3), or (..., 2) in 2D."""
        if self.frame and self.rotation:
            return np.concatenate([vectors[..., :2] @ self.frame.directions, vectors[..., 2:]], axis=-1)
        return vectors[..., self.axes]

    def on_map(self, points: Floats) -> Floats:
        """The map's (x, y) of local points, those of a line too."""
        along_axes = np.asarray(points[..., :2] + np.array(self.origin[:2]))
        return self.frame.to_map(along_axes) if self.frame else along_axes

    def contains(self, points: Floats) -> Mask:
        """Which local points (..., 3) lie in the grid, its faces included."""
        slack = 1e-6 * np.array(self.spacing)
        return np.asarray(((points >= -slack) & (points <= self.extent + slack)).all(axis=-1))
