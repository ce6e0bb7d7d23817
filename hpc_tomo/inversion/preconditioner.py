"""What a right preconditioner of the Gauss-Newton system is, and the noise from which its makers learn about H."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.parallel.noise import gaussian

STRONG = 1.0  # where the diagonal of H is smaller, a factor gains nothing over a scaling
PROBES = 32


def estimate_diagonal(hessian: Hessian, row_numbers: Sequence[Integers]) -> Floats:
    """diag(H), to about 25%, from noise sent back from the picks. `row_numbers` are the picks' rows in their files."""

    def noise(index: int) -> Floats:
        rows, components = row_numbers[index], hessian.jacobian.components[index]
        return gaussian(index, "probe", rows, range(components * PROBES)).reshape(len(rows), components, PROBES)

    return np.asarray(np.mean(hessian.backward_block(PROBES, noise).astype(float) ** 2, axis=1))


def scaled(factors: Floats, values: Floats) -> Floats:
    """A vector, or each column of a block, times a factor for each entry. It keeps its precision."""
    return np.asarray((factors.astype(values.dtype, copy=False) * values.T).T)


class Preconditioner(ABC):
    """P with P Pᵀ close to (I + H)⁻¹. It maps a vector, or each column of a block, to one like w.

    It does not depend on the number of ranks. All methods are collective.
    """

    inputs: int  # this rank's share of the columns of P
    _stretch: Floats | None = None

    @abstractmethod
    def _times(self, values: Floats, transposed: bool) -> Floats:
        """P, or its transpose, as it was built."""

    def apply(self, values: Floats) -> Floats:
        found = self._times(values, False)
        return found if self._stretch is None else scaled(self._stretch, found)

    def transpose(self, values: Floats) -> Floats:
        return self._times(values if self._stretch is None else scaled(self._stretch, values), True)

    def for_scaled(self, factors: Floats) -> Self:
        """For the same problem with a `ScaledPrior`. It is as good as before but for the spread of the factors."""
        other = copy.copy(self)
        other._stretch = (1.0 if self._stretch is None else self._stretch) / factors
        return other
