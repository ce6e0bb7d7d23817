"""The Hamiltonian of a tilted transversely isotropic medium: exact qP and qSV, and acoustic qP where vs is 0.

The spline is summed in SIMD lanes across the fields. Only H's first derivatives are written out; the second ones
come from the same function in dual numbers, for the adjoint's three quantities at once.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from numba.extending import overload

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.dual import Dual, is_dual
from hpc_tomo.compiled.jit import INNER_OPTIONS, inline, inner
from hpc_tomo.compiled.simd import Vector, dot, load4, load8, vector, vector8, zeros_like
from hpc_tomo.rays.media import isotropic
from hpc_tomo.rays.media.medium import AXIS, LANES, P_WAVE, Anisotropic, Flow, Isotropic, Response, Responses, Triple
from hpc_tomo.rays.mesh import bases, width

_SNELL_ITERATIONS = 40


class Fields(NamedTuple):
    """All eight fields at a point, with first and second derivatives by x, y and z."""

    value: Vector
    gradient: Triple
    hessian: tuple[Triple, Triple, Triple]


class Expansion(NamedTuple):
    """The fields to second order about a point of a ray; `hessian` is summed over them, weighted by ∂H/∂field."""

    flow: Flow
    slowness: Vector
    branch: float
    uses_eta: bool
    value: Vector
    gradient: Triple
    hessian: Triple


@inline
def _spline(medium: Anisotropic, layer: int, x: Vector, load: Callable[[Floats, int], Vector]) -> Fields:
    """Of as many lanes as `load` reads."""
    mesh, array = medium.mesh, medium.fields
    bx, by, bz = bases(mesh, x)
    f = fx = fy = fz = fxx = fxy = fxz = fyy = fyz = fzz = zeros_like(load(array, 0))
    for j in range(width(mesh)):
        g = gx = gz = gxx = gxz = gzz = zeros_like(f)
        for i in range(4):
            at = LANES * (((layer * mesh.nx + bx.first + i) * mesh.ny + by.first + j) * mesh.nz + bz.first)
            h = hz = hzz = zeros_like(f)
            for k in range(4):
                c = load(array, at + LANES * k)
                h, hz, hzz = h + bz.value[k] * c, hz + bz.slope[k] * c, hzz + bz.curvature[k] * c
            w, dw, ddw = bx.value[i], bx.slope[i], bx.curvature[i]
            g, gx, gz = g + w * h, gx + dw * h, gz + w * hz
            gxx, gxz, gzz = gxx + ddw * h, gxz + dw * hz, gzz + w * hzz
        w, dw, ddw = by.value[j], by.slope[j], by.curvature[j]
        f, fx, fy, fz = f + w * g, fx + w * gx, fy + dw * g, fz + w * gz
        fxx, fxy, fxz = fxx + w * gxx, fxy + dw * gx, fxz + w * gxz
        fyy, fyz, fzz = fyy + ddw * g, fyz + dw * gz, fzz + w * gzz
    return Fields(f, (fx, fy, fz), ((fxx, fxy, fxz), (fxy, fyy, fyz), (fxz, fyz, fzz)))


@inline
def _joined(fields: Vector, axis: Vector) -> Vector:
    return vector8(fields[0], fields[1], fields[2], fields[3], axis[0], axis[1], axis[2], axis[3])


@inline
def _widened(triple: Triple) -> Triple:
    zero = zeros_like(triple[0])
    return _joined(triple[0], zero), _joined(triple[1], zero), _joined(triple[2], zero)


@inline
def _of_vp(derivatives: Vector) -> Triple:
    """vp's derivatives by x, y and z, as those of all the lanes."""
    lane = vector8(1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    return derivatives[0] * lane, derivatives[1] * lane, derivatives[2] * lane


@inline
def fields_at(medium: Anisotropic, layer: int, x: Vector) -> Fields:
    """Only the lanes that vary are summed. Callers inline this, and the compiler drops what they do not read."""
    if medium.varying[layer] == LANES:
        return _spline(medium, layer, x, load8)
    mesh = medium.mesh
    first = LANES * layer * mesh.nx * mesh.ny * mesh.nz
    constant, axis = load4(medium.fields, first), load4(medium.fields, first + AXIS)
    if medium.varying[layer] == AXIS:
        f = _spline(medium, layer, x, load4)
        hessian = (_widened(f.hessian[0]), _widened(f.hessian[1]), _widened(f.hessian[2]))
        return Fields(_joined(f.value, axis), _widened(f.gradient), hessian)
    vp = isotropic.local_expansion(Isotropic(mesh, medium.vp, medium.surfaces), layer, P_WAVE, x, x)
    hessian = (_of_vp(vp.hessian[0]), _of_vp(vp.hessian[1]), _of_vp(vp.hessian[2]))
    return Fields(_joined(vector(vp.v, constant[1], constant[2], constant[3]), axis), _of_vp(vp.gradient), hessian)


def _power(number: Any, value: float, exponent: float) -> Any:
    """number ** exponent with its change, given `value`, the real part's power."""
    return value + (exponent * value / number.real) * (number - number.real)


def _choose_power(number: Any, value: Any, exponent: Any) -> Any:
    """The compiler would keep the division for a real number too, in case that were NaN."""
    return _power if is_dual(number) else lambda number, value, exponent: value


overload(_power, jit_options=INNER_OPTIONS | {"forceinline": True}, strict=False)(_choose_power)


@inline
def _derivatives(p: Any, f: Any, branch: float, uses_eta: bool) -> tuple[Any, Any, Any]:
    """H, ∂H/∂p and ∂H/∂f for real or dual p and f. Christoffel's equation, with q and r the squared slowness
    along and across the axis, gives 4H = (c11 + c44) r + (c33 + c44) q ± √(A² + 4 E r q)."""
    vp, vs, delta, ax, ay, az = f[0], f[1], f[3], f[4], f[5], f[6]
    length2, along = ax * ax + ay * ay + az * az, p[0] * ax + p[1] * ay + p[2] * az
    s = along * _power(length2, 1.0 / length2.real, -1.0)
    q = along * s
    r = p[0] * p[0] + p[1] * p[1] + p[2] * p[2] - q
    normal = 1.0 + 2.0 * delta
    across = normal * (1.0 + 2.0 * f[2]) if uses_eta else 1.0 + 2.0 * f[2]
    c33, c44 = vp * vp, vs * vs
    d11, d33, d_normal = c33 * across - c44, c33 - c44, c33 * normal - c44
    a, e = d11 * r - d33 * q, d33 * d_normal
    square = a * a + 4.0 * e * r * q
    k = branch * _power(square, 1.0 / math.sqrt(max(square.real, 1e-300)), -0.5)
    by_r = 0.25 * (d11 + 2.0 * c44 + k * (a * d11 + 2.0 * e * q))
    by_q = 0.25 * (d33 + 2.0 * c44 + k * (2.0 * e * r - a * d33))
    by_e = 0.5 * k * r * q
    by_c11, by_c33, by_normal = 0.25 * r * (1.0 + k * a), 0.25 * q * (1.0 - k * a) + by_e * d_normal, by_e * d33
    by_vp = 2.0 * vp * (by_c33 + by_c11 * across + by_normal * normal)
    by_vs = 2.0 * vs * (0.25 * (r + q + k * a * (q - r)) - by_e * (d_normal + d33))
    by_epsilon, by_delta = 2.0 * c33 * by_c11, 2.0 * c33 * by_normal
    if uses_eta:
        by_epsilon, by_delta = by_epsilon * normal, by_delta + by_epsilon * (1.0 + 2.0 * f[2])
    turn = 2.0 * s * (by_q - by_r)
    by_p = (2.0 * by_r * p[0] + turn * ax, 2.0 * by_r * p[1] + turn * ay, 2.0 * by_r * p[2] + turn * az)
    by_axis = (turn * (p[0] - s * ax), turn * (p[1] - s * ay), turn * (p[2] - s * az))
    return by_r * r + by_q * q, by_p, (by_vp, by_vs, by_epsilon, by_delta, by_axis[0], by_axis[1], by_axis[2])


@inline
def branch_of(wave: int) -> float:
    return 1.0 if wave == P_WAVE else -1.0


@inline
def hamiltonian(p: Vector, f: Vector, branch: float, uses_eta: bool) -> tuple[float, Vector, Vector]:
    """H, ∂H/∂p and ∂H/∂f in a uniform medium with the fields f. H is 0 where vp is not positive."""
    energy, u, g = _derivatives(p, f, branch, uses_eta)
    by_f = vector8(g[0], g[1], g[2], g[3], g[4], g[5], g[6], 0.0)
    return energy if f[0] > 0.0 else 0.0, vector(u[0], u[1], u[2], 0.0), by_f


@inline
def over_fields(weights: Vector, triple: Triple) -> Vector:
    """Derivatives by x, y and z, summed over the fields with these weights."""
    return vector(dot(weights, triple[0]), dot(weights, triple[1]), dot(weights, triple[2]), 0.0)


@inline
def _along(direction: Vector, triple: Triple) -> Vector:
    combined: Vector = direction[0] * triple[0] + direction[1] * triple[1] + direction[2] * triple[2]
    return combined


@inline
def _flow(f: Fields, p: Vector, wave: int, uses_eta: bool) -> tuple[Flow, Vector]:
    energy, velocity, g = hamiltonian(p, f.value, branch_of(wave), uses_eta)
    return Flow(velocity, -1.0 * over_fields(g, f.gradient), energy, vector(g[0], g[1], g[2], g[3])), g


@inline
def flow(medium: Anisotropic, layer: int, wave: int, x: Vector, p: Vector) -> Flow:
    return _flow(fields_at(medium, layer, x), p, wave, medium.uses_eta[layer])[0]


@inline
def local_expansion(medium: Anisotropic, layer: int, wave: int, x: Vector, p: Vector) -> Expansion:
    f, uses_eta = fields_at(medium, layer, x), medium.uses_eta[layer]
    here, g = _flow(f, p, wave, uses_eta)
    hessian = (over_fields(g, f.hessian[0]), over_fields(g, f.hessian[1]), over_fields(g, f.hessian[2]))
    return Expansion(here, p, branch_of(wave), uses_eta, f.value, f.gradient, hessian)


@inline
def _transposed(a: Vector, b: Vector, c: Vector) -> Triple:
    return vector(a[0], b[0], c[0], 0.0), vector(a[1], b[1], c[1], 0.0), vector(a[2], b[2], c[2], 0.0)


@inline
def _moved(local: Expansion, field: int, pull: Triple) -> Dual:
    """A field, with its change for a move against each quantity's pull."""
    g = local.gradient
    return Dual(local.value[field], 0.0 - (g[0][field] * pull[0] + g[1][field] * pull[1] + g[2][field] * pull[2]))


@inline
def _response(local: Expansion, quantity: int, b: Vector, u: Any, g: Any) -> Response:
    """One lane of the changes of ∂H/∂p and ∂H/∂f."""
    k = quantity
    by_field = vector(g[0].change[k], g[1].change[k], g[2].change[k], g[3].change[k])
    by_axis = vector(g[4].change[k], g[5].change[k], g[6].change[k], 0.0)
    by_position = over_fields(_joined(by_field, by_axis), local.gradient) - _along(b, local.hessian)
    return Response(by_position, vector(u[0].change[k], u[1].change[k], u[2].change[k], 0.0), by_field)


@inline
def paraxial_adjoint(medium: Anisotropic, local: Expansion, a: Triple, b: Triple) -> Responses:
    p, push, pull = local.slowness, _transposed(a[0], a[1], a[2]), _transposed(b[0], b[1], b[2])
    slowness = Dual(p[0], push[0]), Dual(p[1], push[1]), Dual(p[2], push[2])
    fields = (
        _moved(local, 0, pull), _moved(local, 1, pull), _moved(local, 2, pull), _moved(local, 3, pull),
        _moved(local, 4, pull), _moved(local, 5, pull), _moved(local, 6, pull),
    )  # fmt: skip
    _, u, g = _derivatives(slowness, fields, local.branch, local.uses_eta)
    return _response(local, 0, b[0], u, g), _response(local, 1, b[1], u, g), _response(local, 2, b[2], u, g)


@inner
def solve_normal_slowness(
    medium: Anisotropic, layer: int, wave: int, position: Vector, slowness: Vector, normal: Vector
) -> float:
    """Snell's law by Newton's method on √(2H) = 1, from outside the slowness surface to meet the outgoing root."""
    f = fields_at(medium, layer, position).value
    if not f[wave] > 0.0:
        return math.nan
    length2 = dot(normal, normal)
    mu: float = (2.0 * math.sqrt(length2) / f[wave] - dot(slowness, normal)) / length2
    for _ in range(_SNELL_ITERATIONS):
        energy, velocity, _by_f = hamiltonian(slowness + mu * normal, f, branch_of(wave), medium.uses_eta[layer])
        outward = dot(velocity, normal)
        if not (outward > 0.0 and energy > 0.0):
            break
        size = math.sqrt(2.0 * energy)
        mu -= (size - 1.0) * size / outward
        if abs(size - 1.0) < 1e-8:
            return mu
    return math.nan
