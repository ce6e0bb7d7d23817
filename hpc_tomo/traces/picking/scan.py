"""Semblance panels from depth-migrated gathers, by offset or by angle."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.gamma_curve import gamma_curve

GAMMAS = np.linspace(0.8, 1.2, 41)
WINDOW = 2.0  # samples: the standard deviation of the window in depth
FEWEST_TRACES = 3  # of a gather that must reach a point; fewer are always alike
FAINT = 0.1  # of the gathers' rms amplitude at a depth: semblance fades below it, so that ringing is no event
PICKED_AT = 0.7  # of the farthest trace that reaches an event: where the curve's slope is nearest to the event's


@dataclass(frozen=True)
class Scan:
    """The gathers' own axis, and how far along it they reach at each node (x, (y), z)."""

    axis: str  # "offset", in metres, or "angle", in degrees
    top: float  # the depth from which the curves count
    farthest: Floats


def scanned(gathers: Floats, depths: Floats, axis: str, values: Floats) -> tuple[Floats, Scan]:
    """The semblance (x, (y), z, γ) of gathers (x, (y), z, trace). Zeros are muted, and do not count."""
    top, step, last = min(float(depths[0]), 0.0), depths[1] - depths[0], len(depths) - 1
    semblance = np.empty((*gathers.shape[:-1], len(GAMMAS)))

    def smooth(power: Floats) -> Floats:
        return np.asarray(ndimage.gaussian_filter1d(power, WINDOW, axis=-1))

    # Amplitudes fade with depth, so the floor is the loudest event's within a tenth of the section.
    loudest = ndimage.maximum_filter1d(np.mean(gathers**2, axis=(*range(gathers.ndim - 2), -1)), len(depths) // 5 + 1)
    floor = len(values) ** 2 * FAINT**2 * loudest + 1e-300
    for index, gamma in enumerate(GAMMAS):
        place = (gamma_curve(axis, depths[:, None] - top, gamma, values)[0] + top - depths[0]) / step
        inside = (place >= 0) & (place <= last)
        place = np.where(inside, place, 0.0)
        row, trace = place.astype(int).clip(0, last - 1), np.arange(len(values))
        flat = inside * (gathers[..., row, trace] * (row + 1 - place) + gathers[..., row + 1, trace] * (place - row))
        fold = np.count_nonzero(flat, axis=-1)
        stacked = np.sum(flat, axis=-1) ** 2 * (fold >= FEWEST_TRACES)
        semblance[..., index] = smooth(stacked) / (smooth(fold * np.sum(flat**2, axis=-1)) + floor)
    reached = np.where(gathers != 0, values, 0.0)
    farthest = np.take_along_axis(reached, np.abs(reached).argmax(axis=-1)[..., None], -1)[..., 0]
    return semblance, Scan(axis, top, farthest)
