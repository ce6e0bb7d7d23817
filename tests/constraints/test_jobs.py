"""Whole jobs with constraints."""

import json

import h5py
import numpy as np
import pytest

from hpc_tomo.api import jobs
from hpc_tomo.constraints.rows import ConstraintRows
from hpc_tomo.inversion.gauss_newton import invert
from hpc_tomo.job.reading import read_job
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.posterior.conditioned import conditioned
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.run import run
from tests.support import GRID, LAYER, SERIAL, VP, hpc_tomo, results_of, write_survey

NO_BARS = "[uncertainty]\nsamples = 0\n"
FEW_BARS = "[uncertainty]\nsamples = 16\nrank = 20\nlinearity_samples = 1\n"
GRADIENT = '[[constraint]]\non = "vp"\nderivative = "z"\nmin = 0.45\n'
WELL = '[[constraint]]\nname = "well"\non = "vp"\nfile = "well.csv"\n'
TWO_LAYERS = """
[[layer]]
vp = { start = { top = 1800, gradient = 0.6 }, sigma = 120, correlation = [1500, 900], max = 2330 }
base = { name = "h1", start = 800, sigma = 100, correlation = [2500] }
[[layer]]
vp = { start = 2600, sigma = 120, correlation = [1500, 900] }
base = { name = "h2", start = 1900, sigma = 100, correlation = [2500] }
"""


def write_well(folder):
    (folder / "well.csv").write_text("x,z,value\n2000,500,2060\n2000,1000,2290\n")


def fit_of(path):
    problem = Problem.read(read_job(path), SERIAL)
    return problem, invert(problem.first_state(), problem.job.inversion, Progress(), problem.constraints.imposed)


@pytest.mark.parametrize("dimension", [2, 3])
def test_bounds_hold_at_every_node_though_the_start_and_the_truth_break_them(tmp_path, dimension):
    layers = LAYER[dimension].replace("sigma", "min = 1850, max = 2650, sigma")
    results = results_of(write_survey(tmp_path, dimension, 150, layers, NO_BARS)[0])
    vp, (summary,) = results.groups["model"]["vp"].values, results.summary.as_dict()["constraints"]
    assert (vp.min(), vp.max()) == pytest.approx((1850, 2650), abs=0.01)
    assert summary["violation_start"] == pytest.approx({2: 350, 3: 50}[dimension])
    assert summary["active"] == np.sum((vp < 1850.004) | (vp > 2649.996))
    assert results.summary.as_dict()["converged"]
    found = {name: each.values for name, each in results.groups["constraints/1"].items()}
    at_min, at_max = (found["multiplier"][found["state"] == state] for state in (1, 2))
    assert at_min.max() <= 0 <= at_max.min()
    assert at_min.min() < 0 < at_max.max()


def test_a_least_gradient_holds_between_neighbouring_nodes(tmp_path):
    vp = results_of(write_survey(tmp_path, count=200, more=GRADIENT + NO_BARS)[0]).groups["model"]["vp"].values
    assert np.diff(vp).min() / 250 == pytest.approx(0.45, abs=1e-3)
    assert np.diff(vp).min() / 250 > 0.45 - 1e-5


def test_constraints_that_are_slack_or_repeated_change_nothing(tmp_path):
    def final(more):
        return fit_of(write_survey(tmp_path, count=200, more=more)[0])[1].final.model.at_nodes(VP)

    write_well(tmp_path)
    assert final('[[constraint]]\non = "vp"\nmin = 1000\n') == pytest.approx(final(""), abs=0.5)
    repeated = 2 * GRADIENT + GRADIENT.replace("0.45", "0.4") + WELL + WELL.replace('name = "well"', "")
    assert final(repeated) == pytest.approx(final(GRADIENT + WELL), abs=0.5)


def test_a_multiplier_is_the_slope_of_the_least_cost(tmp_path):
    def solved(value):
        more = f'[[constraint]]\non = "vp"\nvalue = {value}\nregion = {{ x = [2000, 2000], z = [900, 900] }}\n'
        path, _ = write_survey(tmp_path, count=200, more=more + NO_BARS)
        path.write_text(path.read_text().replace("4e-06", "6e-06"))  # so that the noise scale stays at 1
        results = results_of(path)
        assert results.summary.as_dict()["data"]["picks"]["noise_scale"] == 1
        return results.groups["inversion"]["cost"].values[-1], results.groups["constraints/1"]["multiplier"].values

    (low, _), (_, multiplier), (high, _) = map(solved, (2230, 2235, 2240))
    assert abs(high - low) > 0.2
    assert multiplier == pytest.approx([(low - high) / 10], rel=0.05)


