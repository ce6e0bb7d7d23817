"""hpc-tomo init, on surveys in a known gradient."""

import re

import numpy as np
import pandas as pd
import pytest

from hpc_tomo import check
from hpc_tomo.cli import main
from hpc_tomo.job.reading import parse_job, read_job
from hpc_tomo.model.start import start_model
from hpc_tomo.synthetic.slopes import random_picks, reflect, with_noise
from hpc_tomo.workflow.problem import Problem
from tests.support import SERIAL, SIGMA_P, SIGMA_T, job_of

LONG = "[grid]\norigin = [0, 0, 0]\nextent = [6000, 2500, 1500]\nspacing = [500, 500, 300]\n"


def noisy(picks):
    return with_noise(picks, SIGMA_T, SIGMA_P, np.random.default_rng(0))


def picks_in(dimension, grid=None):
    return noisy(random_picks(start_model(job_of(dimension, grid=grid)), 500, np.random.default_rng(0)))


def turned(picks, angle, names):
    picks, turn = picks.copy(), np.exp(1j * np.radians(angle))
    for name in names:
        moved = (picks[name + "x"] + 1j * picks.get(name + "y", 0.0)).to_numpy() * turn
        moved += 0 if name.startswith("p") else 431000 + 6477000j
        picks[name + "x"], picks[name + "y"] = moved.real, moved.imag
    return picks


def init(folder, picks, name="picks.csv"):
    picks.to_csv(folder / name, index=False)
    assert main(["init", str(folder / name)]) == 0
    return read_job(folder / "job.toml")


def assert_fits(job, top=1800, gradient=0.6):
    """The start model is the true one, and traces nearly all the picks."""
    start = job.layer[0].vp.start
    assert (start.top, start.top + 700 * start.gradient) == pytest.approx((top, top + 700 * gradient), rel=0.02)
    problem = Problem.read(job, SERIAL)
    assert problem.first_state().traced() > 0.97 * problem.data[0].table.total


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_job_for_slope_picks_starts_from_their_gradient(tmp_path, dimension):
    job = init(tmp_path, picks_in(dimension), 'odd "name" é\\.csv')
    assert (len(job.grid.origin), job.grid.rotation, job.grid.line, job.topography) == (dimension, 0, None, None)
    assert_fits(job)


def test_the_grid_is_turned_to_the_survey(tmp_path):
    job = init(tmp_path, turned(picks_in(3, LONG), 35, ["s", "r", "ps", "pr"]))
    assert job.grid.rotation == pytest.approx(35, abs=1)
    assert_fits(job)


@pytest.mark.parametrize("angle", [20, 110, -160])
def test_the_grid_of_streamers_points_the_way_their_slopes_were_measured(tmp_path, angle):
    model, random = start_model(job_of(3, grid=LONG)), np.random.default_rng(0)
    points, dips = random.uniform(0.15, 0.85, (500, 3)) * model.grid.extent, random.uniform(-0.2, 0.2, (500, 2))
    picks = noisy(reflect(model, points, dips, random.uniform(0.1, 0.6, 500), random.normal(np.pi, 0.05, 500)))
    job = init(tmp_path, turned(picks.assign(pmy=picks.psy + picks.pry).drop(columns=["psy", "pry"]), angle, "sr"))
    assert job.grid.rotation == pytest.approx(angle, abs=0.5)
    assert_fits(job)


@pytest.mark.parametrize("names", [["s", "r"], ["s", "r", "ps", "pr"]])
@pytest.mark.parametrize("angle", [60, 200])
def test_stations_in_a_row_give_a_line(tmp_path, angle, names):
    job = init(tmp_path, turned(picks_in(2).assign(sy=5.0, ry=-5.0), angle, names))
    assert job.grid.line is not None
    assert_fits(job)


def test_a_bent_line_is_still_a_line_if_its_slopes_are_parallel(tmp_path):
    picks = picks_in(2)
    bent = picks.assign(sy=(picks.sx - 2000) ** 2 / 8000, ry=(picks.rx - 2000) ** 2 / 8000)
    assert init(tmp_path, turned(bent, 60, ["s", "r", "ps", "pr"])).grid.line is not None


def test_units_given_to_init_go_into_the_job(tmp_path):
    picks = picks_in(2)
    picks.assign(t=1000 * picks.t).to_csv(tmp_path / "picks.csv", index=False)
    assert main(["init", str(tmp_path / "picks.csv"), "--units", "t=ms"]) == 0
    assert_fits(read_job(tmp_path / "job.toml"))


def test_wrong_picks_and_stray_positions_do_not_set_the_job(tmp_path):
    picks = picks_in(2)
    picks.loc[::15, "prx"] *= -1
    picks.loc[3, "sx"], picks.loc[4, "t"] = 1e7, np.nan
    job = init(tmp_path, picks)
    assert job.grid.extent[0] < 5000
    assert job.layer[0].vp.start.top == pytest.approx(1800, rel=0.03)


def test_first_arrivals_on_a_hill_get_their_gradient_and_topography(tmp_path):
    sx, rx = (each.ravel() for each in np.meshgrid(np.arange(1.0, 100, 8), np.arange(0.0, 100, 2)))
    sz, rz = -3 * np.sin(sx / 32), -3 * np.sin(rx / 32)
    t = np.arccosh(1 + 50**2 * ((sx - rx) ** 2 + (sz - rz) ** 2) / (2 * (700 + 50 * sz) * (700 + 50 * rz))) / 50
    job = init(tmp_path, pd.DataFrame({"sx": sx, "sz": sz, "rx": rx, "rz": rz, "t": t}))
    start, top = job.layer[0].vp.start, job.grid.origin[1]
    assert (job.data[0].kind, job.topography is None) == ("direct", False)
    assert (start.top, start.gradient) == pytest.approx((700 + 50 * top, 50), rel=0.01)
    assert top <= -3
    assert top + job.grid.extent[1] > np.hypot(14, 48.5) - 14  # where the longest ray turns


