"""Kernels that find locally coherent events on a patch of analytic traces.

Times are in samples, and positions in apertures from the patch's central trace. An event arrives at
T² = (t + p·u)² + t uᵀC u, which is exact for a plane under a uniform medium. Its parameters are a shift that is
never applied, the slopes p, and the terms of C; the patch's `design` holds what multiplies each.

Among thin beds the slope changes from one end of a wavelet to the other, and the phases give that of the window's
centre of power. So an event's time is moved until it is that centre.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.compiled.jit import inline, inner, kernel
from hpc_tomo.compiled.simd import dot, load16
from hpc_tomo.traces.picking import beams
from hpc_tomo.traces.picking.beams import HALF, WINDOW, Aligned

APART = 13  # samples; nearer peaks are one event
SCANNED = 16  # samples about an event in the scan of a whole patch: two vectors of sixteen real numbers
LONGEST_CLIMB = 2.0  # samples in one iteration
ITERATIONS = 12
SETTLED = 0.03  # samples
SCAN_SHARE = 0.6  # of the least semblance: what a scan must reach, off the peak and with a guessed curvature
FAINT = 0.25  # of the mean power nearby: weaker beams are the filter's ringing
SILENT = 3e-3  # and so are those under this share of the greatest power below the mute
SLOW_BEND = 2.8  # times the usual curvature: that of the sea floor, which a scan tries too
NOTABLE_BEND = 4.0  # samples at the aperture: a smaller difference needs no second scan
NEAR = 0.1  # apertures: at less offset the move-out says little of the curvature
WIDE_ANGLE = 0.25  # of an event's time, spent along the offset: a refraction spends more
STRAIGHT = 0.3  # of a hyperbola's curvature: a refraction has less
MOST_MUTED = 0.2  # of a patch's traces, at an event

PICKED, INCOHERENT, UNSETTLED, IMPLAUSIBLE, REPEATED, REFRACTED, CUT = range(7)


class Patch(NamedTuple):
    """Traces near one another at both ends. The first `gather` of them share a source, or a receiver."""

    rows: Integers  # of the traces
    gather: int
    design: Floats  # (trace, parameter)
    fit: Floats  # (parameter, trace): least squares for the parameters, from the traces' delays
    bend: Floats  # the parameters expected of an event at the usual speed, times its time
    usual: float  # 1 / that speed²
    offset: float
    near_slopes: Floats  # (trial, axis): those to scan in the gather
    far_slopes: Floats  # and those of the other end
    move_out: Floats  # its product with the slopes is dT/d(offset)
    curving: Floats  # and this one's with the parameters is d²T/d(offset)²
    most_move_out: float  # times the time
    slack: float  # on either limit of the move-out
    steepest: float
    first: int  # the earliest sample to pick
    last: int  # and the one after the latest
    mutes: Floats  # of the traces
    zero: float  # the time of sample 0


class Events(NamedTuple):
    """One entry for each candidate."""

    status: Integers
    time: Floats
    parameters: Floats
    semblance: Floats
    power: Floats
    scatter: Floats  # the sum of the squares of the traces' delays about the fit
    time_variance: Floats  # of the beam's centre of power
    misfit: Floats  # a trace's power that no scaling or delay of the beam explains, as a squared delay
    drift: Floats  # (candidate, axis, axis): the same of the stacks that measure the slopes, where noise cancels

    def take(self, which: Integers) -> "Events":
        return Events._make(values[which] for values in self)


@kernel
def _scan_gather(lanes: Floats, patch: Patch, stack: Floats, best: Floats, level: Floats, which: Integers) -> None:
    """At each time: the power of the gather's strongest slant stack, its traces' power, and which stack it is.

    `lanes` are the analytic traces seen as real numbers. What is muted is left out.
    """
    samples, axes = len(best), patch.near_slopes.shape[1]
    for trial in range(len(patch.near_slopes)):
        for k in range(2 * samples):
            stack[k] = 0
        for j in range(patch.gather):
            delay = 0.0
            for axis in range(axes):
                delay += patch.design[j, 1 + axis] * patch.near_slopes[trial, axis]
            shift = 2 * max(min(round(delay), samples), -samples)
            start = max(shift, 2 * int(patch.mutes[j]), 0)
            source, target = lanes[patch.rows[j], start:], stack[start - shift :]
            for k in range(min(len(source), len(target))):
                target[k] += source[k]
        for k in range(samples):
            power = stack[2 * k] ** 2 + stack[2 * k + 1] ** 2
            which[k] = trial if power > best[k] else which[k]
            best[k] = max(power, best[k])
    for j in range(patch.gather):
        source = lanes[patch.rows[j]]
        for k in range(max(int(patch.mutes[j]), 0), samples):
            level[k] += source[2 * k] ** 2 + source[2 * k + 1] ** 2


@inline
def _arrival(patch: Patch, j: int, time: float, parameters: Floats) -> float:
    axes, time = len(patch.move_out), time + patch.zero
    plane, bent = time, 0.0
    for k in range(1, 1 + axes):
        plane += patch.design[j, k] * parameters[k]
    for k in range(1 + axes, len(parameters)):
        bent += patch.design[j, k] * parameters[k]
    return math.sqrt(max(plane * plane + 2 * time * bent, 0.0)) - patch.zero


@inline
def _plausible(patch: Patch, time: float, parameters: Floats) -> bool:
    """Whether a reflection could have these slopes. Aliases, ground roll and refractions seldom do."""
    half, move_out, source, receiver = len(patch.move_out) // 2, 0.0, 0.0, 0.0
    for k in range(half):
        by_source, by_receiver = parameters[1 + k], parameters[1 + half + k]
        move_out += patch.move_out[k] * by_source + patch.move_out[half + k] * by_receiver
        source, receiver = source + by_source**2, receiver + by_receiver**2
    gentle = max(source, receiver) <= patch.steepest**2
    return gentle and -patch.slack <= move_out <= patch.most_move_out / (time + patch.zero) + patch.slack


@inner
def _scan_patch(lanes: Floats, patch: Patch, time: float, parameters: Floats, far: Floats, starts: Floats) -> float:
    """Add the best of the far slopes to the parameters, and give its semblance; -1 if none is plausible."""
    count, width, axes = len(patch.rows), lanes.shape[1], len(patch.move_out)
    for j in range(count):
        starts[j] = _arrival(patch, j, time, parameters) - (SCANNED / 2 - 1)  # centred, once int() rounds it down
    best, chosen, semblance = -1.0, 0, -1.0
    for trial in range(len(patch.far_slopes) + 1):
        last = trial == len(patch.far_slopes)  # the best once more, to keep it and to measure the traces' power
        slopes = chosen if last else trial
        for k in range(axes):
            parameters[1 + k] += patch.far_slopes[slopes, k]
        if _plausible(patch, time, parameters):
            early, late, total = load16(lanes, 0) * 0.0, load16(lanes, 0) * 0.0, 1e-30
            for j in range(count):
                at = patch.rows[j] * width + 2 * min(max(int(starts[j] + far[slopes, j]), 0), width // 2 - SCANNED)
                before, after = load16(lanes, at), load16(lanes, at + SCANNED)
                early, late = early + before, late + after
                if last:
                    total += dot(before, before) + dot(after, after)
            power = dot(early, early) + dot(late, late)
            if last:
                semblance = power / (count * total)
            elif power > best:
                best, chosen = power, trial
        for k in range(0 if last else axes):
            parameters[1 + k] -= patch.far_slopes[slopes, k]
    return semblance


@inline
def _bend(patch: Patch, time: float, parameters: Floats) -> float:
    """What multiplies `patch.bend` on the hyperbola that has the event's own move-out, p = offset / (v² t)."""
    move_out, time = 0.0, time + patch.zero
    for k in range(len(patch.move_out)):
        move_out += patch.move_out[k] * parameters[1 + k]
    slowness = (move_out * time * patch.offset + patch.usual * NEAR**2) / (patch.offset**2 + NEAR**2)
    return max(slowness - move_out**2, 0.0) / (patch.usual * time)


