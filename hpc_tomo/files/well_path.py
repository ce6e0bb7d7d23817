"""The course of a well, by minimum curvature: between two stations of its survey it is an arc of a circle."""

from dataclasses import dataclass, replace

import numpy as np

from hpc_tomo.base.arrays import Floats


def _arcs(first: Floats, last: Floats, lengths: Floats, shares: Floats) -> Floats:
    """The moves (n, 3) along a share of arcs of these lengths, which turn from one unit vector to another."""
    dogleg = 2 * np.arcsin(np.linalg.norm(last - first, axis=1).clip(2e-9, 2 - 1e-9) / 2)
    toward = (last - np.cos(dogleg)[:, None] * first) / np.sin(dogleg)[:, None]
    turned, radius = (shares * dogleg)[:, None], (lengths / dogleg)[:, None]
    return np.asarray(radius * (np.sin(turned) * first + 2 * np.sin(turned / 2) ** 2 * toward))


@dataclass(frozen=True)
class WellPath:
    """Stations at rising measured depths from 0. Vectors are (east, north, down), from the point where that is 0."""

    depths: Floats  # measured, in metres
    places: Floats  # (station, 3)
    directions: Floats | None  # unit vectors; None if the well is straight between its stations

    @classmethod
    def from_angles(cls, depths: Floats, inclinations: Floats, azimuths: Floats) -> "WellPath":
        """In degrees, from the vertical and clockwise from north. A survey that starts deeper is vertical at 0."""
        lean, bearing = np.radians(inclinations), np.radians(azimuths)
        directions = np.column_stack([np.sin(lean) * np.sin(bearing), np.sin(lean) * np.cos(bearing), np.cos(lean)])
        if depths[0] > 0:
            depths, directions = np.append(0.0, depths), np.vstack([[0.0, 0.0, 1.0], directions])
        moves = _arcs(directions[:-1], directions[1:], np.diff(depths), np.ones(len(depths) - 1))
        return cls(depths, np.vstack([np.zeros(3), moves.cumsum(axis=0)]), directions)

    @classmethod
    def vertical(cls, depths: Floats) -> "WellPath":
        """With stations at these measured depths, for `through` to move."""
        return replace(cls.from_angles(depths, 0 * depths, 0 * depths), directions=None)

    def through(self, axis: int, values: Floats) -> "WellPath":
        """With one coordinate of its last stations as given."""
        places = self.places.copy()
        places[-len(values) :, axis] = values
        return replace(self, places=places)

    def at(self, depths: Floats) -> Floats:
        """The places (n, 3) at measured depths. Beyond its last station the well runs straight on."""
        if len(self.depths) == 1:
            return np.asarray(self.places + np.outer(depths, [0, 0, 1] if self.directions is None else self.directions))
        before = np.clip(np.searchsorted(self.depths, depths) - 1, 0, len(self.depths) - 2)
        lengths, chords = np.diff(self.depths)[before], np.diff(self.places, axis=0)[before]
        shares = (depths - self.depths[before]) / lengths
        if self.directions is None:
            return np.asarray(self.places[before] + shares[:, None] * chords)
        first, last, inside = self.directions[before], self.directions[before + 1], shares.clip(0, 1)
        misclosure = chords - _arcs(first, last, lengths, np.ones(len(depths)))  # if the stations were moved
        beyond = ((shares - inside) * lengths)[:, None] * np.where(shares[:, None] < 0, first, last)
        return np.asarray(
            self.places[before] + _arcs(first, last, lengths, inside) + inside[:, None] * misclosure + beyond
        )