def test_depths_slopes_and_thicknesses_hold_and_a_bound_keeps_to_its_layer(tmp_path):
    (tmp_path / "tops.csv").write_text("x,z\n1000,770\n3000,840\n")
    more = """
    [[constraint]]
    on = "h1"
    file = "tops.csv"
    [[constraint]]
    on = "h1"
    derivative = "x"
    max = 0.04
    [[constraint]]
    on = "thickness"
    layer = 2
    min = 1120
    region = { x = [2000, 4000] }
    """
    _, fit = fit_of(write_survey(tmp_path, count=200, layers=TWO_LAYERS, more=more)[0])
    model, wells = fit.final.model, np.array([[1000.0, 0, 0], [3000, 0, 0]])
    h1, h2 = (model.at_nodes(Parameter(layer, BASE)).ravel() for layer in range(2))
    assert model.at_points(Parameter(0, BASE), wells) == pytest.approx([770, 840], abs=0.01)
    assert np.diff(h1).max() / 400 < 0.04 + 1e-5
    assert (h2 - h1)[5:].min() == pytest.approx(1120, abs=0.01)
    assert model.at_nodes(VP)[model.layer_of_nodes() == 0].max() < 2330.01
    assert model.at_nodes(VP).max() > 2800


def test_a_bound_reaches_the_nodes_that_an_interface_takes_in(tmp_path):
    more = '[[constraint]]\non = "h1"\nmin = 1010\nregion = { x = [2000, 2400] }\n'
    model = fit_of(write_survey(tmp_path, count=100, layers=TWO_LAYERS, more=more)[0])[1].final.model
    assert model.layer_of_nodes()[5, 0, 4] == 0  # at 1000 m, where the start has 2400 m/s
    assert model.at_nodes(VP)[model.layer_of_nodes() == 0].max() == pytest.approx(2330, abs=0.01)


def test_the_conditioned_prior_has_the_conditional_covariance(tmp_path, monkeypatch):
    monkeypatch.setattr("hpc_tomo.posterior.conditioned.COLUMNS_AT_ONCE", 3)
    write_well(tmp_path)
    problem, fit = fit_of(write_survey(tmp_path, count=50, more=WELL + WELL.replace('name = "well"', "") + GRADIENT)[0])
    rows = ConstraintRows(problem.constraints.imposed, fit.final.model, problem.prior)
    prior, identity = conditioned(fit.final, rows, fit.multipliers).prior, np.eye(problem.prior.size)
    free, held = problem.prior.root(identity), prior.root(identity)
    wells = problem.start.layout.point_rows(VP, np.array([[2000.0, 0, 500], [2000, 0, 1000]])).toarray()
    covariance = free @ free.T
    expected = covariance - covariance @ wells.T @ np.linalg.solve(wells @ covariance @ wells.T, wells @ covariance)
    assert held @ held.T == pytest.approx(expected, abs=1e-6)
    assert prior.root_transpose(np.eye(len(held))) == pytest.approx(held.T, abs=1e-9)


SCENARIOS = """
[[scenario]]
name = "slack <b>"
constraint = [{ on = "vp", min = 1000 }]
[[scenario]]
name = "fast"
samples = 16
constraint = [{ on = "vp", min = 2030, region = { x = [0, 1200], z = [250, 250] } }]
"""


@pytest.fixture(scope="module")
def whole_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("constrained")
    write_well(folder)
    (folder / "top.csv").write_text("x,t\n" + "".join(f"{x},1.0\n" for x in range(1000, 3001, 100)))
    horizon = '[[horizon]]\nname = "top"\nfile = "top.csv"\n'
    path, _ = write_survey(folder, count=200, more=WELL + GRADIENT + SCENARIOS + horizon + FEW_BARS)
    return folder, run(read_job(path), folder / "out", SERIAL, Progress())


def test_samples_meet_equalities_exactly(whole_run):
    folder, summary = whole_run
    with h5py.File(folder / "out/results.h5") as file:
        assert file["model/vp"][5, [2, 4]] == pytest.approx([2060, 2290], abs=0.005)
        assert file["model/vp_bar_total"][5, [2, 4]].max() < 1e-6 < 1 < file["model/vp_bar_total"][0, 4]
    well, gradient = summary["constraints"]
    assert well["samples_beyond"] == 0 == gradient["samples_beyond"]


def test_scenarios_are_compared_in_fit_and_in_depths(whole_run):
    folder, summary = whole_run
    reference, slack, fast = summary["scenario_reference"], *summary["scenarios"].values()
    assert slack["data_cost"] == pytest.approx(reference["data_cost"], abs=0.1)
    assert slack["depth_change"]["horizons/top"]["rms"] < 0.2
    assert fast["data_cost"] > reference["data_cost"] + 10
    with h5py.File(folder / "out/results.h5") as file:
        assert file["scenarios/fast/model/vp"][:4, 1].min() == pytest.approx(2030, abs=0.01)
        change = file["scenarios/fast/data/picks/z"][:] - file["data/picks/z"][:]
        assert fast["depth_change"]["data/picks"]["mean"] == pytest.approx(np.nanmean(change))
        top, moved = file["horizons/top"], file["scenarios/fast/horizons/top"]
        expected = moved["z"][:] - np.interp(moved["x"][:], top["x"][:], top["z"][:], np.nan, np.nan)
        assert moved["z_change"][3:-3] == pytest.approx(expected[3:-3])
    page = (folder / "out/report.html").read_text()
    assert "slack &lt;b&gt;" in page
    assert "truncated at the inequalities" in page


