"""One ray through sixteen nearby models at once, a model to each SIMD lane, in single precision.

The lanes' rays stay close together, so all take the polynomial of the cell that the first is in, and their coefficients
are loaded as whole vectors. A lane that strays from that cell, or that `trace` might refuse, ends as NaN: it is for the
caller to trace alone. The models are isotropic, and have no interfaces.
"""

import math
from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inline, inner, kernel
from hpc_tomo.compiled.simd import Vector, dot, least, load16, most, root, store, total, vector, zeros_like
from hpc_tomo.rays.mesh import Mesh
from hpc_tomo.rays.shooting.tracing import CELLS_PER_STEP, ENERGY_DRIFT, RADIANS_PER_STEP, point, rk4_weights

MODELS = 16
# Cells. So far beyond its cell, a polynomial's slope errs by 2% of the fourth difference of the coefficients.
OVERHANG = 0.2


class Bundle(NamedTuple):
    """`vp` is shaped (x, y, z, MODELS), in single precision."""

    mesh: Mesh
    vp: Floats


class Triple(NamedTuple):
    """A point or direction in every lane."""

    x: Vector
    y: Vector
    z: Vector


Four = tuple[Vector, Vector, Vector, Vector]


class _Weights(NamedTuple):
    """The B-splines along an axis, their slopes per cell, and the place in the cell, from −½ to ½."""

    first: int
    value: Four
    slope: Four
    off_centre: Vector


@inline
def plus(start: Triple, factor: Vector, direction: Triple) -> Triple:
    return Triple(start.x + factor * direction.x, start.y + factor * direction.y, start.z + factor * direction.z)


@inline
def inner_product(a: Triple, b: Triple) -> Vector:
    product: Vector = a.x * b.x + a.y * b.y + a.z * b.z
    return product


@inline
def in_every_lane(x: Vector, zero: Vector) -> Triple:
    return Triple(zero + x[0], zero + x[1], zero + x[2])


@inline
def _weights(start: float, offset: Vector, per_metre: float, count: int) -> _Weights:
    leader = (start + offset[0]) * per_metre
    first = int(min(leader, count - 4.0)) if leader > 0.0 else 0
    t: Vector = (start * per_metre - first) + per_metre * offset
    s: Vector = 1.0 - t
    t2, s2 = t * t, s * s
    value = (1 / 6) * s * s2, 2 / 3 + t2 * (0.5 * t - 1.0), 2 / 3 + s2 * (0.5 * s - 1.0), (1 / 6) * t * t2
    return _Weights(first, value, (-0.5 * s2, t * (1.5 * t - 2.0), s * (2.0 - 1.5 * s), 0.5 * t2), t - 0.5)


