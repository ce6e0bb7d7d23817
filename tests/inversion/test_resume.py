import h5py
import numpy as np
import pytest

from hpc_tomo.base.errors import Stopped
from hpc_tomo.inversion.resume import load_state, save_state
from hpc_tomo.job.reading import read_job
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.results import checkpoints
from hpc_tomo.workflow import run as workflow
from hpc_tomo.workflow.problem import Problem
from tests.inversion.test_stages import LAYERS, SCHEDULE
from tests.observations.test_time_jobs import write_job
from tests.support import SERIAL, hpc_tomo, stop_at_each_checkpoint, write_survey

CONSTRAINED = """
[[constraint]]
on = "vp"
file = "well.csv"
[[constraint]]
on = "vp"
layer = 1
derivative = "z"
min = 0.45
[[scenario]]
name = "deep"
constraint = [{ on = "h1", min = 1110 }]
[uncertainty]
samples = 4
rank = 5
linearity_samples = 0
"""


def run(job, output, resume=False):
    return workflow.run(read_job(job), job.parent / output, SERIAL, Progress(), resume)


def test_a_schedule_with_constraints_and_a_scenario_resumes_from_each_iteration(tmp_path, monkeypatch):
    monkeypatch.setattr(workflow, "write_report", lambda *_: None)
    (tmp_path / "well.csv").write_text("x,z,value\n2000,500,2060\n2000,1500,2700\n")
    job, _ = write_survey(tmp_path, count=120, layers=LAYERS, more=SCHEDULE + CONSTRAINED)
    whole, stops = run(job, "whole"), 0
    stop_at_each_checkpoint(monkeypatch)
    while stops < 40 and not (tmp_path / "broken/summary.json").exists():
        try:
            run(job, "broken", resume=True)
        except Stopped:
            stops += 1
    assert stops >= whole["iterations"] + whole["scenarios"]["deep"]["iterations"]
    with h5py.File(tmp_path / "whole/results.h5") as one, h5py.File(tmp_path / "broken/results.h5") as other:
        for name in ("model/vp", "model/vp_std", "scenarios/deep/model/vp", "stages/iterations", "inversion/rms"):
            assert other[name][:] == pytest.approx(one[name][:], abs=0.05)
        assert other["constraints/1/multiplier"][:] == pytest.approx(one["constraints/1/multiplier"][:], rel=0.01)


def test_two_point_rays_resume_on_the_paths_that_they_had_reached(tmp_path):
    start, random = Problem.read(read_job(write_job(tmp_path)), SERIAL).first_state(), np.random.default_rng(0)
    detour = 3 * random.normal(size=start.prior.size)
    state, kept = (
        start.moved(detour).moved(random.normal(size=len(detour)) - detour),
        checkpoints.Checkpoints(SERIAL, tmp_path),
    )
    save_state(kept, state, {})
    for index in (0, 2, 3):
        before, after = (each.predictions[index] for each in (state, load_state(kept, start)[0]))
        assert np.array_equal(after.rays.paths.starts, before.rays.paths.starts)
        assert after.residual == pytest.approx(before.residual, abs=1e-4, nan_ok=True)


@pytest.mark.mpi
@pytest.mark.slow
def test_two_point_rays_saved_by_three_ranks_are_resumed_by_one(tmp_path):
    job = write_job(tmp_path)
    done = hpc_tomo("run", job, "--output", tmp_path / "out", ranks=3)
    assert done.returncode == 0, done.stderr
    (folder,) = (tmp_path / "out/checkpoints").iterdir()
    start = Problem.read(read_job(job), SERIAL).first_state()
    state, _ = load_state(checkpoints.Checkpoints(SERIAL, folder), start)
    with h5py.File(tmp_path / "out/results.h5") as file:
        for data, prediction, _ in state.sets():
            saved = file[f"data/{data.name}/residual"][:][data.table.rows]
            assert prediction.size == pytest.approx(saved, abs=1e-4, nan_ok=True)
