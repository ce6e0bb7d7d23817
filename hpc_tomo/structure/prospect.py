"""A prospect: which trap is meant, and what it holds in one realisation."""

from dataclasses import dataclass

import numpy as np
from matplotlib.path import Path as Polygon
from scipy.special import ndtr

from hpc_tomo.arrays import Floats, Integers, Mask
from hpc_tomo.errors import InputError
from hpc_tomo.job.structure import TrapSpec, UncertainContact
from hpc_tomo.model.grid import Grid
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.structure.maps import MapGrid
from hpc_tomo.structure.places import local_places, read_lines
from hpc_tomo.structure.terrain import Terrain
from hpc_tomo.structure.traps import Closure, shallowest, up_dip

AREA_LEVELS = 33  # depths from the crest to the spill point at which each closure's area is kept


@dataclass(frozen=True)
class Prospect:
    """Places are local."""

    name: str
    where: str  # what messages call it
    contact: float | UncertainContact | None
    point: Floats | None
    polygon: Floats | None
    faults: list[Floats]

    @classmethod
    def read(cls, name: str, spec: TrapSpec, grid: Grid, where: str | None = None) -> "Prospect":
        """Not collective."""
        where, flat = where or f"prospect '{name}'", len(grid.axes) == 2
        point = local_places([spec.point], grid, f"{where}, point")[0] if spec.point else None
        polygon, *others = read_lines(spec.polygon, grid, f"{where}, polygon") if spec.polygon else [None]
        faults = [line for each in spec.faults for line in read_lines(each, grid, f"{where}, faults")]
        if others:
            raise InputError(f"{where}: the polygon's file holds {len(others) + 1} polygons; give one")
        if polygon is not None and len(polygon) < 3 - flat:
            raise InputError(f"{where}: a polygon needs three or more points, or in 2D its two ends")
        if any(len(fault) > 1 if flat else len(fault) < 2 for fault in faults):
            raise InputError(f"{where}: a fault is two or more points, or in 2D the one where it cuts the line")
        if flat:
            faults = [fault + np.array([[0, -1], [0, 1]]) for fault in faults]
            if polygon is not None:
                low, high = polygon[:, 0].min(), polygon[:, 0].max()
                polygon = np.array([[low, -1], [high, -1], [high, 1], [low, 1]])
        return cls(name, where, spec.contact, point, polygon, faults)

    def contact_at(self, deviate: float) -> float:
        """The contact for a standard normal deviate, so its median for 0. Without one, infinitely deep."""
        contact = self.contact
        if not isinstance(contact, UncertainContact):
            return np.inf if contact is None else contact
        if contact.min is not None and contact.max is not None:
            return float(contact.min + (contact.max - contact.min) * ndtr(deviate))
        return (contact.mean or 0.0) + (contact.sigma or 0.0) * deviate

    def contact_of(self, number: int, seed: int) -> float:
        """The contact in a realisation."""
        return self.contact_at(
            gaussian(seed, f"contact of {self.name}", np.zeros(1, int), range(number, number + 1)).item()
        )

    def region(self, grid: MapGrid) -> Mask:
        """The nodes of the flattened map that are in the polygon; without one, all."""
        nodes = grid.nodes().reshape(-1, 2)
        return np.ones(len(nodes), bool) if self.polygon is None else Polygon(self.polygon).contains_points(nodes)

    def check(self, grid: MapGrid, top: Floats, base: Floats, names: tuple[str, str]) -> None:
        """Refuse maps of the top and the base, with these names, that cannot be meant."""
        where, known = self.where, np.isfinite(top)
        same_place = "positions are in metres, in the surface's coordinates"
        if not known.any():
            raise InputError(f"{where}: the top, {names[0]}, has no depth anywhere")
        check_pair(top, base, names, where)
        if self.contact_at(0.0) < 0 < np.nanmin(top):
            raise InputError(f"{where}: the contact is at {self.contact_at(0.0):g}; depths are positive down")
        if self.point is not None and np.isnan(grid.bilinear(self.point).weights).any():
            raise InputError(f"{where}: the point is outside the map of {names[0]}; {same_place}")
        if not (self.region(grid) & known.ravel()).any():
            raise InputError(f"{where}: the polygon holds no node of {names[0]}; {same_place}")
        if self.faults and not any(map(len, Terrain.of(grid, known, self.faults).beside_faults)):
            raise InputError(f"{where}: no fault crosses the map of {names[0]}; {same_place}")


def check_pair(top: Floats, base: Floats, names: tuple[str, str], where: str) -> None:
    """Refuse a base that is nowhere under the top."""
    thickness = (base - top)[np.isfinite(base - top)]
    if not len(thickness):
        raise InputError(f"{where}: {names[0]} and {names[1]} do not overlap; check their coordinates and units")
    if np.mean(thickness < 0) > 0.5:
        raise InputError(
            f"{where}: the base, {names[1]}, is above the top, {names[0]}, by {-np.median(thickness):,.1f} m at the "
            "median; they may be swapped"
        )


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
        nowhere, no_nodes = np.full(2, np.nan), np.empty(0, int)
        sizes = 0.0, 0.0, 0.0, 0.0, np.zeros(AREA_LEVELS)
        return cls(nowhere, np.nan, nowhere, np.nan, False, np.nan, 0, *sizes, np.empty((0, 2)), no_nodes, 0)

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
