"""Kernels that find locally coherent events on a patch of analytic traces.

Times are in samples, and positions in apertures from the patch's central trace. An event arrives at
T² = (t + p·u)² + t uᵀC u, which is exact for a plane under a uniform medium. Its parameters are a shift that is
never applied, the slopes p, and the terms of C; the patch's `design` holds what multiplies each.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.compiled.jit import inline, inner, kernel
from hpc_tomo.compiled.simd import dot, load16

HALF = 10  # samples either side of an event that count: one dominant period
WINDOW = 2 * HALF + 1
APART = 13  # samples; nearer peaks are one event
SCANNED = 16  # samples about an event in the scan of a whole patch: two vectors of sixteen real numbers
LOWEST_FREQUENCY = 0.1  # radians a sample; a beam of noise may seem to have less
LONGEST_CLIMB = 2.0  # samples in one iteration
ITERATIONS = 12
SETTLED = 0.03  # samples
SCAN_SHARE = 0.6  # of the least semblance: what a scan must reach, off the peak and with a guessed curvature
FAINT = 0.25  # of the mean power nearby: weaker beams are the filter's ringing
SILENT = 3e-3  # and so are those under this share of the greatest power below the mute

PICKED, INCOHERENT, UNSETTLED, IMPLAUSIBLE, REPEATED = range(5)


class Patch(NamedTuple):
    """Traces near one another at both ends. The first `gather` of them share a source, or a receiver."""

    rows: Integers  # of the traces
    gather: int
    design: Floats  # (trace, parameter)
    fit: Floats  # (parameter, trace): least squares for the parameters, from the traces' delays
    bend: Floats  # the parameters expected of an event, times its time
    near_slopes: Floats  # (trial, axis): those to scan in the gather
    far_slopes: Floats  # and those of the other end
    move_out: Floats  # its product with the slopes is dT/d(offset)
    most_move_out: float  # times the time
    slack: float  # on either limit of the move-out
    steepest: float
    first: int  # the earliest sample to pick
    zero: float  # the time of sample 0


class Events(NamedTuple):
    """One entry for each candidate."""

    status: Integers
    time: Floats
    parameters: Floats
    semblance: Floats
    power: Floats
    scatter: Floats  # the sum of the squares of the traces' delays about the fit
    time_variance: Floats  # of the beam's envelope's peak


class Aligned(NamedTuple):
    """Scratch for one candidate."""

    windows: Array  # (trace, sample), cut about the event
    beam: Array  # their mean
    lags: Floats  # of each behind the beam


@kernel
def _scan_gather(lanes: Floats, patch: Patch, stack: Floats, best: Floats, level: Floats, which: Integers) -> None:
    """At each time: the power of the gather's strongest slant stack, its traces' power, and which stack it is.

    `lanes` are the analytic traces seen as real numbers.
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
            source, target = lanes[patch.rows[j], max(shift, 0) :], stack[max(-shift, 0) :]
            for k in range(2 * samples - abs(shift)):
                target[k] += source[k]
        for k in range(samples):
            power = stack[2 * k] ** 2 + stack[2 * k + 1] ** 2
            which[k] = trial if power > best[k] else which[k]
            best[k] = max(power, best[k])
    for j in range(patch.gather):
        source = lanes[patch.rows[j]]
        for k in range(samples):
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


@inner
def _align(traces: Array, patch: Patch, time: float, parameters: Floats, windows: Array, beam: Array) -> bool:
    """Cut a window about the event from each trace, and average them. False if one runs off its trace."""
    for k in range(WINDOW):
        beam[k] = 0
    for j in range(len(patch.rows)):
        start = _arrival(patch, j, time, parameters) - HALF
        if not 0 <= start < traces.shape[1] - WINDOW - 1:
            return False
        row, at = patch.rows[j], int(start)
        part = start - at
        for k in range(WINDOW):
            windows[j, k] = (1 - part) * traces[row, at + k] + part * traces[row, at + k + 1]
            beam[k] += windows[j, k] * (1 / len(patch.rows))
    return True


@inline
def _power(value: complex) -> float:
    return value.real**2 + value.imag**2


@inline
def _taper(k: int) -> float:
    return 1.0 - ((k - HALF) / (HALF + 1)) ** 2


@inner
def _lags(windows: Array, beam: Array, lags: Floats) -> float:
    """How late each window is against the beam, from their phases. Gives the semblance."""
    turn, power, total = 0j, 1e-30, 1e-30
    for k in range(WINDOW):
        power += _taper(k) * _power(beam[k])
        turn += _taper(k) * beam[k] * beam[max(k - 1, 0)].conjugate() if k else 0j
    frequency = max(math.atan2(turn.imag, turn.real), LOWEST_FREQUENCY)
    for j in range(len(windows)):
        lead = 0.0
        for k in range(WINDOW):
            lead += _taper(k) * (beam[k].real * windows[j, k].imag - beam[k].imag * windows[j, k].real)
            total += _taper(k) * _power(windows[j, k])
        lags[j] = -lead / (frequency * power)
    return len(windows) * power / total


@inline
def _envelope(beam: Array) -> tuple[float, float]:
    """The slope of the beam's power at the window's middle, and minus its curvature."""
    before, here, after = _power(beam[HALF - 1]), _power(beam[HALF]), _power(beam[HALF + 1])
    return (after - before) / 2, 2 * here - before - after


