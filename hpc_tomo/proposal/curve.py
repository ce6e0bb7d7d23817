"""The velocity by depth below the ground that explains the curve of first-arrival times against distance."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import least_squares

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.model.splines import axis_matrix
from hpc_tomo.proposal.trend import MAD_TO_STD

BINS = 30
POLISHES = 4
THIN_LAYERS = 160
MOST_SEGMENTS = 4
BINS_PER_SEGMENT = 3
LEAST_ERROR = 0.003  # of a bin's time: no earth is more nearly flat-layered than this
INDEPENDENT = 10  # picks in a bin, at most: they share the same few anomalies
DEEPEST = 0.5  # of the longest distance: no ray turns below it
RISE = (1e-3, 4.0)  # limits of the logarithm of the velocity's rise along a segment
BEYOND_APPARENT = 1.1  # times the apparent velocity of the longest offsets: nothing faster has been seen


@dataclass(frozen=True)
class Curve:
    """Velocities in m/s that rise linearly between depths in m, the first of which is 0, and stay level below them."""

    depths: Floats
    speeds: Floats
    cell: float = 0.0  # if not 0, the velocity is a spline of this spacing, whose coefficients those give
    ground: float = 0.0  # the depth of the ground below that spline's first node

    def at(self, depths: Floats) -> Floats:
        if not self.cell:
            return np.asarray(np.interp(depths, self.depths, self.speeds))
        knots = self.cell * np.arange(-1, (depths.max() + self.ground) // self.cell + 4) - self.ground
        spline = axis_matrix(depths + self.ground, self.cell, len(knots))
        return np.asarray(spline @ np.interp(knots, self.depths, self.speeds))

    def arrivals(self, distances: Floats) -> tuple[Floats, Floats]:
        """The time of the first arrival at each distance along the ground, and the depth at which its ray turns.

        It is the least of the head waves along the tops of many thin layers.
        """
        corners = np.append(self.depths, self.depths[-1] + 2 * self.cell) if self.cell else self.depths
        count = THIN_LAYERS // (len(corners) - 1)
        tops = np.concatenate(
            [*(np.linspace(*ends, count, endpoint=False) for ends in pairwise(corners)), corners[-1:]]
        )
        along, within = 1 / self.at(tops), 1 / self.at((tops[:-1] + tops[1:]) / 2)
        vertical = np.sqrt((within**2 - along[:, None] ** 2).clip(0)) * np.tri(len(tops), len(within), -1)
        times = distances[:, None] * along + 2 * vertical @ np.diff(tops)
        return times.min(axis=1), tops[times.argmin(axis=1)]


@dataclass(frozen=True)
class Binned:
    """Median distances and times, with the times' standard errors."""

    distances: Floats
    times: Floats
    errors: Floats

    @classmethod
    def of(cls, distances: Floats, times: Floats, shots: Integers) -> "Binned":
        """The bins are narrowest at short distances, where the curve bends most.

        The longest distances come from a few shots, and if these are slow the curve would steepen. So a factor for each
        shot is taken out first, by median polish.
        """
        which = np.rint((BINS - 1) * np.sqrt(distances / np.quantile(distances, 0.995)).clip(0, 1))
        groups = [which == each for each in np.unique(which)]
        middles, factors = np.array([np.median(distances[each]) for each in groups]), np.ones(len(times))
        gathers = [rows for each in np.unique(shots) if len(rows := np.flatnonzero(shots == each)) >= INDEPENDENT]
        for _ in range(POLISHES):
            medians = np.array([np.median((times / factors)[each]) for each in groups])
            ratios = times / np.interp(distances, middles, medians)
            for rows in gathers:
                factors[rows] = np.median(ratios[rows])
            factors /= np.median(factors)
        counts = np.array([each.sum() for each in groups])
        spread = MAD_TO_STD * np.median(np.abs(times - np.interp(distances, middles, medians)))
        return cls(middles, medians, np.hypot(spread / np.sqrt(counts.clip(1, INDEPENDENT)), LEAST_ERROR * medians))

    def far_speed(self) -> float:
        """The apparent velocity of the farthest third, less its standard error; at least their average velocity."""
        far = np.arange(len(self.times)) >= min(
            np.searchsorted(self.distances, self.distances[-1] * 2 / 3), len(self.times) - 3
        )
        line, covariance = np.polyfit(self.distances[far], self.times[far], 1, w=1 / self.errors[far], cov="unscaled")
        slope = line[0] + np.sqrt(covariance[0, 0])
        average = self.times[-1] / self.distances[-1]
        return float(1 / np.clip(slope, average / 20, average))


