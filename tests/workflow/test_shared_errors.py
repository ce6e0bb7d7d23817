"""Errors that run along reflectors, estimated and allowed for in one run."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

from hpc_tomo.base.errors import Stopped
from hpc_tomo.inversion.linearised import Linearised
from hpc_tomo.inversion.variances import likeliest_variances
from hpc_tomo.job.reading import read_job
from hpc_tomo.observations.near_surface import near_surface
from hpc_tomo.observations.shared_errors import events_of, patterns
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.results.checkpoints import Checkpoints
from hpc_tomo.results.tree import Results
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.run import fit_model, solve
from tests.support import SERIAL, hpc_tomo, results_of, stop_at_each_checkpoint

SPEED, DEPTH, SIGMA_P = 2000.0, 1000.0, 2e-6
JOB = f"""
[grid]
origin = [-1000, 0]
extent = [5000, 2000]
spacing = [1000, 400]
[[layer]]
vp = {{ start = 2100, sigma = 200, correlation = [inf, 4000] }}
[[horizon]]
name = "top"
file = "top.csv"
[uncertainty]
samples = 32
linearity_samples = 0
[[data]]
kind = "slopes"
file = "picks.csv"
sigma_t = 0.001
sigma_p = {SIGMA_P}
"""


def write_line(folder, seed, bias=0.02, more=""):
    """Level reflectors in a uniform earth. Each one's move-out is wrong by its own share, with this rms."""
    random, depths = np.random.default_rng(seed), np.arange(400, 1601, 150.0)
    middle, offset, number = (
        each.ravel() for each in np.meshgrid(np.arange(0, 3001, 300), np.arange(200, 1401, 200), range(9))
    )
    t = np.hypot(offset, 2 * depths[number]) / SPEED
    slope = offset / (t * SPEED**2) * (1 + random.normal(0, bias, 9))[number]
    psx, prx = np.array([-slope, slope]) + random.normal(0, SIGMA_P, (2, len(t)))
    picks = {"sx": middle - offset / 2, "sz": 0, "rx": middle + offset / 2, "rz": 0, "t": t, "psx": psx, "prx": prx}
    pd.DataFrame(picks).to_csv(folder / "picks.csv", index=False)
    pd.DataFrame({"x": np.arange(500, 2501, 250), "t": 2 * DEPTH / SPEED}).to_csv(folder / "top.csv", index=False)
    (folder / "job.toml").write_text(JOB + more)
    return folder / "job.toml"


def test_bars_hold_the_truth_though_whole_reflectors_are_biased(tmp_path):
    found = [results_of(write_line(tmp_path, seed)) for seed in range(6)]
    error, std = (np.array([np.mean(each.groups["horizons/top"][k].values) for each in found]) for k in ("z", "z_std"))
    assert np.sqrt(np.mean(((error - DEPTH) / std) ** 2)) < 1.6
    assert std.max() < 0.025 * DEPTH
    assert all(each.summary.horizons["top"].causes["shared_error"] > 0.5 for each in found)
    sizes = [each.summary.shared_errors["picks"].patterns["whole_reflectors"] for each in found]
    assert np.median(sizes) == pytest.approx(0.02 * 2e-4, rel=0.6)  # the bias, times the rms slope
    picks = found[0].groups["data/picks"]
    assert np.mean(picks["residual_own"].values ** 2) < np.mean(picks["residual"].values ** 2)


def test_bars_widen_where_rays_fit_badly_by_the_velocity_that_the_misfit_amounts_to(tmp_path):
    job = write_line(tmp_path, 0, bias=0)
    job.write_text(job.read_text().replace("[inf, 4000]", "[4000, 4000]").replace("[1000, 400]", "[500, 400]"))
    picks = pd.read_csv(tmp_path / "picks.csv").assign(patch_radius=100)
    error = np.where(picks.sx + picks.rx > 4000, 0.04 * picks.prx, 0) * np.random.default_rng(0).normal(size=len(picks))
    picks.assign(
        psx=picks.psx - error,
        prx=picks.prx + error,
        sigma_p=np.hypot(SIGMA_P, np.sqrt(2) * 0.04 * picks.prx * (error != 0)),
    ).to_csv(tmp_path / "picks.csv", index=False)
    std = results_of(job).groups["horizons/top"]["z_std"].values
    std = std[np.isfinite(std)]
    assert std[0] < std[-1] / 2
    assert std[-1] == pytest.approx(0.02 * DEPTH, rel=0.5)


@pytest.mark.parametrize("share", [0.0, 0.4])
def test_bars_hold_the_slowing_that_common_multiples_leave_in_all_picks(tmp_path, share):
    job, pull = write_line(tmp_path, 0, bias=0), 0.1 * share
    job.write_text(job.read_text().replace("samples = 32", "samples = 128"))
    picks = pd.read_csv(tmp_path / "picks.csv").assign(patch_radius=100, multiple_share=share)
    picks.assign(psx=picks.psx * (1 + pull), prx=picks.prx * (1 + pull)).to_csv(tmp_path / "picks.csv", index=False)
    results = results_of(job)
    z, std = (np.nanmean(results.groups["horizons/top"][name].values) for name in ("z", "z_std"))
    shallower = DEPTH * (1 - (1 + pull) ** -0.5)  # the move-out is one over the squared velocity
    assert (DEPTH - z, std) == pytest.approx((shallower, shallower), rel=0.2, abs=2)
    assert results.summary.horizons["top"].std == pytest.approx(shallower, rel=0.2, abs=2)
    assert any("40% of the events behind 'picks' were multiples" in each for each in results.warnings) == bool(share)


