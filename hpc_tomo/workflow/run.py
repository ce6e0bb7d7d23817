"""The stages of a run, in order."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from hpc_tomo.bars.model_bars import ModelBars
from hpc_tomo.bars.pick_bars import PickBars
from hpc_tomo.bars.placement import record_placement
from hpc_tomo.bars.static_bars import StaticBars
from hpc_tomo.constraints.idle import idle_at_start
from hpc_tomo.files.north_up import CONVENTIONS
from hpc_tomo.interpretation.horizons.export import left_over, names_to_export
from hpc_tomo.interpretation.surface_bars import SurfaceBars
from hpc_tomo.inversion.gauss_newton import Fit
from hpc_tomo.inversion.linearised import Linearised
from hpc_tomo.inversion.record import record_fit
from hpc_tomo.inversion.stages import invert_in_stages
from hpc_tomo.job.fingerprint import input_files
from hpc_tomo.job.reading import Job
from hpc_tomo.parallel.memory import peak_bytes
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.parallel.solvers import engine
from hpc_tomo.posterior.checks.disagreement import record_disagreements
from hpc_tomo.report.page import write_report
from hpc_tomo.report.title import job_name
from hpc_tomo.results import folder
from hpc_tomo.results.checkpoints import Checkpoints
from hpc_tomo.results.disk import write_text
from hpc_tomo.results.ownership import Claim
from hpc_tomo.results.tree import Results, write_results
from hpc_tomo.workflow.appraisal import appraise, samples_name
from hpc_tomo.workflow.held_delta import holding_delta
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.restart import open_checkpoints, tidy
from hpc_tomo.workflow.shared_errors import invert_with_shared_errors

SOURCE = f"hpc_tomo {version('hpc-tomo')}"


def fit_model(problem: Problem, progress: Progress, results: Results, checkpoints: Checkpoints | None = None) -> Fit:
    """Invert from the start model, in the job's stages and constraints; then with any shared errors. Collective."""
    first, imposed = problem.first_state(), problem.constraints.imposed
    for warning in idle_at_start(imposed, problem.start, problem.ranks):
        progress.say(f"warning: {warning}")
    checkpoints = checkpoints or Checkpoints(problem.ranks)
    first = first if imposed else holding_delta(first, problem.job)
    fit = invert_in_stages(first, problem.job, progress, imposed, results, checkpoints)
    return invert_with_shared_errors(fit, problem.job.inversion, imposed, progress, results, checkpoints)


def solve(problem: Problem, progress: Progress, checkpoints: Checkpoints | None = None) -> Results:
    """Invert, then carry the posterior through to positions. Collective."""
    results, checkpoints = Results(), checkpoints or Checkpoints(problem.ranks)
    with progress.stage("inversion"):
        fit = fit_model(problem, progress, results, checkpoints)
        record_fit(fit, results)
        final, observers = problem.constraints.for_posterior(fit)
        hessian, residual = final.linearise()
    picks = PickBars(final, problem.job.uncertainty.samples, checkpoints.within(samples_name(problem.job)))
    observers += [
        ModelBars(problem.start, final.model, hessian, problem.job.uncertainty.samples),
        picks,
        StaticBars(final),
    ]
    with progress.stage("wells and causes"):
        linearised = Linearised(final, hessian, residual)
        if problem.job.inversion.iterations:
            record_disagreements(linearised, results)
        observers.append(SurfaceBars(problem.surfaces, linearised))
    appraise(problem.job, linearised, observers, results, progress, checkpoints)
    del linearised  # and its preconditioner
    hessian.jacobian.close()
    for observer in observers:
        observer.record(results)
    problem.constraints.compare_scenarios(
        fit.final, problem.job.inversion, problem.surfaces, results, progress, checkpoints
    )
    record_placement(results, problem.start.grid, problem.data, problem.ranks, problem.job.grid.crs)
    return results


def _write(job: Job, results: Results, output: Path, aside: Path, ranks: Ranks, progress: Progress) -> dict[str, Any]:
    """Write all of a run's files `aside`, the summary last. Gives the summary. Collective."""
    with progress.stage("writing"):
        results.attributes[""] = {"Conventions": CONVENTIONS, "job": job.text, "source": SOURCE}
        write_results(aside / folder.RESULTS, results, ranks)
        for write in results.files:
            write(aside)
        warnings = results.warnings + ranks.broadcast(left_over(output, aside))
        summary = {"solver": engine(ranks).NAME, "ranks": ranks.size, **results.summary.as_dict(), "warnings": warnings}
        write_report(aside, job_name(job.path), summary | {"seconds": progress.elapsed}, ranks)
    summary |= {"seconds": progress.elapsed, "stage_seconds": progress.seconds, "peak_bytes": peak_bytes(ranks)}
    write_text(aside / folder.SUMMARY, lambda: folder.as_json(summary), ranks)
    return summary


def claim_of(job: Job) -> Claim:
    """What a job's run writes in its output folder, and what it reads."""
    return Claim("run", [folder.RESULTS, folder.SUMMARY, folder.REPORT, *names_to_export(job)], input_files(job))


def run(job: Job, output: Path, ranks: Ranks, progress: Progress, resume: bool = False) -> dict[str, Any]:
    """Do a job and fill its output folder. Gives the summary. Collective."""
    engine(ranks)  # loads its BLAS, which must be there to be limited
    with threadpool_limits(1):
        with progress.stage("reading"):
            problem = Problem.read(job, ranks)
        for table in (data.table for data in problem.data if data.table.notes):
            progress.say(f"{table.path.name}: {' '.join(table.notes)}")
        with folder.staging(output, ranks, claim_of(job)) as aside:
            checkpoints = open_checkpoints(job, output, resume, ranks, progress)
            summary = _write(job, solve(problem, progress, checkpoints), output, aside, ranks, progress)
        tidy(checkpoints, samples_name(job))
    return summary
