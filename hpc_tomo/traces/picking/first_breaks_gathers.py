"""Gathers as the first-break picker takes them, and its picks on them in seconds."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage, signal

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.gathers.prestack import Prestack, scattered
from hpc_tomo.traces.picking.first_breaks_onsets import cut, find_arrivals

PER_PERIOD = 24  # samples, at least, after resampling
BAND = (0.5, 4.0)  # the default corners, over the arrivals' frequency: wide, since an onset is sharp
MOST_TRACES = 600  # picked together; a larger gather is cut into sectors
FEW = 4  # traces to a shot: with fewer, the receivers' gathers are picked if they are fuller
TRIED = 8  # gathers on which the period and the phase are measured
FASTEST = 9000.0  # m/s: what comes sooner is cross-talk
CLEAR = 2.0  # the least clarity of a pick
CERTAIN = 5.0  # and of one whose neighbours mostly failed: among many, noise alone makes a few
LEAST_SIGMA = 0.03  # periods: the doubt about which point of a wavelet is its arrival
MOST_SIGMA = 0.3  # periods: a pick that is less sure could be on any cycle
STRAY = 0.75  # periods from the neighbours' line, at which a pick has skipped a cycle
LOUD_END = 0.25  # of a near trace's mean power: more in its last quarter is the sign of a gain
EARLY = 0.3  # periods before the shot: onsets that lead back to there are those of a zero-phase wavelet
COMPACT = 0.1  # periods: how much the time from its onset to its peak varies, if the wavelet is short

PICKED, SILENT, AT_SOURCE, UNCLEAR, ASTRAY, UNRECIPROCAL = range(6)
OUTCOMES = {
    PICKED: "picked",
    SILENT: "silent",
    AT_SOURCE: "at the source, or too soon after the shot",
    UNCLEAR: "with no arrival clear of the noise",
    ASTRAY: "far from their neighbours",
    UNRECIPROCAL: "far from their reciprocal",
}
RECORD = np.dtype(
    [("trace", "i8"), ("status", "i1"), *((name, "f8") for name in ("t", "sigma_t", "clarity", "misfit", "slowness"))]
)


@dataclass(frozen=True)
class BreakSettings:
    """The arrivals' period in s; the corners in Hz; whether the wavelet is zero phase; the mute's time and speed."""

    period: float
    band: tuple[float, float]
    zero_phase: bool = False
    mute: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()

    def describe(self) -> str:
        point = "the peaks of a zero-phase wavelet's envelope" if self.zero_phase else "onsets"
        return f"{point}, with a period of {1e3 * self.period:.3g} ms; band {self.band[0]:.3g} to {self.band[1]:.3g} Hz"


def distances_in(data: Prestack, which: Integers | slice) -> Floats:
    """Straight from source to receiver, in metres."""
    return np.asarray(np.linalg.norm(data.receivers[which] - data.sources[which], axis=1))


def stations_of(points: Floats) -> Integers:
    """A number for each distinct place, to a centimetre."""
    return np.asarray(np.unique(np.round(points, 2) + 0.0, axis=0, return_inverse=True)[1].ravel())


def gathers_of(data: Prestack) -> list[Integers]:
    """The traces of each shot, or of each receiver if shots have few; by rising distance."""
    shots, stations = stations_of(data.sources), stations_of(data.receivers)
    keys = stations if FEW * (shots.max() + 1) > len(data) and stations.max() < shots.max() else shots
    x, y, _ = (data.receivers - data.sources).T
    distances = distances_in(data, slice(None))
    order = np.lexsort([distances, np.round(np.arctan2(y, x), 2), keys])
    whole = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    sectors = (part for each in whole for part in np.array_split(each, math.ceil(len(each) / MOST_TRACES)))
    return [each[np.argsort(distances[each], kind="stable")] for each in sectors]


@dataclass(frozen=True)
class Gather:
    """Filtered traces with a greatest amplitude of 1, at the times `start + interval * arange(samples)`."""

    traces: Floats
    begins: Integers  # each one's first sample after any mute
    start: float
    interval: float

    @classmethod
    def of(cls, data: Prestack, which: Integers, settings: BreakSettings) -> "Gather":
        """Low frequencies go by a causal filter and high ones by a Gaussian: neither rings before an onset."""
        raw, interval, (low, high) = (
            data.file.read(data.numbers[which]).astype(float),
            data.file.interval,
            settings.band,
        )
        clock, begins = np.arange(raw.shape[1]), np.argmax(raw != 0, axis=1)
        live = clock >= begins[:, None]
        raw -= live * np.median(raw, axis=1, keepdims=True)
        if np.ptp(begins[raw.any(axis=1)] if raw.any() else 0) * interval > settings.period:
            begins[:] = 0  # zeros that end with the arrivals are silence; those that end together are a mute
        sections = signal.butter(1, low, "highpass", fs=1 / interval, output="sos")
        traces = signal.sosfilt(sections, raw)
        if settings.zero_phase:  # the same filter backward undoes its shift
            traces = signal.sosfilt(sections, traces[:, ::-1])[:, ::-1]
        traces = ndimage.gaussian_filter1d(traces, math.sqrt(2 * math.log(2)) / (2 * np.pi * high * interval))
        ratio = settings.period / interval / PER_PERIOD
        up, down = math.ceil(1 / ratio), max(int(ratio), 1)
        traces = (signal.resample_poly(traces, up, 1, axis=1) if up > 1 else traces)[:, ::down]
        interval, begins, start = interval * down / up, begins * up // down, float(data.delays[which].min())
        if (late := (data.delays[which] - start) / interval).any():
            traces, begins = cut(traces, -late, traces.shape[1] + math.ceil(late.max())), begins + late.astype(int)
        if settings.mute:
            mutes = (settings.mute[0] + data.offsets(which) / settings.mute[1] - start) / interval
            begins = np.maximum(begins, np.clip(mutes, 0, traces.shape[1]).astype(int))
            traces = traces * (np.arange(traces.shape[1]) >= begins[:, None])
        peaks = np.abs(traces).max(axis=1, keepdims=True)
        return cls(traces / np.where(peaks > 0, peaks, 1), begins, start, interval)


def pick_gather(data: Prestack, which: Integers, settings: BreakSettings) -> Array:
    """A RECORD for each trace of one of `gathers_of`."""
    gather, distances = Gather.of(data, which, settings), distances_in(data, which)
    found: Array = np.zeros(len(which), RECORD)
    found["trace"], found["status"] = which, SILENT
    if not (live := gather.traces.any(axis=1)).any():
        return found
    by_shot = not np.ptp(data.sources[which], axis=0).round(2).any()
    stations, interval = (data.receivers if by_shot else data.sources)[which[live]], gather.interval
    period, distances = round(settings.period / interval), distances[live]
    arrivals = find_arrivals(gather.traces[live], gather.begins[live], distances, stations, period, settings.zero_phase)
    times, misfits = gather.start + interval * arrivals.times, interval * arrivals.misfits
    least = math.hypot(LEAST_SIGMA * settings.period, data.file.interval / math.sqrt(12))
    # Near the source the times bend sharply, and no line through the neighbours holds.
    faults = {
        AT_SOURCE: (distances < 0.01) | (times <= distances / FASTEST),
        UNCLEAR: (arrivals.clarity < CLEAR) | (arrivals.errors > MOST_SIGMA * period),
        ASTRAY: np.abs(misfits) > STRAY * settings.period + 0.05 * times,
    }
    status = np.select(list(faults.values()), list(faults), PICKED)
    is_alone = np.mean(np.isin(status, (UNCLEAR, ASTRAY))[arrivals.neighbours], axis=1) >= 0.5
    found["status"][live] = np.where((status == PICKED) & is_alone & (arrivals.clarity < CERTAIN), UNCLEAR, status)
    found["t"][live], found["sigma_t"][live] = times, np.hypot(interval * arrivals.errors, least)
    found["clarity"][live], found["misfit"][live] = arrivals.clarity, misfits
    found["slowness"][live] = interval * arrivals.slownesses
    return found


def _period_of(windows: Floats, interval: float) -> float:
    """The median, over the traces, of the period at the centre of the power that stands out."""
    power = np.abs(fft.rfft(windows - windows.mean(axis=1, keepdims=True), 4 * windows.shape[1])) ** 2
    weights = (power / (power.max(axis=1, keepdims=True) + 1e-300))[power.any(axis=1)] ** 2
    if not len(weights):
        return math.nan
    return float(1 / np.median(weights @ fft.rfftfreq(4 * windows.shape[1], interval) / weights.sum(axis=1)))


def _with_period(
    data: Prestack, settings: BreakSettings, period: float, band: tuple[float, float] | None
) -> BreakSettings:
    interval = data.file.interval
    period = min(max(period, 3 * interval), data.file.samples * interval / 4)
    return replace(settings, period=period, band=band or (BAND[0] / period, min(BAND[1] / period, 0.5 / interval)))


def _intercept(data: Prestack, gathers: list[Array]) -> float:
    """The usual time at which the line through a gather's nearest picks reaches the source; NaN if none has one."""
    found = []
    for records in gathers:
        nearest = records[records["status"] == PICKED][:6]
        if len(nearest) > 2 and np.ptp(distances := distances_in(data, nearest["trace"])) > 0.2 * distances.min():
            found.append(np.polyfit(distances, nearest["t"], 1)[1])
    return float(np.median(found)) if found else math.nan


