"""Each well predicted blind, if its markers are data of the inversion.

The linearised problem is solved again without the well's markers, and without a checkshot in the same well. One more
solve for each marker gives the variance of its prediction.
"""

import math

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Mask
from hpc_tomo.interpretation.wells.markers import LeftOut, Markers
from hpc_tomo.inversion.held_rows import stack
from hpc_tomo.inversion.linearised import Linearised
from hpc_tomo.observations.base import Observations
from hpc_tomo.observations.times import Direct

MOST_SOLVES = 48  # with more markers, evenly spaced wells are left out
TOLERANCE = 1e-7  # of the preconditioned gradient
IN_THE_WELL = 0.5  # cells from its markers, sideways


def _rows_of(markers: Markers, which: Array, index: int, data: Observations) -> Mask:
    return np.isin(data.table.rows, markers.row[which][markers.data_set[which] == index])


def _in_well(data: Observations, places: Floats, cell: float) -> Mask:
    """The picks of a checkshot or a VSP that were recorded among these places, or straight above or below them."""
    if not (isinstance(data, Direct) and data.trusted):
        return np.zeros(len(data.table), bool)
    deeper = np.where(data.receivers[:, 2:] >= data.sources[:, 2:], data.receivers, data.sources)[:, :2]
    margin = IN_THE_WELL * cell
    return np.asarray(((deeper >= places.min(axis=0) - margin) & (deeper <= places.max(axis=0) + margin)).all(axis=1))


def left_out_of_inversion(markers: Markers, problem: Linearised) -> LeftOut:
    """For the markers that the inversion has fitted. Collective."""
    state, ranks, found = problem.state, problem.state.ranks, LeftOut.unknown(len(markers))
    wells = [well for well in (each[markers.weight[each] > 0] for each in markers.by_well()) if len(well)]
    if not (wells and state.prior.size):
        return found

    def as_rows(masks: list[Mask]) -> Floats:
        return stack(
            [np.tile(1.0 * mask[:, None], data.components) for data, mask in zip(state.data, masks, strict=True)]
        )

    for well in wells[:: math.ceil(sum(map(len, wells)) / MOST_SOLVES)]:
        kept = [
            ~_rows_of(markers, well, index, data) & ~_in_well(data, markers.places[well], state.model.grid.spacing[0])
            for index, data in enumerate(state.data)
        ]
        blind = problem.reweighted([1.0 * each for each in kept])
        step = blind.solve(-as_rows(kept) * problem.residual, -state.w, TOLERANCE).w
        for marker in well:
            unit = as_rows([_rows_of(markers, marker[None], index, data) for index, data in enumerate(state.data)])
            gradient = problem.hessian.backward(unit)
            variance = 1 + ranks.dot(gradient, blind.solve(0 * unit, gradient, TOLERANCE).w)
            mistie = ranks.dot(unit, problem.residual) + ranks.dot(gradient, step)
            found.misties[marker], found.std[marker] = np.array([mistie, math.sqrt(variance)]) / markers.weight[marker]
        blind.hessian.jacobian.close()
    return found
