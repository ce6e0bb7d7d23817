"""Live traces, with where they were shot and recorded."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.extent import bounds_of, describe_bounds
from hpc_tomo.files.gathers.trace_set import TraceSet

GOLDEN = (5**0.5 - 1) / 2  # the fractions of its multiples spread evenly, in step with no period


def scattered(total: int, count: int) -> Integers:
    """Up to `count` rising numbers below `total`, from all through them and in step with no regular geometry."""
    if total <= count:
        return np.arange(total)
    return np.asarray(np.unique((np.arange(1, count + 1) * GOLDEN % 1 * total).astype(int)))


@dataclass(frozen=True)
class Prestack:
    """Some or all of a survey's live traces. Positions are (x, y, depth) on the map, in metres."""

    file: TraceSet
    numbers: Integers  # in the files, from 0
    sources: Floats
    receivers: Floats
    delays: Floats  # s
    delay_range: tuple[float, float]  # of the whole survey, so that all its parts get one time axis
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.numbers)

    def offsets(self, which: Integers | slice) -> Floats:
        """The horizontal distance from source to receiver, in metres, for each of these live traces."""
        return np.asarray(np.hypot(*(self.receivers[which, :2] - self.sources[which, :2]).T))

    def some(self, count: int) -> Integers:
        """Up to so many traces from all through the files, in step with no regular geometry."""
        return scattered(len(self), count)

    def describe(self) -> str:
        """The number of shots, and the stations' extent."""
        shots = len(np.unique(self.sources, axis=0))
        return f"{shots:,} shot{'s' * (shots > 1)}; {describe_bounds(bounds_of(self.sources, self.receivers))}"

    def take(self, which: Array) -> "Prestack":
        """The traces that a mask or indices choose."""
        return self.changed(lambda values: values[which])

    def changed(self, change: Callable[[Array], Array]) -> "Prestack":
        """With the same change, such as a move between ranks, made to the rows of each array."""
        numbers, sources, receivers, delays = map(change, (self.numbers, self.sources, self.receivers, self.delays))
        return replace(self, numbers=numbers, sources=sources, receivers=receivers, delays=delays)
