"""A right preconditioner for the Gauss-Newton system.

The prior's modes are nearly waves, and the data bear on few of them. I + H is formed and factored exactly on those
where its diagonal is largest; the others are only scaled.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.inversion.hessian import BLOCK, Hessian
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.parallel.noise import gaussian

MOST_MODES = 3000  # every rank holds their factor: 72 MB
STRONG = 1.0  # modes where the diagonal of H is smaller gain nothing from the factor
PROBES = 32
ROUNDING = 1e-5  # of the diagonal, added to cover H's single precision
# Costs are counted in LSQR iterations, and never timed, so that a run's choices do not depend on its machine.
SIZES = (512, 768, 1024, 1536, 2048, MOST_MODES)  # the least costs next to nothing
MODE_COST = 1 / 16  # of one column of a block product
SOLVES = 3  # that a factor is expected to serve


def estimate_diagonal(hessian: Hessian, row_numbers: Sequence[Integers]) -> Floats:
    """diag(H), to about 25%, from noise sent back from the picks. `row_numbers` are the picks' rows in their files."""

    def noise(index: int) -> Floats:
        rows, components = row_numbers[index], hessian.jacobian.components[index]
        return gaussian(index, "probe", rows, range(components * PROBES)).reshape(len(rows), components, PROBES)

    returned = hessian.prior.root_transpose(hessian.jacobian.transpose_block(PROBES, noise))
    return np.asarray(np.mean(returned.astype(float) ** 2, axis=1))


@dataclass(frozen=True)
class Forecast:
    """What a new factor would cost and give."""

    modes: int
    iterations: float  # of each solve
    trace: float  # of H

    @classmethod
    def cheapest(cls, prior: Prior, diagonal: Floats) -> "Forecast":
        """The size with the least cost of building and solving. Collective."""
        strong = prior.ranks.sum(int(np.sum(diagonal > STRONG)))
        sizes = np.minimum(SIZES, strong)
        left_out = prior.ranks.quantiles(diagonal, list(1 - sizes / prior.size))
        iterations = 6 + 6 * np.sqrt(1 + left_out)  # as measured; the root of the largest diagonal left out sets it
        best = np.argmin(MODE_COST * sizes + SOLVES * iterations)
        return cls(int(sizes[best]), float(iterations[best]), prior.ranks.sum(float(diagonal.sum())))


class Preconditioner:
    """P with Pᵀ (I + H) P close to I. It acts on a vector, or on each column of a block. All collective."""

    def __init__(self, hessian: Hessian, diagonal: Floats, most_modes: int = MOST_MODES) -> None:
        prior = hessian.prior
        self._stretch: Floats | float = 1.0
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

    def _solve(self, values: Floats, transposed: int) -> Floats:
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

    def apply(self, values: Floats) -> Floats:
        return np.asarray((self._stretch * self._solve(values, 0).T).T)

    def transpose(self, values: Floats) -> Floats:
        return self._solve((self._stretch * values.T).T, 1)

    def for_scaled(self, factors: Floats) -> "Preconditioner":
        """For the same problem with a `ScaledPrior`. It is as good as before but for the spread of the factors."""
        scaled = copy.copy(self)
        scaled._stretch = self._stretch / factors
        return scaled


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
