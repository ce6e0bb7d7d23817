"""The truncated SVD of [W J D; I]: Δw = V (I + Λ)^(−1/2) Vᵀ z, and nothing outside the resolved space."""

import numpy as np

from hpc_tomo.posterior.samplers.base import Sampler, Steps


class Truncated(Sampler):
    def steps(self, numbers: range) -> Steps:
        draws, spectrum = self.draws(numbers), self.problem.spectrum
        along = self.ranks.sum(spectrum.vectors.T @ draws)
        steps = spectrum.vectors @ (along / np.sqrt(1 + spectrum.values)[:, None])
        return Steps(steps, steps, self.to_contour(draws))

    def description(self) -> str:
        return f"The samples come from an SVD truncated at {len(self.problem.spectrum.values):,} singular values."

    def caveats(self) -> list[str]:
        return ["The truncated SVD leaves out all that the data do not resolve, so its bars are too narrow."]