def test_first_breaks_beside_slopes_get_the_window_that_their_residuals_ask_for(tmp_path):
    job = write_line(tmp_path, 0, more='[[data]]\nkind = "direct"\nfile = "first.csv"\nsigma_t = 0.001\n')
    sx, offset = (each.ravel() for each in np.meshgrid(np.arange(0, 2001, 100.0), np.arange(50, 1001, 50.0)))
    t = offset / SPEED + 0.002 * np.sin(sx / 150) * np.sin((sx + offset) / 150)
    pd.DataFrame({"sx": sx, "sz": 0, "rx": sx + offset, "rz": 0, "t": t}).to_csv(tmp_path / "first.csv", index=False)
    assert np.median(results_of(job).groups["data/first"]["multiplicity"].values) > 3


def test_independent_noise_gets_no_allowance(tmp_path):
    assert results_of(write_line(tmp_path, 0, bias=0)).summary.shared_errors == {}


@pytest.fixture
def with_one_pattern(tmp_path):
    problem = Problem.read(read_job(write_line(tmp_path, 1)), SERIAL)
    state = problem.first_state()
    state.data[0].corrections = patterns(state.data[0], events_of(*state.sets()[0][:2], SERIAL), 1, 1e-6, SERIAL)[1:2]
    return state.with_noises(state.noises)


def test_the_estimated_size_is_where_the_dense_marginal_likelihood_peaks(with_one_pattern):
    state = with_one_pattern
    for _ in range(3):
        problem = Linearised(state, *state.linearise())
        state = state.moved(problem.system.solve(-problem.residual, -state.w, 1e-6).w).rescaled()
    (block,), (hessian, residual) = state.prior.unknowns.blocks, state.linearise()
    found = likeliest_variances(state, [[block.name]], {}, (), is_sure=True)
    design = np.column_stack([hessian.forward(unit) for unit in np.eye(state.prior.size)])
    data, noise = design @ state.w - residual, (found.scales[0] / state.scales[0]) ** 2

    def cost(log):
        scaled = design * np.where(np.arange(len(state.w)) < len(state.w) - block.size, 1, np.exp(log))
        covariance = scaled @ scaled.T + noise * np.eye(len(data))
        return data @ np.linalg.solve(covariance, data) + np.linalg.slogdet(covariance)[1]

    best = minimize_scalar(cost, bounds=(-2, 3), options={"xatol": 0.01}).x
    assert found.sigmas[block.name] == pytest.approx(block.sigma * np.exp(best), rel=0.12)


@pytest.mark.parametrize("many", [0, 10**6])
def test_a_block_of_solves_matches_dense_algebra(with_one_pattern, monkeypatch, many):
    monkeypatch.setattr("hpc_tomo.inversion.block_solve.MANY_UNKNOWNS", many)
    monkeypatch.setattr("hpc_tomo.inversion.block_solve.NARROW", 4)
    problem = Linearised(with_one_pattern, *with_one_pattern.linearise())
    units = np.eye(with_one_pattern.prior.size)
    dense = units + np.column_stack([problem.hessian.apply(unit) for unit in units])
    solved = problem.solver.solve(np.column_stack([units[:, -8:], 0 * units[0]]), 1e-3)
    assert solved[:, :8] == pytest.approx(np.linalg.inv(dense)[:, -8:], abs=5e-3)
    assert not solved[:, 8].any()


def test_a_smooth_delay_tilts_a_pick_by_its_own_derivative(with_one_pattern):
    value, slope = list(near_surface(with_one_pattern.data[0], 1, 1400.0, 0.002, SERIAL))[:2]
    u, sources = np.random.default_rng(0).normal(size=value.block.size), with_one_pattern.data[0].picks.sources
    columns, weights = value.surface.at(sources + np.array([1e-3, 0, 0]))
    moved = np.sum(weights[0] * u[columns], axis=1)
    assert (moved - value.amounts(u)) / 1e-3 == pytest.approx(slope.amounts(u), abs=1e-6)
    assert value.weights.sum(axis=1) == pytest.approx(1)


def test_a_run_that_stops_at_every_checkpoint_finds_the_same_errors(tmp_path, monkeypatch):
    problem = Problem.read(read_job(write_line(tmp_path, 2, more="statics.source = 0.002")), SERIAL)
    whole = solve(problem, Progress())
    stop_at_each_checkpoint(monkeypatch)
    results, fit = Results(), None
    while fit is None:
        try:
            fit = fit_model(problem, Progress(), results, Checkpoints(SERIAL, tmp_path))
        except Stopped:
            continue
    expected, found = whole.summary.shared_errors["picks"], results.summary.shared_errors["picks"]
    assert found.patterns == pytest.approx(expected.patterns, rel=0.02)
    assert found.near_surface == pytest.approx(expected.near_surface, rel=0.02)
    assert fit.final.model.update == pytest.approx(
        whole.groups["coefficients/layer1_vp"]["update"].values[:, 0], abs=0.5
    )


@pytest.mark.mpi
@pytest.mark.slow
def test_two_ranks_find_the_same_errors_and_causes(tmp_path):
    job = write_line(tmp_path, 2, more="statics.source = 0.002")
    alone = results_of(job).summary
    done = hpc_tomo("run", job, "--output", tmp_path / "out", ranks=2)
    assert done.returncode == 0, done.stderr
    shared = json.loads((tmp_path / "out/summary.json").read_text())
    assert shared["shared_errors"]["picks"]["patterns"] == pytest.approx(
        alone.shared_errors["picks"].patterns, rel=0.03
    )
    assert shared["horizons"]["top"]["causes"] == pytest.approx(alone.horizons["top"].causes, abs=0.02)
    assert shared["statics"]["source"]["rms"] == pytest.approx(alone.statics["source"].rms, rel=0.03)
    assert "could not be" not in (tmp_path / "out/report.html").read_text()
