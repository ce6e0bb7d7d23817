"""Find the engine and the ranks of this process."""

import contextlib
import functools
import importlib
import os
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

from hpc_tomo.base.errors import InputError
from hpc_tomo.parallel.launcher import launched_tasks
from hpc_tomo.parallel.ranks import Ranks


@contextlib.contextmanager
def _as_lone_process() -> Iterator[None]:
    """Settings for starting Open MPI without a launcher. They are then taken back, or programs that we start, such as
    sbatch, would inherit them.

    It would start a daemon and open ports for ranks that will never come. It would also use a temporary folder that
    all of the user's processes share, and that one may remove as another is starting.
    """
    settings = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_btl": "self"}
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            own = tempfile.TemporaryDirectory(prefix="hpc_tomo-", ignore_cleanup_errors=True)
            settings["OMPI_MCA_orte_tmpdir_base"] = stack.enter_context(own)
        for name in settings.keys() - os.environ.keys():
            os.environ[name] = settings[name]
            stack.callback(os.environ.pop, name)
        yield


def _start_petsc(options: Sequence[str]) -> Any:
    import petsc4py
    import slepc4py
    from mpi4py import MPI

    # PETSc's handler would answer a closed pipe, or the launcher's ending of this rank, with a page about a crash.
    words = ["hpc-tomo", "-no_signal_handler", *options]
    petsc4py.init(words)
    slepc4py.init(words)
    importlib.import_module("hpc_tomo.parallel.on_petsc")  # refuses a PETSc of the wrong numbers
    return MPI.COMM_WORLD


@functools.cache
def world(options: tuple[str, ...] = ()) -> Ranks:
    """All the ranks that were launched. HPC_TOMO_SOLVER=scipy keeps one process off PETSc. Collective."""
    tasks = launched_tasks()
    try:
        if os.environ.get("HPC_TOMO_SOLVER") == "scipy":
            raise ImportError("HPC_TOMO_SOLVER is set to scipy")
        alone = tasks == 1 and not {"OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK"}.intersection(os.environ)
        with _as_lone_process() if alone else contextlib.nullcontext():
            communicator = _start_petsc(options)
    except ImportError as error:
        if tasks > 1:
            raise InputError(
                f"started on {tasks} ranks, but PETSc is not available ({error}). Several ranks need mpi4py, petsc4py "
                "and slepc4py: run launch/setup, or install the 'mpi' extra. One process runs without them."
            ) from None
        return Ranks()
    if tasks > 1 and communicator.size == 1:
        raise InputError(
            f"the launcher started {tasks} tasks, but MPI sees one. Use the mpiexec of the MPI that mpi4py was built "
            "with; under srun, pass --mpi=pmix for Open MPI or --mpi=pmi2 for MPICH."
        )
    return Ranks(communicator)
