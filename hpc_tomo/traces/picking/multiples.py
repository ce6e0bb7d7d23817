"""Multiples among the picks: slower than the primaries at their time, and repeating earlier events.

A pick's time and move-out give a hyperbola, with a zero-offset time t and a velocity v. The picks of one cell of
midpoints that share a hyperbola are one *event*. Along a ray's path both t and v² t add up, so a surface multiple has
the sums of those of two earlier events. A peg-leg is one for which the sea floor is one of the two.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.traces.picking.coherence import CUT, PICKED

PRIMARY = PICKED
SEA_FLOOR, SURFACE, TOO_SLOW = range(CUT + 1, CUT + 4)  # after the other fates of a candidate
KINDS = {
    SEA_FLOOR: "multiples and peg-legs of the sea floor",
    SURFACE: "surface multiples of other reflectors",
    TOO_SLOW: "other multiples, too slow to lie under the events above them",
}
WATER_SPEED, WATER_SLACK = 1500.0, 100.0  # m/s, as a move-out may give it
LATERAL_SLOPE = 5e-6  # s/m, at least: what statics and lateral changes add to the move-out of all of an event's picks
LATERAL_SHARE = 0.01  # and to 1 / v² at any offset
WIDE_ANGLE = 0.1  # and what layering and anisotropy add to that share, where the offset is v t
ROBUST = 0.9, 1.645  # a quantile of absolute errors, and its size in standard deviations
RULING = 0.2  # of the picks, or the places: if so many have the sea floor's multiples, doubtful ones are such too
SAME_TIME = 0.5  # periods between the picks of one event
SAME_SLOWNESS = 0.05  # share of 1 / v², beside their errors: events are not quite hyperbolas
CLEAR = 2.0  # standard deviations
TRIED_CELLS = 100
FEWEST_PICKS = 3  # of an event that speaks for the primaries
FEWEST_WITNESSES = 2  # faster events: one alone may be a diffraction's flank, or come from the side
STRAYS = 0.1  # of the primaries' picks: so many may seem too fast, where events cross
PARENT_PICKS = 0.5  # of a peg-leg's, at least: the event that it repeats is no fainter
STRONG_ECHOES = (2, 3)  # bounces on the sea floor
EARLY, LATE = (
    1.25,
    0.5,
)  # periods by which a multiple may miss the sum of two times, which has the wavelet's delay twice
ABOUT_A_TIME = 3.0  # periods: the standard deviation of the window in which multiples are counted
STEEPEST_DIP = 0.25  # the squared sine of a dip beyond which these sums do not hold


class Hyperbolas(NamedTuple):
    """One entry for each pick, or each event."""

    time: Floats  # at zero offset, in s
    slowness: Floats  # 1 / v², in s²/m²
    sigma: Floats  # of that
    picks: Floats  # how many; 0 for one that dips too steeply to be judged

    def take(self, which: Integers | Mask) -> "Hyperbolas":
        return Hyperbolas(*(values[which] for values in self))


@dataclass(frozen=True)
class Reflections:
    """Picks in SI units. `ends` and `slopes` are (pick, axis), with the source's axes and then the receiver's."""

    ends: Floats
    times: Floats
    slopes: Floats
    sigmas: Floats  # of a slope

    @property
    def offsets(self) -> Floats:
        return np.asarray(np.linalg.norm(np.subtract(*np.hsplit(self.ends, 2)), axis=1))

    def hyperbolas(self, places: Floats, lateral: float) -> Hyperbolas:
        """Those of dipping planes, T² = t² + h² / v² − (h·q / 2)² for the midpoint slope q, at nearby midpoints.

        `lateral` is an error of the move-out beside the picks' own, in s/m.
        """
        (sources, receivers), (by_source, by_receiver) = np.hsplit(self.ends, 2), np.hsplit(self.slopes, 2)
        offsets, dips = receivers - sources, by_source + by_receiver
        squared = np.maximum(np.sum(offsets**2, axis=1), 1e-6)
        stretch = self.times * np.sum(offsets * (by_receiver - by_source), axis=1) / 2
        times = np.sqrt(np.maximum(self.times**2 - stretch, (0.1 * self.times) ** 2))
        dips = dips * (self.times / times)[:, None]
        slowness = (stretch + np.sum(offsets * dips, axis=1) ** 2 / 4) / squared
        sigma = np.hypot(self.sigmas / np.sqrt(2), lateral) * self.times / np.sqrt(squared)
        gentle = np.sum(dips**2, axis=1) / 4 < STEEPEST_DIP * (slowness + CLEAR * sigma)
        sigma = np.hypot(sigma, slowness * (LATERAL_SHARE + WIDE_ANGLE * stretch / times**2))
        times += np.sum(dips * (places - (sources + receivers) / 2), axis=1)
        return Hyperbolas(times, slowness, sigma, gentle * 1.0)


def _events(picks: Hyperbolas, period: float, share: float = SAME_SLOWNESS) -> tuple[Hyperbolas, Integers]:
    """One cell's events, each gathered about the surest pick that is left; and each pick's event."""
    labels, count = np.full(len(picks.time), -1), 0
    for seed in np.argsort(picks.sigma, kind="stable"):
        if labels[seed] < 0:
            near = np.flatnonzero((np.abs(picks.time - picks.time[seed]) <= SAME_TIME * period) & (labels < 0))
            slack = CLEAR * picks.sigma[near] + share * abs(picks.slowness[seed])
            labels[near[np.abs(picks.slowness[near] - picks.slowness[seed]) <= slack]] = count
            count += 1
    weights = picks.sigma**-2
    total = np.bincount(labels, weights)
    time, slowness, sigma = (np.bincount(labels, weights * values) / total for values in picks[:3])
    # An event's picks share their errors, so their number does not make it surer.
    return Hyperbolas(time, slowness, sigma, np.bincount(labels) * 1.0), labels


def _lateral_error(picks: Reflections, hyperbolas: Hyperbolas, groups: Sequence[Integers], period: float) -> float:
    """How far the move-outs of the picks at one place and time stray from one hyperbola, in s/m."""
    per_slowness, strays = picks.offsets / picks.times, [np.zeros(1)]
    for group in groups[:: len(groups) // TRIED_CELLS + 1]:
        events, labels = _events(hyperbolas.take(group), period, 1e9)
        stray = (hyperbolas.slowness[group] - events.slowness[labels]) * per_slowness[group]
        strays.append(stray[events.picks[labels] >= FEWEST_PICKS])
    return max(float(np.quantile(np.abs(np.concatenate(strays)), ROBUST[0])) / ROBUST[1], LATERAL_SLOPE)


class Verdicts(NamedTuple):
    """One entry for each event of one place."""

    kinds: Integers
    witnesses: Integers  # the faster events at or before its time
    doubtful: Mask  # it may be a multiple of the sea floor, on weaker evidence
    echoes: Mask  # it is the sea floor over again, at water's speed among faster events
    floor: Hyperbolas  # the sea floor's event, or none


def _judge(events: Hyperbolas, period: float, slowest: float) -> Verdicts:
    """In the matrices a row is an event, and a column one that may explain it."""
    time, slowness, sigma = events.time, np.maximum(events.slowness, 1e-12), events.sigma
    sums, errors = time / slowness, time * sigma / slowness**2  # of v² t
    measured = CLEAR * sigma < slowness / 3
    sure = measured & (events.picks >= FEWEST_PICKS)
    later, doubt = time[:, None] - time, CLEAR * np.hypot(sigma[:, None], sigma)
    slower = sure & (later > -period) & (slowness[:, None] - slowness > doubt)
    # A primary under another event is slowest if all between them is as slow as can be.
    least = time[:, None] / (sums + np.abs(later) * slowest**2).clip(1e-30)
    impossible = (sure & (later > 0) & (slowness[:, None] - least > doubt)).sum(axis=1)
    kinds = np.where(impossible >= FEWEST_WITNESSES, TOO_SLOW, PRIMARY)
    first = np.flatnonzero(measured)[np.argsort(time[measured])[:1]]
    floor = first[np.abs(slowness[first] ** -0.5 - WATER_SPEED) < WATER_SLACK]
    legs = np.union1d(np.flatnonzero(sure), floor)
    for event in np.flatnonzero(slower.any(axis=1)):
        miss = (later[event, :, None] - time[legs]) / period
        joined = sums[:, None] + sums[legs]
        expected = (time[:, None] + time[legs]) / joined
        spread = np.hypot(sigma[event], expected * np.hypot(errors[:, None], errors[legs]) / joined)
        repeats = (miss > -EARLY) & (miss < LATE) & (np.abs(slowness[event] - expected) < CLEAR * spread)
        repeats &= measured[:, None]
        if repeats.any():
            kinds[event] = SEA_FLOOR if repeats[:, np.isin(legs, floor)].any() else SURFACE
    if not len(floor):
        return Verdicts(
            kinds, slower.sum(axis=1), np.zeros(len(time), bool), np.zeros(len(time), bool), events.take(floor)
        )
    # A primary is faster than what lies a sea floor's time before it, and no slower than what lies just above.
    lag, water = time[floor[0]], slowness[floor[0]]
    margin = np.where(later > lag - EARLY * period, sigma[:, None], -sigma[:, None])
    above = (sure & (kinds == PRIMARY) & (later > 0)) * events.picks
    lagging = np.sum(above * (slowness[:, None] + margin > slowness), axis=1) > STRAYS * above.sum(axis=1)
    miss = (later - lag) / period
    expected = (time + lag) / (sums + lag / water)
    peg_legs = measured & (miss > -EARLY) & (miss < LATE) & (np.abs(slowness[:, None] - expected) < doubt)
    peg_legs &= (slowness[:, None] > slowness) & (events.picks >= PARENT_PICKS * events.picks[:, None])
    doubtful = (lagging | peg_legs.any(axis=1)) & (time > 2 * lag - EARLY * period)
    among_faster = (sure & (np.abs(later) < lag) & (slowness[:, None] - slowness > doubt)).any(axis=1)
    echoes = sure & doubtful & among_faster & (np.abs(slowness**-0.5 - water**-0.5) < WATER_SLACK / 2)
    return Verdicts(kinds, slower.sum(axis=1), doubtful, echoes, events.take(floor))


def _under_echoes(picks: Reflections, places: Floats, floors: Sequence[Hyperbolas], period: float) -> Mask:
    """Picks that overlap the sea floor's first multiples. Whatever their move-out, it is partly that of the water."""
    counts = [len(floor.time) for floor in floors]
    midpoints = np.add(*np.hsplit(picks.ends, 2)) / 2
    nearest = cKDTree(np.repeat(places, counts, axis=0)).query(midpoints)[1]
    floor = Hyperbolas(*map(np.concatenate, zip(*floors, strict=True))).take(nearest)
    echoes = np.hypot(np.outer(STRONG_ECHOES, floor.time), picks.offsets * np.sqrt(floor.slowness))
    return np.asarray((np.abs(picks.times - echoes) < period).any(axis=0))


