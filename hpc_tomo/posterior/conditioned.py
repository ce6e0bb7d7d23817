"""The prior conditioned on the equalities, so that every sample of the posterior meets them exactly.

It also carries the inequalities, at which samplers truncate it.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from hpc_tomo.base.arrays import Floats
from hpc_tomo.constraints.inequalities import Inequalities
from hpc_tomo.constraints.rows import ConstraintRows
from hpc_tomo.inversion.state import State
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.parallel.ranks import Ranks

REDUNDANT = 1e-10  # of a row's prior standard deviation: what is left of it once the others are held
COLUMNS_AT_ONCE = 256
MENDINGS = 30  # at most; each shrinks a sample's miss by about the link's change of slope
MENDED = 1e-7  # of w


class ConditionedPrior(Prior):
    """D Π in place of D, where Π removes from w the directions in `held`: this rank's rows of an orthonormal basis.

    Under a link that keeps the `equalities`, which are rows on this rank's coefficients, to first order only. So each
    move is then mended along the held directions.
    """

    def __init__(
        self, prior: Prior, held: Floats, equalities: sparse.csr_array, inequalities: Inequalities | None
    ) -> None:
        vars(self).update(vars(prior))
        self.unconditioned, self.held, self.inequalities = prior, held, inequalities
        self._held_single = held.astype(np.float32)
        self._equalities = equalities if prior.link and held.shape[1] else None
        if self._equalities is not None:
            parts = np.split(held, range(COLUMNS_AT_ONCE, held.shape[1], COLUMNS_AT_ONCE), axis=1)
            slopes = np.hstack([self._equalities @ prior.spline_root(np.ascontiguousarray(each)) for each in parts])
            self._mending = self.ranks.broadcast(np.linalg.pinv(self.ranks.sum(slopes)))

    def _departure_change(self, model: EarthModel, steps: Floats) -> Floats:
        if self._equalities is None:
            return self.gaussian_root(steps)
        steps = best = self.project(steps)
        least, length = np.full(steps.shape[1:], np.inf), np.ones(steps.shape[1:])
        towards = np.zeros((self.held.shape[1], *steps.shape[1:]))
        for _ in range(MENDINGS):
            miss = self._mending @ self.ranks.sum(self._equalities @ self.unconditioned.change(model, steps))
            better = (size := np.linalg.norm(miss, axis=0)) < least
            best, towards, least = np.where(better, steps, best), np.where(better, miss, towards), np.fmin(size, least)
            if least.max() < MENDED:
                break
            length = np.where(better, length, length / 2)
            steps = best - self.held @ (length * towards)
        return self.unconditioned.gaussian_root(best)

    def project(self, w: Floats) -> Floats:
        held = self._held_single if w.dtype == np.float32 else self.held
        return np.asarray(w - held @ self.ranks.sum(held.T @ w))

    def gaussian_root(self, w: Floats) -> Floats:
        return self.unconditioned.gaussian_root(self.project(w))

    def gaussian_root_transpose(self, unknowns: Floats) -> Floats:
        return self.project(self.unconditioned.gaussian_root_transpose(unknowns))


def _orthonormal(block: Floats, ranks: Ranks) -> Floats:
    """A basis for the columns of a block whose rows are spread over the ranks, without the redundant ones."""
    triangles = ranks.gather(linalg.qr(block, mode="r")[0][: block.shape[1]] if len(block) else block)
    mixing = np.empty(0)
    if ranks.is_root:
        _, sizes, directions = linalg.svd(triangles, full_matrices=False, lapack_driver="gesvd")
        mixing = directions[sizes > REDUNDANT].T / sizes[sizes > REDUNDANT]
    return np.asarray(block @ ranks.broadcast(mixing))


def _extended(basis: Floats, block: Floats, ranks: Ranks) -> Floats:
    for _ in range(2):  # the first round leaves rounding errors, which are large beside a nearly redundant column
        for _ in range(2):
            block = block - basis @ ranks.sum(basis.T @ block)
        block = _orthonormal(block, ranks)
        if not block.shape[1]:
            break
    return np.hstack([basis, block])


def conditioned(state: State, rows: ConstraintRows, multipliers: Floats) -> State:
    """The same model, with a prior that cannot move it off its equalities. Collective."""
    prior, ranks = state.prior, state.ranks
    own = np.flatnonzero((rows.lower == rows.upper) & rows.movable & rows.applies(state.model, multipliers))
    inequalities = Inequalities.about(state.model, rows, multipliers)
    if not (ranks.sum(len(own)) or inequalities):
        return state
    equalities = rows.shared(own)[np.argsort(ranks.join(rows.numbers[own]))]
    held: Floats = np.empty((len(prior.indices), 0))
    for first in range(0, equalities.shape[0], COLUMNS_AT_ONCE):
        block = equalities[first : first + COLUMNS_AT_ONCE].T.toarray(order="C")
        held = _extended(held, prior.spline_root_transpose(block), ranks)
    narrowed = ConditionedPrior(prior, held, equalities, inequalities)
    return replace(state, prior=narrowed, w=narrowed.project(state.w))
