"""Where a path may go: each leg stays in its layer, below the ground and inside the grid."""

from typing import NamedTuple

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inline, inner
from hpc_tomo.compiled.simd import Vector, dot, vector
from hpc_tomo.rays.bending.paths import (
    END,
    FLOOR,
    FREE,
    HELD,
    JOINT,
    LAYER,
    TOP,
    WAVE,
    at,
    copy_rows,
    leg_cells,
    leg_end,
    place,
    put,
    reflects,
    share_of,
)
from hpc_tomo.rays.interfaces import NO_BOUNDARY, Surface, layer_at, surface_at
from hpc_tomo.rays.mesh import Mesh

THIN = 1e-4  # cells: a leg this short is dropped, and a layer this thin is pinched out
GAP = 0.05  # cells: a leg may graze the edge of its layer, but not bridge a place where it is eroded by more
_EDGE_ITERATIONS = 8


class Limits(NamedTuple):
    """`ground` holds one surface or none. A path may rise `lift` metres above it, as its stations do."""

    mesh: Mesh
    surfaces: Floats
    ground: Floats
    lift: float


@inline
def far_corner(mesh: Mesh) -> Vector:
    y = (mesh.ny - 3) / mesh.per_y if mesh.ny > 1 else 0.0
    return vector((mesh.nx - 3) / mesh.per_x, y, (mesh.nz - 3) / mesh.per_z, 0.0)


@inline
def within_sides(mesh: Mesh, x: Vector) -> Vector:
    far = far_corner(mesh)
    return vector(min(max(x[0], 0.0), far[0]), min(max(x[1], 0.0), far[1]), x[2], 0.0)


@inline
def onto(surface: Surface, x: Vector) -> Vector:
    return vector(x[0], x[1], x[2] - surface.below, 0.0)


@inner
def bound(limits: Limits, side: int, layer: int, x: Vector) -> tuple[Surface, int]:
    """A layer's TOP or FLOOR at x, and the interface that forms it, or NO_BOUNDARY."""
    mesh, zero, owner = limits.mesh, vector(0.0, 0.0, 0.0, 0.0), NO_BOUNDARY
    found = Surface(x[2] - (0.0 if side == TOP else far_corner(mesh)[2]), vector(0.0, 0.0, 1.0, 0.0), zero, zero)
    if side == TOP and len(limits.ground) > 0:
        ground = surface_at(mesh, limits.ground, 0, x)
        if ground.below + limits.lift < found.below:
            found = Surface(ground.below + limits.lift, ground.normal, ground.bend_x, ground.bend_y)
    for interface in range(0 if side == TOP else layer, layer if side == TOP else min(layer + 1, len(limits.surfaces))):
        surface = surface_at(mesh, limits.surfaces, interface, x)
        if side * (surface.below - found.below) > 0.0:
            found, owner = surface, interface
    return found, owner


@inline
def bound_of_row(limits: Limits, side: int, path: Floats, row: int, x: Vector) -> tuple[Surface, int]:
    """A joint is bounded by the top of its upper layer and the floor of its lower one."""
    before, after = int(path[row - 1, LAYER]), int(path[row, LAYER])
    return bound(limits, side, min(before, after) if side == TOP else max(before, after), x)


@inner
def thickness(limits: Limits, layer: int, x: Vector) -> float:
    """In cells; negative where the layer is eroded."""
    return float(bound(limits, TOP, layer, x)[0].below - bound(limits, FLOOR, layer, x)[0].below) * limits.mesh.per_z


@inner
def _confine_joint(limits: Limits, path: Floats, row: int) -> bool:
    """Onto its interface, and back to the edge of either layer if it has gone where that is pinched out."""
    mesh, x = limits.mesh, at(path, row)
    for _ in range(_EDGE_ITERATIONS):
        x = within_sides(mesh, x)
        surface = surface_at(mesh, limits.surfaces, int(path[row, JOINT]), x)
        x, settled = onto(surface, x), True
        for side in range(TOP, TOP if reflects(path, row) else FLOOR + 1, 2):
            edge = bound_of_row(limits, side, path, row, x)[0]
            beyond = side * edge.below * mesh.per_z
            if beyond > 1e-8 or (path[row, HELD] == side and beyond < -1e-8):
                opening = edge.normal - surface.normal
                if not dot(opening, opening) > 1e-12:
                    return False
                x, settled, path[row, HELD] = x - (edge.below / dot(opening, opening)) * opening, False, side
                break
        if settled:
            place(path, row, x)
            return True
    return False


