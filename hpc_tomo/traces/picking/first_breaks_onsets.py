"""The first arrival on the traces of one gather, each helped by its neighbours.

Times here are in samples, and `period` is the samples in one period of the arrivals. Traces run by rising distance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from hpc_tomo.base.arrays import Array, Floats, Integers

NEIGHBOURS = 6
SILENCE = 2e-3  # of a trace's greatest amplitude: anything weaker is not an arrival, however clean the record
RISE = (1.0, 3.0)  # logarithms of a rise in power: noise alone gives the first, and the second is a certain arrival
RECENT = 2  # periods
FAINT = 1.3  # the rise that most neighbours show along an event that is real, though certain on none
STIFFNESS = 1.2  # what a path loses, in certain arrivals, by leaving its neighbour's by one period
FIRST_FLANK = 0.12  # of the steepest slope in the arrival's first period: a gentler flank before it is not its start
FLANK_SIGMAS = 3.0  # nor is one that the noise could make
FOOT = 0.2  # of a flank's steepest slope: where it is gentler, it has not yet left the baseline
FLANKS = 5  # candidates on a trace
POLARITY = 0.5  # what a flank gains, in certain arrivals, by moving the way that most of the gather's first ones do
DOUBT = 0.3  # the difference in score that makes one flank e times as likely as another
LIKE = 0.7  # the least correlation of a neighbour whose waveform is stacked


@dataclass(frozen=True)
class Arrivals:
    """For each trace of a gather."""

    times: Floats
    errors: Floats  # standard deviations, from the noise and from the neighbours' disagreement
    clarity: Floats  # the rms amplitude in the arrival's first period, over that before it
    misfits: Floats  # from the line through the neighbours' times
    slownesses: Floats  # of that line, in samples per metre of distance
    neighbours: Integers  # (trace, neighbour)


def cut(traces: Floats, starts: Floats, length: int) -> Floats:
    """Windows (trace, length) from these times, which need not be whole. Zeros lie beyond the ends."""
    places = starts[:, None] + np.arange(length)
    rows = np.broadcast_to(np.arange(len(traces))[:, None], places.shape)
    return np.asarray(ndimage.map_coordinates(traces, [rows, places], order=1, mode="grid-constant"))


def _before(traces: Floats, begins: Integers, period: int) -> Floats:
    """The mean power before each sample, or over the last few periods if that is more, as it is after a gain.

    Until a period has gone by, the trace's quietest parts stand in for it.
    """
    sums = np.pad(np.cumsum(traces**2, axis=1), ((0, 0), (1, 0)))
    seen, step = np.arange(traces.shape[1]) - begins[:, None], period // 4
    levels = (sums[:, period:] - sums[:, :-period])[:, ::step] / period
    levels = np.where(seen[:, ::step][:, : levels.shape[1]] >= 0, levels, levels.max(axis=1, keepdims=True))
    quiet = np.minimum(np.quantile(levels, 0.25, axis=1), 4 * levels.min(axis=1))[:, None]
    recent = sums[:, :-1] - np.pad(sums, ((0, 0), (RECENT * period, 0)))[:, : traces.shape[1]]
    whole = (sums[:, :-1] + quiet * np.clip(period - seen, 0, period)) / np.maximum(seen, period)
    return np.asarray(np.maximum(whole, recent / (RECENT * period)))


def _rises(traces: Floats, begins: Integers, period: int) -> Floats:
    """The logarithm of the power just after each sample, fading over a period, over that of all before it."""
    weights = np.linspace(1, 0, period, endpoint=False) ** 2
    after = ndimage.correlate1d(traces**2, weights / weights.sum(), mode="constant", origin=-(period // 2))
    return np.asarray(np.log((after + SILENCE**2) / (_before(traces, begins, period) + SILENCE**2)))


def _scores(rises: Floats, period: int) -> Floats:
    """How much each sample looks like the first arrival: a rise in power, with none before it."""
    evidence = np.clip((rises - RISE[0]) / (RISE[1] - RISE[0]), 0, 1)
    gap = period
    earlier = np.pad(np.maximum.accumulate(evidence, axis=1), ((0, 0), (gap, 0)))[:, :-gap]
    return np.asarray(evidence - earlier + 0.05 * rises)


@dataclass(frozen=True)
class _Tree:
    """Each trace's nearest neighbours, and its parent: the nearest of those that are closer to the shared station."""

    distances: Floats
    near: Integers
    parents: Integers

    @classmethod
    def of(cls, distances: Floats, stations: Floats) -> "_Tree":
        apart = np.linalg.norm(stations[:, None] - stations, axis=2) + np.diag(np.full(len(stations), np.inf))
        near = np.argsort(apart, axis=1, kind="stable")[:, : max(min(NEIGHBOURS, len(apart) - 1), 1)]
        return cls(distances, near, np.argmin(np.where(np.tri(len(apart), k=-1, dtype=bool), apart, np.inf), axis=1))

    def trend(self, times: Floats) -> tuple[Floats, Floats]:
        """Theil and Sen's line through each trace's neighbours: its slope by distance, and its time at the trace."""
        near, distances = self.near, self.distances
        if near.shape[1] < 2:
            return times / np.maximum(distances, 1e-9), times
        first, second = (near[:, each] for each in np.triu_indices(near.shape[1], 1))
        runs = distances[second] - distances[first]
        damping = (0.02 * np.abs(runs).max(axis=1, keepdims=True)) ** 2 + 1e-12
        slope = np.maximum(np.median((times[second] - times[first]) * runs / (runs**2 + damping), axis=1), 0)
        return slope, np.median(times[near] + slope[:, None] * (distances[:, None] - distances[near]), axis=1)

    def steps(self, times: Floats) -> Floats:
        """How much later than its parent's each trace's arrival should be, by the trend of these times."""
        return np.asarray(self.trend(times)[0] * (self.distances - self.distances[self.parents]))


