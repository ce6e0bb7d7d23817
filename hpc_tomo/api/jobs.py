"""Whole jobs. Each function takes the path of a job file, and raises InputError for bad input.

Under mpiexec they are collective. `communicator` is an mpi4py communicator; by default all ranks work together.
"""

import os
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from hpc_tomo.api.solution import Solution
from hpc_tomo.calibration import workflow as calibration
from hpc_tomo.job.reading import read_job
from hpc_tomo.parallel import start
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.folder import default_output, plain
from hpc_tomo.results.tree import Results
from hpc_tomo.workflow import run as workflow
from hpc_tomo.workflow.checking import describe
from hpc_tomo.workflow.problem import Problem

PathLike = str | os.PathLike[str]


def _ranks(communicator: Any) -> Ranks:
    return start.world() if communicator is None else Ranks(communicator)


def _output(job: PathLike, output: PathLike | None) -> Path:
    return default_output(Path(job)) if output is None else Path(output)


def run(
    job: PathLike,
    output: PathLike | None = None,
    *,
    resume: bool = False,
    quiet: bool = False,
    communicator: Any = None,
) -> dict[str, Any]:
    """Do a job, as `hpc-tomo run` does, and give the contents of summary.json."""
    ranks = _ranks(communicator)
    progress = Progress(ranks.is_root and not quiet)
    return dict(plain(workflow.run(read_job(Path(job)), _output(job, output), ranks, progress, resume)))


def check(job: PathLike, *, communicator: Any = None) -> str:
    """Read a job and its files, as `hpc-tomo check` does, and describe them."""
    return describe(Problem.read(read_job(Path(job)), _ranks(communicator)))


def invert(job: PathLike, *, quiet: bool = False, communicator: Any = None) -> Solution:
    """Find a job's model, through its stages and within its constraints. It writes nothing."""
    ranks = _ranks(communicator)
    with threadpool_limits(1):
        problem = Problem.read(read_job(Path(job)), ranks)
        return Solution(problem, workflow.fit_model(problem, Progress(ranks.is_root and not quiet), Results()))


def calibrate(
    job: PathLike, output: PathLike | None = None, *, truths: int = 30, quiet: bool = False, communicator: Any = None
) -> dict[str, Any]:
    """Test a job's error bars, as `hpc-tomo calibrate` does, and give the contents of calibration.json."""
    ranks = _ranks(communicator)
    progress = Progress(ranks.is_root and not quiet)
    return dict(plain(calibration.calibrate(read_job(Path(job)), _output(job, output), truths, ranks, progress)))
