"""Fermat's integrand: the time L(x, d) that energy takes over a short displacement d, at the group velocity."""

import math
from typing import Any, NamedTuple

from numba.extending import overload

from hpc_tomo.compiled.jit import INNER_OPTIONS, inline, inner
from hpc_tomo.compiled.simd import Vector, dot, vector
from hpc_tomo.rays.media import isotropic
from hpc_tomo.rays.media.anisotropic import branch_of, fields_at, hamiltonian, over_fields
from hpc_tomo.rays.media.medium import Anisotropic, Isotropic, Medium, Triple

_PHASE_ITERATIONS = 40  # enough for bisection alone
_PHASE_TOLERANCE = 1e-9
_LEAST_CONVEXITY = 0.05  # of an ellipse's: keeps Newton's matrix positive beside a qSV cusp


class GroupTime(NamedTuple):
    """`time` is NaN where the medium is unphysical. With H the Hamiltonian, δL = −L δH."""

    time: float
    slowness: Vector  # ∂L/∂d
    stiffness: Triple  # ∂²L/∂d²
    by_field: Vector  # ∂H/∂FIELDS
    gradient: Vector  # ∂H/∂x
    hessian: Triple  # the fields' second derivatives by x, weighted by ∂H/∂field


@inline
def _across(scale: float, unit: Vector) -> Triple:
    """scale · (I − unit unitᵀ)"""
    return (
        vector(scale, 0.0, 0.0, 0.0) - (scale * unit[0]) * unit,
        vector(0.0, scale, 0.0, 0.0) - (scale * unit[1]) * unit,
        vector(0.0, 0.0, scale, 0.0) - (scale * unit[2]) * unit,
    )


@inline
def _isotropic(medium: Isotropic, layer: int, wave: int, x: Vector, d: Vector) -> GroupTime:
    local, length = isotropic.local_expansion(medium, layer, wave, x, d), math.sqrt(dot(d, d))
    s, unit, h = 1.0 / local.v if local.v > 0.0 else math.nan, (1.0 / length) * d, local.hessian
    return GroupTime(
        s * length,
        s * unit,
        _across(s / length, unit),
        s * local.lane,
        s * local.gradient,
        (s * h[0], s * h[1], s * h[2]),
    )


@inline
def _phase_from_group(
    f: Vector, branch: float, uses_eta: bool, across: float, along: float
) -> tuple[float, float, float]:
    """The plane wave whose energy travels with these squared components across and along the axis.

    With r and q the squared slownesses across and along it, and G = 2H, the ray runs along (G_r √r, G_q √q). This
    solves for r on r + q = 1, and gives G_r, G_q and the determinant of ∂²H/∂p² in the plane of the axis.
    """
    c33, c44, normal = f[0] * f[0], f[1] * f[1], 1.0 + 2.0 * f[3]
    d11, d33 = c33 * (1.0 + 2.0 * f[2]) * (normal if uses_eta else 1.0) - c44, c33 - c44
    mixed = 2.0 * d33 * (c33 * normal - c44) - d11 * d33
    ellipse = ((d11 + c44) / c33) ** 2 if branch > 0.0 else 1.0
    r, low, high = across / (across + ellipse * along), 0.0, 1.0
    by_r = by_q = bulge = 0.0
    for _ in range(_PHASE_ITERATIONS):
        q = 1.0 - r
        half_r, half_q = d11 * d11 * r + mixed * q, d33 * d33 * q + mixed * r
        k = branch / math.sqrt(max(half_r * r + half_q * q, 1e-300))
        by_r, by_q = 0.5 * (d11 + k * half_r) + c44, 0.5 * (d33 + k * half_q) + c44
        bulge = 0.5 * k * k * k * ((d11 * d33) ** 2 - mixed * mixed)  # G_rr / q²
        miss = by_r * by_r * r * along - by_q * by_q * q * across
        slope = by_r * along * (by_r + 2.0 * bulge * r * q) + by_q * across * (by_q + 2.0 * bulge * r * q)
        if abs(miss) <= _PHASE_TOLERANCE * abs(slope):
            break
        low, high = (r, high) if miss < 0.0 else (low, r)
        r -= miss / slope
        if not low < r < high:
            r = 0.5 * (low + high)
    determinant = by_r * by_q + 2.0 * bulge * r * (1.0 - r) * (by_r * r + by_q * (1.0 - r))
    return by_r, by_q, max(determinant, _LEAST_CONVEXITY * by_r * by_q)


@inner
def _anisotropic(medium: Anisotropic, layer: int, wave: int, x: Vector, d: Vector) -> GroupTime:
    fields, branch, uses_eta = fields_at(medium, layer, x), branch_of(wave), medium.uses_eta[layer]
    f, length2 = fields.value, dot(d, d)
    axis = vector(f[4], f[5], f[6], 0.0)
    axis = (1.0 / math.sqrt(dot(axis, axis))) * axis
    along = dot(d, axis)
    across = d - along * axis
    by_r, by_q, determinant = _phase_from_group(f, branch, uses_eta, dot(across, across), along * along)
    p = (1.0 / by_r) * across + (along / by_q) * axis
    time = math.sqrt(dot(p, d)) if f[0] > 0.0 and f[wave] > 0.0 and by_r > 0.0 and by_q > 0.0 else math.nan
    p = (1.0 / time) * p
    g = hamiltonian(p, f, branch, uses_eta)[2]
    # L curves by `around` for turns about the axis, and by `around + more` for turns toward it.
    around, toward = 1.0 / (by_r * time), axis - (along / length2) * d
    more = (length2 / (time * time * time * determinant) - around) / max(dot(toward, toward), 1e-12)
    m, h = _across(around, (1.0 / math.sqrt(length2)) * d), fields.hessian
    return GroupTime(
        time,
        p,
        (m[0] + (more * toward[0]) * toward, m[1] + (more * toward[1]) * toward, m[2] + (more * toward[2]) * toward),
        vector(g[0], g[1], g[2], g[3]),
        over_fields(g, fields.gradient),
        (over_fields(g, h[0]), over_fields(g, h[1]), over_fields(g, h[2])),
    )


_GROUP_TIMES: dict[type, Any] = {Isotropic: _isotropic, Anisotropic: _anisotropic}


def group_time(medium: Medium, layer: int, wave: int, x: Vector, d: Vector) -> GroupTime:
    """L and its derivatives, in a layer's own fields wherever x lies. d may not be zero."""
    return _GROUP_TIMES[type(medium)](medium, layer, wave, x, d)  # type: ignore[no-any-return]


def _choose(medium: Any, *arguments: Any) -> Any:
    chosen = _GROUP_TIMES[medium.instance_class]
    return lambda medium, *arguments: chosen(medium, *arguments)


overload(group_time, jit_options=INNER_OPTIONS | {"forceinline": True}, strict=False)(_choose)