def recognise(picks: Reflections, cell: float, period: float, slowest: float) -> Integers:
    """PRIMARY, or a key of KINDS, for each pick.

    `cell` is the size of the cells of midpoints in m, `period` the dominant one in s, and `slowest` the least velocity
    of the ground in m/s. A cell without near offsets has no early events, and borrows those of the nearest that has.
    """
    sources, receivers = np.hsplit(picks.ends, 2)
    offsets, kinds = picks.offsets, np.full(len(picks.times), PRIMARY)
    places, cell_of = np.unique(np.round((sources + receivers) / (2 * cell)) * cell, axis=0, return_inverse=True)
    middles = places[cell_of.ravel()]
    hyperbolas = picks.hyperbolas(middles, LATERAL_SLOPE)
    judged = np.flatnonzero(hyperbolas.picks)
    if not len(judged):
        return kinds
    judged = judged[np.argsort(cell_of.ravel()[judged], kind="stable")]
    used, starts = np.unique(cell_of.ravel()[judged], return_index=True)
    groups, places = np.split(judged, starts[1:]), places[used]
    hyperbolas = picks.hyperbolas(middles, _lateral_error(picks, hyperbolas, groups, period))
    found = [_events(hyperbolas.take(group), period) for group in groups]
    nearest = np.array([offsets[group].min() for group in groups])
    guides = np.flatnonzero(nearest <= np.quantile(nearest, 0.1) + cell)
    distances, guide_of = cKDTree(places[guides]).query(places)
    witnesses, doubtful, reach, ringing = np.zeros_like(kinds), np.zeros(len(kinds), bool), offsets.max() / 2, 0
    floors = []
    for group, (events, labels), distance, guide in zip(groups, found, distances, guides[guide_of], strict=True):
        borrowed = [found[guide][0]] if 0 < distance <= reach else []
        known = Hyperbolas(*map(np.concatenate, zip(events, *borrowed, strict=True)))
        verdicts = _judge(known, period, slowest)
        kinds[group], witnesses[group], doubtful[group], echoes = (each[labels] for each in verdicts[:4])
        floors.append(verdicts.floor)
        ringing += bool(echoes.any())
    if max(np.mean(kinds == SEA_FLOOR), ringing / len(groups)) > RULING:
        doubtful |= _under_echoes(picks, places, floors, period)
        return np.where(doubtful & (kinds == PRIMARY), SEA_FLOOR, kinds)
    return np.where(witnesses >= FEWEST_WITNESSES, kinds, PRIMARY)


def shares_near(times: Floats, primary: Mask, period: float) -> Floats:
    """For each primary among picks at these times in s: the share of multiples among all picks at about its time."""
    bins = ((times - times.min(initial=np.inf)) / period).astype(int)
    multiples, every = (
        ndimage.gaussian_filter1d(np.bincount(bins, each, 1), ABOUT_A_TIME, mode="constant")[bins[primary]]
        for each in (1.0 * ~primary, np.ones(len(times)))
    )
    return np.asarray(multiples / every)
