"""Patches: the traces near one trace at both ends, and what they can tell of an event's slopes."""

import copy
import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.gathers.prestack import Prestack
from hpc_tomo.traces.preprocessing.geometry import LINE, STREAMER, SurveyGeometry

USUAL_SPEED = 2500.0  # m/s; sets the curvature that a scan assumes, and the first aperture tried
WAVELENGTHS = 2.0  # in that aperture
WIDENINGS = 1.15 ** np.arange(14)
TRIAL_PATCHES = 100
ENOUGH_USABLE = 0.7  # of the trial patches, for each axis: those at a survey's edges are one-sided at any aperture
TRACES_PER_TERM = 4  # at least, or noise alone gives high semblances
MOST_TRACES = 200  # in a patch; denser data are thinned
MOST_GAIN = 1.0  # a slope's error over (a trace's timing error / aperture); more where a patch is one-sided
MOST_GUESSED = 1.2e-5  # s/m: the part of a slope's error that may come from what is assumed
TIMING_ERROR = 0.05  # periods: weighs the traces against the three assumptions below
SLOPE_SIGMA = 1e-3  # s/m: any slope at all
CURVATURE_SIGMA = 3e-7  # s/m²: 1 / (v² t) of a shallow reflection; more in slow ground
SIDEWAYS_SIGMA = 1e-5  # s/m: how far a streamer's move-out across its offset may be from a dipping plane's


@dataclass(frozen=True)
class PatchFit:
    """Least squares for an event's parameters on one patch, with lengths in apertures and times in seconds."""

    design: Floats  # (trace, parameter)
    operator: Floats  # (parameter, trace)
    covariance: Floats  # of the slopes in s/m, were the traces' errors TIMING_ERROR
    slope_gain: Floats  # each measured slope's variance, over that of a trace's delay
    slope_guessed: Floats  # and the variance that the assumptions add
    time_gain: float  # likewise for the central time against the traces' mean
    freedom: float  # the degrees of freedom that are left