@inner
def _is_muted(patch: Patch, time: float, parameters: Floats) -> bool:
    muted = 0
    for j in range(len(patch.rows)):
        muted += _arrival(patch, j, time, parameters) < patch.mutes[j]
    return muted > MOST_MUTED * len(patch.rows)


@inner
def _refit(patch: Patch, time: float, lags: Floats, parameters: Floats) -> float:
    """Fit the parameters to the event's delays plus these lags, which it overwrites. Gives their greatest change."""
    (count, terms), bend, moved = patch.design.shape, _bend(patch, time, parameters), 0.0
    parameters[0] = 0.0
    for j in range(count):
        for k in range(terms):
            lags[j] += patch.design[j, k] * (parameters[k] - patch.bend[k] * bend)
    for k in range(terms):
        fitted = patch.bend[k] * bend
        for j in range(count):
            fitted += patch.fit[k, j] * lags[j]
        moved = max(moved, abs(fitted - parameters[k]))
        parameters[k] = fitted
    return moved


@inner
def _refine(lanes: Floats, patch: Patch, out: Events, i: int, aligned: Aligned) -> int:
    """Gauss-Newton up the semblance peak, while the time moves to the beam's centre of power."""
    parameters, beam, lags = out.parameters[i], aligned.beam, aligned.lags
    for _ in range(ITERATIONS):
        for j in range(len(lags)):
            lags[j] = _arrival(patch, j, out.time[i], parameters)
        if not beams.cut_windows(lanes, patch.rows, aligned):
            return CUT
        out.semblance[i], out.power[i], out.scatter[i] = beams.measure_lags(aligned), beams.power_at(beam, HALF), 0.0
        for j in range(len(lags)):
            out.scatter[i] += lags[j] ** 2
        moved = _refit(patch, out.time[i], lags, parameters)
        late, sharpness = beams.centre_of_power(beam)
        climb = max(min(late / sharpness, LONGEST_CLIMB), -LONGEST_CLIMB)
        out.time[i] += climb + parameters[0]
        if max(moved, abs(climb) / 4) < SETTLED:
            if _is_muted(patch, out.time[i], parameters):
                return CUT
            out.time_variance[i] = beams.time_variance(aligned)
            out.misfit[i] = beams.unexplained(aligned, patch.fit, out.drift[i])
            return PICKED if _plausible(patch, out.time[i], parameters) else IMPLAUSIBLE
    return UNSETTLED


