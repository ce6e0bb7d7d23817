"""The preconditioner of a wide survey: a factor for each tile of the map, and one for the longest waves.

Picks tie together only places within about an offset of each other. So in a basis of waves that each lie in one tile,
I + H is nearly block-diagonal, and the blocks are as hard to invert in a wide survey as in a narrow one. What the tiles
cannot see are long waves that cancel in the data, as velocity and delta do: a small global factor is added for them.

The blocks are not formed column by column. Noise sent back from the picks has the covariance H, so its sample
covariance gives every block at once. That is positive whatever the noise, and with three times as many draws as a block
has rows it is close enough in every direction. Each rank keeps the factors of its own tiles alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.inversion.global_factor import MOST_MODES, GlobalFactor, factor
from hpc_tomo.inversion.hessian import BLOCK, Hessian
from hpc_tomo.inversion.preconditioner import STRONG, Preconditioner, scaled
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.prior.tiles import TileBasis
from hpc_tomo.parallel.halo import Halo
from hpc_tomo.parallel.noise import signs

ROWS = (500, 700)  # of a tile's factor: the least that is aimed at, and the most
FILLED = 0.85  # of those rows, on average: some tiles have more picks than others
DRAWS_PER_ROW = 3
WIDTH = 2.5  # of a tile, in depths of the grid, if the rows allow: offsets are about as long as the grid is deep
NARROWEST = 4  # coefficients across a tile
LONG_WAVES = 2.5  # half wavelengths across a tile, up to which a mode is in the global factor too


@dataclass(frozen=True)
class Tiling:
    tiles: tuple[int, int]  # along x and y
    rows: int  # of a factor, at most

    @classmethod
    def of(cls, grid: Grid, strong: int) -> "Tiling":
        """Tiles about as long as wide, enough for so many modes that the data bear on."""
        lengths = grid.extent[:2] / grid.extent[2]
        limits = np.maximum(np.array(grid.shape[:2]) // NARROWEST, 1)
        rows = int(np.clip(strong / np.prod(np.maximum(lengths / WIDTH, 1)), *ROWS))
        wanted = max(strong / (FILLED * rows), 1)
        y = int(np.clip(round(math.sqrt(wanted * lengths[1] / lengths[0])), 1, min(limits[1], wanted)))
        return cls((int(min(math.ceil(wanted / y), limits[0])), y), rows)

    @property
    def passes(self) -> int:
        """Over the Jacobian, each with a block of draws."""
        return math.ceil(DRAWS_PER_ROW * self.rows / BLOCK)


def _flattening(prior: Prior, diagonal: Floats) -> Floats:
    """A smooth scaling of w that takes the prior's fall with wavenumber out of H, and with it the prior's reach."""
    scale, variances = np.ones(len(diagonal)), prior.amplitudes**2
    for _, here, _ in prior.wavenumbers():
        strong = here[diagonal[here] > STRONG]
        gain = np.nan_to_num(prior.ranks.median(diagonal[strong] / variances[strong]))
        scale[here] = (1 + gain * variances[here]) ** -0.5
    return scale


def _long_waves(prior: Prior, diagonal: Floats, tiling: Tiling) -> Floats:
    """The diagonal of H on the modes for the global factor, and zero on the others."""
    order = np.full(len(diagonal), np.inf)
    for _, here, (x, y, _) in prior.wavenumbers():
        order[here] = np.maximum(x / tiling.tiles[0], y / tiling.tiles[1])
    order[diagonal <= STRONG] = np.inf
    count, limit = prior.ranks.sum(int(np.sum(order < LONG_WAVES))), float(LONG_WAVES)
    if count > MOST_MODES:
        limit = prior.ranks.quantiles(order[order < limit], [MOST_MODES / count])[0]
    return np.asarray(diagonal * (order < limit))


class TileFactors(Preconditioner):
    """`diagonal` is that of H, roughly, and `row_numbers` are the picks' rows in their files.

    Its inputs are this rank's coefficients in the tiles' basis, followed by its long waves.
    """

    def __init__(self, hessian: Hessian, diagonal: Floats, row_numbers: Sequence[Integers], tiling: Tiling) -> None:
        prior = hessian.prior
        self._long = GlobalFactor(hessian, _long_waves(prior, diagonal, tiling))
        self._basis = basis = TileBasis(prior, tiling.tiles)
        self._flatten = _flattening(prior, diagonal)
        self.inputs = len(diagonal) + len(self._long.own)

        def from_picks(number: int) -> Floats:
            def noise(index: int) -> Floats:
                parts = range(hessian.jacobian.components[index])
                return np.stack([signs(number, f"set {index}, part {k}", row_numbers[index]) for k in parts], axis=1)

            return scaled(self._flatten, hessian.backward_block(BLOCK, noise))

        def from_prior(number: int) -> Floats:
            return scaled(self._flatten, signs(number, "prior", prior.indices))

        data, own = (np.sum(basis.to_tiles(each(0)) ** 2, axis=1, dtype=float) for each in (from_picks, from_prior))
        self._choose(hessian, data / own, tiling.rows)
        squares = np.zeros(len(diagonal))
        sums = [np.zeros((size, size), np.float32, "F") for size in np.diff(self._ends)]
        for number in range(1, tiling.passes + 1):
            draws = basis.to_tiles(from_picks(number) + from_prior(number))
            squares += np.einsum("nc,nc->n", draws, draws)
            for total, part in zip(sums, np.split(self._halo.fetch(draws), self._ends[1:-1]), strict=False):
                linalg.blas.ssyrk(1.0, part.T, 1.0, total, trans=1, overwrite_c=True)
        count = tiling.passes * BLOCK
        self._scale = np.sqrt(count / squares) * (self._halo.add_back(np.ones(self._ends[-1])) == 0)
        # With this divisor, the inverse of a sample covariance is unbiased.
        for total in sums:
            total[:] = factor(total / (count - len(total)), 0.0)
        self._factors = sums  # in single precision, which is ample for an estimate

    def _choose(self, hessian: Hessian, strength: Floats, most: int) -> None:
        """The rows of this rank's tiles: their strongest coefficients, which other ranks may own."""
        ranks, basis = hessian.prior.ranks, self._basis
        bounds, own = np.cumsum([0, *ranks.everyone(len(strength))]), np.flatnonzero(strength > STRONG)
        owners = basis.tiles[own] * ranks.size // (basis.count + 1)
        tiles, strengths, places = (
            ranks.route(each, owners) for each in (basis.tiles[own], strength[own], own + bounds[ranks.rank])
        )
        order = np.lexsort((-strengths, tiles))
        order = order[np.arange(len(order)) - np.searchsorted(tiles[order], tiles[order]) < most]
        self._ends = np.cumsum([0, *np.unique(tiles[order], return_counts=True)[1]])
        self._halo = Halo(ranks, places[order], bounds)

    def _solved(self, values: Floats, transposed: bool) -> Floats:
        strong = self._halo.fetch(values)
        for upper, part in zip(self._factors, np.split(strong, self._ends[1:-1]), strict=False):
            part[:] = linalg.solve_triangular(upper, part, int(transposed), check_finite=False)
        return np.asarray(scaled(self._scale, values) + self._halo.add_back(strong))

    def _times(self, values: Floats, transposed: bool) -> Floats:
        long, count = self._long, len(self._flatten)
        if transposed:
            by_tiles = self._solved(self._basis.to_tiles(scaled(self._flatten, values)), True)
            return np.concatenate([by_tiles, long.solved(values[long.own], True).astype(values.dtype)])
        result = scaled(self._flatten, self._basis.from_tiles(self._solved(values[:count], False)))
        result[long.own] += long.solved(values[count:], False)
        return result
