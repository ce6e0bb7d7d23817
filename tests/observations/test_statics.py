import numpy as np
import pandas as pd
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.job.reading import parse_job
from hpc_tomo.observations.statics import Stations
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.run import solve
from tests.support import SERIAL

GRID = "[grid]\norigin = [-500, 0]\nextent = [5000, 1600]\nspacing = [500, 200]\n"
FREE = "[[layer]]\nvp = { start = 2100, sigma = 200, correlation = [inf, inf] }\n"
SEA = "[[layer]]\nvp.start = 1500\nbase = { name = 'floor', start = 1500 }\n"
SHOTS = np.arange(0.0, 4000, 200)


def flat_reflections(speed=2000.0, depth=1000.0):
    sx, rx = (each.ravel() for each in np.meshgrid(SHOTS, SHOTS + 100, indexing="ij"))
    t = np.hypot(rx - sx, 2 * depth) / speed
    slope = (rx - sx) / (t * speed**2)
    return pd.DataFrame({"sx": sx, "sz": 0.0, "rx": rx, "rz": 0.0, "t": t, "psx": -slope, "prx": slope})


def problem_of(folder, picks, layers, keys):
    picks.to_csv(folder / "picks.csv", index=False)
    text = f"{GRID}{layers}[[data]]\nfile = 'picks.csv'\n{keys}\n[uncertainty]\nsamples = 64\n"
    return Problem.read(parse_job(text, folder / "job.toml"), SERIAL)


def test_delays_of_first_arrivals_are_found_as_by_dense_least_squares(tmp_path):
    picks, random = flat_reflections()[["sx", "sz", "rx", "rz"]].copy(), np.random.default_rng(1)
    distance = np.abs(picks.rx - picks.sx).to_numpy()
    design = np.hstack([np.repeat(np.eye(20), 20, axis=0), np.tile(np.eye(20), (20, 1))])
    picks["t"] = distance / 2000 + design @ random.normal(0, 0.004, 40) + random.normal(0, 0.0008, 400)
    keys = "kind = 'direct'\nsigma_t = 0.001\nstatics = { source = 0.004, receiver = 0.004 }"
    results = solve(problem_of(tmp_path, picks, FREE, keys), Progress())
    design = np.column_stack([design, distance])
    covariance = np.linalg.inv(design.T @ design / 0.001**2 + np.diag([0.004**-2] * 40 + [0]))
    expected = covariance @ design.T @ picks.t.to_numpy() / 0.001**2
    found, std = (
        np.concatenate([results.groups[f"statics/{end}"][key].values for end in ("source", "receiver")])
        for key in ("delay", "delay_std")
    )
    assert found == pytest.approx(expected[:40], abs=1e-4)
    assert std == pytest.approx(np.sqrt(np.diag(covariance))[:40], rel=0.35)
    assert results.groups["statics/source"]["x"].values == pytest.approx(SHOTS)


def test_a_patch_sees_the_value_and_slopes_of_a_plane_of_delays():
    places = np.column_stack([np.random.default_rng(0).uniform(0, 1000, (300, 2)), np.zeros(300)])
    stations = Stations.among(places, SERIAL)
    columns, weights = stations.plane_fits(places[:20], np.full(20, 200.0))
    value, by_x, by_y = np.sum(weights * (stations.places @ [2e-6, -3e-6, 0])[columns], axis=2)
    assert value == pytest.approx(places[:20] @ [2e-6, -3e-6, 0], abs=1e-5)
    assert by_x == pytest.approx(2e-6, rel=0.05)
    assert by_y == pytest.approx(-3e-6, rel=0.05)


@pytest.mark.parametrize("keys", ["kind = 'slopes'\nsigma_p = 1e-6", "kind = 'reflection'\ninterface = 'floor'"])
def test_a_change_of_the_water_velocity_moves_times_and_slopes_as_the_closed_form_says(tmp_path, keys):
    depth = 1499.0 if "slopes" in keys else 1500.0
    picks, faster = flat_reflections(1500.0, depth), flat_reflections(1501.0, depth)
    (data,) = problem_of(tmp_path, picks, SEA, f"{keys}\nsigma_t = 0.001\nstatics.water = 3").data
    (water,), change = data.corrections, (faster - picks).iloc[data.table.rows]
    assert water.block.size == len(SHOTS)
    assert water.direction[:, 0] == pytest.approx(change.t, rel=0.01)
    if "slopes" in keys:
        assert water.direction[:, [1, 3]] == pytest.approx(change[["psx", "prx"]].to_numpy(), rel=0.01)


def test_statics_in_milliseconds_and_water_on_land_are_refused(tmp_path):
    keys = "kind = 'direct'\nsigma_t = 0.001\nstatics."
    with pytest.raises(InputError, match="source is 4; it is in seconds"):
        problem_of(tmp_path, flat_reflections(), FREE, keys + "source = 4")
    with pytest.raises(InputError, match=r"needs a first \[\[layer\]\] of water"):
        problem_of(tmp_path, flat_reflections(), FREE, keys + "water = 3")
