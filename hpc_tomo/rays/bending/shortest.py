"""Routes for first arrivals: Dijkstra's search of the layered graph, once for each shot."""

import math
from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.compiled.jit import inline, inner, kernel
from hpc_tomo.compiled.simd import Vector, dot, load4
from hpc_tomo.rays.bending.graph import NODE_ROW, SLOWNESS, Graph, position, slowness
from hpc_tomo.rays.bending.paths import END, FREE, JOINT, PATH_ROW, Paths, appended, at, copy_rows, put
from hpc_tomo.rays.media.medium import P_WAVE

_NONE = -1
_MOST_LINKS = 4**3  # a station is linked to the nodes of its cell and of the cells around that


class Search(NamedTuple):
    """Scratch. `heap` holds nodes in a binary heap by `keys`, their times, and `slot` is each one's place in it."""

    times: Floats
    parent: Integers
    awaited: Mask
    heap: Integers
    keys: Floats
    slot: Integers
    links: Integers
    link_times: Floats


@inline
def _lower(search: Search, size: int, node: int, time: float, parent: int) -> int:
    """Give a node an earlier time. Returns the heap's size."""
    search.times[node], search.parent[node] = time, parent
    slot = search.slot[node]
    if slot == _NONE:
        slot, size = size, size + 1
    while slot > 0 and search.keys[(slot - 1) >> 1] > time:
        above = (slot - 1) >> 1
        search.heap[slot], search.keys[slot] = search.heap[above], search.keys[above]
        search.slot[search.heap[slot]], slot = slot, above
    search.heap[slot], search.keys[slot], search.slot[node] = node, time, slot
    return size


@inline
def _pop(search: Search, size: int) -> int:
    """The earliest node, from a heap that is left with `size` nodes."""
    earliest, node, time, slot = search.heap[0], search.heap[size], search.keys[size], 0
    while 2 * slot + 1 < size:
        below = 2 * slot + 1
        below += search.keys[below + 1] < search.keys[below]
        if search.keys[below] >= time:
            break
        search.heap[slot], search.keys[slot] = search.heap[below], search.keys[below]
        search.slot[search.heap[slot]], slot = slot, below
    search.heap[slot], search.keys[slot], search.slot[node] = node, time, slot
    search.slot[earliest] = _NONE
    return int(earliest)


@inline
def _around(index: float, low: int, stop: int) -> tuple[int, int]:
    cell = int(min(max(index, low), stop - 1))
    return max(cell - 1, low), min(cell + 3, stop)


@inner
def _link(graph: Graph, x: Vector, layer: int, search: Search) -> tuple[int, int]:
    """List the nodes near a station, with the times to them. Gives their number, and the nearest one."""
    nodes, (nx, ny, levels) = graph.nodes, graph.nodes.shape[:3]
    low, stop, far = graph.first_level[layer], graph.first_level[layer + 1], position(nodes, nx * ny * levels - 1)
    along_x, along_y = _around(x[0] / far[0] * (nx - 1), 0, nx), _around(x[1] / max(far[1], 1e-300) * (ny - 1), 0, ny)
    count, nearest, least = 0, _NONE, math.inf
    for i in range(along_x[0], along_x[1]):
        for j in range(along_y[0], along_y[1]):
            top, thick = nodes[i, j, low, 2], max(nodes[i, j, stop - 1, 2] - nodes[i, j, low, 2], 1e-300)
            along_z = _around(low + (x[2] - top) / thick * (stop - 1 - low), low, stop)
            for k in range(along_z[0], along_z[1]):
                if nodes[i, j, k, SLOWNESS] < math.inf:
                    node = (i * ny + j) * levels + k
                    d = position(nodes, node) - x
                    search.links[count], count = node, count + 1
                    if dot(d, d) < least:
                        nearest, least = node, dot(d, d)
    for link in range(count):
        d = position(nodes, search.links[link]) - x
        per = 1.0 / max(dot(d, d), 1e-300)
        both = slowness(nodes, nearest, d, per) + slowness(nodes, search.links[link], d, per)
        search.link_times[link] = 0.5 * both * math.sqrt(dot(d, d))
    return count, nearest


