"""Kernels on the windows that are cut about one event from a patch's analytic traces, and on their mean, the beam.

Times are in samples. Complex samples are held as pairs of real numbers, so that the loops are vectorised.
"""

import math
from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.compiled.jit import inline, inner

HALF = 10  # samples either side of an event that count: one dominant period
WINDOW = 2 * HALF + 1
LANES = 48  # real numbers in a window, with some that have no weight, to fill the last vector
SPREAD = 4.0  # samples: the standard deviation of the window's taper
TAPER = np.exp(-0.5 * (np.arange(-HALF, HALF + 1) / SPREAD) ** 2)
LOWEST_FREQUENCY = 0.1  # radians a sample; a beam of noise may seem to have less
LEAST_SHARPNESS = 0.2  # of a peak of power, where that of a spike is 1: a flatter one is climbed no faster

_WEIGHTS = np.pad(np.repeat(TAPER, 2), (0, LANES - 2 * WINDOW)).astype(np.float32)


class Aligned(NamedTuple):
    """Scratch for one event."""

    windows: Floats  # (trace, lane)
    beam: Floats
    probes: Floats  # (2, lane): a window's products with them are the parts in phase with the beam, and ahead of it
    stacks: Floats  # (axis, lane)
    lags: Floats  # of each window behind the beam


def scratch(traces: int, axes: int) -> Aligned:
    """For a patch of so many traces, with so many slopes."""
    windows, beam, probes, stacks = (np.zeros((*rows, LANES), np.float32) for rows in ([traces], [], [2], [axes]))
    return Aligned(windows, beam, probes, stacks, np.empty(traces))


@inline
def _product(first: Floats, row: int, second: Floats, other: int) -> float:
    total = np.float32(0)
    for k in range(LANES):
        total += first[row, k] * second[other, k]
    return float(total)


@inline
def _tapered_product(values: Floats, row: int, other: int) -> float:
    total = np.float32(0)
    for k in range(LANES):
        total += _WEIGHTS[k] * values[row, k] * values[other, k]
    return float(total)


@inline
def power_at(beam: Floats, k: int) -> float:
    return float(beam[2 * k] ** 2 + beam[2 * k + 1] ** 2)


@inner
def cut_windows(lanes: Floats, rows: Integers, aligned: Aligned) -> bool:
    """Cut a window about the time in `aligned.lags` from each of these rows. False if one runs off its trace."""
    windows, beam, share = aligned.windows, aligned.beam, np.float32(1 / len(rows))
    for k in range(LANES):
        beam[k] = 0
    for j in range(len(rows)):
        start = aligned.lags[j] - HALF
        if not 0 <= start < (lanes.shape[1] - LANES) // 2 - 1:
            return False
        trace, part = lanes[rows[j], 2 * int(start) :], np.float32(start - int(start))
        for k in range(LANES):
            windows[j, k] = trace[k] + part * (trace[k + 2] - trace[k])
        for k in range(LANES):
            beam[k] += share * windows[j, k]
    return True


@inner
def _probe(aligned: Aligned) -> tuple[float, float]:
    """Fill in the probes. Gives the beam's power under the taper, and its mean frequency in radians a sample."""
    beam, probes, turn, power = aligned.beam, aligned.probes, 0j, 1e-30
    for k in range(WINDOW):
        real, imaginary = TAPER[k] * beam[2 * k], TAPER[k] * beam[2 * k + 1]
        probes[0, 2 * k], probes[0, 2 * k + 1], probes[1, 2 * k], probes[1, 2 * k + 1] = (
            real,
            imaginary,
            -imaginary,
            real,
        )
        power += TAPER[k] * power_at(beam, k)
        turn += complex(real, imaginary) * complex(beam[2 * k - 2], -beam[2 * k - 1]) if k else 0j
    return power, max(math.atan2(turn.imag, turn.real), LOWEST_FREQUENCY)


@inner
def measure_lags(aligned: Aligned) -> float:
    """How late each window is against the beam, from their phases. Gives the semblance."""
    (power, frequency), windows, total = _probe(aligned), aligned.windows, 1e-30
    for j in range(len(windows)):
        aligned.lags[j] = -_product(windows, j, aligned.probes, 1) / (frequency * power)
        total += _tapered_product(windows, j, j)
    return len(windows) * power / total


@inner
def centre_of_power(beam: Floats) -> tuple[float, float]:
    """How late it is in the window, and the share of a move of the window by which that falls."""
    power, first, second = 1e-30, 0.0, 0.0
    for k in range(WINDOW):
        weight = TAPER[k] * power_at(beam, k)
        power, first, second = power + weight, first + weight * (k - HALF), second + weight * (k - HALF) ** 2
    return first / power, max(1 - (second / power - (first / power) ** 2) / SPREAD**2, LEAST_SHARPNESS)


@inner
def time_variance(aligned: Aligned) -> float:
    """From the scatter of the traces' pulls on the centre of power."""
    (late, sharpness), power = centre_of_power(aligned.beam), _probe(aligned)[0]
    count, scatter = len(aligned.windows), 0.0
    for k in range(LANES):
        aligned.probes[0, k] *= 2 * (k // 2 - HALF - late) / power
    for j in range(count):
        scatter += _product(aligned.windows, j, aligned.probes, 0) ** 2
    return scatter / (count * (count - 1) * sharpness**2)


@inline
def _left(values: Floats, row: int, other: int, probes: Floats, power: float) -> float:
    """The tapered product of two rows, each less the scaled and turned beam that fits it best."""
    in_phase = _product(values, row, probes, 0) * _product(values, other, probes, 0)
    ahead = _product(values, row, probes, 1) * _product(values, other, probes, 1)
    return _tapered_product(values, row, other) - (in_phase + ahead) / power


@inner
def unexplained(aligned: Aligned, fit: Floats, drift: Floats) -> float:
    """A window's mean power that no scaling or delay of the beam explains, as the square of a delay.

    `drift` (axis, axis) gets the same of the stacks that measure the slopes, with the weights in `fit[1:]`. Noise
    largely cancels in those, and other events do not.
    """
    (power, frequency), windows, stacks, misfit = _probe(aligned), aligned.windows, aligned.stacks, 0.0
    for axis in range(len(stacks)):
        for k in range(LANES):
            stacks[axis, k] = 0
        for j in range(len(windows)):
            weight = np.float32(fit[1 + axis, j])
            for k in range(LANES):
                stacks[axis, k] += weight * windows[j, k]
    for row in range(len(stacks)):
        for other in range(len(stacks)):
            drift[row, other] = _left(stacks, row, other, aligned.probes, power) / (power * frequency**2)
    for j in range(len(windows)):
        misfit += _left(windows, j, j, aligned.probes, power)
    return max(misfit, 0.0) / (len(windows) * power * frequency**2)
