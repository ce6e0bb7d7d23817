"""Symmetric banded systems. band[i, k] is the entry in row i and column i + k."""

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inner


@inner
def solve_positive(band: Floats, size: int, values: Floats) -> bool:
    """Overwrite `values` with the solution and `band` with its factors. False unless the matrix is positive."""
    for i in range(size):
        if not band[i, 0] > 0.0:
            return False
        reach, band[i, 0] = min(band.shape[1], size - i), 1.0 / band[i, 0]
        for k in range(1, reach):
            factor = band[i, k] * band[i, 0]
            values[i + k] -= factor * values[i]
            for j in range(k, reach):
                band[i + k, j - k] -= factor * band[i, j]
    for i in range(size - 1, -1, -1):
        rest = values[i]
        for k in range(1, min(band.shape[1], size - i)):
            rest -= band[i, k] * values[i + k]
        values[i] = rest * band[i, 0]
    return True
