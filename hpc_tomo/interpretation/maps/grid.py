"""Regular maps, and interpolation onto and from them. A map's values are NaN where the surface is unknown."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.results.tree import Variable

SLACK = 1e-6  # of a cell: rounding may not put a point outside the map, or give a neighbouring hole any weight


@dataclass(frozen=True)
class Footprint:
    """For each place, the points around it and their weights; NaN weights where there are none."""

    corners: Integers
    weights: Floats

    def interpolate(self, values: Floats) -> Floats:
        return np.asarray(np.einsum("...c,...c->...", self.weights, values.reshape(-1)[self.corners]))


@dataclass(frozen=True)
class Resampling:
    """From one map to another, an axis at a time, so that it takes no more room than their axes do."""

    along: tuple[Footprint, Footprint]

    def interpolate(self, values: Floats) -> Floats:
        for each in self.along:  # each turn swaps the axes
            below, above = (each.weights[:, k, None] * values[each.corners[:, k]] for k in range(2))
            values = (below + above).T
        return np.ascontiguousarray(values)


@dataclass(frozen=True)
class MapGrid:
    """Regular axes in local coordinates. In 2D there is one node along y, and it stands for one metre."""

    corner: tuple[float, float]
    spacing: tuple[float, float]
    shape: tuple[int, int]

    @classmethod
    def around(cls, points: Floats, spacing: tuple[float, float], anchor: Floats) -> "MapGrid":
        """Covering the finite points, with a node on the anchor."""
        low = np.floor((np.nanmin(points[:, :2], axis=0) - anchor[:2]) / spacing + SLACK)
        high = np.ceil((np.nanmax(points[:, :2], axis=0) - anchor[:2]) / spacing - SLACK)
        (x, y), (nx, ny) = anchor[:2] + low * spacing, high - low + 1
        return cls((float(x), float(y)), spacing, (int(nx), int(ny)))

    def axis(self, axis: int) -> Floats:
        """The local coordinates of the nodes along x (0) or y (1), in metres."""
        return self.corner[axis] + self.spacing[axis] * np.arange(float(self.shape[axis]))

    @property
    def cell_area(self) -> float:
        return self.spacing[0] * self.spacing[1]

    def nodes(self) -> Floats:
        """Shaped (x, y, 2)."""
        return np.stack(np.meshgrid(self.axis(0), self.axis(1), indexing="ij"), axis=-1)

    def place(self, node: int) -> Floats:
        """The (x, y) of a node of the flattened map."""
        return np.asarray(np.multiply(divmod(node, self.shape[1]), self.spacing) + self.corner)

    def in_cells(self, places: Floats) -> Floats:
        """Local places (..., 2 or 3) as fractional node numbers (..., 2)."""
        return np.asarray((places[..., :2] - np.array(self.corner)) / self.spacing)

    def places(self, nodes: slice) -> Floats:
        """The (x, y) of a run of the flattened map's nodes."""
        indices = np.divmod(np.arange(nodes.start, nodes.stop), self.shape[1])
        return np.column_stack([self.axis(k)[each] for k, each in enumerate(indices)])

    def onto(self, other: "MapGrid") -> Resampling:
        """As `bilinear` at the nodes of another map."""

        def along(axis: int) -> Footprint:
            cells = (other.axis(axis) - self.corner[axis]) / self.spacing[axis]
            cells = np.where(np.abs(cells - np.round(cells)) < SLACK, np.round(cells), cells)
            inside = ((cells >= 0) & (cells <= self.shape[axis] - 1))[:, None]
            ends = np.where(inside, np.column_stack([np.floor(cells), np.ceil(cells)]), 0).astype(int)
            return Footprint(ends, np.where(inside, np.column_stack([1 - cells % 1, cells % 1]), np.nan))

        return Resampling((along(0), along(1)))

    def bilinear(self, places: Floats) -> Footprint:
        """From this map's values to places (..., 2)."""
        cells, last = self.in_cells(places), np.array(self.shape) - 1
        cells = np.where(np.abs(cells - np.round(cells)) < SLACK, np.round(cells), cells)
        inside = ((cells >= 0) & (cells <= last)).all(axis=-1)
        cells = np.where(inside[..., None], cells, 0.0)
        ends, shares = (np.floor(cells).astype(int), np.ceil(cells).astype(int)), (1 - cells % 1, cells % 1)
        pairs = [(0, 0), (0, 1), (1, 0), (1, 1)] if shares[1].any() else [(0, 0)]
        corners = np.stack([ends[i][..., 0] * self.shape[1] + ends[j][..., 1] for i, j in pairs], axis=-1)
        weights = np.stack([shares[i][..., 0] * shares[j][..., 1] for i, j in pairs], axis=-1)
        return Footprint(corners, np.where(inside[..., None], weights, np.nan))


def depths_on(surface: Mapping[str, Variable], other: Mapping[str, Variable]) -> Floats:
    """The `z` of another group of the same surface at this one's nodes; NaN where it has no such node.

    From one model to the next a horizon's map moves by whole nodes, so nothing need be interpolated.
    """
    here, there = [], []
    for axis in surface["z"].dims:
        own, others = (group[axis].values.round(3) for group in (surface, other))
        _, in_own, in_others = np.intersect1d(own, others, return_indices=True)
        here.append(in_own)
        there.append(in_others)
    depths = np.full(surface["z"].values.shape, np.nan)
    depths[np.ix_(*here)] = other["z"].values[np.ix_(*there)]
    return depths
