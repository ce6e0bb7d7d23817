"""The preconditioner of a small survey: one exact factor.

The prior's modes are nearly waves, and the data bear on few of them. I + H is formed and factored exactly on those
where its diagonal is largest; the others are only scaled.
"""

import numpy as np
from scipy import linalg

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.hessian import BLOCK, Hessian
from hpc_tomo.inversion.preconditioner import STRONG, Preconditioner

MOST_MODES = 3000  # every rank holds their factor: 72 MB
ROUNDING = 1e-5  # of the diagonal, added to cover H's single precision


class GlobalFactor(Preconditioner):
    """`diagonal` is that of H, roughly. Building it takes a column of a block product for each mode."""

    def __init__(self, hessian: Hessian, diagonal: Floats, most_modes: int = MOST_MODES) -> None:
        prior = hessian.prior
        self._ranks, self._scale = prior.ranks, 1 / np.sqrt(1 + diagonal)
        least = prior.ranks.quantiles(diagonal, [1 - most_modes / prior.size])[0] if most_modes < prior.size else 0.0
        self._own = np.flatnonzero(diagonal > max(least, STRONG))
        chosen = np.sort(prior.ranks.join(prior.indices[self._own]))
        self.size, self._places = len(chosen), np.searchsorted(chosen, prior.indices[self._own])
        own_rows = np.empty((len(self._own), self.size), np.float32)
        for first in range(0, self.size, BLOCK):
            columns = np.arange(first, min(first + BLOCK, self.size))
            block = np.zeros((len(diagonal), len(columns)), np.float32)
            block[self._own] = self._places[:, None] == columns
            own_rows[:, first : first + BLOCK] = hessian.apply_block(block)[self._own]
        self._factor = _factor(prior.ranks.join(own_rows)[np.argsort(prior.ranks.join(self._places))])

    def _times(self, values: Floats, transposed: bool) -> Floats:
        result, strong = (self._scale * values.T).T, np.zeros((self.size, *values.shape[1:]))
        if self.size:
            strong[self._places] = values[self._own]
            strong = self._ranks.sum(strong)
            if values.ndim == 1:
                solved = linalg.blas.dtrsv(self._factor, strong, trans=transposed)
            else:
                solved = linalg.blas.dtrsm(1.0, self._factor, strong, trans_a=transposed)
            result[self._own] = solved[self._places]
        return np.asarray(result)


def _factor(block: Floats) -> Floats:
    """R with Rᵀ R = I + block, a little enlarged."""
    rounding = ROUNDING
    while True:
        matrix = block.astype(float).T
        matrix[np.diag_indices(len(block))] = 1 + (1 + rounding) * np.diag(block)
        try:
            return np.asarray(linalg.cholesky(matrix, overwrite_a=True))
        except linalg.LinAlgError:
            rounding *= 10
