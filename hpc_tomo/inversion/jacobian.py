"""The weighted Jacobian of all data sets by the unknowns, each rank owning its picks' rows."""

from collections.abc import Callable, Sequence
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


def as_csr(parts: Sequence[Rows], width: int) -> sparse.csr_array:
    """The rows by data set, then component, then pick."""
    blocks = [(rows, component) for rows in parts for component in range(rows.values.shape[1])]
    starts = np.cumsum(np.concatenate([[0], *(np.diff(rows.starts) for rows, _ in blocks)]))
    values = np.concatenate([rows.values[:, component] for rows, component in blocks], dtype=np.float64)
    columns = np.concatenate([rows.columns for rows, _ in blocks])
    fits = starts[-1] <= np.iinfo(np.int32).max  # SciPy widens the columns to match wide starts
    return sparse.csr_array((values, columns, starts.astype(np.int32) if fits else starts), (len(starts) - 1, width))


def stack(parts: Sequence[Floats]) -> Floats:
    """Arrays (pick, component) of each data set as one vector, in the order of `as_csr`. NaN becomes 0."""
    return np.asarray(np.nan_to_num(np.concatenate([part.T.ravel() for part in parts])))


class Jacobian:
    """W J, with W a weight per pick. Rank r owns the unknowns bounds[r]:bounds[r + 1]. All collective."""

    def __init__(self, ranks: Ranks, bounds: Integers, parts: Sequence[Rows], weights: Sequence[Floats]) -> None:
        self.ranks, self.bounds, self.parts, self.weights = ranks, bounds, parts, weights
        self.row_weights = stack(
            [np.repeat(each[:, None], rows.values.shape[1], axis=1) for rows, each in zip(parts, weights, strict=True)]
        )

    @cached_property
    def _matrix(self) -> Matrix:
        own = int(np.diff(self.bounds)[self.ranks.rank])
        return sparse_matrix(self.ranks, as_csr(self.parts, int(self.bounds[-1])), own)

    def close(self) -> None:
        """Free the assembled matrix. It is assembled again if it is needed."""
        if "_matrix" in vars(self):
            vars(self).pop("_matrix").close()

    def apply(self, unknowns: Floats) -> Floats:
        return self.row_weights * self._matrix.apply(unknowns)

    def transpose(self, rows: Floats) -> Floats:
        return self._matrix.transpose(self.row_weights * rows)

    @cached_property
    def _compact(self) -> tuple[Halo, int, list[Rows]]:
        """The rows with their columns numbered among those that this rank touches."""
        touched = np.zeros(int(self.bounds[-1]), bool)
        for rows in self.parts:
            touched[rows.columns] = True
        number, needed = np.cumsum(touched, dtype=np.int32) - 1, np.flatnonzero(touched)
        parts = [rows._replace(columns=number[rows.columns]) for rows in self.parts]
        return Halo(self.ranks, needed, self.bounds), len(needed), parts

    def _sum_over_sets(self, width: int, add: Callable[[int, Rows, Floats], None]) -> Floats:
        halo, count, parts = self._compact
        out = _aligned(count, width)
        for index, rows in enumerate(parts):
            add(index, rows, out)
        return halo.add_back(out[:, :width])

    def normal(self, unknowns: Floats) -> Floats:
        """Jᵀ W² J on a vector."""
        halo, count, parts = self._compact
        fetched, out = halo.fetch(unknowns), np.zeros(count)
        for rows, weights in zip(parts, self.weights, strict=True):
            products.add_normal(rows, weights**2, fetched, out)
        return halo.add_back(out)

    def normal_block(self, block: Floats) -> Floats:
        """Jᵀ W² J on each column of a block, in single precision."""
        fetched = _widened(self._compact[0].fetch(block.astype(np.float32, copy=False)))

        def add(index: int, rows: Rows, out: Floats) -> None:
            products.add_normal_block(rows, (self.weights[index] ** 2).astype(np.float32), fetched, out)

        return self._sum_over_sets(block.shape[1], add)

    def transpose_block(self, width: int, block_of: Callable[[int], Floats]) -> Floats:
        """Jᵀ W on a block, in single precision. `block_of(data set)` is shaped (pick, component, width)."""

        def add(index: int, rows: Rows, out: Floats) -> None:
            block = self.weights[index][:, None, None] * block_of(index)
            widened = _widened(block.reshape(-1, width)).reshape(*block.shape[:2], out.shape[1])
            products.add_backward_block(rows, widened, out)

        return self._sum_over_sets(width, add)

    def column_squares(self) -> Floats:
        """The diagonal of Jᵀ W² J."""
        halo, count, parts = self._compact
        total = np.zeros(count)
        for rows, weights in zip(parts, self.weights, strict=True):
            squares = np.einsum("ec,ec->e", rows.values, rows.values) * np.repeat(weights**2, np.diff(rows.starts))
            total += np.bincount(rows.columns, squares, count)
        return halo.add_back(total)

    def hits(self) -> Floats:
        """How many picks depend on each unknown."""
        halo, count, parts = self._compact
        return halo.add_back(
            np.sum([np.bincount(rows.columns, minlength=count) for rows in parts], axis=0, dtype=float)
        )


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
