"""The Hamiltonian of a tilted transversely isotropic medium: exact qP and qSV, and acoustic qP where vs is 0.

The spline is summed in SIMD lanes across the fields. Only H's first derivatives are written out; the second ones
come from the same function by a complex step, which is exact to rounding.
"""

import math
from typing import Any, NamedTuple

from hpc_tomo.compiled.jit import inline, inner
from hpc_tomo.compiled.simd import Vector, dot, load8, vector, vector8, zeros_like
from hpc_tomo.rays.medium import P_WAVE, Anisotropic, Flow, Response
from hpc_tomo.rays.mesh import bases, width

Triple = tuple[Vector, Vector, Vector]

_STEP = 1e-60  # its square vanishes beside any real part, without underflow
_SETTLE_ITERATIONS = 40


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
def fields_at(medium: Anisotropic, layer: int, x: Vector) -> Fields:
    """Callers inline this, and the compiler drops the derivatives that they do not read."""
    mesh, array = medium.mesh, medium.fields
    bx, by, bz = bases(mesh, x)
    f = fx = fy = fz = fxx = fxy = fxz = fyy = fyz = fzz = zeros_like(load8(array, 0))
    for j in range(width(mesh)):
        g = gx = gz = gxx = gxz = gzz = zeros_like(f)
        for i in range(4):
            at = 8 * (((layer * mesh.nx + bx.first + i) * mesh.ny + by.first + j) * mesh.nz + bz.first)
            h = hz = hzz = zeros_like(f)
            for k in range(4):
                c = load8(array, at + 8 * k)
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
def _power(number: Any, value: float, exponent: float) -> Any:
    """number ** exponent to first order in the imaginary part, given `value`, the real part's power."""
    return value + (exponent * value / number.real) * (number - number.real)


@inline
def _derivatives(p: Any, f: Any, branch: float, uses_eta: bool) -> tuple[Any, Any, Any]:
    """H, ∂H/∂p and ∂H/∂f for real or complex p and f. Christoffel's equation, with q and r the squared slowness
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


@inner
def hamiltonian_change(
    p: Vector, dp: Vector, f: Vector, df: Vector, branch: float, uses_eta: bool
) -> tuple[Vector, Vector]:
    """The change of ∂H/∂p and ∂H/∂f along (dp, df)."""
    ip, jf = _STEP * dp, _STEP * df
    slowness = (complex(p[0], ip[0]), complex(p[1], ip[1]), complex(p[2], ip[2]))
    fields = (
        complex(f[0], jf[0]), complex(f[1], jf[1]), complex(f[2], jf[2]), complex(f[3], jf[3]),
        complex(f[4], jf[4]), complex(f[5], jf[5]), complex(f[6], jf[6]),
    )  # fmt: skip
    _, u, g = _derivatives(slowness, fields, branch, uses_eta)
    by_f = vector8(g[0].imag, g[1].imag, g[2].imag, g[3].imag, g[4].imag, g[5].imag, g[6].imag, 0.0)
    return (1.0 / _STEP) * vector(u[0].imag, u[1].imag, u[2].imag, 0.0), (1.0 / _STEP) * by_f


@inline
def _over_fields(weights: Vector, triple: Triple) -> Vector:
    return vector(dot(weights, triple[0]), dot(weights, triple[1]), dot(weights, triple[2]), 0.0)


@inline
def _along(direction: Vector, triple: Triple) -> Vector:
    combined: Vector = direction[0] * triple[0] + direction[1] * triple[1] + direction[2] * triple[2]
    return combined


@inline
def _flow(f: Fields, p: Vector, wave: int, uses_eta: bool) -> tuple[Flow, Vector]:
    energy, velocity, g = hamiltonian(p, f.value, branch_of(wave), uses_eta)
    return Flow(velocity, -1.0 * _over_fields(g, f.gradient), energy, vector(g[0], g[1], g[2], g[3])), g


@inline
def flow(medium: Anisotropic, layer: int, wave: int, x: Vector, p: Vector) -> Flow:
    return _flow(fields_at(medium, layer, x), p, wave, medium.uses_eta[layer])[0]


@inner
def expand(medium: Anisotropic, layer: int, wave: int, x: Vector, p: Vector) -> Expansion:
    f, uses_eta = fields_at(medium, layer, x), medium.uses_eta[layer]
    here, g = _flow(f, p, wave, uses_eta)
    hessian = (_over_fields(g, f.hessian[0]), _over_fields(g, f.hessian[1]), _over_fields(g, f.hessian[2]))
    return Expansion(here, p, branch_of(wave), uses_eta, f.value, f.gradient, hessian)


@inline
def respond(medium: Anisotropic, local: Expansion, a: Vector, b: Vector) -> Response:
    change = -1.0 * _along(b, local.gradient)
    by_p, g = hamiltonian_change(local.slowness, a, local.value, change, local.branch, local.uses_eta)
    return Response(_over_fields(g, local.gradient) - _along(b, local.hessian), by_p, vector(g[0], g[1], g[2], g[3]))


@inner
def settle(medium: Anisotropic, layer: int, wave: int, x: Vector, p: Vector, normal: Vector) -> float:
    """Newton's method on √(2H) = 1, from outside the slowness surface so that it meets the outgoing root."""
    f = fields_at(medium, layer, x).value
    if not f[wave] > 0.0:
        return math.nan
    length2 = dot(normal, normal)
    push: float = (2.0 * math.sqrt(length2) / f[wave] - dot(p, normal)) / length2
    for _ in range(_SETTLE_ITERATIONS):
        energy, velocity, _by_f = hamiltonian(p + push * normal, f, branch_of(wave), medium.uses_eta[layer])
        outward = dot(velocity, normal)
        if not (outward > 0.0 and energy > 0.0):
            break
        size = math.sqrt(2.0 * energy)
        push -= (size - 1.0) * size / outward
        if abs(size - 1.0) < 1e-8:
            return push
    return math.nan
