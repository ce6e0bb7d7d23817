import json

import numpy as np
import pytest

from hpc_tomo.calibration.coverage import LEVELS, Coverage
from hpc_tomo.calibration.simulation import simulate
from hpc_tomo.calibration.trials import run_trials
from hpc_tomo.errors import InputError
from hpc_tomo.files.results import Results
from hpc_tomo.job.reading import read_job
from hpc_tomo.model.start import start_model
from hpc_tomo.observations.offset import Offset
from hpc_tomo.problem import Problem
from hpc_tomo.progress import Progress
from hpc_tomo.survey.synthetic import random_picks
from tests.support import SERIAL, hpc_tomo, job_of, prior_draw, slopes_of, write_survey

FEW_SAMPLES = "[uncertainty]\nsamples = 32\n"


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("as_slopes", [True, False])
def test_simulated_picks_fit_their_truth_to_their_noise(dimension, as_slopes):
    job = job_of(dimension)
    start, truth = start_model(job), prior_draw(job, 1)
    data = slopes_of(random_picks(start, 500, np.random.default_rng(0)), start)
    data = data if as_slopes else Offset(data, np.zeros((500, data.components)))
    assert np.nanstd(data.predict(truth).residual) > 2
    clean, noisy = (each.predict(truth) for each in simulate(truth, data, 1, "test"))
    assert noisy.traced.mean() > 0.95
    assert np.nanmax(clean.size) < 0.05
    assert np.nanstd(noisy.residual) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("size", "verdict"), [(1.0, None), (1.3, "too narrow"), (0.7, "too wide")])
def test_coverage_tells_right_bars_from_wrong_ones(size, verdict):
    coverage, results, random = Coverage(), Results(), np.random.default_rng(0)
    for _ in range(30):
        coverage.add({"depth": size * random.normal(size=400), "fixed": np.empty(0)}, SERIAL)
    coverage.record(results)
    assert list(results.summary["coverage"]) == ["depth"]
    if verdict:
        assert verdict in results.warnings[0]
    else:
        assert not results.warnings
        assert coverage.observed("depth")[0] == pytest.approx(LEVELS, abs=0.02)


def test_depth_intervals_cover_as_they_state_with_a_well_tie(tmp_path):
    well = '[[constraint]]\non = "vp"\nvalue = 2100\nregion = { x = [2000, 2000], z = [500, 500] }\n'
    job, _ = write_survey(tmp_path, count=150, more=FEW_SAMPLES + well)
    results = run_trials(Problem.read(read_job(job), SERIAL), 20, Progress())
    for name in ("picks: depth", "vp"):
        found = results.summary["coverage"][name]
        assert found["cover_68"] == pytest.approx(0.683, abs=0.07)
        assert found["cover_95"] == pytest.approx(0.95, abs=0.04)


def test_a_job_without_bars_cannot_be_calibrated(tmp_path):
    job, _ = write_survey(tmp_path, count=20, more="[uncertainty]\nsamples = 0\n")
    with pytest.raises(InputError, match="no error bars to calibrate"):
        run_trials(Problem.read(read_job(job), SERIAL), 2, Progress())


@pytest.mark.mpi
def test_two_ranks_calibrate_as_one_does(tmp_path):
    job, _ = write_survey(tmp_path, count=150, more="shared_noise = { distance = 400, time = 0.2 }\n" + FEW_SAMPLES)
    done = hpc_tomo("calibrate", job, "--truths", 2, "--output", tmp_path / "out", ranks=2)
    assert done.returncode == 0, done.stderr
    found = json.loads((tmp_path / "out" / "calibration.json").read_text())["coverage"]
    for name, alone in run_trials(Problem.read(read_job(job), SERIAL), 2, Progress()).summary["coverage"].items():
        assert found[name] == pytest.approx(alone, abs=0.02)
    assert "picks: depth" in (tmp_path / "out" / "calibration.html").read_text()
