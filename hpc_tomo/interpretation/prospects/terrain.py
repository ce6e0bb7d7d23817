"""Where fluid can pass on a map: not across sealing faults, but across holes, and out at the edge."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage
from scipy.spatial import Delaunay

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.interpretation.maps.grid import Footprint, MapGrid

MOVES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1))  # in 2D, the first two
NUDGE = np.array([1.1e-5, 0.37e-5])  # cells by which faults are moved, so that no node lies exactly on one


def _cuts(fault: Floats, shape: tuple[int, int]) -> Integers:
    """For each node, the bits of the MOVES that cross a polyline, which is given in cells."""
    bits = np.zeros(shape, np.uint8)
    for start, end in pairwise(fault + NUDGE):
        low = np.clip(np.floor(np.minimum(start, end)) - 1, 0, shape).astype(int)
        high = np.clip(np.ceil(np.maximum(start, end)) + 2, 0, shape).astype(int)
        x, y = np.arange(low[0], high[0])[:, None], np.arange(low[1], high[1])[None, :]
        along = end - start
        for k, (dx, dy) in enumerate(MOVES):
            here, there = (along[0] * (y + n * dy - start[1]) - along[1] * (x + n * dx - start[0]) > 0 for n in (0, 1))
            first, last = (dx * (point[1] - y) - dy * (point[0] - x) > 0 for point in (start, end))
            bits[low[0] : high[0], low[1] : high[1]] |= ((here != there) & (first != last)).astype(np.uint8) << k
    return bits


def _holes(known: Mask) -> Mask:
    """Unknown nodes that known ones surround."""
    if known.shape[1] == 1:
        return np.asarray(ndimage.binary_fill_holes(known[:, 0])[:, None] & ~known)
    return np.asarray(ndimage.binary_fill_holes(known) & ~known)


def _bridge(known: Mask, holes: Mask) -> Footprint:
    """Linear interpolation from the holes' rims to their nodes."""
    rim = known & ndimage.binary_dilation(holes, np.ones((3, 3)))
    ends, places, wanted = np.flatnonzero(rim), np.argwhere(rim), np.argwhere(holes)
    if known.shape[1] == 1 or not len(wanted):
        after = np.searchsorted(places[:, 0], wanted[:, 0])
        share = (wanted[:, 0] - places[after - 1, 0]) / (places[after, 0] - places[after - 1, 0])
        return Footprint(np.column_stack([ends[after - 1], ends[after]]), np.column_stack([1 - share, share]))
    mesh = Delaunay(places)
    triangle = mesh.find_simplex(wanted, tol=1e-9)
    shares = np.einsum("nij,nj->ni", mesh.transform[triangle, :2], wanted - mesh.transform[triangle, 2])
    return Footprint(ends[mesh.simplices[triangle]], np.column_stack([shares, 1 - shares.sum(axis=1)]))


@dataclass(frozen=True)
class Terrain:
    """Arrays are flattened; flood.py says what `links`, `steps` and `leaks` mean."""

    known: Mask
    holes: Mask
    bridge: Footprint
    links: Integers
    steps: Integers
    leaks: Mask
    beside_faults: Sequence[Integers]  # for each fault, the nodes next to it

    @classmethod
    def of(cls, grid: MapGrid, known: Mask, faults: Sequence[Floats]) -> "Terrain":
        """`known` is the map's mask of known depths, and the faults are polylines of local (x, y)."""
        (nx, ny), holes = grid.shape, _holes(known)
        moves, present = MOVES if ny > 1 else MOVES[:2], np.pad(known | holes, 1)
        cut, beside_faults = np.zeros(grid.shape, np.uint8), []
        for fault in faults:
            bits = _cuts(grid.in_cells(fault), grid.shape) & (2 ** len(moves) - 1)
            cut |= bits
            beside_faults.append(np.flatnonzero(bits))
        links, leaks = np.zeros(grid.shape, np.uint8), np.zeros(grid.shape, bool)
        for k, (dx, dy) in enumerate(moves):
            is_open, arrives = (known | holes) & (cut >> k & 1 == 0), present[1 + dx :, 1 + dy :][:nx, :ny]
            links |= (is_open & arrives).astype(np.uint8) << k
            leaks |= is_open & ~arrives
        steps = np.array([dx * ny + dy for dx, dy in moves])
        bridge = _bridge(known, holes)
        return cls(known.ravel(), holes.ravel(), bridge, links.ravel(), steps, leaks.ravel(), beside_faults)

    def bridged(self, top: Floats) -> Floats:
        """A map, flattened, with its holes filled."""
        filled = np.array(top, float).ravel()
        filled[self.holes] = self.bridge.interpolate(filled)
        return filled
