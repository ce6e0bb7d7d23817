"""Demigration of events on angle gathers, as a slant stack over subsurface offsets makes them.

At one angle the image is that of two plane waves, whose slownesses in the facet's plane are ∓q. With P the sum of their
slownesses along its normal, the angle obeys tan θ = 2 q / P, and the event lies τ(q) / P below the facet. The rays that
carry it therefore leave the plane ∓h from the event, where h = −½ dτ/dq, and lack 2 q h of the recorded time. That is
exact where the medium does not change along the facet over h, which vanishes with the move-out.
"""

from dataclasses import replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.observations.demigration import Facets, Specular, Surface, rise
from hpc_tomo.rays import status
from hpc_tomo.rays.shooting.tracing import Arrivals, shoot

HALVINGS = 40  # of the range in which q is sought
WIDEST_OPENING = 2.0  # times the slowness at normal incidence: no medium has a larger q
PROBE = 1e-3  # radians, for finite differences


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _slowness_sum(model: EarthModel, facets: Facets, tangents: Floats) -> Floats:
    """Of the two rays that leave with ∓`tangents`; NaN unless both can."""
    legs = [shoot(model.medium, facets.points, sign * tangents, facets.up, 0.0) for sign in (-1, 1)]
    both = (legs[0].status == status.FITTED) & (legs[1].status == status.FITTED)
    return np.where(both[:, None], legs[0].slowness + legs[1].slowness, np.nan)


def _opening(model: EarthModel, facets: Facets, along: Floats, angles: Floats) -> Floats:
    """q, by bisection; NaN if no pair of rays has the angle."""

    def angle_at(q: Floats) -> Floats:
        return np.asarray(np.arctan2(2 * q, np.linalg.norm(_slowness_sum(model, facets, q[:, None] * along), axis=1)))

    low, width = np.zeros(len(angles)), WIDEST_OPENING * np.linalg.norm(_slowness_sum(model, facets, 0 * along), axis=1)
    for halving in range(1, HALVINGS + 1):
        middle = low + width / 2 ** (halving + 1)
        low = np.where(angle_at(middle) <= angles, middle, low)
    return np.where(np.abs(angle_at(low) - angles) < PROBE**2, low, np.nan)


def angle_rays(
    model: EarthModel, facets: Facets, angles: Floats, moveout: Floats, surface: Surface
) -> tuple[Specular, Floats]:
    """The rays of events at these angles, in radians, that deepen by `moveout` metres per radian; and the metres of
    surface offset per radian. Of the facets' `offsets` only the direction counts."""
    along = _unit(facets.in_plane(facets.offsets))
    opening, wider = (_opening(model, facets, along, angles + more) for more in (0.0, PROBE))
    time_by_depth = -_slowness_sum(model, facets, opening[:, None] * along)[:, 2]
    shift = -time_by_depth * moveout * PROBE / (2 * (wider - opening))

    def leg(sign: int, q: Floats) -> Arrivals:
        start = replace(facets, points=facets.points + sign * shift[:, None] * along)
        found = rise(model, start, sign * q[:, None] * along, surface)
        return found._replace(times=found.times + q * shift)

    source, receiver, *probes = (leg(sign, q) for q in (opening, wider) for sign in (-1, 1))
    codes = np.full(len(angles), status.FITTED, source.status.dtype)
    for each in (*probes, receiver, source):
        codes = np.where(each.status != status.FITTED, each.status, codes)
    codes[np.isfinite(time_by_depth) & np.isnan(shift)] = status.TOO_STEEP
    widening = (probes[1].points - probes[0].points) - (receiver.points - source.points)
    return Specular(codes, source, receiver, time_by_depth), np.hypot(*widening[:, :2].T) / PROBE
