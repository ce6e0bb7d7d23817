"""Traveltimes between the nodes of a section and a lattice about the stations, from fans of rays shot upward."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import Parameter
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.shooting.tracing import shoot
from hpc_tomo.rays.status import FITTED
from hpc_tomo.traces.imaging.kernels import interpolate_first_arrivals
from hpc_tomo.traces.imaging.section import Plane

FAN_STEP = {2: 2.0, 3: 6.0}  # degrees between rays
WIDEST = 84.0  # degrees from the vertical, at the image point
TABLE_BYTES = 1 << 29  # on each rank; the lattice is made coarser until the table fits
LATTICE_CELLS = (0.5, 0.5, 1.0)  # cells of the model between the lattice's nodes
TOUCHING = 1e-3  # m: positions so near count as one


@dataclass(frozen=True)
class Stations:
    """A local lattice that holds every station. It has one node along an axis on which they all agree."""

    low: Floats
    step: Floats
    shape: tuple[int, ...]

    @classmethod
    def about(cls, low: Floats, high: Floats, model: EarthModel, most: int) -> "Stations":
        spans = np.where(high - low > TOUCHING, high - low, 0)
        step = np.multiply(model.grid.spacing, LATTICE_CELLS)
        while np.prod((cells := np.ceil(spans / step - 1e-9)) + 1) > max(most, 8):
            step = step * 1.1
        return cls(low, np.where(cells > 0, spans / np.maximum(cells, 1), 1.0), tuple(int(each) + 1 for each in cells))

    def corners(self, points: Floats) -> tuple[Integers, Floats]:
        """For (..., 3) points: the nodes about each, and their weights."""
        last = np.array(self.shape) - 1
        position = np.clip((points - self.low) / self.step, 0, last)
        first = np.minimum(position.astype(int), np.maximum(last - 1, 0))
        offsets = np.array(list(itertools.product(*(range(min(count, 2)) for count in self.shape))))
        fraction, strides = (position - first)[..., None, :], (self.shape[1] * self.shape[2], self.shape[2], 1)
        weights = np.where(offsets, fraction, 1 - fraction).prod(axis=-1)
        return (first[..., None, :] + offsets) @ strides, weights.astype(np.float32)


def _fan(dimension: int) -> tuple[Floats, Integers]:
    """Unit vectors' horizontal parts, and triangles of their numbers. A 2D fan is numbered twice, side by side."""
    angles = np.radians(np.arange(-WIDEST, WIDEST + 1e-6, FAN_STEP[dimension]))
    tilts = np.stack(np.meshgrid([0.0] if dimension == 2 else angles, angles, indexing="ij")[::-1], -1).reshape(-1, 2)
    numbers = np.arange(len(angles) * (2 if dimension == 2 else len(angles))).reshape(-1, len(angles))
    a, b, c, d = (each.ravel() for each in (numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, :-1], numbers[1:, 1:]))
    tilt = np.linalg.norm(tilts, axis=1, keepdims=True)
    leaning = np.where(tilt <= np.radians(WIDEST) + 1e-6, tilts * np.sinc(tilt / np.pi), np.nan)
    return leaning, np.vstack([np.column_stack([a, b, c]), np.column_stack([b, c, d])])


def _extended(table: Floats, axis: int) -> None:
    """Fill the NaNs beside known values linearly: rays are lost at the grid's edges, and below a last base."""
    for view in (np.moveaxis(table, axis, 0), np.moveaxis(table, axis, 0)[::-1]):
        np.copyto(view[2:], 2 * view[1:-1] - view[:-2], where=np.isnan(view[2:]))


def _column(model: EarthModel, points: Floats, stations: Stations) -> Floats:
    """Mean slownesses (row, x, y, level) from the points of one column."""
    dimension, table = len(model.grid.axes), np.full((stations.shape[2], len(points), *stations.shape[:2]), np.nan, "f")
    leaning, triangles = _fan(dimension)
    speeds = np.array([model.at_points(Parameter(layer, "vp"), points) for layer in range(model.layers)])
    speed = speeds[model.layer_of(points), np.arange(len(points))]
    for level in range(stations.shape[2]):
        depth = stations.low[2] + level * stations.step[2]
        row, ray = np.nonzero((points[:, 2:] > depth + TOUCHING) & np.isfinite(leaning[:, 0]))
        tangents = np.column_stack([leaning[ray] / speed[row, None], np.zeros(len(ray))])
        landed = shoot(model.medium, points[row], tangents, np.array([0.0, 0.0, -1.0]), math.inf, depth)
        row, ray, ends, times = (each[landed.status == FITTED] for each in (row, ray, landed.points, landed.times))
        hits = np.full((len(points), len(leaning), 3), np.nan)
        hits[row, ray, :2] = ((ends - stations.low) / stations.step)[:, :2]
        hits[row, ray, 2] = times / np.linalg.norm(ends - points[row], axis=1)
        if dimension == 2:
            hits = np.hstack([hits + np.array([0, side, 0]) for side in (-0.5, 0.5)])
        interpolate_first_arrivals(hits, triangles, table[level])
    for axis in (2, 3, 1):
        _extended(table, axis)
    return np.moveaxis(table, 0, -1)


def mean_slownesses(
    model: EarthModel, nodes: Plane, low: Floats, high: Floats, ranks: Ranks
) -> tuple[Stations, Floats]:
    """A lattice between two local corners, and the table (its node, column, row); NaN in shadows. Collective."""
    stations = Stations.about(low, high, model, TABLE_BYTES // (4 * math.prod(nodes.shape)))
    points, table = nodes.points(), np.empty((math.prod(stations.shape), *nodes.shape), np.float32)
    for first in range(0, len(points), ranks.size):
        own = [_column(model, column, stations) for column in points[first + ranks.rank :][:1]]
        found = ranks.join(np.array(own, np.float32).reshape(len(own), nodes.shape[1], len(table)))
        table[:, first : first + len(found)] = found.transpose(2, 0, 1)
    return stations, table
