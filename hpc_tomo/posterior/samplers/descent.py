"""Gauss-Newton iterations on perturbed data, for the non-linear samplers. All collective."""

import copy
from collections.abc import Sequence
from dataclasses import replace

from hpc_tomo.inversion.robust import pick_costs
from hpc_tomo.inversion.state import State
from hpc_tomo.inversion.step import DampedSystem
from hpc_tomo.model.physical import unphysical
from hpc_tomo.observations.base import Observations

TOLERANCE = 0.01  # of the preconditioned gradient: the next iteration mends the rest
HALVINGS = 6


def with_data(state: State, data: Sequence[Observations]) -> State:
    """The same model, fitted to other versions of its data sets."""
    predictions = [each.predict(state.model, before) for each, before in zip(data, state.predictions, strict=True)]
    return replace(state, data=data, predictions=predictions)


def fall(before: State, after: State) -> float:
    """Of the cost, over the picks traced in both. On field data nearly every step loses a pick at the edge of what
    can be traced, and charging for it would hold each sample where it began."""
    total = float(before.w @ before.w - after.w @ after.w) / 2
    for (data, old, scale), new in zip(before.sets(), after.predictions, strict=True):
        total += float((pick_costs(data, old, scale) - pick_costs(data, new, scale))[old.traced & new.traced].sum())
    return before.ranks.sum(total)


def descend(state: State, like: DampedSystem | None = None) -> State:
    """One iteration; the same state if no step lowers its cost. A system from nearby lends its preconditioner."""
    hessian, residual = state.linearise()
    system = copy.copy(like) or DampedSystem(hessian, [data.table.rows for data in state.data])
    system.hessian = hessian
    step = system.solve(-residual, -state.prior.project(state.w), TOLERANCE).w
    hessian.jacobian.close()
    for halvings in range(HALVINGS):
        model = state.model_after(0.5**halvings * step)
        if not unphysical(model, state.ranks) and fall(state, trial := state.moved(0.5**halvings * step, model)) > 0:
            return trial
    return state
