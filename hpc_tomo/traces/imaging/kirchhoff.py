"""Kirchhoff depth migration into offset gathers. The ranks share the traces, and add up their images."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.gathers.prestack import Prestack
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.layout import Parameter
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.traces.imaging.kernels import Block, KirchhoffOperator, migrate_block
from hpc_tomo.traces.imaging.section import Plane, round_step, section_ends
from hpc_tomo.traces.imaging.traveltimes import Stations, mean_slownesses
from hpc_tomo.traces.preprocessing.conditioning import Conditioner, Conditioning
from hpc_tomo.traces.preprocessing.geometry import LINE, SurveyGeometry

PER_WAVELENGTH = (3, 12)  # columns and rows in the dominant wavelength; the image's own is half of that in depth
NODES_PER_CELL = (2, 3)  # of the model, in the traveltime table
NODE_WAVELENGTHS = (2.0, 0.6)  # and at most so far apart; times are linear between its rows
FULL_WEIGHT = 0.7  # of the steepest dip
OFF_LINE = 0.05  # the share of the offsets that projecting on a 2D model may lose
TRIED, NEIGHBOURS = 50, 400  # midpoints whose cell is measured, and those searched about each for the next line
ACROSS = 0.7  # the sine of the least angle between a cell's two steps
BLOCK = 256  # traces
MOST_BYTES = 1 << 31  # of gathers, which every rank holds


@dataclass(frozen=True)
class MigrationSettings:
    """What a user may set; None is chosen from the data. Metres and degrees."""

    section: Sequence[float] | None = None
    step: Sequence[float] | None = None
    offsets: int = 12
    dip: float = 45.0


@dataclass(frozen=True)
class Image:
    """`gathers` is shaped (offset, column, row); `offsets` are the middles of their classes."""

    plane: Plane
    offsets: Floats
    gathers: Floats

    @property
    def stack(self) -> Floats:
        return np.asarray(self.gathers.sum(axis=0))

    @property
    def flatness(self) -> float:
        """The semblance across offsets, of the whole section. Offsets that miss a point do not count there."""
        filled, power = np.count_nonzero(self.gathers, axis=0), np.einsum("ijk,ijk->jk", self.gathers, self.gathers)
        return float(np.sum(self.stack**2, dtype=float) / max(np.sum(filled * power, dtype=float), 1e-300))


def _local(grid: Grid, points: Floats) -> Floats:
    return grid.local(points if grid.frame or len(grid.axes) == 3 else points[:, ::2])


def _inside(data: Prestack, grid: Grid, ends: Floats) -> Integers:
    """The traces whose stations are in the grid."""
    inside = np.flatnonzero(grid.contains(ends).all(axis=1))
    if not len(inside):
        x, y, z = data.sources[0]
        corners = grid.world(np.array([[0.0, 0.0, 0.0], grid.extent])).round(1).tolist()
        raise InputError(
            f"{data.file.path}: no trace has both its stations in the model, whose opposite corners are {corners[0]} "
            f"and {corners[1]}. The first source is at x {x:.9g}, y {y:.9g}, depth {z:.6g}. Give the --length-unit and "
            "--datum that the picks were made with"
        )
    if np.hypot(*(ends[inside, 1] - ends[inside, 0])[:, :2].T).sum() < (1 - OFF_LINE) * data.offsets(inside).sum():
        raise InputError(f"{data.file.path}: its offsets do not run along the line of this 2D model")
    return inside


def _cell(midpoints: Floats) -> Floats:
    """The two shortest steps that span a typical cell of the midpoints. On a line the second is zero."""
    distinct = np.unique(np.round(midpoints[:, 0]) + 1j * np.round(midpoints[:, 1]))
    if len(distinct) < 3:
        return np.zeros((2, 2))
    places, tried = np.column_stack([distinct.real, distinct.imag]), slice(None, None, len(distinct) // TRIED + 1)
    near, cells = cKDTree(places).query(places[tried], min(NEIGHBOURS, len(places)))[1], []
    for steps in distinct[near[:, 1:]] - distinct[tried, None]:
        across = steps[np.abs(np.sin(np.angle(steps / steps[0]))) > ACROSS]
        cells.append(np.array([steps[0], across[0] if len(across) else 0]))
    typical = sorted(cells, key=lambda cell: float(np.abs(cell).sum()))[len(cells) // 2]
    return np.column_stack([typical.real, typical.imag])


def _shallow_speed(model: EarthModel, midpoints: Floats) -> float:
    """The usual velocity one cell below the stations."""
    points = midpoints[:: len(midpoints) // 1000 + 1] + np.array([0, 0, model.grid.spacing[2]])
    return float(np.median(model.at_points(Parameter(0, "vp"), points)))


def _plane(grid: Grid, midpoints: Floats, wavelength: float, settings: MigrationSettings) -> Plane:
    steps = settings.step or [round_step(wavelength / count) for count in PER_WAVELENGTH]
    plane = Plane.between(grid, section_ends(grid, settings.section, midpoints), *steps)
    if 4 * settings.offsets * math.prod(plane.shape) > MOST_BYTES:
        raise InputError(
            f"gathers of {settings.offsets} offsets on {plane.shape[0]:,} by {plane.shape[1]:,} samples "
            f"exceed {MOST_BYTES >> 30} GiB. Shorten --section, or coarsen --step or --offsets"
        )
    return plane


class Migration:
    """The section and the traces that reach it, chosen once so that images in several models can be compared."""

    def __init__(
        self, data: Prestack, conditioning: Conditioning, model: EarthModel, settings: MigrationSettings
    ) -> None:
        grid, self._data, self._settings = model.grid, data, settings
        self._ends = np.stack([_local(grid, data.sources), _local(grid, data.receivers)], axis=1)
        inside = _inside(data, grid, self._ends)
        self.outside, midpoints = len(data) - len(inside), self._ends[inside].mean(axis=1)
        self._wavelength = conditioning.period * _shallow_speed(model, midpoints)
        self.plane = _plane(grid, midpoints, self._wavelength, settings)
        self._aperture = grid.extent[2] * math.tan(math.radians(settings.dip))
        self.traces = inside[self.plane.distance_to(midpoints[:, :2]) <= self._aperture + data.offsets(inside) / 2]
        if not len(self.traces):
            raise InputError(f"{data.file.path}: no trace is near the section {self.plane.describe()}. Move --section")
        offsets, self._cell = data.offsets(self.traces), _cell(midpoints) / conditioning.period
        self._edges = np.linspace(offsets.min(), offsets.max() + 1e-3, settings.offsets + 1)
        # Summing along each axis of the survey integrates a wavelet by half an order, over a zone that grows as √t.
        order = 0.5 if len(grid.axes) == 2 or SurveyGeometry.of(data).layout == LINE else 1.0
        self._conditioner = Conditioner(data, conditioning, order)
        self._weights = (np.maximum(self._conditioner.times, conditioning.period) ** -order).astype(np.float32)

    def _strides(self) -> tuple[int, int]:
        """Columns and rows from one node of the traveltime table to the next."""
        grid, steps = self.plane.grid, (self.plane.distances[1], self.plane.depths[1])
        cells = min(grid.spacing[axis] for axis in grid.axes[:-1]), grid.spacing[2]
        wanted = np.minimum(np.divide(cells, NODES_PER_CELL), np.multiply(NODE_WAVELENGTHS, self._wavelength))
        columns, rows = (max(int(each), 1) for each in wanted / steps)
        return columns, rows

    def _operator(self, model: EarthModel, ranks: Ranks) -> tuple[KirchhoffOperator, Stations]:
        """The summation operator with a model's traveltime tables, and the stations of those. Collective."""
        (columns, rows), ends, dip = self._strides(), self._ends[self.traces], math.radians(self._settings.dip)
        nodes, conditioner = self.plane.coarsened(columns, rows), self._conditioner
        stations, table = mean_slownesses(model, nodes, ends.min(axis=(0, 1)), ends.max(axis=(0, 1)), ranks)
        operator = KirchhoffOperator(
            table=table,
            places=self.plane.places(),
            depths=nodes.depths,
            cell=self._cell,
            columns=columns,
            rows=rows,
            per_second=1 / conditioner.interval,
            zero=conditioner.start / conditioner.interval,
            gentle=math.cos(FULL_WEIGHT * dip),
            steepest=math.cos(dip),
        )
        return operator, stations

    def _block(self, which: Integers, stations: Stations) -> Block:
        ends, offsets = self._ends[which], self._data.offsets(which)
        traces, classes = self._conditioner.muted(which) * self._weights, np.digitize(offsets, self._edges[1:-1])
        spans = self.plane.columns_within(ends.mean(axis=1)[:, :2], self._aperture + offsets / 2)
        return Block(traces, ends, *stations.corners(ends), classes, spans)

    def image(self, model: EarthModel, ranks: Ranks, progress: Progress) -> Image:
        """Migrate all the traces through a model into offset gathers, each rank taking its own blocks. Collective."""
        with progress.stage("traveltimes"):
            operator, stations = self._operator(model, ranks)
        gathers = np.zeros((self._settings.offsets, *self.plane.shape), np.float32)
        starts = range(BLOCK * ranks.rank, len(self.traces), BLOCK * ranks.size)
        with progress.stage("migration"), ranks.agree():
            for start in progress.count(starts, len(starts), "blocks of traces"):
                migrate_block(operator, self._block(self.traces[start : start + BLOCK], stations), gathers)
        for gather in gathers:
            gather[:] = ranks.sum(gather)
        return Image(self.plane, (self._edges[1:] + self._edges[:-1]) / 2, gathers)
