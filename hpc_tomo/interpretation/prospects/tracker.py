"""Finding a prospect's trap in each realisation, and what it holds there."""

from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.interpretation.maps.grid import MapGrid
from hpc_tomo.interpretation.prospects.prospect import Prospect
from hpc_tomo.interpretation.prospects.terrain import Terrain
from hpc_tomo.interpretation.prospects.traps import Closure, shallowest, up_dip

AREA_LEVELS = 33  # depths from the crest to the spill point at which each closure's area is kept


@dataclass(frozen=True)
class Trap:
    """What one realisation holds. Places are local (x, y); without a closure they are NaN, and sizes are zero."""

    crest: Floats
    crest_z: float
    spill: Floats
    spill_z: float
    spill_at_edge: bool
    contact: float  # the given one, or the spill depth if that is shallower
    faults: int
    closure_area: float
    area: float  # above the contact
    unknown_area: float  # of that, where the top or the base has a hole
    grv: float
    areas: Floats  # at AREA_LEVELS depths
    outline: Floats
    nodes: Integers  # of the closure
    filled: int  # how many of them, from the first, are above the contact

    @classmethod
    def none(cls) -> "Trap":
        nowhere = np.full(2, np.nan)
        return cls(
            crest=nowhere,
            crest_z=np.nan,
            spill=nowhere,
            spill_z=np.nan,
            spill_at_edge=False,
            contact=np.nan,
            faults=0,
            closure_area=0.0,
            area=0.0,
            unknown_area=0.0,
            grv=0.0,
            areas=np.zeros(AREA_LEVELS),
            outline=np.empty((0, 2)),
            nodes=np.empty(0, int),
            filled=0,
        )

    @property
    def column(self) -> float:
        return max(self.contact - self.crest_z, 0.0) if len(self.nodes) else 0.0


class Tracker:
    """Finds the trap of the central case again in each realisation."""

    def __init__(self, prospect: Prospect, grid: MapGrid, central: Floats) -> None:
        self._prospect, self._grid, self._region = prospect, grid, prospect.region(grid)
        self._terrain, self._start = Terrain.of(grid, np.isfinite(central), prospect.faults), -1
        if prospect.point is not None and self._terrain.known.any():
            distance = np.linalg.norm(grid.nodes().reshape(-1, 2) - prospect.point, axis=1)
            self._start = int(np.where(self._terrain.known, distance, np.inf).argmin())
        if prospect.polygon is None:
            closure = self._closure(self._terrain.bridged(central))
            if closure or prospect.point is not None:
                self._region = np.zeros(central.size, bool)
                self._region[closure.nodes if closure else self._start] = True
            if closure and prospect.point is not None:
                self._start = int(closure.nodes[0])

    @property
    def idle_faults(self) -> int:
        """How many do not cross the map."""
        return sum(not len(beside) for beside in self._terrain.beside_faults)

    def _closure(self, top: Floats) -> Closure | None:
        if self._start < 0:
            return shallowest(self._region, top, self._terrain)
        # Where the crest has gone, the way up dip may lead to another trap altogether.
        closure = up_dip(self._start, top, self._terrain) if np.isfinite(top[self._start]) else None
        return closure if closure and self._region[closure.nodes].any() else None

    def measure(self, top: Floats, base: Floats, contact: float) -> Trap:
        """Maps of the top and the base, in the user's depths."""
        grid, known = self._grid, np.isfinite(top)
        if not np.array_equal(known.ravel(), self._terrain.known):
            self._terrain = Terrain.of(grid, known, self._prospect.faults)
        closure = self._closure(self._terrain.bridged(top))
        if closure is None:
            return Trap.none()
        crest, rock = closure.crest(contact), closure.rock(np.where(known, base, np.nan).ravel(), contact)
        levels = np.linspace(closure.top[crest], closure.spill_z, AREA_LEVELS)
        return Trap(
            crest=grid.place(crest),
            crest_z=float(closure.top[crest]),
            spill=grid.place(closure.spill),
            spill_z=closure.spill_z,
            spill_at_edge=closure.at_edge,
            contact=min(contact, closure.spill_z),
            faults=closure.faults,
            closure_area=grid.cell_area * len(closure.nodes),
            area=grid.cell_area * len(rock),
            unknown_area=grid.cell_area * int(np.isnan(rock).sum()),
            grv=grid.cell_area * float(np.nansum(rock)),
            areas=grid.cell_area * np.searchsorted(closure.levels, levels),
            outline=closure.outline(grid),
            nodes=closure.nodes,
            filled=len(rock),
        )
