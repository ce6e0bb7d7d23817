"""Constrained against free iterations, at the size of Sinoquet's North Sea case.

    mpiexec -n 2 python -m benchmarks.constraints [--small]

Three layers are inverted from their reflection times, as if isotropic. The earth has elliptical anisotropy, whose times
are those of an isotropic earth stretched in depth, so the free inversion fits them and misses five wells by 100 m.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table
from hpc_tomo.constraints.feasibility import DRIFT
from hpc_tomo.constraints.reading import read_constraints
from hpc_tomo.constraints.rows import ConstraintRows
from hpc_tomo.files.tables.reading import Table
from hpc_tomo.inversion.gauss_newton import invert
from hpc_tomo.inversion.state import State
from hpc_tomo.job.reading import parse_job
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.observations.times import reflection_from
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.solvers import engine
from hpc_tomo.parallel.start import world

WIDTH, SIGMA_T, STRETCH, LONGEST_OFFSET = 12_000, 0.004, 1.055, 1500
FULL, SMALL = (12, 42_500), (5, 1000)  # cells along each side, and times from each interface
COST = "CPU s per iteration"
WELLS = np.array([[3000, 3000, 0], [9000, 3500, 0], [6000, 6000, 0], [3500, 9000, 0], [8500, 8500, 0]], float)
INTERFACES = {"h1": 1300, "h2": 1950, "h3": 2600}
VELOCITIES = ["{ top = 1900, gradient = 0.2 }", "3100, min = 2900, max = 3250", "4200, min = 4000, max = 4400"]
LIMITS = """
[[constraint]]
on = "vp"
layer = 1
derivative = "z"
min = 0.1
max = 0.3
[[constraint]]
on = "thickness"
min = 550
[[constraint]]
on = "h3"
derivative = "x"
min = -0.08
max = 0.08
[[constraint]]
on = "h3"
derivative = "y"
min = -0.08
max = 0.08
region = { x = [0, 10000] }
"""


def job_text(cells):
    text = f"[grid]\norigin = [0, 0, 0]\nextent = [{WIDTH}, {WIDTH}, 3000]\n"
    text += f"spacing = [{WIDTH / cells}, {WIDTH / cells}, 600]\n[inversion]\niterations = 6\n"
    for (name, depth), vp in zip(INTERFACES.items(), VELOCITIES, strict=True):
        text += f"""
        [[layer]]
        vp = {{ start = {vp}, sigma = 150, correlation = [5000, 5000, 2500] }}
        base = {{ name = "{name}", start = {depth}, sigma = 100, correlation = [5000, 5000] }}
        [[data]]
        kind = "reflection"
        interface = "{name}"
        file = "{name}.csv"
        sigma_t = {SIGMA_T}
        [[constraint]]
        on = "{name}"
        file = "wells_{name}.csv"
        """
    return text + LIMITS


def reflections(spec, count, truth, start, ranks):
    """Each rank simulates its share of the picks."""
    rows = np.arange(count)[ranks.share(count)]
    draws = gaussian(1, spec.interface, rows, range(5))
    middle, half = WIDTH / 2 + (WIDTH - LONGEST_OFFSET) / 2 * np.sin(50 * draws[:, :2]), np.tanh(draws[:, 2:4])
    columns = {"t": np.ones(len(rows))}
    for end, sign in (("s", -1), ("r", 1)):
        x, y = (middle + sign * half * LONGEST_OFFSET / np.sqrt(8)).T
        columns |= {f"{end}x": x, f"{end}y": y, f"{end}z": 0 * x}
    data = reflection_from(Table(spec.file, columns, rows, rows + 2, count), spec, start, ranks)
    times = data.trace(truth).times + SIGMA_T * gaussian(1, spec.interface, data.table.rows, range(4, 5))[:, 0]
    return reflection_from(replace(data.table, columns={**data.table.columns, "t": times}), spec, start, ranks)


def write_wells(folder, truth):
    """Gives the wells' depths: (interface, well)."""
    tops = truth.interface_depths(WELLS) / STRETCH
    for name, depths in zip(INTERFACES, tops, strict=True):
        table = np.column_stack([WELLS[:, :2], depths])
        np.savetxt(Path(folder, f"wells_{name}.csv"), table, "%.3f", ",", header="x,y,z", comments="")
    return tops


def measure(first, spec, imposed, rows, tops, verbose):
    """The figures of one inversion, by heading."""
    ranks, began = first.ranks, time.process_time()
    fit = invert(first, spec, Progress(verbose and ranks.is_root), imposed)
    seconds, model, steps = ranks.max(time.process_time() - began), fit.final.model, fit.history[1:]
    misties = np.abs(model.interface_depths(WELLS) - tops)
    excess = rows.room(model, fit.multipliers if imposed else np.zeros(len(rows))).excess()
    return {
        "iterations": len(steps),
        "most inner iterations": max(step.krylov_iterations for step in steps),
        "rms": fit.final.rms(),
        "mean mistie, m": misties.mean(),
        "largest mistie, m": misties.max(),
        "constraints": ranks.sum(int(np.isfinite(excess).sum())),
        "active": ranks.sum(int(np.sum(np.abs(excess) <= DRIFT))),
        "broken": ranks.sum(int(np.sum(excess > DRIFT))),
        COST: seconds / len(steps),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="a smoke run")
    parser.add_argument("--verbose", action="store_true", help="show each iteration")
    arguments, ranks = parser.parse_args(), world()
    cells, count = SMALL if arguments.small else FULL
    engine(ranks)
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        job = parse_job(job_text(cells), Path(folder, "job.toml"))
        start = start_model(job)
        prior = Prior(job, start.layout, ranks)
        truth = start.moved(
            prior.pencils.assemble(prior.root(0.5 * gaussian(1, "truth", prior.indices, range(1))[:, 0]))
        )
        tops, constraints = write_wells(folder, truth), read_constraints(job, start, ranks)
        first = State.at(prior, [reflections(spec, count, truth, start, ranks) for spec in job.data], start)
        few = State.at(prior, [reflections(job.data[0], 100, truth, start, ranks)], start)
        wells = [each for each in constraints if each.file]
        invert(few, job.inversion.model_copy(update={"iterations": 1}), Progress(), wells)  # compiles the kernels
        rows = ConstraintRows(constraints, start, prior)
        free, bound = (measure(first, job.inversion, each, rows, tops, arguments.verbose) for each in ([], constraints))
    if ranks.is_root:
        print(f"{3 * count:,} times, {prior.size:,} unknowns, {ranks.size} rank(s)")
        print_table(["", "free", "constrained"], [[name, free[name], bound[name]] for name in free])
        print(f"a constrained iteration costs {bound[COST] / free[COST]:.2f} free ones")


if __name__ == "__main__":
    main()
