"""One closure of one surface: its crest, spill point, outline and rock."""

from dataclasses import dataclass

import numpy as np
from contourpy import contour_generator

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.interpretation.maps.grid import MapGrid
from hpc_tomo.interpretation.prospects.flood import climb, flood, mark_plateau, summits
from hpc_tomo.interpretation.prospects.terrain import Terrain


@dataclass(frozen=True)
class Closure:
    """Nodes are those of the flattened map, in the order in which they fill."""

    top: Floats  # the whole flattened map, its holes bridged
    nodes: Integers
    levels: Floats  # the depth that the contact must pass to reach each node
    spill: int
    at_edge: bool  # the spill point is on the map's edge, so the true one may be deeper
    faults: int  # how many it lies against

    @classmethod
    def around(cls, seed: int, top: Floats, terrain: Terrain) -> "Closure | None":
        """None if what gathers at the seed escapes at once. Faults that leave no way out close at the deepest node."""
        nodes, levels, spill = flood(top, terrain.links, terrain.steps, terrain.leaks, seed)
        if not len(nodes):
            return None
        inside = np.zeros(len(top), bool)
        inside[nodes] = True
        faults = sum(bool(inside[beside].any()) for beside in terrain.beside_faults)
        spill = spill if spill >= 0 else int(nodes[top[nodes].argmax()])
        return cls(top, nodes, levels, spill, bool(terrain.leaks[spill]), faults)

    @property
    def spill_z(self) -> float:
        return float(self.top[self.spill])

    def filled(self, contact: float) -> Integers:
        """The nodes above a contact that connect with the seed above it."""
        return self.nodes[: np.searchsorted(self.levels, contact)]

    def crest(self, contact: float) -> int:
        """The shallowest node of what is filled: where closures merge, that may be another's crest."""
        nodes = self.nodes[: max(len(self.filled(contact)), 1)]
        return int(nodes[self.top[nodes].argmin()])

    def rock(self, base: Floats, contact: float) -> Floats:
        """The height of rock above the contact at each filled node; NaN where the base is unknown."""
        nodes = self.filled(contact)
        return np.asarray(np.maximum(np.minimum(base[nodes], min(contact, self.spill_z)) - self.top[nodes], 0.0))

    def outline(self, grid: MapGrid) -> Floats:
        """Local (x, y) of the spill contour, with a row of NaN after each loop. In 2D, the closure's two ends."""
        i, j = np.divmod(self.nodes, grid.shape[1])
        if grid.shape[1] == 1:
            return np.array([grid.place(int(i.min())), grid.place(int(i.max())), (np.nan, np.nan)])
        low = np.maximum([i.min() - 1, j.min() - 1], 0)
        window = self.top.reshape(grid.shape)[low[0] : i.max() + 2, low[1] : j.max() + 2]
        # Beyond a fault the surface may be shallower than the spill point and yet outside.
        height = np.pad(np.fmax(np.abs(window - self.spill_z), 1e-6), 1, mode="edge")
        height[i - low[0] + 1, j - low[1] + 1] *= -1
        loops = contour_generator(z=height.T, line_type="Separate").lines(0.0)
        cells = np.concatenate([part for loop in loops for part in (np.asarray(loop), np.full((1, 2), np.nan))])
        return np.asarray((cells + low - 1) * grid.spacing + grid.corner)


def up_dip(start: int, top: Floats, terrain: Terrain) -> Closure | None:
    """The closure of the crest that is up dip of a node."""
    return Closure.around(climb(top, terrain.links, terrain.steps, start), top, terrain)


def shallowest(region: Mask, top: Floats, terrain: Terrain) -> Closure | None:
    """The closure of the shallowest crest in a region of the flattened map."""
    crests = summits(top, terrain.links, terrain.steps, np.flatnonzero(region & terrain.known & ~terrain.leaks))
    crests = crests[np.argsort(top[crests], kind="stable")]
    tried = np.zeros(len(top), bool)
    for crest in map(int, crests):
        if not tried[crest]:
            is_crest = top[climb(top, terrain.links, terrain.steps, crest)] == top[crest]
            if is_crest and (closure := Closure.around(crest, top, terrain)):
                return closure
            mark_plateau(top, terrain.links, terrain.steps, crest, tried)
    return None