@inner
def _scan(lanes: Floats, patch: Patch, time: float, trials: Floats, far: Floats, starts: Floats) -> tuple[float, int]:
    """`_scan_patch` from the first of two rows of parameters, and at early times with a greater curvature too.

    Gives the better semblance, and its row.
    """
    more = (SLOW_BEND - 1) / (time + patch.zero)
    for k in range(trials.shape[1]):
        trials[1, k] = trials[0, k] + more * patch.bend[k]
    usual = _scan_patch(lanes, patch, time, trials[0], far, starts)
    slow = _scan_patch(lanes, patch, time, trials[1], far, starts) if more * patch.usual > 2 * NOTABLE_BEND else -1.0
    return max(usual, slow), int(slow > usual)


@kernel
def _follow(traces: Array, patch: Patch, far: Floats, least: float, out: Events, aligned: Aligned) -> None:
    """`far` (trial, trace) are the delays that the far slopes give."""
    lanes, trials = traces.view(np.float32), np.empty((2, len(patch.bend)))
    for i in range(len(out.time)):
        for k in range(len(patch.bend)):
            trials[0, k] = out.parameters[i, k]
        semblance, best = _scan(lanes, patch, out.time[i], trials, far, aligned.lags)
        for k in range(len(patch.bend)):
            out.parameters[i, k] = trials[best, k]
        if semblance < SCAN_SHARE * least:
            out.status[i] = IMPLAUSIBLE if semblance < 0 else INCOHERENT
        else:
            out.semblance[i] = semblance
            status = _refine(lanes, patch, out, i, aligned)
            out.status[i] = INCOHERENT if out.semblance[i] < least else status


