"""The SciPy engine, for one process."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import NotConverged
from hpc_tomo.parallel.operators import Operator
from hpc_tomo.parallel.ranks import Ranks

NAME = "scipy"


class DistributedMatrix:
    """The operator itself: one process needs no more."""

    def __init__(self, ranks: Ranks, operator: Operator, rows: Callable[[], sparse.csr_array]) -> None:
        self.apply, self.transpose = operator.apply, operator.transpose

    def close(self) -> None:
        """It holds nothing that Python would not free."""


def _wrap(operator: Operator) -> linalg.LinearOperator:
    return linalg.LinearOperator((operator.rows, operator.columns), operator.apply, operator.transpose, dtype=float)


def lsqr(ranks: Ranks, operator: Operator, target: Floats, tolerance: float, limit: int) -> tuple[Floats, int]:
    result = linalg.lsqr(_wrap(operator), target, atol=tolerance, btol=0.0, conlim=0.0, iter_lim=limit)
    return result[0], int(result[2])


def eigenpairs(ranks: Ranks, operator: Operator, start: Floats, count: int, tolerance: float) -> tuple[Floats, Floats]:
    try:
        values, vectors = linalg.eigsh(_wrap(operator), count, which="LA", v0=start, tol=tolerance)
    except linalg.ArpackError as error:
        raise NotConverged.after(len(getattr(error, "eigenvalues", ())), count, str(error).strip()) from None
    order = np.argsort(-values)
    return values[order], vectors[:, order]
