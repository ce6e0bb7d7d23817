"""Checking first breaks against their reciprocals: the time from A to B is that from B to A."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr
from scipy.spatial import cKDTree

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.files.gathers.prestack import Prestack
from hpc_tomo.traces.picking.first_breaks_gathers import PICKED, UNRECIPROCAL, distances_in, stations_of

NEAR = 0.1  # of a pick's distance: how far the ends of its reciprocal may be from its own
SPACINGS = 0.8  # and how many times the stations' spacing: shots often lie midway between them
SKIPPED = 0.5  # periods of mismatch, at which one of a pair is on the wrong cycle
ENOUGH = 10  # pairs, to judge the sigmas by
WITNESSES = 4  # pairs, to judge a shot's delay by
MEDIAN_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Reciprocity:
    """What the pairs showed. Seconds."""

    mismatches: Floats  # of each pick that has a reciprocal, without the shots' own delays
    widening: float  # of every sigma
    shots: Floats  # (shot, 4): the position and the delay of each that has one of over a quarter of a period


def _pairs(data: Prestack, traces: Integers) -> tuple[Integers, Integers]:
    """Places among `traces` of those that have a reciprocal, and of that."""
    sources, receivers = data.sources[traces], data.receivers[traces]
    stations = np.unique(receivers, axis=0)
    spacing = np.median(cKDTree(stations).query(stations, 2)[0][:, 1])
    reach = np.minimum(SPACINGS * spacing, NEAR * distances_in(data, traces))
    tree = cKDTree(np.hstack([sources, receivers]))
    apart, other = tree.query(np.hstack([receivers, sources]), distance_upper_bound=reach.max())
    own = np.flatnonzero(apart <= reach)
    return own, other[own]


def _delays(first: Integers, second: Integers, mismatches: Floats, scale: float) -> Floats:
    """Each shot's delay, such that differences of delays explain the mismatches; robustly, and about a median of 0."""
    rows, count = np.arange(len(first)), max(first.max(), second.max()) + 1
    design = sparse.csr_matrix((np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), np.r_[first, second])))
    judged, delays = np.bincount(first, minlength=count) >= WITNESSES, np.zeros(count)
    if not judged.any():
        return delays
    design = design @ sparse.diags(1.0 * judged)
    for _ in range(5):
        weights = np.sqrt(scale / np.maximum(np.abs(mismatches - design @ delays), scale))
        delays = lsqr(sparse.diags(weights) @ design, weights * mismatches, damp=0.3)[0]
    return np.asarray(judged * (delays - np.median(delays[judged])))


def check_reciprocity(data: Prestack, records: Array, period: float) -> Reciprocity:
    """Reject the weaker of each pair that disagrees grossly, and widen the sigmas to the others' mismatch, in place.

    A delay that a whole shot shares, from its trigger or its hole, is a static: it is reported, and left in the times.
    """
    picked = np.flatnonzero(records["status"] == PICKED)
    picks = records[picked]
    own, other = _pairs(data, picks["trace"]) if len(picks) > 1 else (picked[:0], picked[:0])
    if not len(own):
        return Reciprocity(np.empty(0), 1.0, np.empty((0, 4)))
    distances, shots = distances_in(data, picks["trace"]), stations_of(data.sources[picks["trace"]])
    slownesses = (picks["slowness"][own] + picks["slowness"][other]) / 2
    mismatches = picks["t"][own] - picks["t"][other] - slownesses * (distances[own] - distances[other])
    sigmas = np.hypot(picks["sigma_t"][own], picks["sigma_t"][other])
    delays = _delays(shots[own], shots[other], mismatches, float(np.median(sigmas)))
    mismatches -= delays[shots[own]] - delays[shots[other]]
    # The delays take up some of the mismatch. Each pair is here about twice.
    freedom = max(1 - 2 * np.count_nonzero(delays) / len(own), 0.25)
    spread = MEDIAN_TO_SIGMA * float(np.median(np.abs(mismatches) / sigmas)) / np.sqrt(freedom)
    widening = max(spread, 1.0) if len(own) >= 2 * ENOUGH else 1.0
    doubt = picks["sigma_t"] + np.abs(picks["misfit"])
    gross = np.abs(mismatches) > np.maximum(SKIPPED * period, 4 * widening * sigmas)
    records["status"][picked[np.where(doubt[own] >= doubt[other], own, other)[gross]]] = UNRECIPROCAL
    records["sigma_t"] *= widening
    kept = picked[own[~gross]]
    records["sigma_t"][kept] = np.maximum(records["sigma_t"][kept], np.abs(mismatches[~gross]) / 3)
    numbers, firsts = np.unique(shots[own], return_index=True)
    found = np.column_stack([data.sources[picks["trace"][own[firsts]]], delays[numbers]])
    return Reciprocity(mismatches, widening, found[np.abs(found[:, 3]) > period / 4])
