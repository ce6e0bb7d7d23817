"""The outer iteration, with its line search and stopping rule."""

from dataclasses import dataclass

import numpy as np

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


def _step(state: State) -> Step:
    hessian, residual = state.linearise()
    step = DampedSystem(hessian, [data.table.rows for data in state.data]).solve(-residual, -state.w, SOLVE_TOLERANCE)
    hessian.jacobian.close()
    return step


def invert(start: State, spec: InversionSpec, progress: Progress) -> Fit:
    """Iterate until the cost and the noise scales stop changing. Collective."""
    state, history = start, [Iteration(start.cost(), start.rms(), start.traced())]
    progress.say(f"start: rms {history[0].rms:.3f}, {history[0].traced:,} picks traced")
    if not (spec.iterations and start.prior.size):
        return Fit(start, start, history, True, "no update was asked for")
    for number in range(1, spec.iterations + 1):
        cost, step = history[-1].cost, _step(state)
        moved, length, fall = _line_search(state, cost, step)
        state = moved.rescaled()
        history.append(Iteration(state.cost(), state.rms(), state.traced(), length, step.iterations))
        progress.say(
            f"iteration {number}: rms {history[-1].rms:.3f}, {history[-1].traced:,} picks traced, "
            f"step {length:g}, {step.iterations} LSQR iterations"
        )
        small = spec.tolerance * max(cost, 1.0)
        if fall < small and np.allclose(state.scales, moved.scales, rtol=SETTLED_SCALE):
            if length == 0.0 and step.predicted_fall > 50 * small:
                return Fit(start, state, history, False, "no shortened step lowered the cost")
            return Fit(start, state, history, True, "the cost stopped falling")
    return Fit(start, state, history, False, f"it reached the limit of {spec.iterations} iterations")
