"""A 3D problem of the size of Duffet and Sinoquet's: layered VTI, about 45,000 PP and PS times and 4,600 unknowns.

mpiexec -n 2 python -m benchmarks.layered_vti [--small]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table
from hpc_tomo.inversion.gauss_newton import invert
from hpc_tomo.job.reading import Job, parse_job
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.parallel.solvers import engine
from hpc_tomo.parallel.start import world
from hpc_tomo.synthetic.times import station_table, traveltimes
from hpc_tomo.workflow.problem import Problem

TIMES, SMALL_TIMES, ITERATIONS = 45_000, 1_200, 3
SIGMAS = {"PP": 0.004, "PS": 0.007}
FILES = [(interface, mode) for interface in ("h1", "h2", "h3") for mode in SIGMAS]
EARTH = """
[grid]
origin = [0, 0, 0]
extent = [8000, 6000, 4000]
spacing = [800, 750, 400]

[[layer]]
vp = { start = 1900, sigma = 100, correlation = [4000, 4000, inf] }
vs = { start = 700, sigma = 50, correlation = [4000, 4000, inf] }
base = { name = "h1", start = 800, sigma = 60, correlation = [3000, 3000] }

[[layer]]
vp = { start = 2400, sigma = 120, correlation = [4000, 4000, inf] }
vs = { start = 1100, sigma = 60, correlation = [4000, 4000, inf] }
base = { name = "h2", start = 1700, sigma = 80, correlation = [3000, 3000] }

[[layer]]
vp = { start = { top = 2300, gradient = 0.3 }, sigma = 150, correlation = [4000, 4000, 2000] }
vs = { start = { top = 1100, gradient = 0.2 }, sigma = 80, correlation = [4000, 4000, 2000] }
eta = { start = 0.08, sigma = 0.02, correlation = [inf, inf, inf] }
delta = { start = 0.05, sigma = 0.02, correlation = [inf, inf, inf] }
base = { name = "h3", start = 3000, sigma = 100, correlation = [3000, 3000] }
"""


def _job(folder: Path) -> Job:
    data = "".join(
        f'[[data]]\nkind = "reflection"\nfile = "{interface}_{mode}.csv"\ninterface = "{interface}"\n'
        f'mode = "{mode}"\nsigma_t = {SIGMAS[mode]}\n'
        for interface, mode in FILES
    )
    return parse_job(f"{EARTH}{data}[inversion]\niterations = {ITERATIONS}\n", folder / "job.toml")


def _write_times(job: Job, count: int) -> None:
    """In a draw from the prior, with offsets up to one and a half times the reflector's depth."""
    model, random = start_model(job), np.random.default_rng(0)
    prior = Prior(job, model.layout, Ranks())
    truth, each = model.moved(prior.root(random.normal(size=prior.size))), count // len(FILES)
    for interface, mode in FILES:
        depth = model.coefficients(Parameter(model.interface_names.index(interface), BASE)).mean()
        middles = random.uniform([0.1, 0.1, 0], [0.9, 0.9, 0], (each, 3)) * model.grid.extent
        azimuths, halves = random.uniform(0, 2 * np.pi, each), random.uniform(0, 0.75 * depth, each)
        half = halves[:, None] * np.column_stack([np.cos(azimuths), np.sin(azimuths), np.zeros(each)])
        sources, receivers = (np.clip(middles + sign * half, 0, model.grid.extent) for sign in (-1, 1))
        times = traveltimes(truth, sources, receivers, interface, mode) + random.normal(0, SIGMAS[mode], each)
        picks = station_table(model, sources, receivers).assign(t=times).dropna()
        picks.to_csv(job.path.parent / f"{interface}_{mode}.csv", index=False)


def _measure(job: Job, ranks: Ranks) -> dict[str, str]:
    """Collective."""
    problem, clock = Problem.read(job, ranks), [time.perf_counter()]
    state = problem.first_state()
    clock.append(time.perf_counter())
    fit = invert(state, job.inversion, Progress())
    clock.append(time.perf_counter())
    iterations = len(fit.history) - 1
    return {
        "ranks": str(ranks.size),
        "times traced": f"{fit.history[-1].traced:,} of {sum(data.table.total for data in problem.data):,}",
        "unknowns": f"{problem.prior.size:,}",
        "spline coefficients": f"{problem.start.layout.size:,}",
        "rms in sigmas, by iteration": " ".join(f"{each.rms:.2f}" for each in fit.history),
        "first tracing (s)": f"{clock[1] - clock[0]:.2f}",
        "an iteration (s)": f"{(clock[2] - clock[1]) / iterations:.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a smoke run")
    count, ranks = SMALL_TIMES if parser.parse_args().small else TIMES, world()
    engine(ranks)
    with tempfile.TemporaryDirectory() as own, threadpool_limits(1):
        job = _job(Path(ranks.broadcast(own)))
        for size in (SMALL_TIMES // 4, count):  # the first run loads or compiles the kernels
            if ranks.is_root:
                _write_times(job, size)
            ranks.everyone(None)
            figures = _measure(job, ranks)
    if ranks.is_root:
        print_table(["layered VTI, PP and PS", "measured"], list(figures.items()))


if __name__ == "__main__":
    main()
