"""The sea floor, found among slope picks: the earliest event, if it is continuous and moves out at water's speed."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.model.grid import Grid
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.proposal.trend import MAD_TO_STD, Moveouts
from hpc_tomo.rays.shooting.pair import Picks

WATER = 1500.0  # m/s
WATER_SPEEDS = (1420.0, 1570.0)  # of the floor's median move-out: cold fresh water to warm brine, and the picks' error
BINS_PER_SPREAD = 8
SAME_EVENT = 0.1  # of its depth: how far below a bin's shallowest pick another on the floor may lie, dip apart
LEAST_COVER = 0.4  # of the bins with picks: those that must have the floor
MOST_ROUGHNESS = 0.02  # of the depth: the floor picks' scatter about their neighbours' plane
FEWEST_PICKS, NEIGHBOURS = 12, 12
STEEPEST = 0.7  # the sine of the floor's dip


@dataclass(frozen=True)
class SeaFloor:
    """Given as a depth or a file, or found as points (n, 3), local to the survey's axes."""

    depth: float  # the median, as the user's z
    file: Path | None = None
    points: Floats | None = None
    slopes: Floats | None = None  # (n, 2): dz/dx and dz/dy at the points
    speed: float = math.nan  # the median move-out velocity of its picks

    def at(self, places: Floats) -> Floats:
        """Depths at places (n, 2): a weighted mean of the nearest points' planes, which go level beyond them."""
        assert self.points is not None
        assert self.slopes is not None
        return _planes(self.points, self.slopes, places, 0)


def _planes(points: Floats, slopes: Floats, places: Floats, skipped: int) -> Floats:
    distance, near = (each[:, skipped:] for each in KDTree(points[:, :2]).query(places, min(NEIGHBOURS, len(points))))
    usual = float(np.median(KDTree(points[:, :2]).query(points[:, :2], min(NEIGHBOURS, len(points)))[0][:, -1])) or 1.0
    gaps = (places[:, None] - points[near, :2]) * (usual / np.maximum(distance, usual))[..., None]
    depths = points[near, 2] + np.sum(gaps * slopes[near], axis=2)
    middle = np.median(depths, axis=1, keepdims=True)
    spread = MAD_TO_STD * np.median(np.abs(depths - middle), axis=1, keepdims=True) + 1e-9
    weights = 1 / (1 + (2 * distance / usual) ** 2) / (1 + ((depths - middle) / (2 * spread)) ** 2)
    return np.asarray(np.sum(weights * depths, axis=1) / weights.sum(axis=1))


def _in_water(picks: Picks, moveouts: Moveouts) -> tuple[Floats, Floats]:
    """Each pick's point (n, 3) and slopes (n, 2), migrated at water's speed; NaN where that cannot be."""
    sines = moveouts.by_midpoint * WATER / 2
    cosine = np.sqrt(1 - np.where(np.hypot(*sines.T) < STEEPEST, np.sum(sines**2, axis=1), np.nan))
    distance = WATER / 2 * np.sqrt(moveouts.time**2 - moveouts.offset**2 * (WATER**-2 - moveouts.dip_term))
    points = (picks.sources + picks.receivers) / 2 + distance[:, None] * np.column_stack([-sines, cosine])
    return points, sines / cosine[:, None]


def _earliest(places: Floats, times: Floats, slack: Floats, size: float) -> tuple[Mask, int]:
    """Which picks are about as early as any in their square bin of this size, and the number of bins."""
    bins = np.unique(np.floor(places / size), axis=0, return_inverse=True)[1].ravel()
    first = np.full(bins.max(initial=-1) + 1, np.inf)
    np.minimum.at(first, bins, times)
    return times <= (1 + SAME_EVENT) * first[bins] + slack, len(first)


def find_sea_floor(picks: Picks, axes: Grid, ranks: Ranks) -> SeaFloor | None:
    """From this rank's sound picks, local to `axes`. None if they show no sea floor. Collective."""
    moveouts, middles = Moveouts.of(picks), (picks.sources + picks.receivers) / 2
    size = max(ranks.max(float(moveouts.offset.max(initial=0.0))), 1.0) / BINS_PER_SPREAD
    with np.errstate(all="ignore"):
        points, slopes = _in_water(picks, moveouts)
        slack = np.hypot(*moveouts.by_midpoint.T) * size
        found = np.column_stack([middles, moveouts.normal_time, slack, moveouts.speed, points, slopes])
    found = ranks.join(found[_earliest(middles[:, :2], moveouts.normal_time, slack, size)[0]])
    found = found[np.lexsort(found[:, :4].T)]
    earliest, bins = _earliest(found[:, :2], found[:, 3], found[:, 4], size)
    found = found[earliest & np.isfinite(found).all(axis=1)]
    found = found[np.abs(np.log(found[:, 5] / WATER)) < 2 * np.log(WATER_SPEEDS[1] / WATER)]
    if len(found) < FEWEST_PICKS or _earliest(found[:, :2], found[:, 3], found[:, 4], size)[1] < LEAST_COVER * bins:
        return None
    speed, points, slopes = float(np.median(found[:, 5])), found[:, 6:9], found[:, 9:]
    misses = np.abs(points[:, 2] - _planes(points, slopes, points[:, :2], 1)) / (points[:, 2] - found[:, 2])
    if not WATER_SPEEDS[0] < speed < WATER_SPEEDS[1] or MAD_TO_STD * np.median(misses) > MOST_ROUGHNESS:
        return None
    kept = misses < SAME_EVENT / 2
    return SeaFloor(float(np.median(points[kept, 2])) + axes.origin[2], None, points[kept], slopes[kept], speed)
