"""Runge-Kutta steps down through the layers. The lanes cross each layer together, and wait for each other at its base.

A mask is 1 in the lanes that it selects and 0 in the others. A lane that fails has NaN for the time that it has left.
"""

import math
from typing import NamedTuple

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inline, inner
from hpc_tomo.compiled.lanewise import largest, where_positive
from hpc_tomo.compiled.simd import Vector, least, most, root, store, zeros_like
from hpc_tomo.rays.lanes.hamiltonian import Flow, flow, refract
from hpc_tomo.rays.lanes.medium import CONSTANT, FIELD_COUNT, FIELD_ROWS, LayeredBundle
from hpc_tomo.rays.lanes.splines import evaluate_fields, level_of_base
from hpc_tomo.rays.mesh import Mesh
from hpc_tomo.rays.shooting.bundle import MODELS, Triple, inner_product, plus
from hpc_tomo.rays.shooting.tracing import CELLS_PER_STEP, ENERGY_DRIFT, MARGIN_CELLS, RADIANS_PER_STEP, rk4_weights

# A ray within this share of the grid's depth is on an interface: some twenty roundings in single precision.
ON_INTERFACE = 2e-6
_PARALLEL = 1e-5  # radians between two surfaces


class Ray(NamedTuple):
    """From its start in metres; its slowness; the normal of the last surface that it met; and the seconds left."""

    x: Triple
    p: Triple
    normal: Triple
    left: Vector


@inline
def _chosen(mask: Vector, new: Triple, old: Triple) -> Triple:
    return Triple(
        where_positive(mask, new.x, old.x), where_positive(mask, new.y, old.y), where_positive(mask, new.z, old.z)
    )


@inline
def _failing(mask: Vector, margin: Vector, left: Vector) -> Vector:
    """The time left, made NaN in the lanes of the mask whose margin is not positive."""
    return where_positive(mask, where_positive(margin, left, left + math.nan), left)


@inline
def _tolerance(mesh: Mesh) -> float:
    return ON_INTERFACE * mesh.nz / mesh.per_z


@inline
def _inside(start: float, offset: Vector, per_metre: float, count: int) -> Vector:
    """Positive where a coordinate is on the grid or its margin."""
    half = 0.5 * max(count - 3, 0)
    off_centre: Vector = (start * per_metre - half) + per_metre * offset
    return (half + MARGIN_CELLS) - most(off_centre, 0.0 - off_centre)


@inline
def _step_length(mesh: Mesh, p: Triple, here: Flow) -> Vector:
    speed = Triple(mesh.per_x * here.velocity.x, mesh.per_y * here.velocity.y, mesh.per_z * here.velocity.z)
    turning2 = inner_product(here.force, here.force) / inner_product(p, p)
    return 1.0 / root(inner_product(speed, speed) * CELLS_PER_STEP**-2 + turning2 * RADIANS_PER_STEP**-2)


@inline
def _set_constants(bundle: LayeredBundle, layer: int, zero: Vector, scratch: Floats) -> bool:
    """Write the layer's constant fields. Gives whether all are so."""
    uniform = True
    for field in range(FIELD_COUNT):
        at = MODELS * (FIELD_ROWS + 4 * field)
        store(scratch, at, zero + bundle.layers.constants[layer, field])
        for axis in range(1, 4):
            store(scratch, at + MODELS * axis, zero)
        uniform = uniform and bundle.layers.entries[layer, field] == CONSTANT
    return uniform


