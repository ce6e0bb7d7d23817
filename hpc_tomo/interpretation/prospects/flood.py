"""Filling a trap from its crest, shallowest node first.

Maps are flattened. Bit k of a node's `links` says that fluid can pass to the node `steps[k]` further on; at a node that
`leaks` it leaves the map.
"""

import heapq

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.compiled.jit import kernel


@kernel
def flood(top: Floats, links: Integers, steps: Integers, leaks: Mask, seed: int) -> tuple[Integers, Floats, int]:
    """The nodes that fill before the trap spills, in order; the depth that the contact must pass to reach each; and the
    spill point, which is the deepest node on the shallowest way out. It is -1 if faults leave no way out."""
    nodes, levels = np.empty(len(top), np.int64), np.empty(len(top))
    passes = np.full(len(top), -1, np.int32)  # for each node that was reached, the deepest one on the way to it
    frontier, level, count, closed = [(top[seed], seed)], top[seed], 0, 0
    passes[seed] = seed
    while frontier:
        depth, node = heapq.heappop(frontier)
        if depth > level:
            level, closed = depth, count
        if depth == level:
            passes[node] = node
        if leaks[node]:
            return nodes[:closed], levels[:closed], int(passes[node])
        nodes[count], levels[count] = node, level
        count += 1
        for k in range(len(steps)):
            beside = node + steps[k]
            if links[node] >> k & 1 and passes[beside] < 0:
                passes[beside] = passes[node]
                heapq.heappush(frontier, (top[beside], beside))
    return nodes[:count], levels[:count], -1


@kernel
def climb(top: Floats, links: Integers, steps: Integers, start: int) -> int:
    """The crest up dip of a node. The way may sink by as much as the surface does from one node to the next, because a
    ridge or a fault that runs obliquely to the axes makes false crests of that size."""
    frontier, seen = [(top[start], start)], {start}
    best, relief = start, 0.0
    while frontier:
        depth, node = heapq.heappop(frontier)
        if depth > top[best] + relief:
            break
        if depth < top[best]:
            best, relief = node, 0.0
        for k in range(len(steps)):
            beside = node + steps[k]
            if links[node] >> k & 1:
                if node == best:
                    relief = max(relief, top[beside] - depth)
                if beside not in seen:
                    seen.add(beside)
                    heapq.heappush(frontier, (top[beside], beside))
    return best


@kernel
def summits(top: Floats, links: Integers, steps: Integers, candidates: Integers) -> Integers:
    """The candidates that have no shallower neighbour."""
    highest = np.ones(len(candidates), np.bool_)
    for i, node in enumerate(candidates):
        for k in range(len(steps)):
            if links[node] >> k & 1 and top[node + steps[k]] < top[node]:
                highest[i] = False
                break
    return candidates[highest]


@kernel
def mark_plateau(top: Floats, links: Integers, steps: Integers, start: int, marks: Mask) -> None:
    """Mark the nodes that connect with one at exactly its depth."""
    waiting, marks[start] = [start], True
    while waiting:
        node = waiting.pop()
        for k in range(len(steps)):
            beside = node + steps[k]
            if links[node] >> k & 1 and not marks[beside] and top[beside] == top[start]:
                marks[beside] = True
                waiting.append(beside)
