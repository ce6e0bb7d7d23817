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
    for name, variable in variables.items():
        if variable.dims == grid.names and variable.values.dtype.kind == "f":
            own = ground[ranks.share(len(ground))] if variable.distributed else ground
            air = without_y(grid, grid.nodes(2) + grid.spacing[2] <= own + 1e-6)
            variables[name] = replace(variable, values=np.where(air, np.nan, variable.values))
    depth = without_y(grid, ground[:, :, 0] + grid.origin[2])
    variables["ground"] = Variable(depth, grid.names[:-1], "m", "depth of the ground, positive down")
