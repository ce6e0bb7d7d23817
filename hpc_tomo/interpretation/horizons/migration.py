"""Horizons as zero-offset rays: what stays the same whichever model migrates them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.grids.maps import map_format
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.interpretation.horizons.demigration import migration_model, migration_speeds, unmigrated
from hpc_tomo.interpretation.maps.triangles import triangulate
from hpc_tomo.inversion.held_rows import csr_of
from hpc_tomo.job.structure import HorizonSpec
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.grid import Grid
from hpc_tomo.observations.screening import Screen
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.lanes.bundles import AnyBundle, shoot_down
from hpc_tomo.rays.media.medium import Medium
from hpc_tomo.rays.shooting.normal_rows import depth_rows
from hpc_tomo.rays.shooting.tracing import Arrivals, shoot
from hpc_tomo.rays.status import FITTED, LEFT_GRID, NOT_CONVERGED

DOWN = np.array([0.0, 0.0, 1.0])
LEAST_CROPPED = 20  # points over the grid, with which a wider horizon is cropped to it rather than refused
SLOPES_AT_ONCE = 500  # a point's fit takes 3 kB
NEIGHBOURS = {1: 5, 2: 21}  # by horizontal axes: on a regular grid, those within two nodes


@dataclass(frozen=True)
class NormalRays:
    """Zero-offset rays, as they leave the datum."""

    starts: Floats
    tangents: Floats
    durations: Floats  # one-way
    status: Integers  # of the demigration, for a surface given in depth

    @classmethod
    def demigrated(cls, medium: Medium, points: Floats, slopes: Floats, datum: float) -> "NormalRays":
        """Those of a reflector at local points, with the slopes (dz/dx, dz/dy, 0), seen from a local depth."""
        up = shoot(medium, points, np.zeros(3), slopes - DOWN, math.inf, datum)
        return cls(up.points, -up.slowness * (1 - DOWN), up.times, up.status.astype(np.int8))

    def take(self, which: Array) -> "NormalRays":
        """Some of the rays, by a mask or by their indices."""
        return NormalRays(self.starts[which], self.tangents[which], self.durations[which], self.status[which])

    def joined(self, ranks: Ranks) -> "NormalRays":
        """Those of all ranks, in order, held once on each machine. Collective."""
        parts = self.starts, self.tangents, self.durations, self.status
        return NormalRays(*(ranks.join(each, shared=True) for each in parts))

    def depth_gradients(self, model: EarthModel) -> sparse.csr_array:
        """∂(the horizon's depth where each ray ends)/∂(spline coefficients)."""
        rows = depth_rows(model.medium, self.starts, self.tangents, self.durations, model.layout.columns())
        return csr_of([(rows, 0)], model.layout.size)

    def migrate(self, medium: Medium) -> Arrivals:
        """Map migration. Points whose rays fail are NaN."""
        arrivals = shoot(medium, self.starts, self.tangents, DOWN, self.durations)
        arrivals.status[self.status != FITTED] = self.status[self.status != FITTED]
        arrivals.points[arrivals.status != FITTED] = np.nan
        return arrivals

    def in_bundle(self, bundle: AnyBundle) -> Floats:
        """From the rays' starts to their points in each model, (ray, 3, model); NaN where a ray needs tracing alone."""
        return shoot_down(bundle, self.starts, self.tangents, np.where(self.status == FITTED, self.durations, np.nan))

    def points(self, medium: Medium, known: Floats | None) -> Floats:
        """Those of `migrate`. The rays that are `known` from a bundle are not traced again."""
        points = self.starts + (np.nan if known is None else known)
        left = np.isnan(points[:, 2])
        points[left] = self.take(left).migrate(medium).points
        return points


@dataclass(frozen=True)
class Horizon:
    """This rank's share of the rays, in order; the triangles join all ranks' points, and a machine holds them once."""

    spec: HorizonSpec
    rays: NormalRays
    triangles: Integers
    spacing: tuple[float, float]  # of the output map
    anchor: Floats  # a point of the input, to which the output map is aligned
    rows: int  # in the file, the unusable ones too
    given: int  # rows that are not null

    def migrate(self, model: EarthModel) -> Arrivals:
        return self.rays.migrate(model.medium)


def local_slopes(tree: KDTree, values: Floats, wanted: slice) -> Floats:
    """The gradient of values at some of a tree's scattered places, from a weighted quadratic through the nearest."""
    firsts = range(wanted.start, wanted.stop, SLOPES_AT_ONCE)
    runs = (slice(first, min(first + SLOPES_AT_ONCE, wanted.stop)) for first in firsts)
    return np.concatenate([np.empty((0, tree.m)), *(_slopes(tree, values, run) for run in runs)])


def _slopes(tree: KDTree, values: Floats, wanted: slice) -> Floats:
    places = tree.data
    count, axes = min(NEIGHBOURS[places.shape[1]], len(places)), places.shape[1]
    distance, near = tree.query(places[wanted], count)
    reach = distance[:, -1:, None]
    offsets = (places[near] - places[wanted, None]) / reach
    squares = [offsets[..., i] * offsets[..., j] for i in range(axes) for j in range(i + 1)]
    design = np.dstack([np.ones(near.shape), offsets, *squares])
    weighted = (design * np.exp(-3 * np.sum(offsets**2, axis=2, keepdims=True))).transpose(0, 2, 1)
    ridge = np.diag([0.0] + [1e-10] * axes + [1e-7] * len(squares))  # settles what too few neighbours leave open
    fit = np.linalg.solve(weighted @ design + ridge, weighted @ values[near][..., None])
    return np.asarray(fit[:, 1 : 1 + axes, 0] / reach[:, 0])


def _read_points(spec: HorizonSpec, model: EarthModel, datum: float, ranks: Ranks) -> tuple[Floats, int, int]:
    """Every usable point, once on each machine: local (x, y), and the time or the local depth. Also the numbers of
    rows, and of those that have a value."""
    grid, in_time = model.grid, spec.domain == "time"
    value = "t" if in_time else "z"
    table = read_table(spec, [*("xy" if grid.is_line else grid.names[:-1]), value], ranks)
    if len(grid.axes) == 2 and map_format(spec.file):
        raise InputError(f"{spec.file}: is a map, and the job is 2D; give the horizon's points along the line")
    names, rows = [*grid.names_in(table.columns)[:-1], value], table.total
    table = table.take(np.isfinite(table.numbers(*names)[:, -1]))  # a null is a hole in the horizon, not a fault
    given = ranks.sum(len(table))
    above = grid.contains(grid.local(table.numbers(*names)) * (1 - DOWN))
    if ranks.sum(int(above.sum())) >= LEAST_CROPPED:
        table = table.take(above)
    table = replace(table, total=ranks.sum(len(table)))
    values, screen = table.numbers(*names), Screen(table, model)
    screen.require_numbers(names)
    points = grid.local(np.column_stack([values[:, :-1], np.full(len(table), datum) if in_time else values[:, -1]]))
    screen.require_inside(points, "point")
    if in_time:
        screen.require_seconds(values[:, -1])
        points[:, 2] = values[:, -1]
    screen.judge(ranks)
    usable = ranks.gather(points[screen.status == FITTED])
    return ranks.once(lambda: usable[np.sort(np.unique(usable[:, :2], axis=0, return_index=True)[1])]), rows, given


def _of_time_image(
    spec: HorizonSpec, grid: Grid, points: Floats, tree: KDTree, slopes: Floats, datum: float, ranks: Ranks
) -> NormalRays:
    """This rank's rays, from all the points (x, y, time) of a time-migrated horizon and its own slopes. Collective."""
    mine, axes = ranks.share(len(points)), len(grid.axes) - 1
    speeds, by_place = migration_speeds(spec, grid, points, ranks), np.zeros_like(slopes)
    by_place[:, :axes] = local_slopes(tree, speeds, mine)
    moves, times, gradients = unmigrated(points[mine, 2], slopes, speeds[mine], by_place)
    starts = (points[mine] + np.nan_to_num(moves)) * (1 - DOWN) + datum * DOWN
    status = np.where(np.isnan(times), NOT_CONVERGED, np.where(grid.contains(starts), FITTED, LEFT_GRID))
    return NormalRays(
        starts.clip(0, grid.extent), np.nan_to_num(-gradients / 2), np.nan_to_num(times / 2), status.astype(np.int8)
    )


def _of_depth_image(model: EarthModel, grid: Grid, points: Floats, slopes: Floats, datum: float) -> NormalRays:
    """The rays on `grid` of its local points and slopes, as the model that migrated them sees them from a depth."""
    theirs = model.grid
    if theirs == grid:
        return NormalRays.demigrated(model.medium, points, slopes, datum - grid.origin[2])
    points, slopes = theirs.local(grid.world(points)), theirs.local_vectors(grid.world_vectors(slopes))
    rays = NormalRays.demigrated(model.medium, points.clip(0, theirs.extent), slopes, datum - theirs.origin[2])
    starts, tangents = grid.local(theirs.world(rays.starts)), grid.local_vectors(theirs.world_vectors(rays.tangents))
    rays.status[(rays.status == FITTED) & ~(theirs.contains(points) & grid.contains(starts))] = LEFT_GRID
    return replace(rays, starts=starts.clip(0, grid.extent), tangents=tangents)


def read_horizon(spec: HorizonSpec, model: EarthModel, ranks: Ranks) -> Horizon:
    """Read a horizon's points, and turn them into normal rays with the slopes that their neighbours give. Collective.

    One that was picked on a migrated image is demigrated: by the job's `migration`, or in depth through `model`.
    """
    grid, axes = model.grid, len(model.grid.axes) - 1
    top, bottom = grid.origin[2], grid.origin[2] + grid.extent[2]
    datum = spec.datum if spec.datum is not None else grid.usual_datum
    if not top <= datum < bottom:
        raise InputError(f"horizon '{spec.name}': datum {datum:g} is outside the grid's depths, {top:g} to {bottom:g}")
    points, rows, given = _read_points(spec, model, datum, ranks)
    triangles, spacing = ranks.once(lambda: triangulate(points, axes == 1, spec.file))
    tree, mine = ranks.once(lambda: KDTree(points[:, :axes])), ranks.share(len(points))
    own, slopes = points[mine].copy(), np.zeros((mine.stop - mine.start, 3))
    slopes[:, :axes] = local_slopes(tree, points[:, 2], mine)
    if spec.domain == "time" and spec.migration:
        rays = _of_time_image(spec, grid, points, tree, slopes, datum - top, ranks)
    elif spec.domain == "time":
        durations, own[:, 2] = own[:, 2] / 2, datum - top
        rays = NormalRays(own, -slopes / 2, durations, np.zeros(len(own), np.int8))
    else:
        rays = _of_depth_image(migration_model(spec, model, ranks), grid, own, slopes, datum)
    return Horizon(spec, rays, triangles, (spacing, spacing if axes == 2 else 1.0), points[0].copy(), rows, given)
