"""Slope picks: the time and local slopes of a reflection on pre-stack traces."""

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.tables.reading import Table, read_table
from hpc_tomo.job.data import SlopesSpec
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.ground import ground_gradient
from hpc_tomo.model.layout import Parameter
from hpc_tomo.observations.base import Observations, Prediction, per_pick
from hpc_tomo.observations.crooked import SLOPES, shifts_of, straightened
from hpc_tomo.observations.flatness import moveout_of
from hpc_tomo.observations.partition import partition
from hpc_tomo.observations.screening import Screen, sigma_column
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays import status
from hpc_tomo.rays.lanes import bundles
from hpc_tomo.rays.rows import Rows
from hpc_tomo.rays.shooting import migration, nearby
from hpc_tomo.rays.shooting.pair import Picks
from hpc_tomo.results.tree import Variable

SIGMAS = ("sigma_t", "sigma_p", "sigma_pmy")
COLUMNS = ("sx", "sy", "sz", "rx", "ry", "rz", "t", "psx", "psy", "prx", "pry", "pmy", *SIGMAS)
# From t, psx, psy, prx and pry to the launch: each ray leaves against its slope, and has half of the time.
_TO_LAUNCH = np.array(
    [[0, 0, 0.5, 0, 0, 0.5], [-1, 0, 0, 0, 0, 0], [0, -1, 0, 0, 0, 0], [0, 0, 0, -1, 0, 0], [0, 0, 0, 0, -1, 0]]
)


class Slopes(Observations):
    """The residual is the least change of a pick's time and slopes, in their sigmas, that makes its two rays meet."""

    kind = "slopes"
    excess: Floats | None = None  # how much worse than usual rays fit near each pick: see shared_errors.events_of

    def __init__(self, table: Table, screen: Integers, picks: Picks) -> None:
        super().__init__(table, screen, (picks.sources + picks.receivers) / 2)
        self.picks, self.components = picks, picks.components

    def corrected(self, model: EarthModel) -> Picks:
        """The picks less the errors that the model's blocks give them."""
        if not self.corrections:
            return self.picks
        return self.picks._replace(launch=self.picks.launch - self.errors(model) @ _TO_LAUNCH)

    def predict(self, model: EarthModel, previous: Prediction | None = None) -> Prediction:
        picks = self.corrected(model)
        migrated = migration.migrate(model.medium, picks, self.screen, previous.rays if previous else None)
        return Prediction(migrated.status, migrated.residual, migrated)

    def linearise(self, model: EarthModel, prediction: Prediction) -> Rows:
        rays = prediction.rays._replace(status=prediction.status)
        return migration.residual_rows(model.medium, self.corrected(model), rays, model.layout.columns())

    def sensitivity(self, prediction: Prediction) -> Floats:
        return np.asarray(prediction.rays.by_launch[:, : self.components] @ _TO_LAUNCH.T)

    def displacements(
        self, model: EarthModel, final: EarthModel, reference: Prediction, known: Floats | None = None
    ) -> Floats:
        """How far each pick moves from `reference`, its prediction in `final`, to a nearby model: (pick, 3), or NaN.

        Those whose moves by the medium are `known` already are not traced. Moves by the blocks are linearised.
        """
        moves = nearby.displacements(model.medium, self.corrected(final), reference.rays, known)
        if self.corrections:
            change = (self.errors(final) - self.errors(model)) @ _TO_LAUNCH
            moves += np.einsum("nak,nk->na", reference.rays.by_launch[:, -3:], change)
        return moves

    def displacements_in_bundle(self, bundle: bundles.AnyBundle, final: EarthModel, reference: Prediction) -> Floats:
        """Those that can be found in all its models at once: (pick, 3, model), and NaN for the others."""
        return bundles.displacements(bundle, self.corrected(final), reference.rays)

    def describe(self, model: EarthModel, prediction: Prediction) -> dict[str, Variable]:
        grid = model.grid
        points, normals = grid.world(prediction.rays.points), grid.world_vectors(prediction.rays.slowness)
        found = {name: per_pick(points[:, k], "m", f"migrated {name}") for k, name in enumerate(grid.names)}
        for k, name in enumerate(grid.names[:-1]):
            dip = np.degrees(np.arctan2(-normals[:, k], normals[:, -1]))
            found[f"dip_{name}"] = per_pick(dip, "degree", f"migrated dip, positive where it deepens toward +{name}")
        meaning = "residual move-out: the change of migrated depth with offset"
        return found | {"moveout": per_pick(moveout_of(self.picks, prediction.rays), "1", meaning)}


def _slope_names(table: Table, grid: Grid) -> list[str]:
    on_map = "psy" in table.columns and "pry" in table.columns
    if len(grid.axes) == 2 and not (grid.is_line and on_map and "sy" in table.columns):
        return ["psx", "prx"]
    if on_map:
        return ["psx", "prx", "psy", "pry"]
    if "pmy" in table.columns:
        return ["psx", "prx", "pmy"]
    raise InputError(f"{table.path}: a 3D job needs the columns psy and pry, or pmy for towed streamers")


