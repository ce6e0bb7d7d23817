"""A model: the start's coefficients plus an update of the free ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hpc_tomo.arrays import Floats, Integers
from hpc_tomo.model import splines
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.layout import BASE, Layout, Parameter
from hpc_tomo.rays.medium import FIELDS, Anisotropic, Isotropic, Medium

ANISOTROPY = ("epsilon", "eta", "delta")


@dataclass(frozen=True, eq=False)
class FileFit:
    """How a start fits its file. The statistics are over the samples that the file has inside the layer."""

    file: str
    given: Floats  # at the nodes, NaN where not used
    misfit: Floats  # the spline less the file, likewise
    rms: float
    largest: float
    covered: float  # the share of the layer in which the file has values


@dataclass(frozen=True, eq=False)
class Model:
    """Every rank holds all of it. A start has length 1 along the axes that it does not vary along."""

    layout: Layout
    starts: Mapping[Parameter, Floats]
    interface_names: tuple[str, ...]
    update: Floats  # (x plane, entry)
    fits: Mapping[Parameter, FileFit] = field(default_factory=dict)  # of the starts that came from files

    @property
    def grid(self) -> Grid:
        return self.layout.grid

    @property
    def layers(self) -> int:
        return self.layout.layers

    def moved(self, change: Floats) -> "Model":
        """The model with all its unknowns changed by so much."""
        return replace(self, update=self.update + change.reshape(self.update.shape))

    def coefficients(self, parameter: Parameter) -> Floats:
        """Shaped like a start. A field that the layer does not have is zero."""
        start = self.starts.get(parameter, np.zeros((1, 1, 1)))
        return start + self.layout.part(self.update, parameter) if parameter in self.layout.free else start

    def at_points(self, parameter: Parameter, points: Floats, derivative: Sequence[int] = splines.VALUE) -> Floats:
        """Values at local points, whichever layer these lie in. A base's value is its local depth."""
        return splines.at_points(self.grid, self.coefficients(parameter), points, derivative)

    def at_nodes(self, parameter: Parameter, planes: slice = slice(None)) -> Floats:
        """Values at the nodes of some x planes, shaped (x, y, z), or (x, y, 1) for a base."""
        nx, ny, nz = self.grid.node_shape
        shape = (len(range(nx)[planes]), ny, 1 if parameter.field == BASE else nz)
        return np.broadcast_to(splines.at_nodes(self.coefficients(parameter), planes), shape)

    def interface_depths(self, points: Floats) -> Floats:
        """Local depths (interface, point). A pinched-out interface lies on the one above it."""
        depths = [self.at_points(Parameter(layer, BASE), points) for layer in range(len(self.interface_names))]
        return np.maximum.accumulate(np.reshape(depths, (len(depths), len(points))), axis=0)

    def layer_of(self, points: Floats) -> Integers:
        """The layer of each local point. Below the last base, that is still the last layer."""
        return np.asarray(
            np.minimum((self.interface_depths(points) <= points[:, 2] + 1e-6).sum(axis=0), self.layers - 1)
        )

    def layer_of_nodes(self, planes: slice = slice(None)) -> Integers:
        layer = np.zeros(self.at_nodes(Parameter(0, "vp"), planes).shape, np.int16)
        for above in range(self.layers - 1):
            layer += (layer == above) & (self.at_nodes(Parameter(above, BASE), planes) <= self.grid.nodes(2) + 1e-6)
        return layer

    @cached_property
    def medium(self) -> Medium:
        """The model as kernels take it."""
        grid, layers = self.grid, range(self.layers)
        surfaces = np.empty((len(self.interface_names), *grid.shape[:2]))
        for layer, surface in enumerate(surfaces):
            surface[:] = self.coefficients(Parameter(layer, BASE))[:, :, 0]
        given = {parameter.field for parameter in self.starts}
        if not given.intersection(ANISOTROPY):
            fields = np.empty((self.layers, 1 + ("vs" in given), *grid.shape))
            for layer, wave in np.ndindex(fields.shape[:2]):
                fields[layer, wave] = self.coefficients(Parameter(layer, FIELDS[wave]))
            return Isotropic(grid.mesh, fields, surfaces)
        fields = np.zeros((self.layers, *grid.shape, 8))
        uses_eta = np.array([Parameter(layer, "eta") in self.starts for layer in layers])
        for layer in layers:
            names = ("vp", "vs", "eta" if uses_eta[layer] else "epsilon", "delta")
            for lane, values in enumerate(
                [self.coefficients(Parameter(layer, name)) for name in names] + self.axis(layer)
            ):
                fields[layer, ..., lane] = values
        return Anisotropic(grid.mesh, fields, surfaces, uses_eta)

    def axis(self, layer: int) -> list[Floats]:
        """Local x, y and z coefficients of the symmetry axis. It points down, leaning by `tilt` toward `azimuth`,
        which turns from the map's +x to its +y."""
        tilt, azimuth = (self.coefficients(Parameter(layer, name)) for name in ("tilt", "azimuth"))
        tilt, azimuth = np.radians(tilt), np.radians(azimuth - self.grid.rotation)
        return [np.sin(tilt) * np.cos(azimuth), np.sin(tilt) * np.sin(azimuth), np.cos(tilt)]
