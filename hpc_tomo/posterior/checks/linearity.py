"""The linearity check of Messud et al.: the true cost of contour samples against the cost that the Hessian predicts.

Both are the robust cost of the picks that are traced in the final model and in the sample. So neither the charge for a
lost pick nor the shape of the loss counts as non-linearity: only residuals that leave their tangents do.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.digits import significant
from hpc_tomo.inversion.block_solve import BlockSolver
from hpc_tomo.inversion.held_rows import stack
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.state import State
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.results.tree import Results, Variable

# The prior's part of the cost is exactly quadratic, and with many unknowns it hides the data's. So the data's
# curvature is judged alone. Bars go as its inverse root: these limits are an error of about 20% in them.
SOUND_CURVATURE = (0.65, 1.5)
SOUND_ERROR, MOST_COEFFICIENTS = 0.25, 0.9  # standard deviations by which this share of the model may be off
FEWEST_SAMPLES = 4  # from which that is estimated
TOLERANCE = 3e-3  # of the solves for it

_MEANINGS = {
    "true_rise": "rise of the cost from the final model to a contour sample, by tracing",
    "predicted_rise": "the same rise, by the Jacobian",
    "curvature_ratio": "true over predicted curvature of the data's misfit",
    "residual_error": "rms error of the predicted weighted residuals, in noise scales",
    "lost": "share of the final model's picks that could not be traced, and were left out of the others",
}


class LinearitySums(NamedTuple):
    """Over the picks that are traced in both the final model and a sample."""

    true_rise: float  # of the misfit
    predicted_rise: float
    curvature: float  # the quadratic part of the predicted rise
    squared_error: float  # of the predicted weighted residuals
    residuals: int
    picks: int


class Linearity:
    """An observer that compares the cost of the first `count` samples with its quadratic approximation."""

    def __init__(
        self, state: State, hessian: Hessian, count: int, iterated: bool = False, solver: BlockSolver | None = None
    ) -> None:
        """Samples that are `iterated` do not rest on linearity, so they need no warning. With a `solver`, the
        error of the others' bars is estimated."""
        self._state, self._hessian, self._count, self._iterated = state, hessian, count, iterated
        self.rises: dict[str, list[float]] = {name: [] for name in _MEANINGS}
        self._solver = None if iterated else solver
        self._steps: list[Floats] = []
        self._pulls: list[Floats] = []  # on w, of each sample's mispredicted residuals

    def _sums(self, step: Floats) -> LinearitySums:
        state, sums, errors = self._state, [], []
        ends = np.cumsum([each.residual.size for each in state.predictions])
        changes = np.split(self._hessian.forward(step), ends[:-1])
        for (data, final, noise), true, change in zip(
            state.sets(), state.moved(step).predictions, changes, strict=True
        ):
            both, weights = final.traced & true.traced, noise.weights(final)[:, None]
            change = change.reshape(data.components, len(both)).T
            linear = replace(final, residual=final.residual + change / np.where(weights > 0, weights, 1.0))
            before, traced, predicted = (noise.costs(each)[both].sum() for each in (final, true, linear))
            error = (weights * (true.residual - linear.residual))[both]
            errors.append(np.zeros_like(change))
            errors[-1][both] = error
            sums.append(
                LinearitySums(
                    true_rise=traced - before,
                    predicted_rise=predicted - before,
                    curvature=np.sum(change[both] ** 2) / 2,
                    squared_error=np.sum(error**2),
                    residuals=error.size,
                    picks=both.sum(),
                )
            )
        if self._solver is not None:
            self._steps.append(step)
            self._pulls.append(self._hessian.backward(stack(errors)))
        return LinearitySums(*state.ranks.sum(np.sum(sums, axis=0)))

    def add(self, sample: Sample) -> None:
        """Trace a sample, scaled onto the contour, if it is among the first. Collective."""
        if sample.number >= self._count:
            return
        state, step = self._state, np.nan_to_num(sample.to_contour, nan=1.0) * sample.step
        sums, prior_rise = self._sums(step), state.ranks.dot(state.w + step / 2, step)
        found = {
            "true_rise": sums.true_rise + prior_rise,
            "predicted_rise": sums.predicted_rise + prior_rise,
            "curvature_ratio": 1 + (sums.true_rise - sums.predicted_rise) / sums.curvature if sums.curvature else 1.0,
            "residual_error": (sums.squared_error / max(sums.residuals, 1)) ** 0.5,
            "lost": 1 - sums.picks / state.traced(),
        }
        for name, value in found.items():
            self.rises[name].append(float(value))

    def _bar_error(self, solver: BlockSolver) -> float:
        """How far the samples would have to move to fit as they were meant to, in their own standard deviations.

        That is one step of Gauss-Newton for each. Nine in ten of the spline coefficients move less. Collective.
        """
        prior, moves = self._state.prior, solver.solve(np.column_stack(self._pulls), TOLERANCE)
        moved, spread = (
            np.linalg.norm(prior.unknowns.splines(prior.gaussian_root(each)), axis=1)
            for each in (moves, np.column_stack(self._steps))
        )
        return float(prior.ranks.quantiles(moved[spread > 0] / spread[spread > 0], [MOST_COEFFICIENTS])[0])

    def record(self, results: Results) -> None:
        if not self.rises["true_rise"]:
            return
        variables = {
            name: Variable(np.array(self.rises[name]), ("sample",), "1", _MEANINGS[name]) for name in _MEANINGS
        }
        ratio, error = (float(np.median(self.rises[name])) for name in ("curvature_ratio", "residual_error"))
        results.add("linearity", variables, sound_curvature=SOUND_CURVATURE)
        results.summary.posterior.linearity = ratio
        off, causes = 0.0, []
        if self._solver is not None and len(self._steps) >= FEWEST_SAMPLES:
            off = results.summary.posterior.bar_error = self._bar_error(self._solver)
        if not (self._iterated or SOUND_CURVATURE[0] <= ratio <= SOUND_CURVATURE[1]):
            causes.append(f"samples raise the data's misfit {significant(ratio, 2)} times as much as predicted")
        if off > SOUND_ERROR:
            causes.append(f"in a tenth of the model the bars are off by {off:.0%} of their size or more")
        if causes:
            results.warnings.append(
                f"The problem is not linear across the error bars: {', and '.join(causes)}, as residuals leave the "
                f"tangent by {significant(error, 2)} sigmas (rms). The bars are approximate; "
                'uncertainty.sampler = "mcmc" gives the exact ones.'
            )
