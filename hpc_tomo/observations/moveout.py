"""Picks on depth-migrated gathers, turned into slope picks through the model that migrated them."""

from dataclasses import dataclass, replace

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.gamma_curve import gamma_curve
from hpc_tomo.files.tables.reading import Table, read_table
from hpc_tomo.job.moveout import MoveoutSpec
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.ground import ground_depth, ground_gradient
from hpc_tomo.model.stored import load_model
from hpc_tomo.observations.angle_gathers import angle_rays
from hpc_tomo.observations.demigration import Facets, Specular, Surface, specular_rays
from hpc_tomo.observations.flatness import moveout_noise
from hpc_tomo.observations.partition import partition
from hpc_tomo.observations.screening import Screen, sigma_column
from hpc_tomo.observations.slopes import Slopes
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays import status
from hpc_tomo.rays.shooting.migration import migrate
from hpc_tomo.rays.shooting.pair import Picks

COLUMNS = (
    *("x", "y", "z", "dip_x", "dip_y", "offset", "angle", "azimuth", "moveout", "gamma", "gamma_variance"),
    *("sigma_moveout", "sigma_gamma", "sigma_z"),
)
TIME_SHARE = 0.1  # of the move-out's variance, at most, that the sigma of the time may stand for
STEEPEST_MOVEOUT = 1.0  # m/m; a velocity wrong by half gives less


@dataclass(frozen=True)
class Events:
    """A table's rows in the job's local coordinates, each at its own offset or angle."""

    facets: Facets
    headings: Floats  # (n, 2): from source to receiver
    moveout: Floats  # m/m, or m/degree
    sigma_moveout: Floats
    sigma_z: Floats
    angles: Floats | None = None  # of angle gathers, in degrees; the facets' offsets are then the headings


def _station_depths(spec: MoveoutSpec, grid: Grid) -> Surface:
    top, bottom = grid.origin[2], grid.origin[2] + grid.extent[2]
    if spec.datum is None and grid.ground is not None:
        return lambda points: ground_depth(grid, points).clip(0.0)
    datum = spec.datum if spec.datum is not None else 0.0 if top <= 0 < bottom else top
    if not top <= datum < bottom:
        raise InputError(f"{spec.file}: its datum, {datum:g}, is outside the grid's depths, {top:g} to {bottom:g}")
    return lambda points: np.full(len(points), datum - top)


def _horizontal(grid: Grid, parts: Floats) -> Floats:
    """(n, 1 or 2) horizontal world vectors as (n, 2) local ones."""
    return grid.local_vectors(np.column_stack([parts, np.zeros(len(parts))]))[:, :2]


def _sigma_gamma(table: Table, spec: MoveoutSpec) -> Floats:
    if "gamma_variance" not in table.columns:
        return sigma_column(table, "sigma_gamma", spec.sigma_gamma)
    variance = table.columns["gamma_variance"]
    return np.where(np.isnan(variance), spec.sigma_gamma or np.nan, np.sqrt(variance.clip(0)))


def _axis(table: Table, spec: MoveoutSpec) -> str:
    """What the gathers are sorted by. Beside offsets, a column of angles is only carried along."""
    has_offsets = spec.offset is not None or "offset" in table.columns
    if has_offsets and spec.angle is not None:
        raise InputError(f"{table.path}: is given both an offset and an angle; gathers are sorted by one of them")
    if not has_offsets and spec.angle is None and "angle" not in table.columns:
        raise InputError(f"{table.path}: offset or angle is needed, as a column or a key of its [[data]] table")
    return "offset" if has_offsets else "angle"


def _events(table: Table, spec: MoveoutSpec, grid: Grid) -> Events:
    if ("moveout" in table.columns) == ("gamma" in table.columns):
        raise InputError(f"{table.path}: needs a column moveout or a column gamma, and not both")
    points = grid.local(table.numbers(*grid.names_in(table.columns)))
    dips = _horizontal(grid, np.tan(np.radians(table.numbers(*(f"dip_{name}" for name in grid.names[:-1])))))
    axis = _axis(table, spec)
    at = sigma_column(table, axis, getattr(spec, axis))
    headings = np.where(at < 0, -1.0, 1.0)[:, None]
    if len(grid.axes) == 3:
        azimuth = np.radians(sigma_column(table, "azimuth", spec.azimuth))
        headings = headings * np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    headings, at = _horizontal(grid, headings), np.abs(at)
    if "gamma" in table.columns:  # the row is at the apex of the scan's curve
        apex = points[:, 2] - _station_depths(spec, grid)(points)
        depth, moveout, by_gamma = gamma_curve(axis, apex, table.columns["gamma"], at)
        points[:, 2] += depth - apex
        dips = dips * (apex / depth if axis == "offset" else depth / apex)[:, None]
        sigma = np.abs(by_gamma) * _sigma_gamma(table, spec)
    else:
        moveout, sigma = table.columns["moveout"], sigma_column(table, "sigma_moveout", spec.sigma_moveout)
    facets = Facets(points, dips, at[:, None] * headings if axis == "offset" else headings)
    sigma_z = sigma_column(table, "sigma_z", spec.sigma_z)
    return Events(facets, headings, moveout, sigma, sigma_z, at if axis == "angle" else None)


