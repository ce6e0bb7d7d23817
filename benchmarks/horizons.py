"""The memory of horizons, in bytes a point: what each rank holds for itself, and what a machine holds once.

Run it under mpiexec, on three ranks or more. It counts NumPy's arrays, so it leaves out Qhull's own memory
while the root makes the triangles.
"""

import argparse
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from hpc_tomo.interpretation.maps import ensemble
from hpc_tomo.interpretation.surface_bars import SurfaceBars
from hpc_tomo.interpretation.surfaces import Surfaces
from hpc_tomo.inversion.linearised import Linearised
from hpc_tomo.inversion.state import State
from hpc_tomo.job.reading import parse_job
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.observations.kinds import read_observations
from hpc_tomo.parallel import ranks as ranks_module
from hpc_tomo.parallel.start import world
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.results.tree import Results

HORIZONS = 4
JOB = """
grid = { origin = [0, 0, 0], extent = [4000, 4000, 1200], spacing = [1000, 1000, 600] }
layer = [{ vp = { start = 2000, sigma = 20, correlation = [3000, 3000, 900] } }]
data = [{ kind = "markers", file = "tops.csv", sigma_z = 2 }]
uncertainty.samples = 0
prospect = [{ name = "dome", top = "h0", base = "h1" }]
""" + "".join(f'[[horizon]]\nname = "h{k}"\nfile = "h{k}.csv"\n' for k in range(HORIZONS))


def write_horizons(folder: Path, side: int) -> None:
    x, y = (each.ravel() for each in np.meshgrid(*[np.linspace(200, 3800, side)] * 2))
    for k in range(HORIZONS):
        times = 0.3 + 0.1 * k - 0.05 * np.exp(-((x - 2000) ** 2 + (y - 2000) ** 2) / 900**2)
        pd.DataFrame({"x": x, "y": y, "t": times}).to_csv(folder / f"h{k}.csv", index=False)
    (folder / "tops.csv").write_text("x,y,z,name\n2000,2000,252,h0\n")


def held(folder: Path, samples: int) -> tuple[int, int, int]:
    """This rank's bytes at the end and at their peak, and those that the machine shares. Collective."""
    ranks, job = world(), parse_job(JOB, folder / "job.toml")
    start = start_model(job, ranks)
    state = State.at(Prior(job, start.layout, ranks), read_observations(job, start, ranks), start)
    problem, results = Linearised(state, *state.linearise()), Results()
    tracemalloc.start()
    bars = SurfaceBars(Surfaces.read(job, start, ranks), problem)
    for number in range(samples):
        model = start.moved(np.full(start.update.shape, 5.0 * (number + 1)))
        bars.add(Sample(number, np.empty(0), model, model, 1.0))
    bars.record(results)
    now, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return now, peak, ranks.node.bytes_held()


def measure(folder: Path, side: int) -> None:
    """Two samples, so that the first two ranks keep a realisation and any others none."""
    ranks, points = world(), HORIZONS * side**2
    # Arrays are shared, and maps cut into runs, as those of a hundred times as many points would be.
    ranks_module.SHARED_BYTES //= 100
    ensemble.VALUES_AT_ONCE //= 100
    held(folder / "first", 2)  # loads the kernels
    found = ranks.everyone(held(folder, 2))
    if ranks.is_root:
        print(f"{HORIZONS} horizons of {side**2:,} points on {ranks.size} rank(s): bytes a point")
        rows = [[rank, *(each / points for each in counts)] for rank, counts in enumerate(found)]
        print_table(["rank", "its own at the end", "its own at the peak", "shared"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=100, help="points along each side of a horizon")
    parser.add_argument("--small", action="store_true")
    arguments, ranks = parser.parse_args(), world()
    side = 30 if arguments.small else arguments.side
    with tempfile.TemporaryDirectory() as own:
        folder = Path(ranks.broadcast(own))
        if ranks.is_root:
            (folder / "first").mkdir()
            write_horizons(folder / "first", 12)
            write_horizons(folder, side)
        ranks.everyone(None)
        measure(folder, side)


if __name__ == "__main__":
    main()
