"""The distributed transform from the modes of every free parameter to the unknowns.

Ranks share the (y, z) modes and hold all x modes of theirs. They transform along x, trade with each other so that
each has whole x planes, and transform along y and z. No rank holds more than its share.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.model.prior.modes import Modes
from hpc_tomo.parallel.ranks import Ranks


def _along(matrix: Floats, values: Floats, before: int, after: int) -> Floats:
    """Apply a matrix to the middle axis of values, seen as (before, n, after)."""
    matrix, count = matrix.astype(values.dtype, copy=False), matrix.shape[1]
    if after == 1:
        return values.reshape(before, count) @ matrix.T
    return matrix @ values.reshape(before, count, after)


class ModeTransform:
    """Maps this rank's modes to the entries of its x planes, for a vector or each column of a block. Collective.

    With `dual` it is the transpose of that map's pseudo-inverse.
    """

    def __init__(self, ranks: Ranks, planes: int, modes: Sequence[Modes], dual: bool = False) -> None:
        self._ranks = ranks
        # The columns of every basis are orthogonal.
        self._bases = [[basis / np.sum(basis**2, axis=0) if dual else basis for basis in each.bases] for each in modes]
        self._line_ends = np.cumsum([0, *(each.shape[1] * each.shape[2] for each in modes)])
        self._line_bounds, self._plane_bounds = ranks.split(int(self._line_ends[-1])), ranks.split(planes)
        mine, first = ranks.share(int(self._line_ends[-1])), 0
        self._amplitudes, indices = [], [np.empty(0, int)]
        for each, start, stop in zip(modes, self._line_ends, self._line_ends[1:], strict=False):
            lines = slice(*(np.clip([mine.start, mine.stop], start, stop) - start))
            self._amplitudes.append(each.amplitudes(lines) ** (-1 if dual else 1))
            line_numbers, per_mode = np.arange(lines.start, lines.stop), stop - start
            indices.append((first + per_mode * np.arange(each.shape[0])[:, None] + line_numbers).ravel())
            first += int(np.prod(each.shape))
        self.size = first
        self.indices = np.concatenate(indices)  # the global numbers of this rank's modes
        self.amplitudes = np.concatenate([np.empty(0), *(each.ravel() for each in self._amplitudes)])
        self._ends = np.cumsum([0, *(each.size for each in self._amplitudes)])

    def _trade(self, values: Floats, to_planes: bool) -> Floats:
        """Between (all planes, own lines, column) and (own planes, all lines, column)."""
        if self._ranks.size == 1:
            return values
        cut, joined = (self._plane_bounds, self._line_bounds) if to_planes else (self._line_bounds, self._plane_bounds)
        axis, own, width = 1 - to_planes, int(np.diff(cut)[self._ranks.rank]), values.shape[2]
        outgoing = [part.reshape(-1, width) for part in np.split(values, cut[1:-1], axis)]
        incoming = self._ranks.exchange(outgoing, list(own * np.diff(joined)))
        shapes = [(own, count, width) if to_planes else (count, own, width) for count in np.diff(joined)]
        return np.concatenate([part.reshape(shape) for part, shape in zip(incoming, shapes, strict=True)], 1 - axis)

    def apply(self, block: Floats) -> Floats:
        columns, block = block.shape[1:], block if block.ndim == 2 else block[:, None]
        width, parts = block.shape[1], []
        for bases, amplitudes, part in zip(
            self._bases, self._amplitudes, np.split(block, self._ends[1:-1]), strict=True
        ):
            lines, scaled = amplitudes.shape[1], part * amplitudes.reshape(-1, 1).astype(block.dtype)
            parts.append(_along(bases[0], scaled, 1, lines * width).reshape(len(bases[0]), lines, width))
        slab, parts = self._trade(np.concatenate(parts, axis=1), to_planes=True), []
        for bases, part in zip(self._bases, np.split(slab, self._line_ends[1:-1], axis=1), strict=True):
            (_, y, z), planes = bases, len(slab)
            part = _along(z, _along(y, part, planes, z.shape[1] * width), planes * len(y), width)
            parts.append(part.reshape(planes, len(y) * len(z), width))
        slab = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        return slab.reshape(slab.shape[0] * slab.shape[1], *columns)

    def transpose(self, entries: Floats) -> Floats:
        planes, width, parts = int(np.diff(self._plane_bounds)[self._ranks.rank]), math.prod(entries.shape[1:]), []
        ends = np.cumsum([len(bases[1]) * len(bases[2]) for bases in self._bases])
        slab = entries.reshape(planes, ends[-1], width)
        for bases, part in zip(self._bases, np.split(slab, ends[:-1], axis=1), strict=True):
            _, y, z = bases
            part = _along(y.T, _along(z.T, part, planes * len(y), width), planes, z.shape[1] * width)
            parts.append(part.reshape(planes, y.shape[1] * z.shape[1], width))
        lines, parts = self._trade(np.concatenate(parts, axis=1), to_planes=False), []
        ends = np.cumsum([each.shape[1] for each in self._amplitudes])
        for bases, amplitudes, part in zip(
            self._bases, self._amplitudes, np.split(lines, ends[:-1], axis=1), strict=True
        ):
            part = _along(bases[0].T, part, 1, part.shape[1] * width).reshape(-1, width)
            parts.append(part * amplitudes.reshape(-1, 1).astype(slab.dtype))
        return np.asarray(np.concatenate(parts).reshape(len(self.indices), *entries.shape[1:]))
