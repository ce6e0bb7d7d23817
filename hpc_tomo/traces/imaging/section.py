"""The vertical plane that is imaged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.model.grid import Grid

MOST_SAMPLES = 2**15 - 1  # along either axis; SEG-Y counts no further in depth
LONGEST_STEP = 32.0  # m; nor does its sample interval
ROUND_STEPS = (1.0, 2.0, 2.5, 4.0, 5.0)


def round_step(length: float) -> float:
    """The round number next below."""
    decade = 10.0 ** math.floor(math.log10(length))
    return decade * max(step for step in ROUND_STEPS if step * decade <= length * (1 + 1e-9))


@dataclass(frozen=True)
class Plane:
    """`start` and the unit vector `direction` are local (x, y); `distances` from the start and `depths` are regular."""

    grid: Grid
    start: Floats
    direction: Floats
    distances: Floats
    depths: Floats  # local

    @classmethod
    def between(cls, grid: Grid, ends: Floats, step: float, depth_step: float) -> "Plane":
        """From one local (x, y) toward another, and from the grid's top to its bottom."""
        length, depth_step = math.dist(*ends), min(depth_step, LONGEST_STEP)
        counts = [int(size / each + 1e-6) + 1 for size, each in ((length, step), (grid.extent[2], depth_step))]
        if min(counts) < 2 or max(counts) > MOST_SAMPLES:
            raise InputError(
                f"the section is {length:.6g} m long and {grid.extent[2]:.6g} m deep, which gives {counts[0]:,} by "
                f"{counts[1]:,} samples; each must be from 2 to {MOST_SAMPLES:,}. Change --section or --step"
            )
        direction = (ends[1] - ends[0]) / length
        return cls(grid, ends[0], direction, step * np.arange(counts[0]), depth_step * np.arange(counts[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.distances), len(self.depths)

    @property
    def axis(self) -> tuple[str, Floats]:
        """What users call the horizontal axis, and its values: a 2D model's own x, else the distance from the start."""
        if len(self.grid.axes) == 2:
            return "x", self.grid.origin[0] + self.places()[:, 0]
        return "distance", self.distances

    @property
    def world_depths(self) -> Floats:
        return self.grid.origin[2] + self.depths

    def places(self) -> Floats:
        """Local (x, y) of the columns."""
        return np.asarray(self.start + self.distances[:, None] * self.direction)

    def points(self) -> Floats:
        """Local (column, depth, 3)."""
        points = np.empty((*self.shape, 3))
        points[..., :2], points[..., 2] = self.places()[:, None], self.depths
        return points

    def coarsened(self, columns: int, rows: int) -> "Plane":
        """Every so many columns and rows, reaching at least as far."""
        axes = [
            axis[1] * stride * np.arange(math.ceil((len(axis) - 1) / stride) + 1)
            for axis, stride in ((self.distances, columns), (self.depths, rows))
        ]
        return Plane(self.grid, self.start, self.direction, *axes)

    def distance_to(self, places: Floats) -> Floats:
        """From local (x, y) to the nearest column."""
        along = np.clip((places - self.start) @ self.direction, 0, self.distances[-1])
        return np.asarray(np.linalg.norm(places - self.start - along[:, None] * self.direction, axis=1))

    def columns_within(self, places: Floats, radii: Floats) -> Integers:
        """For each local (x, y), the first column within its radius and the one after the last."""
        along = (places - self.start) @ self.direction
        half = np.sqrt(np.maximum(radii**2 + along**2 - np.sum((places - self.start) ** 2, axis=1), 0))
        return np.searchsorted(self.distances, np.column_stack([along - half, along + half]))

    def describe(self) -> str:
        ends = self.grid.world(self.points()[[0, -1], 0])[:, :-1]
        first, last = (", ".join(f"{value:.9g}" for value in end.round(1)) for end in ends)
        return f"from x = {first} to {last}" if ends.shape[1] == 1 else f"from ({first}) to ({last})"


def section_ends(grid: Grid, given: Sequence[float] | None, places: Floats) -> Floats:
    """Local (x, y) of the user's two ends; else of the line along the grid's x through the middle of these places."""
    flat = len(grid.axes) - 1
    if given is None:
        middle = np.median(places[:, 1])
        return np.clip([[places[:, 0].min(), middle], [places[:, 0].max(), middle]], 0, grid.extent[:2])
    if len(given) != 2 * flat:
        wanted = "X0 X1" if flat == 1 else "X0 Y0 X1 Y1"
        raise InputError(f"--section has {len(given)} numbers; for this {flat + 1}D model give {wanted}")
    ends = grid.local(np.column_stack([np.reshape(given, (2, flat)), np.full(2, grid.origin[2])]))
    if not grid.contains(ends).all():
        corners = grid.world(np.array([[0.0, 0.0, 0.0], grid.extent]))[:, :-1].round(1).tolist()
        raise InputError(f"--section leaves the model, whose opposite corners are {corners[0]} and {corners[1]}")
    return ends[:, :2] if flat == 2 else np.sort(ends[:, :2], axis=0)
