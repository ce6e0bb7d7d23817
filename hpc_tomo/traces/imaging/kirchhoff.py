"""Kirchhoff depth migration into offset gathers. The ranks share the traces, and add up their images."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.gathers.prestack import Prestack
from hpc_tomo.files.gathers.survey import Survey, within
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


def _ends(grid: Grid, data: Prestack) -> Floats:
    """Local (trace, end, 3)."""
    return np.stack([_local(grid, data.sources), _local(grid, data.receivers)], axis=1)


def _inside(survey: Survey, grid: Grid, ends: Floats) -> Integers:
    """This rank's traces whose stations are in the grid. Collective."""
    inside, ranks = np.flatnonzero(grid.contains(ends).all(axis=1)), survey.ranks
    if not ranks.sum(len(inside)):
        corners = grid.world(np.array([[0.0, 0.0, 0.0], grid.extent])).round(1).tolist()
        raise InputError(
            f"{survey.file.path}: no trace has both its stations in the model, whose opposite corners are {corners[0]} "
            f"and {corners[1]}. It has {survey.extent}. Give the --length-unit, --datum, --topography and --positions "
            "that the picks were made with"
        )
    projected = ranks.sum(float(np.hypot(*(ends[inside, 1] - ends[inside, 0])[:, :2].T).sum()))
    if projected < (1 - OFF_LINE) * ranks.sum(float(survey.own.offsets(inside).sum())):
        raise InputError(f"{survey.file.path}: its offsets do not run along the line of this 2D model")
    return inside


def _limits(values: Floats, ranks: Ranks) -> Floats:
    """The least and the greatest along the first axis, over all ranks. Collective."""
    return np.array([ranks.min(values.min(axis=0, initial=np.inf)), ranks.max(values.max(axis=0, initial=-np.inf))])


def _typical(survey: Survey, grid: Grid) -> Floats:
    """Local midpoints of the swath that lies most in the grid: all of them, in a small survey. Collective."""
    boxes, inside = survey.boxes(), grid.contains(_ends(grid, survey.own)).all(axis=1)
    counts = survey.ranks.sum(np.array([np.sum(within(survey.own.sources[inside], box)) for box in boxes]))
    ends = _ends(grid, survey.swath(boxes[int(np.argmax(counts))])[0])
    return np.asarray(ends[grid.contains(ends).all(axis=1)].mean(axis=1))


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
    """The section and the traces that reach it, chosen once so that images in several models can be compared.

    Making one is collective. Each rank then holds only the traces that it will migrate.
    """

    def __init__(
        self, survey: Survey, conditioning: Conditioning, model: EarthModel, settings: MigrationSettings
    ) -> None:
        grid, ranks, self._settings = model.grid, survey.ranks, settings
        ends = _ends(grid, survey.own)
        inside, typical = _inside(survey, grid, ends), _typical(survey, grid)
        self.outside, midpoints = survey.total - ranks.sum(len(inside)), ends[inside].mean(axis=1)
        self._wavelength = conditioning.period * _shallow_speed(model, typical)
        outline = _limits(midpoints, ranks)
        outline[:, 1] = ranks.median(midpoints[:, 1])
        self.plane = _plane(grid, outline, self._wavelength, settings)
        self._aperture = grid.extent[2] * math.tan(math.radians(settings.dip))
        near = self.plane.distance_to(midpoints[:, :2]) <= self._aperture + survey.own.offsets(inside) / 2
        self._data = data = survey.dealt(inside[near], BLOCK)
        self.count, self._ends = ranks.sum(len(data)), _ends(grid, data)
        if not self.count:
            raise InputError(f"{data.file.path}: no trace is near the section {self.plane.describe()}. Move --section")
        shortest, longest = _limits(data.offsets(slice(None)), ranks)
        self._edges = np.linspace(shortest, longest + 1e-3, settings.offsets + 1)
        self._cell = _cell(typical) / conditioning.period
        # Summing along each axis of the survey integrates a wavelet by half an order, over a zone that grows as √t.
        order = 0.5 if len(grid.axes) == 2 or SurveyGeometry.of(survey.sample).layout == LINE else 1.0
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
        (columns, rows), dip = self._strides(), math.radians(self._settings.dip)
        nodes, conditioner = self.plane.coarsened(columns, rows), self._conditioner
        low, high = _limits(self._ends.reshape(-1, 3), ranks)
        stations, table = mean_slownesses(model, nodes, low, high, ranks)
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
        starts = range(0, len(self._data), BLOCK)
        with progress.stage("migration"), ranks.agree():
            for start in progress.count(starts, len(starts), "blocks of traces"):
                which = np.arange(start, min(start + BLOCK, len(self._data)))
                migrate_block(operator, self._block(which, stations), gathers)
        for gather in gathers:
            gather[:] = ranks.sum(gather)
        return Image(self.plane, (self._edges[1:] + self._edges[:-1]) / 2, gathers)
