"""Priors and symmetry axes that follow the structure, as the start model images it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.interpretation.horizons.migration import read_horizon
from hpc_tomo.job.base import nearest
from hpc_tomo.job.earth import PICKS, FieldSpec, TiltSpec
from hpc_tomo.job.reading import Job
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.model.prior.dips import Dips, average_at_knots
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import specs_of
from hpc_tomo.observations.base import Observations
from hpc_tomo.observations.slopes import Slopes
from hpc_tomo.parallel.ranks import Ranks

PICK_WIDTH = 1.5  # cells over which the dips of picks are averaged, for they are noisy
HORIZON_WIDTH = 0.5
TILT_PASSES = 2  # migrated dips depend a little on the tilt that they set


def _downward(vectors: Floats) -> Floats:
    return np.asarray(vectors * np.sign(vectors[:, 2:]) / np.linalg.norm(vectors, axis=1, keepdims=True))


def _of_picks(model: EarthModel, data: Sequence[Observations], ranks: Ranks, where: str) -> Dips:
    found = [each.predict(model) for each in data if isinstance(each, Slopes)]
    if not ranks.sum(sum(int(each.traced.sum()) for each in found)):
        cause = "none can be migrated in the start model" if found else "the job has none"
        raise InputError(f"{where}: takes its dips from slope picks, but {cause}. Follow a horizon or an interface")
    points = np.concatenate([each.rays.points[each.traced] for each in found])
    normals = _downward(np.concatenate([each.rays.slowness[each.traced] for each in found]))
    averaged = average_at_knots(model.grid, points, normals, PICK_WIDTH, ranks, flat=False)
    return ranks.once(lambda: Dips.of_normals(model.grid, averaged))


def _interface(model: EarthModel, name: str) -> Floats:
    """Its depth and its normal at the knots: (x, y, 1, 4)."""
    grid, base = model.grid, Parameter(model.interface_names.index(name), BASE)
    knots = np.stack(np.meshgrid(grid.knots(0), grid.knots(1), 0.0, indexing="ij"), axis=-1).reshape(-1, 3)
    depth, by_x, by_y = (
        model.at_points(base, np.clip(knots, 0, grid.extent), by) for by in ((0, 0, 0), (1, 0, 0), (0, 1, 0))
    )
    return np.column_stack([depth, -by_x, -by_y, np.ones(len(depth))]).reshape(*grid.shape[:2], 1, 4)


def _horizon(job: Job, model: EarthModel, name: str, ranks: Ranks, where: str) -> Floats:
    """As `_interface`."""
    arrivals = read_horizon(next(each for each in job.horizon if each.name == name), model, ranks).migrate(model)
    known = np.isfinite(arrivals.points).all(axis=1)
    if not ranks.sum(int(known.sum())):
        raise InputError(f"{where}: no point of the horizon '{name}' can be migrated in the start model")
    values = np.column_stack([arrivals.points[known, 2], _downward(arrivals.slowness[known])])
    return average_at_knots(model.grid, arrivals.points[known], values, HORIZON_WIDTH, ranks, flat=True)


def _dips(
    job: Job,
    model: EarthModel,
    data: Sequence[Observations],
    parameter: Parameter,
    follow: tuple[str, ...],
    ranks: Ranks,
) -> Dips:
    where = f"{job.path}: layer[{parameter.layer + 1}].{parameter.field}.follow"
    if follow == PICKS:
        return _of_picks(model, data, ranks, where)
    names = [*model.interface_names, *(each.name for each in job.horizon)]
    for name in follow:
        if name not in names:
            hint = f"the nearest name is '{nearest(name, names)}'" if names else "the job has none"
            raise InputError(f"{where}: '{name}' is no horizon or interface; {hint}. Or give \"picks\" alone")
    surfaces = [
        _interface(model, name) if name in model.interface_names else _horizon(job, model, name, ranks, where)
        for name in follow
    ]
    depths, normals = [each[..., 0] for each in surfaces], [each[..., 1:] for each in surfaces]
    return ranks.once(lambda: Dips.between(model.grid, depths, normals))


def _followers(job: Job, kind: type[FieldSpec | TiltSpec]) -> dict[tuple[str, ...], list[Parameter]]:
    """The parameters of one kind that follow the structure, by what they follow."""
    found: dict[tuple[str, ...], list[Parameter]] = {}
    for parameter, spec in specs_of(job).items():
        if isinstance(spec, kind) and spec.follow:
            found.setdefault(spec.follow, []).append(parameter)
    return found


def _with_tilts(job: Job, model: EarthModel, data: Sequence[Observations], ranks: Ranks) -> EarthModel:
    """With the symmetry axes that follow the structure set normal to it, as this model images it."""
    starts = dict(model.starts)
    for follow, tilts in _followers(job, TiltSpec).items():
        tilt, azimuth = ranks.once(_dips(job, model, data, tilts[0], follow, ranks).angles)
        for parameter in tilts:
            starts[parameter] = tilt
            if len(model.grid.axes) == 3:
                starts[Parameter(parameter.layer, "azimuth")] = azimuth
    return replace(model, starts=starts)


def follow_structure(
    job: Job, start: EarthModel, data: Sequence[Observations], ranks: Ranks
) -> tuple[EarthModel, Prior]:
    """The start model with the tilts that follow the structure, and the job's prior. Collective."""
    for _ in range(TILT_PASSES if _followers(job, TiltSpec) else 0):
        start = _with_tilts(job, start, data, ranks)
    dips = {
        follow: _dips(job, start, data, fields[0], follow, ranks)
        for follow, fields in _followers(job, FieldSpec).items()
    }
    prior = Prior(job, start.layout, ranks, dips)
    if prior.dips and job.uncertainty.samples and job.uncertainty.sampler == "columns":
        prior.whiten(np.zeros(prior.unknowns.own_size))  # if it has no inverse, say so before the inversion
    return start.held_together(ranks), prior
