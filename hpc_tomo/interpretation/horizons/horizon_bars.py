"""A horizon in the final model, and in every sample."""

import numpy as np
from scipy import ndimage

from hpc_tomo.bars.statistics import SampleStatistics
from hpc_tomo.base.arrays import Floats
from hpc_tomo.interpretation.horizons.migration import Horizon
from hpc_tomo.interpretation.maps.grid import Footprint, MapGrid
from hpc_tomo.interpretation.maps.triangles import footprint
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.rays import status
from hpc_tomo.results.tree import Results

NOTABLE_LOSS = 0.05


class HorizonBars:
    """All ranks migrate their points through each sample; then they take turns to put the sample on the map.

    Departures are changes of depth at a fixed (x, y), so they include the points' lateral moves. The ranks of a
    machine hold the final model's points and maps once between them.
    """

    def __init__(self, horizon: Horizon, final: EarthModel, ranks: Ranks) -> None:
        self.horizon, self._grid, self._ranks = horizon, final.grid, ranks
        self.name, self.group, self.stride = horizon.spec.name, f"horizons/{horizon.spec.name}", 1
        arrivals = horizon.migrate(final)
        self._own, self._points = arrivals.points, ranks.join(arrivals.points, shared=True)
        self._outcomes = ranks.sum(np.bincount(arrivals.status, minlength=len(status.MEANINGS)))
        slowness = ranks.gather(arrivals.slowness)
        self.map, self._footprint = ranks.once(self._mapped)
        self._normals = ranks.once(lambda: slowness / slowness[:, 2:].clip(1e-30))
        self.depth = ranks.once(lambda: self.on_map(self._points[:, 2]))  # local
        # The map of how far the horizon sinks for each second more of two-way time.
        self.depth_per_time = ranks.once(lambda: self.on_map(0.5 / slowness[:, 2].clip(1e-30)))
        self.lateral = SampleStatistics.of_shape((len(self._own), len(self._grid.axes) - 1))  # of this rank's points

    def _mapped(self) -> tuple[MapGrid, Footprint]:
        horizon = self.horizon
        covered = self._points if self._outcomes[status.FITTED] else horizon.anchor[None]
        grid = MapGrid.around(covered, horizon.spacing, horizon.anchor)
        return grid, footprint(grid, self._points, horizon.triangles)

    @property
    def error_sigma(self) -> Floats:
        """The map of the standard deviation in depth of the interpreter's error. Collective."""
        spec = self.horizon.spec
        return self._ranks.once(lambda: (spec.sigma_t or 0.0) * self.depth_per_time + (spec.sigma_z or 0.0))

    def _departure(self, points: Floats) -> Floats:
        """The map of a migration of all points, less the final one. Where the moved edge bares a node, the points'
        moves along their normals stand in; where rays failed, the nearest node's departure does."""
        change = footprint(self.map, points, self.horizon.triangles).interpolate(points[:, 2]) - self.depth
        linear = self._footprint.interpolate(np.einsum("nk,nk->n", points - self._points, self._normals))
        change, unknown = np.where(np.isnan(change), linear, change), np.isnan(self.depth)
        if (np.isnan(change) & ~unknown).any():
            nearest = ndimage.distance_transform_edt(np.isnan(change), return_distances=False, return_indices=True)
            change = np.where(unknown, np.nan, np.nan_to_num(change[tuple(nearest)]))
        return change

    def add(self, sample: Sample, keeper: int) -> Floats | None:
        """On the keeper's rank, the maps of the sample's departure and of its resolved part. Collective."""
        rays = self.horizon.rays
        models = sample.models(self, rays.in_bundle)
        moved = np.stack([rays.points(model.medium, known) for model, known in models], axis=1)
        moves = self._grid.world_vectors(moved - self._own[:, None])[..., :-1]
        self.lateral.add(moves[:, 0], moves[:, 1], sample.to_contour)
        moved = self._ranks.gather(moved, to=keeper)
        return np.array([self._departure(moved[:, 0]), self._departure(moved[:, 1])]) if len(moved) else None

    def on_map(self, values: Floats) -> Floats:
        """From values at all ranks' points to the map of the results."""
        return self._footprint.interpolate(values)

    def record(self, results: Results, samples: int) -> None:
        """What became of the rays. Collective."""
        migrated = int(self._outcomes[status.FITTED])
        results.add(self.group, {}, points=self.horizon.rows, points_used=len(self._points), points_migrated=migrated)
        if (unused := self.horizon.given - len(self._points)) > NOTABLE_LOSS * self.horizon.given:
            results.warnings.append(
                f"{unused:,} of the {self.horizon.given:,} points of the horizon '{self.name}' were not used: they lie "
                "outside the grid, repeat a position, or have a bad value."
            )
        if (lost := len(self._points) - migrated) > NOTABLE_LOSS * len(self._points):
            cause = status.MEANINGS[1 + int(self._outcomes[1:].argmax())][1]
            results.warnings.append(
                f"{lost:,} points of the horizon '{self.name}' could not be migrated, most because {cause}."
            )
        failed = samples * migrated - self._ranks.sum(int(self.lateral.count[:, 0].sum()))
        if failed > NOTABLE_LOSS * samples * migrated:
            results.warnings.append(
                f"{failed / (samples * migrated):.1%} of the rays of the horizon '{self.name}' failed in the samples; "
                "there its realisations follow the nearest place where they did not."
            )
