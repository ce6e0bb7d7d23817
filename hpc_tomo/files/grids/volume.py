"""A cube or a section of values, read trace by trace as it is needed."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.lattice import SLACK, bracket

SAMPLES_AT_ONCE = 1 << 24


@dataclass(frozen=True)
class Cube:
    """Trace (i, j) stands at origin + along[i] * directions[0] + across[j] * directions[1]. All axes rise.

    A section has one trace across. Positions are in metres and values in SI units; missing ones are NaN.
    """

    path: Path
    origin: Floats
    directions: Floats
    along: Floats
    across: Floats
    depths: Floats  # or two-way times in seconds, if its source is `in_time`
    traces: Callable[[Integers, Integers], Floats]  # for arrays of i and j, (n, depths)
    x_is_distance: bool = False  # whether x, in an (x, z) point, is measured along the section rather than on the map

    @property
    def is_section(self) -> bool:
        return len(self.across) == 1

    @property
    def values(self) -> Floats:
        """All of them: (along, across, depths), or (along, depths) for a section."""
        shape = len(self.along), len(self.across)
        values = self.traces(*np.indices(shape).reshape(2, -1))
        return values if self.is_section else values.reshape(*shape, -1)

    @property
    def extent(self) -> str:
        """Where it lies, for messages."""
        corners = np.array(list(itertools.product(self.along[[0, -1]], self.across[[0, -1]])))
        x, y = (corners @ self.directions + self.origin).T
        spans = {"x": x.round(3) + 0.0, "y": y.round(3) + 0.0, "z": self.depths}
        return ", ".join(f"{name} {v.min():.9g} to {v.max():.9g}" for name, v in spans.items() if np.ptp(v))

    def _offsets(self, places: Floats) -> Floats:
        if places.shape[1] == 2:
            offsets = (places - self.origin) @ np.linalg.inv(self.directions)
            return np.asarray(offsets * (1, 0) + (0, self.across[0]) if self.is_section else offsets)
        if not self.is_section:
            raise InputError(f"{self.path}: is a 3D cube, and a 2D grid that has no place on the map needs a section")
        if self.x_is_distance:
            return np.column_stack([places[:, 0], np.full(len(places), self.across[0])])
        if abs(self.directions[0, 0]) < 1e-3:
            raise InputError(f"{self.path}: this section runs along y, so x does not tell its traces apart")
        along = (places[:, 0] - self.origin[0] - self.across[0] * self.directions[1, 0]) / self.directions[0, 0]
        return np.column_stack([along, np.full(len(places), self.across[0])])

    def columns(self, places: Floats, extend: bool = False) -> Floats:
        """Whole traces (n, depths), interpolated as by `at` to world places (x) or (x, y)."""
        offsets, slack = self._offsets(places), np.inf if extend else SLACK
        found = np.zeros((len(places), len(self.depths)))
        sides = bracket(self.along, offsets[:, 0], slack), bracket(self.across, offsets[:, 1], slack)
        for (i, u), (j, v) in itertools.product(*sides):
            needed, which = np.unique(i * len(self.across) + j, return_inverse=True)
            found += (u * v)[:, None] * self.traces(*np.divmod(needed, len(self.across)))[which]
        return found

    def at(self, points: Floats, extend: bool = False) -> Floats:
        """Linear interpolation at world (x, z) or (x, y, z) points. A section is the same on both sides of its line.

        Outside it is NaN, or with `extend` the value at the nearest edge.
        """
        flat, slack = points.reshape(-1, points.shape[-1]), np.inf if extend else SLACK
        offsets, found = self._offsets(flat[:, :-1]), np.zeros(len(flat))
        levels = bracket(self.depths, flat[:, -1], slack)
        sides = bracket(self.along, offsets[:, 0], slack), bracket(self.across, offsets[:, 1], slack)
        for (i, u), (j, v) in itertools.product(*sides):
            numbers = i * len(self.across) + j
            order = np.argsort(numbers, kind="stable")
            needed, starts, which = np.unique(numbers[order], return_index=True, return_inverse=True)
            starts, count = np.append(starts, len(order)), max(1, SAMPLES_AT_ONCE // len(self.depths))
            for first in range(0, len(needed), count):
                traces = self.traces(*np.divmod(needed[first : first + count], len(self.across)))
                part = slice(starts[first], starts[first + len(traces)])
                rows, trace = order[part], which[part] - first
                found[rows] += u[rows] * v[rows] * sum(traces[trace, k[rows]] * w[rows] for k, w in levels)
        return found.reshape(points.shape[:-1])
