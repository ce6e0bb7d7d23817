"""Which spline coefficients are unknown, and how they are numbered.

The unknowns form an array (x plane, entry). A plane holds, one after another, the (y, z) coefficients of each free
field and the y coefficients of each free interface. Ranks own `Pencils` of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.splines import VALUE, point_matrix
from hpc_tomo.rays.media.medium import FIELDS
from hpc_tomo.rays.rows import Columns

BASE = "base"
THICKNESS = "thickness"  # of a layer: no parameter, but jobs may constrain it and ask for it


@dataclass(frozen=True, order=True)
class Parameter:
    """A field of a layer, counted from 0, or the layer's BASE."""

    layer: int
    field: str

    def __str__(self) -> str:
        return f"{self.field} of layer {self.layer + 1}"


@dataclass(frozen=True)
class CoefficientLayout:
    """How the spline coefficients of the `free` parameters are numbered: by x plane, and in it by parameter."""

    grid: Grid
    layers: int
    free: tuple[Parameter, ...]
    kept_lines: int | None = None  # of each plane, if this is the layout of one rank's pencils

    @property
    def lines(self) -> int:
        """Along y."""
        return self.grid.shape[1] if self.kept_lines is None else self.kept_lines

    def shape(self, parameter: Parameter) -> tuple[int, ...]:
        """Of a parameter's coefficients: (x, y, z), or (x, y, 1) for a base."""
        return self.grid.shape[0], self.lines, 1 if parameter.field == BASE else self.grid.shape[2]

    @cached_property
    def _ends(self) -> list[int]:
        return [0, *np.cumsum([np.prod(self.shape(parameter)[1:]) for parameter in self.free], dtype=int).tolist()]

    @property
    def plane(self) -> int:
        return self._ends[-1]

    @property
    def size(self) -> int:
        return self.grid.shape[0] * self.plane

    def entries(self, parameter: Parameter) -> slice:
        """A free parameter's part of a plane."""
        index = self.free.index(parameter)
        return slice(*self._ends[index : index + 2])

    def part(self, unknowns: Array, parameter: Parameter) -> Array:
        """A view (x, y, z, ...) of a free parameter in (x plane, entry, ...)."""
        shape = (len(unknowns), *self.shape(parameter)[1:], *unknowns.shape[2:])
        return unknowns[:, self.entries(parameter)].reshape(shape)

    def numbers(self, parameter: Parameter, flat: Integers) -> Integers:
        """The unknowns' numbers for indices into a free parameter's flattened coefficients."""
        entries = self.entries(parameter)
        plane, within = np.divmod(flat, entries.stop - entries.start)
        return np.asarray(plane * self.plane + entries.start + within)

    def point_rows(self, parameter: Parameter, points: Floats, derivative: Sequence[int] = VALUE) -> sparse.csr_array:
        """From the unknowns to a parameter's change at local points; zero if it is fixed."""
        if parameter not in self.free:
            return sparse.csr_array((len(points), self.size))
        rows = point_matrix(self.grid, self.shape(parameter), points, derivative)
        return sparse.csr_array(
            (rows.data, self.numbers(parameter, rows.indices), rows.indptr), (len(points), self.size)
        )

    def columns(self) -> Columns:
        """The numbering as kernels take it."""
        first_line, starts = np.full((2 * self.layers, len(FIELDS)), -1), [0]
        for parameter in self.free:
            if parameter.field == BASE:
                first_line[self.layers + parameter.layer, 0] = len(starts) - 1
            else:
                lane = FIELDS.index("epsilon" if parameter.field == "eta" else parameter.field)
                first_line[parameter.layer, lane] = len(starts) - 1
            _, lines, length = self.shape(parameter)
            starts += list(starts[-1] + length * np.arange(1, lines + 1))
        return Columns(first_line, np.array(starts, np.int64), self.layers)
