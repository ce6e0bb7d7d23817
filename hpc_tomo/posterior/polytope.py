"""A normal distribution u ~ N(mean, I), truncated to lower ≤ rows · u ≤ upper: small, dense, and on one rank.

Expectation propagation (Cunningham, Hennig and Lacoste-Julien 2011) gives it an approximate mean and covariance.
Langevin chains start at that mean, in coordinates where that covariance is round, and are mirrored at the limits. So
the approximation sets only how fast they mix, however narrow the limits or far the mean is beyond them.

A mirror brings no two chains further apart, so rounding errors do not grow, and the samples are the same on any number
of ranks. Gibbs and Hamiltonian chains have no error from their STEP, but are chaotic here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import log_ndtr

from hpc_tomo.base.arrays import Floats

PASSES, DAMPING = 40, 0.3  # of expectation propagation, whose sites are updated all at once
NARROW = 0.01  # standard deviations: between limits so close, the distribution is taken as uniform
FARTHEST = 1e3  # standard deviations; it stands for infinity
STEP = 0.02  # of the time in which a chain forgets; a standard deviation errs by about half of it
MOST_FOLDS = 200  # in one step; what is still outside is left to the next


def _in_lower_tail(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """Limits mirrored, if need be, to where their probabilities keep their digits; and −1 where they were."""
    mirrored = low > -high
    return np.where(mirrored, -high, low), np.where(mirrored, -low, high), np.where(mirrored, -1.0, 1.0)


def truncated_moments(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of a standard normal between limits."""
    low, high, sign = _in_lower_tail(low.clip(-2 * FARTHEST, FARTHEST), high.clip(-FARTHEST, 2 * FARTHEST))
    width = high - low
    low = np.minimum(low, high - NARROW)
    log_mass = log_ndtr(high) + np.log1p(-np.exp(log_ndtr(low) - log_ndtr(high)))
    at_low, at_high = (np.exp(-(each**2) / 2 - log_mass) / np.sqrt(2 * np.pi) for each in (low, high))
    mean = at_low - at_high
    variance = (1 + low * at_low - high * at_high - mean**2).clip(FARTHEST**-2, 1.0)
    return sign * np.where(width < NARROW, high - width / 2, mean), np.minimum(
        variance, np.maximum(width**2, 1e-12) / 12
    )


def _propagated(mean: Floats, rows: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The approximate mean and precision."""
    precisions, pulls = np.zeros((2, len(rows)))
    for _ in range(PASSES):
        precision = np.eye(len(mean)) + rows.T @ (precisions[:, None] * rows)
        factor = linalg.cholesky(precision, lower=True)
        centre = linalg.cho_solve((factor, True), mean + rows.T @ pulls)
        variances = np.sum(linalg.solve_triangular(factor, rows.T, lower=True) ** 2, axis=0)
        without = np.maximum(1 / variances - precisions, 1e-6 / variances)  # each row's precision, less its own site
        middle, spread = (rows @ centre / variances - pulls) / without, without**-0.5
        shift, narrowing = truncated_moments((lower - middle) / spread, (upper - middle) / spread)
        precisions += DAMPING * (without / narrowing - without - precisions)
        pulls += DAMPING * ((middle + spread * shift) * without / narrowing - middle * without - pulls)
    return centre, precision


@dataclass(frozen=True)
class Polytope:
    """In coordinates x, with u = centre + x · axes, in which the approximation is standard normal.

    A face is one finite limit: normal · x ≤ distance.
    """

    centre: Floats
    axes: Floats  # (entry of x, entry of u); orthogonal
    slope: Floats  # of the negative log-density, at x = 0
    faces: Floats  # (face, entry of u)
    normals: Floats  # (face, entry of x), of unit length
    distances: Floats

    @classmethod
    def of(cls, mean: Floats, rows: Floats, lower: Floats, upper: Floats) -> "Polytope":
        """The rows have about unit length."""
        centre, precision = _propagated(mean, rows, lower, upper)
        values, vectors = linalg.eigh(precision)
        axes, limits = (vectors / np.sqrt(values)).T, np.concatenate([upper, -lower])
        faces, limits = np.vstack([rows, -rows])[np.isfinite(limits)], limits[np.isfinite(limits)]
        lengths = np.linalg.norm(normals := faces @ axes.T, axis=1)
        return cls(
            centre, axes, axes @ (centre - mean), faces, normals / lengths[:, None], (limits - faces @ centre) / lengths
        )

    def _fold(self, x: Floats, cosines: Floats) -> None:
        """Mirror each chain in the face that it is furthest beyond, until it is inside."""
        chains, beyond = np.arange(len(x)), x @ self.normals.T - self.distances
        for _ in range(MOST_FOLDS):
            faces = beyond.argmax(axis=1)
            depths = beyond[np.arange(len(faces)), faces]
            if not (out := depths > 0).any():
                return
            chains, faces, twice = chains[out], faces[out], 2 * depths[out, None]
            x[chains] -= twice * self.normals[faces]
            beyond = beyond[out] - twice * cosines[faces]

    def chains(self, count: int, steps: int, noise: Callable[[int], Floats]) -> tuple[Floats, Floats]:
        """Where so many independent chains are halfway and at the end: each (chain, entry of u).

        `noise(step)` gives standard normal numbers of that shape.
        """
        curvatures, cosines = np.sum(self.axes**2, axis=1), self.normals @ self.normals.T
        kicks = np.sqrt(2 * STEP / curvatures) * self.axes.T
        x = halfway = np.zeros((count, len(self.axes)))
        for step in range(steps):
            x = x - STEP * (self.slope + curvatures * x) + noise(step) @ kicks
            self._fold(x, cosines)
            halfway = x if step < steps // 2 else halfway
        return self.centre + halfway @ self.axes, self.centre + x @ self.axes
