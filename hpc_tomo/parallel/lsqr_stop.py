"""When LSQR stops. PETSc changed its own test in 3.21, and does not give Python the norms that a test needs."""

import math

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.parallel.operators import Operator
from hpc_tomo.parallel.ranks import Ranks


class LsqrStop:
    """Paige and Saunders's tests for one solve: |Aᵀr| ≤ tolerance·|A|·|r|, or |r| ≤ tolerance·|b|.

    The solver takes its products through this object. They are A v and Aᵀu = β v + α v', on unit vectors, which give
    the α and β of its bidiagonal matrix, and so the norms.
    """

    def __init__(self, ranks: Ranks, operator: Operator) -> None:
        self._ranks, self._operator = ranks, operator
        self._v, self._sums = np.zeros(operator.columns), np.zeros(2)
        self._first, self._alpha, self._rho_bar, self._size = 0.0, math.nan, 0.0, 0.0

    def apply(self, v: Floats) -> Floats:
        self._v[:] = v
        return self._operator.apply(v)

    def transpose(self, u: Floats) -> Floats:
        product = self._operator.transpose(u)
        self._sums[:] = np.vdot(product, self._v), np.vdot(product, product)
        if math.isnan(self._alpha):  # the first product, before there is a v
            self._alpha = self._rho_bar = self._ranks.norm(product)
        return product

    def stops(self, iteration: int, residual: float, tolerance: float) -> bool:
        """Whether to stop after this iteration, which left |r| = `residual`. NaN stops it too. Collective."""
        if not iteration:
            self._first = residual
            return not residual > 0
        beta, square = self._ranks.sum(self._sums)
        alpha, rho = math.sqrt(max(square - beta**2, 0.0)), math.hypot(self._rho_bar, beta)
        self._size = math.hypot(self._size, self._alpha, beta)
        self._alpha, self._rho_bar = alpha, alpha * self._rho_bar / rho if rho else 0.0  # |Aᵀr| / |r|
        return not (self._rho_bar > tolerance * self._size and residual > tolerance * self._first)
