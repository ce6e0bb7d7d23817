"""The backward pass: exact derivatives of a traced ray's end point, by its take-off and by the model.

It transposes the Runge-Kutta steps one by one. `adjoint` has a row (∂/∂x, ∂/∂p) for each coordinate of the end
point, and six more rows of scratch.
"""

from hpc_tomo.arrays import Floats
from hpc_tomo.compiled.jit import inner
from hpc_tomo.compiled.simd import Vector, dot, load4, store, vector, zeros_like
from hpc_tomo.rays.hamiltonian import expand, flow, respond
from hpc_tomo.rays.interfaces import NO_BOUNDARY, surface_at
from hpc_tomo.rays.medium import Flow, Medium
from hpc_tomo.rays.tape import open_entry, record
from hpc_tomo.rays.tracing import CROSSED, DURATION, END, LAYER, PATH_ROW

ADJOINT_SHAPE = (9, 8)
ENTRIES_PER_STEP = 6  # four stages, and two more at an interface
_CARRY, _SUM = 24, 48


@inner
def flow_on_path(medium: Medium, wave: int, path: Floats, row: int, column: int) -> Flow:
    """The flow at a recorded state: column 0 is a step's start and END its end."""
    at = row * PATH_ROW + column
    return flow(medium, int(path[row, LAYER]), wave, load4(path, at), load4(path, at + 4))


@inner
def _through_step(medium: Medium, wave: int, path: Floats, row: int, adjoint: Floats, tape: Floats, entry: int) -> None:
    duration, layer = path[row, DURATION], int(path[row, LAYER])
    for k in range(_CARRY):
        adjoint[3 + k // 8, k % 8], adjoint[6 + k // 8, k % 8] = 0.0, 0.0
    for stage in range(3, -1, -1):
        x, p = load4(path, row * PATH_ROW + 8 * stage), load4(path, row * PATH_ROW + 8 * stage + 4)
        local = expand(medium, layer, wave, x, p)
        weight = duration * (1 / 6 if stage == 0 or stage == 3 else 1 / 3)
        reach = duration * (1.0 if stage == 2 else 0.5)
        open_entry(tape, entry + stage, layer, x, local.flow.by_field)
        for quantity in range(3):
            at = 8 * quantity
            a = weight * load4(adjoint, at) + reach * load4(adjoint, _CARRY + at)
            b = weight * load4(adjoint, at + 4) + reach * load4(adjoint, _CARRY + at + 4)
            response = respond(medium, local, a, b)
            record(tape, entry + stage, quantity, response.by_field, b)
            store(adjoint, _CARRY + at, response.by_position)
            store(adjoint, _CARRY + at + 4, response.by_slowness)
            store(adjoint, _SUM + at, load4(adjoint, _SUM + at) + response.by_position)
            store(adjoint, _SUM + at + 4, load4(adjoint, _SUM + at + 4) + response.by_slowness)
    for at in range(0, _CARRY, 4):
        store(adjoint, at, load4(adjoint, at) + load4(adjoint, _SUM + at))


@inner
def _through_launch(
    medium: Medium, wave: int, path: Floats, row: int, normal: Vector, adjoint: Floats, tape: Floats, entry: int
) -> None:
    """Transpose p = tangent + μ·normal, where μ keeps H = ½. Afterwards ∂/∂p is ∂/∂tangent."""
    after = flow_on_path(medium, wave, path, row, 0)
    open_entry(tape, entry, int(path[row, LAYER]), load4(path, row * PATH_ROW), after.by_field)
    for quantity in range(3):
        by_x, by_p = load4(adjoint, 8 * quantity), load4(adjoint, 8 * quantity + 4)
        by_energy = -dot(by_p, normal) / dot(after.velocity, normal)
        record(tape, entry, quantity, by_energy * after.by_field, zeros_like(by_p))
        store(adjoint, 8 * quantity, by_x - by_energy * after.force)
        store(adjoint, 8 * quantity + 4, by_p + by_energy * after.velocity)


@inner
def _through_interface(
    medium: Medium, wave: int, path: Floats, row: int, adjoint: Floats, tape: Floats, entry: int
) -> None:
    """Transpose the refraction that ends step `row`: Snell's law, the tilt of the normal, and the shift in time."""
    interface, at = int(path[row, CROSSED]), row * PATH_ROW + END
    x, jump = load4(path, at), load4(path, (row + 1) * PATH_ROW + 4) - load4(path, at + 4)
    surface = surface_at(medium.mesh, medium.surfaces, interface, x)
    before = flow_on_path(medium, wave, path, row, END)
    after = flow_on_path(medium, wave, path, row + 1, 0)
    for quantity in range(3):
        by_x, by_p = load4(adjoint, 8 * quantity), load4(adjoint, 8 * quantity + 4)
        adjoint[3, quantity] = -dot(by_x, after.velocity) - dot(by_p, after.force)
    _through_launch(medium, wave, path, row + 1, surface.normal, adjoint, tape, entry)
    open_entry(tape, entry + 1, len(medium.fields) + interface, x, vector(1.0, 0.0, 0.0, 0.0))
    for quantity in range(3):
        by_x, by_p = load4(adjoint, 8 * quantity), load4(adjoint, 8 * quantity + 4)
        by_normal = jump[2] * by_p
        by_x = by_x + by_normal[0] * surface.bend_x + by_normal[1] * surface.bend_y
        by_time = adjoint[3, quantity] + dot(by_x, before.velocity) + dot(by_p, before.force)
        by_level = -by_time / dot(surface.normal, before.velocity)
        record(tape, entry + 1, quantity, vector(-by_level, 0.0, 0.0, 0.0), by_normal)
        store(adjoint, 8 * quantity, by_x + by_level * surface.normal)


@inner
def pull_back(
    medium: Medium, wave: int, path: Floats, steps: int, sign: float, adjoint: Floats, tape: Floats, entry: int
) -> int:
    """Differentiate sign × the end point of a ray shot down from a level surface. Gives the next free tape entry.

    Afterwards adjoint[c, 4] and adjoint[c, 5] are the derivatives of coordinate c by the take-off px and py.
    """
    for quantity in range(3):
        for k in range(8):
            adjoint[quantity, k] = sign if k == quantity else 0.0
    for row in range(steps - 1, -1, -1):
        if row < steps - 1 and path[row, CROSSED] != NO_BOUNDARY:
            _through_interface(medium, wave, path, row, adjoint, tape, entry)
            entry += 2
        _through_step(medium, wave, path, row, adjoint, tape, entry)
        entry += 4
    _through_launch(medium, wave, path, 0, vector(0.0, 0.0, 1.0, 0.0), adjoint, tape, entry)
    return entry + 1
