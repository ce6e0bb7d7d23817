"""Which rank traces which pick."""

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.files.tables.reading import Table
from hpc_tomo.model.grid import Grid
from hpc_tomo.parallel.ranks import Ranks

_BITS = 10  # per axis


def _morton(grid: Grid, places: Floats) -> Integers:
    """Places that are close in this order are close on the map."""
    cells = np.clip(np.nan_to_num(places[:, :2]) / grid.extent[:2].max(), 0, 1 - 1e-9) * 2**_BITS
    x, y = cells.astype(np.int64).T
    return np.asarray(
        sum((((x >> bit) & 1) << (2 * bit + 1)) | (((y >> bit) & 1) << (2 * bit)) for bit in range(_BITS))
    )


def partition(table: Table, grid: Grid, places: Floats, work: Floats, ranks: Ranks) -> Table:
    """Give each rank a compact patch of the survey with an equal share of the work, in an order that keeps
    neighbours together. `places` are local, and `work` is any measure of ray length. Collective."""
    order = _morton(grid, places) + table.rows / table.total
    cuts = ranks.quantiles(order, list(np.arange(1, ranks.size) / ranks.size), np.nan_to_num(work).clip(1e-9, None))
    owner = np.searchsorted(cuts, order)
    return table.routed(ranks, owner).take(np.argsort(ranks.route(order, owner)))
