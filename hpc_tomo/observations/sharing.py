"""Noise that neighbouring picks share.

Two picks' noise is correlated by the overlap of their windows. A pick's *multiplicity* is its row sum of that
correlation matrix, and it counts as 1 / multiplicity of a pick. This is exact for copies, and for any change of the
model that is smooth across a window. Otherwise it errs toward wider bars, since diag(row sums) less the matrix is
positive semidefinite.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.files.tables.reading import Table
from hpc_tomo.job.noise import SharedNoiseSpec
from hpc_tomo.model.grid import Grid
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.parallel.ranks import Ranks

PAIRS_AT_ONCE = 1_000_000
LATTICES = 16  # each makes picks share all or nothing; their mean comes within about 0.1 of each overlap
_CELL_HASH = np.uint64(0x9E3779B97F4A7C15)  # odd, with well mixed bits


def positions_and_times(table: Table, grid: Grid) -> tuple[Floats, Floats]:
    """Local coordinates of each pick's source and receiver, or of its one point; and its time, or 0."""
    ends = ("s", "r") if "sx" in table.columns and "rx" in table.columns else ("",)
    points = [grid.local(table.numbers(*grid.names_in(table.columns, end)))[:, grid.axes] for end in ends]
    return np.hstack(points), table.numbers("t")[:, 0] if len(ends) == 2 else np.zeros(len(table))


def _within_reach(windows: Floats, ranks: Ranks) -> Floats:
    """The picks of all ranks whose windows can overlap one of this rank's."""
    boxes = ranks.everyone((windows.min(axis=0, initial=np.inf) - 1, windows.max(axis=0, initial=-np.inf) + 1))
    return np.concatenate(ranks.exchange([windows[((windows > a) & (windows < b)).all(axis=1)] for a, b in boxes]))


def _overlap_sums(windows: Floats, others: Floats) -> Floats:
    sums = np.zeros(len(windows))
    if not len(windows):
        return sums
    tree = KDTree(others)
    pairs_before = np.cumsum(tree.query_ball_point(windows, 1.0, p=np.inf, return_length=True))
    cuts = np.flatnonzero(np.diff(pairs_before // PAIRS_AT_ONCE)) + 1
    for part in np.split(np.arange(len(windows)), cuts):
        pairs = KDTree(windows[part]).sparse_distance_matrix(tree, 1.0, p=np.inf, output_type="ndarray")
        overlaps = np.prod(1 - np.abs(windows[part[pairs["i"]]] - others[pairs["j"]]), axis=1)
        sums[part] = np.bincount(pairs["i"], overlaps, len(part))
    return sums


@dataclass(frozen=True)
class Sharing:
    """The noise that this rank's picks share with others, since they were measured in overlapping windows."""

    windows: Floats  # (pick, coordinate), in units of the window's size
    share: float
    multiplicity: Floats

    @classmethod
    def of(cls, spec: SharedNoiseSpec | None, table: Table, usable: Mask, grid: Grid, ranks: Ranks) -> "Sharing | None":
        """The sharing that a job's `shared_noise` states for the `usable` rows of a table, if any. Collective."""
        if spec is None:
            return None
        positions, times = positions_and_times(table, grid)
        windows = np.column_stack([positions / spec.distance, times / (spec.time or np.inf)])
        windows[~usable], sums = 0.0, np.ones(len(table))
        sums[usable] = _overlap_sums(windows[usable], _within_reach(windows[usable], ranks))
        return cls(windows, spec.share, np.asarray(1 + spec.share * (sums - 1)))

    def noise(self, seed: int, purpose: str, rows: Integers, components: int) -> Floats:
        """Unit noise (pick, component) that is shared like this. `rows` are the picks' rows in their file.

        Two points fall in one cell of a randomly shifted lattice as often as their windows overlap.
        """
        shifts = 100 * gaussian(seed, f"{purpose} shifts", np.arange(LATTICES), range(self.windows.shape[1]))
        shared = np.zeros((len(rows), components))
        for lattice, shift in enumerate(shifts):
            cells = np.zeros(len(rows), np.uint64)
            for index in np.floor(self.windows + shift).astype(np.int64).T:
                cells = (cells + index.astype(np.uint64)) * _CELL_HASH
            shared += gaussian(seed, f"{purpose} lattice {lattice}", cells.view(np.int64), range(components))
        own = gaussian(seed, purpose, rows, range(components))
        return np.asarray(np.sqrt(self.share / LATTICES) * shared + np.sqrt(1 - self.share) * own)