@inline
def _cross_layer(bundle: LayeredBundle, layer: int, start: Vector, ray: Ray, scratch: Floats) -> Ray:
    """Refract the lanes that are in this layer, and take them to its base or to the end of their time.

    A step ends where the tangents of the ray and the base meet, so the last few, forward or back, are Newton's method.
    """
    (x, p, normal, left), mesh, layers = ray, bundle.mesh, bundle.layers
    zero, near, symmetry, uses_eta = zeros_like(left), _tolerance(mesh), layers.symmetry[layer], layers.uses_eta[layer]
    uniform, going = _set_constants(bundle, layer, zero, scratch), where_positive(left, zero + 1.0, zero)
    top, bottom = layers.clear[layer, 0] - start[2], layers.clear[layer, 1] - start[2]
    for step in range(2 * (mesh.nx + mesh.ny + mesh.nz) + 200):
        base = level_of_base(bundle, layer, start, x, going, scratch)
        off_base = most(base.below, 0.0 - base.below) - near
        if step == 0:  # the layer may be pinched out here; at the tip of a wedge, that is for `trace` to say
            wedge = plus(base.normal, zero - 1.0, normal)
            left = _failing(going, most(_PARALLEL**2 - inner_product(wedge, wedge), off_base), left)
            going = where_positive(base.below, zero, going)
        else:
            normal = _chosen(going, base.normal, normal)
            room = least(_inside(start[0], x.x, mesh.per_x, mesh.nx), _inside(start[1], x.y, mesh.per_y, mesh.ny))
            left = _failing(going, least(room, _inside(start[2], x.z, mesh.per_z, mesh.nz)), left)
            for above in range(layer if largest(where_positive(top - x.z, going, zero)) > 0.0 else 0):
                left = _failing(going, level_of_base(bundle, above, start, x, going, scratch).below + 2.0 * near, left)
        going = where_positive(off_base, where_positive(most(base.below, left), going, zero), zero)
        if not largest(going) > 0.0:
            break
        stage_x, stage_p, end_x, end_p, taken = x, p, x, p, zero
        for stage in range(4):
            if not uniform:
                evaluate_fields(bundle, layer, start, stage_x, going, scratch)
            if step == 0 and stage == 0:
                p = stage_p = end_p = _chosen(going, refract(symmetry, uses_eta, p, normal, going, scratch), p)
            here = flow(symmetry, uses_eta, stage_p, scratch)
            if stage == 0:
                longest, closing = _step_length(mesh, p, here), inner_product(here.velocity, base.normal)
                if uniform:  # the ray is straight, so one step spans the depths that have no interface
                    longest = where_positive(x.z - top, most((bottom - x.z) / here.velocity.z, longest), longest)
                to_base = where_positive(closing, (0.0 - base.below) / closing, longest)
                taken, drift = least(least(longest, left), to_base), here.energy - 0.5
                left = _failing(going, where_positive(ENERGY_DRIFT**2 - drift * drift, here.velocity.z, zero), left)
                left = _failing(going, where_positive(base.below, least(closing, taken + 2.0 * longest), going), left)
                going = where_positive(left + 1.0, going, zero)  # a lane that failed would widen the windows
                if uniform:
                    end_x = plus(x, taken, here.velocity)
                    break
            share, lead = rk4_weights(stage)
            end_x, end_p = plus(end_x, share * taken, here.velocity), plus(end_p, share * taken, here.force)
            stage_x, stage_p = plus(x, lead * taken, here.velocity), plus(p, lead * taken, here.force)
        x, p, left = _chosen(going, end_x, x), _chosen(going, end_p, p), where_positive(going, left - taken, left)
    return Ray(x, p, normal, _failing(going, zero, left))


@inner
def descend(
    bundle: LayeredBundle, start: Vector, tangent: Triple, normal: Triple, time: Vector, scratch: Floats
) -> Triple:
    """Where a downgoing ray with the slowness tangent + μ·normal is after so many seconds: metres from its start."""
    zero = zeros_like(time)
    ray = Ray(Triple(zero, zero, zero), tangent, normal, where_positive(time, time, zero + math.nan))
    for layer in range(len(bundle.layers.symmetry)):
        if largest(most(ray.left, zero)) > 0.0:
            ray = _cross_layer(bundle, layer, start, ray, scratch)
    spoilt = where_positive(ray.left, zero + math.nan, ray.left)
    return Triple(ray.x.x + spoilt, ray.x.y + spoilt, ray.x.z + spoilt)