def _fitted(bins: Binned, guess: Curve) -> tuple[Curve, float]:
    """From a guess with the same number of segments; and the fit's χ², made robust."""
    count, longest, fastest = len(guess.depths) - 1, bins.distances[-1], BEYOND_APPARENT * bins.far_speed()
    thinnest = max(guess.cell, 1e-3 * bins.distances[0])
    lower = np.log([fastest / 200, *[RISE[0]] * count, *[thinnest] * count])
    upper = np.log([fastest, *[RISE[1]] * count, *[max(DEEPEST * longest, 2 * thinnest)] * count])

    def curve_of(logs: Floats) -> Curve:
        rises, thicknesses = np.exp(logs[1:]).reshape(2, -1)
        speeds = np.exp(logs[-2 * count - 1] - np.cumsum([0, *rises[::-1]]))[::-1]
        return Curve(np.cumsum([0, *thicknesses]), speeds, guess.cell, guess.ground)

    def misfit(logs: Floats) -> Floats:
        return np.asarray((curve_of(logs).arrivals(bins.distances)[0] - bins.times) / bins.errors)

    first = np.log(np.maximum([guess.speeds[-1], *np.diff(np.log(guess.speeds)), *np.diff(guess.depths)], 1e-12))
    first = first.clip(lower + 1e-6, upper - 1e-6)
    found = least_squares(misfit, first, bounds=(lower, upper), loss="soft_l1", f_scale=2.0, ftol=1e-3, max_nfev=40)
    return curve_of(found.x), 2 * float(found.cost)


def _split(curve: Curve, segment: int, share: float) -> Curve:
    """With a corner halfway down a segment, at which a share of its rise is done."""
    depth, (upper, lower) = curve.depths[segment : segment + 2].mean(), curve.speeds[segment : segment + 2]
    return Curve(
        np.insert(curve.depths, segment + 1, depth),
        np.insert(curve.speeds, segment + 1, upper + share * (lower - upper)),
    )


def _cover_on_a_half_space(bins: Binned, speeds: Floats) -> Curve:
    """The cover's thickness follows from the intercept time of the head wave."""
    intercept = max(bins.times[-1] - bins.distances[-1] / speeds[1], 0.01 * bins.times[-1])
    depth = intercept * speeds[0] / 2
    return Curve(np.array([0, depth, 1.05 * depth]), speeds[[0, 0, 1]])


def curve_of_arrivals(bins: Binned) -> Curve | None:
    """With as many segments as the times ask for, by Schwarz's criterion. None if there are too few distances."""
    count = len(bins.times)
    if count < 2 * BINS_PER_SEGMENT:
        return None
    speeds = np.array([bins.distances[0] / bins.times[0], bins.far_speed()])
    guesses = [Curve(np.array([0, share * bins.distances[-1]]), speeds) for share in (0.03, 0.2)]
    found = []
    for segments in range(1, min(MOST_SEGMENTS, count // BINS_PER_SEGMENT) + 1):
        curve, misfit = min((_fitted(bins, guess) for guess in guesses), key=lambda each: each[1])
        found.append((misfit + 2 * segments * np.log(count), curve))
        if misfit < 2 * np.log(count):  # another segment could not pay
            break
        guesses = [_split(curve, segment, share) for segment in range(segments) for share in (0.05, 0.8)]
        guesses += [_cover_on_a_half_space(bins, speeds)] if segments == 1 else []
    return min(found, key=lambda each: each[0])[1]


def on_spline(curve: Curve, bins: Binned, cell: float, ground: float) -> Curve:
    """Fitted again as the grid will hold it. A spline smooths a sharp rise, which would thin the cover above it."""
    return _fitted(bins, Curve(curve.depths, curve.speeds, cell, ground))[0]
