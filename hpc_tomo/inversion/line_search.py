"""How much of a Gauss-Newton step to take, and along what curve.

Velocity and depth trade against each other along a curved valley, which a straight step soon leaves: every residual
then errs by the square of its length. A trial shows that error, one more solve with the same Jacobian cancels it, and
the search goes on along length · step + length² · bend (geodesic acceleration; Transtrum and Sethna 2012).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.held_rows import stack
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.noise import KNEE
from hpc_tomo.inversion.state import State
from hpc_tomo.inversion.step import Step
from hpc_tomo.model.physical import unphysical

GOOD_FALL = 0.7  # of the predicted fall: a trial with less is worth bending
POOR_FALL = 0.25  # with less than this, half the length may do better
SUFFICIENT_FALL = 0.02  # of what the slope of the cost promises
HALVINGS = 8
BENDS = 2  # at most, for each length
LEAST_KEPT = 0.8  # of the traced picks: a trial that keeps fewer says little about the curve
TAME_ERRORS = 0.97  # the rest are cut down: a ray that has jumped to another path says nothing about the curve


@dataclass(frozen=True)
class Trial:
    state: State
    length: float
    fall: float
    held_back: bool = False  # whether a longer step fitted well, but lost more in picks than it gained
    fault: str | None = None  # of the shortest step that was refused as unphysical


def cost_scatter(cost: float) -> float:
    """The standard deviation that the picks' noise gives a cost, which is half a χ²."""
    return float(np.sqrt(cost))


def _falls(before: State, after: State) -> tuple[float, float]:
    """The fall of the cost, and its smooth part: as if no pick had been lost or found."""
    common = [
        replace(old, residual=np.where((old.traced & new.traced)[:, None], new.residual, old.residual))
        for old, new in zip(before.predictions, after.predictions, strict=True)
    ]
    cost = before.cost()
    return cost - after.cost(before=before), cost - replace(after, predictions=common).cost()


def _mispredicted(before: State, after: State, hessian: Hessian) -> Floats | None:
    """The change of the weighted residuals, less its linear prediction; None if too many picks were lost."""
    pairs, ranks = list(zip(before.predictions, after.predictions, strict=True)), before.ranks
    if ranks.sum(sum(int((old.traced & new.traced).sum()) for old, new in pairs)) < LEAST_KEPT * before.traced():
        return None
    changes = [new.residual - old.residual for old, new in pairs]
    known = stack([np.isfinite(change).astype(float) for change in changes]) > 0
    error = np.where(known, hessian.jacobian.row_weights * stack(changes) - hessian.forward(after.w - before.w), 0.0)
    limit = KNEE + ranks.quantiles(np.abs(error[known]), [TAME_ERRORS])[0]
    return np.asarray(np.clip(error, -limit, limit))


def line_search(
    state: State, step: Step, hessian: Hessian, solve_with: Callable[[Floats], Floats], negligible: float
) -> Trial:
    """The best trial, from the length 1 down, that is physical and lowers the cost enough; else length 0. Collective.

    `solve_with(error)` is the step for weighted residuals that are larger by so much. Each point of the curve is a
    mean of that step, the first and none, so it meets any linear constraints that they meet.
    """
    bend, best, held_back, fault = 0 * step.w, Trial(state, 0.0, 0.0), False, None
    for halvings in range(HALVINGS):
        length, smoothest, tried = 0.5**halvings, -np.inf, bend
        predicted = length * (2 - length) * step.predicted_fall
        for bends in range(BENDS + 1):
            change = length * step.w + length**2 * tried
            if found := unphysical(model := state.model_after(change), state.ranks):
                fault = fault if bends else found
                break
            moved = state.moved(change, model)
            fall, smooth_fall = _falls(state, moved)
            if fall > max(best.fall, SUFFICIENT_FALL * 2 * length * step.predicted_fall):
                best = Trial(moved, length, fall)
            if smooth_fall <= smoothest:
                break
            bend, smoothest = tried, smooth_fall
            if smooth_fall > GOOD_FALL * predicted or predicted < negligible or bends == BENDS:
                break
            if (error := _mispredicted(state, moved, hessian)) is None:
                break
            tried = solve_with(error / length**2) - step.w
        held_back |= smoothest > POOR_FALL * predicted >= best.fall
        if best.fall > POOR_FALL * predicted or best.length > length or predicted < negligible:
            break
        if held_back and length < 0.5 and step.predicted_fall < cost_scatter(state.cost()):
            break
    return replace(best, held_back=held_back, fault=fault)
