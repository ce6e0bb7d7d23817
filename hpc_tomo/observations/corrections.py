"""Errors of the picks that are linear in a block of unknowns, and are taken off before the picks are traced."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.model.unknowns import Block
from hpc_tomo.rays.rows import Rows

# What a pick measures, in s and s/m along the grid's own axes. A traveltime has only the first.
MEASUREMENTS = ("t", "psx", "psy", "prx", "pry")


def along(name: str) -> Floats:
    """The direction of an error in one of the MEASUREMENTS alone, for all picks."""
    return np.eye(len(MEASUREMENTS))[None, MEASUREMENTS.index(name)]


@dataclass(frozen=True)
class Correction:
    """Pick i errs by direction[i] · Σₖ weights[i, k] · u[columns[i, k]], where u are the block's unknowns."""

    block: Block
    columns: Integers  # (pick, k)
    weights: Floats  # (pick, k)
    direction: Floats  # (pick or 1, measurement)
    places: Floats | None = None  # (unknown, 3), local: the station of each of the block's unknowns, if they have any

    def amounts(self, values: Floats) -> Floats:
        """For each pick, the sum that multiplies its direction."""
        return np.asarray(np.einsum("nk,nk->n", self.weights, values[self.columns]))

    def rows(self, sensitivity: Floats, traced: Mask, picks: slice) -> Rows:
        """∂residual/∂u for a run of picks, given ∂residual/∂measurement (pick, component, measurement) for all."""
        direction = self.direction[picks] if len(self.direction) > 1 else self.direction
        by_amount = -np.sum(sensitivity[picks] * direction[:, None], axis=2)
        kept = traced[picks, None] & (self.weights[picks] != 0)
        values = (self.weights[picks, :, None] * by_amount[:, None])[kept].astype(np.float32)
        starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
        return Rows(starts, self.columns[picks][kept].astype(np.int32), values)


def errors_of(corrections: Sequence[Correction], blocks: Mapping[str, Floats], picks: int) -> Floats:
    """What these values of the blocks add to the picks, (pick, measurement). A block without values adds nothing."""
    errors = np.zeros((picks, len(MEASUREMENTS)))
    for each in corrections:
        if each.block.name in blocks:
            errors += each.amounts(blocks[each.block.name])[:, None] * each.direction
    return errors


def beside(left: Rows, others: Sequence[tuple[int, Rows]]) -> Rows:
    """The same picks' rows as one, each of the `others` with the number of its first column."""
    if not others:
        return left
    counts = [np.diff(rows.starts) for _, rows in others]
    picks = np.concatenate([np.repeat(np.arange(len(each)), each) for each in counts])
    order = np.argsort(picks, kind="stable")
    places = left.starts[1:][picks[order]]
    columns = np.concatenate([first + rows.columns for first, rows in others])[order]
    values = np.concatenate([rows.values for _, rows in others])[order]
    starts = left.starts + np.concatenate([[0], np.cumsum(np.sum(counts, axis=0))])
    return Rows(starts, np.insert(left.columns, places, columns), np.insert(left.values, places, values, axis=0))
