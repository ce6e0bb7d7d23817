"""The points at which a constraint on a region is imposed."""

from collections.abc import Collection

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.job.constraints import ConstraintRegion
from hpc_tomo.model.grid import Grid
from hpc_tomo.parallel.ranks import Ranks


def grid_points(grid: Grid, region: ConstraintRegion, on_map: bool, halved: Collection[int], ranks: Ranks) -> Floats:
    """This rank's share of the nodes in a region, local. Along the `halved` axes, also the points midway.

    A node whose cell the region only touches moves into the region, so that the thinnest region has points.
    A derivative is quadratic across a cell: by Simpson's rule, limits that hold at the ends and the middle also hold
    for the difference between the two nodes.
    """
    density = np.array([2 if axis in halved else 1 for axis in range(3)])
    shape, step = np.multiply(grid.cells, density) + 1, np.divide(grid.spacing, density)
    if on_map:
        shape[2] = 1
    share = ranks.share(int(shape.prod()))
    index = np.column_stack(np.unravel_index(np.arange(share.start, share.stop), tuple(shape)))
    ends = np.array([getattr(region, name) or (-np.inf, np.inf) for name in "xyz"]).T - grid.origin
    points = np.clip(index * step, ends[0], ends[1])
    return np.asarray(points[(np.floor(points / step + 0.5) == index).all(axis=1) & grid.contains(points)])
