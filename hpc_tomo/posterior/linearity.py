"""The linearity check of Messud et al.: the true cost of contour samples against the cost that the Hessian predicts."""

import numpy as np

from hpc_tomo.arrays import Floats
from hpc_tomo.files.results import Results, Variable
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.state import State
from hpc_tomo.posterior.sampling import Sample

# The prior's part of the cost is exactly quadratic, and with many unknowns it hides the data's. So the data's
# curvature is judged alone. Bars go as its inverse root: these limits are an error of about 20% in them.
SOUND_CURVATURE = (0.65, 1.5)


class Linearity:
    def __init__(self, state: State, hessian: Hessian, residual: Floats, count: int) -> None:
        self._state, self._hessian, self._residual, self._count = state, hessian, residual, count
        self._cost = state.cost()
        self.rises: dict[str, list[float]] = {"true_rise": [], "predicted_rise": [], "curvature_ratio": []}

    def add(self, sample: Sample) -> None:
        """Collective."""
        if sample.number >= self._count:
            return
        state, ranks, step = self._state, self._state.ranks, sample.to_contour * sample.step
        change = self._hessian.forward(step)
        curvature = ranks.dot(change, change) / 2
        rest = ranks.dot(self._residual, change) + ranks.dot(state.w + step / 2, step)
        true_rise = state.moved(step).cost(before=state) - self._cost
        ratio = (true_rise - rest) / curvature if curvature else 1.0
        for name, value in zip(self.rises, (true_rise, rest + curvature, ratio), strict=True):
            self.rises[name].append(value)

    def record(self, results: Results) -> None:
        if not self.rises["true_rise"]:
            return
        meanings = (
            "rise of the cost from the final model to a contour sample, by tracing",
            "the same rise, by the Hessian",
            "true over predicted curvature of the data's misfit",
        )
        variables = {
            name: Variable(np.array(values), ("sample",), "1", meaning)
            for (name, values), meaning in zip(self.rises.items(), meanings, strict=True)
        }
        ratio = float(np.median(self.rises["curvature_ratio"]))
        results.add("linearity", variables, sound_curvature=SOUND_CURVATURE)
        results.summary["linearity"] = ratio
        if not SOUND_CURVATURE[0] <= ratio <= SOUND_CURVATURE[1]:
            results.warnings.append(
                f"The problem is not linear across the error bars: samples raise the data's misfit {ratio:.2g} times "
                f"as much as predicted, so the bars may be too {'wide' if ratio > 1 else 'narrow'}."
            )
