"""All the unknowns of a job: the spline coefficients, and then named blocks of others, such as statics.

They have two numberings. The *global* one runs through the coefficients and then through each block, whatever the
ranks; rows of the Jacobian, random draws and checkpoints use it. A rank's *own* vector holds its pencils of
coefficients, followed by its even share of each block.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.model.pencils import Pencils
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
    """The coefficients are owned as `Pencils`, or in runs between some bounds. No method is collective but `halo`."""

    def __init__(self, ranks: Ranks, owners: Pencils | Integers, blocks: Sequence[Block] = ()) -> None:
        self.ranks, self.blocks, self._owners = ranks, tuple(blocks), owners
        spline_bounds = owners.bounds if isinstance(owners, Pencils) else owners
        self._bounds = [spline_bounds, *(ranks.split(block.size) for block in blocks)]
        self._firsts = np.cumsum([0, *(bounds[-1] for bounds in self._bounds)])  # global, of each part
        self._own_firsts = np.cumsum([0, *(np.diff(bounds)[ranks.rank] for bounds in self._bounds)])
        self.size, self.own_size = int(self._firsts[-1]), int(self._own_firsts[-1])
        self.rank_bounds: Integers = np.sum(self._bounds, axis=0)  # of the own vectors, laid end to end

    @property
    def coefficients(self) -> Integers:
        """The global numbers of this rank's spline coefficients. They ascend, but need not be consecutive."""
        owners, rank = self._owners, self.ranks.rank
        return owners.numbers if isinstance(owners, Pencils) else np.arange(*owners[rank : rank + 2])

    @property
    def numbers(self) -> Integers:
        """The global number of each entry of the own vector."""
        rank, parts = self.ranks.rank, zip(self._firsts[1:], self._bounds[1:], strict=False)
        return np.concatenate(
            [self.coefficients, *(first + np.arange(*ends[rank : rank + 2]) for first, ends in parts)]
        )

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
        if isinstance(self._owners, Pencils):
            numbers, of_splines = numbers.copy(), numbers < self._firsts[1]
            numbers[of_splines] = self._owners.places(numbers[of_splines])
        if not self.blocks:
            return numbers
        places, before = np.empty_like(numbers), self.rank_bounds[:-1].copy()
        for first, bounds in zip(self._firsts, self._bounds, strict=False):
            here = (numbers >= first) & (numbers < first + bounds[-1])
            owner = np.searchsorted(bounds, numbers[here] - first, side="right") - 1
            places[here] = before[owner] + numbers[here] - first - bounds[owner]
            before = before + np.diff(bounds)
        return places

    def halo(self, needed: Integers) -> Halo:
        """For a rank that needs the unknowns with these global numbers. Collective."""
        return Halo(self.ranks, self.by_rank(needed), self.rank_bounds)