def test_a_scenario_has_samples_of_its_own_that_keep_its_limits(whole_run):
    folder, summary = whole_run
    with h5py.File(folder / "out/results.h5") as file:
        bars = file["scenarios/fast/bars"]
        assert file["model/vp_low"][:4, 1].max() < 2029.99 < bars["model/vp_low"][:4, 1].min()
        assert np.nanmedian(bars["horizons/top/z_std"][:]) > 0
        assert "bars" not in file["scenarios/slack <b>"]
    assert summary["scenarios"]["fast"]["samples"] == 16
    assert "median std of top" in (folder / "out/report.html").read_text()


@pytest.mark.mpi
@pytest.mark.slow
def test_three_ranks_on_petsc_agree_with_one_on_scipy(whole_run):
    folder, serial = whole_run
    done = hpc_tomo("run", folder / "job.toml", "--output", folder / "ranks", ranks=3)
    assert done.returncode == 0, done.stderr
    with h5py.File(folder / "out/results.h5") as one, h5py.File(folder / "ranks/results.h5") as three:
        for name in ("model/vp", "model/vp_std", "scenarios/fast/model/vp"):
            assert three[name][:] == pytest.approx(one[name][:], abs=0.5)
        assert three["constraints/1/multiplier"][:] == pytest.approx(one["constraints/1/multiplier"][:], rel=0.05)
    summary = json.loads((folder / "ranks/summary.json").read_text())
    assert [each["points"] for each in summary["constraints"]] == [each["points"] for each in serial["constraints"]]


@pytest.mark.mpi
def test_a_contradiction_ends_all_ranks_with_status_2_and_one_message(tmp_path):
    write_well(tmp_path)
    done = hpc_tomo("run", write_survey(tmp_path, count=20, more=WELL + GRADIENT.replace("0.45", "0.55"))[0], ranks=2)
    assert done.returncode == 2
    assert done.stderr.count("contradict each other") == 1
    assert "well.csv line 3" in done.stderr


def test_a_scenario_s_depths_are_compared_beside_markers_and_planned_wells(tmp_path):
    (tmp_path / "tops.csv").write_text("x,z,name\n1000,800,h1\n")
    more = '[[data]]\nkind = "markers"\nfile = "tops.csv"\n[[well]]\nname = "planned"\npoint = [2000]\n'
    more += '[[scenario]]\nname = "deep"\nconstraint = [{ on = "h2", min = 1950 }]\n'
    results = results_of(write_survey(tmp_path, count=100, layers=TWO_LAYERS, more=more + NO_BARS)[0])
    changes = results.summary.as_dict()["scenarios"]["deep"]["depth_change"]
    assert set(changes) == {"interfaces/h1", "interfaces/h2", "data/picks"}
    assert changes["interfaces/h2"]["mean"] > 20


def test_a_step_that_puts_a_constrained_point_in_a_fixed_layer_ends_the_inversion_but_not_the_run(tmp_path):
    """The marker draws the water's base down past a point that must be fast."""
    (tmp_path / "tops.csv").write_text("x,z,name\n2000,560,h1\n")
    (tmp_path / "well.csv").write_text("x,z,value\n2000,520,2600\n")
    layers = '[[layer]]\nvp.start = 1500\nbase = { name = "h1", start = 500, sigma = 100, correlation = [2500] }\n'
    layers += "[[layer]]\nvp = { start = 2600, sigma = 100, correlation = [1500, 900] }\n"
    data = '[[data]]\nkind = "markers"\nfile = "tops.csv"\n'
    (tmp_path / "job.toml").write_text(GRID[2] + layers + data + WELL + NO_BARS)
    results = results_of(tmp_path / "job.toml")
    (warning,) = (each for each in results.warnings if "converge" in each)
    assert "did not converge: its next step moves an interface" in warning
    assert "well.csv line 2" in warning
    assert not any(each["violated"] for each in results.summary.as_dict()["constraints"])


def test_a_region_that_holds_no_node_of_its_layer_is_a_warning(tmp_path, capsys):
    table = '[[constraint]]\nname = "{}"\non = "vp"\nmin = 1000\nregion = {{ z = [1500, 1750] }}\n{}\n'
    more = table.format("misplaced", "layer = 1") + table.format("in either layer", "")
    job, _ = write_survey(tmp_path, count=30, layers=TWO_LAYERS, more=more + NO_BARS + "[inversion]\niterations = 0\n")
    (warning,) = (each for each in results_of(job).warnings if "constrains nothing" in each)
    assert warning.startswith("'misplaced'")
    assert "lies in layer 1." in warning
    assert "'misplaced' constrains nothing: in the start model" in jobs.check(job)
    jobs.invert(job)
    assert capsys.readouterr().out.count("constrains nothing") == 1
