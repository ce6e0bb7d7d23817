"""Conditioning realisations on markers, by kriging with the covariance that the realisations themselves have.

A realisation z becomes z + K (d + e − z at the markers), with d the markers' depths, e a draw of their error and K the
kriging weights. All surfaces are conditioned together, so a marker on a top moves its base too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.interpretation.maps.ensemble import Ensemble, Realisations, block_of, in_order, own_numbers
from hpc_tomo.interpretation.wells.markers import Markers
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.parallel.ranks import Ranks

# Chance correlations take about 1 / realisations of the variance everywhere for each marker that bears on a node. With
# more markers than this allows, each one's reach is limited, though not to less than the way to the next well.
REALISATIONS_PER_MARKER = 10
LEAST_REACH = 4  # cells of the coarsest map


@dataclass(frozen=True)
class AtMarkers:
    """The surfaces where the markers are. Departures are shaped (realisation, marker), and are all ranks'."""

    markers: Markers
    depth: Floats  # NaN off the surface's map
    total: Floats
    resolved: Floats

    @classmethod
    def of(cls, markers: Markers, ensemble: Ensemble) -> "AtMarkers":
        """Interpolate every realisation at the markers' places. Collective."""
        depth, count, ranks = np.full(len(markers), np.nan), ensemble.count, ensemble.ranks
        total, resolved = np.zeros((2, len(ensemble.own), len(markers)))
        for name, surface in ensemble.surfaces.items():
            if (on := markers.of([name])).any():
                depth[on] = surface.at(markers.places[on], [surface.depth])[0]
                total[:, on] = surface.at(markers.places[on], surface.total)
                resolved[:, on] = surface.at(markers.places[on], surface.resolved)
        return cls(markers, depth, in_order(total, count, ranks), in_order(resolved, count, ranks))

    def take(self, which: Mask) -> "AtMarkers":
        return AtMarkers(self.markers.take(which), self.depth[which], self.total[:, which], self.resolved[:, which])

    @property
    def misties(self) -> Floats:
        """Positive where the surface is deeper than the well found it."""
        return self.depth - self.markers.z


@dataclass(frozen=True)
class Tie:
    at: AtMarkers
    free: Floats  # (realisation, marker): the part of the departures that the tie may move
    reach: float
    precision: Floats  # the inverse of the misties' covariance

    @classmethod
    def of(cls, at: AtMarkers, cell: float, free: Floats | None = None) -> "Tie":
        """`cell` is the largest spacing of the surfaces' maps. By default the whole of each departure is free."""
        free = at.total if free is None else free
        distance, allowed = cdist(at.markers.places, at.markers.places), len(at.total) // REALISATIONS_PER_MARKER
        reach = np.inf
        if len(at.markers) > max(allowed, 1):
            other_well = np.where(at.markers.well[:, None] != at.markers.well, distance, np.inf).min(axis=1)
            crowded = np.sort(distance, axis=1)[:, max(allowed, 1)]
            reach = max(float(np.median(np.maximum(crowded, other_well))), LEAST_REACH * cell)
        covariance = np.exp(-((distance / reach) ** 2)) * (free.T @ free) / len(at.total)
        return cls(at, free, reach, np.linalg.inv(covariance + np.diag(at.markers.sigma**2)))

    def left_out(self) -> tuple[Floats, Floats]:
        """Each marker's mistie when all other wells are tied but not its own, and that mistie's standard deviation."""
        weights, misties, stds = self.precision @ self.at.misties, *np.empty((2, len(self.at.markers)))
        for well in self.at.markers.by_well():
            covariance = np.linalg.inv(self.precision[np.ix_(well, well)])
            misties[well], stds[well] = covariance @ weights[well], np.sqrt(np.diag(covariance))
        return misties, stds

    def apply(self, surface: Realisations, seed: int, ranks: Ranks, free: Sequence[Floats] | None = None) -> None:
        """Krige the misties into a surface's central case and, in place, its realisations. Collective.

        `free` has the maps of the free parts in this rank's realisations, if those are not the whole.
        """
        at, count = self.at, len(self.at.total)
        own, depth = own_numbers(count, ranks), surface.depth.copy() if ranks.is_root else np.empty(0)
        errors = at.markers.sigma * gaussian(seed, "markers", np.arange(len(at.markers)), own).T
        for nodes in surface.runs(count + len(at.markers)):
            covariance = ranks.sum(block_of(surface.total if free is None else free, nodes) @ self.free[own]) / count
            gain = (
                covariance * np.exp(-((cdist(surface.map.places(nodes), at.markers.places) / self.reach) ** 2))
            ) @ self.precision
            if ranks.is_root:
                depth.reshape(-1)[nodes] -= gain @ at.misties
            for maps, misses in ((surface.total, errors - at.total[own]), (surface.resolved, -at.resolved[own])):
                for departure, change in zip(maps, misses @ gain.T, strict=True):
                    departure.reshape(-1)[nodes] += change
        surface.depth = ranks.broadcast(depth, shared=True)
