"""Another orthonormal basis for w, whose waves each lie in one tile of the map.

The prior's modes span the whole survey. Along x and y they are recombined into local cosines (Coifman and Meyer 1991):
cosines under a smooth window that reaches half way into the next tiles. The modes in depth stay as they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.prior.modes import Modes
from hpc_tomo.model.prior.transform import ModeTransform
from hpc_tomo.parallel.halo import Halo


def _edges(count: int, tiles: int) -> Integers:
    return count * np.arange(tiles + 1) // tiles


def local_cosines(count: int, tiles: int) -> Floats:
    """An orthonormal basis, (place, wave). A tile has as many waves as places, and they have its places' numbers."""
    edges, places = _edges(count, tiles), np.arange(count)[:, None] + 0.5
    reach, waves = np.diff(edges).min() / 2, []

    def rise(distance: Floats) -> Floats:
        return np.asarray(np.sin(np.pi / 4 * (1 + np.sin(np.pi / 2 * np.clip(distance / reach, -1, 1)))))

    for start, stop in pairwise(edges):
        # Even about its start and odd about its end, which makes neighbours orthogonal. The last is even about both.
        halves = np.arange(stop - start) + 0.5 * (stop < count)
        window = (rise(places - start) if start else 1) * (rise(stop - places) if stop < count else 1)
        waves.append(window * np.cos(np.pi * halves * (places - start) / (stop - start)))
    basis = np.hstack(waves)
    return np.asarray(basis / np.linalg.norm(basis, axis=0))


@dataclass(frozen=True)
class _Unscaled(Modes):
    def _variances(self, y: Integers, z: Integers) -> Floats:
        return np.ones((self.shape[0], len(y)))


def _transform(prior: Prior, tiles: Sequence[int] | None) -> ModeTransform:
    """From the modes to the local cosines; or, with no `tiles`, to the same modes in the places of these."""
    every = []
    for modes in prior.modes:
        bases = [np.eye(len(basis), basis.shape[1]) for basis in modes.bases[:2]] + [np.eye(modes.shape[2])]
        for axis, (basis, count) in enumerate(zip(modes.bases, tiles or (), strict=False)):
            if basis.shape[1] > 1:
                bases[axis] = local_cosines(len(basis), count).T @ (basis / np.linalg.norm(basis, axis=0))
        every.append(_Unscaled(tuple(bases), 1.0))
    return ModeTransform(prior.pencils, every)


class TileBasis:
    """Q, orthogonal, for so many tiles along x and y. Its coefficients are distributed as w is. All collective.

    `tiles` numbers the tile of each of this rank's coefficients. What lies in no one tile has the number `count`: the
    blocks of unknowns, and fields that are constant along an axis that is cut.
    """

    def __init__(self, prior: Prior, tiles: Sequence[int]) -> None:
        ranks, self._prior, self._rotation = prior.ranks, prior, _transform(prior, tiles)
        in_place = _transform(prior, None)
        own = len(in_place.apply(np.zeros(len(in_place.indices))))
        bounds = np.cumsum([0, *ranks.everyone(own)])
        places = in_place.transpose(np.arange(*bounds[ranks.rank : ranks.rank + 2], dtype=float))
        self._halo = Halo(ranks, places.astype(int), bounds)
        self.count = tiles[0] * tiles[1]
        self.tiles = np.full(len(prior.indices), self.count)
        for modes, here, numbers in prior.wavenumbers():
            axes = list(zip(modes.shape, tiles, numbers, strict=False))
            if all(count == 1 or size > 1 for size, count, _ in axes):
                x, y = (np.searchsorted(_edges(size, count), wave, side="right") - 1 for size, count, wave in axes)
                self.tiles[here] = x * tiles[1] + y

    def to_tiles(self, w: Floats) -> Floats:
        """Qᵀ on a vector, or on each column of a block."""
        of_splines = self._prior.w_of_splines(w)
        return np.concatenate([self._halo.fetch(self._rotation.apply(of_splines)), w[len(of_splines) :]])

    def from_tiles(self, values: Floats) -> Floats:
        """Q."""
        of_splines = self._prior.w_of_splines(values)
        return np.concatenate([self._rotation.transpose(self._halo.add_back(of_splines)), values[len(of_splines) :]])
