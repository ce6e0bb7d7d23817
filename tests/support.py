"""Small surveys, and ways to run them, for all the tests."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hpc_tomo.base.errors import Stopped
from hpc_tomo.files.tables.reading import Table
from hpc_tomo.inversion.held_rows import csr_of, stack
from hpc_tomo.job.data import SlopesSpec
from hpc_tomo.job.reading import parse_job, read_job
from hpc_tomo.model.anomaly import with_anomaly
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.observations.slopes import slopes_from
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.synthetic.slopes import random_picks, with_noise
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.run import solve

SERIAL = Ranks()
ROOT = Path(__file__).parents[1]
VP = Parameter(0, "vp")
SIGMA_T, SIGMA_P = 0.002, 4e-6

GRID = {
    2: "[grid]\norigin = [0, 0]\nextent = [4000, 2000]\nspacing = [400, 250]\n",
    3: "[grid]\norigin = [0, 0, 0]\nextent = [3000, 2500, 1500]\nspacing = [500, 500, 300]\n",
}
LAYER = {
    2: "[[layer]]\nvp = { start = { top = 1800, gradient = 0.6 }, sigma = 120, correlation = [1500, 900] }\n",
    3: "[[layer]]\nvp = { start = { top = 1800, gradient = 0.6 }, sigma = 120, correlation = [1500, 1500, 900] }\n",
}
DATA = f'[[data]]\nkind = "slopes"\nfile = "picks.csv"\nsigma_t = {SIGMA_T}\nsigma_p = {SIGMA_P}\n'


def job_of(dimension=2, layers=None, more="", grid=None):
    return parse_job((grid or GRID[dimension]) + (layers or LAYER[dimension]) + DATA + more, Path("job.toml"))


def prior_draw(job, seed):
    """The job's start model plus a draw from its prior."""
    start = start_model(job)
    prior = Prior(job, start.layout, SERIAL)
    return start.moved(prior.root(np.random.default_rng(seed).normal(size=prior.size)))


def with_lens(model):
    """A slow lens in the middle of the first layer."""
    cx, cy, cz = model.grid.extent / 2
    return with_anomaly(
        model, VP, lambda x, y, z: -150 * np.exp(-((x - cx) ** 2 + (y - cy) ** 2 + 4 * (z - cz) ** 2) / 900**2)
    )


def table_of(frame, name="picks.csv"):
    rows = np.arange(len(frame))
    return Table(Path(name), {column: frame[column].to_numpy() for column in frame}, rows, rows + 2, len(frame))


def slopes_of(frame: pd.DataFrame, model):
    """Observations of simulated picks; `.table.columns` has the frame's columns in their order."""
    spec = SlopesSpec(kind="slopes", file=Path("picks.csv"), sigma_t=SIGMA_T, sigma_p=SIGMA_P)
    return slopes_from(table_of(frame), spec, model, SERIAL)


def write_survey(folder, dimension=2, count=400, layers=None, more="", truth=with_lens, seed=0):
    """Write job.toml and noisy picks.csv, simulated in truth(start model). Gives the job's path and that model."""
    job, random = job_of(dimension, layers, more), np.random.default_rng(seed)
    model = truth(start_model(job))
    with_noise(random_picks(model, count, random), SIGMA_T, SIGMA_P, random).to_csv(folder / "picks.csv", index=False)
    (folder / "job.toml").write_text(job.text)
    return folder / "job.toml", model


def results_of(job_path):
    """Solve a job in this process on SciPy, writing nothing."""
    return solve(Problem.read(read_job(job_path), SERIAL), Progress())


def stop_at_each_checkpoint(monkeypatch):
    def stop(_):
        raise Stopped

    monkeypatch.setattr("hpc_tomo.results.checkpoints.stop_if_asked", stop)


def as_csr(parts, width):
    return csr_of([(rows, k) for rows in parts for k in range(rows.values.shape[1])], width)


def taylor_orders(data, model, direction, steps=(1.0, 0.5, 0.25)):
    """The orders at which r(m + h d) − r(m) − h J d vanishes with h: 2 if J is right, 1 if not."""
    here = data.predict(model)
    change = as_csr([data.linearise(model, here)], model.layout.size) @ direction
    moved = [data.predict(model.moved(h * direction), here) for h in steps]
    traced = np.tile(np.all([each.traced for each in (here, *moved)], axis=0), data.components)
    assert traced.mean() > 0.8
    errors = [
        np.abs(stack([each.residual - here.residual]) - h * change)[traced]
        for h, each in zip(steps, moved, strict=True)
    ]
    # Not the largest error: a pick that moves across an interface has a true kink.
    return np.diff(np.log(np.percentile(errors, 90, axis=1))) / np.diff(np.log(steps))


def launch(*words, ranks=None, environment=None, timeout=600):
    """Run Python with these arguments in its own process, or on ranks under mpiexec."""
    command, path = [sys.executable, *map(str, words)], f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    if ranks:
        if not (shutil.which("mpiexec", path=path) and find_spec("slepc4py")):
            pytest.skip("needs mpiexec and PETSc: run launch/setup")
        command = [shutil.which("mpiexec", path=path), "-n", str(ranks), *command]
    # Tests run side by side, so ranks that wait must give way, and may not all be bound to the first cores.
    sharing = {"OMPI_MCA_mpi_yield_when_idle": "1", "OMPI_MCA_hwloc_base_binding_policy": "none"}
    sharing |= {"OMPI_MCA_btl": "self,vader", "OMPI_MCA_oob_tcp_if_include": "127.0.0.0/8"}  # all on this machine
    variables = os.environ | sharing | {"PATH": path, "PYTHONPATH": str(ROOT)} | (environment or {})
    return subprocess.run(command, env=variables, capture_output=True, text=True, timeout=timeout, check=False)


def hpc_tomo(*words, **how):
    """The command line, as `launch` runs it."""
    return launch("-m", "hpc_tomo", *words, **how)
