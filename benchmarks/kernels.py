"""The inner loops against their peers, each pair in the same run on one core."""

import argparse
import ctypes
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import best_seconds, print_table, write_lens
from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import kernel
from hpc_tomo.compiled.simd import vector
from hpc_tomo.inversion.gauss_newton import invert
from hpc_tomo.inversion.hessian import BLOCK
from hpc_tomo.inversion.packed import pack
from hpc_tomo.inversion.state import State
from hpc_tomo.inversion.step import DampedSystem, Step
from hpc_tomo.job.reading import parse_job, read_job
from hpc_tomo.model.start import start_model
from hpc_tomo.parallel.operators import Operator
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.solvers import engine
from hpc_tomo.parallel.start import world
from hpc_tomo.rays.media.medium import Medium
from hpc_tomo.rays.shooting.bundle import MODELS, Bundle
from hpc_tomo.rays.shooting.lockstep import descend_together
from hpc_tomo.rays.shooting.tracing import point, put_point
from hpc_tomo.workflow.problem import Problem

# What varies with depth in a tilted medium, and the keys that make it so. Only the fields that vary are summed.
TILTED = {
    "vp": "epsilon = { start = 0.1 }\ntilt = { start = 20 }",
    "Thomsen's fields": "epsilon = { start = { top = 0.1, gradient = 1e-6 } }\ntilt = { start = 20 }",
    "the axis too": "epsilon = { start = 0.1 }\ntilt = { start = { top = 20, gradient = 1e-4 } }",
}


@kernel
def _descend(medium: Medium, rays: Floats, ends: Floats) -> None:
    down = vector(0.0, 0.0, 1.0, 0.0)
    for a in range(0, len(rays), 2):
        starts = point(rays, a), point(rays, a + 1)
        tangents = vector(rays[a, 3], rays[a, 4], 0.0, 0.0), vector(rays[a + 1, 3], rays[a + 1, 4], 0.0, 0.0)
        _, first, second = descend_together(medium, starts, tangents, (down, down), rays[a, 5], rays[a + 1, 5], 1000)
        put_point(ends, a, first)
        put_point(ends, a + 1, second)