def _screen(table: Table, events: Events, spec: MoveoutSpec, model: EarthModel) -> Screen:
    grid, screen, points = model.grid, Screen(table, model), events.facets.points
    dips, measure = [f"dip_{name}" for name in grid.names[:-1]], "gamma" if "gamma" in table.columns else "moveout"
    screen.require_numbers([*grid.names_in(table.columns), *dips, measure])
    unplaced = ~np.isfinite(events.facets.offsets.sum(axis=1))
    screen.reject(unplaced, status.MISSING_VALUE, "the offset or its azimuth is missing or not a number")
    per_offset = events.moveout
    if events.angles is not None:
        screen.reject(np.isnan(events.angles), status.MISSING_VALUE, "the angle is missing or not a number")
        screen.reject(events.angles >= 90, status.TOO_STEEP, "the angle is 90 or more; it is half the rays' opening")
        below = points[:, 2] - _station_depths(spec, grid)(points)
        per_offset = np.degrees(events.moveout) * np.cos(np.radians(events.angles)) ** 2 / (2 * below)
    vertical = np.abs(table.numbers(*dips)).max(axis=1) >= 90
    screen.reject(vertical, status.TOO_STEEP, "a dip is 90 or more; dips are in degrees from the level")
    values = table.columns[measure]
    screen.reject(
        ~(np.abs(per_offset) < STEEPEST_MOVEOUT) | ((values <= 0) & (measure == "gamma")),
        status.TOO_STEEP,
        lambda row: (
            f"{measure} is {values[row]:g}, which no event at this depth and {_axis(table, spec)} can have. moveout is "
            "in metres of depth per metre of offset, or per degree of angle; gamma is the migration's velocity over "
            "the true one, 1 for a flat event"
        ),
    )
    screen.require_inside(points, "event")
    in_air = points[:, 2] <= _station_depths(spec, grid)(points)
    screen.reject(in_air, status.OFF_GRID, "the event is not below the stations; z is depth, positive down")
    screen.require_sigmas(np.column_stack([events.sigma_moveout, events.sigma_z]))
    return screen


def _migration_model(spec: MoveoutSpec, start: EarthModel, ranks: Ranks) -> EarthModel:
    with ranks.agree():
        model = start if spec.model is None else load_model(spec.model)
    theirs, ours = model.grid, start.grid
    if theirs.axes != ours.axes or (theirs.is_line and ours.is_line and theirs.frame != ours.frame):
        raise InputError(f"{spec.model}: is not of this job's dimension, or lies along another line")
    return model


def _points_on(grid: Grid, other: Grid, points: Floats) -> Floats:
    """The other grid's local points as this one's."""
    return points if grid == other else grid.local(other.world(points))


def _turned(grid: Grid, other: Grid, vectors: Floats) -> Floats:
    """Likewise for (n, 2) horizontal vectors."""
    return _horizontal(grid, other.world_vectors(np.pad(vectors, ((0, 0), (0, 1))))[:, :-1])


def _rays(events: Events, model: EarthModel, facets: Facets, surface: Surface) -> tuple[Specular, Events]:
    """With the events in terms of offset: the move-out that these rays leave unexplained, and its sigma."""
    if events.angles is None:
        return specular_rays(model, facets, surface), events
    rays, offset_by_angle = angle_rays(model, facets, np.radians(events.angles), np.degrees(events.moveout), surface)
    sigma = np.degrees(events.sigma_moveout) / offset_by_angle
    return rays, replace(events, moveout=np.zeros(len(sigma)), sigma_moveout=sigma, angles=None)


def _slope_picks(rays: Specular, events: Events, spec: MoveoutSpec, grid: Grid, theirs: Grid) -> Picks:
    """The picks, on `grid`, of rays that were traced on the grid `theirs`."""
    stations, launch, gradients = [], [], []
    excess = (rays.time_by_depth * events.moveout)[:, None] * events.headings
    for leg, sign in ((rays.source, -1), (rays.receiver, 1)):
        stations.append(_points_on(grid, theirs, leg.points))
        gradients.append(ground_gradient(grid, stations[-1]) * (spec.datum is None))
        slopes = _turned(grid, theirs, leg.slowness[:, :2]) + leg.slowness[:, 2:] * gradients[-1] + sign * excess
        launch += [-slopes, (rays.source.times + rays.receiver.times) / 2]
    sigmas = np.column_stack([events.sigma_z, *[np.sqrt(2) * events.sigma_moveout] * 4]) * rays.time_by_depth[:, None]
    return Picks(stations[0], stations[1], np.column_stack(launch), sigmas, 1, events.headings, np.hstack(gradients))


