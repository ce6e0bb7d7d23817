"""The prior of damping and Laplacian terms (Messud et al., equation 6).

Its cost is ½ Σ (c² + (Σᵢ Lᵢ² ∂ᵢ² c)²) / damping² over the coefficients c, with second differences that mirror at the
edges. Cosines are their eigenvectors, so the root is exact.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.model.prior.modes import Modes


@dataclass(frozen=True)
class LaplacianModes(Modes):
    curvatures: tuple[Floats, ...]  # per axis, the eigenvalues of −L² ∂²

    def weighted(self, factor: float) -> "LaplacianModes":
        """With the cost's Laplacian term multiplied."""
        return replace(self, curvatures=tuple(math.sqrt(factor) * each for each in self.curvatures))

    def _variances(self, y: Integers, z: Integers) -> Floats:
        return np.asarray(1 / (1 + (self.curvatures[0][:, None] + self.curvatures[1][y] + self.curvatures[2][z]) ** 2))


def laplacian_modes(shape: Sequence[int], length_cells: Sequence[float], damping: float = 1.0) -> Modes:
    """For coefficients of a shape, given the lengths L in node spacings."""
    bases, curvatures = [], []
    for count, length in zip(shape, length_cells, strict=True):
        if math.isfinite(length):
            bases.append(fft.idct(np.eye(count), axis=0, norm="ortho"))
            curvatures.append((2 * length * np.sin(np.pi * np.arange(count) / (2 * count))) ** 2)
        else:
            bases.append(np.ones((count, 1)))
            curvatures.append(np.zeros(1))
    return LaplacianModes(tuple(bases), damping, tuple(curvatures))
