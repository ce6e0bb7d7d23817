"""One Gauss-Newton step: LSQR on [W J D; I] δw ≈ −[W r; w]."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.inversion.column_norms import ColumnNorms
from hpc_tomo.inversion.forecast import COLUMN_COST, SIZES, SOLVES, Forecast, preconditioner_for
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.preconditioner import Preconditioner, estimate_diagonal
from hpc_tomo.parallel.operators import Operator
from hpc_tomo.parallel.solvers import least_squares

ITERATION_LIMIT = 3000
SETTLED_TRACE = 2.0  # the factor by which H may change in an iteration near the end


@dataclass(frozen=True)
class Step:
    w: Floats
    predicted_fall: float  # of the cost, if the problem were linear
    iterations: int


class DampedSystem:
    """Solves min |W J D x − a|² + |x − b|² for any number of right-hand sides. Collective."""

    def __init__(
        self, hessian: Hessian, row_numbers: Sequence[Integers], by_columns: bool = False,
        preconditioner: Preconditioner | None = None,
    ) -> None:  # fmt: skip
        self.hessian = hessian
        self.preconditioner = preconditioner or (
            ColumnNorms(hessian) if by_columns else preconditioner_for(hessian, row_numbers)
        )

    def solve(self, for_rows: Floats, for_w: Floats, tolerance: float) -> Step:
        """The x for a = `for_rows` and b = `for_w`, to a relative `tolerance`. With a = 0 it is (I + H)⁻¹ b."""
        hessian, right, ranks, rows = self.hessian, self.preconditioner, self.hessian.prior.ranks, len(for_rows)

        def apply(y: Floats) -> Floats:
            x = right.apply(y)
            return np.concatenate([hessian.forward(x), x])

        def transpose(stacked: Floats) -> Floats:
            return right.transpose(hessian.backward(stacked[:rows]) + stacked[rows:])

        target = np.concatenate([for_rows, for_w])
        operator = Operator(len(target), right.inputs, apply, transpose)
        y, iterations = least_squares(ranks, operator, target, tolerance, ITERATION_LIMIT)
        fitted = apply(y)
        return Step(fitted[rows:], ranks.dot(fitted, target - fitted / 2), iterations)


class Systems:
    """The systems of successive iterations. They share a preconditioner until a new one would repay its cost."""

    def __init__(self, row_numbers: Sequence[Integers], by_columns: bool) -> None:
        self._row_numbers, self._by_columns = row_numbers, by_columns
        self._kept: Preconditioner | None = None
        self._last = Forecast(0, 0.0, 0.0)
        self._is_new, self._optimism = False, 1.0  # iterations taken with a new factor, over those forecast

    def _is_worn(self, forecast: Forecast, iterations: int) -> bool:
        if self._is_new:
            self._optimism = iterations / self._last.iterations
        if forecast.columns <= SIZES[0] or not self._last.trace:
            return True
        change = max(forecast.trace / self._last.trace, self._last.trace / forecast.trace)
        saving = iterations * np.sqrt(change) - self._optimism * forecast.iterations
        # Once the noise scales have settled few solves are left, and they take longer with any preconditioner.
        return bool((SOLVES if change > SETTLED_TRACE else 1) * saving > COLUMN_COST * forecast.columns)

    def next(self, hessian: Hessian, last_iterations: int) -> DampedSystem:
        """`last_iterations` are those that the system before took to solve. Collective."""
        if self._by_columns:
            return DampedSystem(hessian, self._row_numbers, by_columns=True)
        diagonal = estimate_diagonal(hessian, self._row_numbers)
        forecast = Forecast.cheapest(hessian.prior, diagonal)
        self._is_new, self._last = self._is_worn(forecast, last_iterations), forecast
        if self._is_new:
            self._kept = None  # its memory is wanted
            self._kept = forecast.build(hessian, diagonal, self._row_numbers)
        return DampedSystem(hessian, self._row_numbers, preconditioner=self._kept)
