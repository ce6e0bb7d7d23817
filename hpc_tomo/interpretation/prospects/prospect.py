"""A prospect: which trap is meant, and how full it is."""

from dataclasses import dataclass

import numpy as np
from matplotlib.path import Path as Polygon
from scipy.special import ndtr

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.base.errors import InputError
from hpc_tomo.interpretation.maps.grid import MapGrid
from hpc_tomo.interpretation.maps.places import local_places, read_lines
from hpc_tomo.interpretation.prospects.terrain import Terrain
from hpc_tomo.job.structure import TrapSpec, UncertainContact
from hpc_tomo.model.grid import Grid
from hpc_tomo.parallel.noise import gaussian


@dataclass(frozen=True)
class Prospect:
    """What chooses a trap and limits its fill. The point, the polygon and the faults are local to the grid, in m."""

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
