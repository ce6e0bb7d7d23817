"""Arrays on the model's nodes, as results hold them."""

import numpy as np

from hpc_tomo.base.arrays import Array
from hpc_tomo.model.grid import Grid
from hpc_tomo.results.tree import Variable


def axis_variable(grid: Grid, axis: int, local: Array) -> Variable:
    """The coordinate variable of the results for local positions along x (0), y (1) or z (2)."""
    name = meaning = "xyz"[axis]
    if axis == 2:
        meaning = "depth, positive down"
    elif grid.frame:
        meaning = "distance along the line" if grid.is_line else f"distance from the origin along the grid's {name}"
    return Variable(grid.origin[axis] + local, (name,), "m", meaning)


def node_axes(grid: Grid, horizontal: bool = False) -> dict[str, Variable]:
    """The coordinate variables of the grid's nodes; without z if `horizontal`."""
    return {
        "xyz"[axis]: axis_variable(grid, axis, grid.nodes(axis)) for axis in grid.axes[: -1 if horizontal else None]
    }


def without_y(grid: Grid, values: Array) -> Array:
    """An array (x, y, ...) in the user's dimensions."""
    return np.ascontiguousarray(values if len(grid.axes) == 3 else values[:, 0])
