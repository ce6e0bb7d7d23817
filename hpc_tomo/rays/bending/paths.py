"""Paths between two points, as tables with a row per point.

A path is a chain of legs, each in one layer with one wave. A leg runs from one fixed row to the next: an END, or a
joint on an interface. A joint with the same layer on both sides is a reflection. In a *route*, a first guess, the
rows are joined by straight lines. In a *laid* path, each leg's rows control a quadratic B-spline with clamped ends.
"""

import math
from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.compiled.jit import inline, inner, kernel
from hpc_tomo.compiled.simd import Vector, dot, vector
from hpc_tomo.rays.mesh import Mesh

# After x, y and z: the layer and wave of the leg that follows; the joint's interface, FREE or END; and whether the
# point is held against its layer's TOP or FLOOR.
LAYER, WAVE, JOINT, HELD, PATH_ROW = 3, 4, 5, 6, 7
FREE, END = -1, -2
TOP, FLOOR = -1, 1

SPAN = 1.5  # cells to a span of the spline, which has three quadrature points
FEWEST_SPANS = 3  # in a leg of a cell or more, since rays curve however coarse the grid is
WIDEST_CELL = 3.0  # times its height: wider ones count as several, since rays turn within them


class Paths(NamedTuple):
    """Pick i has the rows starts[i]:starts[i + 1], or none."""

    starts: Integers
    rows: Floats


def no_paths(count: int) -> Paths:
    return Paths(np.zeros(count + 1, np.int64), np.empty((0, PATH_ROW)))


def new_path(mesh: Mesh, layers: int) -> Floats:
    """Room for a path that crosses the grid several times."""
    widths = sum((count - 3) / per for count, per in ((mesh.nx, mesh.per_x), (mesh.ny, mesh.per_y)) if per)
    cells = mesh.nx + mesh.ny + mesh.nz + widths * mesh.per_z / WIDEST_CELL
    return np.zeros((int(4 * cells) + 32 * layers, PATH_ROW))


@inline
def at(path: Floats, row: int) -> Vector:
    """The position in a row of a path, in local metres."""
    return vector(path[row, 0], path[row, 1], path[row, 2], 0.0)


@inline
def place(path: Floats, row: int, x: Vector) -> None:
    path[row, 0], path[row, 1], path[row, 2] = x[0], x[1], x[2]


@inline
def put(path: Floats, row: int, x: Vector, layer: float, wave: float, joint: float) -> None:
    place(path, row, x)
    path[row, LAYER], path[row, WAVE], path[row, JOINT], path[row, HELD] = layer, wave, joint, 0.0


@inner
def copy_rows(source: Floats, first: int, count: int, target: Floats, to: int) -> None:
    for row in range(count):
        for column in range(PATH_ROW):
            target[to + row, column] = source[first + row, column]


@kernel
def appended(rows: Floats, starts: Integers, pick: int, source: Floats, first: int, count: int) -> Floats:
    """`rows` with the pick's path after the earlier picks', in a larger array if need be."""
    starts[pick + 1] = starts[pick] + count
    if starts[pick + 1] > len(rows):
        larger = np.empty((2 * starts[pick + 1], PATH_ROW))
        copy_rows(rows, 0, starts[pick], larger, 0)
        rows = larger
    copy_rows(source, first, count, rows, starts[pick])
    return rows


@inline
def leg_end(path: Floats, first: int) -> int:
    last = first + 1
    while path[last, JOINT] == FREE:
        last += 1
    return last


@inline
def reflects(path: Floats, row: int) -> bool:
    return bool(path[row, JOINT] >= 0 and path[row, LAYER] == path[row - 1, LAYER])


@inline
def cells(mesh: Mesh, d: Vector) -> float:
    """The length of a displacement, in cells."""
    least = mesh.per_z / WIDEST_CELL
    scaled = d * vector(max(mesh.per_x, least), max(mesh.per_y, least), mesh.per_z, 0.0)
    return math.sqrt(dot(scaled, scaled))


@inner
def leg_cells(mesh: Mesh, path: Floats, first: int, last: int) -> float:
    length = 0.0
    for row in range(first, last):
        length += cells(mesh, at(path, row + 1) - at(path, row))
    return length


@inline
def _spans(length: float) -> int:
    return int(max(length / SPAN, min(length, 1.0) * (FEWEST_SPANS - 0.5))) + 1


@inline
def share_of(row: int, first: int, last: int) -> float:
    """How far along its leg a free row of a laid path belongs."""
    return (row - first - 0.5) / (last - first - 1)


@inner
def lay(mesh: Mesh, route: Floats, count: int, path: Floats) -> int:
    """Space control points evenly along each leg of a route. Gives their number, or 0 if there is no room."""
    first, out = 0, 0
    while first < count - 1:
        last = leg_end(route, first)
        length = leg_cells(mesh, route, first, last)
        if not length < SPAN * (len(path) - out - FEWEST_SPANS - 3):
            return 0
        copy_rows(route, first, 1, path, out)
        end, row, passed = out + _spans(length) + 1, first, 0.0
        for new in range(out + 1, end):
            wanted = length * share_of(new, out, end)
            edge = cells(mesh, at(route, row + 1) - at(route, row))
            while passed + edge < wanted and row < last - 1:
                row, passed = row + 1, passed + edge
                edge = cells(mesh, at(route, row + 1) - at(route, row))
            x = at(route, row) + ((wanted - passed) / max(edge, 1e-300)) * (at(route, row + 1) - at(route, row))
            put(path, new, x, route[first, LAYER], route[first, WAVE], FREE)
        first, out = last, end
    copy_rows(route, count - 1, 1, path, out)
    return out + 1


@inner
def evenly_laid(mesh: Mesh, path: Floats, count: int) -> bool:
    """Whether the control points are still about as `lay` would space them."""
    first = 0
    while first < count - 1:
        last = leg_end(path, first)
        length, spans = leg_cells(mesh, path, first, last), last - first - 1
        if not 0.8 * _spans(length) <= spans <= 1.5 * _spans(length) + 1:
            return False
        for row in range(first, last):
            due = length / spans * (0.5 if row == first or row == last - 1 else 1.0)
            if not 0.6 * due <= cells(mesh, at(path, row + 1) - at(path, row)) <= 1.5 * due:
                return False
        first = last
    return True