def _gain_warnings(data: Prestack, gathers: list[Integers]) -> tuple[str, ...]:
    """Near a shot, a trace that was recorded as it came has died away by its end."""
    nearest = data.file.read(data.numbers[[which[0] for which in gathers]]).astype(float)
    is_gained = np.mean(nearest[:, -nearest.shape[1] // 4 :].var(axis=1) > LOUD_END * nearest.var(axis=1)) > 0.5
    warning = (
        "The nearest traces are as loud at their end as before it. If they have had a gain, pick them without it: it "
        "hides weak arrivals, and makes the noise look like one."
    )
    return (warning,) if is_gained else ()


def choose_settings(
    data: Prestack, band: tuple[float, float] | None, mute: tuple[float, float] | None, phase: str | None
) -> BreakSettings:
    """What the user gave, and for the rest what the first arrivals of a few gathers show."""
    file, gathers = data.file, gathers_of(data)
    if band and not 0 < band[0] < band[1] <= 0.5 / file.interval:
        raise InputError(f"--band must rise from above 0 to at most {0.5 / file.interval:g} Hz, the Nyquist frequency")
    if mute and not mute[1] > 0:
        raise InputError(f"--mute has the speed {mute[1]:g}; give a time in s, then a positive speed in m/s")
    if file.samples < 20:
        raise InputError(f"{file.path}: its traces have {file.samples} samples, too few to pick")
    if math.isnan(period := _period_of(file.read(data.numbers[data.some(200)]).astype(float), file.interval)):
        raise InputError(f"{file.path}: traces from all through it hold no signal")
    tried = [gathers[each] for each in scattered(len(gathers), TRIED)]
    settings = _with_period(
        data, BreakSettings(period, (0, 0), mute=mute, warnings=_gain_warnings(data, tried)), period, band
    )
    for _ in range(2):  # ground roll, which is slower, rules the whole trace
        periods = []
        for which in tried:
            gather, records = Gather.of(data, which, settings), pick_gather(data, which, settings)
            good, length = records["status"] == PICKED, round(2 * settings.period / gather.interval)
            windows = cut(gather.traces[good], (records["t"][good] - gather.start) / gather.interval, length)
            periods += [_period_of(windows * np.hanning(2 * length)[length:], gather.interval)] if good.any() else []
        settings = _with_period(data, settings, float(np.median(periods or [settings.period])), band)
    if phase == "zero":
        return replace(settings, zero_phase=True)
    onsets = [pick_gather(data, which, settings) for which in tried]
    if not (intercept := _intercept(data, onsets)) < -EARLY * settings.period:
        return settings
    first = np.concatenate(onsets)
    second = np.concatenate([pick_gather(data, which, replace(settings, zero_phase=True)) for which in tried])
    rises = (second["t"] - first["t"])[first["status"] == PICKED]
    if not phase and np.median(np.abs(rises - np.median(rises))) < COMPACT * settings.period:
        return replace(settings, zero_phase=True)
    warning = (
        f"The nearest onsets lead back to {-1e3 * intercept:.3g} ms before the shot. If the wavelet is zero phase, as "
        "a correlated sweep's is, give --phase zero; else check the time of the first sample (--header delay=SECONDS)."
    )
    return replace(settings, warnings=(*settings.warnings, warning))
