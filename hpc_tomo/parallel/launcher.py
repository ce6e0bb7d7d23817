"""What mpiexec or srun told this process, read without starting MPI."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

# Set by Open MPI, MPICH and srun.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")


def _first_set(variables: Sequence[str], default: int) -> int:
    return next((int(os.environ[name]) for name in variables if os.environ.get(name, "").isdigit()), default)


def launched_tasks() -> int:
    """How many processes the launcher started; 1 if there is no launcher."""
    return _first_set(_SIZE_VARIABLES, 1)


def launched_rank() -> int:
    """This process's rank according to the launcher; 0 if it was started alone."""
    return _first_set(_RANK_VARIABLES, 0) if launched_tasks() > 1 else 0


def output_is_terminal() -> bool:
    """Open MPI gives every rank a pseudo-terminal, even when its own output goes to a file, so look at the latter."""
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return sys.stdout.isatty()
    return str(Path(f"/proc/{os.getppid()}/fd/1").resolve()).startswith(("/dev/pts/", "/dev/tty"))
