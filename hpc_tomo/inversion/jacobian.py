"""The weighted Jacobian of all data sets by the unknowns: a distributed matrix, each rank owning its picks' rows."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion import products
from hpc_tomo.inversion.held_rows import HeldRows, RowSource, stack
from hpc_tomo.inversion.packed import unpack
from hpc_tomo.model.unknowns import Unknowns
from hpc_tomo.parallel.operators import Matrix, Operator
from hpc_tomo.parallel.solvers import distributed_matrix

CACHE_LINE = 64  # bytes


class Jacobian:
    """W J, with W a weight per pick. Vectors of unknowns are the ranks' own: see `Unknowns`. All collective."""

    def __init__(self, unknowns: Unknowns, sources: Sequence[RowSource], weights: Sequence[Floats]) -> None:
        self.ranks, self.unknowns = unknowns.ranks, unknowns
        self.components = [source.components for source in sources]
        self._set_weights(weights)
        self._rows = HeldRows(unknowns, sources)
        self.nonzeros, self.storage = self._rows.nonzeros, self._rows.storage

    def _set_weights(self, weights: Sequence[Floats]) -> None:
        self.weights = weights
        self.row_weights = stack(
            [np.tile(each[:, None], count) for each, count in zip(weights, self.components, strict=True)]
        )

    def reweighted(self, factors: Sequence[Floats | float]) -> "Jacobian":
        """The same rows, each data set's weights multiplied by a number, or by one for each pick. Not collective."""
        other = copy.copy(self)
        vars(other).pop("_matrix", None)
        other._set_weights([each * factor for each, factor in zip(self.weights, factors, strict=True)])
        return other

    def own_rows(self) -> sparse.csr_array:
        """This rank's rows of J, unweighted, by data set, then component, then pick. Not collective.

        The columns are the ranks' own unknowns, laid end to end.
        """
        return self._rows.as_csr()

    @cached_property
    def _matrix(self) -> Matrix:
        rows = self._rows
        operator = Operator(len(self.row_weights), self.unknowns.own_size, rows.apply, rows.transpose)
        return distributed_matrix(self.ranks, operator, rows.as_csr)

    def close(self) -> None:
        """Free the engine's matrix. It is made again if it is needed."""
        if "_matrix" in vars(self):
            vars(self).pop("_matrix").close()

    def apply(self, unknowns: Floats) -> Floats:
        """W J on a change of the unknowns: the change of this rank's weighted residuals."""
        return self.row_weights * self._matrix.apply(unknowns)

    def transpose(self, values: Floats) -> Floats:
        """Jᵀ W on one value for each of this rank's rows."""
        return self._matrix.transpose(self.row_weights * values)

    def normal(self, unknowns: Floats) -> Floats:
        """Jᵀ W² J on a vector."""
        return self._rows.normal(self.weights, unknowns)

    def normal_block(self, block: Floats) -> Floats:
        """Jᵀ W² J on each column of a block, in single precision."""
        fetched = _widened(self._rows.halo.fetch(block.astype(np.float32, copy=False)))
        out = _aligned(*fetched.shape)
        for index, picks, rows in self._rows.chunks():
            products.add_normal_block(rows, (self.weights[index][picks] ** 2).astype(np.float32), fetched, out)
        return self._rows.halo.add_back(out[:, : block.shape[1]])

    def transpose_block(self, width: int, block_of: Callable[[int], Floats]) -> Floats:
        """Jᵀ W on a block, in single precision. `block_of(data set)` is shaped (pick, component, width)."""
        out, blocks = _aligned(self._rows.touched, width), [block_of(index) for index in range(len(self.weights))]
        for index, picks, rows in self._rows.chunks():
            block = self.weights[index][picks, None, None] * blocks[index][picks]
            products.add_backward_block(rows, _widened(block.reshape(-1, width)).reshape(*block.shape[:2], -1), out)
        return self._rows.halo.add_back(out[:, :width])

    def column_squares(self) -> Floats:
        """The diagonal of Jᵀ W² J."""
        total = np.zeros(self._rows.touched)
        for index, picks, packed in self._rows.chunks():
            rows = unpack(packed)
            weights2 = np.repeat(self.weights[index][picks] ** 2, np.diff(rows.starts))
            total += np.bincount(rows.columns, np.einsum("ec,ec->e", rows.values, rows.values) * weights2, len(total))
        return self._rows.halo.add_back(total)

    def hits(self) -> Floats:
        """How many picks depend on each unknown."""
        total = np.zeros(self._rows.touched)
        for _, _, rows in self._rows.chunks():
            total += np.bincount(unpack(rows).columns, minlength=len(total))
        return self._rows.halo.add_back(total)


def _aligned(rows: int, width: int) -> Floats:
    """Zeros, widened to whole SIMD vectors that each fill one cache line."""
    width += -width % products.LANES
    raw = np.zeros((rows + 1) * width + products.LANES, np.float32)
    skip = -raw.ctypes.data % CACHE_LINE // raw.itemsize
    return raw[skip : skip + rows * width].reshape(rows, width)


def _widened(block: Floats) -> Floats:
    widened = _aligned(*block.shape)
    widened[:, : block.shape[1]] = block
    return widened
