"""An interface of the final model, and of every sample."""

import numpy as np

from hpc_tomo.bars.statistics import SampleStatistics
from hpc_tomo.base.arrays import Floats
from hpc_tomo.interpretation.horizons.migration import NormalRays
from hpc_tomo.interpretation.maps.grid import MapGrid
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.model.splines import axis_matrix
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.rays.media.medium import Medium
from hpc_tomo.results.tree import Results

# Model nodes are too far apart for traps and wells, so realisations are kept on a finer map of about this many cells a
# side. Results hold the model's nodes alone.
FINE_CELLS, FINEST = 128, 8


def interface_map(grid: Grid) -> tuple[MapGrid, int]:
    """The map of an interface's realisations, and its cells to each of the model's."""
    stride = int(np.clip(FINE_CELLS // max(grid.cells[:2]), 1, FINEST))
    nx, ny = (cells * stride + 1 for cells in grid.cells[:2])
    spacing = grid.spacing[0] / stride, grid.spacing[1] / stride if ny > 1 else 1.0
    return MapGrid((0.0, 0.0), spacing, (nx, ny)), stride


def _overburden(model: EarthModel, layer: int) -> Medium:
    """The medium in which a layer has no base, so that a ray may end a little below it without refracting."""
    medium = model.medium
    return medium._replace(fields=medium.fields[: layer + 1], surfaces=medium.surfaces[:layer])


class InterfaceBars:
    """Depths are the sample's own interface. Lateral moves are those of the nodes' normal-incidence rays, migrated
    through the sample's layers above it with their times kept."""

    def __init__(self, layer: int, final: EarthModel, ranks: Ranks) -> None:
        self._layer, self._grid, self._ranks = layer, (grid := final.grid), ranks
        self.name = final.interface_names[layer]
        self.group, (self.map, self.stride) = f"interfaces/{self.name}", interface_map(grid)
        self._bases = [axis_matrix(self.map.axis(k), grid.spacing[k], grid.shape[k]) for k in range(2)]
        self.depth = ranks.once(lambda: self._depth_in(final))  # local
        own = ranks.share(grid.node_shape[0] * grid.node_shape[1])
        i, j = (self.stride * each for each in np.divmod(np.arange(own.start, own.stop), grid.node_shape[1]))
        self._rays = self._normal_rays(
            final, np.column_stack([self.map.axis(0)[i], self.map.axis(1)[j], self.depth[i, j]])
        )
        self._own = self._rays.migrate(_overburden(final, layer)).points
        self.lateral = SampleStatistics.of_shape((len(self._own), len(grid.axes) - 1))  # of this rank's nodes

    def _depth_in(self, model: EarthModel) -> Floats:
        """A pinched-out interface lies on the one above it."""
        along_x, along_y = self._bases
        return np.asarray(np.max([along_x @ each @ along_y.T for each in model.medium.surfaces[: self._layer + 1]], 0))

    def _normal_rays(self, final: EarthModel, points: Floats) -> NormalRays:
        def of_bases(derivative: tuple[int, int, int]) -> Floats:
            return np.array([final.at_points(Parameter(k, BASE), points, derivative) for k in range(self._layer + 1)])

        exposed = of_bases((0, 0, 0)).argmax(axis=0), np.arange(len(points))
        slopes = np.column_stack([of_bases((1, 0, 0))[exposed], of_bases((0, 1, 0))[exposed], np.zeros(len(points))])
        datum = self._grid.usual_datum - self._grid.origin[2]
        datum = datum if self.depth.min() > datum else 0.0
        return NormalRays.demigrated(_overburden(final, self._layer), points, slopes, datum)

    def add(self, sample: Sample, keeper: int) -> Floats | None:
        """On the keeper's rank, the maps of the sample's departure and of its resolved part."""
        models = sample.total, sample.resolved
        moved = np.array([self._rays.migrate(_overburden(model, self._layer)).points for model in models])
        total, resolved = self._grid.world_vectors(moved - self._own)[..., :-1]
        self.lateral.add(total, resolved, sample.to_contour)
        if keeper != self._ranks.rank:
            return None
        return np.array([self._depth_in(model) - self.depth for model in models])

    def on_map(self, values: Floats) -> Floats:
        """From values at all ranks' nodes to the map of the results."""
        return values.reshape(self._grid.node_shape[:2])

    def record(self, results: Results, samples: int) -> None:
        """How many nodes have a lateral bar. Collective."""
        results.add(self.group, {}, nodes_imaged=self._ranks.sum(int(np.isfinite(self._own[:, 0]).sum())))
