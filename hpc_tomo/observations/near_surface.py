"""Delays of the near surface that vary smoothly along the ground, and that shots and stations have alike.

Independent statics average out along a spread. These do not: they bend the move-out as a change of velocity would.
Each scale is a quadratic B-spline over the map with independent coefficients, whose size is estimated in the run.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.model.unknowns import Block
from hpc_tomo.observations.corrections import Correction, along
from hpc_tomo.observations.slopes import Slopes
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.status import FITTED

GROUP = "near_surface"
STEPS = {"short": 1 / 8, "medium": 1 / 3, "long": 1.0}  # between the knots, in spreads
KEY_BITS = 24  # of a knot's number along an axis


def _basis(cells: Floats) -> tuple[Integers, Floats]:
    """For points (n, axes) in knot steps: the keys of their knots (n, k), and the weights (1 + axes, n, k) that give
    the value and its derivative along each axis."""
    keys, weights = np.zeros((len(cells), 1), np.int64), np.ones((1 + cells.shape[1], len(cells), 1))
    for axis, along_axis in enumerate(cells.clip(0, 2**KEY_BITS - 3).T):
        first, u = along_axis.astype(np.int64), along_axis % 1
        value, slope = np.array([(1 - u) ** 2 / 2, 0.5 + u - u**2, u**2 / 2]).T, np.array([u - 1, 1 - 2 * u, u]).T
        factors = np.array([slope if row == 1 + axis else value for row in range(len(weights))])
        keys = ((keys[..., None] << KEY_BITS) + (first[:, None] + np.arange(3))[:, None]).reshape(
            len(cells), 3 ** (axis + 1)
        )
        weights = (weights[..., None] * factors[:, :, None]).reshape(len(weights), *keys.shape)
    return keys, weights


@dataclass(frozen=True)
class Surface:
    """One scale: its knots' step in metres, and the keys of those that a pick depends on."""

    step: float
    axes: int
    knots: Integers

    def at(self, points: Floats) -> tuple[Integers, Floats]:
        """As `_basis` for local points, with the knots' numbers in the block, and derivatives by metres."""
        keys, weights = _basis(np.nan_to_num(points[:, : self.axes], posinf=0, neginf=0) / self.step)
        columns = np.searchsorted(self.knots, keys).clip(None, len(self.knots) - 1)
        weights[1:] /= self.step
        return columns, weights * (self.knots[columns] == keys)


@dataclass(frozen=True, kw_only=True)
class SurfaceDelay(Correction):
    """A smooth delay under shots and stations, with the lattice that gives it at other places too."""

    surface: Surface


def near_surface(data: Slopes, axes: int, spread: float, sigma: float, ranks: Ranks) -> Iterator[Correction]:
    """For a survey with so many horizontal axes and a spread in metres. `sigma` is a first guess in s. Collective."""
    ends = {"s": data.picks.sources, "r": data.picks.receivers}
    stations = np.unique(np.concatenate([each[data.screen == FITTED, :axes] for each in ends.values()]), axis=0)
    for name, share in STEPS.items():
        surface = Surface(
            share * spread, axes, np.unique(ranks.join(np.unique(_basis(stations / (share * spread))[0])))
        )
        block = Block(f"{GROUP}/{data.name}/{name}", len(surface.knots), "s", sigma)
        for end, points in ends.items():
            columns, weights = surface.at(points)
            for measurement, each in zip(("t", f"p{end}x", f"p{end}y"), weights, strict=False):
                yield SurfaceDelay(block, columns, each, along(measurement), surface=surface)
