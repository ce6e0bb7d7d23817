"""The grid of spline nodes.

Inside the program a point is *local*: (x, y, z) in metres from the origin, with y = 0 in 2D. Users' *world*
coordinates pass through `local` and `world` and nowhere else.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpc_tomo.arrays import Floats, Mask
from hpc_tomo.job.grid import GridSpec
from hpc_tomo.rays.mesh import Mesh


@dataclass(frozen=True)
class Grid:
    """All three tuples are (x, y, z). A 2D grid has no cells along y."""

    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    cells: tuple[int, ...]

    @classmethod
    def from_spec(cls, spec: GridSpec) -> "Grid":
        """An extent that is not a whole number of cells is rounded up."""
        origin, spacing = list(spec.origin), list(spec.spacing)
        cells = [max(1, math.ceil(extent / step - 1e-6)) for extent, step in zip(spec.extent, spacing, strict=True)]
        if len(origin) == 2:
            origin.insert(1, 0.0)
            spacing.insert(1, 1.0)
            cells.insert(1, 0)
        return cls(tuple(origin), tuple(spacing), tuple(cells))

    @property
    def axes(self) -> tuple[int, ...]:
        """Which of the three local axes exist for the user."""
        return (0, 1, 2) if self.cells[1] else (0, 2)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple("xyz"[axis] for axis in self.axes)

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
        """(n, 2 or 3) world points as (n, 3) local ones."""
        return self.local_vectors(points - np.take(self.origin, self.axes))

    def local_vectors(self, vectors: Floats) -> Floats:
        """Likewise for differences of points, and for slopes."""
        local = np.zeros((len(vectors), 3))
        local[:, self.axes] = vectors
        return local

    def world(self, points: Floats) -> Floats:
        return np.asarray(self.world_vectors(points) + np.take(self.origin, self.axes))

    def world_vectors(self, vectors: Floats) -> Floats:
        return vectors[..., self.axes]

    def contains(self, points: Floats) -> Mask:
        slack = 1e-6 * np.array(self.spacing)
        return np.asarray(((points >= -slack) & (points <= self.extent + slack)).all(axis=-1))
