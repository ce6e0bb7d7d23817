"""Gauss-Newton iterations on perturbed data, for the non-linear samplers. All collective."""

import copy

from hpc_tomo.inversion.state import State
from hpc_tomo.inversion.step import DampedSystem
from hpc_tomo.model.physical import unphysical

TOLERANCE = 0.01  # of the preconditioned gradient: the next iteration mends the rest
HALVINGS = 6


def fall(before: State, after: State) -> float:
    """Of the cost, over the picks traced in both. On field data nearly every step loses a pick at the edge of what
    can be traced, and charging for it would hold each sample where it began."""
    total = float(before.w @ before.w - after.w @ after.w) / 2
    for (_, old, noise), new in zip(before.sets(), after.predictions, strict=True):
        total += float((noise.costs(old) - noise.costs(new))[old.traced & new.traced].sum())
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