@inner
def _time_variance(windows: Array, beam: Array) -> float:
    """From the scatter of the traces' pulls on the envelope's peak."""
    (slope, sharpness), count, scatter = _envelope(beam), len(windows), 0.0
    for j in range(count):
        pull = beam[HALF + 1].conjugate() * windows[j, HALF + 1] - beam[HALF - 1].conjugate() * windows[j, HALF - 1]
        scatter += (pull.real - 2 * slope) ** 2
    return scatter / (count * (count - 1) * sharpness**2)


@inner
def _refit(patch: Patch, time: float, lags: Floats, parameters: Floats) -> float:
    """Fit the parameters to the event's delays plus these lags, which it overwrites. Gives their greatest change."""
    (count, terms), per_time, moved = patch.design.shape, 1 / (time + patch.zero), 0.0
    parameters[0] = 0.0
    for j in range(count):
        for k in range(terms):
            lags[j] += patch.design[j, k] * (parameters[k] - patch.bend[k] * per_time)
    for k in range(terms):
        fitted = patch.bend[k] * per_time
        for j in range(count):
            fitted += patch.fit[k, j] * lags[j]
        moved = max(moved, abs(fitted - parameters[k]))
        parameters[k] = fitted
    return moved


@inner
def _refine(traces: Array, patch: Patch, out: Events, i: int, aligned: Aligned) -> int:
    """Gauss-Newton up the semblance peak, while the time climbs the beam's envelope."""
    parameters, (windows, beam, lags) = out.parameters[i], aligned
    for _ in range(ITERATIONS):
        if not _align(traces, patch, out.time[i], parameters, windows, beam):
            return UNSETTLED
        out.semblance[i], out.power[i], out.scatter[i] = _lags(windows, beam, lags), _power(beam[HALF]), 0.0
        for j in range(len(lags)):
            out.scatter[i] += lags[j] ** 2
        moved = _refit(patch, out.time[i], lags, parameters)
        slope, sharpness = _envelope(beam)
        climb = max(min(slope / max(sharpness, 1e-30), LONGEST_CLIMB), -LONGEST_CLIMB)
        out.time[i] += climb + parameters[0]
        if max(moved, abs(climb) / 4) < SETTLED and sharpness > 0:
            out.time_variance[i] = _time_variance(windows, beam)
            return PICKED if _plausible(patch, out.time[i], parameters) else IMPLAUSIBLE
    return UNSETTLED


@kernel
def _follow(traces: Array, patch: Patch, far: Floats, least: float, out: Events, aligned: Aligned) -> None:
    """`far` (trial, trace) are the delays that the far slopes give."""
    lanes = traces.view(np.float32)
    for i in range(len(out.time)):
        semblance = _scan_patch(lanes, patch, out.time[i], out.parameters[i], far, aligned.lags)
        if semblance < SCAN_SHARE * least:
            out.status[i] = IMPLAUSIBLE if semblance < 0 else INCOHERENT
        else:
            status = _refine(traces, patch, out, i, aligned)
            out.status[i] = INCOHERENT if out.semblance[i] < least else status


def _candidates(traces: Array, patch: Patch, least_semblance: float) -> Events:
    """The peaks of the gather's slant stacks, with their slopes at one end."""
    samples = traces.shape[1]
    power, level, which = np.zeros(samples, np.float32), np.zeros(samples, np.float32), np.zeros(samples, np.int32)
    _scan_gather(traces.view(np.float32), patch, np.empty(2 * samples, np.float32), power, level, which)
    power, level = power / patch.gather**2, level / patch.gather
    least = np.maximum(SCAN_SHARE * least_semblance * level, FAINT * ndimage.uniform_filter1d(level, 8 * HALF + 1))
    least = np.maximum(least, SILENT * level[max(patch.first, 0) :].max(initial=0))
    peaks = np.flatnonzero((power > least) & (power == ndimage.maximum_filter1d(power, HALF + 1)))
    peaks = peaks[(peaks >= max(patch.first, WINDOW)) & (peaks < samples - WINDOW)]
    parameters = patch.bend / (peaks[:, None] + patch.zero)
    parameters[:, 1 : 1 + len(patch.move_out)] = patch.near_slopes[which[peaks]]
    return Events(np.zeros_like(peaks), peaks.astype(float), parameters, *np.zeros((4, len(peaks))))


def _mark_repeats(events: Events) -> None:
    picked = np.flatnonzero(events.status == PICKED)
    picked = picked[np.argsort(-events.power[picked], kind="stable")]
    near = np.abs(events.time[picked, None] - events.time[picked]) < APART
    events.status[picked[np.tril(near, -1).any(axis=1)]] = REPEATED


def find_events(traces: Array, patch: Patch, least_semblance: float) -> Events:
    """Scan the gather; at each peak, scan the other end's slopes on the whole patch; then refine."""
    events, count = _candidates(traces, patch, least_semblance), len(patch.rows)
    far = patch.far_slopes @ patch.design[:, 1 : 1 + len(patch.move_out)].T
    aligned = Aligned(np.empty((count, WINDOW), complex), np.empty(WINDOW, complex), np.empty(count))
    _follow(traces, patch, far, least_semblance, events, aligned)
    _mark_repeats(events)
    return events
