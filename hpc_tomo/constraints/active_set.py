"""The nearest point that meets some limits, by the method of multipliers. Dense, and in one process.

To minimise ½|y − y₀|² with lower ≤ G y ≤ upper, put y = y₀ − Gᵀλ. One pass minimises the augmented Lagrangian about
the last multipliers λ₀, with a penalty 1/ε. Its dual is

    min over λ of  ½ λᵀ(G Gᵀ + ε) λ − λᵀ(G y₀ + ε λ₀) + Σ (upper · max(λ, 0) + lower · min(λ, 0)),

which is strictly convex however redundant the rows, and is solved exactly by an active-set method. The limits are
then missed by ε (λ − λ₀). If that does not vanish they contradict each other, and it marks the rows that do.

A high penalty needs few passes, and a low one keeps the dual well conditioned. `Penalty` finds its own level, by the
rule of Delbos, Gilbert, Glowinski and Sinoquet (2006).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.compiled.jit import inner, kernel

FIRST_RIDGE, LEAST_RIDGE = 1e-6, 1e-10  # ε, for rows of unit length; the least is well above the rounding of G Gᵀ
WANTED_RATE = 0.01  # the share of the miss that a pass may leave
FINE = 1e-3  # of the tolerance: the miss that is sought while the penalty can still rise
PASSES = 40
EXCHANGES_PER_ROW = 50  # far more than are seen; only rounding could cause a cycle


@dataclass
class Penalty:
    """The penalty 1/`ridge`, which is kept from one projection to the next."""

    ridge: float = FIRST_RIDGE
    least: float = LEAST_RIDGE

    def rise(self, rate: float) -> bool:
        """In proportion, if a pass left too great a share of the miss. Whether it rose."""
        before = self.ridge
        self.ridge = max(before / max(rate / WANTED_RATE, 1.0), self.least)
        return self.ridge < before

    def fall(self) -> None:
        """For good, since rounding has spoilt the dual at this level."""
        self.ridge = self.least = 10 * self.ridge


class _ActiveSet(NamedTuple):
    ridge: float
    factor: Floats  # Cholesky's, of the active rows
    order: Integers  # those rows, as the factor has them
    side: Floats  # of every row: ±1 if it is held at its upper or lower limit, else 0
    multipliers: Floats


@inner
def _forward(factor: Floats, count: int, values: Floats) -> None:
    for i in range(count):
        total, row = 0.0, factor[i]
        for k in range(i):
            total += row[k] * values[k]
        values[i] = (values[i] - total) / row[i]


@inner
def _backward(factor: Floats, count: int, values: Floats) -> None:
    for i in range(count - 1, -1, -1):
        row = factor[i]
        solved = values[i] = values[i] / row[i]
        for k in range(i):
            values[k] -= solved * row[k]


@inner
def _append(gram: Floats, ridge: float, factor: Floats, order: Integers, count: int, new: int) -> None:
    """Border the Cholesky factor with one more row."""
    row, rest = factor[count], gram[new, new] + ridge
    for i in range(count):
        row[i] = gram[new, order[i]]
    _forward(factor, count, row)
    for i in range(count):
        rest -= row[i] ** 2
    row[count], order[count] = np.sqrt(max(rest, ridge)), new


@inner
def _remove(factor: Floats, order: Integers, count: int, place: int, turns: Floats) -> None:
    """Take a row out of the factor, and restore its triangle by Givens rotations."""
    for i in range(place, count - 1):
        row, below = factor[i], factor[i + 1]
        order[i] = order[i + 1]
        for k in range(place):
            row[k] = below[k]
        carried = below[place]
        for k in range(place, i):
            row[k] = turns[k, 0] * carried + turns[k, 1] * below[k + 1]
            carried = turns[k, 0] * below[k + 1] - turns[k, 1] * carried
        row[i] = np.hypot(carried, below[i + 1])
        turns[i, 0], turns[i, 1] = carried / row[i], below[i + 1] / row[i]


@inner
def _most_violated(
    gram: Floats, pull: Floats, limits: Floats, slack: Floats, side: Floats, multipliers: Floats, values: Floats
) -> int:
    """The inactive row that is furthest beyond its limits, or −1. Fills `values`."""
    for i in range(len(pull)):
        values[i] = pull[i]
    for j in range(len(pull)):
        multiplier, row = multipliers[j], gram[j]
        if multiplier != 0.0:
            for i in range(len(pull)):
                values[i] -= multiplier * row[i]
    worst, found = 0.0, -1
    for i in range(len(pull)):
        excess = max(limits[0, i] - values[i], values[i] - limits[1, i])
        if side[i] == 0.0 and excess > max(worst, slack[i]):
            worst, found = excess, i
    return found


@kernel
def _minimise_dual(gram: Floats, pull: Floats, limits: Floats, slack: Floats, active: _ActiveSet) -> None:
    ridge, factor, order, side, multipliers = active
    size, count, newest = len(pull), np.count_nonzero(side), -1
    goal, values, turns, slack = np.empty(size), np.empty(size), np.empty((size, 2)), slack.copy()
    for _ in range(EXCHANGES_PER_ROW * size):
        for i in range(count):
            goal[i] = pull[order[i]] - limits[int(side[order[i]] > 0), order[i]]
        _forward(factor, count, goal)
        _backward(factor, count, goal)
        length, blocking = 1.0, -1
        for i in range(count):
            j = order[i]
            if limits[0, j] < limits[1, j] and goal[i] * side[j] < 0:
                reach = max(multipliers[j] / (multipliers[j] - goal[i]), 0.0)
                if reach <= length:
                    length, blocking = reach, i
        for i in range(count):
            multipliers[order[i]] += length * (goal[i] - multipliers[order[i]])
        if blocking >= 0:
            j = order[blocking]
            if j == newest and length == 0.0:  # only rounding sends back a row that has just come in
                slack[j] = np.inf
            multipliers[j] = side[j] = 0.0
            _remove(factor, order, count, blocking, turns)
            count -= 1
            continue
        newest = _most_violated(gram, pull, limits, slack, side, multipliers, values)
        if newest < 0:
            return
        side[newest] = 1.0 if values[newest] > limits[1, newest] else -1.0
        _append(gram, ridge, factor, order, count, newest)
        count += 1


def _factored(gram: Floats, side: Floats, multipliers: Floats, penalty: Penalty) -> _ActiveSet:
    rows, order, factor = np.flatnonzero(side), np.zeros(len(side), np.int64), np.empty_like(gram)
    order[: len(rows)] = rows
    while True:
        block = gram[np.ix_(rows, rows)]
        block[np.diag_indices(len(rows))] += penalty.ridge
        try:
            factor[: len(rows), : len(rows)] = linalg.cholesky(block.T, overwrite_a=True, check_finite=False).T
        except linalg.LinAlgError:
            if penalty.ridge > 1:  # no rounding is so large
                raise
            penalty.fall()
        else:
            return _ActiveSet(penalty.ridge, factor, order, side, multipliers)


def multipliers_of(
    gram: Floats, lengths: Floats, limits: Floats, guess: Floats, tolerance: float, penalty: Penalty
) -> Floats:
    """λ for rows of these lengths, given the cosines between them and their limits (2, row) less G y₀.

    It is positive at an upper limit. The limits are met to the tolerance, unless they cannot be.
    """
    limits, slack = limits / lengths, tolerance / lengths
    multipliers = np.where(np.isfinite(np.where(guess > 0, limits[1], limits[0])), guess * lengths, 0.0)
    side = np.where(limits[0] == limits[1], 1.0, np.sign(multipliers))
    active, last_miss = _factored(gram, side, multipliers, penalty), np.inf
    for _ in range(PASSES):
        before = multipliers.copy()
        _minimise_dual(gram, active.ridge * before, limits, slack / 4, active)
        misses = active.ridge * np.abs(multipliers - before)
        if np.all(misses <= slack * (FINE if penalty.ridge > penalty.least else 1 / 4)):
            break
        miss = float(np.linalg.norm(misses))
        if penalty.rise(miss / last_miss):
            active = _factored(gram, side, multipliers, penalty)
        last_miss = miss
    return np.asarray(multipliers / lengths)
