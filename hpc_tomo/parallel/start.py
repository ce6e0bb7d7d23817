"""Find the engine and the ranks of this process."""

import contextlib
import functools
import importlib
import logging
import os
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

from hpc_tomo.base.errors import InputError
from hpc_tomo.parallel.launcher import launched_tasks
from hpc_tomo.parallel.petsc_log import start_logging
from hpc_tomo.parallel.ranks import Ranks


@contextlib.contextmanager
def _open_mpi_settings(alone: bool) -> Iterator[None]:
    """Defaults for starting Open MPI. They are then taken back, or programs that we start, such as sbatch, would
    inherit them.

    Our windows are all of shared memory, and in Open MPI 5 the UCX component prints an error as it declines each one.
    Without a launcher, it would start a daemon and open ports for ranks that will never come. It would also use a
    temporary folder that all of the user's processes share, and that one may remove as another is starting.
    """
    settings = {"OMPI_MCA_osc": "^ucx,pt2pt"}
    with contextlib.ExitStack() as stack:
        if alone:
            settings |= {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_btl": "self"}
            with contextlib.suppress(OSError):
                own = tempfile.TemporaryDirectory(prefix="hpc_tomo-", ignore_cleanup_errors=True)
                settings["OMPI_MCA_orte_tmpdir_base"] = settings["TMPDIR"] = stack.enter_context(own)
                if "TMPDIR" in os.environ:  # which alone Open MPI 5 reads
                    stack.callback(os.environ.__setitem__, "TMPDIR", os.environ.pop("TMPDIR"))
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
    engine = importlib.import_module("hpc_tomo.parallel.on_petsc")  # refuses a PETSc of the wrong numbers
    start_logging(engine.PETSc)
    return MPI.COMM_WORLD


def _share_settings(ranks: Ranks) -> None:
    """Open MPI's mpiexec passes its environment only to the ranks on its own host, and ranks that differ in a setting
    may wait for each other for ever. So a rank that lacks one of ours takes it from the first that has it."""
    own = {name: value for name, value in os.environ.items() if name.startswith("HPC_TOMO_")}
    for settings in ranks.everyone(own):
        for name, value in settings.items():
            os.environ.setdefault(name, value)


@functools.cache
def world(options: tuple[str, ...] = ()) -> Ranks:
    """All the ranks that were launched. HPC_TOMO_SOLVER=scipy keeps one process off PETSc. Collective."""
    tasks = launched_tasks()
    try:
        if os.environ.get("HPC_TOMO_SOLVER") == "scipy":
            raise ImportError("HPC_TOMO_SOLVER is set to scipy")
        alone = tasks == 1 and not {"OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK"}.intersection(os.environ)
        with _open_mpi_settings(alone):
            communicator = _start_petsc(options)
    except ImportError as error:
        if tasks > 1:
            raise InputError(
                f"started on {tasks} ranks, but PETSc is not available ({error}). Several ranks need mpi4py, petsc4py "
                "and slepc4py: run launch/setup, or install the 'mpi' extra. One process runs without them."
            ) from None
        if options:
            logging.getLogger(__name__).warning("hpc-tomo: without PETSc, this has no effect: %s", " ".join(options))
        return Ranks()
    if tasks > 1 and communicator.size == 1:
        raise InputError(
            f"the launcher started {tasks} tasks, but MPI sees one. Use the mpiexec of the MPI that mpi4py was built "
            "with; under srun, pass --mpi=pmix for Open MPI or --mpi=pmi2 for MPICH."
        )
    ranks = Ranks(communicator)
    _share_settings(ranks)
    return ranks
