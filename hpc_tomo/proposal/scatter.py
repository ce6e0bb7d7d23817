"""The noise and the delays of first arrivals, from the picks alone: their scatter within gathers, and reciprocity."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, spatial, stats
from scipy.sparse.linalg import lsqr

from hpc_tomo.base.arrays import Floats, Integers, Mask

FEWEST = 8  # differences from which a noise is estimated
ONE_SIGMA = 0.6827  # the quantile of sizes that is used: the median is zero for times rounded to a coarse sample
CHANCE = 0.01  # that delays as large as those found would appear without any
NOTABLE_DELAY = 0.5  # of the noise
WILD = 4.0  # noises: differences beyond it are wrong picks, and are cut down
BESIDE = 0.25  # of the receivers' spacing: how far off their row a shot may be, to count as among them


@dataclass(frozen=True)
class Scatter:
    """Standard deviations in s. Each is 0 if the picks do not show it."""

    along_gathers: float
    reciprocal: float
    source_delay: float
    receiver_delay: float


def _size(values: Floats) -> float:
    return float(np.quantile(np.abs(values), ONE_SIGMA)) if len(values) >= FEWEST else 0.0


def _between(points: Floats, first: Floats, second: Floats) -> tuple[Floats, Mask]:
    """How far each point is along the way from one place to another, as a share; and whether it is on that way."""
    way = second - first
    length2 = np.sum(way**2, axis=1).clip(1e-12)
    share = np.sum((points - first) * way, axis=1) / length2
    aside2 = np.sum((points - first - share[:, None] * way) ** 2, axis=1)
    return share, (np.abs(share - 0.5) <= 0.5 + 1e-6) & (aside2 <= BESIDE**2 * length2)


def _gathers(numbers: Integers) -> list[Integers]:
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def _roughness(shots: Integers, receivers: Floats, values: Floats) -> Floats:
    """Each value less the line through its two neighbours in the gather, scaled to one pick's noise; or NaN."""
    rough = np.full(len(values), np.nan)
    for rows in (each for each in _gathers(shots) if len(each) >= 3):
        first, second = rows[spatial.KDTree(receivers[rows]).query(receivers[rows], [2, 3])[1]].T
        share = _between(receivers[rows], receivers[first], receivers[second])[0]
        line = (1 - share) * values[first] + share * values[second]
        scaled = (values[rows] - line) / np.sqrt(1 + (1 - share) ** 2 + share**2)
        rough[rows] = np.where((first != rows) & (second != rows), scaled, np.nan)
    return rough


def _receiver_delay(stations: Integers, rough: Floats) -> tuple[float, float]:
    """The part of the roughness that a receiver has in every gather, and the rest: an analysis of variance."""
    size, stations = _size(rough), np.unique(stations, return_inverse=True)[1]
    counts = np.bincount(stations)
    if not size or len(counts) < FEWEST or len(rough) < 2 * len(counts):
        return 0.0, size
    tame = rough.clip(-WILD * size, WILD * size)
    means, freedom = np.bincount(stations, tame) / counts, len(rough) - len(counts)
    within, among = np.sum((tame - means[stations]) ** 2) / freedom, counts @ means**2 / len(counts)
    delay = np.sqrt(max(among - within, 0.0) / counts.mean())
    # Neighbours' roughnesses overlap, which halves the degrees of freedom.
    if among < within * stats.f.isf(CHANCE, len(counts) / 2, freedom / 2) or delay < NOTABLE_DELAY * np.sqrt(within):
        return 0.0, size
    return float(delay), _size(rough - means[stations]) * float(np.sqrt(len(rough) / freedom))


def _at_other_shots(places: Floats, shots: Integers, receivers: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each shot's value at each other shot's place, from the receivers beside it, or NaN; and its variance."""
    found, variances = np.full((2, len(places), len(places)), np.nan)
    for rows in (each for each in _gathers(shots) if len(each) >= 2):
        first, second = rows[spatial.KDTree(receivers[rows]).query(places, 2)[1]].T
        share, among = _between(places, receivers[first], receivers[second])
        found[shots[rows[0]]] = np.where(among, (1 - share) * values[first] + share * values[second], np.nan)
        variances[shots[rows[0]]] = (1 - share) ** 2 + share**2
    return found, variances


def _reciprocity(places: Floats, shots: Integers, receivers: Floats, values: Floats) -> tuple[float, float]:
    """The shots' delays and the picks' noise. The time from a to b, less that from b to a, is a's delay less b's."""
    found, variances = _at_other_shots(places, shots, receivers, values)
    a, b = np.nonzero(np.triu(np.isfinite(found + found.T), 1))
    weights, count = (variances[a, b] + variances[b, a]) ** -0.5, len(np.union1d(a, b))
    differences, freedom = weights * (found[a, b] - found[b, a]), len(a) - count + 1
    if not (size := _size(differences)) or freedom < FEWEST / 2:
        return 0.0, size
    entries = np.tile(np.arange(len(a)), 2), np.concatenate([a, b])
    design = sparse.csr_array((np.concatenate([weights, -weights]), entries), (len(a), len(places)))
    tame = differences.clip(-WILD * size, WILD * size)
    explained = design @ lsqr(design, tame, atol=1e-10, btol=1e-10)[0]
    within, among = np.sum((tame - explained) ** 2) / freedom, explained @ explained / (count - 1)
    delay = np.sqrt(max(among - within, 0.0) * (count - 1) / (2 * weights @ weights))
    if among < within * stats.f.isf(CHANCE, count - 1, freedom) or delay < NOTABLE_DELAY * np.sqrt(within):
        return 0.0, size
    return float(delay), _size(differences - explained) * float(np.sqrt(len(a) / freedom))


def scatter_of(sources: Floats, receivers: Floats, times: Floats, smooth: Floats) -> Scatter:
    """Of whole gathers. `smooth` are the times of a simple model, which take the bends out of the gathers' curves; they
    are left out if the curves are smoother without them, so a poor model cannot pass for noise."""
    (places, shots), (stations, numbers) = (
        np.unique(each, axis=0, return_inverse=True) for each in (sources, receivers)
    )
    shots, numbers = shots.ravel(), numbers.ravel()
    by_receiver = len(times) < 3 * len(places) and len(stations) < len(places)  # a walkaway, say
    gathers, ends = (numbers, sources) if by_receiver else (shots, receivers)
    choices = [(each, _roughness(gathers, ends, each)) for each in (times - smooth, times)]
    values, rough = min(choices, key=lambda each: _size(each[1][np.isfinite(each[1])]))
    known = np.isfinite(rough)
    if by_receiver:
        return Scatter(_size(rough[known]), 0.0, 0.0, 0.0)
    receiver_delay, along = _receiver_delay(numbers[known], rough[known])
    source_delay, reciprocal = _reciprocity(places, shots, receivers, values)
    return Scatter(along, reciprocal, source_delay, receiver_delay)
