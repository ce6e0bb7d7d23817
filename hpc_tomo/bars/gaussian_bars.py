"""The linearised posterior's standard deviations of the fields, to set beside those of a chain."""

from dataclasses import replace

import numpy as np

from hpc_tomo.bars.statistics import SampleStatistics
from hpc_tomo.model.gridded import without_y
from hpc_tomo.model.outputs import OUTPUTS, node_fields
from hpc_tomo.posterior.sampling import Posterior
from hpc_tomo.results.tree import Results, Variable

SAMPLES = 256  # no ray is traced in them


def record_gaussian_bars(posterior: Posterior, results: Results) -> None:
    """Add `*_std_gaussian` to /model for each free field. Collective."""
    final = posterior.state.model
    planes = posterior.state.ranks.share(final.grid.node_shape[0])
    layers = final.layer_of_nodes(planes)
    fields = node_fields(final, layers, planes)
    free = [name for name in fields if any(each.field == name for each in final.layout.free)]
    spreads = {name: SampleStatistics.of_shape(layers.shape) for name in free}
    gaussian = replace(posterior, spec=posterior.spec.model_copy(update={"sampler": "spectral"}))
    for sample in gaussian.samples(range(SAMPLES)):
        values = node_fields(sample.total, layers, planes)
        for name, spread in spreads.items():
            spread.add(values[name] - fields[name], np.zeros(1), sample.to_contour)
    for name, spread in spreads.items():
        std, meaning = without_y(final.grid, spread.statistics()["std"]), f"{name}: linearised standard deviation"
        results.add("model", {f"{name}_std_gaussian": Variable(std, final.grid.names, OUTPUTS[name][0], meaning, True)})
