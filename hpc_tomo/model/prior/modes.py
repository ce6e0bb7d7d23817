"""The square root of a stationary covariance, as a basis per axis and an amplitude per mode."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers


@dataclass(frozen=True)
class Modes(ABC):
    """Coefficients = Σ amplitude · w · (bases[0] ⊗ bases[1] ⊗ bases[2]), for independent standard normal w.

    The columns of a basis are orthogonal. A constant axis has a single one, of ones.
    """

    bases: tuple[Floats, ...]
    size: float  # multiplies every amplitude

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(basis.shape[1] for basis in self.bases)

    @abstractmethod
    def _variances(self, y: Integers, z: Integers) -> Floats:
        """At size 1, shaped (x mode, line), for lines with these y and z modes."""

    def amplitudes(self, lines: slice | Integers) -> Floats:
        """Shaped (x mode, line), for some of the flattened (y, z) modes."""
        y, z = np.divmod(np.r_[lines], self.shape[2])
        return np.asarray(self.size * np.sqrt(self._variances(y, z)))

    def roughness_order(self, axis: int) -> Integers:
        """Each mode's place along an axis, from 0 for the smoothest."""
        roughness = np.sum(np.diff(self.bases[axis], axis=0) ** 2, axis=0)
        return np.argsort(np.argsort(roughness, kind="stable"))
