"""Rows of a distributed array that this rank needs but need not own."""

import numpy as np

from hpc_tomo.base.arrays import Array, Integers
from hpc_tomo.parallel.ranks import Ranks


def _runs(ends: Integers) -> dict[int, slice]:
    """The runs between these ends that are not empty, by their numbers."""
    return {int(each): slice(ends[each], ends[each + 1]) for each in np.flatnonzero(np.diff(ends))}


class Halo:
    """A plan for fetching rows of a distributed array from their owners. All methods are collective.

    `needed` lists global rows; rank r owns the rows bounds[r]:bounds[r + 1]. Once the plan is made, a rank's work and
    messages depend on its neighbours alone, and not on the number of ranks.
    """

    def __init__(self, ranks: Ranks, needed: Integers, bounds: Integers) -> None:
        self._ranks, self._count = ranks, len(needed)
        self._owned = int(bounds[ranks.rank + 1] - bounds[ranks.rank])
        self._order = np.argsort(needed, kind="stable") if (needed[1:] < needed[:-1]).any() else None
        ascending = needed if self._order is None else needed[self._order]
        cuts = np.searchsorted(ascending, bounds)
        asked = ranks.exchange(np.split(ascending, cuts[1:-1]))
        self._asked = np.concatenate(asked) - bounds[ranks.rank]
        self._owners, self._askers = _runs(cuts), _runs(np.cumsum([0, *map(len, asked)]))

    def _swapped(self, values: Array, to: dict[int, slice], count: int, sources: dict[int, slice]) -> Array:
        if self._ranks.size == 1:
            return values
        incoming = np.empty((count, *values.shape[1:]), values.dtype)
        self._ranks.swap(
            {rank: values[run] for rank, run in to.items()}, {rank: incoming[run] for rank, run in sources.items()}
        )
        return incoming

    def fetch(self, owned: Array) -> Array:
        """The needed rows (needed, ...), given this rank's own rows (owned, ...)."""
        ascending = self._swapped(owned[self._asked], self._askers, self._count, self._owners)
        if self._order is None:
            return ascending
        needed = np.empty_like(ascending)
        needed[self._order] = ascending
        return needed

    def add_back(self, needed: Array) -> Array:
        """The transpose of `fetch`, if no row is needed twice: each rank's contributions, summed on their owners."""
        ascending = needed if self._order is None else needed[self._order]
        parts = self._swapped(ascending, self._owners, len(self._asked), self._askers)
        owned = np.zeros((self._owned, *needed.shape[1:]), needed.dtype)
        for run in self._askers.values():
            owned[self._asked[run]] += parts[run]
        return owned
