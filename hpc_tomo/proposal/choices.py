"""A grid, a start model and a prior that suit a table of picks."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.files.gathers.prestack import GOLDEN
from hpc_tomo.files.tables.reading import Table
from hpc_tomo.job.data import SlopesSpec
from hpc_tomo.job.noise import SharedNoiseSpec
from hpc_tomo.model.grid import Grid
from hpc_tomo.observations.crooked import straightened
from hpc_tomo.observations.slopes import COLUMNS, end_points, picks_of
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.proposal.arrivals import Arrivals, arrivals_of
from hpc_tomo.proposal.outline import share_uneven_ground, survey_axes
from hpc_tomo.proposal.trend import Trend, trend_of_arrivals, trend_of_slopes
from hpc_tomo.traces.picking.patches import RADIUS, USUAL_SPEED

FITTED_ROWS = 5000  # two unknowns and an outline need no more
FEWEST_ROWS = 5
FASTEST = 12_000.0  # m/s: beyond the mantle's top
ROUND_STEPS = np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
REACHED = (0.005, 0.995)  # quantiles of the picks' positions that the grid must hold; the rest may be wrong picks
CELLS_PER_CORRELATION = np.array([8, 8, 6])  # at least: the spline then draws the prior's shapes smoothly
DEPTHS_PER_CORRELATION = np.array([0.35, 0.35, 0.12])  # at least: rays resolve little that is smaller
DEPTH_ROOM = 1.25  # times the rays' depth in the trend, since the final model may be faster
LEAST_SIDE = 0.2  # of the longest offset: rays that hardly dive, or that follow a well, still need room
FEWEST_CELLS = 8


@dataclass(frozen=True)
class KindDefaults:
    """The rules of thumb for the grid and the prior that suit one kind of data."""

    cells_per_pick: float
    aspect: float  # a cell's width over its height
    prior_shares: tuple[float, float]  # limits of the prior's sigma, as shares of the velocity at mid-depth
    of_top: float  # and its limit as a share of the top velocity, since one sigma serves all depths
    slowest: float  # m/s: times in milliseconds, taken for seconds, give less


DEFAULTS = {
    "slopes": KindDefaults(cells_per_pick=0.5, aspect=1.5, prior_shares=(0.07, 0.15), of_top=0.2, slowest=150.0),
    "direct": KindDefaults(cells_per_pick=4.0, aspect=2.0, prior_shares=(0.1, 0.4), of_top=2.0, slowest=50.0),
}
CELLS = {2: (600, 20_000), 3: (2500, 200_000)}  # by dimension: the least and the most
PRIOR_PER_SCATTER = 3.0  # local velocities vary more than their averages along rays
TIME_NOISE, SLOPE_NOISE = 0.001, 0.01  # of the median time, and of the top slowness


@dataclass(frozen=True)
class Proposal:
    """The choices for a first job, in SI units: the grid, the start model, the prior and the noise."""

    kind: str
    rows: int
    grid: Grid
    trend: Trend
    top: float  # the velocity at the grid's top
    sigma: float
    correlation: list[float]
    noise: dict[str, float]  # the sigmas that the file does not have
    has_relief: bool
    shared_noise: SharedNoiseSpec | None
    arrivals: Arrivals | None = None  # for first arrivals, it has the start, the prior's size and the noise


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


def _trend(kind: str, sample: Table, axes: Grid) -> Trend:
    times = sample.columns["t"]
    if kind == "slopes":
        trend = trend_of_slopes(picks_of(sample, SlopesSpec(kind="slopes", file=Path(), sigma_t=1, sigma_p=1), axes))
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


def _spacing(size: Floats, axes: Grid, defaults: KindDefaults, rows: int) -> Floats:
    shape = np.array([defaults.aspect, defaults.aspect, 1.0])
    cells = np.clip(defaults.cells_per_pick * rows, *CELLS[len(axes.axes)])
    height = (np.take(size / shape, axes.axes).prod() / cells) ** (1 / len(axes.axes))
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


def propose(kind: str, table: Table, ranks: Ranks) -> Proposal:
    """Choose a grid, a start model, a prior and the noise for picks of the kind "slopes" or "direct". Collective."""
    table, rows = _usable(table, ranks)
    sample, defaults = _sample(table, ranks), DEFAULTS[kind]
    axes = survey_axes(sample)
    sample = straightened(sample, axes, Ranks())
    trend, stations = _trend(kind, sample, axes), np.vstack(end_points(table, axes))
    arrivals = arrivals_of(table, sample, axes, trend, ranks) if kind == "direct" else None
    trend = arrivals.trend if arrivals else trend
    first, last = ranks.min(stations.min(axis=0, initial=np.inf)), ranks.max(stations.max(axis=0, initial=-np.inf))
    low, high = _bounds(first, last, trend, np.linalg.norm(np.subtract(*end_points(sample, axes)), axis=1).max())
    spacing = _spacing(high - low, axes, defaults, rows)
    spacing[2] = _rounded(arrivals.cell_height(spacing[2])) if arrivals else spacing[2]
    has_relief = share_uneven_ground(*end_points(sample, axes), spacing[2])
    grid = _grid(axes, low, high, spacing, has_relief)
    top = max(trend.at(grid.origin[2] - low[2]), trend.top / 2)
    middle = trend.at(float(np.median(trend.reached[:, 2])) - low[2])
    sigma = min(
        float(np.clip(PRIOR_PER_SCATTER * trend.scatter, *defaults.prior_shares)) * middle, defaults.of_top * top
    )
    lengths = np.maximum(CELLS_PER_CORRELATION * spacing, DEPTHS_PER_CORRELATION * grid.extent[2])
    correlation = [_rounded(lengths[axis]) for axis in grid.axes]
    noise, shared = _noise(kind, sample, trend), _shared_noise(table, ranks)
    return Proposal(kind, table.total, grid, trend, top, sigma, correlation, noise, has_relief, shared, arrivals)
