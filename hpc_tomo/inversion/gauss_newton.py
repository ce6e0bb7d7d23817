"""The outer iteration, with its line search and stopping rule."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hpc_tomo.arrays import Floats
from hpc_tomo.constraints.constraint import Constraint
from hpc_tomo.constraints.feasibility import move_inside
from hpc_tomo.constraints.projection import MOST_ROWS, TooManyActive
from hpc_tomo.constraints.rows import ConstraintRows
from hpc_tomo.inversion.constrained_step import solve_within
from hpc_tomo.inversion.state import State
from hpc_tomo.inversion.step import DampedSystem, Step
from hpc_tomo.job.inversion import InversionSpec
from hpc_tomo.model.physical import unphysical
from hpc_tomo.progress import Progress

SOLVE_TOLERANCE = 0.01  # of the preconditioned gradient: the next iteration mends the rest
SUFFICIENT_FALL = 0.02  # of what the slope of the cost promises
HALVINGS = 8
SETTLED_SCALE = 0.02


@dataclass(frozen=True)
class Iteration:
    """The fit after an iteration; number 0 is the start."""

    cost: float
    rms: float
    traced: int
    step_length: float = 0.0
    krylov_iterations: int = 0


@dataclass(frozen=True)
class Fit:
    start: State
    final: State
    history: list[Iteration]
    converged: bool
    stopped_because: str
    multipliers: Floats = field(default_factory=lambda: np.empty(0))  # of this rank's ConstraintRows


def _line_search(state: State, cost: float, step: Step) -> tuple[State, float, float]:
    """The first of 1, ½, ¼, ... of the step that is physical and lowers the cost enough: the state, length and fall."""
    for halvings in range(HALVINGS):
        length = 0.5**halvings
        model = state.model_after(length * step.w)
        if unphysical(model):
            continue
        trial = state.moved(length * step.w, model)
        fall = cost - trial.cost(before=state)
        if fall > SUFFICIENT_FALL * 2 * length * step.predicted_fall:
            return trial, length, fall
    return state, 0.0, 0.0


def _step(state: State, rows: ConstraintRows | None, multipliers: Floats) -> tuple[Step, Floats]:
    hessian, residual = state.linearise()
    system = DampedSystem(hessian, [data.table.rows for data in state.data])
    try:
        if rows is None:
            return system.solve(-residual, -state.w, SOLVE_TOLERANCE), multipliers
        room = rows.room(state.model, multipliers)
        return solve_within(system, -residual, -state.w, SOLVE_TOLERANCE, rows, room, multipliers)
    finally:
        hessian.jacobian.close()


def _inside(state: State, rows: ConstraintRows | None, multipliers: Floats) -> State:
    """The state itself if it meets the constraints, else the nearest that does.

    Steps keep to the constraints, so this acts on the start, and when an interface has taken in more nodes.
    """
    step = None if rows is None else move_inside(rows, state.model, multipliers)
    return state if step is None else state.moved(step)


def invert(start: State, spec: InversionSpec, progress: Progress, constraints: Sequence[Constraint] = ()) -> Fit:
    """Iterate until the cost and the noise scales stop changing. Collective."""
    history = [Iteration(start.cost(), start.rms(), start.traced())]
    progress.say(f"start: rms {history[0].rms:.3f}, {history[0].traced:,} picks traced")
    multipliers: Floats = np.zeros(sum(len(each.points) for each in constraints))
    if not (spec.iterations and start.prior.size):
        return Fit(start, start, history, True, "no update was asked for", multipliers)
    rows = ConstraintRows(constraints, start.model, start.prior) if constraints else None
    state = _inside(start, rows, multipliers)
    if state is not start:
        state = state.rescaled()
        progress.say(f"moved inside the constraints: rms {state.rms():.3f}, {state.traced():,} picks traced")
    for number in range(1, spec.iterations + 1):
        try:
            step, multipliers = _step(state, rows, multipliers)
        except TooManyActive:
            reason = f"more than {MOST_ROWS:,} points of the constraints were active at once"
            return Fit(start, state, history, False, reason, multipliers)
        cost = state.cost()
        moved, length, fall = _line_search(state, cost, step)
        inside = _inside(moved, rows, multipliers)
        state = inside.rescaled()
        history.append(Iteration(state.cost(), state.rms(), state.traced(), length, step.iterations))
        progress.say(
            f"iteration {number}: rms {history[-1].rms:.3f}, {history[-1].traced:,} picks traced, "
            f"step {length:g}, {step.iterations} inner iterations"
        )
        small = spec.tolerance * max(cost, 1.0)
        settled = np.allclose(state.scales, moved.scales, rtol=SETTLED_SCALE)
        if fall < small and settled and (inside is moved or abs(inside.cost() - moved.cost()) < small):
            if length == 0.0 and step.predicted_fall > 50 * small:
                return Fit(start, state, history, False, "no shortened step lowered the cost", multipliers)
            return Fit(start, state, history, True, "the cost stopped falling", multipliers)
    return Fit(start, state, history, False, f"it reached the limit of {spec.iterations} iterations", multipliers)
