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

from hpc_tomo.constraints.feasibility import DRIFT
from hpc_tomo.constraints.reading import read_constraints
from hpc_tomo.constraints.rows import ConstraintRows
from hpc_tomo.files.tables import Table
from hpc_tomo.inversion.gauss_newton import invert
from hpc_tomo.inversion.state import State
from hpc_tomo.job.reading import parse_job
from hpc_tomo.model.prior import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.observations.times import reflection_from
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.parallel.solvers import engine
from hpc_tomo.parallel.start import world
from hpc_tomo.progress import Progress

WIDTH, SIGMA_T, STRETCH, LONGEST_OFFSET = 12_000, 0.004, 1.055, 1500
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


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="a smoke run")
    parser.add_argument("--verbose", action="store_true", help="show each iteration")
    arguments, ranks = parser.parse_args(), world()
    cells, count = (5, 1000) if arguments.small else (12, 42_500)
    engine(ranks)
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        job = parse_job(job_text(cells), Path(folder, "job.toml"))
        start = start_model(job)
        prior = Prior(job, start.layout, ranks)
        truth = start.moved(ranks.join(prior.root(0.5 * gaussian(1, "truth", prior.indices, range(1))[:, 0])))
        tops = truth.interface_depths(WELLS) / STRETCH
        for name, depths in zip(INTERFACES, tops, strict=True):
            table = np.column_stack([WELLS[:, :2], depths])
            np.savetxt(Path(folder, f"wells_{name}.csv"), table, "%.3f", ",", header="x,y,z", comments="")
        constraints = read_constraints(job, start, ranks)
        first = State.at(prior, [reflections(spec, count, truth, start, ranks) for spec in job.data], start)
        once = job.inversion.model_copy(update={"iterations": 1})
        few = State.at(prior, [reflections(job.data[0], 100, truth, start, ranks)], start)
        invert(few, once, Progress(), constraints[-1:] + constraints[-4:-3])  # so that nothing below is compiling
        rows, lines, seconds = ConstraintRows(constraints, start, prior), [], []
        for name, imposed in (("free", []), ("constrained", constraints)):
            began = time.process_time()
            fit = invert(first, job.inversion, Progress(arguments.verbose and ranks.is_root), imposed)
            iterations, model = len(fit.history) - 1, fit.final.model
            seconds.append(ranks.max(time.process_time() - began) / iterations)
            misties = np.abs(model.interface_depths(WELLS) - tops)
            excess = rows.room(model, fit.multipliers if imposed else np.zeros(len(rows))).excess()
            points, active, broken = (
                ranks.sum(int(each.sum())) for each in (np.isfinite(excess), np.abs(excess) <= DRIFT, excess > DRIFT)
            )
            lines.append(
                f"{name:12}{iterations:11}{fit.final.rms():7.3f}{misties.mean():16.4f}{misties.max():14.4f}"
                f"{active:8}{broken:8}{seconds[-1]:21.2f}"
            )
    if ranks.is_root:
        print(f"{3 * count:,} times, {prior.size:,} unknowns, {points:,} constraints, {ranks.size} rank(s)")
        print("            iterations    rms  mean mistie (m)  largest (m)  active  broken  CPU s per iteration")
        print(*lines, f"a constrained iteration costs {seconds[1] / seconds[0]:.2f} free ones", sep="\n")


if __name__ == "__main__":
    main()
