"""Rows of a distributed array that this rank needs but need not own."""

import numpy as np

from hpc_tomo.base.arrays import Array, Integers
from hpc_tomo.parallel.ranks import Ranks


class Halo:
    """A plan for fetching rows of a distributed array from their owners. All methods are collective.

    `needed` lists global rows, ascending; rank r owns the rows bounds[r]:bounds[r + 1].
    """

    def __init__(self, ranks: Ranks, needed: Integers, bounds: Integers) -> None:
        self._ranks = ranks
        self._owned = int(bounds[ranks.rank + 1] - bounds[ranks.rank])
        self._cuts = np.searchsorted(needed, bounds)
        self._asked = [rows - bounds[ranks.rank] for rows in ranks.exchange(np.split(needed, self._cuts[1:-1]))]

    def fetch(self, owned: Array) -> Array:
        """The needed rows (needed, ...), in ascending order, given this rank's own rows (owned, ...)."""
        return np.concatenate(self._ranks.exchange([owned[rows] for rows in self._asked], list(np.diff(self._cuts))))

    def add_back(self, needed: Array) -> Array:
        """The transpose of `fetch`: each rank's contributions, summed on their owners."""
        owned = np.zeros((self._owned, *needed.shape[1:]), needed.dtype)
        parts = self._ranks.exchange(np.split(needed, self._cuts[1:-1]), [len(rows) for rows in self._asked])
        for rows, part in zip(self._asked, parts, strict=True):
            owned[rows] += part
        return owned
