"""Which preconditioner costs least, to build and to solve with.

Costs are counted in LSQR iterations, and never timed, so that a run's choices do not depend on its machine.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.inversion.global_factor import MOST_MODES, GlobalFactor
from hpc_tomo.inversion.hessian import BLOCK, Hessian
from hpc_tomo.inversion.preconditioner import STRONG, Preconditioner, estimate_diagonal
from hpc_tomo.inversion.tile_factors import TileFactors, Tiling
from hpc_tomo.model.prior.gaussian import Prior

SIZES = (512, 768, 1024, 1536, 2048, MOST_MODES)  # of a global factor; the least costs next to nothing
COLUMN_COST = 1 / 16  # of one column of a block product
FOR_TILES = 5  # more iterations, as tiles cut rays
SOLVES = 3  # that a factor is expected to serve in the inversion
MANY_SOLVES = 24  # as costly as 200 samples and the run's other questions, which are solved for more closely


@dataclass(frozen=True)
class Forecast:
    """What a new preconditioner would cost and give."""

    columns: int  # of block products with H, to build it
    iterations: float  # of each solve
    trace: float  # of H
    tiling: Tiling | None = None  # if it is not one global factor

    @classmethod
    def cheapest(cls, prior: Prior, diagonal: Floats, solves: int = SOLVES) -> "Forecast":
        """The one with the least cost of building and solving, given the `estimate_diagonal`. Collective."""
        strong = prior.ranks.sum(int(np.sum(diagonal > STRONG)))
        trace, tiling = prior.ranks.sum(float(diagonal.sum())), Tiling.of(prior.layout.grid, strong)
        sizes = np.minimum([*SIZES, math.prod(tiling.tiles) * tiling.rows], strong)
        left_out = prior.ranks.quantiles(diagonal, list(1 - sizes / prior.size))
        # As measured: the root of the largest diagonal that is left out sets them.
        *iterations, tiled = (6 + 6 * np.sqrt(1 + left_out)).tolist()
        choices = [cls(int(size), count, trace) for size, count in zip(sizes, iterations, strict=False)]
        if strong > MOST_MODES:
            columns = tiling.passes * BLOCK + min(strong // 8, MOST_MODES)  # the draws, and about so many long waves
            choices.append(cls(columns, tiled + FOR_TILES, trace, tiling))
        return min(choices, key=lambda each: COLUMN_COST * each.columns + solves * each.iterations)

    def build(self, hessian: Hessian, diagonal: Floats, row_numbers: Sequence[Integers]) -> Preconditioner:
        """The preconditioner that was forecast, given the same `diagonal`. Collective."""
        if self.tiling:
            return TileFactors(hessian, diagonal, row_numbers, self.tiling)
        return GlobalFactor(hessian, diagonal, self.columns)


def preconditioner_for(hessian: Hessian, row_numbers: Sequence[Integers]) -> Preconditioner:
    """One that is to serve many solves. `row_numbers` are the picks' rows in their files. Collective."""
    diagonal = estimate_diagonal(hessian, row_numbers)
    return Forecast.cheapest(hessian.prior, diagonal, MANY_SOLVES).build(hessian, diagonal, row_numbers)
