"""A scenario's own samples and error bars."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from hpc_tomo.bars.air import blank_air
from hpc_tomo.bars.model_bars import ModelBars
from hpc_tomo.constraints.constraint import Constraint
from hpc_tomo.constraints.rows import ConstraintRows
from hpc_tomo.interpretation.surface_bars import SurfaceBars
from hpc_tomo.interpretation.surfaces import Surfaces
from hpc_tomo.inversion.gauss_newton import Fit
from hpc_tomo.inversion.linearised import Linearised
from hpc_tomo.job.uncertainty import UncertaintySpec
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.posterior.conditioned import conditioned
from hpc_tomo.results.checkpoints import Checkpoints
from hpc_tomo.results.tree import Results
from hpc_tomo.workflow.appraisal import Observer, appraise


def record_scenario_bars(
    name: str, samples: int, fit: Fit, constraints: Sequence[Constraint], surfaces: Surfaces, results: Results,
    progress: Progress, checkpoints: Checkpoints | None,
) -> None:  # fmt: skip
    """Appraise a scenario that has been recorded, with the default sampler. `fit` is its inversion. Collective."""
    job, found = surfaces.job, Results()
    spec = UncertaintySpec(
        samples=samples, rank=job.uncertainty.rank, cutoff=job.uncertainty.cutoff, linearity_samples=0
    )
    job = job.model_copy(update={"uncertainty": spec, "macro": []})
    fit = replace(fit, final=fit.final.widened())
    final = conditioned(fit.final, ConstraintRows(constraints, fit.final.model, fit.final.prior), fit.multipliers)
    hessian, residual = final.linearise()
    with contextlib.closing(hessian.jacobian):
        observers: list[Observer] = [ModelBars(fit.start.model, final.model, hessian, samples)]
        linearised = Linearised(final, hessian, residual)
        observers.append(SurfaceBars(replace(surfaces, job=job), linearised))
        appraise(job, linearised, observers, found, progress, checkpoints)
    for observer in observers:
        observer.record(found)
    blank_air(found, final.model.grid, final.ranks)
    for group, variables in found.groups.items():
        if not group.startswith("start/"):
            results.add(f"scenarios/{name}/bars/{group}", variables, **found.attributes[group])
    results.warnings += [f"Scenario '{name}': {each}" for each in found.warnings if each not in results.warnings]
    summaries = results.summary.scenarios
    summaries[name] = replace(summaries[name], samples=samples, prospects=found.summary.prospects or None)
