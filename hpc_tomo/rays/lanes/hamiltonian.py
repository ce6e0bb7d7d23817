"""Hamilton's equations and Snell's law for P waves, from the fields in the scratch.

The formulas are those of `media.isotropic` and `media.anisotropic`.
"""

import math
from typing import NamedTuple

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inline, inner
from hpc_tomo.compiled.lanewise import largest, where_positive
from hpc_tomo.compiled.simd import Vector, load16, root, zeros_like
from hpc_tomo.rays.lanes.medium import (
    AXIS_X,
    AXIS_Y,
    AXIS_Z,
    DELTA,
    EPSILON,
    FIELD_ROWS,
    ISOTROPIC,
    TILTED,
    VP,
    VS,
)
from hpc_tomo.rays.shooting.bundle import MODELS, Triple, inner_product, plus

_SNELL_ITERATIONS = 12
_SNELL_TOLERANCE = 1e-5  # on √(2H), before the last update


class Flow(NamedTuple):
    """dx/dt, dp/dt and H in every lane. H is 0 where vp is not positive."""

    velocity: Triple
    force: Triple
    energy: Vector


@inline
def _value(scratch: Floats, field: int) -> Vector:
    return load16(scratch, MODELS * (FIELD_ROWS + 4 * field))


@inline
def _pushed(force: Triple, by_field: Vector, scratch: Floats, field: int) -> Triple:
    """The force, less ∂H/∂field times that field's gradient."""
    at = MODELS * (FIELD_ROWS + 4 * field + 1)
    gradient = Triple(load16(scratch, at), load16(scratch, at + MODELS), load16(scratch, at + 2 * MODELS))
    return plus(force, 0.0 - by_field, gradient)


@inner
def flow(symmetry: int, uses_eta: bool, p: Triple, scratch: Floats) -> Flow:
    """With q and r the p² along and across the axis, 4H = (c11 + c44) r + (c33 + c44) q + √(A² + 4Erq)."""
    vp = _value(scratch, VP)
    zero = zeros_like(vp)
    c33: Vector = vp * vp
    force = nothing = Triple(zero, zero, zero)
    if symmetry == ISOTROPIC:
        by_vp = vp * inner_product(p, p)
        energy = where_positive(vp, 0.5 * vp * by_vp, zero)
        return Flow(plus(nothing, c33, p), _pushed(force, by_vp, scratch, VP), energy)
    axis, s, q, r = Triple(zero, zero, zero + 1.0), p.z, p.z * p.z, p.x * p.x + p.y * p.y
    if symmetry == TILTED:
        axis = Triple(_value(scratch, AXIS_X), _value(scratch, AXIS_Y), _value(scratch, AXIS_Z))
        along = inner_product(p, axis)
        s = along / inner_product(axis, axis)
        q, r = along * s, r + q - along * s
    vs, normal, stretch = _value(scratch, VS), 1.0 + 2.0 * _value(scratch, DELTA), 1.0 + 2.0 * _value(scratch, EPSILON)
    across, c44 = normal * stretch if uses_eta else stretch, vs * vs
    d11, d33, d_normal = c33 * across - c44, c33 - c44, c33 * normal - c44
    a, e = d11 * r - d33 * q, d33 * d_normal
    k = 1.0 / root(a * a + 4.0 * e * r * q)
    by_r = 0.25 * (d11 + 2.0 * c44 + k * (a * d11 + 2.0 * e * q))
    by_q = 0.25 * (d33 + 2.0 * c44 + k * (2.0 * e * r - a * d33))
    by_e = 0.5 * k * r * q
    by_c11, by_c33, by_normal = 0.25 * r * (1.0 + k * a), 0.25 * q * (1.0 - k * a) + by_e * d_normal, by_e * d33
    by_epsilon, by_delta = 2.0 * c33 * by_c11, 2.0 * c33 * by_normal
    if uses_eta:
        by_epsilon, by_delta = by_epsilon * normal, by_delta + by_epsilon * stretch
    force = _pushed(force, 2.0 * vp * (by_c33 + by_c11 * across + by_normal * normal), scratch, VP)
    by_vs = 2.0 * vs * (0.25 * (r + q + k * a * (q - r)) - by_e * (d_normal + d33))
    force = _pushed(force, by_vs, scratch, VS)
    force = _pushed(_pushed(force, by_epsilon, scratch, EPSILON), by_delta, scratch, DELTA)
    turn = 2.0 * s * (by_q - by_r)
    if symmetry == TILTED:
        force = _pushed(force, turn * (p.x - s * axis.x), scratch, AXIS_X)
        force = _pushed(force, turn * (p.y - s * axis.y), scratch, AXIS_Y)
        force = _pushed(force, turn * (p.z - s * axis.z), scratch, AXIS_Z)
    velocity = plus(plus(nothing, 2.0 * by_r, p), turn, axis)
    return Flow(velocity, force, where_positive(vp, by_r * r + by_q * q, zero))


@inner
def refract(symmetry: int, uses_eta: bool, p: Triple, normal: Triple, used: Vector, scratch: Floats) -> Triple:
    """The slowness p + μ·normal for which H = ½ and the ray leaves along the normal; NaN if there is none.

    Newton's method on √(2H) = 1 starts outside the slowness surface, to meet the outgoing root.
    """
    zero, length2 = zeros_like(used), inner_product(normal, normal)
    mu, unsettled = (2.0 * root(length2) / _value(scratch, VP) - inner_product(p, normal)) / length2, used
    for _ in range(_SNELL_ITERATIONS):
        here = flow(symmetry, uses_eta, plus(p, mu, normal), scratch)
        outward, size = inner_product(here.velocity, normal), root(2.0 * here.energy)
        better = where_positive(outward * size, mu - (size - 1.0) * size / outward, zero + math.nan)
        mu = where_positive(unsettled, better, mu)
        unsettled = where_positive((size - 1.0) * (size - 1.0) - _SNELL_TOLERANCE**2, unsettled, zero)
        if not largest(unsettled) > 0.0:
            break
    return plus(p, where_positive(unsettled, zero + math.nan, mu), normal)
