"""Scenarios: the job again with more constraints, beside the job itself in fit and in depths (Sinoquet et al.)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpc_tomo.bars.constraint_bars import ConstraintRecord
from hpc_tomo.base.arrays import Floats
from hpc_tomo.constraints.constraint import Constraint
from hpc_tomo.constraints.rows import ConstraintRows
from hpc_tomo.interpretation.maps.grid import depths_on
from hpc_tomo.interpretation.surfaces import Surfaces
from hpc_tomo.inversion.gauss_newton import Fit
from hpc_tomo.inversion.state import State
from hpc_tomo.model.gridded import node_axes, without_y
from hpc_tomo.model.outputs import OUTPUTS, node_fields
from hpc_tomo.observations.base import per_pick
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.summary import DepthChange, Misfit, ScenarioSummary
from hpc_tomo.results.tree import Results, Variable


def _misfit(state: State, reference: State) -> Misfit:
    """How well a state fits. Its costs are in the reference's noise scales, so they can be compared. Collective."""
    ranks, by_set = state.ranks, {}
    for data, prediction, _ in state.sets():
        count = ranks.sum(int(prediction.traced.sum()))
        by_set[data.name] = float(np.sqrt(ranks.sum(float(np.nansum(prediction.size**2))) / count)) if count else np.nan
    cost, prior_cost = replace(state, noises=reference.noises).cost(before=reference), ranks.dot(state.w, state.w) / 2
    return Misfit(state.rms(), by_set, state.traced(), cost - prior_cost, prior_cost)


def _change_summary(change: Floats, ranks: Ranks) -> DepthChange:
    """Of changes that are spread over the ranks."""
    change = change[np.isfinite(change)]
    if not (count := ranks.sum(len(change))):
        return DepthChange(np.nan, np.nan, np.nan)
    low, high = ranks.min(float(change.min(initial=0.0))), ranks.max(float(change.max(initial=0.0)))
    mean, rms = ranks.sum(float(change.sum())) / count, float(np.sqrt(ranks.dot(change, change) / count))
    return DepthChange(mean, rms, high if high >= -low else low)


def _record_model(state: State, parent: str, results: Results) -> None:
    model = state.model
    grid, planes = model.grid, state.ranks.share(model.grid.node_shape[0])
    fields = node_fields(model, model.layer_of_nodes(planes), planes)
    variables = {
        name: Variable(without_y(grid, values), grid.names, *OUTPUTS[name], distributed=True)
        for name, values in fields.items()
    }
    results.add(f"{parent}/model", node_axes(grid) | variables)


def _record_depths(
    state: State, base: State, surfaces: Surfaces, parent: str, results: Results
) -> dict[str, DepthChange]:
    ranks, changes = state.ranks, {}
    before = surfaces.depth_maps(base.model, ranks)
    for path, found in surfaces.depth_maps(state.model, ranks).items():
        change = found["z"].values - depths_on(found, before[path])
        moved = Variable(change, found["z"].dims, "m", "depth in the scenario less depth in the job")
        results.add(f"{parent}/{path}", found | {"z_change": moved})
        changes[path] = _change_summary(change.ravel()[ranks.share(change.size)], ranks)
    for (data, prediction, _), reference in zip(state.sets(), base.predictions, strict=True):
        variables = {"residual": per_pick(prediction.size, "1", "residual in the job's sigmas")}
        if depth := data.describe(state.model, prediction).get("z"):
            change = depth.values - data.describe(base.model, reference)["z"].values
            variables |= {"z": depth, "z_change": per_pick(change, "m", "depth in the scenario less depth in the job")}
            changes[f"data/{data.name}"] = _change_summary(change, ranks)
        ordered = {
            name: replace(each, values=data.table.in_input_order(ranks, each.values))
            for name, each in variables.items()
        }
        results.add(f"{parent}/data/{data.name}", ordered)
    return changes


def record_scenario(
    name: str, fit: Fit, constraints: Sequence[Constraint], surfaces: Surfaces, results: Results
) -> None:
    """`fit` starts from the job's final state. Collective."""
    base, final, parent = fit.start, fit.final, f"scenarios/{name}"
    _record_model(final, parent, results)
    record = ConstraintRecord(
        ConstraintRows(constraints, final.model, final.prior), base.model, final.model, fit.multipliers
    )
    summary = results.summary.scenarios[name] = ScenarioSummary(
        misfit=_misfit(final, base),
        iterations=len(fit.history) - 1,
        converged=fit.converged,
        depth_change=_record_depths(final, base, surfaces, parent, results),
        constraints=record.describe(results, f"{parent}/constraints"),
    )
    results.summary.scenario_reference = _misfit(base, base)
    faults = record.faults(summary.constraints)
    if not fit.converged:
        faults.append(f"The inversion did not converge: {fit.stopped_because}.")
    results.warnings += [f"Scenario '{name}': {fault}" for fault in faults]
