"""Splines at a different point in each lane.

Along each axis, a window spans the coefficients that bear on any lane still in use, and each lane weights those beyond
its own four by zero. So whole vectors are loaded, the sums are exact, and they cost more as the lanes draw apart.
"""

import math
from typing import NamedTuple

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inline, inner
from hpc_tomo.compiled.lanewise import floor, largest, where_positive
from hpc_tomo.compiled.simd import Vector, least, load16, most, store, zeros_like
from hpc_tomo.rays.lanes.medium import BASE_DEPTH, CONSTANT, FIELD_COUNT, FIELD_ROWS, WINDOW_ROWS, LayeredBundle
from hpc_tomo.rays.shooting.bundle import MODELS, Triple


class Level(NamedTuple):
    """The depth below an interface in metres, and its gradient."""

    below: Vector
    normal: Triple


@inner
def _window(
    start: float, offset: Vector, per_metre: float, count: int, used: Vector, scratch: Floats, row: int
) -> tuple[int, int]:
    """Write an axis's weights at start + offset from `row` on. Gives its first coefficient, and how many there are.

    Only the lanes that are `used` get weights. Beyond either end of the axis, the last cell's polynomial carries on.
    """
    zero, whole = zeros_like(offset), math.floor(start * per_metre)
    u = (start * per_metre - whole) + per_metre * offset  # from the start's cell, to keep the digits on a long line
    last = zero + (count - 4 - whole)
    cell = least(most(floor(u), zero - whole), last)
    lowest = -largest(0.0 - where_positive(used, cell, last))
    width = 4 + int(largest(where_positive(used, cell, zero + lowest)) - lowest)
    t = u - cell
    s = 1.0 - t
    t2, s2 = t * t, s * s
    v0, v1, v2, v3 = (1 / 6) * s * s2, 2 / 3 + t2 * (0.5 * t - 1.0), 2 / 3 + s2 * (0.5 * s - 1.0), (1 / 6) * t * t2
    d0, d1, d2, d3 = -0.5 * s2, t * (1.5 * t - 2.0), s * (2.0 - 1.5 * s), 0.5 * t2
    ahead, is1, is2, is3 = cell - lowest, zero, zero, zero
    for k in range(width):
        is0 = most(1.0 - ahead * ahead, zero)  # 1 in the lanes whose first coefficient this is
        store(scratch, MODELS * (row + 2 * k), is0 * v0 + is1 * v1 + is2 * v2 + is3 * v3)
        store(scratch, MODELS * (row + 2 * k + 1), is0 * d0 + is1 * d1 + is2 * d2 + is3 * d3)
        ahead, is1, is2, is3 = ahead - 1.0, is0, is1, is2
    return whole + int(lowest), width


@inline
def _weights(scratch: Floats, row: int, k: int) -> tuple[Vector, Vector]:
    """A window's B-spline, and its slope per cell."""
    return load16(scratch, MODELS * (row + 2 * k)), load16(scratch, MODELS * (row + 2 * k + 1))


@inline
def _map_windows(
    bundle: LayeredBundle, start: Vector, x: Triple, used: Vector, scratch: Floats
) -> tuple[int, int, int, int]:
    """Those of x and y. In 2D the one along y is the constant 1."""
    mesh = bundle.mesh
    first_x, count_x = _window(start[0], x.x, mesh.per_x, mesh.nx, used, scratch, WINDOW_ROWS)
    first_y, count_y, row = 0, 1, WINDOW_ROWS + 2 * mesh.nx
    if mesh.ny == 1:
        store(scratch, MODELS * row, zeros_like(used) + 1.0)
    else:
        first_y, count_y = _window(start[1], x.y, mesh.per_y, mesh.ny, used, scratch, row)
    return first_x, count_x, first_y, count_y


@inner
def evaluate_fields(bundle: LayeredBundle, layer: int, start: Vector, x: Triple, used: Vector, scratch: Floats) -> None:
    """Write the values and gradients at start + x of the layer's fields that vary."""
    mesh, array, zero = bundle.mesh, bundle.coefficients, zeros_like(used)
    row_y, row_z, plane = WINDOW_ROWS + 2 * mesh.nx, WINDOW_ROWS + 2 * (mesh.nx + mesh.ny), array.shape[1]
    first_x, count_x, first_y, count_y = _map_windows(bundle, start, x, used, scratch)
    first_z, count_z = _window(start[2], x.z, mesh.per_z, mesh.nz, used, scratch, row_z)
    for field in range(FIELD_COUNT):
        entry = bundle.layers.entries[layer, field]
        if entry == CONSTANT:
            continue
        f = fx = fy = fz = zero
        for j in range(count_y):
            g = gx = gz = zero
            for i in range(count_x):
                at, h, hz = MODELS * ((first_x + i) * plane + entry + (first_y + j) * mesh.nz + first_z), zero, zero
                for k in range(4):  # apart from the rest, so that the compiler unrolls it
                    c, (w, dw) = load16(array, at + MODELS * k), _weights(scratch, row_z, k)
                    h, hz = h + w * c, hz + dw * c
                k = 4
                while k < count_z:
                    c, (w, dw) = load16(array, at + MODELS * k), _weights(scratch, row_z, k)
                    h, hz, k = h + w * c, hz + dw * c, k + 1
                w, dw = _weights(scratch, WINDOW_ROWS, i)
                g, gx, gz = g + w * h, gx + dw * h, gz + w * hz
            w, dw = _weights(scratch, row_y, j)
            f, fx, fy, fz = f + w * g, fx + w * gx, fy + dw * g, fz + w * gz
        at = MODELS * (FIELD_ROWS + 4 * field)
        store(scratch, at, f)
        store(scratch, at + MODELS, mesh.per_x * fx)
        store(scratch, at + 2 * MODELS, mesh.per_y * fy)
        store(scratch, at + 3 * MODELS, mesh.per_z * fz)


@inner
def level_of_base(bundle: LayeredBundle, layer: int, start: Vector, x: Triple, used: Vector, scratch: Floats) -> Level:
    """At start + x. A layer without a base has one far below."""
    mesh, array, zero = bundle.mesh, bundle.coefficients, zeros_like(used)
    entry = bundle.layers.entries[layer, BASE_DEPTH]
    if entry == CONSTANT:
        return Level(zero - 1e12, Triple(zero, zero, zero + 1.0))
    first_x, count_x, first_y, count_y = _map_windows(bundle, start, x, used, scratch)
    s = sx = sy = zero
    for j in range(count_y):
        g = gx = zero
        for i in range(count_x):
            c = load16(array, MODELS * ((first_x + i) * array.shape[1] + entry + first_y + j))
            w, dw = _weights(scratch, WINDOW_ROWS, i)
            g, gx = g + w * c, gx + dw * c
        w, dw = _weights(scratch, WINDOW_ROWS + 2 * mesh.nx, j)
        s, sx, sy = s + w * g, sx + w * gx, sy + dw * g
    return Level(start[2] + x.z - s, Triple(-mesh.per_x * sx, -mesh.per_y * sy, zero + 1.0))
