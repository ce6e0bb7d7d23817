"""Wells as data, in a uniform elliptic earth whose surface picks cannot tell delta."""

import json

import numpy as np
import pandas as pd
import pytest

from hpc_tomo.job.reading import read_job
from hpc_tomo.workflow.problem import Problem
from tests.interpretation.test_realisations import write_job
from tests.support import SERIAL, as_csr, hpc_tomo, prior_draw, results_of

VERTICAL, DELTA = 2000.0, 0.08
MOVEOUT, DEPTHS = VERTICAL * np.sqrt(1 + 2 * DELTA), {"upper": 600.0, "lower": 1200.0}
JOB = """
[grid]
origin = [-1000, 0]
extent = [5000, 2000]
spacing = [1000, 500]
[[layer]]
vp = {{ start = 2100, sigma = 200, correlation = [inf, inf], nmo = true }}
eta.start = 0
delta = {{ start = 0{delta} }}
[inversion]
horizon_markers = true
[uncertainty]
samples = 64
linearity_samples = 0
[[data]]
kind = "slopes"
file = "picks.csv"
sigma_t = 0.001
sigma_p = 2e-6
[[horizon]]
name = "lower"
file = "lower.csv"
[[horizon]]
name = "upper"
file = "upper.csv"
"""
FREE = ", sigma = 0.05, correlation = [inf, inf]"
MARKERS = '[[data]]\nkind = "markers"\nfile = "tops.csv"\n'
CHECKSHOT = '[[data]]\nkind = "direct"\nfile = "checkshot.csv"\nsigma_t = 0.001\n'


def write(folder, delta, more="", wells=(1000,), delay=0.0):
    random = np.random.default_rng(0)
    middle, offset, depth = random.uniform([0, 100, 300], [3000, 1500, 1600], (300, 3)).T
    t = np.hypot(offset / MOVEOUT, 2 * depth / VERTICAL)
    psx, prx = np.outer([-1, 1], offset / (t * MOVEOUT**2)) + random.normal(0, 2e-6, (2, 300))
    picks = {"sx": middle - offset / 2, "sz": 0, "rx": middle + offset / 2, "rz": 0, "t": t, "psx": psx, "prx": prx}
    levels = np.arange(200, 1500, 50.0)
    times = levels / VERTICAL + delay + random.normal(0, 0.0008, len(levels))
    tables = {
        "picks": picks,
        "tops": {"x": wells, "z": DEPTHS["upper"], "name": "upper", "well": [f"W{x}" for x in wells]},
        "checkshot": {"sx": 1000, "sz": 0, "rx": 1000, "rz": levels, "t": times},
    } | {name: {"x": np.arange(500, 2501, 250), "t": 2 * z / VERTICAL} for name, z in DEPTHS.items()}
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    (folder / "job.toml").write_text(JOB.format(delta=delta) + more)
    return folder / "job.toml"


def lower(results, name):
    return np.mean(results.groups["horizons/lower"][name].values)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_horizons_misties_change_as_their_rows_say(tmp_path, dimension):
    markers = {"x": [1210, 1730, 1500], "y": [1010, 1490, 1250], "z": 900.0, "name": ["top", "top", "base"]}
    path = write_job(tmp_path, "", dimension, markers={k: v for k, v in markers.items() if k != "y" or dimension == 3})
    path.write_text(path.read_text().replace("[inversion]", "[inversion]\nhorizon_markers = true"))
    problem = Problem.read(read_job(path), SERIAL)
    direction = prior_draw(problem.job, 1).update.ravel()
    data, start = problem.data[1], problem.start
    more, less = (data.predict(start.moved(step * direction)).residual[:, 0] for step in (0.05, -0.05))
    rows = as_csr([data.linearise(start, data.predict(start))], start.layout.size)
    assert rows @ direction == pytest.approx((more - less) / 0.1, rel=0.01)


def test_without_a_well_the_doubt_is_anisotropy_and_its_split_sums_to_the_bars(tmp_path):
    results = results_of(write(tmp_path, FREE))
    found = results.summary.horizons["lower"]
    assert found.std == pytest.approx(0.05 * lower(results, "z"), rel=0.03)
    assert found.std == pytest.approx(lower(results, "z_std"), rel=0.3)
    assert (found.causes["anisotropy"] > 0.99, found.hidden_by_delta) == (True, None)


