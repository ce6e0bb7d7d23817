"""Putting stations on a surface: the ground, the sea bed, or a table of their own depths."""

import numpy as np

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.files.grids.maps import map_format
from hpc_tomo.files.scatter import Scatter
from hpc_tomo.files.tables.headings import Request
from hpc_tomo.files.tables.opening import open_sheet, table_from
from hpc_tomo.files.tables.surfaces import read_surface
from hpc_tomo.files.tables.table import Table
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks

NEAR = 0.02  # of a surface's width: a station so little beyond its edge, as an end shot often is, raises no warning


def _points(source: TableFile) -> Floats:
    """A table's rows (x, y, z), or (x, z) if it has no y."""
    request = Request(source, ["x", "y", "z"])
    table = table_from(open_sheet(request), request, Ranks())
    rows = table.numbers(*("xyz" if "y" in table.columns else "xz"))
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        raise InputError(f"{source.file}: has no point with a depth")
    return np.asarray(rows)


def _matched(places: Floats, axes: int, line: Frame | None, source: TableFile) -> Floats:
    """Stations' places with as many axes as the surface has."""
    if places.shape[1] > axes:
        return line.from_map(places)[:, :1] if line else places[:, :1]
    if places.shape[1] == axes:
        return places
    if line is None:
        raise InputError(f"{source.file}: is a map, and the stations have no y. Set grid.line, or give x and z alone")
    return line.to_map(np.pad(places, ((0, 0), (0, 1))))


def _depths(source: TableFile, places: Floats, line: Frame | None) -> tuple[Floats, Mask]:
    """The surface's depth at finite places, and which of them lie off it, where the nearest depth stands in."""
    if map_format(source.file):
        surface, places = read_surface(source), _matched(places, 2, line, source)
        depths, known = surface.at(places), np.isfinite(surface.values)
        if (off := np.isnan(depths)).any():
            from scipy.spatial import KDTree

            depths[off] = surface.values[known][KDTree(surface.places[known]).query(places[off])[1]]
        return depths, off
    rows = _points(source)
    if rows.shape[1] == 3 and places.shape[1] == 1 and line is None and not np.ptp(rows[:, 1]):
        rows = rows[:, ::2]
    blend = Scatter(rows[:, :-1]).blend(_matched(places, rows.shape[1] - 1, line, source))
    return blend.of(rows[:, -1]), blend.beyond > max(NEAR * np.ptp(rows[:, :-1], axis=0).max(), 1.0)


def draped(table: Table, source: TableFile, ranks: Ranks) -> Table:
    """The table with each depth that `below` names measured from z = 0. An absent one is on its surface. Collective."""
    for name in source.below:
        surface, end = source.surface_of(name), name[:-1]
        if isinstance(surface, float):
            table = table.with_columns(**{name: table.columns.get(name, np.zeros(len(table))) + surface})
            continue
        places = table.numbers(*(end + axis for axis in ("xy" if f"{end}y" in table.columns else "x")))
        placed, depths = np.isfinite(places).all(axis=1), np.full(len(table), np.nan)
        with ranks.agree():
            depths[placed], off = _depths(surface, places[placed], source.line)
        count = ranks.sum(int(off.sum()))
        if count == ranks.sum(int(placed.sum())):
            raise InputError(
                f"{surface.file}: lies under none of the stations of {table.path.name}, whose {name} it is to give. "
                "Check its coordinates and their units"
            )
        if count:
            table = table.warning(
                f"{count:,} rows have a station off the edge of {surface.file.name}; their {name} is measured from its "
                "nearest point."
            )
        table = table.with_columns(**{name: table.columns.get(name, 0.0) + depths})
    return table
