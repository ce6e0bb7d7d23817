"""Kinematic demigration: from an event on a common-offset depth image to the time and slopes that made it.

The image depth z(x, o) at the offset o obeys T(x, z; s, r) = t(s, r), where T is the model's two-way time, and T − t
is stationary along the midpoint. So t and the midpoint slope are those of the specular rays, and differentiating by
the offset gives ∂t/∂o = ∂T/∂o + ∂T/∂z · dz/do.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.rays import status
from hpc_tomo.rays.shooting.tracing import Arrivals, shoot

Surface = Callable[[Floats], Floats]  # the local depth of the stations above local points

TRIALS = 40
OFFSET_TOLERANCE = 1e-3  # m
SURFACE_TOLERANCE = 1e-5  # m; well below the former, so that it does not stall the search
SURFACE_SHOTS = 30
PROBE = 1e-4  # of the slowness, for finite differences
STRIDE = 0.35  # of the slowness: the longest step, because offsets grow ever faster toward grazing


@dataclass(frozen=True)
class Facets:
    """Events on the image, in local coordinates."""

    points: Floats
    dips: Floats  # (n, 2): dz/dx and dz/dy
    offsets: Floats  # (n, 2): receiver less source

    def take(self, which: Integers) -> "Facets":
        return Facets(self.points[which], self.dips[which], self.offsets[which])

    @property
    def up(self) -> Floats:
        return np.column_stack([self.dips, -np.ones(len(self.dips))])

    def in_plane(self, horizontal: Floats) -> Floats:
        """The vectors in the facets' planes that have these horizontal parts."""
        return np.column_stack([horizontal, np.sum(horizontal * self.dips, axis=1)])


@dataclass(frozen=True)
class Specular:
    """The two rays up from each facet; meaningful where `status` is FITTED."""

    status: Integers
    source: Arrivals
    receiver: Arrivals
    time_by_depth: Floats  # ∂T/∂z at the facet, s/m


def rise(model: EarthModel, facets: Facets, tangents: Floats, surface: Surface) -> Arrivals:
    """Shoot up to the surface, moving each ray's ceiling to the surface's depth where it arrives."""
    ceilings = surface(facets.points)
    leg, unsettled = shoot(model.medium, facets.points, tangents, facets.up, math.inf, ceilings), np.empty(0, int)
    before, gap_before = ceilings + 1, np.full(len(ceilings), np.nan)
    for _ in range(SURFACE_SHOTS):
        gap = np.where(leg.status == status.FITTED, surface(np.nan_to_num(leg.points)) - ceilings, 0.0)
        unsettled = np.flatnonzero(np.abs(gap) > SURFACE_TOLERANCE)
        if not len(unsettled):
            break
        with np.errstate(all="ignore"):
            secant = np.clip(np.nan_to_num((ceilings - before) / (gap_before - gap), nan=1.0), 0.2, 3.0)
        before, gap_before = ceilings.copy(), gap
        ceilings[unsettled] += (secant * gap)[unsettled]
        part = facets.take(unsettled)
        again = shoot(model.medium, part.points, tangents[unsettled], part.up, math.inf, ceilings[unsettled])
        for whole, values in zip(leg, again, strict=True):
            whole[unsettled] = values
    leg.status[unsettled] = status.NOT_CONVERGED
    leg.points[:, 2] = ceilings
    return leg


def _legs(model: EarthModel, facets: Facets, opening: Floats, surface: Surface) -> list[Arrivals]:
    """Snell's law in any medium: the rays leave with opposite slownesses in the facet's plane, ∓`opening`."""
    return [rise(model, facets, sign * facets.in_plane(opening), surface) for sign in (-1, 1)]


def _miss(model: EarthModel, facets: Facets, opening: Floats, surface: Surface) -> tuple[Floats, Integers]:
    source, receiver = _legs(model, facets, opening, surface)
    codes = np.where(source.status != status.FITTED, source.status, receiver.status)
    miss = (receiver.points - source.points)[:, :2] - facets.offsets
    return np.where((codes == status.FITTED)[:, None], miss, np.nan), codes


def _newton_step(
    model: EarthModel, facets: Facets, opening: Floats, miss: Floats, slowness: Floats, surface: Surface
) -> Floats:
    jacobian = np.tile(np.eye(2), (len(miss), 1, 1))
    for axis in range(len(model.grid.axes) - 1):
        probe = np.zeros_like(opening)
        probe[:, axis] = -np.copysign(PROBE * slowness, opening[:, axis])  # inward, where rays do not fail
        jacobian[:, :, axis] = (_miss(model, facets, opening + probe, surface)[0] - miss) / probe[:, axis, None]
    (a, b), (c, d) = jacobian.transpose(1, 2, 0)
    with np.errstate(all="ignore"):
        step = np.column_stack([b * miss[:, 1] - d * miss[:, 0], c * miss[:, 0] - a * miss[:, 1]])
        step /= (a * d - b * c)[:, None]
        return np.asarray(np.nan_to_num(step * np.minimum(1, STRIDE * slowness / np.hypot(*step.T))[:, None]))


def _search(model: EarthModel, facets: Facets, surface: Surface) -> tuple[Floats, Integers]:
    """Newton's method from normal incidence, halving any step that does not help. A facet whose offset cannot be
    reached keeps the reason for which a ray last failed."""
    opening, step = np.zeros((2, len(facets.points), 2))
    slowness = np.linalg.norm(shoot(model.medium, facets.points, np.zeros(3), facets.up, 0.0).slowness, axis=1)
    miss, codes = _miss(model, facets, opening, surface)
    codes[codes == status.FITTED] = status.NOT_CONVERGED
    moved = np.ones(len(miss), bool)
    for _ in range(TRIALS):
        active = np.flatnonzero(np.hypot(*miss.T) > OFFSET_TOLERANCE)
        if not len(active):
            break
        step[active] /= 2
        fresh = active[moved[active]]
        step[fresh] = _newton_step(model, facets.take(fresh), opening[fresh], miss[fresh], slowness[fresh], surface)
        trial, outcome = _miss(model, facets.take(active), opening[active] + step[active], surface)
        moved[active] = better = np.hypot(*trial.T) < np.hypot(*miss[active].T)
        opening[active[better]] += step[active[better]]
        miss[active[better]] = trial[better]
        codes[active] = np.where(outcome == status.FITTED, codes[active], outcome)
    codes[np.hypot(*miss.T) <= OFFSET_TOLERANCE] = status.FITTED
    return opening, codes


def specular_rays(model: EarthModel, facets: Facets, surface: Surface) -> Specular:
    """The rays that reflect from each facet and come up its offset apart."""
    opening, codes = _search(model, facets, surface)
    leaving = [shoot(model.medium, facets.points, sign * facets.in_plane(opening), facets.up, 0.0) for sign in (-1, 1)]
    source, receiver = _legs(model, facets, opening, surface)
    return Specular(codes, source, receiver, -(leaving[0].slowness + leaving[1].slowness)[:, 2])