def test_a_fixed_delta_is_said_to_hide_what_it_does(tmp_path):
    isotropic = results_of(write(tmp_path, ""))
    hidden = lower(isotropic, "z") - lower(results_of(write(tmp_path, ".05")), "z")
    assert isotropic.summary.horizons["lower"].hidden_by_delta == pytest.approx(hidden, rel=0.01)


@pytest.mark.parametrize("well", [MARKERS, CHECKSHOT])
def test_a_well_teaches_delta_and_corrects_another_horizon(tmp_path, well):
    results = results_of(write(tmp_path, FREE, well))
    assert results.groups["model"]["delta"].values.mean() == pytest.approx(DELTA, abs=0.005)
    assert lower(results, "z") == pytest.approx(DEPTHS["lower"], abs=2)
    assert lower(results, "z_std") < 3
    assert not results.warnings


def test_a_well_is_predicted_blind_without_its_checkshot(tmp_path):
    found = results_of(write(tmp_path, FREE, MARKERS + CHECKSHOT)).groups["markers"]
    assert found["mistie_left_out_std"].values == pytest.approx([0.05 * DEPTHS["upper"]], rel=0.2)
    assert found["mistie_left_out"].values == pytest.approx([DEPTHS["upper"] * DELTA], rel=0.15)


def test_a_checkshot_that_disagrees_keeps_its_weight_and_names_the_delta_that_would_mend_it(tmp_path):
    results = results_of(write(tmp_path, "", CHECKSHOT))
    (found,) = results.summary.disagreements
    assert results.summary.fit.data["checkshot"].noise_scale < 1.5
    assert (found.data, found.stretch) == (["checkshot"], pytest.approx(MOVEOUT / VERTICAL - 1, rel=0.15))
    assert any("in delta would reconcile them: give delta a sigma" in each for each in results.warnings)


def test_tops_of_other_surfaces_keep_their_rows_and_bear_on_nothing(tmp_path):
    job = write(tmp_path, FREE, MARKERS)
    (tmp_path / "tops.csv").write_text("x,z,name\n1000,90,Seabed\n1000,600,upper\n1000,9000,Basement\n1000,,Salt\n")
    results = results_of(job)
    assert results.groups["data/tops"]["status"].values.tolist() == [12, 0, 12, 12]
    assert lower(results, "z") == pytest.approx(DEPTHS["lower"], abs=2)
    assert not any("not used" in each for each in results.warnings)


def test_a_late_checkshot_is_called_late(tmp_path):
    results = results_of(write(tmp_path, FREE, CHECKSHOT, delay=0.012))
    assert results.summary.disagreements[0].shift == pytest.approx(0.012, abs=0.001)
    assert any("Check their datum" in each for each in results.warnings)


def test_an_error_of_interpretation_is_tied_at_the_well_and_not_taught_to_the_model(tmp_path):
    results = results_of(write(tmp_path, FREE, "sigma_z = 10\ncorrelation = 300\n" + MARKERS))
    upper = results.groups["horizons/upper"]
    at_well, far = np.interp([1000, 2250], upper["x"].values, upper["z_std"].values)
    assert at_well < 1.5
    assert far == pytest.approx(np.hypot(10, 10), rel=0.35)
    assert lower(results, "z_std") == pytest.approx(20, rel=0.35)


def test_a_horizon_on_picked_gathers_is_timed_no_better_than_the_picks(tmp_path):
    job = write(tmp_path, FREE, MARKERS)
    pd.read_csv(tmp_path / "picks.csv").assign(patch_radius=100, sigma_t=0.004).to_csv(
        tmp_path / "picks.csv", index=False
    )
    found = results_of(job).summary.horizons["upper"].std
    assert found == pytest.approx(np.hypot(1, 0.004 * 2100 / 2), rel=0.05)


@pytest.mark.mpi
@pytest.mark.slow
def test_on_two_ranks_each_of_two_wells_predicts_the_other(tmp_path):
    done = hpc_tomo("run", write(tmp_path, FREE, MARKERS, wells=(1000, 2000)), "--output", tmp_path / "out", ranks=2)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "out/summary.json").read_text())["markers"]["left_out_rms"] < 0.2
    page = (tmp_path / "out/report.html").read_text()
    assert "Predicted blind" in page
    assert "against ±1.4 m" in page
