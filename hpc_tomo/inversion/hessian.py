"""The data's Hessian in the whitened unknowns: H = (W J D)ᵀ (W J D). The posterior precision of w is I + H."""

from collections.abc import Callable
from dataclasses import dataclass

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.jacobian import Jacobian
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.parallel.petsc_log import logged

BLOCK = 64  # vectors per pass over the Jacobian


@dataclass(frozen=True)
class Hessian:
    """H as products, never formed. Vectors hold this rank's entries of w, or its rows. All methods are collective."""

    prior: Prior
    jacobian: Jacobian

    @logged("TomoForward")
    def forward(self, w: Floats) -> Floats:
        """W J D w: the change of the weighted residuals."""
        return self.jacobian.apply(self.prior.root(w))

    @logged("TomoBackward")
    def backward(self, rows: Floats) -> Floats:
        """(W J D)ᵀ on one value for each weighted residual: the transpose of `forward`."""
        return self.prior.root_transpose(self.jacobian.transpose(rows))

    @logged("TomoBackward")
    def backward_block(self, width: int, block_of: Callable[[int], Floats]) -> Floats:
        """`backward` on `width` columns, in single precision. `block_of(data set)` is (pick, component, column)."""
        return self.prior.root_transpose(self.jacobian.transpose_block(width, block_of))

    @logged("TomoHessian")
    def apply(self, w: Floats) -> Floats:
        """H w, in double precision."""
        return self.prior.root_transpose(self.jacobian.normal(self.prior.root(w)))

    @logged("TomoHessianBlock")
    def apply_block(self, block: Floats) -> Floats:
        """H on each column, in single precision: far cheaper per column than `apply`."""
        return self.prior.root_transpose(self.jacobian.normal_block(self.prior.root(block)))
