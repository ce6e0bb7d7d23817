"""A schedule: stages that each solve an easier problem, and then the job's own inversion from where they end.

A stage moves some of the entries of the job's own w. So nothing is interpolated between stages, the prior's mean never
moves, and the stages change only where the job's own inversion starts. Lower curvature weights may follow it.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpc_tomo.constraints.constraint import Constraint
from hpc_tomo.constraints.feasibility import Unattainable, move_inside
from hpc_tomo.constraints.rows import ConstraintRows, prior_std
from hpc_tomo.inversion.continuation import caveat, lowered_fits
from hpc_tomo.inversion.gauss_newton import Fit, Iteration, invert
from hpc_tomo.inversion.state import State
from hpc_tomo.job.stages import StageKeys, StageSpec
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.prior.scaled import ScaledPrior
from hpc_tomo.observations.base import Observations
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.rays.status import BAD_TIME
from hpc_tomo.results.checkpoints import Checkpoints
from hpc_tomo.results.tree import Results, Variable


@dataclass(frozen=True)
class Outcome:
    """`history` is on the stage's own picks."""

    description: str
    unknowns: int
    history: list[Iteration]


def describe(stage: StageSpec) -> str:
    parts = {
        "spacing {} m": " × ".join(f"{step:g}" for step in stage.spacing or ()),
        "prior weight {}": f"{stage.weight:g}" * (stage.weight != 1),
        "layer {}": ", ".join(map(str, stage.layers or ())),
        "free {}": ", ".join(stage.free or ()),
        "data {}": ", ".join(stage.data or ()),
        "times to {} s": f"{stage.max_time:g}" if stage.max_time else "",
    }
    return "; ".join(form.format(text) for form, text in parts.items() if text) or "as the job"


def _prior_of(stage: StageSpec, job: StageKeys, prior: Prior) -> ScaledPrior:
    """Its factors are zero for what the stage holds, and else 1 / √weight."""
    grid, spacing = prior.layout.grid, np.array(prior.layout.grid.spacing)
    spacing[list(grid.axes)] = stage.spacing or job.grid.spacing
    free = [Parameter(index, name) for index, layer in enumerate(job.layer) for name in stage.frees(index + 1, layer)]
    return ScaledPrior(prior, prior.modes_of(free, list(spacing)) / np.sqrt(stage.weight))


def _early(data: Observations, max_time: float | None) -> Observations:
    if max_time is None or data.kind == "markers":
        return data
    early = copy.copy(data)
    early.screen = np.where(data.table.numbers("t")[:, 0] > max_time, BAD_TIME, data.screen).astype(data.screen.dtype)
    return early


def _invert_stage(
    state: State,
    stage: StageSpec,
    job: StageKeys,
    progress: Progress,
    constraints: Sequence[Constraint],
    checkpoints: Checkpoints,
) -> Fit:
    spec = job.inversion.model_copy(update={"iterations": stage.iterations})
    movable = [each for each in constraints if prior_std(each, state.prior)]  # the others are on what it holds
    try:
        return invert(state, spec, progress, movable, checkpoints)
    except Unattainable:  # the job can meet its constraints, for that was checked on reading
        progress.say("this stage has too little freedom to meet the constraints, so it leaves them to later ones")
    return invert(state, spec, progress, checkpoints=checkpoints.within("free"))


def _within_reach(staged: State, start: State, constraints: Sequence[Constraint], results: Results) -> State:
    """Where the stages ended, unless they left constraints out and these can no longer be met."""
    if not constraints:
        return staged
    rows = ConstraintRows(constraints, staged.model, staged.prior)
    try:
        move_inside(rows, staged.model, np.zeros(len(rows)))
    except Unattainable as error:
        results.warnings.append(
            f"The job's own inversion began at the start model, because where the stages ended {error}"
        )
        return start
    return staged


def _record(outcomes: Sequence[Outcome], results: Results) -> None:
    columns = {
        "description": ([each.description for each in outcomes], "what the stage changes of the job"),
        "unknowns": ([each.unknowns for each in outcomes], "unknowns that it frees"),
        "picks": ([each.history[-1].traced for each in outcomes], "its picks that were traced at its end"),
        "iterations": ([len(each.history) - 1 for each in outcomes], "its iterations"),
        "rms_start": ([each.history[0].rms for each in outcomes], "rms residual of its picks before, in sigmas"),
        "rms_final": ([each.history[-1].rms for each in outcomes], "rms residual of its picks after, in sigmas"),
    }
    table = {name: Variable(np.array(values), ("stage",), "1", meaning) for name, (values, meaning) in columns.items()}
    results.add("stages", table)
    numbers = [0, *(number for number, each in enumerate(outcomes, 1) for _ in each.history[1:])]
    meaning = "the iteration's stage, from 1, as listed in /stages"
    results.add("inversion", {"stage": Variable(np.array(numbers), ("iteration",), "1", meaning)})


def invert_in_stages(
    start: State,
    job: StageKeys,
    progress: Progress,
    constraints: Sequence[Constraint],
    results: Results,
    checkpoints: Checkpoints | None = None,
) -> Fit:
    """`invert`, after any stages and before any lower curvature weights. The history covers them all. Collective."""
    checkpoints = checkpoints or Checkpoints(start.ranks)
    if not ((job.stage or job.inversion.target_rms) and job.inversion.iterations):
        return invert(start, job.inversion, progress, constraints, checkpoints)
    model, w, outcomes = start.model, start.w, []

    for number, stage in enumerate(job.stage, 1):
        progress.say(f"stage {number} of {len(job.stage)}: {describe(stage)}")
        prior = _prior_of(stage, job, start.prior)
        data = [_early(each, stage.max_time) for each in start.data if not stage.data or each.name in stage.data]
        first = State.of_model(prior, data, model, prior.inverse_factors * w)
        if first.traced():
            fit = _invert_stage(first, stage, job, progress, constraints, checkpoints.within(f"stage{number}"))
            model, w, history = fit.final.model, w + prior.factors * (fit.final.w - first.w), fit.history
        else:
            results.warnings.append(f"Stage {number} was skipped: none of its picks could be traced.")
            history = [Iteration(first.cost(), first.rms(), 0)]
        outcomes.append(Outcome(describe(stage), start.ranks.sum(np.count_nonzero(prior.factors)), history))
    progress.say("the job's own inversion")
    first = start
    if job.stage:
        first = _within_reach(State.of_model(start.prior, start.data, model, w), start, constraints, results)
    fit = invert(first, job.inversion, progress, constraints, checkpoints)
    outcomes.append(Outcome("the job's own inversion", start.prior.size, fit.history))
    if target := job.inversion.target_rms:
        weight = 1.0
        for lowered in lowered_fits(fit, job, progress, constraints, checkpoints):
            weight, fit = lowered
            outcomes.append(Outcome(f"curvature weight {weight:.3g}", start.prior.size, fit.history))
        results.add("stages", {}, curvature_weight=weight)
        results.warnings.append(caveat(fit.final, weight, target))
    _record(outcomes, results)
    history = [
        Iteration(start.cost(), start.rms(), start.traced()),
        *(step for each in outcomes for step in each.history[1:]),
    ]
    return replace(fit, start=start, history=history)
