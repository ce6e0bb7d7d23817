"""The weighted Jacobian of all data sets by the unknowns, each rank owning its picks' rows.

How it is held depends on the memory that the ranks can spare, and changes no result:
assembled   packed rows for the products with blocks, and a PETSc AIJ matrix for LSQR;
packed      the packed rows alone, behind a matrix-free operator: a third of the memory;
traced      as many packed rows as fit; the others are made again from their stored rays for every product.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hpc_tomo.arrays import Floats, Integers
from hpc_tomo.inversion import products
from hpc_tomo.parallel.halo import Halo
from hpc_tomo.parallel.operators import Matrix
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.parallel.solvers import sparse_matrix
from hpc_tomo.rays.rows import Rows

PICKS_AT_ONCE = 8192
ASSEMBLY_BYTES = 24  # per non-zero: 12 in the matrix, and 12 in the arrays that it is copied from


@dataclass(frozen=True)
class RowSource:
    """A data set's rows on demand: `rows_of` takes a run of its picks."""

    components: int
    rows_of: Callable[[slice], Rows]


def csr_of(blocks: Sequence[tuple[Rows, int]], width: int) -> sparse.csr_array:
    """One component of each of some Rows, one below the other."""
    starts = np.cumsum(np.concatenate([[0], *(np.diff(rows.starts) for rows, _ in blocks)]))
    values = np.concatenate([[], *(rows.values[:, component] for rows, component in blocks)], dtype=np.float64)
    columns = np.concatenate([np.empty(0, np.int32), *(rows.columns for rows, _ in blocks)])
    fits = starts[-1] <= np.iinfo(np.int32).max  # SciPy widens the columns to match wide starts
    return sparse.csr_array((values, columns, starts.astype(np.int32) if fits else starts), (len(starts) - 1, width))


def stack(parts: Sequence[Floats]) -> Floats:
    """Arrays (pick, component) of each data set as one vector, in the order of the rows. NaN becomes 0."""
    return np.asarray(np.nan_to_num(np.concatenate([part.T.ravel() for part in parts])))


