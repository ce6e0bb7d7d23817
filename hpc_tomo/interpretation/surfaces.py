"""A job's horizons, planned wells and prospects, read and checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from hpc_tomo.interpretation.horizons.horizon_bars import HorizonBars
from hpc_tomo.interpretation.horizons.interface_bars import InterfaceBars, interface_map
from hpc_tomo.interpretation.horizons.migration import Horizon, read_horizon
from hpc_tomo.interpretation.maps.ensemble import Realisations
from hpc_tomo.interpretation.prospects.prospect import Prospect
from hpc_tomo.interpretation.prospects.reservoir import Reservoir
from hpc_tomo.interpretation.wells.prognosis import PlannedWell
from hpc_tomo.job.reading import Job
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.gridded import axis_variable, without_y
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.tree import Variable

Mapped = InterfaceBars | HorizonBars  # one surface, as a model places it


@dataclass(frozen=True)
class Surfaces:
    """What the interpreter gave: horizons as normal rays, planned wells and prospects."""

    job: Job
    horizons: list[Horizon]
    wells: list[PlannedWell]
    prospects: list[Prospect]

    @classmethod
    def read(cls, job: Job, start: EarthModel, ranks: Ranks) -> "Surfaces":
        """Read a job's horizons, wells and prospects, and check them in the start model. Collective."""
        horizons = [read_horizon(spec, start, ranks) for spec in job.horizon]
        with ranks.agree():
            wells = [PlannedWell.read(spec, start.grid) for spec in job.well]
            prospects = [Prospect.read(spec.name, spec, start.grid) for spec in job.prospect]
        surfaces = cls(job, horizons, wells, prospects)
        if prospects:
            surfaces._check_prospects(start, ranks)
        return surfaces

    def _check_prospects(self, start: EarthModel, ranks: Ranks) -> None:
        """In the start model, so that a fault in one does not cost an inversion."""
        central = {each.name: central_case(each, start.grid, ranks) for each in self.mapped(start, ranks)}
        with ranks.agree():
            for spec, prospect in zip(self.job.prospect, self.prospects, strict=True) if ranks.is_root else ():
                reservoir = Reservoir(spec, central)
                prospect.check(reservoir.map, *reservoir.central(), (f"'{spec.top}'", f"'{spec.base}'"))

    def map_sizes(self, model: EarthModel) -> list[int]:
        """About how many nodes each interface's map has, and each horizon's."""
        interfaces = [math.prod(interface_map(model.grid)[0].shape)] * len(model.interface_names)
        return interfaces + [len(each.triangles) // (len(model.grid.axes) - 1) for each in self.horizons]

    def mapped(self, model: EarthModel, ranks: Ranks) -> list[Mapped]:
        """The interfaces, then the horizons, in a model. Collective."""
        interfaces = [InterfaceBars(layer, model, ranks) for layer in range(len(model.interface_names))]
        return [*interfaces, *(HorizonBars(horizon, model, ranks) for horizon in self.horizons)]

    def depth_maps(self, model: EarthModel, ranks: Ranks) -> dict[str, dict[str, Variable]]:
        """For each surface's group in the results, its axes and its untied depth `z` in a model. Collective."""
        groups, grid = {}, model.grid
        for surface in self.mapped(model, ranks):
            depth = Variable(central_case(surface, grid, ranks).depth, grid.names[:-1], "m", "depth")
            groups[surface.group] = as_stored({"z": depth}, surface, grid)
        return groups


def central_case(surface: Mapped, grid: Grid, ranks: Ranks) -> Realisations:
    """The surface in its own model, as yet without realisations. Collective."""
    return Realisations(surface.name, surface.map, ranks.once(lambda: surface.depth + grid.origin[2]))


def as_stored(maps: Mapping[str, Variable], surface: Mapped, grid: Grid) -> dict[str, Variable]:
    """Maps of a surface at the nodes that results hold, after their axes."""
    kept = slice(None, None, surface.stride)
    axes = {name: axis_variable(grid, k, surface.map.axis(k)[kept]) for k, name in enumerate(grid.names[:-1])}
    return axes | {key: replace(each, values=without_y(grid, each.values[kept, kept])) for key, each in maps.items()}