def _candidates(traces: Array, patch: Patch, least_semblance: float) -> Events:
    """The peaks of the gather's slant stacks, with their slopes at one end."""
    samples = traces.shape[1]
    power, level, which = np.zeros(samples, np.float32), np.zeros(samples, np.float32), np.zeros(samples, np.int32)
    _scan_gather(traces.view(np.float32), patch, np.empty(2 * samples, np.float32), power, level, which)
    power, level = power / patch.gather**2, level / patch.gather
    least = np.maximum(SCAN_SHARE * least_semblance * level, FAINT * ndimage.uniform_filter1d(level, 8 * HALF + 1))
    least = np.maximum(least, SILENT * level[max(patch.first, 0) :].max(initial=0))
    tapered = np.convolve(power, beams.TAPER**2, "same")
    peaks = np.flatnonzero((power > least) & (tapered == ndimage.maximum_filter1d(tapered, HALF + 1)))
    peaks = peaks[(peaks >= max(patch.first, WINDOW)) & (peaks < min(patch.last, samples - WINDOW))]
    parameters = patch.bend / (peaks[:, None] + patch.zero)
    parameters[:, 1 : 1 + len(patch.move_out)] = patch.near_slopes[which[peaks]]
    (semblance, strength, scatter, variance, misfit), axes = np.zeros((5, len(peaks))), len(patch.move_out)
    drift, status = np.zeros((len(peaks), axes, axes)), np.zeros_like(peaks)
    return Events(status, peaks.astype(float), parameters, semblance, strength, scatter, variance, misfit, drift)


def _mark_refractions(events: Events, patch: Patch) -> None:
    """Events at wide angles that are straight along the offset, once the bend that statics give to all is removed."""
    picked = np.flatnonzero(events.status == PICKED)
    move_out = events.parameters[picked, 1 : 1 + len(patch.move_out)] @ patch.move_out
    share = move_out * patch.offset / (events.time[picked] + patch.zero)
    if (share > WIDE_ANGLE).any():
        expected = move_out / patch.offset * (1 - share)
        excess = events.parameters[picked] @ patch.curving - expected
        shared = np.sort(excess)[len(excess) // 2] if len(excess) > 2 else 0.0
        straight = np.maximum(excess, excess - shared) < (STRAIGHT - 1) * expected
        events.status[picked[straight & (share > WIDE_ANGLE)]] = REFRACTED


def _mark_repeats(events: Events, taken: Floats) -> None:
    beside = (np.abs(events.time[:, None] - taken) < APART).any(axis=1)
    events.status[beside & (events.status == PICKED)] = REPEATED
    picked = np.flatnonzero(events.status == PICKED)
    picked = picked[np.argsort(-events.power[picked], kind="stable")]
    near = np.abs(events.time[picked, None] - events.time[picked]) < APART
    events.status[picked[np.tril(near, -1).any(axis=1)]] = REPEATED


def find_events(traces: Array, patch: Patch, least_semblance: float, taken: Floats) -> Events:
    """Scan the gather; at each peak, scan the other end's slopes on the whole patch; then refine.

    `taken` are the times of the central trace's picks so far.
    """
    events, count = _candidates(traces, patch, least_semblance), len(patch.rows)
    far = patch.far_slopes @ patch.design[:, 1 : 1 + len(patch.move_out)].T
    _follow(traces, patch, far, least_semblance, events, beams.scratch(count, len(patch.move_out)))
    _mark_repeats(events, taken)
    _mark_refractions(events, patch)
    return events
