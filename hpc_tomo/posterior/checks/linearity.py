"""The linearity check of Messud et al.: the true cost of contour samples against the cost that the Hessian predicts.

Both are the robust cost of the picks that are traced in the final model and in the sample. So neither the charge for a
lost pick nor the shape of the loss counts as non-linearity: only residuals that leave their tangents do.
"""

from dataclasses import replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.digits import significant
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.robust import pick_costs, pick_weights
from hpc_tomo.inversion.state import State
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.results.tree import Results, Variable

# The prior's part of the cost is exactly quadratic, and with many unknowns it hides the data's. So the data's
# curvature is judged alone. Bars go as its inverse root: these limits are an error of about 20% in them.
SOUND_CURVATURE = (0.65, 1.5)

_MEANINGS = {
    "true_rise": "rise of the cost from the final model to a contour sample, by tracing",
    "predicted_rise": "the same rise, by the Jacobian",
    "curvature_ratio": "true over predicted curvature of the data's misfit",
    "residual_error": "rms error of the predicted weighted residuals, in noise scales",
    "lost": "share of the final model's picks that could not be traced, and were left out of the others",
}


class Linearity:
    def __init__(self, state: State, hessian: Hessian, count: int, iterated: bool = False) -> None:
        """Samples that are `iterated` do not rest on linearity, so they need no warning."""
        self._state, self._hessian, self._count, self._iterated = state, hessian, count, iterated
        self.rises: dict[str, list[float]] = {name: [] for name in _MEANINGS}

    def _sums(self, step: Floats) -> Floats:
        """Over the picks traced in both models: the misfit's true and predicted rise, the predicted curvature, the
        squared error of the predicted residuals, and the numbers of residuals and of picks."""
        state, sums = self._state, np.zeros(6)
        ends = np.cumsum([each.residual.size for each in state.predictions])
        changes = np.split(self._hessian.forward(step), ends[:-1])
        for (data, final, scale), true, change in zip(
            state.sets(), state.moved(step).predictions, changes, strict=True
        ):
            both, weights = final.traced & true.traced, pick_weights(data, final, scale)[:, None]
            change = change.reshape(data.components, len(both)).T
            linear = replace(final, residual=final.residual + change / np.where(weights > 0, weights, 1.0))
            before, *after = (pick_costs(data, each, scale)[both].sum() for each in (final, true, linear))
            error = (weights * (true.residual - linear.residual))[both]
            sums += [
                *np.subtract(after, before),
                np.sum(change[both] ** 2) / 2,
                np.sum(error**2),
                error.size,
                both.sum(),
            ]
        return state.ranks.sum(sums)

    def add(self, sample: Sample) -> None:
        """Collective."""
        if sample.number >= self._count:
            return
        state, step = self._state, sample.to_contour * sample.step
        true, predicted, curvature, error, residuals, picks = self._sums(step)
        prior_rise = state.ranks.dot(state.w + step / 2, step)
        ratio = 1 + (true - predicted) / curvature if curvature else 1.0
        found = true + prior_rise, predicted + prior_rise, ratio, (error / max(residuals, 1)) ** 0.5
        for name, value in zip(self.rises, (*found, 1 - picks / state.traced()), strict=True):
            self.rises[name].append(float(value))

    def record(self, results: Results) -> None:
        if not self.rises["true_rise"]:
            return
        variables = {
            name: Variable(np.array(self.rises[name]), ("sample",), "1", _MEANINGS[name]) for name in _MEANINGS
        }
        ratio, error = (float(np.median(self.rises[name])) for name in ("curvature_ratio", "residual_error"))
        results.add("linearity", variables, sound_curvature=SOUND_CURVATURE)
        results.summary["linearity"] = ratio
        if not (self._iterated or SOUND_CURVATURE[0] <= ratio <= SOUND_CURVATURE[1]):
            results.warnings.append(
                f"The problem is not linear across the error bars: samples raise the data's misfit "
                f"{significant(ratio, 2)} times as much as predicted, as their residuals leave the tangent by "
                f"{significant(error, 2)} sigmas (rms). The bars are approximate; "
                'uncertainty.sampler = "perturbed" with iterations = 5 allows for this.'
            )
