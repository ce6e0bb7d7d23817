"""Models as users see them."""

import os

import numpy as np
from numpy.typing import ArrayLike

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.model import earth, stored
from hpc_tomo.model.gridded import node_axes, without_y
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.outputs import node_fields


class Model:
    """An earth model, from `load_model` or a `Solution`. Positions are in the job's coordinates, and units are SI."""

    def __init__(self, inner: earth.EarthModel) -> None:
        self._inner = inner

    @property
    def axes(self) -> dict[str, Floats]:
        """The nodes along x, (y) and z, as in results.h5."""
        return {name: axis.values for name, axis in node_axes(self._inner.grid).items()}

    def fields(self) -> dict[str, Floats]:
        """Every field at the nodes, shaped (x, (y), z), each node from the layer that it lies in."""
        found = node_fields(self._inner, self._inner.layer_of_nodes())
        return {name: without_y(self._inner.grid, values) for name, values in found.items()}

    def at(self, name: str, points: ArrayLike) -> Floats:
        """A field that the job gives, at points (x, (y), z); or an interface's depth at points (x, (y)).

        NaN outside the grid.
        """
        model, grid, points = self._inner, self._inner.grid, np.atleast_2d(np.asarray(points, float))
        known = [
            *sorted({each.field for each in model.starts} & {"vp", "vs", *earth.ANISOTROPY}),
            *model.interface_names,
        ]
        if name not in known:
            raise InputError(f"the model has no '{name}'; it has {', '.join(known)}")
        is_interface = name in model.interface_names
        if points.shape[1:] != (len(grid.axes) - is_interface,):
            raise InputError(f"'{name}' takes points ({', '.join(grid.names[: len(grid.axes) - is_interface])})")
        local = grid.local(np.column_stack([points, np.full(len(points), grid.origin[2])]) if is_interface else points)
        if is_interface:
            values = model.interface_depths(local)[model.interface_names.index(name)] + grid.origin[2]
        else:
            by_layer = np.array([model.at_points(Parameter(layer, name), local) for layer in range(model.layers)])
            values = by_layer[model.layer_of(local), np.arange(len(local))]
        return np.where(grid.contains(local), values, np.nan)


def load_model(results: str | os.PathLike[str], sample: int | None = None) -> Model:
    """The final model of an output folder or its results.h5, or a sample that `uncertainty.save` kept, from 0."""
    return Model(stored.load_model(results, sample))
