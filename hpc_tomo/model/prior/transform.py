"""The distributed transform from the modes of every free parameter to the unknowns.

The ranks stand in the rectangle of `Pencils`. Those that stand in a line along x have the same z modes, called levels,
and share the y modes of these; each holds all the x modes of its own. They transform along x, trade so that each has
its x planes, and transform along y. Then those that stand in a line along y trade so that each has its pencils, and
transform along z. No rank holds more than its share, or trades outside its two lines.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.model.pencils import Pencils
from hpc_tomo.model.prior.modes import Modes
from hpc_tomo.parallel.teams import Team


def _along(matrix: Floats, values: Floats, before: int, after: int) -> Floats:
    """Apply a matrix to the middle axis of values, seen as (before, n, after)."""
    matrix, count = matrix.astype(values.dtype, copy=False), matrix.shape[1]
    if after == 1:
        return values.reshape(before, count) @ matrix.T
    return matrix @ values.reshape(before, count, after)


def _joined(parts: Sequence[Floats], axis: int) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)


def _shares(counts: Sequence[int], team: Team) -> tuple[Integers, list[Integers]]:
    """For runs of these lengths, laid end to end: the bounds of the members' shares, and this one's part of each."""
    ends = np.cumsum([0, *counts])
    bounds = ends[-1] * np.arange(team.size + 1) // team.size
    own = bounds[team.place : team.place + 2]
    return bounds, [np.arange(*np.clip(own - start, 0, count)) for start, count in zip(ends, counts, strict=False)]


class ModeTransform:
    """Maps this rank's modes to the entries of its pencils, for a vector or each column of a block. Collective.

    With `dual` it is the transpose of that map's pseudo-inverse.
    """

    def __init__(self, pencils: Pencils, modes: Sequence[Modes], dual: bool = False) -> None:
        ranks, along_y = pencils.ranks, pencils.counts[1]
        column = ranks.rank % along_y
        self._x_team = Team(ranks, "x", range(column, ranks.size, along_y))
        self._y_team = Team(ranks, "y", range(ranks.rank - column, ranks.rank - column + along_y))
        self._x_bounds, self._y_bounds = pencils.ends
        self._planes, self._lines = pencils.shape[0], pencils.own.lines
        # The columns of every basis are orthogonal.
        self._bases = [[basis / np.sum(basis**2, axis=0) if dual else basis for basis in each.bases] for each in modes]
        self._level_bounds, levels = _shares([each.shape[2] for each in modes], self._y_team)
        self._levels = [len(each) for each in levels]
        row_counts = [each.shape[1] * count for each, count in zip(modes, self._levels, strict=True)]
        self._row_bounds, rows = _shares(row_counts, self._x_team)  # a row is all the x modes of one (y, z) mode
        self._row_cuts, self._own_rows = np.cumsum(row_counts)[:-1], [len(each) for each in rows]
        amplitudes, indices, first = [np.empty(0)], [np.empty(0, int)], 0
        for each, own_levels, own_rows in zip(modes, levels, rows, strict=True):
            y, level = np.divmod(own_rows, max(len(own_levels), 1))
            numbers = y * each.shape[2] + own_levels[level]
            amplitudes.append(each.amplitudes(numbers).ravel() ** (-1 if dual else 1))
            indices.append((first + math.prod(each.shape[1:]) * np.arange(each.shape[0])[:, None] + numbers).ravel())
            first += math.prod(each.shape)
        self.size = first
        self.indices = np.concatenate(indices)  # the global numbers of this rank's modes
        self.amplitudes = np.concatenate(amplitudes)
        self._cuts = np.cumsum([len(each) for each in indices])[1:-1]

    def _scaled(self, block: Floats) -> Floats:
        return np.asarray(block * self.amplitudes[:, None].astype(block.dtype, copy=False))

    def _to_pencils(self, parts: list[Floats]) -> list[Floats]:
        """Each is (own plane, y, own level, column), and becomes (own plane, own y, level, column)."""
        if self._y_team.size == 1:
            return parts
        traded = self._y_team.transposed(_joined(parts, 2), (1, self._y_bounds), (2, self._level_bounds))
        return np.split(traded, np.cumsum([z.shape[1] for _, _, z in self._bases])[:-1], axis=2)

    def _from_pencils(self, parts: list[Floats]) -> list[Floats]:
        if self._y_team.size == 1:
            return parts
        traded = self._y_team.transposed(_joined(parts, 2), (2, self._level_bounds), (1, self._y_bounds))
        return np.split(traded, np.cumsum(self._levels)[:-1], axis=2)

    def apply(self, block: Floats) -> Floats:
        columns, block = block.shape[1:], self._scaled(block if block.ndim == 2 else block[:, None])
        width, planes, lines = block.shape[1], self._planes, self._lines
        parts = [
            _along(x, part, 1, rows * width).reshape(len(x), rows, width)
            for (x, _, _), rows, part in zip(self._bases, self._own_rows, np.split(block, self._cuts), strict=True)
        ]
        slab = self._x_team.transposed(_joined(parts, 1), (0, self._x_bounds), (1, self._row_bounds))
        parts = [
            _along(y, part, planes, levels * width).reshape(planes, len(y), levels, width)
            for (_, y, _), levels, part in zip(
                self._bases, self._levels, np.split(slab, self._row_cuts, 1), strict=True
            )
        ]
        parts = [
            _along(z, part, planes * lines, width).reshape(planes, lines * len(z), width)
            for (_, _, z), part in zip(self._bases, self._to_pencils(parts), strict=True)
        ]
        slab = _joined(parts, 1)
        return slab.reshape(planes * slab.shape[1], *columns)

    def transpose(self, entries: Floats) -> Floats:
        width, planes, lines = math.prod(entries.shape[1:]), self._planes, self._lines
        ends = np.cumsum([lines * len(z) for _, _, z in self._bases])
        slab = entries.reshape(planes, ends[-1], width)
        parts = [
            _along(z.T, part, planes * lines, width).reshape(planes, lines, z.shape[1], width)
            for (_, _, z), part in zip(self._bases, np.split(slab, ends[:-1], 1), strict=True)
        ]
        parts = [
            _along(y.T, part, planes, levels * width).reshape(planes, y.shape[1] * levels, width)
            for (_, y, _), levels, part in zip(self._bases, self._levels, self._from_pencils(parts), strict=True)
        ]
        rows = self._x_team.transposed(_joined(parts, 1), (1, self._row_bounds), (0, self._x_bounds))
        parts = [
            _along(x.T, part, 1, part.shape[1] * width).reshape(-1, width)
            for (x, _, _), part in zip(self._bases, np.split(rows, np.cumsum(self._own_rows)[:-1], 1), strict=True)
        ]
        return self._scaled(_joined(parts, 0)).reshape(len(self.indices), *entries.shape[1:])
