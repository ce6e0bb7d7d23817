"""The default sampler: solve (I + H) Δw = (W J D)ᵀ e + ξ, for unit noise e on the picks and ξ on w.

The right-hand side has the covariance I + H, so Δw has its inverse. The spectrum only tells the resolved part.
"""

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.inversion.block_solve import MOST_ITERATIONS
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.posterior.samplers.base import LinearisedProblem, Sampler, Steps, contour_radius

# A sample is √(unknowns) standard deviations long, so a relative tolerance alone would let a large survey's few slow
# directions go unsolved, and their bars be narrow. The residual is bounded too, in standard deviations.
TOLERANCE, MOST_RESIDUAL = 1e-3, 0.03


def right_hand_sides(problem: LinearisedProblem, numbers: Integers | range) -> Floats:
    """Draws from N(0, I + H), shaped (entry of w, sample). Collective."""
    hessian, seed = problem.hessian, problem.seed

    def noise(index: int) -> Floats:
        rows, components = problem.state.data[index].table.rows, range(hessian.jacobian.components[index])
        return np.stack([gaussian(seed, f"set {index}, part {part}", rows, numbers) for part in components], axis=1)

    return hessian.backward_block(len(numbers), noise) + gaussian(seed, "posterior", hessian.prior.indices, numbers)


def gaussian_steps(problem: LinearisedProblem, numbers: Integers | range) -> Steps:
    """The samples of the linearised posterior with these numbers. Collective."""
    pulls, prior, vectors = right_hand_sides(problem, numbers), problem.state.prior, problem.spectrum.vectors
    steps = problem.solver.solve(pulls, TOLERANCE, MOST_RESIDUAL)
    squares = prior.ranks.sum(np.einsum("nc,nc->c", steps, pulls))
    return Steps(steps, vectors @ prior.ranks.sum(vectors.T @ steps), contour_radius(prior.size) / np.sqrt(squares))


def unsolved(problem: LinearisedProblem) -> list[str]:
    """A warning, if the samples fell short of their tolerance."""
    if problem.solver.converged:
        return []
    return [
        f"The samples were not solved for in {MOST_ITERATIONS:,} iterations, so the bars may be too narrow. "
        "Look for a pick or a well whose sigma is far too small."
    ]


class Spectral(Sampler):
    def steps(self, numbers: range) -> Steps:
        return gaussian_steps(self.problem, numbers)

    def description(self) -> str:
        return "The samples are exact draws from the linearised posterior, each solved for from noise of its own."

    def caveats(self) -> list[str]:
        return unsolved(self.problem)
