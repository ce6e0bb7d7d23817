"""The outer iteration, with its stopping rule."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.constraints.constraint import Constraint
from hpc_tomo.constraints.feasibility import Unattainable, move_inside
from hpc_tomo.constraints.projection import MOST_ROWS, TooManyActive
from hpc_tomo.constraints.rows import ConstraintRows
from hpc_tomo.inversion.constrained_step import ConstrainedSystem
from hpc_tomo.inversion.line_search import GOOD_FALL, Trial, cost_scatter, line_search
from hpc_tomo.inversion.resume import load_state, save_state
from hpc_tomo.inversion.state import State
from hpc_tomo.inversion.step import Step, Systems
from hpc_tomo.job.inversion import InversionSpec
from hpc_tomo.model.prior.scaled import ScaledPrior
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.results.checkpoints import Checkpoints, Scattered

SOLVE_TOLERANCE = 0.01  # of the preconditioned gradient: the next iteration mends the rest
SETTLED_SCALE = 0.02
NOTABLE_FALL = 50  # times the tolerance: a predicted fall that must not be left without a word
MOST_DAMPING = 64.0
RELIEF = 2.0  # divides the damping after a step that went well
CRAWL_STEPS, CRAWL_FALL = 3, 0.1  # so many damped steps, which together gain less than this share of the cost's scatter


@dataclass(frozen=True)
class Iteration:
    """The fit after an iteration; number 0 is the start."""

    cost: float
    rms: float
    traced: int
    step_length: float = 0.0
    krylov_iterations: int = 0
    fall: float = 0.0  # of the cost, in the noise scales before the step
    damping: float = 1.0  # of the next step; see `_damping_after`


class Verdict(NamedTuple):
    converged: bool
    stopped_because: str


@dataclass(frozen=True)
class Fit:
    """An inversion: where it began, where it has come to, and why it stopped."""

    start: State
    final: State
    history: list[Iteration]
    converged: bool
    stopped_because: str  # empty while the iteration goes on
    multipliers: Floats = field(default_factory=lambda: np.empty(0))  # of this rank's ConstraintRows


def _advance(fit: Fit, rows: ConstraintRows | None, negligible: float, systems: Systems) -> tuple[Step, Trial, Floats]:
    """Linearise, solve and search: the step, what came of it, and the new multipliers."""
    state, multipliers, last = fit.final, fit.multipliers, fit.history[-1]
    hessian, residual = state.linearise()
    # |x + w|² + (damping − 1) |x|² is |y + shrink · w|² and a constant, for x = shrink · y.
    shrink = last.damping**-0.5 * state.prior.modes_apart_from(state.held)
    prior = ScaledPrior(state.prior, shrink) if state.held or last.damping != 1 else state.prior
    system = systems.next(replace(hessian, prior=prior), last.krylov_iterations)
    within = None if rows is None else ConstrainedSystem(system, rows, rows.room(state.model, multipliers), multipliers)

    def solve(error: Floats | float) -> Step:
        step = (within or system).solve(-residual - error, -shrink * state.w, SOLVE_TOLERANCE)
        return replace(step, w=shrink * step.w)

    try:
        step = solve(0.0)
        multipliers = within.multipliers if within else multipliers
        trial = line_search(state, step, hessian, lambda error: solve(error).w, negligible)
    finally:
        hessian.jacobian.close()
    return step, trial, multipliers


def _damping_after(damping: float, step: Step, trial: Trial) -> float:
    """The factor on the prior's part of the next step's Hessian (Levenberg and Marquardt).

    Rays are moved most by the changes that the data hardly see. Halving a step shortens every part of it alike, but
    damping shortens those alone. So it rises after a step that had to be halved, and falls after one that went well.
    """
    if trial.held_back or trial.fault:
        return damping
    if 0 < trial.length < 1:
        return min(damping / trial.length**2, MOST_DAMPING)
    return max(damping / RELIEF, 1.0) if trial.fall > GOOD_FALL * step.predicted_fall else damping


def _inside(state: State, rows: ConstraintRows | None, multipliers: Floats) -> State:
    """The state itself if it meets the constraints, else the nearest that does.

    Steps keep to the constraints, so this acts on the start, and when an interface has taken in more nodes.
    """
    step = None if rows is None else move_inside(rows, state.model, multipliers)
    return state if step is None else state.moved(step)


def _crawls(history: Sequence[Iteration], small: float) -> bool:
    """A time has a kink where another ray becomes the first, and the least cost lies on many such kinks. Steps
    cannot see them coming, so they stay short and each gains a little, long after the fit has stopped mattering."""
    last = history[-CRAWL_STEPS:]
    little = min(CRAWL_FALL * cost_scatter(last[-1].cost), NOTABLE_FALL * small)
    return all(each.damping > 1 for each in last) and sum(each.fall for each in last) < little


def _verdict(step: Step, trial: Trial, history: Sequence[Iteration], cost: float, small: float) -> Verdict | None:
    """None if the inversion should go on.

    Some picks always lie at the edge of what can be traced, and each pays as an outlier when it crosses. The least
    cost is often against that edge, where the gradient is not zero. That is convergence only if the fall still
    predicted is within the scatter that noise gives the cost.
    """
    if trial.held_back and step.predicted_fall < cost_scatter(cost):
        return Verdict(True, "longer steps lost more in picks than they gained in fit")
    if _crawls(history, small) and step.predicted_fall < cost_scatter(cost):
        return Verdict(True, "only short steps lowered the cost, and by next to nothing")
    if trial.fall >= small:
        return None
    if step.predicted_fall < max(cost_scatter(cost), NOTABLE_FALL * small):
        return Verdict(True, "the cost stopped falling")
    if trial.held_back:
        because = "the fit could improve much further, but only in models that cannot trace some of the picks"
    elif trial.fault:
        because = f"longer steps make the model unphysical ({trial.fault}); give that field a min or max"
    else:
        because = "no shortened step lowered the cost"
    return Verdict(False, because)


def _save(checkpoints: Checkpoints, fit: Fit, rows: ConstraintRows | None) -> None:
    facts = {"history": [asdict(each) for each in fit.history], "verdict": [fit.converged, fit.stopped_because]}
    arrays = {} if rows is None else {"multipliers": Scattered(fit.multipliers, rows.numbers)}
    save_state(checkpoints, fit.final, facts, **arrays)


def _resumed(checkpoints: Checkpoints, start: State, rows: ConstraintRows | None) -> Fit | None:
    if (found := load_state(checkpoints, start)) is None:
        return None
    state, stored = found
    history = [Iteration(**each) for each in stored.facts["history"]]
    converged, stopped_because = stored.facts["verdict"]
    multipliers = np.empty(0) if rows is None else stored.rows("multipliers", rows.numbers)
    return Fit(start, state, history, converged, stopped_because, multipliers)


def _iterated(fit: Fit, spec: InversionSpec, rows: ConstraintRows | None, systems: Systems) -> Fit:
    """After one more iteration."""
    cost = fit.final.cost()
    small = spec.tolerance * max(cost, 1.0)
    try:
        step, trial, multipliers = _advance(fit, rows, small, systems)
    except TooManyActive:
        return replace(fit, stopped_because=f"more than {MOST_ROWS:,} points of the constraints were active at once")
    try:
        inside = _inside(trial.state, rows, multipliers)
    except Unattainable as error:
        return replace(fit, stopped_because=f"its next step moves an interface so far that {str(error).rstrip('.')}")
    state = inside.rescaled()
    damping = _damping_after(fit.history[-1].damping, step, trial)
    last = Iteration(state.cost(), state.rms(), state.traced(), trial.length, step.iterations, trial.fall, damping)
    history = [*fit.history, last]
    settled = np.allclose(state.scales, inside.scales, rtol=SETTLED_SCALE)
    undisturbed = inside is trial.state or abs(inside.cost() - trial.state.cost()) < small
    verdict = _verdict(step, trial, history, cost, small) if settled and undisturbed else None
    limit = f"it reached the limit of {spec.iterations} iterations" if len(history) > spec.iterations else ""
    return Fit(fit.start, state, history, *(verdict or Verdict(False, limit)), multipliers)


def invert(
    start: State,
    spec: InversionSpec,
    progress: Progress,
    constraints: Sequence[Constraint] = (),
    checkpoints: Checkpoints | None = None,
) -> Fit:
    """Iterate until the cost and the noise scales stop changing, from the last checkpoint if any. Collective."""
    history = [Iteration(start.cost(), start.rms(), start.traced())]
    progress.say(f"start: rms {history[0].rms:.3f}, {history[0].traced:,} picks traced")
    multipliers: Floats = np.zeros(sum(len(each.points) for each in constraints))
    if not (spec.iterations and start.prior.size):
        return Fit(start, start, history, True, "no update was asked for", multipliers)
    rows = ConstraintRows(constraints, start.model, start.prior) if constraints else None
    checkpoints = checkpoints or Checkpoints(start.ranks)
    if fit := _resumed(checkpoints, start, rows):
        progress.say(f"resumed after iteration {len(fit.history) - 1}")
    else:
        if (state := _inside(start, rows, multipliers)) is not start:
            state = state.rescaled()
            progress.say(f"moved inside the constraints: rms {state.rms():.3f}, {state.traced():,} picks traced")
        fit = Fit(start, state, history, False, "", multipliers)
    systems = Systems([data.table.rows for data in start.data], spec.preconditioner == "columns" and rows is None)
    while not fit.stopped_because:
        fit = _iterated(fit, spec, rows, systems)
        last = fit.history[-1]
        progress.say(
            f"iteration {len(fit.history) - 1}: rms {last.rms:.3f}, {last.traced:,} picks traced, "
            f"step {last.step_length:g}, {last.krylov_iterations} inner iterations"
        )
        _save(checkpoints, fit, rows)
    return fit
