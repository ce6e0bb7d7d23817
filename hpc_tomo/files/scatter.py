"""Linear interpolation between scattered places on the map, which may all lie along one line."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import Delaunay, KDTree

from hpc_tomo.base.arrays import Floats, Integers

THIN = 0.05  # places whose spread across their main direction is under this share of that along it are a line


@dataclass(frozen=True)
class Blend:
    """For each wanted place, the given places that it is interpolated from."""

    corners: Integers  # (wanted, 2 or 3)
    weights: Floats  # likewise
    beyond: Floats  # in metres: how far it is outside the given places, where it takes the nearest one's value

    def of(self, values: Floats) -> Floats:
        """From values (given, ...) to values (wanted, ...)."""
        return np.asarray(np.einsum("nk,nk...->n...", self.weights, values[self.corners]))


class Scatter:
    """Places (n, 2) on the map, or (n, 1) along a line, in metres."""

    def __init__(self, places: Floats) -> None:
        self._centre = places.mean(axis=0)
        self._places = places - self._centre
        squares, directions = np.linalg.eigh(self._places.T @ self._places)
        self._heading = directions[:, -1]
        is_area = len(squares) == 2 and len(places) > 2 and squares[0] > THIN**2 * squares[1]
        self._triangles = Delaunay(self._places) if is_area else None

    def _along_line(self, wanted: Floats) -> Blend:
        order = np.argsort(self._places @ self._heading, kind="stable")
        along, at = self._places[order] @ self._heading, wanted @ self._heading
        place = np.interp(at, along, np.arange(len(along)))
        corners = order[np.column_stack([np.floor(place), np.ceil(place)]).astype(int)]
        return Blend(corners, np.column_stack([1 - place % 1, place % 1]), np.abs(at - at.clip(along[0], along[-1])))

    def blend(self, wanted: Floats) -> Blend:
        """How to interpolate at finite places, shaped as the given ones."""
        wanted = wanted - self._centre
        if self._triangles is None:
            return self._along_line(wanted)
        triangle = self._triangles.find_simplex(wanted)
        transform = self._triangles.transform[triangle]
        shares = np.einsum("nij,nj->ni", transform[:, :2], wanted - transform[:, 2])
        corners, weights = self._triangles.simplices[triangle], np.column_stack([shares, 1 - shares.sum(axis=1)])
        outside, beyond = triangle < 0, np.zeros(len(wanted))
        if outside.any():
            beyond[outside], corners[outside, 0] = KDTree(self._places).query(wanted[outside])
            weights[outside] = 1.0, 0.0, 0.0
        return Blend(corners, weights, beyond)
