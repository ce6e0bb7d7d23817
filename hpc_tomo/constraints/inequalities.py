"""The inequalities as the posterior's samples must keep them."""

from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.constraints.feasibility import DRIFT
from hpc_tomo.constraints.rows import ConstraintRows, Room
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.prior.gaussian import Prior

COLUMNS_AT_ONCE = 8  # a rank holds the excess of all its rows in so many models


@dataclass(frozen=True)
class Inequalities:
    """About a final model, for this rank's rows. A limit that this model breaks is moved out to it."""

    rows: ConstraintRows
    model: EarthModel
    room: Room  # infinite for the rows that are equalities, or do not apply
    multipliers: Floats

    @classmethod
    def about(cls, model: EarthModel, rows: ConstraintRows, multipliers: Floats) -> "Inequalities | None":
        """None if no rank has any. Collective."""
        room = rows.room(model, multipliers).from_here().only((rows.lower < rows.upper) & rows.movable)
        limited = np.isfinite(room.excess())
        return cls(rows, model, room, multipliers * limited) if rows.prior.ranks.sum(int(limited.sum())) else None

    def broken(self, prior: Prior, steps: Floats) -> tuple[Mask, Floats]:
        """Which columns of changes of w break a limit, and each own row's largest excess in them. Collective."""
        ranks, counts, worst = prior.ranks, [], np.full(len(self.rows), -np.inf)
        changes = prior.change(self.model, steps)
        for first in range(0, steps.shape[1], COLUMNS_AT_ONCE):
            excess = self.room.excess(self.rows.change(changes[:, first : first + COLUMNS_AT_ONCE]).T)
            counts.append(np.sum(excess > DRIFT, axis=1))
            worst = np.maximum(worst, excess.max(axis=0))
        return ranks.sum(np.concatenate(counts)) > 0, worst - DRIFT
