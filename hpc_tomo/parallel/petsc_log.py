"""Our stages and main events in PETSc's log, so that `-log_view` shows them by name. Without PETSc they do nothing.

PETSc's summary joins the ranks' records by their numbers, so all ranks must register the same names in the same order.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, Literal, get_args

# PETSc's table has room for 16 characters.
Event = Literal[
    "TomoTrace",  # all picks, through one model of the inversion
    "TomoJacobian",  # making its rows
    "TomoForward",  # W J D on a vector
    "TomoBackward",  # its transpose
    "TomoHessian",  # both in one pass
    "TomoHessianBlock",  # the same on a block of vectors
    "TomoMigrate",  # one sample, carried to picks, horizons and prospects
    "TomoCheckpoint",
]
_STAGES_OF_ONE_RANK = ("simulating",)  # the others are registered as all ranks first enter them

_petsc: Any = None
_events: dict[str, Any] = {}


def start_logging(petsc: Any) -> None:
    """Register the names with petsc4py's `PETSc` module, once it has been initialised. Collective."""
    global _petsc
    _petsc, kind = petsc, petsc.Log.Class("hpc_tomo")
    _events.update({name: petsc.Log.Event(name, kind) for name in get_args(Event)})
    for name in _STAGES_OF_ONE_RANK:
        petsc.Log.Stage(name)


def _is_logging() -> bool:
    return _petsc is not None and not _petsc.Sys.isFinalized()


@contextlib.contextmanager
def logged_stage(name: str) -> Iterator[None]:
    """Charge the block's time, and the events within it, to the stage of this name."""
    with _petsc.Log.Stage(name) if _is_logging() else contextlib.nullcontext():
        yield


@contextlib.contextmanager
def logged(name: Event) -> Iterator[None]:
    """Count and time a block as an event of the current stage. As a decorator, it does so for each call."""
    with _events[name] if _is_logging() else contextlib.nullcontext():
        yield
