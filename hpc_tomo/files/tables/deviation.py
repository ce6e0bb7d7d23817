"""Deviation surveys: measured depths with angles, or with positions, for one well or several."""

from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.packing import stem_of
from hpc_tomo.files.tables.headings import Request, listed
from hpc_tomo.files.tables.opening import open_sheet, table_from
from hpc_tomo.files.tables.table import Table
from hpc_tomo.files.well_path import WellPath
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks

COLUMNS = ("md", "inclination", "azimuth", "tvd", "dx", "dy", "x", "y", "z", "kb", "head_x", "head_y")
SLACK = 0.01  # of a step's measured length, and metres: by which rounding may make it seem longer than that


@dataclass(frozen=True)
class Survey:
    """One well. What its file does not say is NaN."""

    name: str
    path: WellPath
    head: Floats  # (x, y)
    kb: float  # the elevation at which measured depth is 0


def _first(table: Table, name: str) -> float:
    values = table.columns.get(name, np.empty(0))
    return float(np.append(values[np.isfinite(values)], np.nan)[0])


def _stations(table: Table, needed: list[str]) -> Table:
    """One row for each measured depth, which must rise."""
    for row, column in np.argwhere(~np.isfinite(table.numbers(*needed)))[:1]:
        raise InputError(f"{table.path} line {table.lines[row]}: {needed[column]} is missing or not a number")
    steps = np.diff(table.columns["md"], prepend=-1e-9)
    for row in np.flatnonzero(steps < 0)[:1]:
        raise InputError(
            f"{table.path} line {table.lines[row]}: md must rise from 0. If the file holds several wells, name them in "
            "a column 'well'"
        )
    return table.take(steps > 0)


def _path_by_angles(table: Table) -> WellPath:
    inclinations = table.columns["inclination"]
    for row in np.flatnonzero((inclinations < 0) | (inclinations >= 180))[:1]:
        raise InputError(
            f"{table.path} line {table.lines[row]}: the inclination is {inclinations[row]:g}°; it counts from 0° for "
            "straight down"
        )
    azimuths = np.where(inclinations == 0, 0.0, table.columns["azimuth"])  # which is often left empty there
    _stations(table.with_columns(azimuth=azimuths), ["azimuth"])
    return WellPath.from_angles(table.columns["md"], inclinations, azimuths)


def _require_possible(table: Table, path: WellPath) -> None:
    """No step may be longer than the hole, as happens if two columns are in different units."""
    moves, lengths = np.linalg.norm(np.diff(path.places, axis=0), axis=1), np.diff(path.depths)
    if moves.sum() > (1 + SLACK) * lengths.sum() + SLACK or moves.sum() < 0.5 * lengths.sum():
        raise InputError(
            f"{table.path}: its positions run for {moves.sum():,.0f} m, and its measured depths for "
            f"{lengths.sum():,.0f} m. Check their units: set units.md, units.z or units.length"
        )


def _survey(name: str, table: Table, source: TableFile) -> Survey:
    """Positions that the file gives outrank its angles, whose north may not be the map's."""
    given = [each for each in ("dx", "dy", "tvd", "x", "y", "z") if np.isfinite(_first(table, each))]
    has_angles = {"inclination", "azimuth"} <= table.columns.keys()
    is_leaning = np.any(table.columns.get("inclination", 0) > 0) and not {"dx", "x"} & set(given)
    if "md" not in table.columns or not (has_angles or ({"tvd", "z"} & set(given) and not is_leaning)):
        raise InputError(
            f"{table.path}: a deviation survey needs md, with inclination and azimuth or with x, y and z; it has "
            f'{listed(table.columns)}. If they have other headings, set them as in columns.azimuth = "that heading"'
        )
    table = _stations(table, ["md", *["inclination"] * has_angles, *given])
    path = _path_by_angles(table) if has_angles else WellPath.vertical(table.columns["md"])
    first = path.places[-len(table)]
    head, kb = np.array([_first(table, "head_x"), _first(table, "head_y")]), _first(table, "kb")
    for axis, (letter, offset) in enumerate((("x", "dx"), ("y", "dy"))):
        if letter in given and np.isnan(head[axis]) and _first(table, letter) ** 2 + _first(table, "xy"[1 - axis]) ** 2:
            head[axis] = _first(table, letter) - (_first(table, offset) if offset in given else first[axis])
        if letter in given:  # from the head, if they start at (0, 0)
            values = table.columns[letter]
            path = path.through(axis, values - (head[axis] if abs(values[0] - head[axis]) < abs(values[0]) else 0.0))
        elif offset in given:
            path = path.through(axis, table.columns[offset])
    if "tvd" in given:
        path = path.through(2, table.columns["tvd"])
    if "z" in given:
        z = table.columns["z"] * (-1 if table.columns["z"][-1] < table.columns["z"][0] else 1)  # wells go down
        kb = float(path.places[-len(table), 2] - z[0]) if np.isnan(kb) else kb
        path = path if "tvd" in given else path.through(2, z + kb)
    _require_possible(table, path)
    if source.well:
        head = np.array([*source.well, 0.0][:2])
    return Survey(name, path, head, kb if source.kb is None else source.kb)


def read_surveys(source: TableFile) -> list[Survey]:
    """The wells of one file. One that it does not name has the file's name. Not collective."""
    request = Request(source.model_copy(update={"well": None}), COLUMNS)
    table = table_from(open_sheet(request), request, Ranks())
    if "well" not in table.columns:
        return [_survey(stem_of(source.file), table, source)]
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(table.texts("well")):
        rows.setdefault(name, []).append(row)
    return [_survey(name, table.take(np.array(own)), source) for name, own in rows.items()]
