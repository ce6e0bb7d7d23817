"""The public functions. They import the rest when called, so that `import hpc_tomo` is quick and starts no MPI.

Under mpiexec they are collective. `communicator` is an mpi4py communicator; by default all ranks work together.
"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks

PathLike = str | os.PathLike[str]


def _ranks(communicator: Any) -> "Ranks":
    from hpc_tomo.parallel.ranks import Ranks
    from hpc_tomo.parallel.start import world

    return world() if communicator is None else Ranks(communicator)


def run(
    job: PathLike,
    output: PathLike | None = None,
    *,
    resume: bool = False,
    quiet: bool = False,
    communicator: Any = None,
) -> dict[str, Any]:
    """Do a job, as `hpc-tomo run` does, and give the contents of summary.json. Raises InputError for bad input."""
    from hpc_tomo import workflow
    from hpc_tomo.files.folder import default_output
    from hpc_tomo.job.reading import read_job
    from hpc_tomo.progress import Progress

    ranks, folder = _ranks(communicator), default_output(Path(job)) if output is None else Path(output)
    return workflow.run(read_job(Path(job)), folder, ranks, Progress(visible=ranks.is_root and not quiet), resume)


def check(job: PathLike, *, communicator: Any = None) -> str:
    """Read a job and its files, as `hpc-tomo check` does, and describe them. Raises InputError for bad input."""
    from hpc_tomo.checking import describe
    from hpc_tomo.job.reading import read_job
    from hpc_tomo.problem import Problem

    ranks = _ranks(communicator)
    return describe(Problem.read(read_job(Path(job)), ranks))
