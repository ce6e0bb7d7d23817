"""Giving a model the job's ground: a table of depths, or a surface through the stations."""

from dataclasses import replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.grids.maps import map_format
from hpc_tomo.files.tables.reading import Table, read_table
from hpc_tomo.files.tables.surfaces import read_surface
from hpc_tomo.job.earth import Profile
from hpc_tomo.job.reading import Job
from hpc_tomo.job.tables import TableFile
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.ground import BURIED, fit_ground, ground_depth, shallowest
from hpc_tomo.model.start import specs_of, start_model
from hpc_tomo.parallel.ranks import Ranks


def _points(source: TableFile, prefixes: tuple[str, ...], grid: Grid, ranks: Ranks) -> Floats:
    table = read_table(source, [prefix + name for prefix in prefixes for name in "xyz"], ranks)
    points = np.concatenate([grid.local(table.numbers(*grid.names_in(table.columns, each))) for each in prefixes])
    return np.asarray(points[np.isfinite(points).all(axis=1)])


def _given(source: TableFile, grid: Grid, ranks: Ranks) -> Floats:
    """The points of a table, or a gridded map's values across the grid."""
    with ranks.agree():
        surface = read_surface(source) if map_format(source.file) else None
    if surface is None:
        return _points(source, ("",), grid, ranks)
    along, across = (np.linspace(0, grid.extent[axis], 2 * grid.cells[axis] + 1) for axis in range(2))
    places = np.stack(np.meshgrid(along[ranks.share(len(along))], across, [0.0]), axis=-1).reshape(-1, 3)
    places[:, 2] = surface.at(grid.on_map(places)) - grid.origin[2]
    return np.asarray(places[np.isfinite(places[:, 2])])


def _stations(job: Job, grid: Grid, ranks: Ranks) -> tuple[Floats, bool]:
    """Those of the slope picks; failing these, those of the traveltimes. Also whether some may be in wells."""
    slopes: list[TableFile] = [spec for spec in job.data if spec.kind == "slopes"]
    recorded = slopes or [spec for spec in job.data if spec.kind in ("direct", "reflection")]
    points = np.concatenate([np.empty((0, 3)), *(_points(spec, ("s", "r"), grid, ranks) for spec in recorded)])
    return points[grid.contains(points)], not slopes


def with_ground(model: EarthModel, job: Job, ranks: Ranks) -> EarthModel:
    """The model on a grid that knows the job's topography. Collective."""
    grid, spec = model.grid, job.topography
    if spec is None:
        return model
    points, wells = (_given(spec, grid, ranks), False) if spec.file else _stations(job, grid, ranks)
    ground = fit_ground(grid, points, ranks, wells)
    if ground is None:
        raise InputError(
            f"{spec.file}: no point of the topography is on the grid. Check its coordinates and their units"
            if spec.file
            else f"{job.path}: [topography] has no file, and no source or receiver inside the grid to be fitted to"
        )
    grid = replace(grid, ground=ground)
    depths = ground_depth(grid, shallowest(grid, points))
    outside = ranks.max(np.maximum(-depths, depths - grid.extent[2]).max(initial=0.0))
    if spec.file and outside > grid.spacing[2]:
        raise InputError(
            f"{spec.file}: the ground is up to {outside:,.0f} m above or below the grid, whose top is at z = "
            f"{grid.origin[2]:g}. z is depth, so elevations are negative; check that, and grid.origin"
        )
    if any(isinstance(each.start, Profile) for each in specs_of(job).values()):
        return start_model(job, ranks, ground)
    return replace(model, layout=replace(model.layout, grid=grid))


def table_warnings(table: Table, grid: Grid, ranks: Ranks) -> list[str]:
    """What its reader doubted about a table of data, and whether its stations lie far from the ground. Collective."""
    warnings = [f"{table.path.name}: {warning}" for warning in table.warnings]
    if grid.ground is None or not {"sx", "sz", "rx", "rz"} <= table.columns.keys():
        return warnings
    ends = [grid.local(table.numbers(*grid.names_in(table.columns, end))) for end in "sr"]
    ends = [points[grid.contains(points)] for points in ends]
    depths = [ranks.median(points[:, 2] - ground_depth(grid, points)) for points in ends]
    if min(depths) > BURIED * grid.spacing[2] or max(depths) < -BURIED * grid.spacing[2]:
        warnings.append(
            f"Most sources and receivers in {table.path.name} lie far {'under' if depths[0] > 0 else 'above'} the "
            f"ground: by a median of {abs(depths[0]):,.0f} and {abs(depths[1]):,.0f} m. If they stood on it, check the "
            'sign of their depths; or, if the file has none, set below = { sz = "ground", rz = "ground" }.'
        )
    return warnings
