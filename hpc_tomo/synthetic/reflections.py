"""The exact times and slopes of reflections between given stations, by Newton's method on both rays."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import Parameter
from hpc_tomo.rays.shooting.tracing import Arrivals, shoot
from hpc_tomo.rays.status import FITTED
from hpc_tomo.synthetic.acquisition import Acquisition

Reflector = Callable[..., ArrayLike] | float  # a depth, or a function of x (and y) that gives it

ITERATIONS = 25
CLOSE = 1e-3  # m: rays that land this near their stations have converged
NUDGE = 0.05  # m, for finite differences
LIFT = 1e-3  # m: rays start this far above the reflector, which may be an interface
LONGEST_STEP = 0.2  # of the reflector's depth


def _on_reflector(model: EarthModel, reflector: Reflector, places: Floats) -> Floats:
    """Local points, below local horizontal places."""
    grid, points = model.grid, np.zeros((len(places), 3))
    points[:, : places.shape[1]] = places
    points[:, 2] = reflector(*grid.world(points).T[:-1]) if callable(reflector) else reflector
    points[:, 2] -= grid.origin[2]
    return points


@dataclass(frozen=True)
class _Shooting:
    """Pairs of rays up from a reflector. A trace's unknowns are their common place, then their slowness along it."""

    model: EarthModel
    reflector: Reflector
    ends: Floats  # (source or receiver, trace, 3), local
    per_metre: Floats  # scales the slownesses, so that all unknowns are lengths

    def legs(self, unknowns: Floats, which: Integers) -> list[Arrivals]:
        places, along = np.hsplit(unknowns, 2)
        points = _on_reflector(self.model, self.reflector, places) - np.array([0, 0, LIFT])
        up, tangents = np.tile([0.0, 0.0, -1.0], (len(places), 1)), np.zeros(points.shape)
        for axis, step in enumerate(np.eye(places.shape[1])):
            ahead, behind = (_on_reflector(self.model, self.reflector, places + each) for each in (step, -step))
            up[:, axis] = (ahead - behind)[:, 2] / 2
            tangents[:, axis] = along[:, axis] * self.per_metre[which]
            tangents[:, 2] += tangents[:, axis] * up[:, axis]
        return [
            shoot(self.model.medium, points, sign * tangents, up, math.inf, end[which, 2])
            for sign, end in zip((-1, 1), self.ends, strict=True)
        ]

    def miss(self, unknowns: Floats, which: Integers) -> Floats:
        """How far sideways from their stations the rays come up; NaN for one that is lost."""
        misses = [
            np.where(leg.status[:, None] == FITTED, leg.points - end[which], np.nan)
            for leg, end in zip(self.legs(unknowns, which), self.ends, strict=True)
        ]
        return np.hstack([each[:, : unknowns.shape[1] // 2] for each in misses])

    def aim(self, unknowns: Floats, step: Floats, longest: Floats) -> Mask:
        """Improve the unknowns in place, after a first `step` from rays that are safe. Gives those that converged."""
        found, active, units = np.zeros(len(unknowns), bool), np.arange(len(unknowns)), np.eye(unknowns.shape[1])
        unknowns += step
        for _ in range(ITERATIONS):
            here = self.miss(unknowns[active], active)
            found[active] = np.abs(here).max(axis=1) < CLOSE
            here, active = here[~found[active]], active[~found[active]]
            if not len(active):
                break
            nudged = [self.miss(unknowns[active] + NUDGE * unit, active) - here for unit in units]
            jacobian = np.stack(nudged, axis=-1) / NUDGE
            is_sound = np.isfinite(jacobian).all(axis=(1, 2))
            sound, lost = active[is_sound], active[~is_sound]
            step[lost] /= 2  # go half the way back
            unknowns[lost] -= step[lost]
            newton = -np.linalg.solve(jacobian[is_sound] + 1e-9 * units, here[is_sound, :, None])[..., 0]
            step[sound] = newton / np.maximum(np.abs(newton).max(axis=1, initial=0) / longest[sound], 1)[:, None]
            unknowns[sound] += step[sound]
        return found


def reflections(model: EarthModel, reflector: Reflector, acquisition: Acquisition) -> pd.DataFrame:
    """A table of slope picks, indexed by trace.

    It lacks the traces for which no ray was found: past a critical angle, or where the rays leave the grid.
    """
    grid, flat = model.grid, len(model.grid.axes) - 1
    ends = np.array([grid.local(acquisition.sources), grid.local(acquisition.receivers)])
    middle, half = ends.mean(axis=0), (ends[1] - ends[0])[:, :flat] / 2
    below = _on_reflector(model, reflector, middle[:, :flat])
    depth = np.maximum(below[:, 2] - middle[:, 2], 1.0)
    fastest = np.max([model.at_points(Parameter(layer, "vp"), below) for layer in range(model.layers)], axis=0)
    shooting = _Shooting(model, reflector, ends, 1 / (fastest * np.hypot(depth, np.linalg.norm(half, axis=1))))
    unknowns = np.hstack([middle[:, :flat], np.zeros_like(half)])
    found = shooting.aim(unknowns, np.hstack([np.zeros_like(half), half]), LONGEST_STEP * depth)
    legs = shooting.legs(unknowns, np.arange(len(unknowns)))
    columns = {"t": legs[0].times + legs[1].times}
    for end, points, leg in zip("sr", ends, legs, strict=True):
        columns |= zip([end + name for name in grid.names], grid.world(points).T, strict=True)
        columns |= zip([f"p{end}{name}" for name in grid.names[:-1]], grid.world_vectors(leg.slowness).T, strict=False)
    return pd.DataFrame(columns)[found]