def _best_path(scores: Floats, parents: Integers, steps: Floats, period: int) -> Floats:
    """The times with the greatest total score, less the cost of each one's straying from its parent's plus a step.

    Parents come before their children, so one sweep each way finds them exactly (Viterbi's method, on a tree).
    """
    totals, clock = scores.copy(), np.arange(scores.shape[1])
    costs, shifts = STIFFNESS / (period + np.abs(steps)), np.round(steps).astype(int)
    for child in range(len(scores) - 1, 0, -1):
        ramp, own = costs[child] * clock, totals[child]
        from_before = np.maximum.accumulate(own + ramp) - ramp
        from_after = np.maximum.accumulate((own - ramp)[::-1])[::-1] + ramp
        totals[parents[child]] += np.maximum(from_before, from_after).take(clock + shifts[child], mode="clip")
    times = np.full(len(scores), np.argmax(totals[0]))
    for child in range(1, len(scores)):
        times[child] = np.argmax(totals[child] - costs[child] * np.abs(clock - times[parents[child]] - shifts[child]))
    return times.astype(float)


def _followed(scores: Floats, tree: _Tree, period: int) -> Floats:
    """The best path, with the steps of the one before it."""
    times = np.argmax(scores, axis=1).astype(float)
    for _ in range(2):
        times = _best_path(scores, tree.parents, tree.steps(times), period)
    return np.asarray(times)


def _detected(rises: Floats, tree: _Tree, period: int) -> Floats:
    """Rough times. A faint event that runs across neighbours comes before a strong one behind it."""
    rows, strong = np.arange(len(rises)), _followed(_scores(rises, period), tree, period)
    before = np.where(np.arange(rises.shape[1]) < strong[:, None] - period, rises, 0)[:, : int(strong.max()) + 1]
    faint = _followed(np.clip(before, 0, RISE[1]) / RISE[1], tree, period)
    found = before[rows, faint.astype(int)]
    return np.where((np.median(found[tree.near], axis=1) > FAINT) & (faint < strong - period), faint, strong)


