"""Sparse rows on the spline coefficients, multiplied where they lie: a rank fetches only what its rows touch."""

import numpy as np
from scipy import sparse

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.model.pencils import Pencils


def distinct(columns: Integers) -> Integers:
    """As np.unique, but quicker where many columns lie within a short span."""
    if not len(columns):
        return np.empty(0, int)
    first = int(columns.min())
    seen = np.zeros(int(columns.max()) - first + 1, bool)
    seen[columns - first] = True
    return np.flatnonzero(seen) + first


def renumber(columns: Integers, needed: Integers) -> None:
    """Replace each column by its place among the `needed` ones, which ascend."""
    if len(columns):
        places = np.empty(needed[-1] - needed[0] + 1, columns.dtype)  # only the pages that are written take memory
        places[needed - needed[0]] = np.arange(len(needed))
        columns[:] = places[columns - columns.dtype.type(needed[0])]


class SpreadRows:
    """Each rank gives its own rows, with all the coefficients as their columns. All collective."""

    def __init__(self, rows: sparse.csr_array, pencils: Pencils) -> None:
        needed, columns = distinct(rows.indices), rows.indices.copy()
        renumber(columns, needed)
        self._rows = sparse.csr_array((rows.data, columns, rows.indptr), (rows.shape[0], len(needed)))
        self._halo = pencils.halo(needed)

    def times(self, own: Floats) -> Floats:
        """This rank's rows times a vector, or a block, of which each rank gives its own coefficients."""
        return np.asarray(self._rows @ self._halo.fetch(own))

    def transpose_times(self, values: Floats) -> Floats:
        """The transpose of `times`."""
        return self._halo.add_back(self._rows.T @ values)
