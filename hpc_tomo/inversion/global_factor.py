"""The preconditioner of a small survey: one exact factor.

The prior's modes are nearly waves, and the data bear on few of them. I + H is formed and factored exactly on those
where its diagonal is largest; the others are only scaled.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.hessian import BLOCK, Hessian
from hpc_tomo.inversion.preconditioner import STRONG, Preconditioner, scaled

MOST_MODES = 3000  # every rank holds their factor: 72 MB, and half as much again in single precision
ROUNDING = 1e-5  # of the diagonal, added to cover H's single precision


class GlobalFactor(Preconditioner):
    """`diagonal` is that of H, roughly. Building it takes a column of a block product for each mode."""

    def __init__(self, hessian: Hessian, diagonal: Floats, most_modes: int = MOST_MODES) -> None:
        prior = hessian.prior
        self.inputs, self._ranks, self._scale = len(diagonal), prior.ranks, 1 / np.sqrt(1 + diagonal)
        least = prior.ranks.quantiles(diagonal, [1 - most_modes / prior.size])[0] if most_modes < prior.size else 0.0
        self.own = np.flatnonzero(diagonal > max(least, STRONG))
        chosen = np.sort(prior.ranks.join(prior.indices[self.own]))
        self.size, self._places = len(chosen), np.searchsorted(chosen, prior.indices[self.own])
        own_rows = np.empty((len(self.own), self.size), np.float32)
        for first in range(0, self.size, BLOCK):
            columns = np.arange(first, min(first + BLOCK, self.size))
            block = np.zeros((len(diagonal), len(columns)), np.float32)
            block[self.own] = self._places[:, None] == columns
            own_rows[:, first : first + BLOCK] = hessian.apply_block(block)[self.own]
        self._factor = factor(prior.ranks.join(own_rows)[np.argsort(prior.ranks.join(self._places))].T, 1.0)

    @cached_property
    def _single(self) -> Floats:
        return self._factor.astype(np.float32)

    def solved(self, values: Floats, transposed: bool) -> Floats:
        """The factor's inverse, or its transpose, on this rank's `own` modes."""
        if not self.size:
            return values
        strong = np.zeros((self.size, *values.shape[1:]))
        strong[self._places] = values
        strong = self._ranks.sum(strong)
        if values.ndim == 1:
            return np.asarray(linalg.blas.dtrsv(self._factor, strong, trans=transposed)[self._places])
        upper = self._single if values.dtype == np.float32 else self._factor
        trsm = linalg.get_blas_funcs("trsm", (upper,))  # from the right, so that the block needs no transposed copy
        return np.asarray(trsm(1.0, upper, strong.T, side=1, trans_a=not transposed, overwrite_b=True).T[self._places])

    def _times(self, values: Floats, transposed: bool) -> Floats:
        result = scaled(self._scale, values)
        result[self.own] = self.solved(values[self.own], transposed)
        return result


def factor(block: Floats, shift: float) -> Floats:
    """R with Rᵀ R = block + shift I, a little enlarged. It reads the upper triangle."""
    rounding = ROUNDING
    while True:
        matrix = block.astype(float, order="F")
        matrix[np.diag_indices(len(block))] = shift + (1 + rounding) * np.diag(block)
        try:
            return np.asarray(linalg.cholesky(matrix, overwrite_a=True))
        except linalg.LinAlgError:
            rounding *= 10
