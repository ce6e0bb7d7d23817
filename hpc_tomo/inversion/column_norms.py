"""Messud et al.'s preconditioner (their equations 8 and 9): each column of A = [W J; D⁻¹] scaled to unit norm."""

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.hessian import BLOCK, Hessian
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.parallel.noise import gaussian

MOST_PROBES = 4096  # the prior's part of the norms is exact up to so many modes, and right to 1% beyond


def precision_diagonal(prior: Prior) -> Floats:
    """diag(D⁻ᵀ D⁻¹), for this rank's unknowns. Modes share a probe, with random signs, if there are too many."""
    total, signs = np.zeros(prior.unknowns.own_size), np.sign(gaussian(0, "column norms", prior.indices, range(1)))
    for first in range(0, min(prior.size, MOST_PROBES), BLOCK):
        probes = signs * (prior.indices[:, None] % MOST_PROBES == np.arange(first, first + BLOCK))
        total += np.sum(prior.whiten_transpose(probes) ** 2, axis=1)
    return total


class ColumnNorms:
    """P = D⁻¹ S, from one number for each of this rank's unknowns to w, so that [W J D; I] P = A S. All collective."""

    def __init__(self, hessian: Hessian) -> None:
        self._prior, self.inputs = hessian.prior, hessian.prior.unknowns.own_size
        squares = hessian.jacobian.column_squares() + precision_diagonal(hessian.prior)
        self.scale = np.divide(1, np.sqrt(squares), out=np.zeros_like(squares), where=squares > 0)

    def apply(self, values: Floats) -> Floats:
        """From the scaled unknowns to w."""
        return self._prior.whiten(self.scale * values)

    def transpose(self, values: Floats) -> Floats:
        """The transpose of `apply`."""
        return np.asarray(self.scale * self._prior.whiten_transpose(values))
