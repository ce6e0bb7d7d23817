"""Cubic B-splines in NumPy. Coefficients are shaped (x, y, z); they are constant along an axis of length 1."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.model.grid import Grid

VALUE = (0, 0, 0)

_POLYNOMIALS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6  # (power, spline)
POINTS_AT_ONCE = 50_000


def _basis(coordinates: Floats, spacing: float, count: int, derivative: int) -> tuple[Integers, Floats]:
    """The indices and values of the splines that bear on each coordinate."""
    if count == 1:
        return np.zeros((len(coordinates), 1), int), np.full((len(coordinates), 1), float(derivative == 0))
    u = coordinates / spacing
    first = np.clip(np.floor(np.nan_to_num(u)), 0, count - 4).astype(int)
    polynomials = np.polynomial.polynomial.polyder(_POLYNOMIALS, derivative, 1 / spacing)
    return first[:, None] + np.arange(4), np.polynomial.polynomial.polyval(u - first, polynomials).T


def _matrix(columns: Integers, values: Floats, width: int) -> sparse.csr_array:
    starts = np.arange(len(columns) + 1) * int(np.prod(columns.shape[1:]))
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(columns), width))


def axis_matrix(coordinates: Floats, spacing: float, count: int, derivative: int = 0) -> sparse.csr_array:
    """From `count` coefficients along one axis to values, or a derivative, at local coordinates."""
    return _matrix(*_basis(coordinates, spacing, count, derivative), count)


def point_matrix(
    grid: Grid, shape: Sequence[int], points: Floats, derivative: Sequence[int] = VALUE
) -> sparse.csr_array:
    """From flattened coefficients to values, or a derivative of the given orders, at (n, 3) local points."""
    (i, u), (j, v), (k, w) = (_basis(points[:, a], grid.spacing[a], shape[a], derivative[a]) for a in range(3))
    columns = (i[:, :, None, None] * shape[1] + j[:, None, :, None]) * shape[2] + k[:, None, None, :]
    return _matrix(columns, np.einsum("ni,nj,nk->nijk", u, v, w), int(np.prod(shape)))


def at_points(grid: Grid, coefficients: Floats, points: Floats, derivative: Sequence[int] = VALUE) -> Floats:
    parts, flat = np.array_split(points, len(points) // POINTS_AT_ONCE + 1), coefficients.ravel()
    return np.concatenate([point_matrix(grid, coefficients.shape, part, derivative) @ flat for part in parts])


def at_nodes(coefficients: Floats, planes: slice = slice(None)) -> Floats:
    """Values at the nodes, or at a run of their x planes. Axes of length 1 stay so."""
    values = coefficients
    if len(values) > 1:
        start, stop, _ = planes.indices(len(values) - 2)
        values = values[start : stop + 2]
    for axis in range(3):
        if coefficients.shape[axis] > 1:
            along = np.moveaxis(values, axis, 0)
            values = np.moveaxis((along[:-2] + 4 * along[1:-1] + along[2:]) / 6, 0, axis)
    return values
