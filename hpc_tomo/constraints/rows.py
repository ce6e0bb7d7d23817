"""All the constraints as one sparse matrix, each rank owning its points' rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.constraints.constraint import Constraint
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.spread_rows import SpreadRows

TOLERANCE = 1e-5  # of a quantity's prior standard deviation: how closely a limit is met
PROBED_POINTS = 4
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Room:
    """How far each of this rank's rows may move down (negative) and up, in its scale. Infinite where it is free."""

    down: Floats
    up: Floats

    def excess(self, change: Floats | float = 0.0) -> Floats:
        """By how much each row is beyond its limits after a change; negative inside them."""
        return np.asarray(np.maximum(self.down - change, change - self.up))

    def only(self, rows: Mask) -> "Room":
        """With all other rows free."""
        return Room(np.where(rows, self.down, -np.inf), np.where(rows, self.up, np.inf))

    def from_here(self) -> "Room":
        """With the limits moved so that no change meets them exactly. Steps then do not chase rounding errors."""
        equal = self.down == self.up
        return Room(np.where(equal, 0.0, np.minimum(self.down, 0.0)), np.where(equal, 0.0, np.maximum(self.up, 0.0)))


def prior_std(constraint: Constraint, prior: Prior) -> float:
    """The quantity's largest at a few of the points; 0 if the prior cannot change it. Collective."""
    ranks, counts = prior.ranks, prior.ranks.everyone(len(constraint.points))
    if not prior.size:
        return 0.0
    probed = np.linspace(0, sum(counts) - 1, PROBED_POINTS).astype(int) - sum(counts[: ranks.rank])
    points = ranks.join(constraint.points[probed[(probed >= 0) & (probed < len(constraint.points))]])
    rows = prior.pencils.columns(constraint.quantity.rows(prior.layout, points))
    block = np.ascontiguousarray(sparse.vstack([rows, abs(rows)]).toarray().T)
    stds = np.sqrt(ranks.sum(np.sum(prior.spline_root_transpose(block) ** 2, axis=0)))
    # A derivative along an axis on which the field is constant cancels, but for rounding.
    std, uncancelled = stds.reshape(2, -1).max(axis=1)
    return float(std) if std > _ROUNDING * uncancelled else 0.0


class ConstraintRows:
    """Each row is divided by its `scale`, the prior standard deviation of its quantity. Collective to make.

    It serves every model that differs from the given one by a change of the unknowns.
    """

    def __init__(self, constraints: Sequence[Constraint], model: EarthModel, prior: Prior) -> None:
        self.constraints, self.prior, ranks = constraints, prior.about(model), prior.ranks
        own = [len(each.points) for each in constraints]
        counts, ends = np.array(ranks.everyone(own)), np.cumsum([0, *own])
        self.parts = [slice(start, stop) for start, stop in pairwise(ends)]
        firsts = np.cumsum(counts.sum(axis=0)) - counts[ranks.rank :].sum(axis=0)
        self.numbers: Integers = np.repeat(firsts - ends[:-1], own) + np.arange(ends[-1])  # among all ranks' rows
        self.lower = np.concatenate([each.lower for each in constraints])
        self.upper = np.concatenate([each.upper for each in constraints])
        stds = np.repeat([prior_std(each, self.prior) for each in constraints], own)
        self.movable, self.scale = stds > 0, np.where(stds > 0, stds, 1.0)
        self.matrix = sparse.csr_array(
            sparse.vstack([each.quantity.rows(model.layout, each.points) for each in constraints], format="csr")
        )
        self.matrix.data *= np.repeat(self.movable / self.scale, np.diff(self.matrix.indptr))
        self._spread = SpreadRows(self.matrix, prior.pencils)
        values = np.concatenate([each.quantity.values(model, each.points) for each in constraints])
        self._without_update = values - self.scale * (self.matrix @ model.update.ravel())

    def __len__(self) -> int:
        return len(self.numbers)

    def values(self, model: EarthModel) -> Floats:
        """In the quantities' own units."""
        return np.asarray(self._without_update + self.scale * (self.matrix @ model.update.ravel()))

    def change(self, own_coefficients: Floats) -> Floats:
        """Of this rank's rows, when each rank's coefficients change by a vector or a block. Collective."""
        return self._spread.times(own_coefficients)

    def applies(self, model: EarthModel, multipliers: Floats) -> Mask:
        """Which rows are in force in a model. One whose multiplier is not zero stays in force."""
        pairs = zip(self.constraints, self.parts, strict=True)
        return np.concatenate([each.applies(model, multipliers[part] != 0) for each, part in pairs])

    def room(self, model: EarthModel, multipliers: Floats) -> Room:
        """How far each row's value may fall and rise in a model, in units of its scale."""
        values = self.values(model)
        whole = Room((self.lower - values) / self.scale, (self.upper - values) / self.scale)
        return whole.only(self.applies(model, multipliers))

    def shared(self, own: Integers) -> sparse.csr_array:
        """Some rows of each rank, one rank after another, on this rank's unknowns alone. Collective."""
        ranks = self.prior.ranks
        rows = sparse.csr_array(sparse.vstack(ranks.everyone(self.matrix[own]), format="csr"))
        return self.prior.pencils.columns(rows)
