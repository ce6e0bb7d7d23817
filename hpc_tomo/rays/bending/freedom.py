"""How each control point of a path may move, and how hard it presses on the interfaces that hold it."""

import math

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inline, inner
from hpc_tomo.compiled.simd import Vector, dot, vector
from hpc_tomo.rays.bending.limits import Limits, bound_of_row, far_corner
from hpc_tomo.rays.bending.paths import HELD, JOINT, at
from hpc_tomo.rays.interfaces import Surface, surface_at

ON_SIDE = 1e-7  # of the grid's extent


@inline
def unit(d: Vector) -> Vector:
    scaled: Vector = (1.0 / math.sqrt(max(dot(d, d), 1e-300))) * d
    return scaled


@inline
def _cross(a: Vector, b: Vector) -> Vector:
    return vector(a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0], 0.0)


@inline
def tangent(path: Floats, row: int) -> Vector:
    return unit(at(path, row + 1) - at(path, row - 1))


@inner
def directions(limits: Limits, path: Floats, row: int, gradient: Vector) -> tuple[Vector, Vector]:
    """Two directions, either of which may be zero: across the path, or for a joint along its interface, and along
    any limit that the point presses on. A held point that pulls away from its limit is released."""
    x, zero, joint = at(path, row), vector(0.0, 0.0, 0.0, 0.0), int(path[row, JOINT])
    barred = unit(surface_at(limits.mesh, limits.surfaces, joint, x).normal) if joint >= 0 else tangent(path, row)
    downhill = dot(gradient, barred) * barred - gradient
    walls, wall = int(limits.mesh.ny == 1), vector(0.0, 1.0, 0.0, 0.0)
    if path[row, HELD] != 0.0:
        normal = bound_of_row(limits, int(path[row, HELD]), path, row, x)[0].normal
        if path[row, HELD] * dot(downhill, normal) > 0.0:
            walls, wall = walls + 1, normal
        else:
            path[row, HELD] = 0.0
    far = far_corner(limits.mesh)
    for axis in range(1 if limits.mesh.ny == 1 else 2):
        room = far[axis] - x[axis] if downhill[axis] > 0.0 else x[axis]
        if room < ON_SIDE * far[axis] and downhill[axis] != 0.0:
            walls, wall = walls + 1, vector(1.0 - axis, axis, 0.0, 0.0)
    if walls > 0:
        return unit(_cross(barred, wall)) if walls == 1 else zero, zero
    one = unit(_cross(barred, wall if abs(barred[1]) < 0.7 else vector(1.0, 0.0, 0.0, 0.0)))
    return one, _cross(barred, one)


@inner
def contact(limits: Limits, path: Floats, row: int, gradient: Vector, which: int) -> tuple[Surface, int, float]:
    """A surface that holds a point, its interface or NO_BOUNDARY, and ∂time/∂(its depth): Lagrange's multiplier.

    `which` is 0 for a joint's own interface, and 1 for the limit that a point is held against.
    """
    x, joint, side = at(path, row), int(path[row, JOINT]), int(path[row, HELD])
    if side == 0:
        return surface_at(limits.mesh, limits.surfaces, joint, x), joint, gradient[2]
    limit, owner = bound_of_row(limits, side, path, row, x)
    if joint < 0:
        return limit, owner, gradient[2]
    own = surface_at(limits.mesh, limits.surfaces, joint, x)
    opening = limit.normal - own.normal
    on_limit = dot(gradient - gradient[2] * own.normal, opening) / max(dot(opening, opening), 1e-12)
    if which == 0:
        return own, joint, gradient[2] - on_limit
    return limit, owner, on_limit


@inline
def contacts(path: Floats, row: int) -> tuple[int, int]:
    """The range of `which` that a point has."""
    return 0 if path[row, JOINT] >= 0 else 1, 2 if path[row, HELD] != 0.0 else 1
