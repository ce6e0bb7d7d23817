"""The nearest point that meets the constraints, among any number of them.

Only a working set of rows is held densely: those that were active, and some of those that are violated. It grows
until no other row is violated. A smooth field touches a bound at far fewer points than it would cross it.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.constraints.active_set import Penalty, multipliers_of
from hpc_tomo.constraints.rows import TOLERANCE, ConstraintRows, Room
from hpc_tomo.parallel.noise import gaussian

MOST_ROWS = 6000  # the root holds two matrices of this order: 580 MB
LEAST_BATCH = 128
COLUMNS_AT_ONCE = 128
SHORTEST = 1e-12  # the length of a row that cannot move: its limit, if missed, is then seen to be unattainable
MOST_IDLE = 8  # times the active rows: in a larger working set, the others are dropped

Linear = Callable[[Floats], Floats]


class TooManyActive(Exception):
    """More than MOST_ROWS rows are active. Raised on all ranks."""


class Projection:
    """In the coordinates y of which `root(y)` is this rank's change of the unknowns. All collective.

    Distances are those of a metric M⁻¹ in y, and `transpose` is M rootᵀ. Both take vectors and blocks. `multipliers`
    are a first guess, for this rank's rows.
    """

    def __init__(self, rows: ConstraintRows, room: Room, root: Linear, transpose: Linear, multipliers: Floats) -> None:
        self._rows, self.room, self._root, self._transpose = rows, room, root, transpose
        self._ranks, self._penalty = rows.prior.ranks, Penalty()
        # The working set. Every rank has all of it, but the root alone has the cosines between its rows.
        self._own = np.empty(0, int)  # each member's place among this rank's rows; −1 if it is another's
        self._matrix = rows.shared(self._own)
        self._cosines, self._lengths, self._multipliers = np.empty((0, 0)), np.empty(0), np.empty(0)
        self._add((multipliers != 0) & np.isfinite(np.minimum(-room.down, room.up)), multipliers)

    @property
    def multipliers(self) -> Floats:
        """Those of the last projection, for this rank's rows. Not collective."""
        multipliers, mine = np.zeros(len(self._rows)), self._own >= 0
        multipliers[self._own[mine]] = self._multipliers[mine]
        return multipliers

    def change(self, y: Floats) -> Floats:
        """Of this rank's rows."""
        return self._rows.change(self._root(y))

    def _add(self, chosen: Mask, guess: Floats) -> None:
        ranks, own = self._ranks, np.flatnonzero(chosen)
        numbers = ranks.join(self._rows.numbers[own])
        if not len(numbers):
            return
        order, old = np.argsort(numbers), len(self._own)
        counts = ranks.everyone(len(own))
        places = np.concatenate([own if rank == ranks.rank else np.full(n, -1) for rank, n in enumerate(counts)])
        self._own = np.append(self._own, places[order])
        self._multipliers = np.append(self._multipliers, ranks.join(guess[own])[order])
        self._matrix = sparse.csr_array(sparse.vstack([self._matrix, self._rows.shared(own)[order]], format="csr"))
        size = len(self._own) * ranks.is_root
        products = np.empty((size, len(numbers)))
        for first in range(0, len(numbers), COLUMNS_AT_ONCE):
            block = self._matrix[old + first : old + first + COLUMNS_AT_ONCE].T.toarray(order="C")
            found = ranks.sum(self._matrix @ self._root(self._transpose(block)))
            products[:, first : first + COLUMNS_AT_ONCE] = found[:size]
        if ranks.is_root:
            self._lengths = np.append(self._lengths, np.sqrt(np.maximum(np.diag(products[old:]), SHORTEST**2)))
            products /= np.outer(self._lengths, self._lengths[old:])
            self._cosines = np.block([[self._cosines, products[:old]], [products.T]])

    def follow_metric(self, one: Floats, other: Floats) -> None:
        """Take note that M has gained one otherᵀ + other oneᵀ."""
        found = self._ranks.sum(self._matrix @ self._root(np.column_stack([one, other])))
        if self._ranks.is_root:
            pair = found / self._lengths[:, None]
            self._cosines += pair @ pair[:, ::-1].T
            growth = np.sqrt(np.maximum(np.diag(self._cosines), (SHORTEST / self._lengths) ** 2))
            self._cosines /= growth
            self._cosines /= growth[:, None]
            self._lengths = self._lengths * growth

    def _keep(self, kept: Mask) -> None:
        self._own, self._multipliers = self._own[kept], self._multipliers[kept]
        self._matrix = self._matrix[np.flatnonzero(kept)]
        if self._ranks.is_root:
            self._cosines, self._lengths = self._cosines[np.ix_(kept, kept)], self._lengths[kept]

    def _within_working_set(self, target: Floats, change: Floats) -> Floats:
        limits, own = np.zeros((2, len(self._own))), self._own[self._own >= 0]
        limits[:, self._own >= 0] = self.room.down[own] - change[own], self.room.up[own] - change[own]
        limits = self._ranks.sum(limits)
        if self._ranks.is_root:
            self._multipliers = multipliers_of(
                self._cosines, self._lengths, limits, self._multipliers, TOLERANCE, self._penalty
            )
        self._multipliers = self._ranks.broadcast(self._multipliers)
        return np.asarray(target - self._transpose(self._matrix.T @ self._multipliers))

    def _grow(self, excess: Floats, violated: int) -> None:
        active = max(LEAST_BATCH, np.count_nonzero(self._multipliers))
        batch = min(violated, active)
        if len(self._own) + batch > min(MOST_ROWS, MOST_IDLE * active):
            self._keep(self._multipliers != 0)
        batch = min(batch, MOST_ROWS - len(self._own))
        if batch <= 0:
            raise TooManyActive
        # The worst rows are neighbours, and one of them would do: chance spreads the choice.
        rows, chosen = np.flatnonzero(excess > TOLERANCE), np.zeros(len(excess), bool)
        priority = np.log(excess[rows]) + gaussian(len(self._own), "rows", self._rows.numbers[rows], range(1))[:, 0]
        least = np.sort(self._ranks.join(np.sort(priority)[-batch:]))[-batch]
        chosen[rows[priority >= least]] = True
        self._add(chosen, np.zeros(len(excess)))

    def nearest(self, target: Floats) -> tuple[Floats, Floats]:
        """The point, and the excess there of each of this rank's rows.

        If any is above TOLERANCE the constraints are contradictory, and only rows that take part have an excess.
        """
        y, at_target = target, self.change(target)
        while True:
            if len(self._own):
                y = self._within_working_set(target, at_target)
            excess = self.room.excess(self.change(y) if len(self._own) else at_target)
            working = np.zeros(len(excess), bool)
            working[self._own[self._own >= 0]] = True
            missed, violated = self._ranks.sum(np.bincount(~working[excess > TOLERANCE], minlength=2))
            if missed or not violated:
                return y, np.where(working, excess, np.minimum(excess, 0.0))
            self._grow(excess, int(violated))
