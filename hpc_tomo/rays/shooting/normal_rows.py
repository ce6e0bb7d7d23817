"""How the depth of a migrated horizon changes with the model."""

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import kernel
from hpc_tomo.compiled.simd import vector, zeros_like
from hpc_tomo.rays.media.medium import P_WAVE, Medium
from hpc_tomo.rays.rows import Accumulator, Columns, Rows, collect_rows, new_accumulator, write_rows
from hpc_tomo.rays.shooting.adjoint import pull_back
from hpc_tomo.rays.shooting.pair import Work, new_work
from hpc_tomo.rays.shooting.tracing import NO_CEILING, point, trace
from hpc_tomo.rays.status import FITTED


@kernel
def _fill_rows(
    medium: Medium, starts: Floats, tangents: Floats, durations: Floats, columns: Columns, work: Work,
    gathered: Accumulator, first: int, rows: Rows,
) -> int:  # fmt: skip
    down = vector(0.0, 0.0, 1.0, 0.0)
    for i in range(first, len(starts)):
        ray = trace(medium, P_WAVE, point(starts, i), point(tangents, i), down, durations[i], NO_CEILING, work.path)
        entries, normal = 0, down
        if ray.status == FITTED and ray.steps > 0:
            entries = pull_back(medium, P_WAVE, work.path, ray.steps, down, 1.0, work.adjoint, work.tape, 0)
            normal = ray.p * (1.0 / ray.p[2])
        if not write_rows(medium.mesh, columns, work.tape, entries, normal, zeros_like(normal), gathered, rows, i):
            return i
    return len(starts)


def depth_rows(medium: Medium, starts: Floats, tangents: Floats, durations: Floats, columns: Columns) -> Rows:
    """∂(the reflector's depth at a fixed x and y)/∂coefficients, where each normal ray ends. Empty if it fails.

    That is p·δx / p_z for the ray's end x and slowness p. The arguments are those of `tracing.shoot`, for each ray.
    """
    work, gathered = new_work(medium), new_accumulator(medium.mesh, columns)
    starts, tangents, durations = (np.ascontiguousarray(each, float) for each in (starts, tangents, durations))
    return collect_rows(
        len(starts),
        1,
        medium.mesh.nx * int(columns.line_start[-1]),
        lambda first, rows: _fill_rows(medium, starts, tangents, durations, columns, work, gathered, first, rows),
    )
