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
    """An earth model, from `load_model` or a `Solution`.

    Positions are in the job's coordinates, in m, with z positive down. Velocities are in m/s and angles in degrees.

    Examples
    --------
    >>> import hpc_tomo
    >>> model = hpc_tomo.load_model("job-results")
    >>> model.fields()["vp"].shape == tuple(len(nodes) for nodes in model.axes.values())
    True
    """

    def __init__(self, inner: earth.EarthModel) -> None:
        self._inner = inner

    @property
    def axes(self) -> dict[str, Floats]:
        """The nodes along x, (y) and z, in m, as in ``results.h5``."""
        return {name: axis.values for name, axis in node_axes(self._inner.grid).items()}

    def fields(self) -> dict[str, Floats]:
        """Give every field at the grid's nodes, each node from the layer that it lies in.

        Returns
        -------
        dict of str to numpy.ndarray
            By name, with the shape (x, z) or (x, y, z). A job on the same grid takes one as a field's ``start``.

        Examples
        --------
        >>> import hpc_tomo
        >>> slowest = hpc_tomo.load_model("job-results").fields()["vp"].min()
        """
        found = node_fields(self._inner, self._inner.layer_of_nodes())
        return {name: without_y(self._inner.grid, values) for name, values in found.items()}

    def at(self, name: str, points: ArrayLike) -> Floats:
        """Evaluate a field, or an interface's depth, at any points.

        Parameters
        ----------
        name : str
            A field that the job gives, such as ``"vp"``, or an interface's name.
        points : array, shape (n, 2) or (n, 3)
            Positions (x, z) or (x, y, z) in m. For an interface, leave out z.

        Returns
        -------
        numpy.ndarray, shape (n,)
            In SI units; NaN outside the grid.

        Examples
        --------
        >>> import hpc_tomo
        >>> model = hpc_tomo.load_model("job-results")
        >>> middle = [nodes.mean() for nodes in model.axes.values()]
        >>> model.at("vp", [middle]).shape
        (1,)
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
    """Read a run's final model, or one of its saved samples.

    Parameters
    ----------
    results : path or Results
        An output folder, or its ``results.h5``.
    sample : int, optional
        The number, from 0, of one of the samples that ``uncertainty.save`` kept.

    Returns
    -------
    Model

    Examples
    --------
    >>> import hpc_tomo
    >>> "vp" in hpc_tomo.load_model("job-results").fields()
    True
    """
    return Model(stored.load_model(results, sample))
