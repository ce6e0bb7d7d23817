"""The PETSc and SLEPc engine. Options with the prefix -tomo_ reach its solvers."""

import atexit
import contextlib
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse
from slepc4py import SLEPc

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError, NotConverged
from hpc_tomo.parallel.lsqr_stop import LsqrStop
from hpc_tomo.parallel.operators import Operator
from hpc_tomo.parallel.ranks import Ranks

NAME = "petsc"
PREFIX = "tomo_"
_WIDER = "That is beyond this PETSc's 32 bits; use one configured --with-64-bit-indices."

if np.dtype(PETSc.ScalarType) != np.float64:
    raise InputError(
        f"this PETSc is built for {np.dtype(PETSc.ScalarType)}, and hpc_tomo needs real numbers in double precision. "
        "Use one configured --with-scalar-type=real --with-precision=double, or on one process set "
        "HPC_TOMO_SOLVER=scipy"
    )

# Objects that call back into Python, oldest first. Left to itself PETSc would destroy them when Python has gone.
_alive: dict[int, Any] = {}


def _kept(made: Any) -> Any:
    _alive[id(made)] = made
    return made


def _destroy(*objects: Any) -> None:
    for each in objects:
        _alive.pop(id(each), None)
        each.destroy()


@atexit.register
def _destroy_all() -> None:
    for each in [] if PETSc.Sys.isFinalized() else [*reversed(_alive.values())]:
        with contextlib.suppress(PETSc.Error, SystemError):  # a solver that was interrupted may refuse, and is left
            _destroy(each)


def _before_mpi_ends(*_: Any) -> None:
    """A script may call MPI.Finalize itself, which first deletes the attributes of COMM_SELF."""
    _destroy_all()
    SLEPc._finalize()
    PETSc._finalize()


MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=_before_mpi_ends), True)


@contextlib.contextmanager
def _own_errors() -> Iterator[None]:
    """What our code raised inside PETSc, Ctrl-C included. Newer versions wrap it in errors of theirs."""
    try:
        yield
    except (PETSc.Error, SystemError) as error:
        cause: BaseException = error
        while isinstance(cause, PETSc.Error | SystemError) and cause.__cause__:
            cause = cause.__cause__
        raise cause from None


class _Shell:
    """It holds the operator weakly, so that a matrix that is never closed does not keep a Jacobian in memory."""

    def __init__(self, operator: Operator) -> None:
        self.operator = weakref.proxy(operator)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array[:] = self.operator.apply(x.array_r)

    def multTranspose(self, _: Any, y: Any, x: Any) -> None:
        x.array[:] = self.operator.transpose(y.array_r)


def _shell(ranks: Ranks, operator: Operator) -> Any:
    size = ((operator.rows, None), (operator.columns, None))
    if (largest := max(ranks.sum(operator.rows), ranks.sum(operator.columns))) > np.iinfo(PETSc.IntType).max:
        raise InputError(f"the problem needs indices up to {largest:,}. {_WIDER}")
    matrix = _kept(PETSc.Mat().createPython(size, _Shell(operator), comm=ranks.communicator))
    matrix.setUp()
    return matrix


def _assembled(ranks: Ranks, rows: sparse.csr_array, own_columns: int, kind: str) -> Any:
    if (largest := max(ranks.max(rows.nnz), ranks.sum(rows.shape[0]))) > np.iinfo(PETSc.IntType).max:
        raise InputError(f"-{PREFIX}mat_type {kind} needs indices up to {largest:,}. {_WIDER}")
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType, copy=False), rows.data)
    size = ((rows.shape[0], None), (own_columns, rows.shape[1]))
    matrix = PETSc.Mat().createAIJ(size, csr=csr, comm=ranks.communicator)
    try:
        return matrix.convert(kind)
    except PETSc.Error:
        raise InputError(f'-{PREFIX}mat_type: this PETSc cannot make a matrix of the type "{kind}"; try aij') from None


