"""Some of the ranks, which trade the parts of an array among themselves in one collective call."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Array, Integers
from hpc_tomo.parallel import ranks as all_ranks
from hpc_tomo.parallel.ranks import Ranks


class Team:
    """The `members`, ascending, are those that share a row or a column when the ranks stand in a rectangle.

    Every rank makes its own team of the same `kind` at the same time. A kind's communicator is made once, and kept.
    """

    def __init__(self, ranks: Ranks, kind: str, members: Sequence[int]) -> None:
        self._ranks, self._members = ranks, members
        self.size, self.place = len(members), members.index(ranks.rank)
        self._communicator: Any = ranks.communicator
        if 1 < self.size < ranks.size:
            if (kind, self.size) not in ranks.teams:
                ranks.teams[kind, self.size] = ranks.communicator.Split(members[0], ranks.rank)
            self._communicator = ranks.teams[kind, self.size]

    def transposed(self, values: Array, cut: tuple[int, Integers], joined: tuple[int, Integers]) -> Array:
        """From all of one axis and this member's share of another, to its share of the first and all of the second.

        `cut` and `joined` are these axes, each with the bounds of the members' shares. Collective over the team.
        """
        if self.size == 1:
            return values
        (cut_axis, cut_bounds), (joined_axis, joined_bounds) = cut, joined
        cuts, joins = np.diff(cut_bounds), np.diff(joined_bounds)
        depth = math.prod(count for axis, count in enumerate(values.shape) if axis not in (cut_axis, joined_axis))
        sent, received = cuts * joins[self.place] * depth, joins * cuts[self.place] * depth
        most = depth * max(cut_bounds[-1] * joins.max(), joined_bounds[-1] * cuts.max())
        parts = np.split(values, cut_bounds[1:-1], cut_axis) if cut_axis else [values]
        outgoing = np.concatenate(parts, axis=None) if cut_axis else values.reshape(-1)
        incoming = self._trade(np.ascontiguousarray(outgoing), sent, received, int(most))

        def shape(count: int) -> list[int]:
            changed = {cut_axis: cuts[self.place], joined_axis: count}
            return [changed.get(axis, length) for axis, length in enumerate(values.shape)]

        if not joined_axis:
            return incoming.reshape(shape(joined_bounds[-1]))
        parts = np.split(incoming, np.cumsum(received)[:-1])
        return np.concatenate([part.reshape(shape(n)) for part, n in zip(parts, joins, strict=True)], joined_axis)

    def _trade(self, outgoing: Array, sent: Integers, received: Integers, most: int) -> Array:
        """`most` bounds the numbers that any member sends or receives, so all agree whether MPI can count them."""
        incoming = np.empty(received.sum(), outgoing.dtype)
        if most * outgoing.itemsize > all_ranks.MESSAGE_BYTES:
            self._ranks.swap(self._by_member(outgoing, sent), self._by_member(incoming, received))
            return incoming
        others = np.delete(sent, self.place)
        self._ranks.bytes_sent += int(others.sum()) * outgoing.itemsize
        self._ranks.messages_sent += int(np.count_nonzero(others))
        self._communicator.Alltoallv([outgoing, sent.tolist()], [incoming, received.tolist()])
        return incoming

    def _by_member(self, values: Array, counts: Integers) -> dict[int, Array]:
        return dict(zip(self._members, np.split(values, np.cumsum(counts)[:-1]), strict=True))
