"""(I + H) X = B for a block of right-hand sides, by preconditioned conjugate gradients in step.

A block product costs little more than a few single ones. It is in single precision, so this suits traces and variances,
which need a few digits, and not the steps of the inversion.
"""

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.preconditioner import Preconditioner

MOST_ITERATIONS = 400


def solve_block(hessian: Hessian, preconditioner: Preconditioner, block: Floats, tolerance: float) -> Floats:
    """Each column, (entry of w, column), to a relative `tolerance` in its preconditioned residual. Collective."""
    ranks = hessian.prior.ranks

    def dots(left: Floats, right: Floats) -> Floats:
        return np.asarray(ranks.sum(np.einsum("nc,nc->c", left, right)))

    def ratio(above: Floats, below: Floats) -> Floats:
        return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=below > 0))

    residual = preconditioner.transpose(block)
    solution, direction, size = np.zeros_like(residual), residual, dots(residual, residual)
    enough = tolerance**2 * size
    for _ in range(MOST_ITERATIONS):
        if (size <= enough).all():
            break
        step = preconditioner.apply(direction)
        product = preconditioner.transpose(step + hessian.apply_block(step.astype(np.float32)))
        length = ratio(size, dots(direction, product))
        solution, residual = solution + length * step, residual - length * product
        before, size = size, dots(residual, residual)
        direction = residual + ratio(size, before) * direction
    return solution
