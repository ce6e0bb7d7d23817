"""The velocity v = top + gradient × depth that best explains a survey, from closed forms alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from hpc_tomo.base.arrays import Floats
from hpc_tomo.rays.shooting.pair import Picks

MAD_TO_STD = 1.4826
GROWTH = (1e-3, 12.0)  # limits of gradient × median time; the velocity grows by e to half this on the way down
FAR_OFFSETS = 0.5  # the quantile of the picks' sensitivity to velocity above which their scatter says most about it


@dataclass(frozen=True)
class Trend:
    """Depths are below the shallowest station."""

    top: float
    gradient: float
    scatter: float  # of the picks' own average velocities about the trend's, as a share of them
    reached: Floats  # (n, 3), local: the deepest point of each pick's rays

    def at(self, depth: float) -> float:
        return self.top + self.gradient * depth


def _spread(values: Floats) -> float:
    return float(MAD_TO_STD * np.median(np.abs(values)))


def _fit(misfit: Callable[[float, float], Floats], speed: float, time: float) -> tuple[float, float]:
    """Robustly, starting from a typical speed. Both unknowns are logarithms, so that they stay positive."""
    logs = np.log([speed, 1 / time])
    bounds = np.log([speed / 30, GROWTH[0] / time]), np.log([speed * 3, GROWTH[1] / time])
    for _ in range(3):
        scale = max(_spread(misfit(*np.exp(logs))), 1e-15)
        logs = least_squares(
            lambda u, scale=scale: misfit(*np.exp(u)) / scale, logs, bounds=bounds, loss="cauchy", f_scale=2.0
        ).x
    return float(np.exp(logs[0])), float(np.exp(logs[1]))


@dataclass(frozen=True)
class Moveouts:
    """Slope picks as hyperbolas: t ∂t/∂o = o (1 / v_rms² − p² / 4), for the offset o and the dip's slope p."""

    offset: Floats
    time: Floats
    by_offset: Floats
    by_midpoint: Floats  # (pick, 2)
    dip_term: Floats  # p² / 4

    @classmethod
    def of(cls, picks: Picks) -> "Moveouts":
        vector = (picks.receivers - picks.sources)[:, :2]
        offset = np.hypot(*vector.T)
        heading = vector / offset.clip(1e-9)[:, None]
        source_slope, receiver_slope = -picks.launch[:, :2], -picks.launch[:, 3:5]
        by_offset, by_midpoint = np.sum((receiver_slope - source_slope) * heading, 1) / 2, source_slope + receiver_slope
        return cls(offset, 2 * picks.launch[:, 2], by_offset, by_midpoint, np.sum(by_midpoint * heading, 1) ** 2 / 4)

    @property
    def normal_time(self) -> Floats:
        """At zero offset."""
        return np.asarray(self.time * np.sqrt((1 - self.offset * self.by_offset / self.time).clip(0.01, 1)))

    @property
    def speed(self) -> Floats:
        """v_rms; NaN where a time does not grow with offset."""
        return np.asarray((self.time * self.by_offset / self.offset + self.dip_term) ** -0.5)


def trend_of_slopes(picks: Picks, water_speed: float = 0.0, water_time: float = 0.0) -> Trend | None:
    """None if too few times grow with offset.

    Under water of a speed and a two-way time, `top` and `gradient` are from the floor down, and `reached` is void.
    """
    found = Moveouts.of(picks)
    offset, time, by_offset, by_midpoint = found.offset, found.time, found.by_offset, found.by_midpoint
    dip_term, lever, normal_time = found.dip_term, offset / time, found.normal_time
    far = (lever >= np.quantile(lever, FAR_OFFSETS)) & (offset > 0)
    if not far.any() or np.median(by_offset[far]) <= 0:
        return None
    speed = float(np.median(by_offset[far] / lever[far] + dip_term[far]) ** -0.5)

    def slowness2(top: float, gradient: float) -> Floats:
        wet = np.minimum(normal_time, water_time)
        growth = (gradient * (normal_time - wet)).clip(None, 50)
        return np.asarray(normal_time / (water_speed**2 * wet + top**2 * np.expm1(growth) / gradient))

    def misfit(top: float, gradient: float) -> Floats:
        return np.asarray(by_offset - lever * (slowness2(top, gradient) - dip_term))

    top, gradient = _fit(lambda *both: misfit(*both)[offset > 0], speed, float(np.median(time)))
    scatter = _spread(misfit(top, gradient)[far] / (2 * lever * slowness2(top, gradient))[far])
    # The normal ray is a circle, along which the tangent of half its angle grows as exp(gradient × time).
    sines = (-by_midpoint * top / 2).clip(-0.7, 0.7)
    halves = sines / (1 + np.sqrt(1 - np.sum(sines**2, axis=1, keepdims=True)))
    half2, growth = np.sum(halves**2, axis=1), np.exp((gradient * normal_time / 2).clip(None, 25))
    bend = 1 + half2 * growth**2
    moves = np.column_stack([halves * ((growth**2 - 1) / bend)[:, None], growth * (1 + half2) / bend - 1])
    reached = (picks.sources + picks.receivers) / 2 + moves * top / gradient
    return Trend(top, gradient, scatter, reached[bend <= max(2.0, np.median(bend))])


def gradient_times(sources: Floats, receivers: Floats, top: float, gradient: float, top_depth: float) -> Floats:
    """In a gradient g, t = arccosh(1 + g² distance² / (2 v_source v_receiver)) / g."""
    distance = np.linalg.norm(receivers - sources, axis=1)
    speeds = top + gradient * (np.array([sources[:, 2], receivers[:, 2]]) - top_depth).clip(0)
    return np.asarray(2 * np.arcsinh(gradient * distance / (2 * np.sqrt(speeds.prod(axis=0)))) / gradient)


def trend_of_arrivals(sources: Floats, receivers: Floats, times: Floats) -> Trend | None:
    """None if no pick has a distance."""
    apart = np.linalg.norm(receivers - sources, axis=1) > 0
    if not apart.any():
        return None
    sources, receivers, times = sources[apart], receivers[apart], times[apart]
    distance, depths = np.linalg.norm(receivers - sources, axis=1), np.array([sources[:, 2], receivers[:, 2]])
    shallowest = depths.min()

    def misfit(top: float, gradient: float) -> Floats:
        return np.asarray(gradient_times(sources, receivers, top, gradient, shallowest) - times)

    top, gradient = _fit(misfit, float(np.median(distance / times)), float(np.median(times)))
    # A ray is an arc about a centre at the depth where the velocity would be zero.
    radii, offset = top / gradient + depths - shallowest, np.hypot(*(receivers - sources)[:, :2].T).clip(1e-9)
    centre = (offset**2 + radii[1] ** 2 - radii[0] ** 2) / (2 * offset)
    lowest = np.where((centre > 0) & (centre < offset), np.hypot(radii[0], centre), radii.max(axis=0))
    reached = np.column_stack([(sources + receivers)[:, :2] / 2, lowest - top / gradient + shallowest])
    return Trend(top, gradient, _spread(misfit(top, gradient) / times), reached)
