"""Interfaces z = s(x, y), and which layer a point lies in.

Interface k is the base of layer k. Where two cross, the upper one erodes the lower: a point lies in the first layer
whose base is below it, and the layers between are pinched out.
"""

from typing import NamedTuple

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inline, inner
from hpc_tomo.compiled.simd import Vector, vector
from hpc_tomo.rays.mesh import Mesh, bases, width

NO_BOUNDARY = -1


class Surface(NamedTuple):
    """The level function φ = z − s(x, y) at a point: its value, its gradient, and two rows of its Hessian."""

    below: float
    normal: Vector
    bend_x: Vector
    bend_y: Vector


@inner
def surface_at(mesh: Mesh, surfaces: Floats, interface: int, x: Vector) -> Surface:
    bx, by, _ = bases(mesh, x)
    s = sx = sy = sxx = sxy = syy = 0.0
    for j in range(width(mesh)):
        g = gx = gxx = 0.0
        for i in range(4):
            c = surfaces[interface, bx.first + i, by.first + j]
            g, gx, gxx = g + bx.value[i] * c, gx + bx.slope[i] * c, gxx + bx.curvature[i] * c
        s, sx, sxx = s + by.value[j] * g, sx + by.value[j] * gx, sxx + by.value[j] * gxx
        sy, sxy, syy = sy + by.slope[j] * g, sxy + by.slope[j] * gx, syy + by.curvature[j] * g
    return Surface(x[2] - s, vector(-sx, -sy, 1.0, 0.0), vector(-sxx, -sxy, 0.0, 0.0), vector(-sxy, -syy, 0.0, 0.0))


@inline
def layer_at(mesh: Mesh, surfaces: Floats, x: Vector, first: int) -> int:
    """The layer, from `first` on, that a downgoing ray at x is in. On an interface, that is the layer below."""
    layer = first
    while layer < len(surfaces) and surface_at(mesh, surfaces, layer, x).below > -1e-6:
        layer += 1
    return layer


@inline
def boundary_beyond(mesh: Mesh, surfaces: Floats, layer: int, x: Vector, ignored: int) -> int:
    """An interface, other than `ignored`, that parts x from the layer; or NO_BOUNDARY."""
    for interface in range(min(layer + 1, len(surfaces))):
        if interface != ignored:
            below = surface_at(mesh, surfaces, interface, x).below
            if (below if interface == layer else -below) > 1e-5:
                return interface
    return NO_BOUNDARY
