"""Filter, gain and mute: traces as the picker and the migration take them."""

import copy
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.gathers.prestack import Prestack

PER_PERIOD = 10  # samples in the dominant period, after resampling; linear interpolation is then good to 0.1% of it
BAND = (0.4, 2.0)  # the default corners, over the dominant frequency
HIGHEST_DOMINANT = 30.0  # Hz; higher frequencies skip cycles between stations
GAIN_PERIODS = 12.0  # the default window: long enough to leave a wavelet's shape alone
GAIN_RANGE = 1e-5  # in power: silence is not raised to the level of signal
MUTE_SPEED = 1500.0  # m/s: direct and refracted waves come before this line, at sea and on most land
MUTE_PERIODS = 2.0  # and have all but rung out this long after it; a longer wait would hide a shallow sea floor
RINGING_PERIODS = 4.0  # after it, before the spectrum is measured
WHITENING_FLOOR = 0.03  # of the greatest power: weaker frequencies are raised no further
ABOVE_NOISE = 10.0  # nor are those under this many times the power of the white noise
WHITENING_SMOOTH = 0.12  # of the dominant frequency: the wavelet's spectrum is smooth over so much, and the beds' not
SPECTRUM_TRACES = 200
BATCH_SAMPLES = 1 << 19  # filtered at a time, to stay in cache
MOST_RESAMPLED = 1 << 20


@dataclass(frozen=True)
class Conditioning:
    """Corners in Hz, where the amplitude is halved; the gain's window in s, 0 for none; the mute's time and speed."""

    low: float
    high: float
    gain: float
    mute_time: float
    mute_speed: float

    @property
    def period(self) -> float:
        """The dominant period, in seconds."""
        return math.sqrt(BAND[0] * BAND[1] / (self.low * self.high))

    def mute(self, offsets: Floats) -> Floats:
        return self.mute_time + offsets / self.mute_speed

    def describe(self) -> str:
        gain = f"gain over {self.gain:.2g} s" if self.gain else "no gain"
        mute = f"mute before {self.mute_time:.2g} s + offset / {self.mute_speed:g} m/s"
        return f"band {self.low:.3g} to {self.high:.3g} Hz, {gain}, {mute}"


def _balance(power: Floats, muted: Array, window: float) -> Floats:
    """Gains that bring the mean power over a window of samples to 1. What is muted hardly counts."""

    def smooth(values: Floats) -> Floats:
        width = 2 * round(0.35 * window) + 1  # twice over, for a triangle with no steps to print on the traces
        return np.asarray(ndimage.uniform_filter1d(ndimage.uniform_filter1d(values, width), width))

    weights = np.where(muted, np.float32(1e-4), np.float32(1))
    level = np.maximum(smooth(power * weights), 0) / smooth(weights)
    return np.asarray(1 / np.sqrt(level + GAIN_RANGE * np.max(level * ~muted, axis=1, keepdims=True) + 1e-30))


def _normalised(traces: Floats) -> Floats:
    """Scaled so that their squares fit single precision."""
    peaks = np.abs(traces).max(axis=1, keepdims=True)
    return np.asarray(traces / np.where(peaks > 0, peaks, 1))


def _power_spectrum(data: Prestack) -> tuple[Floats, Floats]:
    """Frequencies in Hz, and the mean power at each in balanced traces after the direct waves."""
    which, file = data.some(SPECTRUM_TRACES), data.file
    traces = _normalised(file.read(data.numbers[which]))
    traces -= traces.mean(axis=1, keepdims=True)
    times = data.delays[which, None] + file.interval * np.arange(file.samples)
    muted = times < data.offsets(which)[:, None] / MUTE_SPEED + RINGING_PERIODS / HIGHEST_DOMINANT
    muted &= ~muted.all(axis=1, keepdims=True)
    traces *= _balance(traces**2, muted, file.samples / 5) * ~muted
    return fft.rfftfreq(file.samples, file.interval), np.mean(np.abs(fft.rfft(traces)) ** 2, axis=0)


def dominant_frequency(data: Prestack) -> float:
    """The centre of the power that stands above the noise floor, in Hz."""
    frequencies, power = _power_spectrum(data)
    excess = np.maximum(power - np.median(power), 0)[1:] ** 2
    if not excess.any():
        raise InputError(
            f"{data.file.path}: {len(data.some(SPECTRUM_TRACES))} traces from all through it hold no signal"
        )
    return float(np.average(frequencies[1:], weights=excess))


