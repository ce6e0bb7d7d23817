"""Dense Cholesky (Duffet and Sinoquet 2006): I + H = Rᵀ R, and Δw = R⁻¹ z. The root rank holds R."""

import numpy as np
from scipy import linalg

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.inversion.hessian import BLOCK, Hessian
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.parallel.memory import bytes_per_rank
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.posterior.samplers.base import LinearisedProblem, Sampler, Steps

MEMORY_SHARE = 0.5  # of the root's machine: the rest is for the Jacobian, and for the other ranks there


def require_room(prior: Prior) -> None:
    """Raise InputError if the dense factor, 8 bytes × unknowns², would not fit on one machine. Collective."""
    needed, room = (
        8 * prior.size**2,
        MEMORY_SHARE * prior.ranks.broadcast(bytes_per_rank(prior.ranks) * prior.ranks.node.size),
    )
    if needed > room:
        raise InputError(
            f'uncertainty.sampler: "cholesky" needs {needed / 1e9:,.1f} GB on one rank for {prior.size:,} unknowns, '
            f"and there is room for {int((room / 8) ** 0.5):,} unknowns ({room / 1e9:,.1f} GB). The default sampler "
            "draws from the same posterior at any size."
        )


def dense_precision(hessian: Hessian) -> Floats:
    """I + H in double precision, on the root; empty elsewhere. Collective."""
    prior, jacobian, ranks = hessian.prior, hessian.jacobian, hessian.prior.ranks
    rows, order = jacobian.own_rows(), ranks.gather(prior.indices)
    own, matrix = (
        slice(*prior.unknowns.rank_bounds[ranks.rank : ranks.rank + 2]),
        np.empty((len(order), len(order)), order="F"),
    )
    for first in range(0, prior.size, BLOCK):
        units = (prior.indices[:, None] == np.arange(first, min(first + BLOCK, prior.size))).astype(float)
        returned = ranks.sum(rows.T @ (jacobian.row_weights[:, None] ** 2 * (rows @ ranks.join(prior.root(units)))))
        columns = ranks.gather(units + prior.root_transpose(returned[own]))
        if ranks.is_root:
            matrix[order, first : first + BLOCK] = columns
    return matrix


class Cholesky(Sampler):
    def __init__(self, problem: LinearisedProblem) -> None:
        super().__init__(problem)
        require_room(self.prior)
        matrix = dense_precision(problem.hessian)
        self._factor = linalg.cholesky(matrix, overwrite_a=True, check_finite=False) if self.ranks.is_root else matrix

    def steps(self, numbers: range) -> Steps:
        whole = np.zeros((self.prior.size, len(numbers)))
        if self.ranks.is_root:
            draws = gaussian(self.problem.seed, "posterior", np.arange(self.prior.size), numbers)
            whole = linalg.solve_triangular(self._factor, draws, check_finite=False)
        steps = self.ranks.sum(whole)[self.prior.indices]
        return Steps(steps, to_contour=self.to_contour(self.draws(numbers)))

    def description(self) -> str:
        return "The samples are exact draws from the linearised posterior, made with a dense Cholesky factor."
