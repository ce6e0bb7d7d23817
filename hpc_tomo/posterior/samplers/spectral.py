"""The default sampler: Δw = (I + H)^(−1/2) z."""

from hpc_tomo.posterior.root import PosteriorRoot
from hpc_tomo.posterior.samplers.base import LinearisedProblem, Sampler, Steps


class Spectral(Sampler):
    def __init__(self, problem: LinearisedProblem) -> None:
        super().__init__(problem)
        self._root = PosteriorRoot(problem.hessian, problem.spectrum)

    def steps(self, numbers: range) -> Steps:
        draws = self.draws(numbers)
        return Steps(*self._root.apply(draws), self.to_contour(draws))

    def description(self) -> str:
        return "The samples are exact draws from the linearised posterior, made with its symmetric square root."