class Jacobian:
    """W J, with W a weight per pick. Rank r owns the unknowns bounds[r]:bounds[r + 1]. All collective."""

    def __init__(self, ranks: Ranks, bounds: Integers, sources: Sequence[RowSource], weights: Sequence[Floats]) -> None:
        self.ranks, self.bounds, self.weights = ranks, bounds, weights
        self._sources = sources
        self.components = [source.components for source in self._sources]
        self.row_weights = stack(
            [np.tile(w[:, None], count) for w, count in zip(weights, self.components, strict=True)]
        )
        self._kept: list[tuple[int, slice, Rows | None]] = []
        touched, room, self.nonzeros = np.zeros(int(bounds[-1]), bool), ranks.room, 0
        for index, source in enumerate(self._sources):
            for first in range(0, len(weights[index]), PICKS_AT_ONCE):
                picks = slice(first, min(first + PICKS_AT_ONCE, len(weights[index])))
                rows = source.rows_of(picks)
                touched[rows.columns] = True
                room, self.nonzeros = room - rows.columns.nbytes - rows.values.nbytes, self.nonzeros + rows.values.size
                self._kept.append((index, picks, rows if room >= 0 else None))
        # From here on, columns are numbered among those that this rank touches.
        self._needed, self._number = np.flatnonzero(touched), np.cumsum(touched, dtype=np.int32) - 1
        for _, _, kept in self._kept:
            if kept is not None:
                kept.columns[:] = self._number[kept.columns]
        if room >= 0:
            del self._number
        self._halo = Halo(ranks, self._needed, bounds)
        too_big = room < ASSEMBLY_BYTES * self.nonzeros or self.nonzeros > np.iinfo(np.int32).max
        self.storage = ("assembled", "packed", "traced")[ranks.max(int(too_big) + int(room < 0))]

    def _chunks(self) -> Iterator[tuple[int, slice, Rows]]:
        for index, picks, rows in self._kept:
            if rows is None:
                rows = self._sources[index].rows_of(picks)
                rows.columns[:] = self._number[rows.columns]
            yield index, picks, rows

    def own_rows(self) -> sparse.csr_array:
        """This rank's rows of J, unweighted, by data set, then component, then pick. Not collective."""
        blocks = [(index, k, rows) for index, _, rows in self._chunks() for k in range(self.components[index])]
        blocks.sort(key=lambda block: block[:2])
        matrix = csr_of([(rows, component) for _, component, rows in blocks], int(self.bounds[-1]))
        needed = self._needed.astype(matrix.indices.dtype)
        for part in np.array_split(matrix.indices, len(blocks) + 1):  # in parts, to need little more memory
            part[:] = needed[part]
        return matrix

    @cached_property
    def _matrix(self) -> Matrix:
        return sparse_matrix(self.ranks, self.own_rows(), int(np.diff(self.bounds)[self.ranks.rank]))

    def close(self) -> None:
        """Free the assembled matrix. It is assembled again if it is needed."""
        if "_matrix" in vars(self):
            vars(self).pop("_matrix").close()

    def apply(self, unknowns: Floats) -> Floats:
        if self.storage == "assembled":
            self.ranks.bytes_sent += 8 * self._halo.foreign  # by PETSc
            return self.row_weights * self._matrix.apply(unknowns)
        fetched = self._halo.fetch(unknowns)
        out = [np.empty((len(each), count)) for each, count in zip(self.weights, self.components, strict=True)]
        for index, picks, rows in self._chunks():
            products.forward(rows, fetched, out[index][picks])
        return self.row_weights * stack(out)

    def transpose(self, values: Floats) -> Floats:
        if self.storage == "assembled":
            self.ranks.bytes_sent += 8 * self._halo.foreign
            return self._matrix.transpose(self.row_weights * values)
        ends = np.cumsum([len(each) * count for each, count in zip(self.weights, self.components, strict=True)])
        parts = zip(np.split(self.row_weights * values, ends[:-1]), self.weights, self.components, strict=True)
        by_set, out = (
            [part.reshape(count, len(each)).T.copy() for part, each, count in parts],
            np.zeros(len(self._needed)),
        )
        for index, picks, rows in self._chunks():
            products.add_backward(rows, by_set[index][picks], out)
        return self._halo.add_back(out)

    def normal(self, unknowns: Floats) -> Floats:
        """Jᵀ W² J on a vector."""
        fetched, out = self._halo.fetch(unknowns), np.zeros(len(self._needed))
        for index, picks, rows in self._chunks():
            products.add_normal(rows, self.weights[index][picks] ** 2, fetched, out)
        return self._halo.add_back(out)

    def normal_block(self, block: Floats) -> Floats:
        """Jᵀ W² J on each column of a block, in single precision."""
        fetched = _widened(self._halo.fetch(block.astype(np.float32, copy=False)))
        out = _aligned(*fetched.shape)
        for index, picks, rows in self._chunks():
            products.add_normal_block(rows, (self.weights[index][picks] ** 2).astype(np.float32), fetched, out)
        return self._halo.add_back(out[:, : block.shape[1]])

    def transpose_block(self, width: int, block_of: Callable[[int], Floats]) -> Floats:
        """Jᵀ W on a block, in single precision. `block_of(data set)` is shaped (pick, component, width)."""
        out, blocks = _aligned(len(self._needed), width), [block_of(index) for index in range(len(self.weights))]
        for index, picks, rows in self._chunks():
            block = self.weights[index][picks, None, None] * blocks[index][picks]
            products.add_backward_block(rows, _widened(block.reshape(-1, width)).reshape(*block.shape[:2], -1), out)
        return self._halo.add_back(out[:, :width])

    def column_squares(self) -> Floats:
        """The diagonal of Jᵀ W² J."""
        total = np.zeros(len(self._needed))
        for index, picks, rows in self._chunks():
            weights2 = np.repeat(self.weights[index][picks] ** 2, np.diff(rows.starts))
            total += np.bincount(rows.columns, np.einsum("ec,ec->e", rows.values, rows.values) * weights2, len(total))
        return self._halo.add_back(total)

    def hits(self) -> Floats:
        """How many picks depend on each unknown."""
        total = np.zeros(len(self._needed))
        for _, _, rows in self._chunks():
            total += np.bincount(rows.columns, minlength=len(total))
        return self._halo.add_back(total)


def _aligned(rows: int, width: int) -> Floats:
    """Zeros, widened to whole SIMD vectors that each fill one cache line."""
    width += -width % products.LANES
    raw = np.zeros((rows + 1) * width + products.LANES, np.float32)
    skip = -raw.ctypes.data % 64 // 4
    return raw[skip : skip + rows * width].reshape(rows, width)


def _widened(block: Floats) -> Floats:
    widened = _aligned(*block.shape)
    widened[:, : block.shape[1]] = block
    return widened