def ray_steps(problem: Problem, state: State, scratch: Path) -> list[list[Any]]:
    library, source = scratch / "rays.so", Path(__file__).with_name("rays.c")
    subprocess.run(
        ["cc", "-O3", "-march=native", "-ffast-math", "-shared", "-fPIC", "-c", source, "-o", scratch / "rays.o"],
        check=True,
    )
    subprocess.run(["cc", "-shared", scratch / "rays.o", "-o", library, "-lm"], check=True)
    picks, medium, descend = state.data[0].picks, state.model.medium, ctypes.CDLL(str(library)).descend
    rays = np.hstack([picks.sources, picks.launch[:, :3], picks.receivers, picks.launch[:, 3:]]).reshape(-1, 6)
    rays[:, 5] *= 0.85  # short of where any could leave the grid
    ours, theirs = np.empty((len(rays), 3)), np.empty((len(rays), 3))
    arrays = medium.fields, np.array(medium.mesh[:3]), np.array(medium.mesh[3:]), rays, theirs
    pointers = [array.ctypes.data_as(ctypes.c_void_p) for array in arrays]

    def in_c() -> int:
        return descend(*pointers[:3], ctypes.c_long(len(rays) // 2), *pointers[3:])

    each = 1e9 / in_c()
    compiled, by_hand = best_seconds(lambda: _descend(medium, rays, ours)), best_seconds(in_c)
    assert np.percentile(np.abs(ours - theirs), 95) < 1e-6
    rows = [["isotropic ray stage, ns", compiled * each, "C by hand", by_hand * each, _slower(compiled, by_hand)]]
    for varying, keys in TILTED.items():
        text = problem.job.text.replace("[[data]]", f"{keys}\ndelta = {{ start = 0.05 }}\n[[data]]")
        tilted = best_seconds(partial(_descend, start_model(parse_job(text, problem.job.path)).medium, rays, ours))
        rows.append([f"TTI, varying {varying}", tilted * each, "isotropic", compiled * each, _slower(tilted, compiled)])
    return rows


def bundles(state: State) -> list[list[Any]]:
    """Picks through sixteen models that differ from the start by a hundredth of the prior."""
    (data,), (fit,) = state.data, state.predictions
    steps = 0.01 * np.random.default_rng(0).normal(size=(MODELS, state.prior.size))
    models = [state.model_after(step) for step in steps]
    bundle = Bundle(state.model.grid.mesh, np.stack([each.medium.fields[0, 0] for each in models], -1).astype("f4"))

    def together() -> None:
        known = data.displacements_in_bundle(bundle, state.model, fit)
        for lane, model in enumerate(models):
            data.displacements(model, state.model, fit, known[..., lane])

    each = 1e6 / (MODELS * len(data.table))
    ours, alone = (
        best_seconds(together),
        best_seconds(lambda: [data.displacements(model, state.model, fit) for model in models]),
    )
    return [["a pick through a sample, µs", ours * each, "one model at a time", alone * each, _faster(ours, alone)]]


def _slower(ours: float, theirs: float) -> str:
    return f"{ours / theirs:.2f}× its time"


def _faster(ours: float, theirs: float) -> str:
    return f"{theirs / ours:.1f}× faster"


def block_products(state: State) -> list[list[Any]]:
    jacobian = state.linearise()[0].jacobian
    matrix, block = jacobian.own_rows(), np.random.default_rng(0).normal(size=(state.prior.unknowns.own_size, BLOCK))
    column = block[:, 0].copy()
    ours = best_seconds(lambda: jacobian.normal_block(block)) / BLOCK
    theirs = best_seconds(lambda: matrix.T @ (matrix @ column))
    return [["JᵀJ on a block, ms a column", 1e3 * ours, "SciPy CSR", 1e3 * theirs, _faster(ours, theirs)]]


def _lsqr_iteration(state: State) -> float:
    (hessian, residual), size, ranks, count = state.linearise(), state.prior.size, state.ranks, 30
    damped = Operator(
        len(residual) + size,
        size,
        lambda w: np.concatenate([hessian.forward(w), w]),
        lambda y: hessian.backward(y[:-size]) + y[-size:],
    )
    target = np.concatenate([residual, state.w])
    seconds = best_seconds(lambda: engine(ranks).lsqr(ranks, damped, target, 1e-30, count), 3) / count
    hessian.jacobian.close()
    return seconds


def lsqr_iterations(state: State) -> list[list[Any]]:
    """An iteration reads the packed rows twice."""
    ours, stream = _lsqr_iteration(state), np.ones(50_000_000)
    achieved = 2 * pack(state.data[0].linearise(state.model, state.predictions[0])).entry_bytes / ours / 1e9
    bandwidth = stream.nbytes / best_seconds(lambda: stream @ stream) / 1e9
    rows = [["LSQR iteration, GB/s", achieved, "reading memory", bandwidth, f"{achieved / bandwidth:.0%} of it"]]
    if engine(state.ranks).NAME == "petsc":
        options = engine(state.ranks).PETSc.Options("tomo_")
        options["mat_type"] = "aij"
        assembled = _lsqr_iteration(state)
        del options["mat_type"]
        rows.append(["LSQR iteration, ms", 1e3 * ours, "PETSc's AIJ", 1e3 * assembled, _faster(ours, assembled)])
    return rows


def krylov(problem: Problem, state: State) -> list[list[Any]]:
    """Each solve of the inversion again without our preconditioner, until its cost has fallen as far."""
    counts, solve = [0, 0], DampedSystem.solve

    def counting(system: DampedSystem, for_rows: Floats, for_w: Floats, tolerance: float) -> Step:
        step, hessian = solve(system, for_rows, for_w, tolerance), system.hessian
        gradient = hessian.backward(for_rows) + for_w
        direction, fall = gradient, 0.0
        counts[0] += step.iterations
        while fall < step.predicted_fall * (1 - 1e-9):  # conjugate gradients, whose iterates are LSQR's
            product, square = direction + hessian.apply(direction), gradient @ gradient
            length = square / (direction @ product)
            gradient, fall = gradient - length * product, fall + length * square / 2
            direction = gradient + (gradient @ gradient / square) * direction
            counts[1] += 1
        return step

    with mock.patch.object(DampedSystem, "solve", counting):
        invert(state, problem.job.inversion, Progress())
    ours, plain = counts
    return [["Krylov iterations in the inversion", ours, "the prior alone", plain, f"{plain / ours:.1f}× fewer"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", nargs="?", type=Path, help="isotropic 3D slope picks; default: a synthetic survey")
    parser.add_argument("--small", action="store_true")
    arguments, ranks = parser.parse_args(), world()
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        problem = Problem.read(
            read_job(arguments.job or write_lens(Path(scratch), 500 if arguments.small else 20_000)), ranks
        )
        state = problem.first_state()
        rows = ray_steps(problem, state, Path(scratch)) + bundles(state) + block_products(state)
        rows += lsqr_iterations(state) + krylov(problem, state)
        print_table(["work", "ours", "against", "theirs", "ratio"], rows)


if __name__ == "__main__":
    main()
