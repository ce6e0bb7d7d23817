"""Which way a survey lies: along a line, or over an area at some angle to the map, and on what ground."""

import numpy as np
from scipy.spatial import KDTree

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.frame import Frame
from hpc_tomo.files.tables.reading import Table
from hpc_tomo.model.grid import Grid

STRAIGHT = 0.002  # the stations' spread across their main direction over that along it: a line, whatever the slopes
CROOKED = 0.05  # a line, unless slopes were measured across it
BENT = 0.3  # a line, if its slopes are all parallel: they were measured along one direction and put on the map
PARALLEL = 1 - 1e-7  # the resultant of their doubled angles; rounding gives more, and any real noise less
CROSS_SLOPES = 0.3  # of those along the line; a crooked line's bends give less
WORTH_TURNING = 0.9  # of the area of the unrotated outline
ALIGNED = 0.8  # the resultant of the offsets' doubled angles; streamers give nearly 1
UNTURNED = 0.5  # degrees; sail lines nearer than this to the map's x are taken to follow it
NOTABLE_RELIEF = 0.1  # cells
CLIFF = 2.0  # stations that usually lie this much more above than beside their neighbours are in wells
APART = 0.15  # of the survey's size: sources further than this from any receiver may be in a well of their own
ANGLES = np.arange(-450, 450) / 10


def _doubled_mean(vectors: Floats) -> complex:
    """Half of its angle is the vectors' main axis; its size is 1 if they are all parallel."""
    squares = (vectors[:, 0] + 1j * vectors[:, 1]) ** 2
    return complex(squares.sum() / max(np.abs(squares).sum(), 1e-300))


def _axis(vectors: Floats) -> float:
    return float(np.degrees(np.angle(_doubled_mean(vectors))) / 2)


def _with_sense(axis: float, offsets: Floats, table: Table) -> float:
    """The axis or its opposite: the one along which psx and prx have times grow with offset."""
    growth = np.diff(table.numbers("psx", "prx"))[:, 0] * (offsets @ Frame(rotation=axis).directions[0])
    return axis if np.sign(growth).sum() >= 0 else axis - np.copysign(180, axis)


def _tightest(stations: Floats) -> float:
    """The rotation, within 45°, of the least rectangle around the stations; zero if that saves little."""
    areas = np.array([np.ptp(Frame(rotation=angle).from_map(stations), axis=0).prod() for angle in ANGLES])
    return float(ANGLES[areas.argmin()]) if areas.min() < WORTH_TURNING * areas[ANGLES == 0] else 0.0


def _slopes_across(table: Table, along: Frame) -> float:
    """The size of the slopes across a direction over that of those along it; zero if none was measured."""
    if {"psx", "psy", "prx", "pry"} <= table.columns.keys():
        slopes = along.from_map(table.numbers("psx", "psy", "prx", "pry").reshape(-1, 2))
    elif {"psx", "prx", "pmy"} <= table.columns.keys():
        slopes = np.column_stack([table.numbers("psx", "prx").sum(axis=1), table.columns["pmy"]])
    else:
        return 0.0
    inline, across = np.median(np.abs(slopes), axis=0)
    return float(across / max(inline, 1e-30))


def _is_line(table: Table, along: Frame, thinness: float) -> bool:
    if {"psx", "psy"} <= table.columns.keys() and abs(_doubled_mean(table.numbers("psx", "psy"))) > PARALLEL:
        return thinness <= BENT
    return thinness <= STRAIGHT or (thinness <= CROOKED and _slopes_across(table, along) <= CROSS_SLOPES)


def _sail_lines(table: Table, offsets: Floats) -> float:
    """The offsets' main axis, along which `hpc-tomo pick` measures streamers' slopes."""
    if abs(_doubled_mean(offsets)) < ALIGNED:
        return 0.0
    axis = _axis(offsets)
    return _with_sense(round(axis, 1) if abs(axis) > UNTURNED else 0.0, offsets, table)


def survey_axes(table: Table) -> Grid:
    """A grid of one cell whose dimension and axes suit some sound rows of a table of picks."""
    line, area = (1, 0, 1), (1, 1, 1)
    zeros, ones = (0.0, 0.0, 0.0), (1.0, 1.0, 1.0)
    if "sy" not in table.columns or not np.ptp(table.numbers("sy", "ry")):
        return Grid(zeros, ones, line)
    sources, receivers = table.numbers("sx", "sy"), table.numbers("rx", "ry")
    stations, offsets = np.vstack([sources, receivers]), receivers - sources
    centre = stations.mean(axis=0)
    along = Frame(rotation=_axis(stations - centre))
    length, width = along.from_map(stations - centre).std(axis=0)
    on_own_axes = "psx" in table.columns and not {"psy", "pry"} <= table.columns.keys()
    if _is_line(table, along, width / length):
        along = Frame(
            centre[0], centre[1], _with_sense(along.rotation, offsets, table) if on_own_axes else along.rotation
        )
        start = along.to_map(np.array([along.from_map(stations)[:, 0].min(), 0.0]))
        return Grid(zeros, ones, line, Frame(start[0], start[1], along.rotation))
    rotation = _sail_lines(table, offsets) if on_own_axes else _tightest(stations - centre)
    return Grid(zeros, ones, area, Frame(centre[0], centre[1], rotation) if rotation else None)


def _is_in_wells(stations: Floats) -> bool:
    if len(stations) < 2:
        return False
    steps = stations[KDTree(stations).query(stations, [2])[1][:, 0]] - stations
    return bool(np.mean(np.abs(steps[:, 2]) > CLIFF * np.hypot(*steps[:, :2].T)) > 0.5)


def share_uneven_ground(sources: Floats, receivers: Floats, cell_height: float) -> bool:
    """Whether local sources and receivers share one uneven surface, however steep, unlike those at sea or in wells."""
    ranges = np.quantile([sources[:, 2], receivers[:, 2]], [0.02, 0.98], axis=1)
    shared, whole = ranges[1].min() - ranges[0].max(), np.ptp(ranges)
    sources, receivers = np.unique(sources, axis=0), np.unique(receivers, axis=0)
    if whole <= NOTABLE_RELIEF * cell_height or _is_in_wells(receivers):
        return False
    size = np.ptp(np.vstack([sources, receivers]), axis=0)
    if shared > max(NOTABLE_RELIEF * cell_height, whole / 3) and whole < size[:2].max() / 2:
        return not _is_in_wells(sources)
    # Otherwise each source must stand beside a receiver, on a slope that the receivers show.
    steps = receivers[KDTree(receivers).query(sources)[1]] - sources
    is_beside = np.abs(steps[:, 2]) <= CLIFF * np.hypot(*steps[:, :2].T) + 0.05 * whole
    is_near = np.linalg.norm(steps, axis=1) <= APART * np.linalg.norm(size)
    return bool(np.mean(is_beside & is_near) > 0.75 and np.ptp(receivers[:, 2]) > whole / 2 and shared >= 0)