class DistributedMatrix:
    """A PETSc matrix whose products are the operator's. With -tomo_mat_type it is instead assembled from `rows()`, in
    that format of PETSc's own: slower and several times larger, but open to PETSc's tools."""

    def __init__(self, ranks: Ranks, operator: Operator, rows: Callable[[], sparse.csr_array]) -> None:
        self._operator, kind = operator, PETSc.Options(PREFIX).getString("mat_type", "python")
        self._matrix = (
            _shell(ranks, operator) if kind == "python" else _assembled(ranks, rows(), operator.columns, kind)
        )
        self._matrix.setOptionsPrefix(PREFIX)
        self._matrix.viewFromOptions("-mat_view")
        self._x, self._y = self._matrix.createVecs()

    def apply(self, x: Floats) -> Floats:
        self._x.array[:] = x
        with _own_errors():
            self._matrix.mult(self._x, self._y)
        return np.array(self._y.array_r)

    def transpose(self, y: Floats) -> Floats:
        self._y.array[:] = y
        with _own_errors():
            self._matrix.multTranspose(self._y, self._x)
        return np.array(self._x.array_r)

    def close(self) -> None:
        _destroy(self._matrix, self._x, self._y)


@contextlib.contextmanager
def _solver(kind: Any, ranks: Ranks, operator: Operator) -> Iterator[tuple[Any, Any, Any, Any]]:
    """A solver, the operator as a matrix, and its two vectors. After an error they are left, as destroying waits."""
    matrix = _shell(ranks, operator)
    x, y = matrix.createVecs()
    solver = _kept(kind().create(ranks.communicator))
    solver.setOptionsPrefix(PREFIX)
    with _own_errors():
        yield solver, matrix, x, y
    _destroy(solver, matrix, x, y)


def lsqr(ranks: Ranks, operator: Operator, target: Floats, tolerance: float, limit: int) -> tuple[Floats, int]:
    test = LsqrStop(ranks, operator)
    watched = Operator(operator.rows, operator.columns, test.apply, test.transpose)
    with _solver(PETSc.KSP, ranks, watched) as (solver, matrix, x, y):
        solver.setType("lsqr")
        solver.getPC().setType("none")
        solver.setOperators(matrix)
        solver.setTolerances(rtol=tolerance, max_it=limit)
        solver.setFromOptions()
        if solver.getType() == "lsqr":
            relative, reasons = solver.getTolerances()[0], PETSc.KSP.ConvergedReason
            verdicts = {True: reasons.CONVERGED_RTOL, False: reasons.CONVERGED_ITERATING}
            solver.setConvergenceTest(lambda _, step, residual: verdicts[test.stops(step, residual, relative)])
        y.array[:] = target
        solver.solve(y, x)
        solution, iterations = np.array(x.array_r), int(solver.getIterationNumber())
    return solution, iterations


def eigenpairs(ranks: Ranks, operator: Operator, start: Floats, count: int, tolerance: float) -> tuple[Floats, Floats]:
    with _solver(SLEPc.EPS, ranks, operator) as (solver, matrix, x, _):
        solver.setOperators(matrix)
        solver.setProblemType(SLEPc.EPS.ProblemType.HEP)
        solver.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        solver.setDimensions(count, mpd=min(max(count, 30), 400))
        solver.setTolerances(tolerance, 200)
        x.array[:] = start
        solver.setInitialSpace(x)
        solver.setFromOptions()
        solver.solve()
        found, reason = min(solver.getConverged(), count), solver.getConvergedReason()
        values, vectors = np.empty(found), np.empty((found, operator.columns))
        for index in range(found):
            values[index] = solver.getEigenpair(index, x).real
            vectors[index] = x.array_r
    if found < count or reason <= 0:
        names = [name for name, code in vars(SLEPc.EPS.ConvergedReason).items() if code == reason]
        raise NotConverged.after(found, count, f"SLEPc says {names[0] if names else reason}")
    return values, vectors.T
