"""A model with the fit of the data in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion import robust
from hpc_tomo.inversion.held_rows import RowSource, stack
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.jacobian import Jacobian
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.observations.base import Observations, Prediction
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.rows import Rows
from hpc_tomo.rays.status import NOT_CONVERGED


def _after(model: EarthModel, prior: Prior, step: Floats) -> EarthModel:
    return model.moved_together(prior.ranks, int(prior.bounds[prior.ranks.rank]), prior.root(step))


def _row_source(data: Observations, model: EarthModel, prediction: Prediction) -> RowSource:
    def rows_of(picks: slice) -> Rows:
        status = np.full_like(prediction.status, NOT_CONVERGED)  # so that the other picks are skipped
        status[picks] = prediction.status[picks]
        return data.linearise(model, replace(prediction, status=status)).take(picks)

    return RowSource(len(prediction.status), data.components, rows_of)


@dataclass(frozen=True)
class State:
    """The model is the prior's mean plus D w. All methods are collective."""

    prior: Prior
    data: Sequence[Observations]
    model: EarthModel
    w: Floats
    predictions: Sequence[Prediction]
    scales: Sequence[float]  # of each data set's noise, in the job's sigmas

    @classmethod
    def at(cls, prior: Prior, data: Sequence[Observations], mean: EarthModel, w: Floats | None = None) -> "State":
        model = mean if w is None else _after(mean, prior, w)
        w = np.zeros(len(prior.indices)) if w is None else w
        return cls(prior, data, model, w, [each.predict(model) for each in data], []).rescaled()

    @property
    def ranks(self) -> Ranks:
        return self.prior.ranks

    def sets(self) -> list[tuple[Observations, Prediction, float]]:
        """Not collective."""
        return list(zip(self.data, self.predictions, self.scales, strict=True))

    def rescaled(self) -> "State":
        """With the noise scales that its own residuals have."""
        pairs = zip(self.data, self.predictions, strict=True)
        return replace(self, scales=[robust.noise_scale(data, prediction, self.ranks) for data, prediction in pairs])

    def model_after(self, step: Floats) -> EarthModel:
        return _after(self.model, self.prior, step)

    def moved(self, step: Floats, model: EarthModel | None = None) -> "State":
        """At w + step, with the same noise scales. `model` is `model_after(step)`, if that is at hand."""
        model = model or self.model_after(step)
        predictions = [data.predict(model, before) for data, before, _ in self.sets()]
        return replace(self, model=model, w=self.w + step, predictions=predictions)

    def cost(self, before: "State | None" = None) -> float:
        """The robust misfit plus ½|w|². See `robust.pick_costs` for `before`."""
        total = float(self.w @ self.w) / 2
        for index, (data, prediction, scale) in enumerate(self.sets()):
            total += float(
                robust.pick_costs(data, prediction, scale, before.predictions[index] if before else None).sum()
            )
        return self.ranks.sum(total)

    def traced(self) -> int:
        return self.ranks.sum(sum(int(prediction.traced.sum()) for prediction in self.predictions))

    def rms(self) -> float:
        """Over the traced picks, in the job's sigmas."""
        squares, count = self.ranks.sum(sum(float(np.nansum(each.size**2)) for each in self.predictions)), self.traced()
        return float(np.sqrt(squares / count)) if count else float("nan")

    def linearise(self) -> tuple[Hessian, Floats]:
        """The Hessian here, and the weighted residuals. Close its Jacobian after use."""
        rows = [_row_source(data, self.model, prediction) for data, prediction, _ in self.sets()]
        jacobian = Jacobian(self.ranks, self.prior.bounds, rows, [robust.pick_weights(*each) for each in self.sets()])
        return Hessian(self.prior, jacobian), jacobian.row_weights * stack([each.residual for each in self.predictions])
