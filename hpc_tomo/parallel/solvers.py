"""Sparse matrices, least squares and eigenpairs on whichever engine the ranks have. All collective."""

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from hpc_tomo.base.arrays import Floats
from hpc_tomo.parallel.operators import Matrix, Operator
from hpc_tomo.parallel.ranks import Ranks

# The libraries stop when |Aᵀr| < tolerance·|A|·|r|, with |A| a Frobenius norm that grows as they iterate.
_FROBENIUS_GROWTH = 8.0
_RESTARTS = 6


def engine(ranks: Ranks) -> Any:
    """The module that does the solving: `on_petsc` if the ranks have a communicator, else `on_scipy`."""
    return importlib.import_module("hpc_tomo.parallel." + ("on_scipy" if ranks.communicator is None else "on_petsc"))


def distributed_matrix(ranks: Ranks, operator: Operator, rows: Callable[[], sparse.csr_array]) -> Matrix:
    """The engine's matrix for a linear map, given both by its products and by this rank's rows."""
    return engine(ranks).DistributedMatrix(ranks, operator, rows)  # type: ignore[no-any-return]


def least_squares(ranks: Ranks, operator: Operator, target: Floats, tolerance: float, limit: int) -> tuple[Floats, int]:
    """LSQR for A x ≈ b, until |Aᵀ(b − A x)| ≤ tolerance·|Aᵀb| or `limit` iterations. Gives x and the iterations."""
    x, residual, iterations = np.zeros(operator.columns), target, 0
    gradient = operator.transpose(residual)
    first = ranks.norm(gradient)
    if first == 0.0:
        return x, 0
    size = _FROBENIUS_GROWTH * ranks.norm(operator.apply(gradient)) / first
    for restart in range(_RESTARTS):
        relative = tolerance * first / (size * ranks.norm(residual)) / 4**restart
        update, used = engine(ranks).lsqr(ranks, operator, residual, min(relative, 0.1), limit - iterations)
        x, iterations = x + update, iterations + used
        residual = target - operator.apply(x)
        if iterations >= limit or ranks.norm(operator.transpose(residual)) <= tolerance * first:
            break
    return x, iterations


def leading_eigenpairs(
    ranks: Ranks, operator: Operator, start: Floats, count: int, tolerance: float
) -> tuple[Floats, Floats]:
    """The largest eigenvalues of a symmetric operator, descending, and this rank's rows of their eigenvectors.

    Raises NotConverged if it cannot find them all.
    """
    total = ranks.sum(operator.columns)
    count = min(count, total)
    if total > 2 * count + 30:
        return engine(ranks).eigenpairs(ranks, operator, start, count, tolerance)  # type: ignore[no-any-return]
    # A Krylov basis would span the whole space.
    mine = sum(ranks.everyone(operator.columns)[: ranks.rank]) + np.arange(operator.columns)
    dense = ranks.join(np.column_stack([operator.apply((mine == index).astype(float)) for index in range(total)]))
    values, vectors = ranks.broadcast(np.linalg.eigh(dense) if ranks.is_root else (start, start))
    return values[::-1][:count], vectors[mine, ::-1][:, :count]
