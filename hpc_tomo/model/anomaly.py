"""Adding a known function to a model."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from hpc_tomo.base.arrays import Floats
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.splines import axis_matrix


def through_nodes(grid: Grid, axis: int) -> Floats:
    """From values at the knots along an axis to the coefficients of a spline that has them at the nodes."""
    matrix = np.eye(grid.shape[axis])
    matrix[1:-1] = axis_matrix(grid.nodes(axis), grid.spacing[axis], grid.shape[axis]).toarray()
    return np.asarray(linalg.inv(matrix))


def with_anomaly(
    model: EarthModel, parameter: Parameter, anomaly: Callable[[Floats, Floats, Floats], Floats]
) -> EarthModel:
    """The model with a function of local (x, y, z) added to a free parameter, exactly so at the nodes."""
    grid, change = model.grid, np.zeros_like(model.update)
    part = model.layout.part(change, parameter)
    knots = [grid.knots(axis)[: part.shape[axis]] for axis in range(3)]
    values = np.broadcast_to(anomaly(*np.meshgrid(*knots, indexing="ij")), part.shape)
    for axis in range(3):
        if part.shape[axis] > 1:
            values = np.moveaxis(np.tensordot(through_nodes(grid, axis), values, (1, axis)), 0, axis)
    change[:, model.layout.entries(parameter)] = values.reshape(len(change), -1)
    return model.moved(change)
