"""Where to drill next: how much a well at each place would narrow a prospect's volume.

A well tells the top's depth d. Regressed on it, the volume keeps the share 1 − ρ² of its variance, where ρ is the
correlation of the two over the realisations. What the volume's curvature in d would add is left out.
"""

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.parallel.ranks import Ranks

FEWEST_REALISATIONS = 30
KNOWN_DEPTH = 1e-3  # m: a standard deviation that is only rounding


class NextWell:
    """Running sums over this rank's realisations."""

    def __init__(self, top: Floats, volume: float) -> None:
        """`top` and `volume` are the central case's; sums about them keep their digits."""
        self._top, self._volume = top, volume
        self._of_depths, self._of_volumes = np.zeros((3, *top.shape)), np.zeros(2)

    def add(self, top: Floats, volume: float) -> None:
        deeper, larger = top - self._top, volume - self._volume
        self._of_depths += (deeper, deeper**2, deeper * larger)
        self._of_volumes += (larger, larger**2)

    def narrowing(self, count: int, ranks: Ranks) -> Floats | None:
        """The map of the share by which the volume's standard deviation would fall. Collective.

        It is NaN where some realisation has no top, and None if they are too few, or all hold the same volume.
        """
        depth, square, product = ranks.sum(self._of_depths) / max(count, 1)
        volume, volume_square = ranks.sum(self._of_volumes) / max(count, 1)
        if count < FEWEST_REALISATIONS or volume_square - volume**2 <= 1e-12 * self._volume**2 or np.isnan(depth).all():
            return None
        variance = square - depth**2
        variance[variance < KNOWN_DEPTH**2] = np.inf
        explained = (product - depth * volume) ** 2 / (variance * (volume_square - volume**2))
        left = (1 - explained) * (count - 1) / (count - 2)  # less what a line explains by chance
        return np.asarray(1 - np.sqrt(left.clip(0, 1)))
