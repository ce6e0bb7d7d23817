"""The spline grid as kernels see it, and the cubic B-spline basis."""

from typing import NamedTuple

from hpc_tomo.compiled.jit import inline
from hpc_tomo.compiled.simd import Vector, vector


class Mesh(NamedTuple):
    """Coefficients along each axis, and cells per metre. In 2D, `ny` is 1 and `per_y` is 0."""

    nx: int
    ny: int
    nz: int
    per_x: float
    per_y: float
    per_z: float


class Basis(NamedTuple):
    """The four B-splines that are non-zero at a coordinate, with their derivatives per metre."""

    first: int
    value: Vector
    slope: Vector
    curvature: Vector


@inline
def basis(coordinate: float, per_metre: float, count: int) -> Basis:
    """Beyond either end of the axis, the last cell's polynomial carries on."""
    u = coordinate * per_metre
    first = int(min(u, count - 4.0)) if u > 0.0 else 0
    t = u - first
    c0 = vector(1 / 6, 4 / 6, 1 / 6, 0.0)
    c1 = vector(-0.5, 0.0, 0.5, 0.0)
    c2 = vector(0.5, -1.0, 0.5, 0.0)
    c3 = vector(-1 / 6, 0.5, -0.5, 1 / 6)
    return Basis(
        first,
        (c0 + t * c1) + (t * t) * (c2 + t * c3),
        per_metre * (c1 + t * (2.0 * c2 + t * (3.0 * c3))),
        (per_metre * per_metre) * (2.0 * c2 + t * (6.0 * c3)),
    )


@inline
def bases(mesh: Mesh, x: Vector) -> tuple[Basis, Basis, Basis]:
    """The basis along each axis. In 2D the one along y is the constant 1: see `width`."""
    if mesh.ny == 1:
        zero = vector(0.0, 0.0, 0.0, 0.0)
        along_y = Basis(0, vector(1.0, 0.0, 0.0, 0.0), zero, zero)
    else:
        along_y = basis(x[1], mesh.per_y, mesh.ny)
    return basis(x[0], mesh.per_x, mesh.nx), along_y, basis(x[2], mesh.per_z, mesh.nz)


@inline
def width(mesh: Mesh) -> int:
    """How many coefficients along y bear on a point."""
    return 1 if mesh.ny == 1 else 4


@inline
def in_cells(mesh: Mesh, x: Vector) -> Vector:
    return x * vector(mesh.per_x, mesh.per_y, mesh.per_z, 0.0)


@inline
def cells_outside(mesh: Mesh, x: Vector) -> float:
    """How far a point lies outside the grid, in cells; zero or less inside."""
    u = in_cells(mesh, x)
    beyond = max(u[0] - (mesh.nx - 3), u[1] - max(mesh.ny - 3, 0), u[2] - (mesh.nz - 3))
    return float(max(beyond, -u[0], -u[1], -u[2]))