class Patches:
    """Finds the patch about any live trace."""

    def __init__(
        self, data: Prestack, geometry: SurveyGeometry, period: float, aperture: float | None, speed: float
    ) -> None:
        """`speed` is the usual one of the ground, in m/s."""
        self.speed, self._most_gain = speed, MOST_GAIN
        self.geometry, self._period, self.coordinates = geometry, period, geometry.coordinates(data)
        self._tree = cKDTree(self.coordinates, balanced_tree=False)
        self.axes = self.coordinates.shape[1]
        self._pairs = np.array(list(itertools.combinations_with_replacement(range(self.axes), 2))).T
        self._measured, trials = geometry.measured, data.some(TRIAL_PATCHES)
        for self.aperture in [aperture] if aperture else np.round(WAVELENGTHS * speed * period * WIDENINGS, 1):
            usable = np.mean([self.is_usable(centre) for centre in trials])
            if usable >= (1e-9 if aperture else ENOUGH_USABLE**self.axes):
                return
        advice = "" if geometry.layout == LINE else ", or --layout line if this is a crooked line"
        raise InputError(
            f"{data.file.path}: taken as {geometry.describe()}, it has too few traces within {self.aperture:.0f} m of "
            f"one another to measure {', '.join(geometry.slopes)}. Slopes need several sources and several receivers "
            f"along each axis, and it has {data.describe()}. If that is wrong, see --header and --byte; if it is "
            f"right, try --first-breaks or a wider --aperture{advice}"
        )

    def on(self, data: Prestack) -> "Patches":
        """The same aperture on another swath of the survey."""
        other = copy.copy(self)
        other.coordinates = self.geometry.coordinates(data)
        other._tree = cKDTree(other.coordinates, balanced_tree=False)
        return other

    def narrowed(self, share: float) -> "Patches":
        """The same with a share of the aperture. Fewer traces are then expected, and so noisier slopes are let by."""
        narrow = copy.copy(self)
        narrow.aperture, narrow._most_gain = round(share * self.aperture, 1), MOST_GAIN / share
        return narrow

    def centres(self, spacing: float) -> Integers:
        """The trace nearest the middle of each cell of this size, in an order that keeps neighbours together."""
        position = self.coordinates / spacing + 0.01  # regular stations then miss the cells' edges
        cells = np.round(position)
        order = np.lexsort([np.sum((position - cells) ** 2, axis=1), *cells.T])
        chosen = order[np.concatenate([[True], np.diff(cells[order], axis=0).any(axis=1)])]
        return np.asarray(chosen[cKDTree(self.coordinates[chosen]).indices])

    def members(self, centre: int) -> Integers:
        """Where there are too many, those of the centre's own gathers go first, then a fixed scatter of the rest."""
        found = np.array(self._tree.query_ball_point(self.coordinates[centre], self.aperture, return_sorted=True))
        if len(found) <= MOST_TRACES:
            return found
        order = (found.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(40)).astype(float)
        moved = (self.coordinates[found] != self.coordinates[centre]).reshape(len(found), 2, -1).any(axis=2)
        own = np.flatnonzero(~moved[:, np.argmin(moved.sum(axis=0))])
        order[own[np.argsort(order[own])[: MOST_TRACES // 4]]] = -1
        return np.sort(found[np.argsort(order, kind="stable")[:MOST_TRACES]])

    def move_out(self, centre: int) -> tuple[Floats, float]:
        """The vector whose product with the slopes is dT/d(offset) at a fixed midpoint, and the offset."""
        source, receiver = self.coordinates[centre].reshape(2, -1)
        offset = math.dist(source, receiver)
        return np.concatenate([source - receiver, receiver - source]) / (2 * max(offset, 1e-9)), offset

    def curving(self, direction: Floats) -> Floats:
        """The vector whose product with an event's parameters is its second derivative along this direction."""
        first, second = self._pairs
        return np.concatenate([np.zeros(1 + self.axes), direction[first] * direction[second] * (1 + (first != second))])

    @functools.cached_property
    def _unit_bend(self) -> Floats:
        first, second = self._pairs
        signs = (first == second) * 1.0 - (second - first == self.axes // 2)
        return np.concatenate([np.zeros(1 + self.axes), signs])

    @property
    def bend(self) -> Floats:
        """The parameters of a flat reflector under the usual speed at zero offset, times its time; in s²."""
        return self._unit_bend * (self.aperture / self.speed) ** 2

    def _sideways(self, centre: int) -> Floats:
        """The vector whose product with 3D slopes is dT/d(half offset), across the offset."""
        x, y = 2 * self.move_out(centre)[0][2:]
        return np.array([y, -x, -y, x])

    def with_dip_move_out(self, centre: int, fit: PatchFit, times: Floats, slopes: Floats) -> Floats:
        """Streamers' slopes, whose fit assumed no move-out across the offset, corrected for that of a dipping plane.

        T² = T₀² + 4 h² / v² − (h·q)² for the half offset h and the midpoint slope q, so it needs no velocity.
        """
        if self.geometry.layout != STREAMER:
            return slopes
        source, receiver = self.coordinates[centre].reshape(2, -1)
        sideways, by_midpoint = self._sideways(centre), slopes[:, :2] + slopes[:, 2:]
        expected = -(by_midpoint @ (receiver - source) / 2) * (by_midpoint @ sideways[2:]) / times
        return np.asarray(slopes + np.outer(expected, fit.covariance @ sideways) / SIDEWAYS_SIGMA**2)

    def _precision(self, centre: int) -> Floats:
        slopes, curvatures = (
            SLOPE_SIGMA * self.aperture,
            CURVATURE_SIGMA * (self.aperture * USUAL_SPEED / self.speed) ** 2,
        )
        precision = np.diag(np.repeat([1.0, slopes, curvatures], [1, self.axes, self._pairs.shape[1]]) ** -2.0)
        if self.geometry.layout == STREAMER:  # one sail line cannot tell psy from pry
            sideways = self._sideways(centre) / (SIDEWAYS_SIGMA * self.aperture)
            precision[1:5, 1:5] += np.outer(sideways, sideways)
        return precision

    def fit(self, centre: int, members: Integers) -> PatchFit | None:
        """None if these traces cannot measure the slopes."""
        first, second = self._pairs
        if len(members) < TRACES_PER_TERM * (1 + self.axes + len(first)):
            return None
        u = (self.coordinates[members] - self.coordinates[centre]) / self.aperture
        design = np.column_stack([np.ones(len(u)), u, u[:, first] * u[:, second] * np.where(first == second, 0.5, 1)])
        noise, precision = (TIMING_ERROR * self._period) ** 2, self._precision(centre)
        inverse = np.linalg.inv(design.T @ design + noise * precision)
        operator, slopes = inverse @ design.T, self._measured @ inverse[1 : 1 + self.axes]
        gains = np.sum((slopes @ design.T) ** 2, axis=1)
        guessed = noise**2 * np.sum(slopes @ precision * slopes, axis=1)
        too_noisy = (gains > self._most_gain**2 * np.sum(self._measured**2, axis=1) ** 2).any()
        if too_noisy or guessed.max() > (MOST_GUESSED * self.aperture) ** 2:
            return None
        time_gain, freedom = np.sum((operator[0] - 1 / len(u)) ** 2), len(u) - np.sum(operator.T * design)
        covariance = inverse[1 : 1 + self.axes, 1 : 1 + self.axes] * noise / self.aperture**2
        return PatchFit(design, operator, covariance, gains, guessed, time_gain, freedom)

    def is_usable(self, centre: int) -> bool:
        return self.fit(centre, self.members(centre)) is not None