@inner
def confine(limits: Limits, path: Floats, count: int) -> bool:
    """Move a laid path within its limits; a leg follows its joints. False if a joint has nowhere to be."""
    first, behind = 0, vector(0.0, 0.0, 0.0, 0.0)
    while first < count - 1:
        last = leg_end(path, first)
        before = at(path, last)
        if path[last, JOINT] != END and not _confine_joint(limits, path, last):
            return False
        ahead = at(path, last) - before
        for row in range(first + 1, last):
            x = within_sides(limits.mesh, at(path, row) + behind + share_of(row, first, last) * (ahead - behind))
            for side in (FLOOR, TOP):
                surface = bound(limits, side, int(path[row, LAYER]), x)[0]
                if side * surface.below > 0.0 or path[row, HELD] == side:
                    x, path[row, HELD] = onto(surface, x), side
            place(path, row, x)
        first, behind = last, ahead
    return True


@inner
def stays_in_layers(limits: Limits, path: Floats, count: int) -> bool:
    """Whether a path's stations are in the layers that it gives them, and no leg bridges a gap in its layer."""
    for row in range(count if len(limits.surfaces) > 0 else 0):
        x, layer = at(path, row), int(path[min(row, count - 2), LAYER])
        if path[row, JOINT] == END:
            for side in (TOP, FLOOR):
                surface, owner = bound(limits, side, layer, x)
                if owner != NO_BOUNDARY and side * surface.below * limits.mesh.per_z > 4 * THIN:
                    return False
        elif path[row, HELD] != 0.0 and thickness(limits, layer, x) < -GAP:
            return False
    return True


@inner
def vanished_leg(mesh: Mesh, path: Floats, count: int) -> int:
    """The first row of a leg that has shrunk to nothing and can be dropped, or −1."""
    first = 0
    while first < count - 1:
        last = leg_end(path, first)
        needed = last - first == count - 1 or reflects(path, first) or reflects(path, last)
        if not needed and leg_cells(mesh, path, first, last) < THIN:
            return first
        first = last
    return -1


@inner
def drop_leg(path: Floats, count: int, first: int) -> int:
    """In place. Gives the rows that are left."""
    last = leg_end(path, first)
    x, layer, wave, joint = at(path, first), path[last, LAYER], path[last, WAVE], float(END)
    if last == count - 1:
        x = at(path, last)
    elif first > 0:
        joint = FREE if layer == path[first - 1, LAYER] else min(layer, path[first - 1, LAYER])
    put(path, first, x, layer, wave, joint)
    copy_rows(path, last + 1, count - last - 1, path, first + 1)
    return count - (last - first)


@inner
def with_missed_layer(limits: Limits, path: Floats, count: int, route: Floats) -> int:
    """Copy a path to a route. If a joint skips a layer that is there, add a leg across it. Gives the route's rows."""
    copy_rows(path, 0, count, route, 0)
    for row in range(1, count - 1 if count < len(route) else 0):
        before, after, x = int(path[row - 1, LAYER]), int(path[row, LAYER]), at(path, row)
        if abs(before - after) < 2:
            continue
        upper = min(before, after)
        missed = layer_at(limits.mesh, limits.surfaces, x + vector(0.0, 0.0, 4 * THIN / limits.mesh.per_z, 0.0), upper)
        if upper < missed < max(before, after):
            deeper = onto(surface_at(limits.mesh, limits.surfaces, missed, x), x)
            wave = max(path[row - 1, WAVE], path[row, WAVE])
            copy_rows(path, row, count - row, route, row + 1)
            put(route, row, x if before == upper else deeper, missed, wave, min(before, missed))
            put(route, row + 1, deeper if before == upper else x, after, path[row, WAVE], min(after, missed))
            return count + 1
    return count
