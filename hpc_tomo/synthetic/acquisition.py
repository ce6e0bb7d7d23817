"""Where a synthetic survey is shot and recorded."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpc_tomo.base.arrays import Floats


@dataclass(frozen=True)
class Acquisition:
    """Each trace's source and receiver as users give points: (x, z) or (x, y, z), in metres."""

    sources: Floats
    receivers: Floats

    @staticmethod
    def lattice(*axes: ArrayLike) -> Floats:
        """Every combination of the values along each axis: `lattice(range(0, 4001, 50), 0)` is a line at z = 0."""
        return np.array(list(itertools.product(*map(np.atleast_1d, axes))), float)

    @classmethod
    def towed(cls, shots: Floats, offsets: Floats) -> "Acquisition":
        """The receivers move with the source."""
        sources = np.repeat(shots, len(offsets), axis=0)
        return cls(sources, sources + np.tile(offsets, (len(shots), 1)))

    @classmethod
    def fixed(cls, shots: Floats, stations: Floats, longest_offset: float = math.inf) -> "Acquisition":
        """Each shot is recorded at all the stations near enough."""
        near = [stations[np.linalg.norm((stations - shot)[:, :-1], axis=1) <= longest_offset] for shot in shots]
        return cls(np.repeat(shots, [len(each) for each in near], axis=0), np.concatenate(near))
