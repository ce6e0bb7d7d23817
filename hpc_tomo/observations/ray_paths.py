"""The rays of picks as lines of points, and the nodes that they pass."""

from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.grid import Grid
from hpc_tomo.observations.slopes import Slopes
from hpc_tomo.observations.times import Times
from hpc_tomo.rays.shooting.pair import CROSSLINE, SPLIT, Picks
from hpc_tomo.rays.shooting.tracing import shoot

LEG_POINTS = 25  # along each of a slope pick's two rays, at even times
STEP = 0.25  # cells: between the places at which a ray is counted


@dataclass(frozen=True)
class RayPaths:
    """Each traced pick's points in turn, from one of its stations to the other."""

    rows: Integers  # of each point: its pick's place in the table
    points: Floats  # (point, 3), local

    def hits(self, grid: Grid) -> Integers:
        """How many of the picks pass through the cell about each node, (x, y, z)."""
        cells, joined = self.points / grid.spacing, np.flatnonzero(np.diff(self.rows) == 0)
        moves = cells[joined + 1] - cells[joined]
        counts = np.ceil(np.abs(moves).max(axis=1, initial=0) / STEP).astype(int) + 1
        segment = np.repeat(np.arange(len(joined)), counts)
        shares = (np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]) / np.maximum(counts - 1, 1)[segment]
        nodes = np.rint(cells[joined[segment]] + shares[:, None] * moves[segment]).astype(int)
        size, numbers = int(np.prod(grid.node_shape)), np.ravel_multi_index(tuple(nodes.T), grid.node_shape, "clip")
        once = np.unique(self.rows[joined[segment]] * size + numbers)
        return np.bincount(once % size, minlength=size).reshape(grid.node_shape)


def _launches(picks: Picks, moves: Floats) -> Floats:
    """(pick, end, (px, py, time)) with which the rays meet, as `pair.set_launch` has them for headings along x."""
    sized, launch = moves[:, :5] * picks.sigmas, picks.launch.reshape(-1, 2, 3).copy()
    launch[:, :, 0] += sized[:, 1:3]
    launch[:, :, 1] += (
        sized[:, 3:5] if picks.components == 2 else sized[:, 3:4] / 2 + np.outer(moves[:, CROSSLINE], [1e-6, -1e-6])
    )
    launch[:, :, 2] += sized[:, :1] / 2 + np.outer(moves[:, SPLIT], [1, -1])
    return launch


def _of_slopes(data: Slopes, model: EarthModel) -> RayPaths:
    prediction, picks = data.predict(model), data.picks
    traced, launches, legs = prediction.traced, _launches(picks, prediction.rays.moves), []
    for end, stations in enumerate((picks.sources, picks.receivers)):
        launch, normals = (
            launches[traced, end],
            np.insert(-picks.gradients[traced, 2 * end : 2 * end + 2], 2, 1, axis=1),
        )
        steps = [
            shoot(model.medium, stations[traced], launch * (1, 1, 0), normals, share * launch[:, 2]).points
            for share in np.linspace(0, 1, LEG_POINTS)[1:]
        ]
        legs.append([stations[traced], *steps])
    points = np.stack(legs[0] + legs[1][::-1], axis=1)
    return RayPaths(np.repeat(data.table.rows[traced], points.shape[1]), points.reshape(-1, 3))


def ray_paths(data: Slopes | Times, model: EarthModel) -> RayPaths:
    """This rank's rays in a model."""
    if isinstance(data, Slopes):
        return _of_slopes(data, model)
    starts, rows = data.trace(model).paths
    return RayPaths(np.repeat(data.table.rows, np.diff(starts)), rows[: starts[-1], :3])
