"""The ground in the results, and the blanking of the model above it."""

from dataclasses import replace

import numpy as np

from hpc_tomo.model import splines
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.gridded import without_y
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.tree import Results, Variable


def blank_air(results: Results, grid: Grid, ranks: Ranks) -> None:
    """Make /model NaN in the air. The node next above the ground stays, so that values interpolate up to it."""
    if grid.ground is None:
        return
    ground, variables = splines.at_nodes(grid.ground), results.groups["model"]
    air = without_y(grid, grid.nodes(2) + grid.spacing[2] <= ground + 1e-6)
    for name, variable in variables.items():
        if variable.dims == grid.names and variable.values.dtype.kind == "f":
            own = air[ranks.share(len(air))] if variable.distributed else air
            variables[name] = replace(variable, values=np.where(own, np.nan, variable.values))
    depth = without_y(grid, ground[:, :, 0] + grid.origin[2])
    variables["ground"] = Variable(depth, grid.names[:-1], "m", "depth of the ground, positive down")