@inline
def _mix(weights: Four, a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    mixed: Vector = weights[0] * a + weights[1] * b + weights[2] * c + weights[3] * d
    return mixed


@inline
def _sum_z(vp: Floats, at: int, z: _Weights) -> tuple[Vector, Vector]:
    a, b, c, d = load16(vp, at), load16(vp, at + MODELS), load16(vp, at + 2 * MODELS), load16(vp, at + 3 * MODELS)
    return _mix(z.value, a, b, c, d), _mix(z.slope, a, b, c, d)


@inline
def _sum_yz(bundle: Bundle, plane: int, y: _Weights, z: _Weights) -> tuple[Vector, Vector, Vector]:
    """In one x plane of coefficients: the value, and its slopes along y and z."""
    mesh, vp = bundle
    stride = MODELS * mesh.nz
    at = (plane * mesh.ny + y.first) * stride + MODELS * z.first
    a, a_z = _sum_z(vp, at, z)
    if mesh.ny == 1:
        return a, zeros_like(a), a_z
    b, b_z = _sum_z(vp, at + stride, z)
    c, c_z = _sum_z(vp, at + 2 * stride, z)
    d, d_z = _sum_z(vp, at + 3 * stride, z)
    return _mix(y.value, a, b, c, d), _mix(y.slope, a, b, c, d), _mix(y.value, a_z, b_z, c_z, d_z)


@inline
def _velocity(bundle: Bundle, start: Vector, offset: Triple) -> tuple[Vector, Triple, Vector]:
    """At start + offset: the velocity, its gradient, and a number that is positive in the lanes that have strayed."""
    mesh = bundle.mesh
    x = _weights(start[0], offset.x, mesh.per_x, mesh.nx)
    y = _weights(start[1], offset.y, mesh.per_y, mesh.ny)
    z = _weights(start[2], offset.z, mesh.per_z, mesh.nz)
    (a, a_y, a_z), (b, b_y, b_z) = _sum_yz(bundle, x.first, y, z), _sum_yz(bundle, x.first + 1, y, z)
    (c, c_y, c_z), (d, d_y, d_z) = _sum_yz(bundle, x.first + 2, y, z), _sum_yz(bundle, x.first + 3, y, z)
    gradient = Triple(
        mesh.per_x * _mix(x.slope, a, b, c, d),
        mesh.per_y * _mix(x.value, a_y, b_y, c_y, d_y),
        mesh.per_z * _mix(x.value, a_z, b_z, c_z, d_z),
    )
    furthest2 = most(most(x.off_centre * x.off_centre, y.off_centre * y.off_centre), z.off_centre * z.off_centre)
    return _mix(x.value, a, b, c, d), gradient, furthest2 - (0.5 + OVERHANG) ** 2


@inline
def _take_off(v: Vector, tangent: Vector, normal: Vector) -> Triple:
    """The slowness tangent + μ·normal whose length is 1/v; NaN if there is none."""
    zero, along, length2 = zeros_like(v), dot(tangent, normal), dot(normal, normal)
    mu = (root(along * along - length2 * (dot(tangent, tangent) - 1.0 / (v * v))) - along) * (1.0 / length2)
    return plus(in_every_lane(tangent, zero), mu, in_every_lane(normal, zero))


@inline
def _step_length(mesh: Mesh, v: Vector, gradient: Triple, p: Triple) -> Vector:
    """In each lane, the time to go as far as the first goes in `tracing.step_length`. That keeps them together."""
    in_cells = Triple(mesh.per_x * p.x, mesh.per_y * p.y, mesh.per_z * p.z)
    speed2 = v * v * inner_product(in_cells, in_cells)
    turning2 = inner_product(p, p) * inner_product(gradient, gradient)
    return (1.0 / math.sqrt(speed2[0] / CELLS_PER_STEP**2 + turning2[0] / RADIANS_PER_STEP**2)) / v


@inline
def nan_where_positive(test: Vector) -> Vector:
    """And zero elsewhere."""
    return root(least(zeros_like(test), 0.0 - test))


@inner
def descend(bundle: Bundle, start: Vector, tangent: Vector, normal: Vector, duration: float) -> Triple:
    """Where a downgoing ray ends in each model, from its start. The arguments are those of `trace`."""
    mesh, zero = bundle.mesh, zeros_like(load16(bundle.vp, 0))
    x = p = Triple(zero, zero, zero)
    left, taken, fault = zero + duration, zero, zero
    for step in range(2 * (mesh.nx + mesh.ny + mesh.nz)):
        stage_x, stage_p, end_x, end_p = x, p, x, p
        for stage in range(4):
            v, gradient, strayed = _velocity(bundle, start, stage_x)
            if step == 0 and stage == 0:
                p = stage_p = end_p = _take_off(v, tangent, normal)
            by_v, fault = v * inner_product(stage_p, stage_p), most(fault, strayed)
            if stage == 0:
                taken, drift = least(_step_length(mesh, v, gradient, p), left), 0.5 * v * by_v - 0.5
                fault = most(most(fault, drift * drift - ENERGY_DRIFT**2), 0.0 - least(v, p.z))
            share, lead = rk4_weights(stage)
            forward, turn = taken * (v * v), 0.0 - taken * by_v
            end_x, end_p = plus(end_x, share * forward, stage_p), plus(end_p, share * turn, gradient)
            stage_x, stage_p = plus(x, lead * forward, stage_p), plus(p, lead * turn, gradient)
        x, p, left = end_x, end_p, left - taken
        if not total(left) > 0.0:
            break
    spoilt = nan_where_positive(most(left, fault))
    return Triple(x.x + spoilt, x.y + spoilt, x.z + spoilt)


@inline
def put_triple(table: Floats, row: int, lanes: Triple) -> None:
    """Into an array shaped (n, 3, MODELS)."""
    store(table, 3 * MODELS * row, lanes.x)
    store(table, (3 * row + 1) * MODELS, lanes.y)
    store(table, (3 * row + 2) * MODELS, lanes.z)


@kernel
def _shoot_down(bundle: Bundle, starts: Floats, tangents: Floats, durations: Floats, out: Floats) -> None:
    for ray in range(len(starts)):
        if math.isfinite(durations[ray]):
            down = vector(0.0, 0.0, 1.0, 0.0)
            put_triple(out, ray, descend(bundle, point(starts, ray), point(tangents, ray), down, durations[ray]))


def shoot_down(bundle: Bundle, starts: Floats, tangents: Floats, durations: Floats) -> Floats:
    """Where rays with these horizontal slownesses end, from their starts: (n, 3, MODELS), in metres."""
    out = np.full((len(starts), 3, MODELS), np.nan, np.float32)
    _shoot_down(bundle, np.ascontiguousarray(starts), np.ascontiguousarray(tangents), durations, out)
    return out
