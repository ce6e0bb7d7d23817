"""A grid, a start model and a prior that suit a table of picks."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.base.pick_columns import RADIUS
from hpc_tomo.files.gathers.prestack import GOLDEN
from hpc_tomo.files.tables.reading import Table, read_table
from hpc_tomo.job.data import SlopesSpec
from hpc_tomo.job.noise import SharedNoiseSpec
from hpc_tomo.job.tables import TableFile
from hpc_tomo.model.grid import Grid
from hpc_tomo.observations.crooked import straightened
from hpc_tomo.observations.slopes import COLUMNS, end_points, picks_of
from hpc_tomo.observations.statics import Stations
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.proposal.arrivals import Arrivals, arrivals_of
from hpc_tomo.proposal.outline import share_uneven_ground, survey_axes
from hpc_tomo.proposal.reflections import Medium, Reflections
from hpc_tomo.proposal.sea import WATER, SeaFloor, find_sea_floor
from hpc_tomo.proposal.trend import Trend, trend_of_arrivals, trend_of_slopes
from hpc_tomo.rays.shooting.pair import Picks
from hpc_tomo.traces.picking.patches import USUAL_SPEED, WAVELENGTHS

FITTED_ROWS = 5000  # two unknowns and an outline need no more
FEWEST_ROWS = 5
FASTEST = 12_000.0  # m/s: beyond the mantle's top
ROUND_STEPS = np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
REACHED = (0.005, 0.995)  # quantiles of the picks' positions that the grid must hold; the rest may be wrong picks
DEPTH_ROOM = 1.25  # times the rays' depth in the trend, since the final model may be faster
LEAST_SIDE = 0.2  # of the longest offset: rays that hardly dive, or that follow a well, still need room
FEWEST_CELLS = 8


@dataclass(frozen=True)
class KindDefaults:
    """The rules of thumb for the grid and the prior that suit one kind of data."""

    cells_per_pick: float
    aspect: float  # a cell's width over its height
    cells_per_correlation: tuple[int, int, int]  # at least: the spline then draws the prior's shapes smoothly
    depths_per_correlation: tuple[float, float, float]  # at least
    slowest: float  # m/s: times in milliseconds, taken for seconds, give less


DEFAULTS = {
    "slopes": KindDefaults(0.5, 2.5, (8, 8, 6), (1.5, 1.5, 0.35), 150.0),
    "direct": KindDefaults(4.0, 2.0, (8, 8, 6), (0.35, 0.35, 0.12), 50.0),
}
CELLS = {2: (600, 20_000), 3: (2500, 200_000)}  # by dimension: the least and the most
CELLS_PER_RADIUS = 5  # of the picker's patches, downward: a cell is under half a wavelength high
TIME_NOISE, SLOPE_NOISE = 0.001, 0.01  # of the median time, and of the top slowness
PICKS_PER_STATION = 4  # at least, for statics


@dataclass(frozen=True)
class Wishes:
    """What the user knows; None is left to `propose`. A sea floor is a file or a depth."""

    medium: Medium | None = None
    sea_floor: Path | float | Literal["none"] | None = None


@dataclass(frozen=True)
class Proposal:
    """The choices for a first job, in SI units: the grid, the start model, the prior and the noise."""

    kind: str
    rows: int
    grid: Grid
    axes: Grid  # the survey's, before the grid was laid on it
    earth: Reflections | Arrivals  # the start, the prior's size and the statics
    top: float  # the velocity at the grid's top
    correlation: list[float]
    noise: dict[str, float]  # the sigmas that the file does not have
    has_relief: bool
    shared_noise: SharedNoiseSpec | None


def _measured(table: Table) -> list[str]:
    return [name for name in COLUMNS if name in table.columns and not name.startswith("sigma")]


def _sound(table: Table) -> Mask:
    names = _measured(table)
    return np.asarray(
        (table.numbers("sx", "sz", "rx", "rz", "t")[:, -1] > 0) & np.isfinite(table.numbers(*names)).all(1)
    )


def _without_strays(table: Table, ranks: Ranks) -> Table:
    """Leave out rows that lie further from most of the survey than it is wide, such as those with zeroed positions."""
    places = table.numbers(*(end + name for end in "sr" for name in "xyz" if end + name in table.columns))
    low, high = np.transpose([ranks.quantiles(column, [0.02, 0.98]) for column in places.T])
    reach = max((high - low).max(), ranks.median(np.linalg.norm(np.subtract(*np.hsplit(places, 2)), axis=1)))
    return table.take(((places >= low - reach) & (places <= high + reach)).all(axis=1))


def _sample(table: Table, ranks: Ranks) -> Table:
    """The same rows on every rank, spread through the file in a way that no period of the survey follows."""
    chosen = table.take(table.rows * GOLDEN % 1 < FITTED_ROWS / ranks.sum(len(table)))
    columns = {name: ranks.join(values) for name, values in chosen.columns.items() if name in COLUMNS}
    return replace(chosen, columns=columns, rows=ranks.join(chosen.rows), lines=ranks.join(chosen.lines))


def _slope_picks(table: Table, axes: Grid) -> Picks:
    return picks_of(table, SlopesSpec(kind="slopes", file=Path(), sigma_t=1, sigma_p=1), axes)


def _trend(kind: str, sample: Table, axes: Grid) -> Trend:
    times = sample.columns["t"]
    if kind == "slopes":
        trend = trend_of_slopes(_slope_picks(sample, axes))
    else:
        trend = trend_of_arrivals(*end_points(sample, axes), times)
    if trend is None:
        raise InputError(
            f"{sample.path}: gives no velocity, because its times do not grow with offset. Check the positions, and "
            "that each slope is the derivative of the time by that coordinate"
        )
    speed = trend.top * math.exp(trend.gradient * np.median(times) / 4)
    if not DEFAULTS[kind].slowest < speed < FASTEST:
        raise InputError(
            f"{sample.path}: implies a velocity of {speed:.3g} m/s. Positions must be in metres, times in seconds and "
            "slopes in s/m, unless the header gives their units, as in 't (ms)', or --units does, as in --units t=ms"
        )
    return trend


def _rounded(step: float) -> float:
    steps = ROUND_STEPS * 10.0 ** math.floor(math.log10(step))
    return float(steps[np.abs(np.log(steps / step)).argmin()])


def _spacing(size: Floats, axes: Grid, defaults: KindDefaults, rows: int, radius: float | None) -> Floats:
    """By the radius of the picker's patches if that is known, since no pick sees less; else by the number of picks."""
    shape = np.array([defaults.aspect, defaults.aspect, 1.0])
    room, dimension = np.take(size / shape, axes.axes).prod(), len(axes.axes)
    wanted = room * (CELLS_PER_RADIUS / radius) ** dimension if radius else defaults.cells_per_pick * rows
    height = (room / np.clip(min(wanted, rows * 4), *CELLS[dimension])) ** (1 / dimension)
    steps = np.minimum(height * shape, size / FEWEST_CELLS)
    return np.array([_rounded(steps[axis]) if axis in axes.axes else 1.0 for axis in range(3)])


