"""A field or an interface from a file, on a lattice that subdivides the grid's cells."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, ndimage
from scipy.spatial import QhullError

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.grids.cubes import is_cube, read_cube
from hpc_tomo.files.grids.maps import map_format
from hpc_tomo.files.tables.reading import Table, read_table
from hpc_tomo.files.tables.sonic import stretches
from hpc_tomo.files.tables.surfaces import read_surface
from hpc_tomo.job.earth import FieldFile
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.layout import BASE
from hpc_tomo.model.time_velocities import cube_places, read_time_velocities
from hpc_tomo.parallel.ranks import Ranks

FINEST = 10  # samples per cell and axis, at most
FINEST_IN_TIME = 3  # traces per cell and axis: velocities in time are smooth, and each trace is converted
TIME_HEADING = re.compile(r"(?:t|time|twt+|owt|two.?way.?time)(?:$|[\W_])")
MOST_SAMPLES = 8_000_000  # unless the grid itself has more nodes
POINTS_AT_ONCE = 500_000
_EDGE = 1e-6  # of a table's span: rounding must not put the grid's edge outside it


@dataclass(frozen=True)
class Source:
    """`at` takes local points and gives NaN where the file has no value."""

    at: Callable[[Floats], Floats]
    steps: Sequence[float]  # about how far apart its own values are along x, y and z; inf if they do not vary


@dataclass(frozen=True)
class Samples:
    """Values (x, y, z), `per_cell` to a cell, of length 1 along the axes that the file does not have."""

    grid: Grid
    per_cell: tuple[int, ...]
    values: Floats
    source_step: float  # in depth

    def axis(self, axis: int) -> Floats:
        """Local coordinates."""
        return np.arange(self.values.shape[axis]) * self.grid.spacing[axis] / self.per_cell[axis]


def _step(coordinates: Floats) -> float:
    return float(np.median(np.abs(np.diff(coordinates)))) if len(coordinates) > 1 else math.inf


def _cube(source: FieldFile, grid: Grid, variable: str) -> Source:
    cube = read_cube(source, variable)
    lengths = np.linalg.norm(cube.directions, axis=1)
    along, across = float(lengths[0] * _step(cube.along)), float(lengths[1] * _step(cube.across))
    heading = grid.on_map(np.eye(3)[:1])[0] - grid.on_map(np.zeros((1, 3)))[0]
    if cube.is_section or abs(heading @ cube.directions[0]) < 0.999 * lengths[0]:
        along = across = min(along, across)

    def at(points: Floats) -> Floats:
        return cube.at(np.column_stack([cube_places(cube, grid, points), points[:, 2] + grid.origin[2]]))

    return Source(at, (along, across, _step(cube.depths)))


def _in_time(source: FieldFile, grid: Grid, variable: str) -> Source:
    if variable != "vp":
        raise InputError(f"{source.file}: only the start of vp may be in_time, since it gives the depths too")
    velocities = read_time_velocities(source, "interval", grid)
    datum = (grid.usual_datum if source.datum is None else source.datum) - grid.origin[2]
    step = max(velocities.step, grid.spacing[0] / FINEST_IN_TIME)
    return Source(lambda points: velocities.at_depths(points, datum), (step, step, grid.spacing[2] / FINEST))


def _map(source: FieldFile, grid: Grid, value: str) -> Source:
    if len(grid.axes) == 2 and not grid.is_line:
        raise InputError(f"{source.file}: is a map, so a 2D grid needs grid.line to say where it crosses it")
    surface = read_surface(source, value)
    step = min(map(abs, surface.lattice.spacing)) if surface.lattice else 0.0
    return Source(lambda points: surface.at(grid.on_map(points)), (step, step, math.inf))


def _interpolator(places: Floats, values: Floats) -> tuple[Callable[[Floats], Floats], list[float]]:
    """Linear between (n, axes) places, which fill most of a lattice or are scattered; and their steps."""
    low, span = places.min(axis=0), np.ptp(places, axis=0)
    axes, indices = zip(*(np.unique(column, return_inverse=True) for column in places.T), strict=True)
    shape = [len(axis) for axis in axes]
    if math.prod(shape) <= 2 * len(places):
        cell = np.ravel_multi_index(indices, shape)
        with np.errstate(invalid="ignore"):
            means = np.bincount(cell, values, math.prod(shape)) / np.bincount(cell, minlength=math.prod(shape))
        regular = interpolate.RegularGridInterpolator(axes, means.reshape(shape), bounds_error=False)

        def at(points: Floats) -> Floats:
            inside = np.clip(points, low, places.max(axis=0))
            return np.asarray(regular(np.where(np.abs(points - inside) <= _EDGE * span, inside, points)))

        if np.isfinite(means).all():
            return at, [_step(axis) for axis in axes]
    scattered = interpolate.LinearNDInterpolator((places - low) / span, values)
    steps = list(span / len(places) ** (1 / len(span)))
    return lambda points: scattered(((points - low) / span - 0.5) * (1 - _EDGE) + 0.5), steps


def _as_profile(log: Table, variable: str, grid: Grid) -> Table:
    """A sonic log as velocities by depth alone, averaged so that the samples of the grid miss none of it."""
    found = stretches(log, log.numbers("z", "slowness", "z"), grid.spacing[2] / FINEST)
    depths = np.concatenate([found.ends[:1, 0, 0], found.ends.mean(axis=1)[:, 0], found.ends[-1:, 1, 0]])
    return replace(log, columns={"z": depths, variable: 1 / np.pad(found.slowness, 1, "edge")})


def _table(source: FieldFile, grid: Grid, variable: str, coordinates: str) -> Source:
    table = read_table(source, [*coordinates, variable, "value"], Ranks())
    if variable in ("vp", "vs") and "slowness" in table.columns and variable not in table.columns:
        table = _as_profile(table, variable, grid)
    names = [name for name in coordinates if name in table.columns and (name in grid.names or grid.is_line)]
    if variable in ("vp", "vs") and "z" not in table.columns and any(map(TIME_HEADING.match, table.columns)):
        raise InputError(
            f'{source.file}: has times and no depths. Say which velocities it holds: in_time = "rms", "interval" or '
            '"average"'
        )
    column = next((name for name in (variable, "value") if name in table.columns), None)
    if column is None or not names:
        wanted = ", ".join(name for name in grid.names if name in coordinates)
        raise InputError(f"{source.file}: needs the columns {wanted} and {variable}; it has {', '.join(table.columns)}")
    rows = table.numbers(*names, column)
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        raise InputError(f"{source.file}: has no row with numbers for all of {', '.join(names)} and {column}")
    varies = [k for k in range(len(names)) if np.ptp(rows[:, k]) > 0]
    if not varies:
        return Source(lambda points: np.full(len(points), rows[:, -1].mean()), [math.inf] * 3)
    axes, steps = ["xyz".index(names[k]) for k in varies], np.full(3, math.inf)
    try:
        between, steps[axes] = _interpolator(rows[:, varies], rows[:, -1])
    except QhullError:
        raise InputError(f"{source.file}: its points lie on a line or a plane, so they do not fill the grid") from None
    if grid.frame:
        steps[:2] = steps[:2].min()

    def at(points: Floats) -> Floats:
        world = points + np.array(grid.origin)
        if grid.rotation or "y" in names:
            world[:, :2] = grid.on_map(points)
        return between(world[:, axes])

    return Source(at, list(steps))


def _open(source: FieldFile, grid: Grid, field: str, key: str) -> Source:
    variable = key if key != "start" else "z" if field == BASE else field
    if source.in_time:
        return _in_time(source, grid, variable)
    if source.datum is not None:
        raise InputError(f"{source.file}: datum is the depth of zero time, so it needs in_time")
    if is_cube(source):
        if field == BASE:
            raise InputError(f"{source.file}: is a cube, and an interface needs a surface: a map, or a table of points")
        return _cube(source, grid, variable)
    if map_format(source.file):
        return _map(source, grid, "z" if variable == "z" else "value")
    return _table(source, grid, variable, "xy" if field == BASE else "xyz")


def resample(source: FieldFile, grid: Grid, field: str, key: str, finest: int = FINEST) -> Samples:
    """The file named by a field's `key`, about as finely as it is stored. An interface stays in world depth."""
    opened = _open(source, grid, field, key)
    cells = np.where(np.isfinite(opened.steps), grid.cells, 0)
    per_cell = np.clip(np.rint(np.divide(grid.spacing, np.maximum(opened.steps, 1e-6))), 1, finest).astype(int)
    per_cell[cells == 0] = 1
    while np.prod(cells * per_cell + 1.0) > MOST_SAMPLES and per_cell.max() > 1:
        per_cell[np.argmax(per_cell * (1.0, 1.0, 0.4) * (per_cell > 1))] -= 1  # depth has the finest detail
    values = np.empty(cells * per_cell + 1)
    for first in range(0, values.size, POINTS_AT_ONCE):
        numbers = np.arange(first, min(first + POINTS_AT_ONCE, values.size))
        values.flat[numbers] = opened.at(
            np.transpose(np.unravel_index(numbers, values.shape)) / per_cell * grid.spacing
        )
    if not np.isfinite(values).any():
        raise InputError(f"{source.file}: has no value inside the grid. Check its coordinates and their units")
    return Samples(grid, tuple(per_cell.tolist()), values, opened.steps[2])


def filled(values: Floats, reach: int = 0) -> Floats:
    """Each NaN replaced from its column (x, y), or else from the nearest column with values.

    A column keeps its trend for `reach` samples beyond its ends, so that a fitted spline does not bend there.
    """
    known = np.isfinite(values)
    if known.all():
        return values
    z, result = np.arange(values.shape[2]), np.empty_like(values)
    for plane, (own, has) in enumerate(zip(values, known, strict=True)):
        above = np.maximum.accumulate(np.where(has, z, -2 * len(z)), axis=1)
        below = np.minimum.accumulate(np.where(has, z, 3 * len(z))[:, ::-1], axis=1)[:, ::-1]
        edge = np.clip(np.where(z - above <= below - z, above, below), 0, len(z) - 1)
        level = np.take_along_axis(own, edge, 1)
        mirrored = np.clip(edge + np.clip(edge - z, -reach, reach), 0, len(z) - 1)
        result[plane] = 2 * level - np.take_along_axis(level, mirrored, 1)
    nearest = ndimage.distance_transform_edt(~known.any(axis=2), return_distances=False, return_indices=True)
    return np.asarray(result[tuple(nearest)])
