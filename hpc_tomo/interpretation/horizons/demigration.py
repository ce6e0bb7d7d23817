"""Undoing the migration that a horizon was picked on, which leaves its zero-offset times and slopes."""

from dataclasses import replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.job.earth import FieldFile, Profile
from hpc_tomo.job.structure import HorizonSpec
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.physical import unphysical
from hpc_tomo.model.start import fixed_model
from hpc_tomo.model.stored import load_model
from hpc_tomo.model.time_velocities import read_time_velocities
from hpc_tomo.parallel.ranks import Ranks

FINEST = 4  # times the job's grid: a migration's velocities may have detail that the job's cannot hold
MOST_NODES = 300_000  # of that finer grid


def migration_speeds(spec: HorizonSpec, grid: Grid, points: Floats, ranks: Ranks) -> Floats:
    """The RMS velocities of a time migration at points (local x, y, time), which every rank has. Collective."""
    source = spec.migration and spec.migration.vp
    if not isinstance(source, FieldFile):
        return np.broadcast_to(np.array(source, float), len(points))
    source, own = source.model_copy(update={"in_time": source.in_time or "rms"}), points[ranks.share(len(points))]
    with ranks.agree():
        inside = read_time_velocities(source, "rms", grid).at_times(own)
        speeds, outside = inside.copy(), np.isnan(inside)
        if outside.any():
            speeds[outside] = read_time_velocities(source, "rms", grid, extend=True).at_times(own[outside])
    if 2 * ranks.sum(int(outside.sum())) > len(points):
        raise InputError(f"{source.file}: has no velocity at most of horizon '{spec.name}'. Check their coordinates")
    return ranks.join(speeds, shared=True)


def unmigrated(times: Floats, slopes: Floats, speeds: Floats, by_place: Floats) -> tuple[Floats, Floats, Floats]:
    """Kirchhoff time demigration: the envelope of the diffractions t² = τ² + 4 |d|² / V² of a horizon's points.

    Given τ, ∇τ, V and ∇V along the horizon, it gives each point's move d, its zero-offset time t, and ∇t. They are NaN
    where there is no envelope.
    """
    # The envelope has d = a + |d|² b, which is a quadratic in |d|². Its lesser root goes to |a|² as b vanishes.
    a, b = (times * speeds**2 / 4)[:, None] * slopes, -by_place / speeds[:, None]
    aa, linear, bb = np.sum(a * a, axis=1), 1 - 2 * np.sum(a * b, axis=1), np.sum(b * b, axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        squared = np.where(linear > 0, 2 * aa / (linear + np.sqrt(linear**2 - 4 * aa * bb)), np.nan)
    moves, zero_offset = a + squared[:, None] * b, np.sqrt(times**2 + 4 * squared / speeds**2)
    return moves, zero_offset, 4 * moves / (zero_offset * speeds**2)[:, None]


def _refined(grid: Grid) -> Grid:
    factor = int(np.clip((MOST_NODES / np.prod(grid.node_shape)) ** (1 / len(grid.axes)), 1, FINEST))
    spacing = tuple(step / factor if cells else step for step, cells in zip(grid.spacing, grid.cells, strict=True))
    return replace(grid, spacing=spacing, cells=tuple(factor * cells for cells in grid.cells), ground=None)


def migration_model(spec: HorizonSpec, start: EarthModel, ranks: Ranks) -> EarthModel:
    """The model of the depth migration that a horizon was picked on. Collective."""
    grid, migration = start.grid, spec.migration
    if migration is None:
        return start
    if migration.model:
        with ranks.agree():
            model = load_model(migration.model)
        if model.grid.axes != grid.axes or (grid.is_line and model.grid.is_line and model.grid.frame != grid.frame):
            raise InputError(f"{migration.model}: is not of this job's dimension, or lies along another line")
        return model
    kinds = {type(each) for each in migration.fields().values()}
    model = fixed_model(
        _refined(grid) if FieldFile in kinds and Profile not in kinds else grid, migration.fields(), ranks
    )
    if fault := unphysical(model):
        raise InputError(f"horizon '{spec.name}': its migration is unphysical: {fault}")
    return model
