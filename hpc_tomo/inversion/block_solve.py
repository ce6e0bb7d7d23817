"""(I + H) X = B for a block of right-hand sides, by preconditioned conjugate gradients in step.

A block product costs little more than a few single ones. It is in single precision, so this suits samples, traces and
variances, which need a few digits, and not the steps of the inversion.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.inversion.forecast import preconditioner_for
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.preconditioner import Preconditioner
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.prior.scaled import ScaledPrior

MOST_ITERATIONS = 2000
# With so many unknowns to a rank, memory matters more than messages, and a block is solved so many columns at a time.
MANY_UNKNOWNS, NARROW = 100_000, 32


class BlockSolver:
    """`row_numbers` are the picks' rows in their files. Without a `preconditioner`, one is built when first wanted."""

    def __init__(
        self, hessian: Hessian, row_numbers: Sequence[Integers], preconditioner: Preconditioner | None = None
    ) -> None:
        self.hessian, self.row_numbers, self._given = hessian, row_numbers, preconditioner
        self.iterations = 0  # the most that a solve has taken
        self._holding: dict[tuple[Parameter, ...], BlockSolver] = {}

    @cached_property
    def preconditioner(self) -> Preconditioner:
        """The one that was given, or a new one for many solves. Collective."""
        return self._given or preconditioner_for(self.hessian, self.row_numbers)

    @property
    def converged(self) -> bool:
        """Whether every solve so far has met its tolerance."""
        return all(each.iterations < MOST_ITERATIONS for each in (self, *self._holding.values()))

    def holding(self, parameters: tuple[Parameter, ...]) -> "BlockSolver":
        """The solver of the problem in which these parameters cannot move. It is kept, with its preconditioner."""
        if parameters and parameters not in self._holding:
            prior = ScaledPrior(self.hessian.prior, 1.0 * self.hessian.prior.modes_apart_from(parameters))
            self._holding[parameters] = BlockSolver(replace(self.hessian, prior=prior), self.row_numbers)
        return self._holding.get(parameters, self)

    def solve(self, block: Floats, tolerance: float, most_residual: float = math.inf) -> Floats:
        """Each column, (entry of w, column), to a relative `tolerance` in its preconditioned residual, and until that
        is below `most_residual`. A column stops on its own, so it does not depend on the others. Collective."""
        prior, solution = self.hessian.prior, np.empty(block.shape)
        width = NARROW if prior.size > MANY_UNKNOWNS * prior.ranks.size else max(block.shape[1], 1)
        for columns in (slice(first, first + width) for first in range(0, block.shape[1], width)):
            solution[:, columns] = self._solved(block[:, columns], tolerance, most_residual)
        return solution

    def _solved(self, block: Floats, tolerance: float, most_residual: float) -> Floats:
        hessian, right, ranks = self.hessian, self.preconditioner, self.hessian.prior.ranks

        def dots(left: Floats, other: Floats) -> Floats:
            return np.asarray(ranks.sum(np.einsum("nc,nc->c", left, other, dtype=float)))

        def ratio(above: Floats, below: Floats) -> Floats:
            return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=going & (below > 0)), np.float32)

        residual = right.transpose(block.astype(np.float32)).astype(np.float32, copy=False)
        solution, direction, size = np.zeros(block.shape, np.float32), residual.copy(), dots(residual, residual)
        enough, count = np.minimum(tolerance**2 * size, most_residual**2), 0
        while (going := size > enough).any() and count < MOST_ITERATIONS:
            step = right.apply(direction).astype(np.float32, copy=False)
            product = right.transpose(step + hessian.apply_block(step)).astype(np.float32, copy=False)
            length = ratio(size, dots(direction, product))
            solution += np.multiply(step, length, out=step)
            residual -= np.multiply(product, length, out=product)
            before, size, count = size, dots(residual, residual), count + 1
            direction *= ratio(size, before)
            direction += residual
        self.iterations = max(self.iterations, count)
        return solution
