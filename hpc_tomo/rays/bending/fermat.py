"""The time along a laid path, with its derivatives by the control points and by the fields."""

import math
from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inline, inner
from hpc_tomo.compiled.simd import Vector, dot, load4, store, vector
from hpc_tomo.rays.bending.paths import LAYER, WAVE, at, leg_end
from hpc_tomo.rays.media.group_time import GroupTime, group_time
from hpc_tomo.rays.media.medium import Medium
from hpc_tomo.rays.tape import open_entry, record

# Gauss-Legendre on [0, 1]
NODES = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15))
WEIGHTS = (5 / 18, 8 / 18, 5 / 18)
_SHORTEST = 1e-12  # metres: gives a span of no length a direction


class Derivatives(NamedTuple):
    """Of the time, by control points. A point is coupled to itself and the next two.

    `string` is the Hessian of an elastic string with the path's tension, the same along every axis. It bounds the
    path's own stiffness and resists stretching too, which suits it to damp Newton's steps.
    """

    gradient: Floats  # (point, 4)
    hessian: Floats  # (point, 3 partners, 3, 4)
    string: Floats  # (point, 4): three partners


def new_derivatives(points: int) -> Derivatives:
    return Derivatives(np.zeros((points, 4)), np.zeros((points, 3, 3, 4)), np.zeros((points, 4)))


@inline
def block_at(row: int, partner: int) -> int:
    """The offset in `Derivatives.hessian` of the block that couples a point to the one so many rows on."""
    return 12 * (3 * row + partner)


@inline
def _blend(t: float, is_first: bool, is_last: bool) -> tuple[Vector, Vector]:
    """The weights of a span's three control points in its position, and in its derivative by t."""
    start = vector(1.0, 0.0, 0.0, 0.0) if is_first else vector(0.5, 0.5, 0.0, 0.0)
    end = vector(0.0, 0.0, 1.0, 0.0) if is_last else vector(0.0, 0.5, 0.5, 0.0)
    middle = vector(0.0, 1.0, 0.0, 0.0)
    early, late = start + t * (middle - start), middle + t * (end - middle)
    return early + t * (late - early), 2.0 * (late - early)


@inline
def _sample(path: Floats, row: int, value: Vector, slope: Vector) -> tuple[Vector, Vector]:
    middle = at(path, row + 1)
    back, on = at(path, row) - middle, at(path, row + 2) - middle
    d = slope[0] * back + slope[2] * on
    return middle + value[0] * back + value[2] * on, d if dot(d, d) > 0.0 else vector(_SHORTEST, 0.0, 0.0, 0.0)


@inline
def _add(array: Floats, offset: int, change: Vector) -> None:
    store(array, offset, load4(array, offset) + change)


@inline
def _add_axis(
    out: Derivatives, row: int, axis: int, here: GroupTime, weight: float, value: Vector, slope: Vector
) -> None:
    """One row of each block. ∂²L/∂x² and ∂²L/∂x∂d leave out how the anisotropy varies, which only slows Newton."""
    by_xx = here.time * ((2.0 * here.gradient[axis]) * here.gradient - here.hessian[axis])
    by_xd, by_dx = -here.gradient[axis] * here.slowness, -here.slowness[axis] * here.gradient
    for a in range(3):
        with_x = (weight * value[a]) * by_xx + (weight * slope[a]) * by_dx
        with_d = (weight * value[a]) * by_xd + (weight * slope[a]) * here.stiffness[axis]
        for b in range(a, 3):
            _add(out.hessian, block_at(row + a, b - a) + 4 * axis, value[b] * with_x + slope[b] * with_d)


@inner
def traveltime(medium: Medium, path: Floats, count: int, out: Derivatives, tape: Floats) -> tuple[float, int]:
    """The time, NaN in an unphysical medium. Given a tape, this counts its entries and skips the Hessian."""
    zero = vector(0.0, 0.0, 0.0, 0.0)
    for row in range(count):
        store(out.gradient, 4 * row, zero)
        store(out.string, 4 * row, zero)
        for part in range(9):
            store(out.hessian, block_at(row, 0) + 4 * part, zero)
    time, entries, first = 0.0, 0, 0
    while first < count - 1:
        last, layer, wave = leg_end(path, first), int(path[first, LAYER]), int(path[first, WAVE])
        for row in range(first, last - 1):
            for node in range(3):
                value, slope = _blend(NODES[node], row == first, row == last - 2)
                x, d = _sample(path, row, value, slope)
                here, weight = group_time(medium, layer, wave, x, d), WEIGHTS[node]
                spent = weight * here.time
                time += spent
                for a in range(3):
                    pull = (weight * slope[a]) * here.slowness - (spent * value[a]) * here.gradient
                    _add(out.gradient, 4 * (row + a), pull)
                if len(tape) > 0:
                    open_entry(tape, entries, layer, x, zero)
                    record(tape, entries, 0, -spent * here.by_field, zero)
                    entries += 1
                    continue
                tension = spent / dot(d, d)
                _add(out.string, 4 * row, (tension * slope[0]) * slope)
                _add(out.string, 4 * row + 4, (tension * slope[1]) * vector(slope[1], slope[2], 0.0, 0.0))
                out.string[row + 2, 0] += tension * slope[2] * slope[2]
                _add_axis(out, row, 0, here, weight, value, slope)
                _add_axis(out, row, 2, here, weight, value, slope)
                if medium.mesh.ny > 1:
                    _add_axis(out, row, 1, here, weight, value, slope)
        first = last
    return time, entries
