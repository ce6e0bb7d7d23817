"""Realisations of surfaces. Rank r holds those whose number is r modulo the number of ranks."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hpc_tomo.bars.statistics import SampleStatistics
from hpc_tomo.base.arrays import Array, Floats
from hpc_tomo.interpretation.maps.grid import Footprint, MapGrid
from hpc_tomo.parallel.ranks import Ranks

EXCEEDED = (90, 50, 10)  # P90 is the value that 90% of realisations exceed: a small volume, a shallow depth
SHARES = tuple(1 - percent / 100 for percent in EXCEEDED)
VALUES_AT_ONCE = 1 << 22  # of all realisations together, in the work arrays of maps


def own_numbers(count: int, ranks: Ranks) -> range:
    """The numbers of the realisations that this rank holds, out of `count`."""
    return range(ranks.rank, count, ranks.size)


def in_order(own: Array, count: int, ranks: Ranks) -> Array:
    """Small rows, one for each of a rank's realisations, as those of all realisations. Collective."""
    return np.asarray(ranks.join(own)[np.argsort(ranks.join(np.array(own_numbers(count, ranks), int)))])


@dataclass
class Realisations:
    """One surface. Depths are the user's, not local.

    Tying to wells changes the arrays in place, because there may be no room for a copy.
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

    def on(self, other: MapGrid) -> Footprint:
        """From this surface's map to another."""
        return self.map.bilinear(other.nodes())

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

    def statistics(self, surface: Realisations) -> dict[str, Floats]:
        """As `SampleStatistics.statistics`. Collective."""
        spread = SampleStatistics.of_shape(surface.map.shape)
        for total, resolved, number in zip(surface.total, surface.resolved, self.own, strict=True):
            spread.add(total, resolved, float(self.to_contour[number]))
        return spread.merged(self.ranks).statistics()

    def quantiles(self, surface: Realisations) -> Floats:
        """Maps of depth for EXCEEDED. Each rank sorts all realisations at some nodes. Collective."""
        parts, ranks = [], self.ranks
        for nodes in surface.runs(self.count):
            shares = np.array_split(block_of(surface.total, nodes).T, ranks.size, axis=1)
            mine = np.concatenate(ranks.exchange([share.ravel() for share in shares])).reshape(self.count, -1)
            parts.append(ranks.join(np.quantile(mine, SHARES, axis=0).T.astype(float)))
        return np.asarray(surface.depth + np.concatenate(parts).T.reshape(-1, *surface.map.shape))


def block_of(maps: Sequence[Floats], nodes: slice) -> Floats:
    """Shaped (node, map), for a run of the flattened maps' nodes."""
    rows = np.array([each.reshape(-1)[nodes] for each in maps], np.float32)
    return rows.reshape(len(maps), nodes.stop - nodes.start).T
