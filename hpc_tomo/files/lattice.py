"""Regular grids on the map, and linear interpolation on grids."""

import itertools
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.frame import Frame

SLACK = 0.02  # m. Files round their coordinates to centimetres, so a point this far beyond an edge is on it


def bracket(axis: Floats, wanted: Floats, slack: float = SLACK) -> list[tuple[Integers, Floats]]:
    """The nodes of a rising axis either side of each value, with their weights, which are NaN beyond its ends."""
    inside = (wanted >= axis[0] - slack) & (wanted <= axis[-1] + slack)
    place = np.interp(np.where(inside, wanted, axis[0]), axis, np.arange(len(axis)))
    place = np.where(np.abs(place - np.rint(place)) < 1e-6, np.rint(place), place)  # a hole next door does not count
    share = np.where(inside, place % 1, np.nan)
    return [(np.floor(place).astype(int), 1 - share), (np.ceil(place).astype(int), share)]


@dataclass(frozen=True)
class Lattice:
    """Node (i, j) is i and j steps from the origin. A negative second spacing makes the axes left-handed."""

    origin: tuple[float, float]
    spacing: tuple[float, float]
    shape: tuple[int, int]
    rotation: float = 0.0  # of the first axis, in degrees anticlockwise from +x

    @property
    def steps(self) -> Floats:
        """The map vectors from a node to the next along each axis, in metres: (2, 2), one to a row."""
        return np.asarray(Frame(rotation=self.rotation).directions * np.array(self.spacing)[:, None])

    def nodes(self) -> Floats:
        """World (x, y), shaped (*shape, 2)."""
        return np.asarray(np.moveaxis(np.indices(self.shape), 0, -1) @ self.steps + self.origin)

    def interpolate(self, values: Floats, places: Floats) -> Floats:
        """Values on the nodes, at world (n, 2) places; NaN outside and beside holes."""
        index = (places - self.origin) @ np.linalg.inv(self.steps)
        sides = (bracket(np.arange(float(self.shape[k])), index[:, k], SLACK / abs(self.spacing[k])) for k in range(2))
        return np.asarray(sum(values[i, j] * u * v for (i, u), (j, v) in itertools.product(*sides)))

    def upright(self) -> "Lattice":
        """The lattice along x and y that covers this one, and is as fine."""
        corners = np.array(list(itertools.product(*((0, count - 1) for count in self.shape)))) @ self.steps
        spacing = np.abs(self.steps).max(axis=0) if self.rotation % 90 == 0 else np.full(2, min(np.abs(self.spacing)))
        (x, y), (nx, ny) = corners.min(axis=0) + self.origin, np.ceil(np.ptp(corners, axis=0) / spacing - 1e-6) + 1
        return Lattice((float(x), float(y)), (float(spacing[0]), float(spacing[1])), (int(nx), int(ny)))