def _grid(axes: Grid, low: Floats, high: Floats, spacing: Floats, has_relief: bool) -> Grid:
    """Round, and a cell beyond the bounds. Level stations stay on its top."""
    origin = (np.floor(low / spacing) - 1) * spacing
    step = 10.0 ** math.floor(math.log10(spacing[2]))
    origin[2] = math.floor((low[2] - has_relief * spacing[2] / 4) / step) * step
    cells = np.ceil((high - origin) / spacing).astype(int) + np.array([1, 1, 0])
    frame = axes.frame
    if len(axes.axes) == 2:
        origin[1], cells[1] = 0.0, 0
    elif frame:
        x, y = frame.to_map(origin[:2])
        frame, origin[:2] = Frame(x, y, frame.rotation), 0.0
    return Grid(tuple(origin.tolist()), tuple(spacing.tolist()), tuple(cells.tolist()), frame)


def _noise(kind: str, sample: Table, trend: Trend) -> dict[str, float]:
    time = float(np.median(sample.columns["t"]))
    guesses = {"sigma_t": TIME_NOISE * time, "sigma_p": SLOPE_NOISE / trend.top} if kind == "slopes" else {}
    return {name: _rounded(value) for name, value in guesses.items() if name not in sample.columns}


def _shared_noise(table: Table, ranks: Ranks) -> SharedNoiseSpec | None:
    """For picks from `hpc-tomo pick`: a window as wide as a patch's radius, and two wavelengths long if the radius
    is. The residuals of a land line ask for the same within 6%."""
    radius = ranks.median(table.columns[RADIUS]) if RADIUS in table.columns else math.nan
    return SharedNoiseSpec(distance=radius, time=radius / USUAL_SPEED) if radius > 0 else None


def _usable(table: Table, ranks: Ranks) -> tuple[Table, int]:
    """The rows to go by, and their number on all ranks. Collective."""
    if ("sy" in table.columns) != ("ry" in table.columns):
        raise InputError(f"{table.path}: give both sy and ry, or neither")
    for name in _measured(table):
        if not ranks.sum(int(np.isfinite(table.columns[name]).sum())):
            raise InputError(f"{table.path}: the column {name} holds no numbers")
    table = _without_strays(table.take(_sound(table)), ranks)
    if (rows := ranks.sum(len(table))) < FEWEST_ROWS:
        raise InputError(f"{table.path}: has {rows} complete rows with a positive time; {FEWEST_ROWS} are needed")
    return table, rows