def end_columns(table: Table, grid: Grid) -> list[str]:
    """The columns that `end_points` reads."""
    if grid.is_line and ("sy" in table.columns) != ("ry" in table.columns):
        raise InputError(f"{table.path}: give both sy and ry, or neither and distances along the line as sx and rx")
    return [name for end in "sr" for name in grid.names_in(table.columns, end)]


def end_points(table: Table, grid: Grid) -> tuple[Floats, Floats]:
    """Local sources and receivers; on a crooked line, as far apart as they truly are."""
    sources, receivers = map(grid.local, np.hsplit(table.numbers(*end_columns(table, grid)), 2))
    shifts = shifts_of(table) if grid.is_line else np.zeros(2)
    return sources + shifts[0], receivers + shifts[1]


def picks_of(table: Table, spec: SlopesSpec, grid: Grid) -> Picks:
    """A table's rows in local coordinates, sound or not."""
    sources, receivers = end_points(table, grid)
    slopes, half_time = table.numbers(*_slope_names(table, grid)), table.numbers("t")[:, 0] / 2
    launch = np.zeros((len(table), 2, 3))
    launch[:, :, 0], launch[:, :, 2] = -slopes[:, :2], half_time[:, None]
    if grid.is_line and set(SLOPES) <= table.columns.keys():
        launch[:, :, 0] = -table.numbers(*SLOPES)
    elif slopes.shape[1] == 4:
        for end in range(2):
            launch[:, end, :2] = -grid.local_vectors(np.column_stack([slopes[:, end::2], 0 * half_time]))[:, :2]
    elif slopes.shape[1] == 3:
        # Streamers' slopes are along the grid's own axes, because the grid is turned to the sail lines.
        # Only the sum is measured. Start from the rays of a reflector below the midpoint, in the plane of the offset.
        offset = receivers - sources
        with np.errstate(all="ignore"):
            across = np.nan_to_num(offset[:, 1] * offset[:, 0] / np.sum(offset[:, :2] ** 2, axis=1))
        difference = across * (slopes[:, 1] - slopes[:, 0])
        launch[:, 0, 1], launch[:, 1, 1] = (difference - slopes[:, 2]) / 2, (-difference - slopes[:, 2]) / 2
    sigma_p = sigma_column(table, "sigma_p", spec.sigma_p)
    sigmas = np.column_stack([sigma_column(table, "sigma_t", spec.sigma_t), *[sigma_p] * 4])
    if slopes.shape[1] == 3 and "sigma_pmy" in table.columns:
        sigmas[:, 3] = np.where(np.isnan(table.columns["sigma_pmy"]), sigma_p, table.columns["sigma_pmy"])
    components = 2 if slopes.shape[1] == 4 and not grid.is_line else 1
    headings = np.tile([1.0, 0.0], (len(table), 1))
    gradients = np.hstack([ground_gradient(grid, stations) for stations in (sources, receivers)])
    gradients *= spec.slopes_along == "ground"
    return Picks(sources, receivers, launch.reshape(-1, 6), sigmas, components, headings, gradients)


def _screen(table: Table, picks: Picks, model: EarthModel) -> Screen:
    grid, screen = model.grid, Screen(table, model)
    screen.require_numbers([*end_columns(table, grid), "t", *_slope_names(table, grid)])
    screen.require_sigmas(picks.sigmas)
    screen.require_seconds(2 * picks.launch[:, 2])
    screen.require_inside(picks.sources, "source")
    screen.require_inside(picks.receivers, "receiver")
    return screen


def _reject_steep(screen: Screen, picks: Picks, model: EarthModel) -> None:
    steepness = np.zeros(len(picks.launch))  # the larger of the two slopes, over the slowness where it was measured
    for end, points in enumerate((picks.sources, picks.receivers)):
        layers, slope = model.layer_of(points), np.hypot(*picks.launch[:, 3 * end : 3 * end + 2].T)
        for layer in np.unique(layers):
            here = layers == layer
            steepness[here] = np.fmax(
                steepness[here], slope[here] * model.at_points(Parameter(layer, "vp"), points[here])
            )
    screen.reject(
        steepness >= 1,
        status.TOO_STEEP,
        lambda row: (
            f"a slope is {steepness[row]:.3g} times the start model's slowness at the surface. Slopes are in "
            "s/m; check their unit, and the start velocity"
        ),
    )


def slopes_from(table: Table, spec: SlopesSpec, model: EarthModel, ranks: Ranks) -> Slopes:
    """Screen a table of slope picks and share it among the ranks. Collective."""
    table = straightened(table, model.grid, ranks)
    picks = picks_of(table, spec, model.grid)
    screen = _screen(table, picks, model)
    _reject_steep(screen, picks, model)
    screen.judge(ranks)
    work = np.where(screen.status == status.FITTED, picks.launch[:, 2], 0.0)
    table = partition(table, model.grid, (picks.sources + picks.receivers) / 2, work, ranks)
    picks = picks_of(table, spec, model.grid)
    # A slope too steep for the start model may suit a later one, so it is left to the tracer.
    return Slopes(table, _screen(table, picks, model).status, picks)


def read_slopes(spec: SlopesSpec, model: EarthModel, ranks: Ranks) -> Slopes:
    return slopes_from(read_table(spec, COLUMNS, ranks), spec, model, ranks)
