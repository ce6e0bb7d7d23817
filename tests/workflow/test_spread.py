"""A whole 3D run on ranks that own pencils rather than planes, and that hold even small maps once between them."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from hpc_tomo.job.reading import read_job
from hpc_tomo.model import pencils
from hpc_tomo.parallel import ranks
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.start import world
from hpc_tomo.results.tree import write_results
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.run import solve
from tests.support import SERIAL, launch, results_of, write_survey

LAYERS = """
[[layer]]
vp = { start = 2000, sigma = 40, correlation = [inf, inf, inf] }
base = { name = "sea bed", start = 400, sigma = 10, correlation = [3000, 2000] }
[[layer]]
vp = { start = 2500, sigma = 40, correlation = [2000, 2500, inf], gradient_sigma = 0.03 }
"""
MORE = """
statics = { source = 0.0005 }
[[data]]
kind = "markers"
file = "tops.csv"
sigma_z = 2
[[horizon]]
name = "top"
file = "top.csv"
sigma_t = 0.002
correlation = 900
[[horizon]]
name = "base"
file = "base.csv"
[[prospect]]
name = "dome"
top = "top"
base = "base"
[[well]]
name = "A"
point = [1600, 1200]
[[constraint]]
on = "sea bed"
min = 395
max = 395
region = { x = [1000, 1000], y = [1000, 1500] }
[[macro]]
name = "deep"
on = "vp"
region = { z = [600, 900] }
illuminated = true
[inversion]
iterations = 2
[uncertainty]
samples = 8
linearity_samples = 0
resolution = true
modes = 1
"""


def write_job(folder):
    x, y = (each.ravel() for each in np.meshgrid(np.arange(700, 2301, 100.0), np.arange(500, 2001, 100.0)))
    x = x + 9 * np.sin(x * y)
    top = pd.DataFrame({"x": x, "y": y, "t": 0.8 - 0.05 * np.exp(-((x - 1500) ** 2 + (y - 1250) ** 2) / 500**2)})
    top.to_csv(folder / "top.csv", index=False)
    top.assign(t=top.t + 0.05).to_csv(folder / "base.csv", index=False)
    (folder / "tops.csv").write_text("x,y,z,name\n1500,1250,842,top\n")
    return write_survey(folder, 3, 150, LAYERS, MORE, truth=lambda start: start)[0]


def numbers_in(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        return {name: file[name][...] for name in names if getattr(file[name], "dtype", np.dtype("O")).kind == "f"}


@pytest.mark.mpi
@pytest.mark.slow
def test_pencils_and_shared_maps_change_no_result(tmp_path):
    job = write_job(tmp_path)
    done = launch("-m", "mpi4py", __file__, job, ranks=3)
    assert done.returncode == 0, done.stderr
    write_results(tmp_path / "alone.h5", results_of(job), SERIAL)
    alone, together = numbers_in(tmp_path / "alone.h5"), numbers_in(tmp_path / "together.h5")
    assert alone.keys() == together.keys()
    assert {"resolution/model/vp_recovered", "spectrum/modes/vp_1", "horizons/base/z_untied_std"} <= alone.keys()
    for name, values in alone.items():
        if "outline" not in name:  # which may gain or lose a vertex
            size = np.nanstd(values) if np.isfinite(values).any() else 0.0
            np.testing.assert_allclose(together[name], values, 0.005, 0.01 * size + 1e-6, err_msg=name)


if __name__ == "__main__":
    pencils.arrangement, ranks.SHARED_BYTES = lambda size, *_: (1, size), 1000
    everyone, given = world(), Path(sys.argv[1])
    found = solve(Problem.read(read_job(given), everyone), Progress())
    write_results(given.with_name("together.h5"), found, everyone)
