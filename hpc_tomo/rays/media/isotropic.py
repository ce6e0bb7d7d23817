"""The isotropic Hamiltonian H = ½ v² |p|². The spline is summed in SIMD lanes along z."""

import math
from typing import NamedTuple

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inline, inner
from hpc_tomo.compiled.simd import Vector, dot, load4, vector, zeros_like
from hpc_tomo.rays.media.medium import Flow, Isotropic, Response, Responses, Triple
from hpc_tomo.rays.mesh import Basis, bases

Lines = tuple[Vector, Vector, Vector, Vector]


class Expansion(NamedTuple):
    """The velocity to second order about a point of a ray."""

    flow: Flow
    slowness: Vector
    lane: Vector
    v: float
    gradient: Vector
    hessian: tuple[Vector, Vector, Vector]


@inline
def _lines(array: Floats, at: int, stride: int) -> Lines:
    return load4(array, at), load4(array, at + stride), load4(array, at + 2 * stride), load4(array, at + 3 * stride)


@inline
def _mix(lines: Lines, weights: Vector) -> Vector:
    mixed: Vector = (weights[0] * lines[0] + weights[1] * lines[1]) + (weights[2] * lines[2] + weights[3] * lines[3])
    return mixed


@inline
def _mix_y(array: Floats, at: int, stride_x: int, stride_y: int, weights: Vector) -> Lines:
    return (
        _mix(_lines(array, at, stride_y), weights),
        _mix(_lines(array, at + stride_x, stride_y), weights),
        _mix(_lines(array, at + 2 * stride_x, stride_y), weights),
        _mix(_lines(array, at + 3 * stride_x, stride_y), weights),
    )


@inline
def _sum_y(medium: Isotropic, layer: int, wave: int, bx: Basis, by: Basis, bz: Basis) -> tuple[Lines, Lines, Lines]:
    """The 4 × 4 coefficients in (x, z) of the spline and of its first two y derivatives."""
    mesh, fields = medium.mesh, medium.fields
    stride = mesh.ny * mesh.nz
    at = ((layer * fields.shape[1] + wave) * mesh.nx + bx.first) * stride + by.first * mesh.nz + bz.first
    if mesh.ny == 1:
        zero = zeros_like(bx.value)
        return _lines(fields, at, stride), (zero, zero, zero, zero), (zero, zero, zero, zero)
    return (
        _mix_y(fields, at, stride, mesh.nz, by.value),
        _mix_y(fields, at, stride, mesh.nz, by.slope),
        _mix_y(fields, at, stride, mesh.nz, by.curvature),
    )


@inline
def local_expansion(medium: Isotropic, layer: int, wave: int, x: Vector, p: Vector) -> Expansion:
    """Callers inline this, and the compiler drops whatever they do not read."""
    bx, by, bz = bases(medium.mesh, x)
    plain, dy, dyy = _sum_y(medium, layer, wave, bx, by, bz)
    line, line_x, line_y = _mix(plain, bx.value), _mix(plain, bx.slope), _mix(dy, bx.value)
    v = max(dot(line, bz.value), 0.0)
    gradient = vector(dot(line_x, bz.value), dot(line_y, bz.value), dot(line, bz.slope), 0.0)
    xy, xz, yz = dot(_mix(dy, bx.slope), bz.value), dot(line_x, bz.slope), dot(line_y, bz.slope)
    hessian = (
        vector(dot(_mix(plain, bx.curvature), bz.value), xy, xz, 0.0),
        vector(xy, dot(_mix(dyy, bx.value), bz.value), yz, 0.0),
        vector(xz, yz, dot(line, bz.curvature), 0.0),
    )
    lane, by_v = vector(1.0 - wave, wave, 0.0, 0.0), v * dot(p, p)
    return Expansion(Flow((v * v) * p, -by_v * gradient, 0.5 * v * by_v, by_v * lane), p, lane, v, gradient, hessian)


@inline
def flow(medium: Isotropic, layer: int, wave: int, x: Vector, p: Vector) -> Flow:
    return local_expansion(medium, layer, wave, x, p).flow


@inline
def _response(local: Expansion, a: Vector, b: Vector) -> Response:
    v, p, hessian = local.v, local.slowness, local.hessian
    change_of_v = -dot(local.gradient, b)
    by_v = 2.0 * v * dot(p, a) + dot(p, p) * change_of_v
    bend = b[0] * hessian[0] + b[1] * hessian[1] + b[2] * hessian[2]
    return Response(
        by_v * local.gradient - (v * dot(p, p)) * bend, (v * v) * a + (2.0 * v * change_of_v) * p, by_v * local.lane
    )


@inline
def paraxial_adjoint(medium: Isotropic, local: Expansion, a: Triple, b: Triple) -> Responses:
    return _response(local, a[0], b[0]), _response(local, a[1], b[1]), _response(local, a[2], b[2])


@inner
def solve_normal_slowness(
    medium: Isotropic, layer: int, wave: int, position: Vector, slowness: Vector, normal: Vector
) -> float:
    """Snell's law in closed form: the larger root μ of |slowness + μ·normal|² = 1/v², or NaN."""
    v = local_expansion(medium, layer, wave, position, slowness).v
    along, length2 = dot(slowness, normal), dot(normal, normal)
    discriminant = along * along - length2 * (dot(slowness, slowness) - 1.0 / (v * v)) if v > 0.0 else 0.0
    return (math.sqrt(discriminant) - along) / length2 if discriminant > 0.0 else math.nan
