"""The PETSc and SLEPc engine. Options with the prefix -tomo_ reach its solvers."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from slepc4py import SLEPc

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.parallel.operators import Operator
from hpc_tomo.parallel.ranks import Ranks

NAME = "petsc"
PREFIX = "tomo_"
_WIDER = "That is beyond this PETSc's 32 bits; use one configured --with-64-bit-indices."


class _Shell:
    def __init__(self, operator: Operator) -> None:
        self.operator = operator

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array[:] = self.operator.apply(x.array_r)

    def multTranspose(self, _: Any, y: Any, x: Any) -> None:
        x.array[:] = self.operator.transpose(y.array_r)


def _shell(ranks: Ranks, operator: Operator) -> Any:
    size = ((operator.rows, None), (operator.columns, None))
    if (largest := max(ranks.sum(operator.rows), ranks.sum(operator.columns))) > np.iinfo(PETSc.IntType).max:
        raise InputError(f"the problem needs indices up to {largest:,}. {_WIDER}")
    matrix = PETSc.Mat().createPython(size, _Shell(operator), comm=ranks.communicator)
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
        kind = PETSc.Options(PREFIX).getString("mat_type", "python")
        self._matrix = (
            _shell(ranks, operator) if kind == "python" else _assembled(ranks, rows(), operator.columns, kind)
        )
        self._matrix.setOptionsPrefix(PREFIX)
        self._matrix.viewFromOptions("-mat_view")
        self._x, self._y = self._matrix.createVecs()

    def apply(self, x: Floats) -> Floats:
        self._x.array[:] = x
        self._matrix.mult(self._x, self._y)
        return np.array(self._y.array_r)

    def transpose(self, y: Floats) -> Floats:
        self._y.array[:] = y
        self._matrix.multTranspose(self._y, self._x)
        return np.array(self._x.array_r)

    def close(self) -> None:
        for each in (self._matrix, self._x, self._y):
            each.destroy()


@contextlib.contextmanager
def _solver(kind: Any, ranks: Ranks, operator: Operator) -> Iterator[tuple[Any, Any, Any, Any]]:
    """A solver, the operator as a matrix, and its two vectors. After an error they are left, as destroying waits."""
    matrix = _shell(ranks, operator)
    x, y = matrix.createVecs()
    solver = kind().create(ranks.communicator)
    solver.setOptionsPrefix(PREFIX)
    yield solver, matrix, x, y
    for each in (solver, matrix, x, y):
        each.destroy()


def lsqr(ranks: Ranks, operator: Operator, target: Floats, tolerance: float, limit: int) -> tuple[Floats, int]:
    with _solver(PETSc.KSP, ranks, operator) as (solver, matrix, x, y):
        solver.setType("lsqr")
        solver.getPC().setType("none")
        solver.setOperators(matrix)
        solver.setTolerances(rtol=tolerance, max_it=limit)
        solver.setFromOptions()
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
        found = min(solver.getConverged(), count)
        values, vectors = np.empty(found), np.empty((found, operator.columns))
        for index in range(found):
            values[index] = solver.getEigenpair(index, x).real
            vectors[index] = x.array_r
    return values, vectors.T
