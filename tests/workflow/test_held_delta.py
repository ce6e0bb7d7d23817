"""Surface picks over thin layers, which a stretch of depth would leave as they are."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest

from hpc_tomo.job.reading import read_job
from hpc_tomo.workflow.held_delta import holding_delta
from hpc_tomo.workflow.problem import Problem
from tests.support import SERIAL, hpc_tomo, results_of

DELTA, SIGMA, DEPTH = 0.05, 0.03, 1200
JOB = f"""
[grid]
origin = [-1500, 0]
extent = [6000, 2000]
spacing = [2000, 50]
[[layer]]
vp = {{ start = 2000, sigma = 200, correlation = [inf, 1500], smoothness = 1, nmo = true }}
eta.start = 0
delta = {{ start = {DELTA}, sigma = {SIGMA}, correlation = [inf, inf] }}
[uncertainty]
samples = 256
linearity_samples = 0
[[horizon]]
name = "top"
file = "top.csv"
[[macro]]
name = "delta"
on = "delta"
[[data]]
kind = "slopes"
file = "picks.csv"
sigma_t = 0.001
sigma_p = 1e-6
"""
TIMES = '[[data]]\nkind = "direct"\nfile = "times.csv"\nsigma_t = 0.001\n'


def write(folder, more=""):
    """An elliptic earth, in which a ray is that of its move-out velocity with depth stretched by √(1 + 2 delta)."""
    random, step = np.random.default_rng(0), np.sqrt(1 + 2 * DELTA)
    moveout = 2000 + 120 * np.sin((np.arange(1700) + 0.5) / 60)
    middle, p, depth = random.uniform([0, 2e-5, 150], [3000, 3e-4, 1700], (500, 3)).T
    sines, above = p[:, None] * moveout, np.arange(1700) < depth.astype(int)[:, None]
    offset, t = (2 * step * np.sum(above * each / np.sqrt(1 - sines**2), axis=1) for each in (sines, 1 / moveout))
    psx, prx = np.outer([-1, 1], p) + random.normal(0, 1e-6, (2, len(p)))
    picks = {"sx": middle - offset / 2, "sz": 0, "rx": middle + offset / 2, "rz": 0, "t": t, "psx": psx, "prx": prx}
    pd.DataFrame(picks).to_csv(folder / "picks.csv", index=False)
    top = {"x": np.arange(500, 2501, 250), "t": 2 * step * np.sum(1 / moveout[:DEPTH])}
    pd.DataFrame(top).to_csv(folder / "top.csv", index=False)
    (folder / "job.toml").write_text(JOB + more)
    return folder / "job.toml"


def test_delta_stays_at_its_start_and_every_bar_holds_its_whole_prior(tmp_path):
    results, expected = results_of(write(tmp_path)), DEPTH * SIGMA / (1 + 2 * DELTA)
    top, summary, macro = (
        results.groups["horizons/top"],
        results.summary.horizons["top"],
        results.summary.macros["delta"],
    )
    assert np.nanmean(top["z"].values) == pytest.approx(DEPTH, abs=2)
    assert (macro.value, macro.std) == pytest.approx((DELTA, SIGMA), rel=1e-3)
    assert summary.std == pytest.approx(expected, rel=0.05)
    assert summary.causes["anisotropy"] > 0.99
    assert np.nanmean(top["z_std"].values) == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize(("rx", "rz", "is_held"), [(900, 0, True), (0, 900, False)])
def test_first_breaks_leave_delta_held_and_a_checkshot_frees_it(tmp_path, rx, rz, is_held):
    pd.DataFrame({"sx": [0], "sz": 0, "rx": rx, "rz": rz, "t": 0.45}).to_csv(tmp_path / "times.csv", index=False)
    problem = Problem.read(read_job(write(tmp_path, TIMES)), SERIAL)
    assert bool(holding_delta(problem.first_state(), problem.job).held) == is_held


@pytest.mark.mpi
@pytest.mark.slow
def test_two_ranks_draw_the_same_deltas(tmp_path):
    done = hpc_tomo("run", write(tmp_path), "--output", tmp_path / "out", ranks=2)
    assert done.returncode == 0, done.stderr
    alone = results_of(tmp_path / "job.toml")
    with h5py.File(tmp_path / "out/results.h5") as file:
        assert file["horizons/top/z_std"][:] == pytest.approx(
            alone.groups["horizons/top"]["z_std"].values, rel=0.01, nan_ok=True
        )
    shared = json.loads((tmp_path / "out/summary.json").read_text())
    assert shared["horizons"]["top"]["std"] == pytest.approx(alone.summary.horizons["top"].std, rel=0.01)
