"""Conversions among RMS, average and interval velocities. Arrays are (trace, time), by two-way time in seconds."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

from hpc_tomo.base.arrays import Floats

POWERS = {"rms": 2, "average": 1}  # each is the root of the mean of this power of the interval velocity


def bridged(values: Floats) -> Floats:
    """Each NaN replaced linearly from its own trace. Traces without any value stay so."""
    values, places = values.copy(), np.arange(values.shape[1])
    known = np.isfinite(values)
    for row in np.flatnonzero(known.any(axis=1) & ~known.all(axis=1)):
        values[row] = np.interp(places, places[known[row]], values[row, known[row]])
    return values


def _resampled(times: Floats, values: Floats, onto: Floats) -> Floats:
    place = np.interp(onto, times, np.arange(len(times)))
    return np.asarray(
        values[:, np.floor(place).astype(int)] * (1 - place % 1) + values[:, np.ceil(place).astype(int)] * (place % 1)
    )


def interval_powers(times: Floats, values: Floats, kind: str) -> Floats:
    """Dix's formula: the mean power of the interval velocity up to each positive time from the one before, or from 0.

    It is not positive where the velocities fall faster than any earth could make them.
    """
    return np.asarray(np.diff(values ** POWERS[kind] * times, prepend=0.0) / np.diff(times, prepend=0.0))


def _intervals(times: Floats, values: Floats, kind: str, onto: Floats) -> Floats:
    """Smooth, and with the mean that Dix's formula gives between each two times; NaN where that is impossible."""
    times, values = times[times > 0], values[:, times > 0]
    powers, knots = interval_powers(times, values, kind), np.append(0.0, times)
    sound = powers > 0
    powers = np.nan_to_num(bridged(np.where(sound, powers, np.nan)), nan=1.0)
    sums = np.pad(np.cumsum(powers * np.diff(knots), axis=1), ((0, 0), (1, 0)))
    slopes = PchipInterpolator(knots, sums, axis=1)(knots, 1)
    slopes[:, [0, -1]] = slopes[:, [0, -1]].clip(powers[:, [0, -1]] / 2, powers[:, [0, -1]] * 2)
    found = CubicHermiteSpline(knots, sums, slopes, axis=1)(onto.clip(0, times[-1]), 1).clip(powers.min() / 4)
    return np.where(sound[:, np.searchsorted(times, onto).clip(0, len(times) - 1)], found ** (1 / POWERS[kind]), np.nan)


def converted(times: Floats, values: Floats, kind: str, wanted: str, onto: Floats) -> Floats:
    """Velocities of one kind as "interval" or "rms" ones, at close times from 0; level beyond `times`."""
    if kind == wanted:
        return _resampled(times, values, onto)
    intervals = _resampled(times, values, onto) if kind == "interval" else _intervals(times, values, kind, onto)
    if wanted == "interval":
        return intervals
    intervals = bridged(intervals)
    return np.hstack([intervals[:, :1], np.sqrt(cumulative_trapezoid(intervals**2, onto) / onto[1:])])


def depths_of(times: Floats, intervals: Floats) -> Floats:
    """The depths below time zero that vertical rays reach, in metres."""
    return np.asarray(cumulative_trapezoid(bridged(intervals), times, initial=0) / 2)
