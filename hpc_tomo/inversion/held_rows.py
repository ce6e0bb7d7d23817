"""This rank's rows of the unweighted Jacobian J.

As many as fit in memory are kept, packed. The others are made again from their stored rays for every product, which
is slow, but changes no result.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion import products
from hpc_tomo.inversion.packed import PIECE, Packed, pack, unpack
from hpc_tomo.model.spread_rows import distinct, renumber
from hpc_tomo.model.unknowns import Unknowns
from hpc_tomo.rays.rows import Rows

PICKS_AT_ONCE = 8192


@dataclass(frozen=True)
class RowSource:
    """A data set's rows on demand: `rows_of` takes a run of its picks."""

    picks: int
    components: int
    rows_of: Callable[[slice], Rows]


def csr_of(blocks: Sequence[tuple[Rows, int]], width: int) -> sparse.csr_array:
    """One component of each of some Rows, one below the other."""
    starts = np.cumsum(np.concatenate([[0], *(np.diff(rows.starts) for rows, _ in blocks)]))
    values = np.concatenate([[], *(rows.values[:, component] for rows, component in blocks)], dtype=np.float64)
    columns = np.concatenate([np.empty(0, np.int32), *(rows.columns for rows, _ in blocks)])
    fits = starts[-1] <= np.iinfo(np.int32).max  # SciPy widens the columns to match wide starts
    return sparse.csr_array((values, columns, starts.astype(np.int32) if fits else starts), (len(starts) - 1, width))


def stack(parts: Sequence[Floats]) -> Floats:
    """Arrays (pick, component) of each data set as one vector, in the order of the rows. NaN becomes 0."""
    stacked = np.concatenate([part.T.ravel() for part in parts])
    return np.where(np.isnan(stacked), 0.0, stacked)


class HeldRows:
    """Rows run by data set, then component, then pick.

    The columns of `chunks` are numbered among those that this rank touches: the rows of `halo`. Making one, and the
    products, are collective.
    """

    def __init__(self, unknowns: Unknowns, sources: Sequence[RowSource]) -> None:
        self.sources, self._unknowns, self.nonzeros, ranks = sources, unknowns, 0, unknowns.ranks
        self._kept: list[tuple[int, slice, Packed | None]] = []
        self._needed, room = np.empty(0, int), ranks.room
        for index, source in enumerate(sources):
            for first in range(0, source.picks, PICKS_AT_ONCE):
                picks = slice(first, min(first + PICKS_AT_ONCE, source.picks))
                rows = source.rows_of(picks)
                self._needed = distinct(np.concatenate([self._needed, distinct(rows.columns)]))
                packed = pack(rows)
                room, self.nonzeros = room - packed.entry_bytes, self.nonzeros + rows.values.size
                self._kept.append((index, picks, packed if room >= 0 else None))
        for _, _, kept in self._kept:
            if kept is not None:
                renumber(kept.columns, self._needed)
        self.touched, self.halo = len(self._needed), unknowns.halo(self._needed)
        self.storage = "traced" if ranks.max(int(room < 0)) else "packed"

    def chunks(self) -> Iterator[tuple[int, slice, Packed]]:
        """Runs of picks: the number of their data set, their place in it, and their rows."""
        for index, picks, rows in self._kept:
            if rows is None:
                rows = pack(self.sources[index].rows_of(picks))
                renumber(rows.columns, self._needed)
            yield index, picks, rows

    def as_csr(self) -> sparse.csr_array:
        """With all the unknowns as its columns, in the order of the ranks that own them."""
        blocks, places = [], self._unknowns.by_rank(self._needed)
        for index, _, packed in self.chunks():
            rows = unpack(packed)
            rows.columns[:] = places[rows.columns]
            blocks += [(index, component, rows) for component in range(self.sources[index].components)]
        blocks.sort(key=lambda block: block[:2])
        matrix = csr_of([(rows, component) for _, component, rows in blocks], self._unknowns.size)
        matrix.sum_duplicates()  # and sort the columns, as PETSc wants them
        return matrix

    def _fetch(self, unknowns: Floats) -> Floats:
        return np.concatenate([self.halo.fetch(unknowns), np.zeros(PIECE)])

    def apply(self, unknowns: Floats) -> Floats:
        fetched, out = self._fetch(unknowns), [np.empty((each.picks, each.components)) for each in self.sources]
        for index, picks, rows in self.chunks():
            products.forward(rows, fetched, out[index][picks])
        return stack(out)

    def transpose(self, values: Floats) -> Floats:
        parts = np.split(values, np.cumsum([each.picks * each.components for each in self.sources])[:-1])
        by_set = [part.reshape(each.components, -1).T.copy() for part, each in zip(parts, self.sources, strict=True)]
        out = np.zeros(self.touched + PIECE)
        for index, picks, rows in self.chunks():
            products.add_backward(rows, by_set[index][picks], out)
        return self.halo.add_back(out[:-PIECE])

    def normal(self, weights: Sequence[Floats], unknowns: Floats) -> Floats:
        """Jᵀ W² J on a vector, in one pass."""
        fetched, out = self._fetch(unknowns), np.zeros(self.touched + PIECE)
        for index, picks, rows in self.chunks():
            products.add_normal(rows, weights[index][picks] ** 2, fetched, out)
        return self.halo.add_back(out[:-PIECE])
