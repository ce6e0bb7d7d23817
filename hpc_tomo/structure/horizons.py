"""Horizons as zero-offset rays: what stays the same whichever model migrates them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree, QhullError

from hpc_tomo.arrays import Floats, Integers
from hpc_tomo.errors import InputError
from hpc_tomo.files.tables import read_table
from hpc_tomo.job.structure import HorizonSpec
from hpc_tomo.model.earth import Model
from hpc_tomo.observations.screening import Screen
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.status import FITTED
from hpc_tomo.rays.tracing import Arrivals, shoot
from hpc_tomo.structure.triangles import triangulate

DOWN = np.array([0.0, 0.0, 1.0])
NEIGHBOURS = {1: 5, 2: 21}  # by horizontal axes: on a regular grid, those within two nodes


@dataclass(frozen=True)
class Horizon:
    """This rank's share of the rays, in order; the triangles join all ranks' points."""

    name: str
    starts: Floats
    tangents: Floats
    durations: Floats  # one-way
    status: Integers  # of the demigration, for a horizon given in depth
    triangles: Integers
    spacing: float
    anchor: Floats  # a point of the input, to which the output map is aligned
    rows: int  # in the file, the unusable ones too

    def migrate(self, model: Model) -> Arrivals:
        """Map migration. Points whose rays fail are NaN."""
        arrivals = shoot(model.medium, self.starts, self.tangents, DOWN, self.durations)
        arrivals.status[self.status != FITTED] = self.status[self.status != FITTED]
        arrivals.points[arrivals.status != FITTED] = np.nan
        return arrivals


def local_slopes(places: Floats, values: Floats, wanted: slice) -> Floats:
    """The gradient of scattered values at some of their places, from a weighted quadratic through the nearest."""
    count, axes = min(NEIGHBOURS[places.shape[1]], len(places)), places.shape[1]
    distance, near = KDTree(places).query(places[wanted], count)
    reach = distance[:, -1:, None]
    offsets = (places[near] - places[wanted, None]) / reach
    squares = [offsets[..., i] * offsets[..., j] for i in range(axes) for j in range(i + 1)]
    design = np.dstack([np.ones(near.shape), offsets, *squares])
    weighted = (design * np.exp(-3 * np.sum(offsets**2, axis=2, keepdims=True))).transpose(0, 2, 1)
    ridge = np.diag([0.0] + [1e-10] * axes + [1e-7] * len(squares))  # settles what too few neighbours leave open
    fit = np.linalg.solve(weighted @ design + ridge, weighted @ values[near][..., None])
    return np.asarray(fit[:, 1 : 1 + axes, 0] / reach[:, 0])


def _read_points(spec: HorizonSpec, model: Model, datum: float, ranks: Ranks) -> tuple[Floats, int]:
    """Every usable point on every rank, once each: local (x, y), and the time or the local depth."""
    grid, in_time = model.grid, spec.domain == "time"
    names = [*grid.names[:-1], "t" if in_time else "z"]
    table = read_table(spec, names, ranks)
    rows = table.total
    table = table.take(np.isfinite(table.numbers(*names)[:, -1]))  # a null is a hole in the horizon, not a fault
    values, screen = table.numbers(*names), Screen(table, model)
    screen.require_numbers(names)
    points = grid.local(np.column_stack([values[:, :-1], np.full(len(table), datum) if in_time else values[:, -1]]))
    screen.require_inside(points, "point")
    if in_time:
        screen.require_seconds(values[:, -1])
        points[:, 2] = values[:, -1]
    screen.judge(ranks)
    points = ranks.join(points[screen.status == FITTED])
    return points[np.sort(np.unique(points[:, :2], axis=0, return_index=True)[1])], rows


def read_horizon(spec: HorizonSpec, model: Model, ranks: Ranks) -> Horizon:
    """Collective."""
    grid, axes = model.grid, len(model.grid.axes) - 1
    top, bottom = grid.origin[2], grid.origin[2] + grid.extent[2]
    datum = spec.datum if spec.datum is not None else 0.0 if top <= 0 < bottom else top
    if not top <= datum < bottom:
        raise InputError(f"horizon '{spec.name}': datum {datum:g} is outside the grid's depths, {top:g} to {bottom:g}")
    points, rows = _read_points(spec, model, datum, ranks)
    try:
        if len(points) < 3:
            raise QhullError
        triangles, spacing = triangulate(points, flat=axes == 1)
    except QhullError:
        raise InputError(f"{spec.file}: a horizon needs three or more usable points, in 3D not all on a line") from None
    mine = ranks.share(len(points))
    own, slopes = points[mine].copy(), np.zeros((mine.stop - mine.start, 3))
    slopes[:, :axes] = local_slopes(points[:, :axes], points[:, 2], mine)
    if spec.domain == "time":
        durations, own[:, 2] = own[:, 2] / 2, datum - top
        rays = own, -slopes / 2, durations, np.zeros(len(own), np.int8)
    else:
        up = shoot(model.medium, own, np.zeros(3), slopes - DOWN, math.inf, datum - top)
        rays = up.points, -up.slowness * (1 - DOWN), up.times, up.status.astype(np.int8)
    return Horizon(spec.name, *rays, triangles, spacing, points[0], rows)