def test_a_job_is_replaced_only_when_asked(tmp_path, capsys):
    picks_in(2).to_csv(picks := tmp_path / "picks.csv", index=False)
    (job := tmp_path / "job.toml").write_text("mine")
    assert main(["init", str(picks)]) == main(["init", str(picks), "--output", str(picks), "--force"]) == 2
    assert "--force" in capsys.readouterr().err
    assert job.read_text() == "mine"
    assert (
        main(["init", str(picks), "--force"]) == main(["init", str(picks), "--output", str(tmp_path / "a/b.toml")]) == 0
    )
    assert (
        read_job(tmp_path / "a/b.toml").data[0].file.resolve()
        == read_job(job).data[0].file.resolve()
        == picks.resolve()
    )


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda picks: picks.assign(t=1000 * picks.t), "times in seconds"),
        (lambda picks: picks.assign(psx=1000 * picks.psx, prx=1000 * picks.prx), "slopes in s/m"),
        (lambda picks: picks.assign(psx=-picks.psx, prx=-picks.prx), "do not grow with offset"),
        (lambda picks: picks.assign(t=-picks.t), "0 complete rows"),
        (lambda picks: picks.drop(columns="rz"), "a file of its depths. Give init such a key with --set"),
        (lambda picks: picks.assign(prx=np.nan), "prx holds no numbers"),
        (lambda picks: picks.drop(columns=["psx", "prx"]).assign(gamma=1.0), "migrated gathers"),
    ],
)
def test_picks_that_make_no_sense_get_the_cause_and_no_job(tmp_path, capsys, spoil, cause):
    spoil(picks_in(2)).to_csv(tmp_path / "picks.csv", index=False)
    assert main(["init", str(tmp_path / "picks.csv")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "job.toml").exists()


def test_the_commented_horizon_and_prospect_are_valid_and_no_noise_is_shared_unasked(tmp_path):
    job = init(tmp_path, picks_in(2))
    head, start, rest = job.text.partition("# [[horizon]]")
    whole = parse_job(head + re.sub("(?m)^# ", "", start + rest), job.path)
    assert (whole.prospect[0].top, job.horizon, job.data[0].shared_noise) == (whole.horizon[0].name, [], None)


def arrivals(sx, sz, rx, rz):
    """In 900 m/s + 10 per metre, from each source to each receiver."""
    (sx, rx), (sz, rz) = (np.reshape(np.meshgrid(*both), (2, -1)) for both in ((sx, rx), (sz, rz)))
    t = np.arccosh(1 + 100 * ((sx - rx) ** 2 + (sz - rz) ** 2) / (2 * (900 + 10 * sz) * (900 + 10 * rz))) / 10
    return pd.DataFrame({"sx": sx, "sz": sz, "rx": rx, "rz": rz, "t": t})


X = np.arange(0.0, 64, 4)


@pytest.mark.parametrize(
    ("stations", "is_ground"),
    [
        ((X[::3] + 1, 0.9 * X[::3] + 0.9, X, 0.9 * X), True),
        ((0 * X, X / 4, 0 * X + 80, X / 4), False),  # shallow boreholes, far apart
        ((0.6 * X, X, 0.6 * X + 30, X), False),  # slanting ones
        ((X, 0 * X, 0 * X, X + 2), False),  # a walk-away
    ],
)
def test_stations_on_any_slope_get_topography_and_those_in_wells_do_not(tmp_path, stations, is_ground):
    assert (init(tmp_path, arrivals(*stations)).topography is not None) == is_ground


def test_a_line_without_depths_is_taken_as_level_and_says_so(tmp_path, capsys):
    job = init(tmp_path, arrivals(X[::3], 0 * X[::3], X + 1, 0 * X).drop(columns=["sz", "rz"]).assign(quality=1))
    assert job.data[0].constants == {"sz": 0, "rz": 0}
    for text in (job.text, capsys.readouterr().out):
        assert "assumed to be 0" in text
        assert "carried into the results: quality" in text


def test_any_key_of_a_file_goes_into_the_job_and_buried_stations_are_warned_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    picks = arrivals(X[::3], -0.4 * X[::3], X, -0.4 * X).drop(columns=["sz", "rz"]).rename(columns={"t": "Pick 1"})
    picks.to_csv("picks.csv", index=False)
    pd.DataFrame({"x": X, "z": 0.4 * X}).to_csv("hill.csv", index=False)
    keys = ["columns.t=Pick 1", *(f"below.{z}{key}" for z in ("sz", "rz") for key in ("=hill.csv", ".units.z=up"))]
    assert main(["init", "picks.csv", "--output", "jobs/a.toml", *(f"--set={key}" for key in keys)]) == 0
    job = read_job(tmp_path / "jobs/a.toml")
    assert Problem.read(job, SERIAL).data[0].table.columns["rz"].min() == pytest.approx(-24)
    assert "far under the ground" not in check(job.path)
    level = re.sub(r"(?m)^below\.(..)\.file.*", r"constants.\1 = 0", re.sub(r"below\...\.units.*", "", job.text))
    job.path.write_text(level.replace("[topography]", '[topography]\nfile = "../hill.csv"\nunits.z = "up"'))
    assert "far under the ground" in check(job.path)
