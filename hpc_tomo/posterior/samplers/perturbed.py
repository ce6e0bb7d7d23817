"""Noise added to the residuals, then solved for (Clapp 2004).

A sample minimises |W r(w) + e|² + |w − ξ|², with unit noise e on the data's residual and ξ on the model's. W is the
final model's, so each pick's noise has its own variance. Linearised, Δw = (I + H)⁻¹ (ξ − (W J D)ᵀ e): its covariance
is (I + H)⁻¹ with both noises, (I + H)⁻¹ H (I + H)⁻¹ with e alone, and (I + H)⁻² with ξ alone.
"""

from dataclasses import replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.held_rows import stack
from hpc_tomo.inversion.noise import NoiseModel
from hpc_tomo.inversion.step import DampedSystem
from hpc_tomo.model.physical import unphysical
from hpc_tomo.observations.perturbed import PerturbedObservations
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.posterior.samplers.base import LinearisedProblem, Sampler, Steps, contour_radius
from hpc_tomo.posterior.samplers.descent import HALVINGS, descend, fall

TOLERANCE = 1e-4  # of the preconditioned gradient
SETTLED = 0.05  # a fall of the cost that moves a sample by a third of a standard deviation, in one direction
_RESIDUALS = {"both": "data's and the model's residuals", "data": "data's residual", "model": "model's residual"}


class Perturbed(Sampler):
    at_once = 1

    def __init__(self, problem: LinearisedProblem) -> None:
        super().__init__(problem)
        self._system = DampedSystem(problem.hessian, [data.table.rows for data in problem.state.data])

    def noises(self, number: int) -> tuple[list[Floats], Floats]:
        """e, shaped (pick, component) for each data set, and ξ."""
        problem, where = self.problem, self.problem.spec.noise
        on_data = [
            (where != "model")
            * fit.traced[:, None]
            * gaussian(problem.seed, f"sample {number} of set {index}", data.table.rows, range(data.components))
            for index, (data, fit, _) in enumerate(problem.state.sets())
        ]
        return on_data, (where != "data") * self.draws(range(number, number + 1))[:, 0]

    def _iterated(self, step: Floats, on_data: list[Floats], on_model: Floats) -> Floats:
        """Non-linear iterations from the linear solution."""
        final = self.problem.state
        pairs = zip(final.sets(), on_data, strict=True)
        weighted = [PerturbedObservations(data, added, noise.weights(fit)) for (data, fit, noise), added in pairs]
        noises = [NoiseModel(data) for data in weighted]
        shifted = replace(final, w=final.w - self.prior.project(on_model), noises=noises)
        lengths = (
            length
            for length in 0.5 ** np.arange(HALVINGS)
            if not unphysical(final.model_after(length * step), self.ranks)
        )
        state = shifted.moved(next(lengths, 0.0) * step)
        for _ in range(self.problem.spec.iterations):
            before, state = state, descend(state, self._system)
            if fall(before, state) < SETTLED:
                break
        return state.w - shifted.w

    def _step(self, number: int) -> tuple[Floats, float]:
        spec, (on_data, on_model) = self.problem.spec, self.noises(number)
        step = self._system.solve(-stack(on_data), on_model, TOLERANCE).w
        square = float(self.prior.size)  # of a typical whitened draw
        if spec.noise == "both":
            square = self.ranks.dot(step, step) + self.ranks.norm(self.problem.hessian.forward(step)) ** 2
        step = self._iterated(step, on_data, on_model) if spec.iterations else step
        return step, contour_radius(self.prior.size) / square**0.5

    def steps(self, numbers: range) -> Steps:
        steps, to_contour = zip(*map(self._step, numbers), strict=True)
        return Steps(np.column_stack(steps), to_contour=np.array(to_contour))

    def description(self) -> str:
        spec = self.problem.spec
        how = f"through up to {spec.iterations} non-linear iterations" if spec.iterations else "linearly"
        return f"Each sample is solved for {how}, with noise added to the {_RESIDUALS[spec.noise]}."

    def caveats(self) -> list[str]:
        noise = self.problem.spec.noise
        return [] if noise == "both" else [f"With noise on the {_RESIDUALS[noise]} alone, the bars are too narrow."]
