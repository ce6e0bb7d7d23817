"""The backward pass: exact derivatives of a traced ray's end point, by its take-off and by the model.

It transposes the Runge-Kutta steps one by one. `adjoint` has a row (∂/∂x, ∂/∂p) for each coordinate of the end
point, then scratch.
"""

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inline, inner
from hpc_tomo.compiled.simd import Vector, dot, load4, store, vector, zeros_like
from hpc_tomo.rays.interfaces import NO_BOUNDARY, surface_at
from hpc_tomo.rays.media.hamiltonian import flow, local_expansion, paraxial_adjoint
from hpc_tomo.rays.media.medium import Flow, Medium, Response, Triple
from hpc_tomo.rays.shooting.tracing import (
    CROSSED,
    DURATION,
    END,
    LAYER,
    PATH_ROW,
    rk4_weights,
    step_length_derivatives,
)
from hpc_tomo.rays.tape import open_entry, record

ADJOINT_SHAPE = (10, 8)
ENTRIES_PER_STEP = 6  # four stages, and two more at an interface
_CARRY, _SUM = 24, 48  # offsets of the scratch rows: from the stage above, and summed over the stages
_TIMES, BY_TIME = 9, 76  # the last row is ∂/∂(this step's length), then, at this offset, ∂/∂(the ray's duration)


@inner
def flow_on_path(medium: Medium, wave: int, path: Floats, row: int, column: int) -> Flow:
    """The flow at a recorded state: column 0 is a step's start and END its end."""
    at = row * PATH_ROW + column
    return flow(medium, int(path[row, LAYER]), wave, load4(path, at), load4(path, at + 4))


@inline
def _by_length(adjoint: Floats, quantity: int) -> float:
    return float(adjoint[_TIMES, quantity] - adjoint[_TIMES, 4 + quantity])


@inline
def _stage_weights(
    adjoint: Floats, quantity: int, here: Flow, stage: int, duration: float, of_length: Triple
) -> tuple[Vector, Vector]:
    """A quantity's derivatives by a stage's dx/dt and dp/dt. Adds the stage's part of that by the step's length."""
    at, (share, lead) = 8 * quantity, rk4_weights(stage)
    a = share * load4(adjoint, at) + lead * load4(adjoint, _CARRY + at)
    b = share * load4(adjoint, at + 4) + lead * load4(adjoint, _CARRY + at + 4)
    adjoint[_TIMES, quantity] += dot(a, here.velocity) + dot(b, here.force)
    by_length = _by_length(adjoint, quantity)
    return duration * a + by_length * of_length[0], duration * b + by_length * of_length[1]


@inline
def _carry(
    adjoint: Floats, quantity: int, response: Response, pull: Vector, length_by_p: Vector, tape: Floats, entry: int
) -> None:
    """Put a stage's response on the tape, and pass it to the stage before and to the step's start."""
    at, by_p = 8 * quantity, response.by_slowness + _by_length(adjoint, quantity) * length_by_p
    record(tape, entry, quantity, response.by_field, pull)
    store(adjoint, _CARRY + at, response.by_position)
    store(adjoint, _CARRY + at + 4, response.by_slowness)
    store(adjoint, _SUM + at, load4(adjoint, _SUM + at) + response.by_position)
    store(adjoint, _SUM + at + 4, load4(adjoint, _SUM + at + 4) + by_p)


@inner
def _through_step(
    medium: Medium, wave: int, path: Floats, row: int, last: bool, adjoint: Floats, tape: Floats, entry: int
) -> None:
    """The last step lasts for the time that is left. Any other that ends on no interface has its length from the flow
    at its start, and what that gains the last step loses."""
    duration, layer, zero = path[row, DURATION], int(path[row, LAYER]), vector(0.0, 0.0, 0.0, 0.0)
    for at in range(_CARRY, BY_TIME, 4):
        store(adjoint, at, zero)
    for stage in range(3, -1, -1):
        x, p = load4(path, row * PATH_ROW + 8 * stage), load4(path, row * PATH_ROW + 8 * stage + 4)
        local = local_expansion(medium, layer, wave, x, p)
        sets_length = stage == 0 and not last and path[row, CROSSED] == NO_BOUNDARY
        of_length = step_length_derivatives(medium, p, local.flow) if sets_length else (zero, zero, zero)
        a0, b0 = _stage_weights(adjoint, 0, local.flow, stage, duration, of_length)
        a1, b1 = _stage_weights(adjoint, 1, local.flow, stage, duration, of_length)
        a2, b2 = _stage_weights(adjoint, 2, local.flow, stage, duration, of_length)
        responses = paraxial_adjoint(medium, local, (a0, a1, a2), (b0, b1, b2))
        open_entry(tape, entry + stage, layer, x, local.flow.by_field)
        _carry(adjoint, 0, responses[0], b0, of_length[2], tape, entry + stage)
        _carry(adjoint, 1, responses[1], b1, of_length[2], tape, entry + stage)
        _carry(adjoint, 2, responses[2], b2, of_length[2], tape, entry + stage)
    for at in range(0, _CARRY, 4):
        store(adjoint, at, load4(adjoint, at) + load4(adjoint, _SUM + at))
    if last:
        store(adjoint, BY_TIME, load4(adjoint, 8 * _TIMES))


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
    _through_launch(medium, wave, path, row + 1, surface.normal, adjoint, tape, entry)
    open_entry(tape, entry + 1, len(medium.fields) + interface, x, vector(1.0, 0.0, 0.0, 0.0))
    for quantity in range(3):
        by_x, by_p = load4(adjoint, 8 * quantity), load4(adjoint, 8 * quantity + 4)
        by_normal = jump[2] * by_p
        by_x = by_x + by_normal[0] * surface.bend_x + by_normal[1] * surface.bend_y
        by_time = dot(by_x, before.velocity) + dot(by_p, before.force) - adjoint[_TIMES, 4 + quantity]
        by_level = -by_time / dot(surface.normal, before.velocity)
        record(tape, entry + 1, quantity, vector(-by_level, 0.0, 0.0, 0.0), by_normal)
        store(adjoint, 8 * quantity, by_x + by_level * surface.normal)


@inner
def pull_back(
    medium: Medium, wave: int, path: Floats, steps: int, normal: Vector, sign: float, adjoint: Floats, tape: Floats,
    entry: int,
) -> int:  # fmt: skip
    """Differentiate sign × the end point of a ray that `trace` shot with `normal`. Gives the next free tape entry.

    Afterwards adjoint[c, 4] and adjoint[c, 5] are the derivatives of coordinate c by the take-off px and py, and the
    vector at BY_TIME is the derivative by the duration.
    """
    for quantity in range(3):
        for k in range(8):
            adjoint[quantity, k] = sign if k == quantity else 0.0
    for row in range(steps - 1, -1, -1):
        if row < steps - 1 and path[row, CROSSED] != NO_BOUNDARY:
            _through_interface(medium, wave, path, row, adjoint, tape, entry)
            entry += 2
        _through_step(medium, wave, path, row, row == steps - 1, adjoint, tape, entry)
        entry += 4
    _through_launch(medium, wave, path, 0, normal, adjoint, tape, entry)
    return entry + 1
