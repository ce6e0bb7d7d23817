"""hpc-tomo init on first arrivals whose times have closed forms."""

import numpy as np
import pandas as pd
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.model.start import start_model
from hpc_tomo.workflow.problem import Problem
from tests.proposal.test_first_job import init
from tests.support import SERIAL, VP, hpc_tomo, job_of, results_of

NOISE = 3e-4


def spread(shots=None):
    shots = np.arange(0.0, 73, 6) if shots is None else shots
    sx, rx = (each.ravel() for each in np.meshgrid(shots, np.arange(0.0, 73, 2)))
    return pd.DataFrame({"sx": sx, "sz": 0.0, "rx": rx, "rz": 0.0})[sx != rx]


def noisy(picks, times):
    return picks.assign(t=times + NOISE * np.random.default_rng(0).normal(size=len(picks)))


def over_bedrock(picks, cover=350.0, depth=3.0, rock=2800.0):
    offset = np.abs(picks.sx - picks.rx)
    return noisy(picks, np.minimum(offset / cover, offset / rock + 2 * depth * np.sqrt(cover**-2 - rock**-2)))


def in_a_gradient(distance, top=500.0, gradient=60.0):
    return 2 * np.arcsinh(gradient * distance / (2 * top)) / gradient


def test_a_slow_cover_on_a_half_space_gives_the_bedrock_its_velocity(tmp_path):
    job = init(tmp_path, over_bedrock(spread()))
    vp, data = job.layer[0].vp, job.data[0]
    assert (vp.start.values[0], vp.start.values[-1]) == pytest.approx((350, 2800), rel=0.04)
    assert data.sigma_t == pytest.approx(NOISE, rel=0.25)
    assert max(data.statics.source or 0, data.statics.receiver or 0) < NOISE
    job.path.write_text(job.text.replace("samples = 200", "samples = 16"))
    results = results_of(job.path)
    model = {name: each.values for name, each in results.groups["model"].items()}
    rock = model["z"] > 4.5
    assert np.mean((np.abs(model["vp"] - 2800) < 1.96 * model["vp_std"])[:, rock]) > 0.9
    assert np.median(model["vp_std"][model["coverage"] == 0]) > 0.1 * 2800
    assert results.summary.posterior.unphysical_samples == 0


def test_on_a_slope_the_start_hangs_from_the_ground_and_the_noise_is_the_picks(tmp_path):
    picks = spread().assign(sz=lambda p: -100 - 0.4 * p.sx, rz=lambda p: -100 - 0.4 * p.rx)
    job = init(tmp_path, noisy(picks, in_a_gradient(np.hypot(picks.sx - picks.rx, picks.sz - picks.rz))))
    assert job.data[0].sigma_t == pytest.approx(NOISE, rel=0.25)
    problem = Problem.read(job, SERIAL)
    below = problem.start.grid.local(np.array([[20.0, -108 + 10], [60.0, -124 + 10]]))
    assert problem.start.at_points(VP, below) == pytest.approx(500 + 60 * 10 / np.hypot(1, 0.4), rel=0.03)
    assert problem.first_state().rms() < 1.5


@pytest.mark.parametrize("first_shot", [0.0, 1.0])  # on the geophones, or between them
@pytest.mark.parametrize("end", ["source", "receiver"])
def test_delays_become_statics_and_not_noise(tmp_path, end, first_shot):
    picks = over_bedrock(spread(np.arange(first_shot, 73, 6)))
    stations = np.unique(picks[end[0] + "x"], return_inverse=True)[1]
    delays = 0.0012 * np.random.default_rng(1).normal(size=stations.max() + 1)
    data = init(tmp_path, picks.assign(t=picks.t + delays[stations])).data[0]
    assert getattr(data.statics, end) == pytest.approx(delays.std(), rel=0.35)
    assert data.sigma_t == pytest.approx(NOISE, rel=0.35)


def test_a_checkshot_keeps_a_gradient(tmp_path):
    depths = np.arange(100.0, 2000, 50)
    picks = pd.DataFrame({"sx": 0.0, "sz": 0.0, "rx": 0.0, "rz": depths})
    job = init(tmp_path, noisy(picks, np.log1p(0.6 * depths / 1800) / 0.6))
    start = job.layer[0].vp.start
    assert (start.top, start.gradient) == pytest.approx((1800, 0.6), rel=0.01)
    assert job.data[0].sigma_t < 3 * NOISE


def test_a_few_picks_still_give_a_job_that_can_be_read(tmp_path):
    picks = spread([0.0]).head(5)
    assert Problem.read(init(tmp_path, noisy(picks, in_a_gradient(picks.rx))), SERIAL).first_state().traced() == 5


def test_the_job_is_the_same_on_two_ranks(tmp_path):
    text = init(tmp_path, over_bedrock(spread())).text
    assert hpc_tomo("init", tmp_path / "picks.csv", "--force", ranks=2).returncode == 0
    assert (tmp_path / "job.toml").read_text() == text


def test_residuals_far_below_the_stated_noise_are_told(tmp_path):
    job = init(tmp_path, noisy(picks := spread(), in_a_gradient(np.abs(picks.sx - picks.rx))))
    text = job.text.replace("samples = 200", "samples = 0").replace("sigma_t = ", "sigma_t = 0.003 # ")
    job.path.write_text(text)
    assert any("are only 0.09" in each or "are only 0.1 " in each for each in results_of(job.path).warnings)


def test_a_profile_is_linear_between_its_depths_and_level_beyond():
    layer = "[[layer]]\nvp.start = { depths = [0, 1250], values = [1500, 2500] }\n"
    points = np.array([[100.0, 0, 500], [3000, 0, 1900]])
    assert start_model(job_of(layers=layer)).at_points(VP, points) == pytest.approx([1900, 2500])
    with pytest.raises(InputError, match=r"vp\.start: give depths that rise"):
        job_of(layers=layer.replace("1250", "-5"))