def _vertex(values: Floats, at: Integers) -> Floats:
    """Each row's maximum near a sample, by a parabola."""
    left, middle, right = (values[np.arange(len(at)), np.clip(at + k, 0, values.shape[1] - 1)] for k in (-1, 0, 1))
    return np.asarray(at + np.clip(0.5 * (right - left) / np.maximum(2 * middle - left - right, 1e-30), -0.5, 0.5))


def _flanks(windows: Floats, noise: Floats, period: int) -> tuple[Floats, Floats]:
    """Candidate onsets and their scores, (trace, FLANKS) each, in windows with an arrival near 2 periods.

    An onset is where a flank's tangent meets the level at its foot. Unlike the first sample above the noise, that
    hardly comes later as the noise grows. `noise` is that of the slopes.
    """
    rows, clock = np.arange(len(windows))[:, None], np.arange(3 * period)
    slopes = np.gradient(windows, axis=1)[:, clock]
    sizes = np.abs(slopes) * (clock >= 2 * period - period // 2)
    greatest = sizes.max(axis=1, keepdims=True) + 1e-30
    sizes /= np.clip(FLANK_SIGMAS * noise[:, None], FIRST_FLANK * greatest, 0.6 * greatest)
    is_steepest = (sizes >= ndimage.maximum_filter1d(sizes, 3)) & (sizes > 0.5)
    steepest = np.argsort(~is_steepest, axis=1, kind="stable")[:, :FLANKS]
    slope, exists = slopes[rows, steepest] + 1e-30, is_steepest[rows, steepest]
    is_level = (slopes[:, None] / slope[..., None] <= FOOT) & (clock < steepest[..., None])
    foot = np.max(np.where(is_level, clock, 0), axis=2)
    onsets = np.clip(steepest - (windows[rows, steepest] - windows[rows, foot]) / slope, foot, steepest)
    evidence = np.clip(sizes[rows, steepest] - 0.5, 0, 1) * exists
    scores = evidence - np.pad(np.maximum.accumulate(evidence, axis=1), ((0, 0), (1, 0)))[:, :-1]
    usual = np.sign(np.sum(np.sign(slope) * np.maximum(scores, 0)))
    return onsets, np.where(exists, scores + POLARITY * (np.sign(slope) == usual), -FLANKS)


def _chosen(onsets: Floats, scores: Floats, tree: _Tree, period: int) -> tuple[Floats, Floats]:
    """Of each trace's candidates, that on the best path; and the variance that the others leave."""
    rows, first = np.arange(len(onsets)), np.floor(onsets.min())
    places = np.round(onsets - first).astype(int)
    lattice = np.full((len(onsets), places.max() + 1), -2.0 * FLANKS)
    np.maximum.at(lattice, (rows[:, None], places), scores)
    times = onsets[rows, np.argmax(scores, axis=1)]
    for _ in range(2):
        path = _best_path(lattice, tree.parents, tree.steps(times), period)
        times = onsets[rows, np.argmax(np.where(places == path[:, None], scores, -np.inf), axis=1)]
    apart = onsets - times[:, None]
    merits = scores - 2 * STIFFNESS * np.abs(apart) / period
    weights = np.exp((merits - merits.max(axis=1, keepdims=True)) / DOUBT)
    return times, np.average(apart**2, axis=1, weights=weights)


def _peaks(windows: Floats, period: int) -> Floats:
    """The first peak of the envelope that is at least half as tall as any within two periods of the arrival."""
    count = windows.shape[1]
    spectra = fft.rfft(windows * np.minimum(np.hanning(count) * 8, 1), 2 * count)
    envelope, clock = np.abs(fft.ifft(spectra, 2 * count))[:, :count], np.arange(count)
    is_crest = envelope >= ndimage.maximum_filter1d(envelope, period // 2 | 1, axis=1)
    tall = envelope >= 0.5 * envelope[:, 2 * period : 4 * period].max(axis=1, keepdims=True)
    return _vertex(envelope, np.argmax(is_crest & tall & (clock >= period + period // 2), axis=1))


def _alignments(windows: Floats, near: Integers, period: int) -> tuple[Floats, Floats]:
    """How much later each neighbour's first period lies in its window than the trace's, and their correlation."""
    reach, span = period // 3, slice(2 * period - period // 3, 2 * period + 2 * period // 3)
    own: Array = windows[:, span] / (np.linalg.norm(windows[:, span], axis=1, keepdims=True) + 1e-30)
    wider = windows[near, span.start - reach : span.stop + reach]
    moved = np.lib.stride_tricks.sliding_window_view(wider, own.shape[1], axis=2)
    powers = np.einsum("tnlk,tnlk->tnl", moved, moved)
    likeness = (np.einsum("tk,tnlk->tnl", own, moved) / np.sqrt(powers + 1e-30)).reshape(near.size, -1)
    lags = _vertex(likeness, np.argmax(likeness, axis=1)) - reach
    return lags.reshape(near.shape), likeness.max(axis=1).reshape(near.shape)


def _refined(
    traces: Floats, rough: Floats, noise: Floats, tree: _Tree, period: int, at_peak: bool
) -> tuple[Floats, Floats]:
    """Times from each trace's stack with the neighbours that look like it, and their standard deviations.

    `noise` is the rms of each trace's slope before its arrival.
    """
    length, lead, near = 6 * period, 2 * period, tree.near
    windows = cut(traces, rough - lead, length)
    sizes = np.sqrt(np.mean(np.gradient(windows, axis=1)[:, lead : lead + period // 2] ** 2, axis=1)) + 1e-30
    windows, noise = windows / sizes[:, None], noise / sizes
    lags, likeness = _alignments(windows, near, period)
    # A neighbour brings its own noise and its own waveform, so it counts for little beside a clean trace.
    trust = 1 / (noise**2 + SILENCE**2)
    weights = np.where(likeness > LIKE, 1 / (noise[near] ** 2 + np.maximum(1 - likeness**2, 0) + SILENCE**2), 0)
    total = trust + weights.sum(axis=1)
    own, weights = trust / total, weights / total[:, None]
    aligned = cut(windows[near.ravel()], lags.ravel(), length).reshape(*near.shape, length)
    stacks = own[:, None] * windows + np.einsum("tn,tnk->tk", weights, aligned)
    stacked_noise = np.sqrt((own * noise) ** 2 + np.sum((weights * noise[near]) ** 2, axis=1))
    if at_peak:
        times = _peaks(stacks, period)
        # A peak that follows its onset unusually soon or late has another arrival in it.
        variance = np.maximum(np.abs(times - np.median(times)) - period / 4, 0) ** 2
    else:
        onsets, scores = _flanks(stacks, stacked_noise, period)
        times, variance = _chosen(onsets + rough[:, None], scores, tree, period)
        times -= rough
    # Each neighbour's time, carried over by its lag, is another measurement of this one.
    variance += np.sum(weights * (times[near] - lags - times[:, None]) ** 2, axis=1)
    return rough - lead + times, np.sqrt(variance + (noise * period / (2 * np.pi)) ** 2)


def find_arrivals(
    traces: Floats, begins: Integers, distances: Floats, stations: Floats, period: int, at_peak: bool
) -> Arrivals:
    """The first arrival on every trace, good or not: its onset, or with `at_peak` the peak of its envelope.

    `traces` have a greatest amplitude of 1, and are silent before the samples `begins`. `distances` rise, in metres
    from the station that they share, and `stations` (trace, 3) are their other ends.
    """
    tree, rises = _Tree.of(distances, stations), _rises(traces, begins, period)
    rough = _detected(rises, tree, period)
    rows, earlier = np.arange(len(rough)), np.maximum(rough.astype(int) - period // 3, 0)
    noise = np.sqrt(_before(np.gradient(traces, axis=1), begins, period)[rows, earlier])
    times, errors = _refined(traces, rough, noise, tree, period, at_peak)
    slownesses, expected = tree.trend(times)
    clarity = np.exp(0.5 * rises[rows, rough.astype(int)])
    return Arrivals(times, errors, clarity, times - expected, slownesses, tree.near)
