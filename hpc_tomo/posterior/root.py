"""The symmetric square root (I + H)^(−1/2) of the posterior covariance of w.

The resolved space is treated exactly. On the remainder a Chebyshev polynomial of the deflated H stands for the
function, so the sum of the two does not depend on where the spectrum was cut: fewer eigenpairs only raise the degree.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.posterior.spectrum import Spectrum

ACCURACY = 3e-3  # relative, in every direction of the remainder
HEADROOM = 1.02  # over the largest eigenvalue left out


def inverse_root_series(top: float) -> Floats:
    """Chebyshev coefficients of (1 + λ)^(−1/2) for 0 ≤ λ ≤ top, to the relative ACCURACY."""
    count = 32 + int(24 * math.sqrt(top))
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    exact = (1 + top * (nodes + 1) / 2) ** -0.5
    series = fft.dct(exact) / count
    series[0] /= 2
    short, enough = 1, count // 2
    while enough - short > 1:
        middle = (short + enough) // 2
        close = np.abs(chebyshev.chebval(nodes, series[:middle]) / exact - 1).max() < ACCURACY
        short, enough = (short, middle) if close else (middle, enough)
    return np.asarray(series[:enough])


class PosteriorRoot:
    """All collective."""

    def __init__(self, hessian: Hessian, spectrum: Spectrum) -> None:
        self._hessian, self._spectrum, self._ranks = hessian, spectrum, hessian.prior.ranks
        self._single = spectrum.vectors.astype(np.float32)
        self._top = HEADROOM * max(spectrum.next_value, 1.0)

    def apply(self, block: Floats) -> tuple[Floats, Floats]:
        """The root on each column: its whole result, and its part in the resolved space."""
        vectors, values = self._spectrum.vectors, self._spectrum.values
        along = self._ranks.sum(vectors.T @ block)
        resolved = vectors @ (along / np.sqrt(1 + values)[:, None])
        return resolved + self._remainder((block - vectors @ along).astype(np.float32)), resolved

    def _deflated(self, block: Floats) -> Floats:
        along = self._ranks.sum(block.T @ self._single)  # BLAS does this a third faster than its transpose
        return block - self._single @ along.T.copy()

    def _remainder(self, block: Floats) -> Floats:
        size = self._ranks.norm(block)
        while True:
            series, stretch = inverse_root_series(self._top), np.float32(2 / self._top)
            earlier, latest, total = block, block, series[0] * block.astype(float)
            for degree, coefficient in enumerate(series[1:], 1):
                shifted = self._deflated(stretch * self._hessian.apply_block(latest) - latest)
                earlier, latest = latest, shifted if degree == 1 else 2 * shifted - earlier
                total += coefficient * latest
                # Chebyshev terms grow only beyond their interval: Lanczos missed a copy of a repeated eigenvalue.
                if degree % 8 == 0 and self._ranks.norm(latest) > 1.01 * size:
                    break
            if not self._ranks.norm(latest) > 1.01 * size:
                return np.asarray(total)
            self._top *= 2
