"""A square root of the default prior's covariance, as a basis per axis and an amplitude per mode.

The power spectrum (1 + Σ kᵢ² aᵢ²)⁻⁴, with a = correlation / 3, is ∫ t³ e⁻ᵗ Π exp(−t kᵢ² aᵢ²) dt: a mixture of
Gaussians, each of which is a product over the axes. Each axis takes the eigenvectors of the covariance along it as
its basis, and each product of these gets its exact variance. Unlike a cosine basis this needs no padding at the edges,
so the root is square, however long the correlation. The covariance between nodes is right to 3% of sigma².
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.model.prior.modes import Modes

_SCALES = np.exp(np.arange(-24.0, 4.0, 0.4))  # t, for the trapezoid rule in log t
# Node values are coefficients smoothed by [1 4 1] / 6. The inverse of that filter falls off as (√3 − 2)^|lag|.
_REACH = 28
_SHARPEN = math.sqrt(3) * (math.sqrt(3) - 2) ** np.abs(np.arange(-_REACH, _REACH + 1))


@dataclass(frozen=True)
class MaternModes(Modes):
    powers: tuple[Floats, ...]  # a mode's variance is Σ over t of powers[0][t] ⊗ powers[1][t] ⊗ powers[2][t]

    def _variances(self, y: Integers, z: Integers) -> Floats:
        return np.asarray(self.powers[0].T @ (self.powers[1][:, y] * self.powers[2][:, z]))


def _axis(count: int, cells: float, weights: Floats) -> tuple[Floats, Floats]:
    """The basis along an axis whose a is `cells` spacings, and each Gaussian's variance in each mode."""
    lags = np.arange(-2 * _REACH, count + 2 * _REACH)
    twice = np.convolve(_SHARPEN, _SHARPEN)
    rows = np.array([np.convolve(np.exp(-((lags / cells) ** 2) / (4 * t)), twice, "valid") for t in _SCALES])
    basis = linalg.eigh(linalg.toeplitz(weights @ rows))[1][:, ::-1]
    # The quadratic form of a Toeplitz matrix is its first row against the vector's autocorrelation.
    overlap = np.fft.irfft(np.abs(np.fft.rfft(basis, 2 * count, axis=0)) ** 2, axis=0)[:count]
    overlap[1:] *= 2
    return np.ascontiguousarray(basis * np.where(basis[0] < 0, -1, 1)), np.maximum(rows @ overlap, 1e-16)


def matern_modes(
    shape: Sequence[int], correlation_cells: Sequence[float], sigma: float = 1.0, smoothness: float | None = None
) -> Modes:
    """The prior for coefficients of a shape, given its correlation lengths in node spacings.

    Matérn's ν, the `smoothness`, makes the spectrum's exponent −(ν + axes / 2) in place of −4.
    """
    varies = [count > 1 and math.isfinite(length) for count, length in zip(shape, correlation_cells, strict=True)]
    weights = _SCALES ** (smoothness or 4 - sum(varies) / 2) * np.exp(-_SCALES)
    weights /= weights.sum()
    bases, powers = [], []
    for count, length, varying in zip(shape, correlation_cells, varies, strict=True):
        basis, power = (
            _axis(count, length / 3, weights) if varying else (np.ones((count, 1)), np.ones((len(weights), 1)))
        )
        bases.append(basis)
        powers.append(power)
    return MaternModes(tuple(bases), sigma, (weights[:, None] * powers[0], *powers[1:]))
