"""Tables that go with gathers: the stations' positions, and the ground's elevation."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import first_bytes
from hpc_tomo.files.gathers.headers import Headers
from hpc_tomo.files.gathers.projection import projected
from hpc_tomo.files.grids.maps import map_format
from hpc_tomo.files.tables.headings import Request, listed
from hpc_tomo.files.tables.reading import Table, open_sheet, table_from
from hpc_tomo.files.tables.surfaces import Surface, read_surface
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks

PLACES = ("sx", "sy", "sz", "rx", "ry", "rz")
THIN = 0.02  # points whose width is under this share of their length are a profile
BEYOND = 0.25  # of the topography's extent: a station further outside it is not on this ground
_HEADINGS = {
    "shot": "shot|shotnumber|ffid|fldr|record|fieldrecord|file",
    "channel": "channel|chan|channelnumber|tracf|geophone",
    "longitude": "lon|long|longitude",
    "latitude": "lat|latitude",
    "x": "dist|distance",
    "height": "h|height|altitude|topo|topography",
}


def _read(path: Path, numeric: tuple[str, ...], ranks: Ranks) -> tuple[Table, dict[str, Array], bool]:
    """The table; its columns, with our names for more of them; and whether its z is bare of any sense."""
    request = Request(TableFile(file=path), numeric)
    try:
        with ranks.agree():
            sheet = open_sheet(request)
        z = [column for column in request.columns(sheet.headings) if column.name == "z" and column.unit.upward is None]
        is_bare = any(not re.search("(?i)depth|tvd", column.heading) for column in z)
        if is_bare:  # its numbers are wanted as they are, whatever their sign
            request = Request(TableFile(file=path, units={"z": "depth"}), numeric)
        table = table_from(sheet, request, ranks)
    except InputError as error:
        # The reader's advice is a job's keys, and there is no job yet.
        cause = re.split(r"[.;,] [^.;,]*\b(?:columns|units)(?:\.\w| =)", str(error))[0]
        advice = ". Say it in the headings, as in: shot, x (ft), y (ft), elevation (ft)" * (cause != str(error))
        raise InputError(cause + advice) from None
    columns = dict(table.columns)
    for heading, values in table.columns.items():
        for name, pattern in _HEADINGS.items():
            if re.fullmatch(pattern, re.sub(r"\((m|deg\w*)\)|[\W_]", "", heading)) and not values.dtype.hasobject:
                columns.setdefault(name, values)
    if "height" in columns and (is_bare or "z" not in columns):
        columns["z"], is_bare = -columns["height"], False
    return table, columns, is_bare


def _unknown_sense(path: Path) -> InputError:
    return InputError(f"{path}: its z could be a depth or an elevation. Head the column 'depth' or 'elevation'")


def _looked_up(path: Path, keys: Integers, rows: Floats, wanted: Integers, ranks: Ranks) -> Floats:
    """The row with each wanted key, or NaN. Rows and questions meet on the rank that a key belongs to. Collective."""
    homes = wanted % ranks.size
    keys, rows = (ranks.route(each, keys % ranks.size) for each in (keys, rows))
    order = np.argsort(keys, kind="stable")
    keys, rows = keys[order], rows[order]
    differing = (np.diff(keys) == 0) & (np.diff(np.nan_to_num(rows), axis=0) != 0).any(axis=1)
    if ranks.sum(int(differing.sum())):
        raise InputError(f"{path}: has rows with the same shot or channel and other positions; keep one of each")
    keys, rows = np.append(keys, np.iinfo(np.int64).max), np.vstack([rows, np.full(rows.shape[1], np.nan)])
    questions = ranks.exchange([wanted[homes == rank] for rank in range(ranks.size)])
    nearest = [np.searchsorted(keys, each) for each in questions]
    answers = [rows[np.where(keys[at] == each, at, -1)] for at, each in zip(nearest, questions, strict=True)]
    found = np.empty((len(wanted), rows.shape[1]))
    found[np.argsort(homes, kind="stable")] = np.concatenate(ranks.exchange(answers))
    return found


def _key(columns: Mapping[str, Array] | Array, names: Sequence[str]) -> Integers:
    parts = [np.nan_to_num(columns[name], nan=-1).astype(np.int64) for name in names]
    return np.asarray(parts[0] if len(parts) == 1 else parts[0] * 1_000_003 + parts[1])


def positions_in(path: Path, headers: Headers, crs: str | None) -> dict[str, Floats]:
    """Those of PLACES that a table gives, in metres, for each of this rank's traces; NaN without a row. Collective.

    Rows are found by shot, by channel, or by both. A plain x, y or elevation is a source's if they go by shot alone.
    """
    table, columns, is_bare = _read(path, (*PLACES, "x", "y", "z"), headers.ranks)
    by = [name for name in ("shot", "channel") if name in columns]
    if is_bare:
        raise _unknown_sense(path)
    if "longitude" in columns and "latitude" in columns and "x" not in columns:
        if not crs:
            raise InputError(f"{path}: has latitudes and longitudes. Name a projection, as in --crs EPSG:32631")
        columns["x"], columns["y"] = projected(np.column_stack([columns["longitude"], columns["latitude"]]), crs).T
    end = "s" if by == ["shot"] else "r"
    columns = {end + axis: columns[axis] for axis in "xyz" if axis in columns} | columns
    names = [name for name in PLACES if name in columns]
    if not (by and names):
        raise InputError(
            f"{path}: a table of positions needs a column 'shot' or 'channel' or both, and some of x, y, elevation or "
            f"of {', '.join(PLACES)}. It has {listed(table.columns)}"
        )
    rows = np.column_stack([columns[name] for name in names])
    found = _looked_up(path, _key(columns, by), rows, _key(headers.rows, by), headers.ranks)
    return dict(zip(names, found.T, strict=True))


def _ground(path: Path) -> Surface:
    """Elevations: those of a map, or of a table without headings or with headings that give their sense."""
    if map_format(path):
        return read_surface(path)
    table, columns, is_bare = _read(path, ("x", "y", "z"), Ranks())
    if is_bare and re.search(rb"(?i)(?<![a-z])z(?![a-z])", first_bytes(path).replace(b"\0", b"")):
        raise _unknown_sense(path)
    if not {"x", "z"} <= set(columns):
        raise InputError(f"{path}: topography needs x, (y) and elevation; it has {listed(table.columns)}")
    rows = np.column_stack([columns[name] for name in "xyz" if name in columns])
    if len(rows := rows[np.isfinite(rows).all(axis=1)]) < 2:
        raise InputError(f"{path}: topography needs two points or more")
    return Surface(rows[:, :-1], rows[:, -1] if is_bare else -rows[:, -1])


def ground_at(path: Path, places: Floats, headers: Headers) -> Floats:
    """The ground's elevation at (n, 2) places on the map; a little beyond its edge, that of the edge. Collective."""
    ranks = headers.ranks
    with ranks.agree():
        ground = _ground(path)
    known = np.isfinite(ground.values)
    points, values = ground.places[known], ground.values[known]
    extent, wanted = float(np.linalg.norm(np.ptp(points, axis=0))), places[:, : points.shape[1]]
    if points.shape[1] == 1:
        width = ranks.max(places[:, 1].max(initial=-np.inf)) - ranks.min(places[:, 1].min(initial=np.inf))
        if width > BEYOND * extent:
            raise InputError(f"{path}: has x alone, and the stations' y varies by {width:.6g} m. Give x, y, elevation")
    _, sizes, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    distances, nearest = cKDTree(points).query(wanted)
    if len(sizes) == 1 or sizes[1] <= THIN * sizes[0]:
        found = Surface(points @ axes[:1].T, values).at(wanted @ axes[:1].T)
        found[distances > extent / 2] = np.nan
    else:
        found = ground.at(wanted) if len(wanted) else np.empty(0)
    outside = np.isnan(found)
    furthest = ranks.max(float(distances[outside].max(initial=0)))
    if furthest > BEYOND * extent:
        raise InputError(f"{path}: a station is {furthest:.6g} m beyond this topography. Check its units and origin")
    if furthest > 1e-3 * extent:
        headers.warnings.append(f"Stations up to {furthest:.4g} m beyond the topography get the elevation of its edge.")
    return np.where(outside, values[nearest], found)
