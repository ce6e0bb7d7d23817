"""The final model at its nodes, with its error bars and coverage. Each rank has a run of x planes."""

import numpy as np

from hpc_tomo.bars.intervals import MEANINGS, Interval
from hpc_tomo.bars.start_fits import record_fits
from hpc_tomo.bars.statistics import SampleStatistics, bar_variables
from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.units import per_metre
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.gridded import node_axes, without_y
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.outputs import OUTPUTS, node_fields
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.results.tree import Results, Variable


class ModelBars:
    """A node keeps its layer of the final model in every sample, so a field's bars hold no jumps of interfaces."""

    def __init__(self, start: EarthModel, final: EarthModel, hessian: Hessian, samples: int = 0) -> None:
        """Given the number of `samples`, it also finds the intervals of skewed fields."""
        ranks = hessian.prior.ranks
        unknowns = hessian.prior.unknowns
        self._start, self._final, self._planes = start, final, ranks.share(final.grid.node_shape[0])
        self._layers = final.layer_of_nodes(self._planes)
        self._fields = self._fields_of(final)
        hits = unknowns.splines(hessian.jacobian.hits())
        self._hits = hessian.prior.pencils.assemble(hits)
        self.spreads: dict[str, SampleStatistics] = {}
        self._samples, self._is_skewed = samples, bool(hessian.prior.link.marginals)
        self._intervals: dict[str, Interval] = {}
        self._with_gradient = hessian.prior.gradients
        self._gradient_spread = SampleStatistics.of_shape((len(self._with_gradient),))

    def _gradients(self, model: EarthModel) -> Floats:
        """Each k that is unknown: the mean rise of its field from the grid's top to its bottom."""
        columns = [
            model.starts[each].mean(axis=(0, 1)) + model.layout.part(model.update[:1], each)[0, 0]
            for each in self._with_gradient
        ]
        return np.array([(column[-2] - column[1]) / model.grid.extent[2] for column in columns])

    def _fields_of(self, model: EarthModel) -> dict[str, Floats]:
        fields = node_fields(model, self._layers, self._planes)
        return {name: without_y(model.grid, values) for name, values in fields.items()}

    def add(self, sample: Sample) -> None:
        total, resolved = self._fields_of(sample.total), self._fields_of(sample.resolved)
        for name, final in self._fields.items():
            if name not in self.spreads:
                self.spreads[name] = SampleStatistics.of_shape(final.shape)
                if (
                    self._samples
                    and name not in ("tilt", "azimuth")
                    and (self._is_skewed or np.isnan(sample.to_contour))
                ):
                    self._intervals[name] = Interval(final.shape, self._samples)
            if name in self._intervals:
                self._intervals[name].add(total[name])
            self.spreads[name].add(total[name] - final, resolved[name] - final, sample.to_contour)
        total_k, resolved_k = (
            self._gradients(each) - self._gradients(self._final) for each in (sample.total, sample.resolved)
        )
        self._gradient_spread.add(total_k, resolved_k, sample.to_contour)

    def _record_gradients(self, results: Results) -> None:
        statistics = self._gradient_spread.statistics() if self.spreads else {}
        for index, (parameter, k) in enumerate(zip(self._with_gradient, self._gradients(self._final), strict=True)):
            units = per_metre(OUTPUTS[parameter.field][0])
            variables = {"k": Variable(np.array(k), (), units, f"gradient in depth of {parameter}")}
            variables |= bar_variables("k", {key: np.array(each[index]) for key, each in statistics.items()}, (), units)
            results.add(f"gradients/layer{parameter.layer + 1}_{parameter.field}", variables, quantity=str(parameter))

    def _coverage(self) -> Floats:
        layout, coverage = self._final.layout, np.zeros(self._layers.shape)
        inner = tuple(slice(1, -1) if count > 1 else slice(None) for count in layout.grid.shape)
        for parameter in layout.free:
            if parameter.field != "base":
                hits = layout.part(self._hits, parameter)[inner][self._planes]
                coverage = np.maximum(coverage, hits * (self._layers == parameter.layer))
        return coverage

    def record(self, results: Results) -> None:
        grid = self._final.grid
        variables, dims = node_axes(grid), grid.names
        start = node_fields(self._start, self._start.layer_of_nodes(self._planes), self._planes)
        for name, values in self._fields.items():
            units, meaning = OUTPUTS[name]
            variables[name] = Variable(values, dims, units, meaning, distributed=True)
            if any(Parameter(layer, name) in self._final.layout.free for layer in range(self._final.layers)):
                variables[f"{name}_start"] = Variable(without_y(grid, start[name]), dims, units, f"start {name}", True)
            if name in self.spreads and name not in ("tilt", "azimuth"):
                variables |= bar_variables(name, self.spreads[name].statistics(), dims, units, distributed=True)
            for key, each in self._intervals[name].statistics().items() if name in self._intervals else ():
                variables[f"{name}_{key}"] = Variable(each, dims, units, f"{name}: {MEANINGS[key]}", distributed=True)
        coverage = without_y(grid, self._coverage())
        variables["coverage"] = Variable(coverage, dims, "1", "picks whose rays depend on the node", distributed=True)
        if self._final.layers > 1:
            variables["layer"] = Variable(
                without_y(grid, self._layers + 1), dims, "1", "layer, from 1", distributed=True
            )
        results.add("model", variables)
        self._record_gradients(results)
        record_fits(self._start, results)
