"""A calibration from the job to its files."""

from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from hpc_tomo.base.errors import InputError
from hpc_tomo.calibration.page import calibration_page
from hpc_tomo.calibration.trials import read_for_trials, run_trials
from hpc_tomo.job.fingerprint import input_files
from hpc_tomo.job.reading import Job
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.parallel.solvers import engine
from hpc_tomo.report.title import job_name
from hpc_tomo.results import folder
from hpc_tomo.results.disk import write_text
from hpc_tomo.results.ownership import Claim
from hpc_tomo.results.tree import write_results

# They differ from a run's, so that both can share a folder.
RESULTS, SUMMARY, PAGE = "calibration.h5", "calibration.json", "calibration.html"


def calibrate(job: Job, output: Path, truths: int, ranks: Ranks, progress: Progress) -> dict[str, Any]:
    """Test a job's error bars on so many truths, and write what was found. Gives the summary. Collective."""
    if truths < 2:
        raise InputError(f"a calibration needs 2 truths or more, and 30 to be precise; {truths} were asked for")
    solver = engine(ranks).NAME  # loads its BLAS, which must be there to be limited
    with threadpool_limits(1):
        problem = read_for_trials(job, ranks)
        claim = Claim("calibrate", [RESULTS, SUMMARY, PAGE], input_files(job))
        with folder.staging(output, ranks, claim) as aside, progress.stage("calibration"):
            results = run_trials(problem, truths, progress)
            summary = {"solver": solver, "ranks": ranks.size, **results.summary.as_dict(), "warnings": results.warnings}
            results.attributes[""] = {"job": job.text}
            write_results(aside / RESULTS, results, ranks)
            write_text(aside / PAGE, lambda: calibration_page(job_name(job.path), job.text, results), ranks)
            write_text(aside / SUMMARY, lambda: folder.as_json(summary | {"seconds": progress.elapsed}), ranks)
    return summary
