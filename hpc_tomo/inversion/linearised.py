"""The problem linearised about a state, for the questions that each take a solve or two."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.block_solve import BlockSolver
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.state import State
from hpc_tomo.inversion.step import DampedSystem


@dataclass(frozen=True)
class Linearised:
    """`hessian` and `residual` are those of `state.linearise()`."""

    state: State
    hessian: Hessian
    residual: Floats

    @cached_property
    def solver(self) -> BlockSolver:
        """Its preconditioner is built once, and serves the samples too."""
        return BlockSolver(self.hessian, [each.table.rows for each in self.state.data])

    @property
    def system(self) -> DampedSystem:
        return DampedSystem(self.hessian, [], preconditioner=self.solver.preconditioner)

    def reweighted(self, factors: Sequence[Floats]) -> DampedSystem:
        """The system with each pick's weight multiplied by a factor. Close its Jacobian after use. Collective."""
        hessian = Hessian(self.hessian.prior, self.hessian.jacobian.reweighted(factors))
        return DampedSystem(hessian, [], preconditioner=self.solver.preconditioner)
