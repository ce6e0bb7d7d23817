"""All the unknowns of a job: the spline coefficients, and then named blocks of others, such as statics.

They have two numberings. The *global* one runs through the coefficients and then through each block, whatever the
ranks; rows of the Jacobian, random draws and checkpoints use it. A rank's *own* vector holds its x planes of
coefficients, followed by its even share of each block.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.parallel.halo import Halo
from hpc_tomo.parallel.ranks import Ranks


@dataclass(frozen=True)
class Block:
    """Unknowns that are independent under the prior, each with mean 0 and standard deviation `sigma`."""

    name: str  # unique in the job; it is also the block's group in the results
    size: int
    units: str
    sigma: float


class Unknowns:
    """Rank r owns the coefficients spline_bounds[r]:spline_bounds[r + 1]. No method is collective but `halo`."""

    def __init__(self, ranks: Ranks, spline_bounds: Integers, blocks: Sequence[Block] = ()) -> None:
        self.ranks, self.blocks = ranks, tuple(blocks)
        self._bounds = [spline_bounds, *(ranks.split(block.size) for block in blocks)]
        self._firsts = np.cumsum([0, *(bounds[-1] for bounds in self._bounds)])  # global, of each part
        self._own_firsts = np.cumsum([0, *(np.diff(bounds)[ranks.rank] for bounds in self._bounds)])
        self.size, self.own_size = int(self._firsts[-1]), int(self._own_firsts[-1])
        self.coefficients = slice(*map(int, spline_bounds[ranks.rank : ranks.rank + 2]))  # this rank's, among all
        self.rank_bounds: Integers = np.sum(self._bounds, axis=0)  # of the own vectors, laid end to end

    @property
    def numbers(self) -> Integers:
        """The global number of each entry of the own vector."""
        rank = self.ranks.rank
        parts = zip(self._firsts, self._bounds, strict=False)
        return np.concatenate([first + np.arange(*bounds[rank : rank + 2]) for first, bounds in parts])

    def first_of(self, block: Block) -> int:
        """The global number of a block's first unknown."""
        return int(self._firsts[1 + [each.name for each in self.blocks].index(block.name)])

    def splines(self, own: Array) -> Array:
        """The coefficients' part of an own vector, or of a matrix with one in each column."""
        return own[: self._own_firsts[1]]

    def padded(self, own_coefficients: Array) -> Array:
        """The transpose of `splines`: zeros stand for the blocks."""
        if not self.blocks:
            return own_coefficients
        zeros = np.zeros((self.own_size - len(own_coefficients), *own_coefficients.shape[1:]), own_coefficients.dtype)
        return np.concatenate([own_coefficients, zeros])

    def by_block(self, own: Array) -> dict[str, Array]:
        """The other parts of an own vector, by the blocks' names."""
        parts = np.split(own, self._own_firsts[1:-1])[1:]
        return {block.name: part for block, part in zip(self.blocks, parts, strict=True)}

    def own_of(self, coefficients: Floats, blocks: Mapping[str, Floats]) -> Floats:
        """The own vector, from all the coefficients and whole blocks. A block that is not given is zero."""
        parts = [blocks.get(each.name, np.zeros(each.size))[self.ranks.share(each.size)] for each in self.blocks]
        return np.concatenate([coefficients.reshape(-1)[self.coefficients], *parts])

    def by_rank(self, numbers: Integers) -> Integers:
        """Global numbers as places in the ranks' own vectors laid end to end, which is how PETSc numbers columns."""
        if not self.blocks:
            return numbers
        places, before = np.empty_like(numbers), self.rank_bounds[:-1].copy()
        for first, bounds in zip(self._firsts, self._bounds, strict=False):
            here = (numbers >= first) & (numbers < first + bounds[-1])
            owner = np.searchsorted(bounds, numbers[here] - first, side="right") - 1
            places[here] = before[owner] + numbers[here] - first - bounds[owner]
            before = before + np.diff(bounds)
        return places

    def halo(self, needed: Integers) -> "UnknownsHalo":
        """For a rank that needs the unknowns with these ascending global numbers. Collective."""
        cuts = np.searchsorted(needed, self._firsts[1:-1])
        parts = zip(np.split(needed, cuts), self._firsts, self._bounds, strict=False)
        halos = [Halo(self.ranks, numbers - first, bounds) for numbers, first, bounds in parts]
        return UnknownsHalo(halos, self._own_firsts[1:-1], cuts)


@dataclass(frozen=True)
class UnknownsHalo:
    """A `Halo` for the coefficients and one for each block, acting as one. Both methods are collective."""

    halos: list[Halo]
    own_cuts: Integers
    needed_cuts: Integers

    def fetch(self, own: Array) -> Array:
        """The needed rows, from every rank's own."""
        return _joined([halo.fetch(part) for halo, part in zip(self.halos, np.split(own, self.own_cuts), strict=True)])

    def add_back(self, needed: Array) -> Array:
        """The transpose of `fetch`."""
        parts = np.split(needed, self.needed_cuts)
        return _joined([halo.add_back(part) for halo, part in zip(self.halos, parts, strict=True)])


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
