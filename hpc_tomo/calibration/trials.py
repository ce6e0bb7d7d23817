"""Draw truths from a job's prior, simulate its picks in each, and run the job on them. All collective."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_tomo.base.errors import InputError
from hpc_tomo.calibration.coverage import Coverage
from hpc_tomo.calibration.errors import standard_errors
from hpc_tomo.calibration.simulation import equalities_in, simulate
from hpc_tomo.job.reading import Job
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.physical import unphysical
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.summary import TrialsSummary
from hpc_tomo.results.tree import Results
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.run import solve

DRAWS_PER_TRUTH = 20  # at most
NOTABLE_REDRAWS = 0.1  # per truth
_EXTRAS_OFF = {"linearity_samples": 0, "retrace": 0, "save": 0, "evidence": False, "resolution": False}


def _changed(job: Job, table: str, **keys: Any) -> Job:
    return job.model_copy(update={table: getattr(job, table).model_copy(update=keys)})


def read_for_trials(job: Job, ranks: Ranks) -> Problem:
    """Without what the trials do not simulate: horizons' errors of interpretation, prospects and planned wells."""
    exact = [each.model_copy(update=dict.fromkeys(("sigma_t", "sigma_z", "correlation"))) for each in job.horizon]
    return Problem.read(job.model_copy(update={"horizon": exact, "prospect": [], "well": []}), ranks)


def _truths(problem: Problem, count: int) -> Iterator[tuple[int, EarthModel]]:
    """Physical draws from the prior, with their numbers among all the draws."""
    prior, ranks, found, fault = problem.prior, problem.ranks, 0, None
    for number in range(DRAWS_PER_TRUTH * count):
        w = gaussian(problem.job.seed, "truth", prior.indices, range(number, number + 1))[:, 0]
        truth = prior.model_at(problem.start, w)
        if wrong := unphysical(truth, ranks):
            fault = wrong
            continue
        yield number, truth
        if (found := found + 1) == count:
            return
    raise InputError(
        f"{problem.job.path}: nearly every draw from the prior is unphysical (the last: {fault}), so it cannot supply "
        "truths. Lower its sigmas."
    )


def _trial(problem: Problem, truth: EarthModel, number: int) -> tuple[Results, Results]:
    """The job's results on noisy picks; and the true ones, of noise-free picks migrated in the truth."""
    job, ranks = _changed(problem.job, "uncertainty", **_EXTRAS_OFF), problem.ranks
    job = job.model_copy(update={"seed": job.seed + 1 + number})  # so that the samples' own errors average out
    clean, noisy = zip(
        *(simulate(truth, data, job.seed, f"noise of {data.name}") for data in problem.data), strict=True
    )
    equalities = [each for each in problem.constraints.imposed if ranks.sum(int(np.sum(each.lower == each.upper)))]
    free = replace(problem.constraints, imposed=[], scenarios={})
    held = replace(free, imposed=[equalities_in(truth, each) for each in equalities])
    found = solve(replace(problem, job=job, data=list(noisy), constraints=held), Progress())
    job = _changed(_changed(job, "uncertainty", samples=0), "inversion", iterations=0)
    return found, solve(replace(problem, job=job, start=truth, data=list(clean), constraints=free), Progress())


def run_trials(problem: Problem, truths: int, progress: Progress) -> Results:
    """The coverage of every quantity that has a standard deviation."""
    job, ranks, coverage, results = problem.job, problem.ranks, Coverage(), Results()
    if not (job.uncertainty.samples and job.inversion.iterations and problem.prior.size):
        raise InputError(
            f"{job.path}: there are no error bars to calibrate. That takes a sigma on some field, and more than 0 "
            "uncertainty.samples and inversion.iterations."
        )
    problem.first_state()
    unconverged, used, number = 0, [], 0
    for number, truth in progress.count(_truths(problem, truths), truths, "truths inverted"):
        found, true = _trial(problem, truth, number)
        coverage.add(standard_errors(found, true, ranks), ranks)
        fit = found.summary.fit
        assert fit is not None
        unconverged += not fit.converged
        used.append(fit.picks_used / fit.picks)
    redrawn = number + 1 - truths
    lifted = ranks.sum(sum(int(np.sum(each.lower != each.upper)) for each in problem.constraints.imposed)) > 0
    results.summary.trials = TrialsSummary(
        truths=truths,
        unphysical_draws=redrawn,
        unconverged=unconverged,
        share_of_picks_used=float(np.mean(used)),
        inequalities_lifted=lifted,
        sampler=job.uncertainty.sampler,
        samples=job.uncertainty.samples,
    )
    coverage.record(results)
    if redrawn > NOTABLE_REDRAWS * truths:
        results.warnings.append(
            f"{redrawn} draws from the prior were unphysical and were replaced, so the truths are narrower than it."
        )
    return results