def choose_conditioning(
    data: Prestack, band: tuple[float, float] | None, gain: float | None, mute: tuple[float, float] | None
) -> Conditioning:
    """What the user gave, and for the rest what suits the traces."""
    nyquist = 0.5 / data.file.interval
    if band is None:
        dominant = min(dominant_frequency(data), HIGHEST_DOMINANT, nyquist / 3)
        band = (BAND[0] * dominant, BAND[1] * dominant)
    if not 0 < band[0] < band[1] <= nyquist:
        raise InputError(
            f"--band is {band[0]:g} to {band[1]:g} Hz; it must rise from above 0 to at most {nyquist:g} Hz, the "
            f"Nyquist frequency of {data.file.path}"
        )
    period = Conditioning(*band, 0, 0, MUTE_SPEED).period
    if period > data.file.samples * data.file.interval:
        raise InputError(f"{data.file.path}: its traces are shorter than one period of the band, {period:.3g} s")
    mute_time, mute_speed = mute or (MUTE_PERIODS * period, MUTE_SPEED)
    if not mute_speed > 0:
        raise InputError(f"--mute has the speed {mute_speed:g}; give a time in s, then a positive speed in m/s")
    return Conditioning(*band, GAIN_PERIODS * period if gain is None else gain, mute_time, mute_speed)


class Conditioner:
    """Gives analytic traces on one time axis, `start + interval * arange(samples)`, whatever their delays.

    `derivative` is the order of an anti-causal time derivative, which a Kirchhoff sum undoes.
    """

    def __init__(self, data: Prestack, settings: Conditioning, derivative: float = 0.0) -> None:
        self.data, self.settings, file = data, settings, data.file
        self.start = data.delay_range[0]
        span = data.delay_range[1] - self.start + file.samples * file.interval
        self._padded = fft.next_fast_len(math.ceil((span + 2 / settings.low) / file.interval), real=True)
        duration = self._padded * file.interval
        self._resampled = fft.next_fast_len(math.ceil(duration * max(PER_PERIOD / settings.period, 3 * settings.high)))
        if max(self._resampled, self._padded / 4) > MOST_RESAMPLED:
            raise InputError(f"{file.path}: its traces span {span:g} s with their delays (bytes 109-110): too long")
        self.interval = duration / self._resampled
        self.samples = int(span / self.interval)
        frequencies = fft.rfftfreq(self._padded, file.interval)
        self._frequencies = frequencies = frequencies[frequencies < 1.5 * settings.high]
        rise, fall = np.clip(frequencies / settings.low - 0.5, 0, 1), np.clip(1.5 - frequencies / settings.high, 0, 1)
        response = (np.sin(np.pi / 2 * rise) * np.sin(np.pi / 2 * fall)) ** 2
        self._response = (response * (-1j * frequencies * settings.period) ** derivative).astype(np.complex64)

    def whitened(self) -> "Conditioner":
        """The same with the survey's spectrum flattened in the band, at zero phase. Shorter wavelets interfere less."""
        frequencies, power = _power_spectrum(self.data)
        smooth = ndimage.gaussian_filter1d(power, WHITENING_SMOOTH / self.settings.period / frequencies[1])
        in_band = np.interp(self._frequencies, frequencies, smooth)
        peak, white = np.max(in_band * np.abs(self._response)) + 1e-30, copy.copy(self)
        floor = max(WHITENING_FLOOR, ABOVE_NOISE * np.quantile(smooth, 0.25) / peak)
        white._response = (self._response * np.sqrt((1 + floor) / (in_band / peak + floor))).astype(np.complex64)
        return white

    @property
    def times(self) -> Floats:
        return np.asarray(self.start + self.interval * np.arange(self.samples))

    def _batch(self, which: Integers) -> Array:
        data, settings = self.data, self.settings
        traces = data.file.read(data.numbers[which])
        traces = _normalised(traces) if settings.gain else traces
        traces -= traces.mean(axis=1, keepdims=True)
        spectra = fft.rfft(traces, self._padded)[:, : len(self._response)] * self._response
        late = data.delays[which] - self.start
        if late.any():
            spectra *= np.exp(-2j * np.pi * late[:, None] * self._frequencies)
        analytic = fft.ifft(spectra, self._resampled)[:, : self.samples]
        if settings.gain:
            muted = self.times < settings.mute(data.offsets(which))[:, None]
            analytic *= _balance(analytic.real**2 + analytic.imag**2, muted, settings.gain / self.interval)
        return np.asarray(analytic)

    def analytic(self, which: Integers) -> Array:
        """Complex (trace, time), filtered and gained but not yet muted. A dead trace is all zeros."""
        found, step = np.empty((len(which), self.samples), np.complex64), BATCH_SAMPLES // self._padded + 1
        for at in range(0, len(which), step):
            found[at : at + step] = self._batch(which[at : at + step])
        return found

    def muted(self, which: Integers) -> Floats:
        """Real (trace, time), with the mute applied over one period."""
        mutes = self.settings.mute(self.data.offsets(which)).astype(np.float32)
        ramp = (self.times.astype(np.float32) - mutes[:, None]) / np.float32(self.settings.period)
        return np.asarray(self.analytic(which).real * np.clip(ramp, 0, 1))