def _calibrated(picks: Picks, codes: Integers, events: Events, migration: EarthModel, grid: Grid) -> Picks:
    """Scale the sigmas of time and slopes so that together they amount to the move-out's."""
    theirs = migration.grid
    ends = [_points_on(theirs, grid, each) for each in (picks.sources, picks.receivers)]
    launch, gradients = picks.launch.copy(), picks.gradients.copy()
    for pairs in (launch[:, :2], launch[:, 3:5], gradients[:, :2], gradients[:, 2:]):
        pairs[:] = _turned(theirs, grid, pairs)
    there = Picks(ends[0], ends[1], launch, picks.sigmas, 1, _turned(theirs, grid, picks.headings), gradients)
    shares = (moveout_noise(there, migrate(migration.medium, there, codes)) / events.sigma_moveout[:, None]) ** 2
    of_time = shares[:, 0].clip(0, TIME_SHARE)
    for columns, wanted in ((slice(0, 1), of_time), (slice(1, None), 1 - of_time)):
        scale = np.sqrt(wanted / shares[:, columns].sum(axis=1))
        picks.sigmas[:, columns] *= np.where(np.isfinite(scale), scale, 1.0)[:, None]
    return picks


def _with_invariants(table: Table, picks: Picks, codes: Integers, grid: Grid) -> Table:
    """The table with the columns of a file of slopes. Its move-out is renamed, because results have their own."""
    found = {"t": 2 * picks.launch[:, 2], "sigma_t": picks.sigmas[:, 0], "sigma_p": picks.sigmas[:, 1]}
    for end, stations, launch in zip("sr", (picks.sources, picks.receivers), np.hsplit(picks.launch, 2), strict=True):
        for k, name in enumerate(grid.names):
            found[end + name] = grid.world(stations)[:, k]
            if name != "z":
                found[f"p{end}{name}"] = -grid.world_vectors(launch)[:, k]
    given = {"input_moveout" if name == "moveout" else name: values for name, values in table.columns.items()}
    found = {name: np.where(codes == status.FITTED, values, np.nan) for name, values in found.items()}
    return replace(table, columns=given | found)


def demigrated(table: Table, spec: MoveoutSpec, model: EarthModel, migration: EarthModel, ranks: Ranks) -> Slopes:
    """Screen a table of picks that `migration` migrated, share it among the ranks, and demigrate it. Collective."""
    grid, theirs, depths = model.grid, migration.grid, _station_depths(spec, model.grid)
    with np.errstate(all="ignore"):  # rows that will be screened out hold anything
        events = _events(table, spec, grid)
        _screen(table, events, spec, model).judge(ranks)
        table = partition(table, grid, events.facets.points, events.facets.points[:, 2].clip(0, grid.extent[2]), ranks)
        events = _events(table, spec, grid)
        screen, facets = _screen(table, events, spec, model), events.facets
        # A ray from NaN fails at once.
        points = np.where((screen.status == status.FITTED)[:, None], _points_on(theirs, grid, facets.points), np.nan)
        rays, events = _rays(
            events,
            migration,
            Facets(points, _turned(theirs, grid, facets.dips), _turned(theirs, grid, facets.offsets)),
            lambda at: depths(_points_on(grid, theirs, at)) + grid.origin[2] - theirs.origin[2],
        )
        for code in np.unique(rays.status[rays.status != status.FITTED]):
            cause = f"the event cannot be demigrated, because {status.MEANINGS[code][1]}"
            screen.reject(rays.status == code, code, f"{cause}. The grid must hold its source and receiver")
        picks = _slope_picks(rays, events, spec, grid, theirs)
        screen.require_inside(picks.sources, "demigrated source")
        screen.require_inside(picks.receivers, "demigrated receiver")
        screen.judge(ranks)
        picks = _calibrated(picks, screen.status, events, migration, grid)
    return Slopes(_with_invariants(table, picks, screen.status, grid), screen.status, picks)


def read_moveout(spec: MoveoutSpec, model: EarthModel, ranks: Ranks) -> Slopes:
    return demigrated(read_table(spec, COLUMNS, ranks), spec, model, _migration_model(spec, model, ranks), ranks)