def _bounds(first: Floats, last: Floats, trend: Trend, longest_offset: float) -> tuple[Floats, Floats]:
    """The corners of a box about the rays, and about stations that lie between `first` and `last`."""
    low, high = np.quantile(trend.reached, REACHED, axis=0)
    low, high = np.minimum(low, first), np.maximum(high, last)
    low[2] = first[2]
    high[2] = low[2] + DEPTH_ROOM * (high[2] - low[2])
    lacking = (LEAST_SIDE * longest_offset - (high - low)).clip(0)
    return low - lacking * (0.5, 0.5, 0), high + lacking * (0.5, 0.5, 1)


def _given_floor(floor: Path | float, ranks: Ranks) -> SeaFloor:
    if not isinstance(floor, Path):
        return SeaFloor(floor)
    depths = read_table(TableFile(file=floor), ("x", "y", "z"), ranks).numbers("z")[:, 0]
    return SeaFloor(ranks.median(depths), floor)


def _reflections(
    table: Table, sample: Table, axes: Grid, trend: Trend, wishes: Wishes, radius: float | None, ranks: Ranks
) -> Reflections:
    """What the picks say of the sea, of the trend below it, and of statics. Collective."""
    picks, sea = _slope_picks(sample, axes), None
    if wishes.sea_floor is None:
        sea = find_sea_floor(_slope_picks(table, axes), axes, ranks)
    elif wishes.sea_floor != "none":
        sea = _given_floor(wishes.sea_floor, ranks)
    if sea:
        height = sea.depth - axes.origin[2] - float(np.median(picks.sources[:, 2] + picks.receivers[:, 2])) / 2
        if (
            not 0
            < sea.depth - axes.origin[2] - picks.sources[:, 2].min()
            < np.quantile(trend.reached[:, 2], REACHED[1])
        ):
            raise InputError(
                f"the sea floor, at {sea.depth:,.0f} m, is not between the stations and the deepest picks. It is a "
                "depth in metres, positive down"
            )
        trend = trend_of_slopes(picks, WATER, 2 * max(height, 0.0) / WATER) or trend
    stations = max(len(Stations.among(ends, ranks).places) for ends in end_points(table, axes))
    has_stations = sea is None and PICKS_PER_STATION * stations <= ranks.sum(len(table))
    period = radius and radius / (WAVELENGTHS * USUAL_SPEED)
    return Reflections(wishes.medium or "vti", trend, sea, period, has_stations)


def propose(kind: str, table: Table, ranks: Ranks, wishes: Wishes) -> Proposal:
    """Choose a grid, a start model, a prior and the noise for picks of the kind "slopes" or "direct". Collective."""
    if kind == "direct" and (wishes.medium not in (None, "isotropic") or wishes.sea_floor not in (None, "none")):
        raise InputError(f"{table.path}: holds first arrivals, and init gives anisotropy and a sea only to slope picks")
    table, rows = _usable(table, ranks)
    sample, defaults, shared = _sample(table, ranks), DEFAULTS[kind], _shared_noise(table, ranks)
    axes, radius = survey_axes(sample), shared.distance if shared and kind == "slopes" else None
    sample = straightened(sample, axes, Ranks())
    trend, stations = _trend(kind, sample, axes), np.vstack(end_points(table, axes))
    earth: Reflections | Arrivals
    if kind == "direct":
        earth = arrivals_of(table, sample, axes, trend, ranks)
        trend = earth.trend
    else:
        earth = _reflections(table, sample, axes, trend, wishes, radius, ranks)
    first, last = ranks.min(stations.min(axis=0, initial=np.inf)), ranks.max(stations.max(axis=0, initial=-np.inf))
    low, high = _bounds(first, last, trend, np.linalg.norm(np.subtract(*end_points(sample, axes)), axis=1).max())
    spacing = _spacing(high - low, axes, defaults, rows, radius)
    spacing[2] = _rounded(earth.cell_height(spacing[2])) if isinstance(earth, Arrivals) else spacing[2]
    has_relief = share_uneven_ground(*end_points(sample, axes), spacing[2])
    grid = _grid(axes, low, high, spacing, has_relief)
    top = max(trend.at(grid.origin[2] - low[2]), trend.top / 2)
    lengths = np.maximum(
        defaults.cells_per_correlation * spacing, np.multiply(defaults.depths_per_correlation, grid.extent[2])
    )
    correlation = [_rounded(lengths[axis]) for axis in grid.axes]
    return Proposal(
        kind, table.total, grid, axes, earth, top, correlation, _noise(kind, sample, trend), has_relief, shared
    )
