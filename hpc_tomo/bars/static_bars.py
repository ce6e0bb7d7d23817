"""The statics in the final model, with their spread over the samples."""

import numpy as np

from hpc_tomo.bars.statistics import SampleStatistics
from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.state import State
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.unknowns import Block
from hpc_tomo.observations.corrections import Correction, along, errors_of
from hpc_tomo.observations.near_surface import SurfaceDelay
from hpc_tomo.observations.statics import GROUP, is_station_delay
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.results.summary import StaticsSummary
from hpc_tomo.results.tree import Results, Variable


class StaticBars:
    """An observer of the samples. Every rank holds all the stations, so nothing here is collective."""

    def __init__(self, final: State) -> None:
        every = [each for data in final.data for each in data.corrections]
        self._corrections = {each.block: each for each in every if each.block.name.startswith(GROUP)}
        self._grid, self._smooth = final.model.grid, dict[Block, list[Correction]]()
        for data in final.data:
            surfaces = {each.block: each.surface for each in data.corrections if isinstance(each, SurfaceDelay)}
            for each in data.corrections:
                if surfaces and each.places is not None and is_station_delay(each.block):
                    at = {block: surface.at(each.places) for block, surface in surfaces.items()}
                    self._smooth[each.block] = [Correction(b, c, w[0], along("t")) for b, (c, w) in at.items()]
        self._values = {block: self._of(block, final.model) for block in self._corrections}
        self._spreads = {block: SampleStatistics.of_shape((block.size,)) for block in self._corrections}

    def _of(self, block: Block, model: EarthModel) -> Floats:
        """A station's delay is its own, and any that the near surface has there."""
        smooth = errors_of(self._smooth.get(block, []), model.blocks, block.size)[:, 0]
        return np.asarray(model.blocks.get(block.name, 0.0) + smooth)

    def add(self, sample: Sample) -> None:
        for block, spread in self._spreads.items():
            change = self._of(block, sample.total) - self._values[block]
            spread.add(change, change, sample.to_contour)

    def record(self, results: Results) -> None:
        for block, correction in self._corrections.items():
            values, std, dims = self._values[block], self._spreads[block].statistics()["std"], ("station",)
            name, meaning = ("delay", "delay") if block.units == "s" else ("velocity", "change of the water velocity")
            variables = {
                name: Variable(values, dims, block.units, f"{meaning} that the picks were corrected for"),
                f"{name}_std": Variable(std, dims, block.units, "its posterior standard deviation"),
            }
            if correction.places is not None:
                world = self._grid.world(correction.places)
                variables |= {axis: Variable(world[:, k], dims, "m", axis) for k, axis in enumerate(self._grid.names)}
            results.add(block.name, variables, prior_sigma=block.sigma)
            results.summary.statics[block.name.removeprefix(f"{GROUP}/")] = StaticsSummary(
                block.size, block.units, block.sigma, float(np.sqrt(np.mean(values**2))), float(np.median(std))
            )
