"""Two rays at once, in a medium without interfaces, keeping no path.

Each Runge-Kutta stage waits on the one before, so a processor does two rays in little more than the time of one.
"""

from hpc_tomo.compiled.jit import inline, inner
from hpc_tomo.compiled.simd import Vector
from hpc_tomo.rays.media.hamiltonian import flow, solve_normal_slowness
from hpc_tomo.rays.media.medium import P_WAVE, Medium
from hpc_tomo.rays.mesh import cells_outside
from hpc_tomo.rays.shooting.tracing import ENERGY_DRIFT, MARGIN_CELLS, rk4_weights, step_length


@inline
def _stage(
    medium: Medium, stage: int, left: float, duration: float, ray: tuple[Vector, ...]
) -> tuple[float, bool, tuple[Vector, ...]]:
    """One RK4 stage of `ray`: (x, p) at the step's start, at the stage, and so far at the step's end."""
    x, p, stage_x, stage_p, end_x, end_p = ray
    here, sound = flow(medium, 0, P_WAVE, stage_x, stage_p), True
    if stage == 0:
        duration = min(step_length(medium, p, here), left)
        sound = abs(here.energy - 0.5) < ENERGY_DRIFT and (here.velocity[2] > 0.0 or left == 0.0)
    share, lead = rk4_weights(stage)
    end_x, end_p = end_x + (duration * share) * here.velocity, end_p + (duration * share) * here.force
    if stage == 3:
        return duration, cells_outside(medium.mesh, end_x) <= MARGIN_CELLS, (end_x, end_p, end_x, end_p, end_x, end_p)
    return (
        duration,
        sound,
        (x, p, x + (duration * lead) * here.velocity, p + (duration * lead) * here.force, end_x, end_p),
    )


@inner
def descend_together(
    medium: Medium,
    starts: tuple[Vector, Vector],
    tangents: tuple[Vector, Vector],
    normals: tuple[Vector, Vector],
    left_a: float,
    left_b: float,
    most_steps: int,
) -> tuple[bool, Vector, Vector]:
    """Whether two downgoing P rays survive their durations, and their ends, as `trace` finds them."""
    pa = tangents[0] + solve_normal_slowness(medium, 0, P_WAVE, starts[0], tangents[0], normals[0]) * normals[0]
    pb = tangents[1] + solve_normal_slowness(medium, 0, P_WAVE, starts[1], tangents[1], normals[1]) * normals[1]
    a: tuple[Vector, ...] = (starts[0], pa, starts[0], pa, starts[0], pa)
    b: tuple[Vector, ...] = (starts[1], pb, starts[1], pb, starts[1], pb)
    for _ in range(most_steps):
        taken_a = taken_b = 0.0
        for stage in range(4):
            taken_a, sound_a, a = _stage(medium, stage, left_a, taken_a, a)
            taken_b, sound_b, b = _stage(medium, stage, left_b, taken_b, b)
            if not (sound_a and sound_b):
                return False, a[0], b[0]
        left_a, left_b = left_a - taken_a, left_b - taken_b
        if left_a <= 0.0 and left_b <= 0.0:
            return True, a[0], b[0]
    return False, a[0], b[0]
