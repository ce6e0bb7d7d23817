import json

import numpy as np
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.calibration.coverage import LEVELS, Coverage
from hpc_tomo.calibration.simulation import simulate
from hpc_tomo.calibration.trials import read_for_trials, run_trials
from hpc_tomo.job.reading import read_job
from hpc_tomo.model.start import start_model
from hpc_tomo.observations.perturbed import PerturbedObservations
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.results.tree import Results
from hpc_tomo.synthetic.slopes import random_picks
from hpc_tomo.workflow.problem import Problem
from tests.support import GRID, SERIAL, hpc_tomo, job_of, prior_draw, slopes_of, write_survey

FEW_SAMPLES = "[uncertainty]\nsamples = 32\n"


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("as_slopes", [True, False])
def test_simulated_picks_fit_their_truth_to_their_noise(dimension, as_slopes):
    job = job_of(dimension)
    start, truth = start_model(job), prior_draw(job, 1)
    data = slopes_of(random_picks(start, 500, np.random.default_rng(0)), start)
    data = data if as_slopes else PerturbedObservations(data, np.zeros((500, data.components)))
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
    assert list(results.summary.as_dict()["coverage"]) == ["depth"]
    if verdict:
        assert verdict in results.warnings[0]
    else:
        assert not results.warnings
        assert coverage.observed("depth")[0] == pytest.approx(LEVELS, abs=0.02)


def test_right_bars_are_seldom_failed_on_few_truths():
    random, failed = np.random.default_rng(0), 0
    for _ in range(200):
        coverage, results = Coverage(), Results()
        for _ in range(3):
            coverage.add({"depth": random.normal(size=60)}, SERIAL)
        coverage.record(results)
        failed += bool(results.warnings)
    assert failed < 10  # three standard errors, taken as exact, fail one in ten


def test_depth_intervals_cover_as_they_state_with_a_well_tie(tmp_path):
    well = '[[constraint]]\non = "vp"\nvalue = 2100\nregion = { x = [2000, 2000], z = [500, 500] }\n'
    job, _ = write_survey(tmp_path, count=150, more=FEW_SAMPLES + well)
    results = run_trials(Problem.read(read_job(job), SERIAL), 20, Progress())
    for name in ("picks: depth", "vp"):
        found = results.summary.as_dict()["coverage"][name]
        assert found["cover_68"] == pytest.approx(0.683, abs=0.07)
        assert found["cover_95"] == pytest.approx(0.95, abs=0.04)


LAYERS = """
[[layer]]
vp = { start = 2000, sigma = 50, correlation = [inf, inf] }
base = { name = "base", start = 800, sigma = 20, correlation = [3000] }
[[layer]]
vp = { start = 2500, sigma = 50, correlation = [3000, inf] }
[[data]]
kind = "reflection"
file = "times.csv"
interface = "base"
sigma_t = 0.002
[[data]]
kind = "markers"
file = "wells.csv"
sigma_z = 2
[[horizon]]
name = "top"
file = "top.csv"
sigma_t = 0.05
correlation = 1000
"""


def test_times_markers_and_surfaces_are_calibrated_whatever_their_real_values(tmp_path):
    ends = [(x, x + offset) for x in range(200, 2800, 200) for offset in (200, 1000)]
    (tmp_path / "times.csv").write_text("sx,sz,rx,rz,t\n" + "".join(f"{s},0,{r},0,0.5\n" for s, r in ends))
    (tmp_path / "wells.csv").write_text("x,z,name\n1500,600,base\n2000,1000,top\n")
    (tmp_path / "top.csv").write_text("x,t\n" + "".join(f"{x},1.2\n" for x in range(500, 3600, 250)))
    (tmp_path / "job.toml").write_text(GRID[2] + LAYERS + FEW_SAMPLES)
    found = run_trials(read_for_trials(read_job(tmp_path / "job.toml"), SERIAL), 15, Progress())
    assert set(found.summary.as_dict()["coverage"]) == {"vp", "interface base: depth", "horizon top: depth"}
    # Each of these is nearly one number per truth, so only a miss beyond chance counts.
    assert not found.warnings
    assert min(each["cover_95"] for each in found.summary.as_dict()["coverage"].values()) > 0.75


def test_a_job_without_bars_cannot_be_calibrated(tmp_path):
    job, _ = write_survey(tmp_path, count=20, more="[uncertainty]\nsamples = 0\n")
    with pytest.raises(InputError, match="no error bars to calibrate"):
        run_trials(Problem.read(read_job(job), SERIAL), 2, Progress())


@pytest.mark.mpi
@pytest.mark.slow
def test_two_ranks_calibrate_as_one_does(tmp_path):
    job, _ = write_survey(tmp_path, count=150, more="shared_noise = { distance = 400, time = 0.2 }\n" + FEW_SAMPLES)
    done = hpc_tomo("calibrate", job, "--truths", 2, "--output", tmp_path / "out", ranks=2)
    assert done.returncode == 0, done.stderr
    found = json.loads((tmp_path / "out" / "calibration.json").read_text())["coverage"]
    for name, alone in (
        run_trials(Problem.read(read_job(job), SERIAL), 2, Progress()).summary.as_dict()["coverage"].items()
    ):
        assert found[name] == pytest.approx(alone, abs=0.02)
    assert "picks: depth" in (tmp_path / "out" / "calibration.html").read_text()
