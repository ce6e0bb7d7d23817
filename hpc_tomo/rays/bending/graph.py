"""A graph that follows the layers, whose shortest paths are first guesses for first arrivals.

Nodes stand in columns. In each, every layer has its own levels, evenly spread from its top to its floor. Edges join
nearby nodes of one layer, and a layer's floor to the next one's top.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.compiled.jit import inline, kernel
from hpc_tomo.compiled.simd import Vector, dot, load4, store, vector
from hpc_tomo.rays.bending.limits import THIN, Limits, bound
from hpc_tomo.rays.bending.paths import FLOOR, TOP
from hpc_tomo.rays.media.group_time import group_time
from hpc_tomo.rays.media.medium import AXIS as AXIS_LANE
from hpc_tomo.rays.media.medium import P_WAVE, Anisotropic, Medium

# Edges reach this many nodes in 2D and in 3D. On square cells, a path is then at most 0.8% and 5% too long.
REACH = {2: 4, 3: 2}
# The graph has the model's nodes; up to FINEST times as many along each axis while it has FEW_NODES, and fewer to keep
# to MOST_NODES (400 bytes each in 3D).
FINEST, FEW_NODES, MOST_NODES = 4.0, 6_000, 200_000
# A node's record: its position; the symmetry axis; and a, b, c of its group slowness a + b·u + c·u², where u is the
# squared cosine of the angle to the axis. `a` is infinite where the layer is pinched out or unphysical.
POSITION, AXIS, SLOWNESS, NODE_ROW = 0, 4, 8, 12


class Graph(NamedTuple):
    nodes: Floats  # (x, y, level, NODE_ROW)
    first_level: Integers  # of each layer, and the number of levels
    layer_of_level: Integers
    strides: Integers  # from a node's flat index to each neighbour's
    times: Floats  # (node, neighbour), infinite where there is no edge


@inline
def slowness(nodes: Floats, node: int, d: Vector, per_length2: float) -> float:
    terms, u = load4(nodes, node * NODE_ROW + SLOWNESS), dot(load4(nodes, node * NODE_ROW + AXIS), d) ** 2 * per_length2
    return float(terms[0] + u * (terms[1] + u * terms[2]))


@inline
def position(nodes: Floats, node: int) -> Vector:
    return load4(nodes, node * NODE_ROW + POSITION)


@kernel
def _layer_depths(limits: Limits, xs: Floats, ys: Floats, layers: int) -> Floats:
    """(x, y, layer, top or floor)"""
    depths = np.empty((len(xs), len(ys), layers, 2))
    for i in range(len(xs)):
        for j in range(len(ys)):
            x = vector(xs[i], ys[j], 0.0, 0.0)
            for layer in range(layers):
                depths[i, j, layer, 0] = -bound(limits, TOP, layer, x)[0].below
                depths[i, j, layer, 1] = -bound(limits, FLOOR, layer, x)[0].below
    return depths


@kernel
def _fill_slowness(medium: Medium, layer_of_level: Integers, angles: int, nodes: Floats) -> None:
    """From the time along the axis and, if `angles` is 3, at 45° and 90° to it."""
    times = np.empty(3)
    for node in range(nodes.size // NODE_ROW):
        axis, layer = load4(nodes, node * NODE_ROW + AXIS), layer_of_level[node % len(layer_of_level)]
        across = vector(axis[2], 0.0, -axis[0], 0.0) if abs(axis[1]) < 0.7 else vector(0.0, axis[2], -axis[1], 0.0)
        across = (1.0 / math.sqrt(dot(across, across))) * across
        for angle in range(3):
            d = math.sqrt(1.0 - 0.5 * angle) * axis + math.sqrt(0.5 * angle) * across
            times[angle] = (
                group_time(medium, layer, P_WAVE, position(nodes, node), d).time if angle < angles else times[0]
            )
        c = 2.0 * (times[0] - 2.0 * times[1] + times[2])
        terms = vector(times[2], times[0] - times[2] - c, c, 0.0)
        store(nodes, node * NODE_ROW + SLOWNESS, terms if math.isfinite(c) else vector(math.inf, 0.0, 0.0, 0.0))


@kernel
def _fill_times(graph: Graph, steps: Integers) -> None:
    """Simpson's rule along each edge. The second half of the steps mirrors the first."""
    nodes, (nx, ny, levels) = graph.nodes, graph.nodes.shape[:3]
    for step in range(len(steps) // 2):
        di, dj, dk = steps[step, 0], steps[step, 1], steps[step, 2]
        stride, half = graph.strides[step], ((di // 2) * ny + dj // 2) * levels + dk // 2
        for i in range(max(0, -di), min(nx, nx - di)):
            for j in range(max(0, -dj), min(ny, ny - dj)):
                for k in range(max(0, -dk), min(levels, levels - dk)):
                    node = (i * ny + j) * levels + k
                    d = position(nodes, node + stride) - position(nodes, node)
                    length2, time = dot(d, d), math.inf
                    if di == 0 and dj == 0 and length2 < 1e-18:
                        time = 0.0
                    elif graph.layer_of_level[k] == graph.layer_of_level[k + dk]:
                        per = 1.0 / length2
                        ends = slowness(nodes, node, d, per) + slowness(nodes, node + stride, d, per)
                        middle = slowness(nodes, node + half, d, per) + slowness(nodes, node + stride - half, d, per)
                        time = math.sqrt(length2) * (ends + 2.0 * middle) / 6.0
                    graph.times[node, step] = graph.times[node + stride, len(steps) - 1 - step] = time


def _steps(dimension: int) -> Integers:
    """To the nearest node in each direction within reach, in lexical order."""
    reach = range(-REACH[dimension], REACH[dimension] + 1)
    steps = itertools.product(reach, reach if dimension == 3 else [0], reach)
    return np.array([step for step in steps if math.gcd(*step) == 1])


def _axes(medium: Medium, nodes: Floats, layer_of_level: Integers) -> Floats:
    """The symmetry axis at the coefficient nearest to each node."""
    mesh = medium.mesh
    nearest = np.rint(nodes[..., :3] * (mesh.per_x, mesh.per_y, mesh.per_z)).astype(int) + 1
    i, j, k = np.moveaxis(nearest.clip(0, (mesh.nx - 1, mesh.ny - 1, mesh.nz - 1)), -1, 0)
    axes = medium.fields[layer_of_level, i, j, k, AXIS_LANE : AXIS_LANE + 3]
    return np.asarray(axes / np.linalg.norm(axes, axis=-1, keepdims=True))


def _placed_nodes(limits: Limits, layers: int) -> tuple[Floats, Integers, Mask]:
    """Nodes with only their positions filled in, each layer's number of levels, and which nodes are pinched out."""
    mesh = limits.mesh
    cells = np.maximum(np.array([mesh.nx, mesh.ny, mesh.nz]) - 3, 0)
    count, dimension = np.prod(cells + 1.0), np.count_nonzero(cells)
    fineness = min(FINEST, (np.clip(count, FEW_NODES, MOST_NODES) / count) ** (1 / dimension))
    xs = np.linspace(0, cells[0] / mesh.per_x, math.ceil(cells[0] * fineness) + 1)
    ys = np.linspace(0, cells[1] / (mesh.per_y or 1.0), math.ceil(cells[1] * fineness) + 1)
    top, floor = np.moveaxis(_layer_depths(limits, xs, ys, layers), -1, 0)
    thick = np.where((floor - top) * mesh.per_z > THIN, floor - top, 0.0)
    levels = np.ceil(thick.max(axis=(0, 1)) * mesh.per_z * fineness - 1e-6).astype(np.int64).clip(1) + 1
    shares = np.concatenate([np.linspace(0, 1, each) for each in levels])
    tops = top[..., :1] + (np.cumsum(thick, axis=-1) - thick)
    tops, thick = tops.repeat(levels, axis=-1), thick.repeat(levels, axis=-1)
    nodes = np.zeros((len(xs), len(ys), len(shares), NODE_ROW))
    nodes[..., 0], nodes[..., 1], nodes[..., 2] = xs[:, None, None], ys[:, None], tops + shares * thick
    return nodes, levels, thick == 0.0


def layered_graph(medium: Medium, limits: Limits) -> Graph:
    nodes, levels, pinched = _placed_nodes(limits, len(medium.fields))
    layer_of_level, anisotropic = np.repeat(np.arange(len(levels)), levels), isinstance(medium, Anisotropic)
    nodes[..., AXIS : AXIS + 3] = _axes(medium, nodes, layer_of_level) if anisotropic else (0.0, 0.0, 1.0)
    _fill_slowness(medium, layer_of_level, 3 if anisotropic else 1, nodes)
    nodes[..., SLOWNESS][pinched] = np.inf
    steps, (nx, ny, all_levels) = _steps(2 if medium.mesh.ny == 1 else 3), pinched.shape
    times = np.full((nx * ny * all_levels, len(steps)), np.inf, np.float32)
    strides = steps @ np.array([ny * all_levels, all_levels, 1])
    graph = Graph(nodes, np.cumsum([0, *levels]), layer_of_level, strides, times)
    _fill_times(graph, steps)
    return graph


def scale_by_layer(graph: Graph, factor: float) -> None:
    """Multiply the times in layer k by factor ** k, in place."""
    factors = (factor**graph.layer_of_level)[:, None]
    graph.nodes[..., SLOWNESS:] *= factors
    graph.times.reshape(-1, len(factors), len(graph.strides))[:] *= factors.astype(np.float32)
