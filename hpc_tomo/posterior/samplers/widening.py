"""The directions in which chains spread far beyond the Gaussian approximation.

The data fix curved combinations of the unknowns, so a direction that they resolve at the final model may range over
many of its standard deviations. A trajectory moves by about one, and would cross that range as a slow random walk.
"""

from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats

MARGIN = 1.2  # over the largest spread that independent Gaussian draws would show


class Widening(NamedTuple):
    """Stretches orthonormal `directions` (coordinate, direction) by their `spreads`, and leaves the rest."""

    directions: Floats
    spreads: Floats

    @classmethod
    def of(cls, draws: Floats) -> "Widening":
        """From (draw, coordinate), which the approximation takes to be standard normal."""
        count, size = draws.shape
        if count < 2 or not size:
            return cls(np.empty((size, 0)), np.empty(0))
        _, spreads, directions = np.linalg.svd((draws - draws.mean(axis=0)) / np.sqrt(count - 1), full_matrices=False)
        wide = spreads > MARGIN * (1 + np.sqrt(size / (count - 1)))  # Marchenko and Pastur's edge
        return cls(directions[wide].T, spreads[wide])

    def change(self, coordinates: Floats, power: int = 1) -> Floats:
        """What the stretch, or with −1 its inverse, adds to each column."""
        return np.asarray((self.directions * (self.spreads**power - 1)) @ (self.directions.T @ coordinates))
