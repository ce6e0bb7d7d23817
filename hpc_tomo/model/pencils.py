"""Which rank owns which spline coefficients.

A pencil is all the coefficients below one (x, y) of the map. The ranks stand in a rectangle over the map, and each
owns the pencils of a run of x planes and a run of y lines. A few ranks stand in one line along x, and own whole planes.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.model.layout import CoefficientLayout, Parameter
from hpc_tomo.parallel.halo import Halo
from hpc_tomo.parallel.ranks import Ranks

# The costs of an arrangement, as shares of the busiest rank's work. They are never timed.
PARTNER_COST = 1 / 64  # of each rank that the prior's transform trades with
SECOND_TRADE_COST = 0.25  # it needs two trades once the planes are cut


@cache
def arrangement(ranks: int, planes: int, lines: int) -> tuple[int, int]:
    """How many ranks stand along x, and how many along y."""

    def cost(along_y: int) -> float:
        along_x = ranks // along_y
        busiest = math.ceil(planes / along_x) * math.ceil(lines / along_y)
        return busiest * (1 + PARTNER_COST * (along_x + along_y) + SECOND_TRADE_COST * (along_y > 1))

    along_y = min((count for count in range(1, min(ranks, lines) + 1) if ranks % count == 0), key=cost)
    return ranks // along_y, along_y


@dataclass(frozen=True, eq=False)
class Pencils:
    """This rank's coefficients of a layout. Their vector is an array (own x plane, entry of `own`), flattened.

    Who owns a pencil depends on the grid and the number of ranks alone. Only `assemble` and `halo` are collective.
    """

    layout: CoefficientLayout
    ranks: Ranks

    @cached_property
    def counts(self) -> tuple[int, int]:
        """Of the ranks along x and along y."""
        return arrangement(self.ranks.size, *self.layout.grid.shape[:2])

    @cached_property
    def ends(self) -> list[Integers]:
        """The bounds of the ranks' x planes, and of their y lines."""
        return [
            n * np.arange(count + 1) // count for n, count in zip(self.layout.grid.shape, self.counts, strict=False)
        ]

    def _run(self, axis: int) -> slice:
        place = divmod(self.ranks.rank, self.counts[1])[axis]
        return slice(*map(int, self.ends[axis][place : place + 2]))

    @cached_property
    def planes(self) -> slice:
        return self._run(0)

    @cached_property
    def lines(self) -> slice:
        return self._run(1)

    @cached_property
    def own(self) -> CoefficientLayout:
        """The layout of this rank's part of a plane."""
        return replace(self.layout, kept_lines=self.lines.stop - self.lines.start)

    @cached_property
    def shape(self) -> tuple[int, int]:
        """(own x plane, entry)."""
        return self.planes.stop - self.planes.start, self.own.plane

    @cached_property
    def bounds(self) -> Integers:
        """Of the ranks' vectors, laid end to end."""
        depth = self.layout.plane // self.layout.lines
        return np.cumsum([0, *(depth * np.outer(*map(np.diff, self.ends)).ravel())])

    def part(self, own: Array, parameter: Parameter) -> Array:
        """A view (x, y, z, ...) of a free parameter in this rank's vector, or in a block with one in each column."""
        return self.own.part(own.reshape(*self.shape, *own.shape[1:]), parameter)

    def across(self, values: Array) -> Array:
        """This rank's y lines of an array (x, y, ...). An axis of length 1 stands for all."""
        return values[:, self.lines] if values.shape[1] > 1 else values

    def cut(self, values: Array) -> Array:
        """This rank's x planes and y lines of an array (x, y, ...). An axis of length 1 stands for all."""
        return self.across(values[self.planes] if len(values) > 1 else values)

    def of(self, whole: Array) -> Array:
        """This rank's vector, from all the coefficients (x plane, entry). Do not write to it."""
        return whole[self.planes].reshape(-1) if self.counts[1] == 1 else whole.reshape(-1)[self.numbers]

    @cached_property
    def numbers(self) -> Integers:
        """The global numbers of this rank's coefficients. They ascend."""
        entries = np.arange(self.layout.plane)[None]
        kept = [self.across(self.layout.part(entries, each)).ravel() for each in self.layout.free]
        planes = np.arange(self.planes.start, self.planes.stop)[:, None]
        return np.asarray(planes * self.layout.plane + np.concatenate([entries[0, :0], *kept])).ravel()

    def places(self, numbers: Integers) -> Integers:
        """Global numbers as places in the ranks' vectors, laid end to end."""
        if self.counts[1] == 1 or not len(numbers):
            return numbers
        layout, (x_ends, y_ends) = self.layout, self.ends
        above = np.array([layout.entries(each).start // layout.lines for each in layout.free])  # in a pencil
        depths = np.array([layout.shape(each)[2] for each in layout.free])
        x, entry = np.divmod(numbers, layout.plane)
        parameter = np.searchsorted(above * layout.lines, entry, side="right") - 1
        y, z = np.divmod(entry - above[parameter] * layout.lines, depths[parameter])
        i, j = np.searchsorted(x_ends, x, side="right") - 1, np.searchsorted(y_ends, y, side="right") - 1
        before = ((x - x_ends[i]) * depths.sum() + above[parameter]) * np.diff(y_ends)[j]
        return np.asarray(self.bounds[i * self.counts[1] + j] + before + (y - y_ends[j]) * depths[parameter] + z)

    def columns(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Of rows on all the coefficients, the columns that are this rank's."""
        first, last = self.bounds[self.ranks.rank : self.ranks.rank + 2]
        places = self.places(rows.indices) - first
        kept = (places >= 0) & (places < last - first)
        starts = np.concatenate([[0], np.cumsum(kept)])[rows.indptr]
        return sparse.csr_array((rows.data[kept], places[kept], starts), (rows.shape[0], last - first))

    def halo(self, needed: Integers) -> Halo:
        """For a rank that needs the coefficients with these global numbers."""
        return Halo(self.ranks, self.places(needed), self.bounds)

    def assemble(self, own: Floats) -> Floats:
        """All ranks' vectors, or blocks, as (x plane, entry, ...). The ranks of a machine hold it once."""
        shape = (self.layout.grid.shape[0], self.layout.plane, *own.shape[1:])
        whole = self.ranks.node.zeros(shape, own.dtype)
        for each in self.layout.free:
            self.across(self.layout.part(whole[self.planes], each))[:] = self.part(own, each)
        return self.ranks.node.completed(whole)
