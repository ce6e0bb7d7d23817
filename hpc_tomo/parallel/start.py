"""Find the engine and the ranks of this process."""

import functools
import os
from collections.abc import Sequence
from typing import Any

from hpc_tomo.base.errors import InputError
from hpc_tomo.parallel.launcher import launched_tasks
from hpc_tomo.parallel.ranks import Ranks


def _start_petsc(options: Sequence[str]) -> Any:
    import petsc4py
    import slepc4py
    from mpi4py import MPI

    petsc4py.init(["hpc-tomo", *options])
    slepc4py.init(["hpc-tomo", *options])
    return MPI.COMM_WORLD


@functools.cache
def world(options: tuple[str, ...] = ()) -> Ranks:
    """All the ranks that were launched. HPC_TOMO_SOLVER=scipy keeps one process off PETSc. Collective."""
    tasks = launched_tasks()
    try:
        if os.environ.get("HPC_TOMO_SOLVER") == "scipy":
            raise ImportError("HPC_TOMO_SOLVER is set to scipy")
        if tasks == 1 and not {"OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK"}.intersection(os.environ):
            # On its own, Open MPI would start a daemon and open ports for ranks that will never come.
            os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
            os.environ.setdefault("OMPI_MCA_btl", "self")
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
