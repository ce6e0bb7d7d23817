"""Velocities in two-way time, from a cube or from functions at scattered places."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.grids.cubes import Cube, is_cube, read_cube
from hpc_tomo.files.scatter import Scatter
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.job.earth import FieldFile
from hpc_tomo.model import dix
from hpc_tomo.model.grid import Grid
from hpc_tomo.parallel.ranks import Ranks

TIMES = 512  # samples to which functions are brought, and at least cubes
LONGEST = 60.0  # s: a longer two-way time is in milliseconds
SLOWEST = 30.0  # m/s: a lower velocity is in km/s
DIX_STEP = 0.016  # s: differences over less would mostly be those of a cube's rounding
TRACES_AT_ONCE = 2000


def cube_places(cube: Cube, grid: Grid, points: Floats) -> Floats:
    """Local points as a cube takes their places. A section that has no place on the map is read by distance."""
    on_map = grid.is_line and not (cube.is_section and cube.origin[1] == 0 and cube.directions[0, 1] == 0)
    return grid.on_map(points) if on_map else grid.world(points)[:, :-1]


@dataclass(frozen=True)
class TimeVelocities:
    """Interval or RMS velocities in m/s, at even two-way times from 0."""

    times: Floats
    traces: Callable[[Floats], Floats]  # under local points, (point, time); NaN where the file has none
    step: float  # about how far apart the file's own places are; inf if there is one

    def _under(self, points: Floats) -> Iterator[tuple[Integers, Floats]]:
        """For each place among the points, the points that stand there, and its trace."""
        places, which = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
        groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
        for first in range(0, len(places), TRACES_AT_ONCE):
            some = places[first : first + TRACES_AT_ONCE]
            traces = self.traces(np.column_stack([some.real, some.imag, np.zeros(len(some))]))
            yield from zip(groups[first : first + TRACES_AT_ONCE], traces, strict=True)

    def at_times(self, points: Floats) -> Floats:
        """At points (local x, y, time). Gaps in a trace are bridged."""
        found = np.empty(len(points))
        for own, trace in self._under(points):
            found[own] = np.interp(points[own, 2], self.times, dix.bridged(trace[None])[0])
        return found

    def at_depths(self, points: Floats, datum: float) -> Floats:
        """Interval velocities at local points, each trace stretched vertically from a local depth of time zero."""
        found = np.empty(len(points))
        for own, trace in self._under(points):
            found[own] = np.interp(
                points[own, 2] - datum, dix.depths_of(self.times, trace[None])[0], trace, right=np.nan
            )
        return found


def _require_units(source: FieldFile, times: Floats, values: Floats) -> None:
    if not 0 < times.max() < LONGEST:
        raise InputError(f'{source.file}: its times end at {times.max():g}; they are in seconds. Set units.t = "ms"')
    if np.isfinite(values).any() and np.nanmax(values) < SLOWEST:
        raise InputError(f'{source.file}: its velocities reach only {np.nanmax(values):g}; set units.value = "km/s"')


def _of_cube(source: FieldFile, kind: str, wanted: str, grid: Grid, extend: bool) -> TimeVelocities:
    cube = read_cube(source)
    times, middle = cube.depths, (np.array([len(axis) // 2]) for axis in (cube.along, cube.across))
    _require_units(source, times, cube.traces(*middle))
    onto = np.linspace(0, times[-1], max(TIMES, len(times)))
    every = 1 if kind in (wanted, "interval") else max(1, math.floor(DIX_STEP / np.median(np.diff(times))))
    kept = np.arange(len(times) - 1, -1, -every)[::-1]

    def traces(points: Floats) -> Floats:
        values = cube.columns(cube_places(cube, grid, points), extend)[:, kept]
        return dix.converted(times[kept], np.where(values > 0, values, np.nan), kind, wanted, onto)

    steps = [np.median(np.diff(axis)) for axis in (cube.along, cube.across) if len(axis) > 1]
    return TimeVelocities(onto, traces, float(min(steps, default=math.inf)))


def _require_sound(source: FieldFile, kind: str, wanted: str, times: Floats, values: Floats, lines: Integers) -> None:
    for row in np.flatnonzero((np.diff(times, prepend=-1) == 0) | (times < 0) | (values <= 0))[:1]:
        raise InputError(
            f"{source.file} line {lines[row]}: a function needs one positive velocity at each time, from 0 on. If the "
            "file holds several functions, it needs their places as x and y"
        )
    if kind not in (wanted, "interval"):
        if not (later := times > 0).any():
            raise InputError(f"{source.file} line {lines[0]}: this function has no time after 0")
        for row in np.flatnonzero(dix.interval_powers(times[later], values[None, later], kind)[0] <= 0)[:1]:
            raise InputError(
                f"{source.file} line {lines[later][row]}: the velocity falls to {values[later][row]:g} m/s faster than "
                f"any {kind} velocity can. Mend that pick, which may be on a multiple, or check in_time"
            )


def _of_functions(source: FieldFile, kind: str, wanted: str, grid: Grid) -> TimeVelocities:
    table = read_table(source, ["x", "y", "t", "value"], Ranks())
    names = [name for name in ("xy" if grid.frame or len(grid.axes) == 3 else "x") if name in table.columns]
    rows = table.numbers("t", "value", *names)
    order = np.lexsort(rows[:, [0, *range(2, rows.shape[1])]].T)
    order = order[np.isfinite(rows[order]).all(axis=1)]
    if not len(order):
        raise InputError(f"{source.file}: has no row with numbers for all of {', '.join([*names, 't'])} and a velocity")
    rows, lines = rows[order], table.lines[order]
    _require_units(source, rows[:, 0], rows[:, 1])
    onto, starts = np.linspace(0, rows[:, 0].max(), TIMES), np.flatnonzero(np.diff(rows[:, 2:], axis=0).any(axis=1)) + 1
    functions = np.empty((len(starts) + 1, TIMES))
    for number, (own, own_lines) in enumerate(zip(np.split(rows, starts), np.split(lines, starts), strict=True)):
        _require_sound(source, kind, wanted, own[:, 0], own[:, 1], own_lines)
        functions[number] = dix.converted(own[:, 0], own[None, :, 1], kind, wanted, onto)
    if len(functions) == 1:
        return TimeVelocities(onto, lambda points: functions.repeat(len(points), axis=0), math.inf)
    places, axes = rows[np.append(0, starts), 2:], ["xy".index(name) for name in names]
    scatter, span = Scatter(places), float(np.ptp(places, axis=0).max())

    def wanted_places(points: Floats) -> Floats:
        return (grid.on_map(points) if "y" in names else grid.world(points))[:, axes]

    if scatter.blend(wanted_places(grid.extent[None] / 2)).beyond[0] > np.hypot(*grid.extent[:2]) + span:
        raise InputError(f"{source.file}: its functions lie far from the grid. Check its coordinates and their units")
    return TimeVelocities(onto, lambda points: scatter.blend(wanted_places(points)).of(functions), span / len(places))


def read_time_velocities(source: FieldFile, wanted: str, grid: Grid, extend: bool = False) -> TimeVelocities:
    """A file that is `in_time`, as "interval" or "rms" velocities. With `extend`, a cube's edge goes on outward."""
    assert source.in_time is not None
    if is_cube(source):
        return _of_cube(source, source.in_time, wanted, grid, extend)
    return _of_functions(source, source.in_time, wanted, grid)
