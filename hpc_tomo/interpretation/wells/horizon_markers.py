"""Markers on horizons as data: the mistie is the migrated horizon's depth at the well, less the marker's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.interpretation.horizons.migration import Horizon, NormalRays
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.observations.base import Observations, Prediction
from hpc_tomo.observations.markers import Markers, names_of
from hpc_tomo.observations.slopes import Slopes
from hpc_tomo.observations.statics import is_from_gathers
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays import status
from hpc_tomo.rays.shooting.tracing import Arrivals

REACH = 1.5  # of a marker's depth below the datum: rays that start further from the well are not followed
SLACK = 1e-6


@dataclass(frozen=True)
class Patch:
    """The part of a horizon that can migrate to one marker."""

    marker: int
    rays: NormalRays
    triangles: Integers

    @classmethod
    def around(cls, marker: int, place: Floats, rays: NormalRays, triangles: Integers) -> "Patch":
        near = np.hypot(*(rays.starts - place)[:, :2].T) <= REACH * np.abs(place[2] - rays.starts[:, 2])
        kept, corners = np.unique(triangles[near[triangles].any(axis=1)], return_inverse=True)
        return cls(marker, rays.take(kept), corners.reshape(-1, 3))

    def at(self, place: Floats, arrivals: Arrivals) -> tuple[Integers, Floats] | None:
        """The rays at the corners of the triangle over a place, and their weights; the shallowest if it folds."""
        first, second, third = arrivals.points[self.triangles].transpose(1, 0, 2)
        (bx, by), (x, y) = (second - first)[:, :2].T, (place - first)[:, :2].T
        is_segment = self.triangles[:, 1:2] == self.triangles[:, 2:]
        cx, cy = np.where(is_segment, [0.0, 1.0], (third - first)[:, :2]).T
        with np.errstate(all="ignore"):
            u, v = (x * cy - y * cx) / (bx * cy - by * cx), (y * bx - x * by) / (bx * cy - by * cx)
            weights = np.column_stack([1 - u - v, u, v])
            over = np.flatnonzero(weights.min(axis=1) >= -SLACK)
        if not len(over):
            return None
        best = over[np.sum(weights * arrivals.points[self.triangles, 2], axis=1)[over].argmin()]
        return self.triangles[best], weights[best]


class HorizonMarkers(Markers):
    """Markers of interfaces and of horizons alike. One where its horizon is not mapped keeps the status ON_HORIZON."""

    def __init__(
        self, markers: Markers, horizons: Sequence[Horizon], model: EarthModel, ranks: Ranks, usual_sigma_t: float
    ) -> None:
        """A horizon's error of interpretation, as deep as it is in `model`, joins its markers' own. Collective.

        A horizon that states none has `usual_sigma_t`, in seconds.
        """
        vars(self).update(vars(markers))
        self.sigmas, self._patches = markers.sigmas.copy(), []
        names, self.screen = names_of(self.table), markers.screen.copy()
        for horizon in horizons:
            own = np.flatnonzero((names == horizon.spec.name) & (markers.screen == status.ON_HORIZON))
            if not ranks.sum(len(own)):
                continue
            rays, self.screen[own] = horizon.rays.joined(ranks), status.FITTED
            for marker in own:
                self._patches.append(Patch.around(marker, self.places[marker], rays, horizon.triangles))
                slowness = self._patches[-1].rays.migrate(model.medium).slowness[:, 2]
                per_time = 0.5 / np.median(slowness[slowness > 0]) if (slowness > 0).any() else 0.0
                error = horizon.spec.sigma_z or (horizon.spec.sigma_t or usual_sigma_t) * per_time
                self.sigmas[marker] = np.hypot(self.sigmas[marker], error)

    def misties(self, model: EarthModel) -> Floats:
        found = super().misties(model)
        for patch in self._patches:
            place, arrivals = self.places[patch.marker], patch.rays.migrate(model.medium)
            if over := patch.at(place, arrivals):
                found[patch.marker] = over[1] @ arrivals.points[over[0], 2] - place[2]
        return found

    def predict(self, model: EarthModel, previous: Prediction | None = None) -> Prediction:
        found = super().predict(model, previous)
        unmapped = found.traced & np.isnan(found.residual[:, 0])
        return Prediction(np.where(unmapped, status.ON_HORIZON, found.status).astype(np.int8), found.residual, None)

    def gradients(self, model: EarthModel, prediction: Prediction) -> sparse.csr_array:
        total = super().gradients(model, prediction)
        for patch in self._patches:
            over = patch.at(self.places[patch.marker], patch.rays.migrate(model.medium))
            if over and prediction.traced[patch.marker]:
                mix = sparse.csr_array((over[1], (np.full(3, patch.marker), np.arange(3))), (len(self.places), 3))
                total = total + mix @ patch.rays.take(over[0]).depth_gradients(model)
        return total


def _usual_sigma_t(sets: Sequence[Observations], ranks: Ranks) -> float:
    """Of picks from gathers, or 0. A horizon is an event on the same traces, and its time is no better defined."""
    picked = [data for data in sets if isinstance(data, Slopes) and is_from_gathers(data)]
    sigmas = [data.picks.sigmas[data.screen == status.FITTED, 0] for data in picked]
    return ranks.median(np.concatenate(sigmas)) if picked else 0.0


def with_horizon_markers(
    sets: Sequence[Observations], horizons: Sequence[Horizon], model: EarthModel, ranks: Ranks
) -> list[Observations]:
    """The data sets, with the markers of these horizons made data. Collective."""
    usual = _usual_sigma_t(sets, ranks)
    return [HorizonMarkers(data, horizons, model, ranks, usual) if isinstance(data, Markers) else data for data in sets]
