"""A horizon in the final model, and its error bars."""

import numpy as np

from hpc_tomo.arrays import Floats
from hpc_tomo.files.results import Results, Variable
from hpc_tomo.model.earth import Model
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.rays import status
from hpc_tomo.structure.gridded import axis_variable, without_y
from hpc_tomo.structure.horizons import Horizon
from hpc_tomo.structure.spread import Spread, bar_variables
from hpc_tomo.structure.triangles import MapGrid, footprint

NOTABLE_LOSS = 0.05


class HorizonBars:
    """All ranks migrate their points through each sample; then they take turns to put the sample on the map.

    Depth bars are changes of depth at a fixed (x, y), so they include the points' lateral moves.
    """

    def __init__(self, horizon: Horizon, final: Model, ranks: Ranks) -> None:
        self.horizon, self._grid, self._ranks, self.samples = horizon, final.grid, ranks, 0
        arrivals = horizon.migrate(final)
        self._own, self._points = arrivals.points, ranks.join(arrivals.points)
        self._normals = ranks.join(arrivals.slowness / arrivals.slowness[:, 2:].clip(1e-30))
        self._outcomes = ranks.sum(np.bincount(arrivals.status, minlength=len(status.MEANINGS)))
        covered = self._points if self._outcomes[status.FITTED] else horizon.anchor[None]
        self.map = MapGrid.around(covered, horizon.spacing, horizon.anchor)
        self._footprint = footprint(self.map, self._points, horizon.triangles)
        self.depth = self._footprint.interpolate(self._points[:, 2])  # local
        self.vertical, self.lateral = (
            Spread.of_shape(self.map.shape),
            Spread.of_shape((len(self._own), len(self._grid.axes))),
        )

    def depth_change(self, points: Floats) -> Floats:
        """The map of a migration of all points, less the final one. Where the moved edge bares a node, the points'
        moves along their normals stand in."""
        exact = footprint(self.map, points, self.horizon.triangles).interpolate(points[:, 2]) - self.depth
        linear = self._footprint.interpolate(np.einsum("nk,nk->n", points - self._points, self._normals))
        return np.where(np.isnan(exact), linear, exact)

    def add(self, sample: Sample) -> None:
        self.samples += 1
        moved = np.stack([self.horizon.migrate(model).points for model in (sample.total, sample.resolved)], axis=1)
        moves = self._grid.world_vectors(moved - self._own[:, None])
        self.lateral.add(moves[:, 0], moves[:, 1], sample.to_contour)
        moved = self._ranks.gather(moved, to=sample.number % self._ranks.size)
        if len(moved):
            self.vertical.add(self.depth_change(moved[:, 0]), self.depth_change(moved[:, 1]), sample.to_contour)

    def record(self, results: Results) -> None:
        grid, dims = self._grid, self._grid.names[:-1]
        variables = {name: axis_variable(grid, k, getattr(self.map, name)) for k, name in enumerate(dims)}
        variables["z"] = Variable(without_y(grid, self.depth + grid.origin[2]), dims, "m", "depth in the final model")
        if self.samples:
            maps = {key: without_y(grid, each) for key, each in self.vertical.merged(self._ranks).statistics().items()}
            variables |= bar_variables("z", maps, dims, "m")
            at_points = {key: self._ranks.join(each) for key, each in self.lateral.statistics().items()}
            for k, name in enumerate(dims):
                maps = {
                    key: without_y(grid, self._footprint.interpolate(each[:, k])) for key, each in at_points.items()
                }
                variables |= bar_variables(name, maps, dims, "m")
        name, rows, migrated = self.horizon.name, self.horizon.rows, int(self._outcomes[status.FITTED])
        results.add(f"horizons/{name}", variables, points=rows, points_migrated=migrated)
        if (lost := len(self._points) - migrated) > NOTABLE_LOSS * len(self._points):
            cause = status.MEANINGS[1 + int(self._outcomes[1:].argmax())][1]
            results.warnings.append(
                f"{lost:,} points of the horizon '{name}' could not be migrated, most because {cause}."
            )
