"""The model's interfaces at its nodes, with their error bars."""

import numpy as np

from hpc_tomo.arrays import Floats
from hpc_tomo.files.results import Results, Variable
from hpc_tomo.model.earth import Model
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.structure.gridded import node_axes, without_y
from hpc_tomo.structure.spread import Spread, bar_variables


def interface_maps(model: Model) -> Floats:
    """Local depths (interface, x, y). A pinched-out interface lies on the one above it."""
    depths = [model.at_nodes(Parameter(layer, BASE))[:, :, 0] for layer in range(len(model.interface_names))]
    return np.maximum.accumulate(np.reshape(depths, (len(depths), *model.grid.node_shape[:2])), axis=0)


class InterfaceBars:
    def __init__(self, final: Model) -> None:
        self._final, self._depths = final, interface_maps(final)
        self.spread = Spread.of_shape(self._depths.shape)

    def add(self, sample: Sample) -> None:
        total, resolved = (interface_maps(model) - self._depths for model in (sample.total, sample.resolved))
        self.spread.add(total, resolved, sample.to_contour)

    def record(self, results: Results) -> None:
        grid, statistics = self._final.grid, self.spread.statistics()
        for index, name in enumerate(self._final.interface_names):
            dims, depth = grid.names[:-1], without_y(grid, self._depths[index] + grid.origin[2])
            variables = node_axes(grid, horizontal=True) | {"z": Variable(depth, dims, "m", "depth in the final model")}
            if self.spread.count.any():
                variables |= bar_variables(
                    "z", {key: without_y(grid, each[index]) for key, each in statistics.items()}, dims, "m"
                )
            results.add(f"interfaces/{name}", variables)
