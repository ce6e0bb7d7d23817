"""A model: the start's coefficients plus an update of the free ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.model import splines
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.layout import BASE, CoefficientLayout, Parameter
from hpc_tomo.model.pencils import Pencils
from hpc_tomo.model.unknowns import Unknowns
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.media.medium import AXIS, FIELDS, LANES, Anisotropic, Isotropic, Medium

ANISOTROPY = ("epsilon", "eta", "delta")
ALL = slice(None)

Zeros = Callable[[tuple[int, ...]], Floats]  # makes an array, perhaps in shared memory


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
class EarthModel:
    """Every rank can read all of it. A start has length 1 along the axes that it does not vary along."""

    layout: CoefficientLayout
    starts: Mapping[Parameter, Floats]
    interface_names: tuple[str, ...]
    update: Floats  # (x plane, entry)
    fits: Mapping[Parameter, FileFit] = field(default_factory=dict)  # of the starts that came from files
    blocks: Mapping[str, Floats] = field(default_factory=dict)  # the values of the other unknowns; zero if absent
    departure: Floats | None = None  # under a prior with a link, this rank's g less the start's; see prior/link.py

    @property
    def grid(self) -> Grid:
        return self.layout.grid

    @property
    def layers(self) -> int:
        return self.layout.layers

    def moved(self, change: Floats) -> "EarthModel":
        """The model with all its free spline coefficients changed by so much."""
        return replace(self, update=self.update + change.reshape(self.update.shape))

    def moved_together(self, ranks: Ranks, own_change: Floats | float) -> "EarthModel":
        """As `moved`, each rank giving the change of its own `Pencils`. Collective.

        The ranks of a machine hold the new update and its medium once between them.
        """
        pencils = Pencils(self.layout, ranks)
        moved = replace(self, update=pencils.assemble(pencils.of(self.update) + own_change))
        vars(moved)["medium"] = moved._build_medium(ranks.node.zeros, ranks.node.share(self.grid.shape[0]))
        ranks.node.barrier()
        return moved

    def changed(self, unknowns: Unknowns, own_change: Floats) -> "EarthModel":
        """As `moved_together`, for this rank's change of all its own unknowns, the blocks too. Collective."""
        ranks, blocks, changes = unknowns.ranks, dict(self.blocks), unknowns.by_block(own_change)
        for block in unknowns.blocks:
            own = ranks.share(block.size)
            before = blocks[block.name][own] if block.name in blocks else 0.0
            blocks[block.name] = ranks.node.assemble((block.size,), own.start, before + changes[block.name])
        with_blocks = replace(self, blocks=blocks)
        return with_blocks.moved_together(ranks, unknowns.splines(own_change))

    def held_together(self, ranks: Ranks) -> "EarthModel":
        """The same model, which the ranks of a machine hold once between them, gridded starts too. Collective."""
        starts, planes = dict(self.starts), ranks.node.share(self.grid.shape[0])
        for parameter, start in self.starts.items():
            if len(start) > 1 and ranks.node.size > 1:
                starts[parameter] = ranks.node.zeros(start.shape)
                starts[parameter][planes] = start[planes]
        ranks.node.barrier()
        return replace(self, starts=starts).moved_together(ranks, 0.0)

    def _start(self, parameter: Parameter) -> Floats:
        return self.starts.get(parameter, np.zeros((1, 1, 1)))

    def coefficients(self, parameter: Parameter, planes: slice = ALL) -> Floats:
        """Of some x planes of coefficients, shaped like a start. A field that the layer does not have is zero."""
        start = self._start(parameter)
        start = start[planes] if len(start) > 1 else start
        return start + self.layout.part(self.update[planes], parameter) if parameter in self.layout.free else start

    def around(self, planes: slice) -> slice:
        """The x planes of coefficients that bear on some planes of nodes."""
        start, stop, _ = planes.indices(self.grid.node_shape[0])
        return slice(start, stop + 2)

    def at_points(self, parameter: Parameter, points: Floats, derivative: Sequence[int] = splines.VALUE) -> Floats:
        """Values at local points, whichever layer these lie in. A base's value is its local depth."""
        if parameter.field == BASE or parameter not in self.layout.free:
            return splines.at_points(self.grid, self.coefficients(parameter), points, derivative)
        # The sum of a field's start and update would be a copy of it on every rank.
        parts, update = np.array_split(points, len(points) // splines.POINTS_AT_ONCE + 1), self.update.reshape(-1)
        changes = np.concatenate([self.layout.point_rows(parameter, part, derivative) @ update for part in parts])
        return np.asarray(splines.at_points(self.grid, self._start(parameter), points, derivative) + changes)

    def mean(self, parameter: Parameter) -> float:
        """Of a parameter's coefficients."""
        change = self.layout.part(self.update, parameter).mean() if parameter in self.layout.free else 0.0
        return float(self._start(parameter).mean() + change)

    def at_nodes(self, parameter: Parameter, planes: slice = ALL) -> Floats:
        """Values at the nodes of some x planes, shaped (x, y, z), or (x, y, 1) for a base."""
        nx, ny, nz = self.grid.node_shape
        shape = (len(range(nx)[planes]), ny, 1 if parameter.field == BASE else nz)
        return np.broadcast_to(splines.at_nodes(self.coefficients(parameter, self.around(planes))), shape)

    def interface_depths(self, points: Floats) -> Floats:
        """Local depths (interface, point). A pinched-out interface lies on the one above it."""
        depths = [self.at_points(Parameter(layer, BASE), points) for layer in range(len(self.interface_names))]
        return np.maximum.accumulate(np.reshape(depths, (len(depths), len(points))), axis=0)

    def layer_of(self, points: Floats) -> Integers:
        """The layer of each local point. Below the last base, that is still the last layer."""
        return np.asarray(
            np.minimum((self.interface_depths(points) <= points[:, 2] + 1e-6).sum(axis=0), self.layers - 1)
        )

    def layer_of_nodes(self, planes: slice = ALL) -> Integers:
        """The layer, from 0, of each node in some x planes: (x, y, z)."""
        layer = np.zeros((len(range(self.grid.node_shape[0])[planes]), *self.grid.node_shape[1:]), np.int16)
        for above in range(self.layers - 1):
            layer += (layer == above) & (self.at_nodes(Parameter(above, BASE), planes) <= self.grid.nodes(2) + 1e-6)
        return layer

    @cached_property
    def medium(self) -> Medium:
        """The model as kernels take it."""
        return self._build_medium(np.zeros, ALL)

    def _build_medium(self, zeros: Zeros, planes: slice) -> Medium:
        """Only the given x planes of its fields are filled."""
        surfaces = np.empty((len(self.interface_names), *self.grid.shape[:2]))
        for layer, surface in enumerate(surfaces):
            surface[:] = self.coefficients(Parameter(layer, BASE))[:, :, 0]
        given = {parameter.field for parameter in self.starts}
        if not given.intersection(ANISOTROPY):
            return Isotropic(self.grid.mesh, self._velocities(1 + ("vs" in given), zeros, planes), surfaces)
        fields, layers = zeros((self.layers, *self.grid.shape, LANES)), range(self.layers)
        uses_eta = np.array([Parameter(layer, "eta") in self.starts for layer in layers])
        for layer in layers:
            names = ("vp", "vs", "eta" if uses_eta[layer] else "epsilon", "delta")
            lanes = [self.coefficients(Parameter(layer, name), planes) for name in names] + self.axis(layer, planes)
            for lane, values in enumerate(lanes):
                fields[layer, planes, ..., lane] = values
        varying = np.array([self._varying_lanes(layer) for layer in layers])
        vp = self._velocities(int(varying.min() == 1), zeros, planes)
        return Anisotropic(self.grid.mesh, fields, surfaces, uses_eta, varying, vp)

    def _velocities(self, waves: int, zeros: Zeros, planes: slice) -> Floats:
        """Coefficients (layer, wave, x, y, z) of the first so many of vp and vs."""
        fields = zeros((self.layers, waves, *self.grid.shape))
        for layer, wave in np.ndindex(self.layers, waves):
            fields[layer, wave, planes] = self.coefficients(Parameter(layer, FIELDS[wave]), planes)
        return fields

    def _varying_lanes(self, layer: int) -> int:
        varying = {
            parameter.field
            for parameter, start in self.starts.items()
            if parameter.layer == layer and (start.size > 1 or parameter in self.layout.free)
        }
        if varying & {"tilt", "azimuth"}:
            return LANES
        return AXIS if varying - {"vp", BASE} else 1

    def axis(self, layer: int, planes: slice = ALL) -> list[Floats]:
        """Local x, y and z coefficients of the symmetry axis. It points down, leaning by `tilt` toward `azimuth`,
        which turns from the map's +x to its +y."""
        tilt, azimuth = (self.coefficients(Parameter(layer, name), planes) for name in ("tilt", "azimuth"))
        tilt, azimuth = np.radians(tilt), np.radians(azimuth - self.grid.rotation)
        return [np.sin(tilt) * np.cos(azimuth), np.sin(tilt) * np.sin(azimuth), np.cos(tilt)]
