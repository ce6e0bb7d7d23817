"""The default sampler: Δw = (I + H)^(−1/2) z."""

from hpc_tomo.posterior.samplers.base import Sampler, Steps


class Spectral(Sampler):
    def steps(self, numbers: range) -> Steps:
        draws = self.draws(numbers)
        return Steps(*self.problem.root.apply(draws), self.to_contour(draws))

    def description(self) -> str:
        return "The samples are exact draws from the linearised posterior, made with its symmetric square root."
