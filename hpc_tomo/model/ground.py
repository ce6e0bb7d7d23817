"""The ground: a smooth surface on the grid, fitted to scattered points."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.model import splines
from hpc_tomo.model.grid import Grid
from hpc_tomo.parallel.ranks import Ranks

BINS_PER_CELL = 4  # one point from each is all that a spline can use
STIFFNESS = 0.02  # against curvature, where one point weighs 1: enough to settle the coefficients between points
TENSION = 1e-5  # against slope, so that the surface levels off far from the points
BURIED = 1.0  # cells; a station further below the ground than this is in a well
WELL_STIFFENING = (1e4, 1e3, 1e2, 1e1)  # of the first passes, so that the surface cannot follow a deviated well down


def shallowest(grid: Grid, points: Floats) -> Floats:
    """Of the local points inside the grid's outline, the shallowest in each small bin of the map."""
    points = points[grid.contains(points * (1, 1, 0))]
    bins = np.rint(points[:, :2] / grid.spacing[:2] * BINS_PER_CELL).astype(np.int64)
    keys = bins[:, 0] * (BINS_PER_CELL * grid.cells[1] + 1) + bins[:, 1]
    order = np.lexsort((*points.T, keys))
    return np.asarray(points[order[np.unique(keys[order], return_index=True)[1]]])


def _differences(count: int, order: int) -> sparse.csr_array:
    matrix = sparse.csr_array(sparse.identity(count))
    for _ in range(order):
        matrix = matrix[1:] - matrix[:-1] if matrix.shape[0] > 1 else 0 * matrix
    return matrix


def _roughness(nx: int, ny: int) -> sparse.csr_array:
    weights = {(2, 0): STIFFNESS, (1, 1): 2 * STIFFNESS, (0, 2): STIFFNESS, (1, 0): TENSION, (0, 1): TENSION}
    terms = {orders: sparse.kron(_differences(nx, orders[0]), _differences(ny, orders[1])) for orders in weights}
    return sum(weights[orders] * (term.T @ term) for orders, term in terms.items())


def fit_ground(grid: Grid, points: Floats, ranks: Ranks, wells: bool) -> Floats | None:
    """Coefficients (x, y, 1) through all ranks' local points, or None if none is on the grid. Collective.

    With `wells`, points well below their neighbours are left out.
    """
    points = shallowest(grid, ranks.join(shallowest(grid, points)))
    if not len(points):
        return None
    shape = (*grid.shape[:2], 1)
    design, roughness = splines.point_matrix(grid, shape, points), _roughness(*shape[:2])
    used = np.ones(len(points), bool)
    for stiffening in [*WELL_STIFFENING, 1.0] if wells else [1.0]:
        normal = design[used].T @ design[used] + stiffening * roughness
        coefficients = splu(sparse.csc_array(normal)).solve(design[used].T @ points[used, 2])
        below = points[:, 2] - design @ coefficients
        used = below <= max(BURIED * grid.spacing[2], np.median(below))
    return np.asarray(coefficients.reshape(shape))


def ground_depth(grid: Grid, points: Floats, derivative: Sequence[int] = splines.VALUE) -> Floats:
    """The local depth of the ground at local points, or a derivative; the grid's top if it has no ground."""
    return np.zeros(len(points)) if grid.ground is None else splines.at_points(grid, grid.ground, points, derivative)


def ground_gradient(grid: Grid, stations: Floats) -> Floats:
    """(dz/dx, dz/dy) of the ground at local stations; zero for those that are not on it."""
    gradient = np.column_stack([ground_depth(grid, stations, by) for by in ((1, 0, 0), (0, 1, 0))])
    return np.where(on_ground(grid, stations)[:, None], gradient, 0.0)


def on_ground(grid: Grid, stations: Floats) -> Mask:
    return np.asarray(np.abs(stations[:, 2] - ground_depth(grid, stations)) <= BURIED * grid.spacing[2])
