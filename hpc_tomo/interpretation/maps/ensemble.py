"""Realisations of surfaces. Rank r holds those whose number is r modulo the number of ranks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hpc_tomo.bars.statistics import MEANINGS, SampleStatistics
from hpc_tomo.base.arrays import Array, Floats
from hpc_tomo.interpretation.maps.grid import MapGrid, Resampling
from hpc_tomo.parallel.ranks import Ranks

EXCEEDED = (90, 50, 10)  # P90 is the value that 90% of realisations exceed: a small volume, a shallow depth
SHARES = tuple(1 - percent / 100 for percent in EXCEEDED)
VALUES_AT_ONCE = 1 << 22  # of all realisations together, in the work arrays of maps
STATISTICS_VALUES = 20  # at each node, while the ranks' sums are merged


def own_numbers(count: int, ranks: Ranks) -> range:
    """The numbers of the realisations that this rank holds, out of `count`."""
    return range(ranks.rank, count, ranks.size)


def in_order(own: Array, count: int, ranks: Ranks) -> Array:
    """Small rows, one for each of a rank's realisations, as those of all realisations. Collective."""
    return np.asarray(ranks.join(own)[np.argsort(ranks.join(np.array(own_numbers(count, ranks), int)))])


@dataclass
class Realisations:
    """One surface. Depths are the user's, not local.

    Tying to wells changes the departures in place, because there may be no room for a copy. It replaces `depth`, which
    the ranks of a machine hold once between them.
    """

    name: str
    map: MapGrid
    depth: Floats  # the central case
    total: list[Floats] = field(default_factory=list)  # departures from it in this rank's realisations, as float32
    resolved: list[Floats] = field(default_factory=list)  # and their resolved parts

    def append(self, total: Floats, resolved: Floats) -> None:
        """The departures in this rank's next realisation."""
        self.total.append(total.astype(np.float32))
        self.resolved.append(resolved.astype(np.float32))

    def on(self, other: MapGrid) -> Resampling:
        """From this surface's map to another."""
        return self.map.onto(other)

    def at(self, places: Floats, maps: Sequence[Floats]) -> Floats:
        """Shaped (map, place), for maps of this surface and local places (n, 2)."""
        footprint = self.map.bilinear(places)
        return np.array([footprint.interpolate(each) for each in maps]).reshape(len(maps), len(places))

    def runs(self, width: int) -> list[slice]:
        """Runs of the flattened map's nodes, short enough to hold so many values at each."""
        step = max(VALUES_AT_ONCE // max(width, 1), 1)
        return [slice(start, min(start + step, self.depth.size)) for start in range(0, self.depth.size, step)]


@dataclass(frozen=True)
class Ensemble:
    """All of a job's surfaces. Realisation s of each comes from the sample s of the model, so they move together."""

    surfaces: dict[str, Realisations]
    to_contour: Floats  # of every sample
    ranks: Ranks

    @property
    def count(self) -> int:
        return len(self.to_contour)

    @property
    def own(self) -> range:
        return own_numbers(self.count, self.ranks)

    def _maps(self, surface: Realisations, runs: Iterable[Floats]) -> Floats:
        """(map, x, y), once on each machine, from the root's runs of nodes (map, node)."""
        parts = [np.ascontiguousarray(each) for each in runs if self.ranks.is_root]
        return self.ranks.once(lambda: np.concatenate(parts, axis=1).reshape(-1, *surface.map.shape))

    def statistics(self, surface: Realisations) -> dict[str, Floats]:
        """As `SampleStatistics.statistics`. Collective."""

        def at(nodes: slice) -> Floats:
            spread = SampleStatistics.of_shape((nodes.stop - nodes.start,))
            for total, resolved, number in zip(surface.total, surface.resolved, self.own, strict=True):
                spread.add(total.reshape(-1)[nodes], resolved.reshape(-1)[nodes], float(self.to_contour[number]))
            return np.array(list(spread.merged(self.ranks).statistics().values()))

        return dict(zip(MEANINGS, self._maps(surface, map(at, surface.runs(STATISTICS_VALUES))), strict=True))

    def quantiles(self, surface: Realisations) -> Floats:
        """Maps of depth for EXCEEDED. Each rank sorts all realisations at some nodes. Collective."""
        ranks = self.ranks

        def at(nodes: slice) -> Floats:
            shares = np.array_split(block_of(surface.total, nodes).T, ranks.size, axis=1)
            mine = np.concatenate(ranks.exchange([share.ravel() for share in shares])).reshape(self.count, -1)
            found = ranks.gather(np.quantile(mine, SHARES, axis=0).T.astype(float)).T
            return np.asarray(surface.depth.reshape(-1)[nodes] + found) if ranks.is_root else found

        return self._maps(surface, map(at, surface.runs(self.count)))


def block_of(maps: Sequence[Floats], nodes: slice) -> Floats:
    """Shaped (node, map), for a run of the flattened maps' nodes."""
    rows = np.array([each.reshape(-1)[nodes] for each in maps], np.float32)
    return rows.reshape(len(maps), nodes.stop - nodes.start).T