@inner
def _dijkstra(graph: Graph, x: Vector, layer: int, awaited: int, search: Search) -> None:
    """Settle nodes from a shot outward, until the awaited ones are passed."""
    for node in range(len(search.times)):
        search.times[node], search.slot[node] = math.inf, _NONE
    size, latest = 0, math.inf
    for link in range(_link(graph, x, layer, search)[0]):
        size = _lower(search, size, search.links[link], search.link_times[link], _NONE)
    while size > 0 and search.keys[0] <= latest:
        size -= 1
        node = _pop(search, size)
        time = search.times[node]
        if search.awaited[node]:
            search.awaited[node], awaited = False, awaited - 1
            latest = time if awaited == 0 else latest
        for step in range(len(graph.strides)):
            # Where there is no edge the time is infinite, and any node will do to compare it with.
            other = min(max(node + graph.strides[step], 0), len(search.times) - 1)
            later = time + graph.times[node, step]
            if later < search.times[other]:
                size = _lower(search, size, other, later, node)


@inner
def _route_back(graph: Graph, receiver: Vector, layer: int, shot: Vector, search: Search, route: Floats) -> int:
    """From a receiver to the shot. Gives the route's rows, or 0 if there is none."""
    links, nearest = _link(graph, receiver, layer, search)
    node, least = _NONE, math.inf
    for link in range(links):
        # Nodes later than the nearest are settled or not as other receivers have it, and these differ between ranks.
        time = search.times[search.links[link]]
        if time <= search.times[nearest] and time + search.link_times[link] < least:
            node, least = search.links[link], time + search.link_times[link]
    put(route, 0, receiver, layer, P_WAVE, END)
    count = 1
    while node != _NONE and count < len(route) - 1:
        here = graph.layer_of_level[node % len(graph.layer_of_level)]
        if load4(graph.nodes, node * NODE_ROW + SLOWNESS)[0] < math.inf:
            if here == layer or route[count - 1, JOINT] != FREE:
                count += 1
            put(
                route, count - 1, position(graph.nodes, node), here, P_WAVE, FREE if here == layer else min(here, layer)
            )
            layer = here
        node = search.parent[node]
    # The nodes next to the stations may lie behind them, and bending cannot undo a fold.
    if route[count - 1, JOINT] == FREE:
        count -= 1
    put(route, count, shot, layer, P_WAVE, END)
    if route[1, JOINT] == FREE:
        copy_rows(route, 2, count - 1, route, 1)
        count -= 1
    return count + 1 if node == _NONE and least < math.inf else 0


@kernel
def _routes(
    graph: Graph, shots: Floats, receivers: Floats, layers: Integers, wanted: Mask, search: Search, route: Floats
) -> Paths:
    starts, rows, first = np.zeros(len(wanted) + 1, np.int64), np.empty((0, PATH_ROW)), 0
    while first < len(wanted):
        shot, stop, awaited = at(shots, first), first, 0
        while stop == first or (stop < len(wanted) and dot(at(shots, stop) - shot, at(shots, stop) - shot) == 0.0):
            nearest = _link(graph, at(receivers, stop), layers[stop, 1], search)[1] if wanted[stop] else _NONE
            if nearest != _NONE and not search.awaited[nearest]:
                search.awaited[nearest], awaited = True, awaited + 1
            stop += 1
        if awaited:
            _dijkstra(graph, shot, layers[first, 0], awaited, search)
            search.awaited[:] = False
        for pick in range(first, stop):
            count = _route_back(graph, at(receivers, pick), layers[pick, 1], shot, search, route) if wanted[pick] else 0
            rows = appended(rows, starts, pick, route, 0, count)
        first = stop
    return Paths(starts, rows)


def shortest_routes(
    graph: Graph, shots: Floats, receivers: Floats, layers: Integers, wanted: Mask, route: Floats
) -> Paths:
    """`layers` is (pick, shot or receiver), and `route` is scratch. Consecutive picks of one shot share a search."""
    size = len(graph.times)
    parent, heap, slot = np.zeros((3, size + 1), np.int32)
    links = np.zeros(_MOST_LINKS, np.int64), np.zeros(_MOST_LINKS)
    search = Search(np.zeros(size), parent, np.zeros(size, bool), heap, np.zeros(size + 1), slot, *links)
    return _routes(graph, shots, receivers, layers, wanted, search, route)
