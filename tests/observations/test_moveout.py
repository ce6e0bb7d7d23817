"""Demigration against a common-offset migration that uses closed-form times, and no rays."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root

from hpc_tomo.base.errors import InputError
from hpc_tomo.job import fingerprint
from hpc_tomo.job.moveout import MoveoutSpec
from hpc_tomo.job.reading import read_job
from hpc_tomo.model.ground import fit_ground
from hpc_tomo.model.start import start_model
from hpc_tomo.observations.moveout import demigrated
from hpc_tomo.rays import status
from hpc_tomo.results.folder import RESULTS
from tests.support import SERIAL, hpc_tomo, job_of, results_of, slopes_of, table_of

TRUE_SPEED, NORMAL, ON_PLANE = 2000.0, np.array([-0.2, 0.1, 1.0]), np.array([0.0, 0.0, 1000.0])
GRID = {
    2: "[grid]\norigin = [-2000, -400]\nextent = [4000, 2400]\nspacing = [200, 100]\n",
    3: "[grid]\norigin = [-700, -2700, -400]\nextent = [4000, 4000, 2400]\nspacing = [400, 400, 100]\nrotation = 30\n",
}


def in_gradient(a, b):
    speeds = (1900 + 0.5 * a[2]) * (1900 + 0.5 * b[2])
    return np.arccosh(1 + 0.5**2 * np.sum((a - b) ** 2) / (2 * speeds)) / 0.5


def in_tilted_ellipse(a, b):
    along = (a - b) @ [np.sin(np.radians(20)), 0, np.cos(np.radians(20))]
    return np.sqrt(along**2 + (np.sum((a - b) ** 2) - along**2) / 1.2) / 2050


WRONG_MODELS = {
    in_gradient: "[[layer]]\nvp = { start = { top = 1700, gradient = 0.5 } }\n",
    in_tilted_ellipse: (
        "[[layer]]\nvp = { start = 2050 }\nepsilon = { start = 0.1 }\ndelta = { start = 0.1 }\ntilt = { start = 20 }\n"
    ),
}


def gradient_of(function, at, step=0.5):
    return np.array([function(at + move) - function(at - move) for move in step * np.eye(len(at))]) / (2 * step)


@dataclass
class Oracle:
    """A plane reflector in a constant velocity, recorded on a plane, and migrated with the times `one_way`."""

    one_way: object
    dimension: int
    ground: tuple = (0.0, 0.0)

    def station(self, place):
        place = np.pad(place, (0, 2 - len(place)))
        return np.array([*place, place @ self.ground])

    def recorded(self, source, receiver):
        normal = NORMAL * [1, self.dimension == 3, 1]
        source, receiver = self.station(source), self.station(receiver)
        mirrored = source - 2 * normal * ((source - ON_PLANE) @ normal) / (normal @ normal)
        return np.linalg.norm(mirrored - receiver) / TRUE_SPEED

    def image(self, place, offset):
        """The depth at which the isochrons of one offset have their envelope, and the midpoint that touches it."""

        def excess(depth, midpoint):
            point, ends = (
                np.array([*np.pad(place, (0, 2 - len(place))), depth]),
                midpoint + np.outer([-0.5, 0.5], offset),
            )
            return sum(self.one_way(self.station(end), point) for end in ends) - self.recorded(*ends)

        def conditions(u):
            return [1e3 * excess(u[0], u[1:]), *1e6 * gradient_of(lambda midpoint: excess(u[0], midpoint), u[1:])]

        found = root(conditions, [1000.0, *place + 200.0], tol=1e-10).x
        return found[0], found[1:]

    def pick(self, place, offset, azimuth):
        """A row of a file of move-out, and the pick on the traces that it came from."""
        heading = np.array([np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))])[: len(place)]
        depth, midpoint = self.image(place, offset * heading)
        dips = np.degrees(np.arctan(gradient_of(lambda at: self.image(at, offset * heading)[0], place, 5.0)))
        moveout = gradient_of(lambda size: self.image(place, size * heading)[0], np.array([offset]), 5.0)[0]
        row = dict(zip("xy", place, strict=False)) | dict(zip(["dip_x", "dip_y"], dips, strict=False))
        row |= {"z": depth, "offset": offset, "azimuth": azimuth, "moveout": moveout * np.sign(offset)}
        source, receiver = midpoint + np.outer([-0.5, 0.5], offset * heading)
        slopes = (
            gradient_of(lambda s: self.recorded(s, receiver), source),
            gradient_of(lambda r: self.recorded(source, r), receiver),
        )
        return row, (self.station(source), self.station(receiver), self.recorded(source, receiver), *slopes, heading)


def model_of(dimension, layers, ground=(0.0, 0.0)):
    model = start_model(job_of(dimension, layers, grid=GRID[dimension]))
    if not any(ground):
        return model
    grid = model.grid
    points = np.random.default_rng(0).uniform(0, 1, (3000, 3)) * grid.extent
    points[:, 2] = grid.on_map(points) @ ground - grid.origin[2]
    return replace(
        model, layout=replace(model.layout, grid=replace(grid, ground=fit_ground(grid, points, SERIAL, False)))
    )


def slopes_from_rows(rows, model, migration=None, **keys):
    spec = MoveoutSpec(kind="moveout", file=Path("rmo.csv"), **{"sigma_moveout": 0.002} | keys)
    return demigrated(table_of(pd.DataFrame(rows, dtype=float), "rmo.csv"), spec, model, migration or model, SERIAL)


@pytest.mark.parametrize("ground", [(0.0, 0.0), (0.12, 0.0)])
@pytest.mark.parametrize("one_way", WRONG_MODELS)
@pytest.mark.parametrize("dimension", [2, 3])
def test_migrating_in_a_wrong_model_and_demigrating_returns_the_invariants(dimension, one_way, ground):
    oracle, axes = Oracle(one_way, dimension, ground), dimension - 1
    events = [((-300.0, 100.0), 500.0, 0), ((200.0, -50.0), -1400.0, 70 * (axes - 1))]
    rows, picks = zip(*(oracle.pick(np.array(place[:axes]), *rest) for place, *rest in events), strict=True)
    assert min(abs(row["moveout"]) for row in rows) > 0.005
    data = slopes_from_rows(rows, model_of(dimension, WRONG_MODELS[one_way], ground))
    for k, number in enumerate(data.table.rows):
        source, receiver, time, source_slope, receiver_slope, heading = picks[number]
        found = {name: values[k] for name, values in data.table.columns.items()}
        places = [[found.get(end + name, 0.0) for name in "xyz"] for end in "sr"]
        np.testing.assert_allclose(places, [source, receiver], atol=0.1)
        assert found["t"] == pytest.approx(time, abs=2e-5)
        slopes = np.array([[found[f"p{end}{name}"] for name in "xy"[:axes]] for end in "sr"])
        np.testing.assert_allclose(slopes.sum(axis=0), source_slope + receiver_slope, atol=5e-8)
        np.testing.assert_allclose(slopes @ heading, np.array([source_slope, receiver_slope]) @ heading, atol=5e-8)
    # The slope across the offset was not measured, so it may not count against the true model.
    truth = model_of(dimension, f"[[layer]]\nvp = {{ start = {TRUE_SPEED} }}\n", ground)
    assert np.abs(data.predict(truth).residual).max() < 0.05


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_moveout_of_slope_picks_is_that_of_their_gathers(dimension):
    oracle, names = Oracle(in_gradient, dimension), "xy"[: dimension - 1]
    row, (source, receiver, time, *slopes, _) = oracle.pick(
        np.array([100.0, 50.0][: len(names)]), -900.0, 50 * (dimension - 2)
    )
    pick = {"t": time} | {
        end + name: at[k] for end, at in (("s", source), ("r", receiver)) for k, name in enumerate("xyz")
    }
    pick |= {f"p{end}{name}": slope[k] for end, slope in zip("sr", slopes, strict=True) for k, name in enumerate(names)}
    model = model_of(dimension, WRONG_MODELS[in_gradient])
    data = slopes_of(pd.DataFrame([pick]), model)
    assert data.describe(model, data.predict(model))["moveout"].values == pytest.approx(row["moveout"], rel=0.02)


def test_a_small_residual_in_the_migration_model_is_the_moveout_in_its_sigmas():
    layers = (
        '[[layer]]\nvp = { start = 1800 }\nbase = { name = "h", start = 500 }\n'
        "[[layer]]\nvp = { start = 2400 }\nepsilon = { start = 0.2 }\ndelta = { start = 0.1 }\ntilt = { start = 15 }\n"
    )
    random, model = np.random.default_rng(1), model_of(3, layers)
    limits = {"x": (-200, 200), "y": (-200, 200), "z": (700, 1200), "dip_x": (-25, 25), "dip_y": (-10, 10)}
    limits |= {"offset": (100, 1200), "azimuth": (0, 360), "moveout": (-0.002, 0.002), "sigma_moveout": (0.001, 0.004)}
    data = slopes_from_rows({name: random.uniform(*ends, 40) for name, ends in limits.items()}, model)
    given, prediction = data.table.columns, data.predict(model)
    np.testing.assert_allclose(prediction.size, np.abs(given["input_moveout"]) / given["sigma_moveout"], rtol=0.01)
    np.testing.assert_allclose(data.describe(model, prediction)["moveout"].values, given["input_moveout"], rtol=0.01)


def test_gamma_is_the_migration_velocity_over_the_true_one():
    """A level reflector at 1000 m images at γ × 1000 m at zero offset."""
    model = model_of(2, "[[layer]]\nvp = { start = 2200 }\n")
    rows = {"x": [0.0], "z": [1100.0], "dip_x": [0.0], "gamma": [1.1], "gamma_variance": [1e-4]}
    data = slopes_from_rows(rows, model, offset=1500.0)
    found, time = data.table.columns, np.hypot(2000, 1500) / TRUE_SPEED
    np.testing.assert_allclose(
        [found["t"], found["prx"], -found["psx"]], [[time], *[[1500 / time / 4e6]] * 2], rtol=1e-5
    )
    assert data.predict(model).size == pytest.approx((1.1**2 - 1) / (2 * 1.1) / 0.01, rel=0.01)


def test_rows_that_cannot_be_demigrated_keep_their_cause():
    good = {"x": 0.0, "z": 1000.0, "dip_x": 5.0, "offset": 800.0, "moveout": 0.01, "sigma_moveout": 0.002}
    faults = [{"z": np.nan}, {"offset": 9000.0}, {"x": 5000.0}, {"z": -100.0}, {"sigma_moveout": 0.0}, {"dip_x": 95.0}]
    data = slopes_from_rows([good | fault for fault in faults] + [good] * 7, model_of(2, WRONG_MODELS[in_gradient]))
    codes = data.screen[np.argsort(data.table.rows)].tolist()
    off, left = status.OFF_GRID, status.LEFT_GRID
    assert codes == [status.MISSING_VALUE, left, off, off, status.BAD_SIGMA, status.TOO_STEEP] + [status.FITTED] * 7


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"moveout": 25.0}, "line 2: moveout is 25.*metres of depth per metre"),
        ({"gamma": 1.0}, "and not both"),
        ({"offset": None}, "offset or angle is needed"),
        ({"offset": 9000.0}, "line 2: the event cannot be demigrated"),
    ],
)
def test_a_file_of_unusable_moveout_is_refused(change, cause):
    row = {"x": 0.0, "z": 1000.0, "dip_x": 5.0, "offset": 800.0, "moveout": 0.01}
    with pytest.raises(InputError, match=cause):
        slopes_from_rows(
            [{k: v for k, v in (row | change).items() if v is not None}], model_of(2, WRONG_MODELS[in_gradient])
        )


def write_job(folder, speed, more=""):
    """Level reflectors in 2000 m/s, migrated with 2200 m/s."""
    x, z = np.meshgrid(np.linspace(-1000, 1000, 11), np.linspace(500, 1700, 7))
    pd.DataFrame({"x": x.ravel(), "z": z.ravel(), "dip_x": 0, "gamma": 1.1}).to_csv(folder / "rmo.csv", index=False)
    layer = f"[[layer]]\nvp = {{ start = {speed}, sigma = 300, correlation = [inf, inf] }}\n"
    data = '[[data]]\nkind = "moveout"\nfile = "rmo.csv"\noffset = 900\nsigma_gamma = 0.005\n'
    (folder / "job.toml").write_text(GRID[2] + layer + data + more + "[uncertainty]\nsamples = 0\n")
    return folder / "job.toml"


def test_inverting_gamma_flattens_the_gathers(tmp_path):
    results = results_of(write_job(tmp_path, 2200))
    np.testing.assert_allclose(results.groups["model"]["vp"].values, TRUE_SPEED, atol=1)
    assert np.abs(results.groups["data/rmo"]["moveout"].values).max() < 2e-4


@pytest.mark.mpi
def test_the_gathers_may_have_been_migrated_by_an_earlier_run_on_another_grid(tmp_path):
    job = write_job(tmp_path, 2200, "[inversion]\niterations = 0\n")
    job.write_text(job.read_text().replace("[-2000, -400]", "[-1900, -100]"))
    assert hpc_tomo("run", job, "--output", tmp_path / "first", ranks=2).returncode == 0
    assert "Residual move-out" in (tmp_path / "first" / "report.html").read_text()
    results = results_of(write_job(tmp_path, 1900, 'model = "first"\n'))
    np.testing.assert_allclose(results.groups["model"]["vp"].values, TRUE_SPEED, atol=1)


def test_a_restart_notices_another_model_in_the_folder_that_migrated_the_gathers(tmp_path):
    job, results = read_job(write_job(tmp_path, 1900, 'model = "first"\n')), tmp_path / "first" / RESULTS
    results.parent.mkdir()
    results.write_text("one model")
    before = fingerprint.of_fit(job)
    (results.parent / "notes.txt").write_text("beside it")
    assert fingerprint.of_fit(job) == before
    results.write_text("another model")
    assert fingerprint.of_fit(job)["data"] != before["data"]


def test_a_start_whose_tilt_is_yet_to_be_found_cannot_have_migrated_the_gathers(tmp_path):
    job = write_job(tmp_path, 2200)
    job.write_text(job.read_text().replace("[[layer]]", '[[layer]]\ntilt.follow = "picks"'))
    with pytest.raises(InputError, match=r"data\[1\]: a tilt that follows.*Name that run with model"):
        read_job(job)


def on_an_angle_gather(one_way, x, angle):
    """The depth of the oracle's plane on an angle gather, and the stations whose trace puts it there.

    The gather is the slant stack, along z − h tan(angle), of an image whose source and receiver are sunk to x ∓ h.
    """
    oracle = Oracle(one_way, 2)

    def excess(u):
        depth, source, receiver, h = u
        sunk = [np.array([x + sign * h, 0, depth - h * np.tan(np.radians(angle))]) for sign in (-1, 1)]
        times = [one_way(oracle.station([end]), at) for end, at in zip((source, receiver), sunk, strict=True)]
        return sum(times) - oracle.recorded([source], [receiver])

    guess = [1000.0, x + 200 - 20 * angle, x + 200 + 20 * angle, 0.0]
    return root(lambda u: [1e3 * excess(u), *1e6 * gradient_of(excess, u)[1:]], guess, tol=1e-10).x[:3]


def in_a_faster_medium(a, b):
    return np.linalg.norm(a - b) / 2150


@pytest.mark.parametrize("one_way", [in_a_faster_medium, in_gradient])
def test_events_on_angle_gathers_are_demigrated_to_the_recorded_times_and_slopes(one_way):
    def row(x, angle):
        dip, moveout = gradient_of(lambda at: on_an_angle_gather(one_way, *at)[0], np.array([x, angle]))
        depth = on_an_angle_gather(one_way, x, angle)[0]
        return {
            "x": x,
            "z": depth,
            "dip_x": np.degrees(np.arctan(dip)),
            "angle": angle,
            "moveout": moveout * np.sign(angle),
        }

    rows, layers = [row(-300.0, 15.0), row(200.0, -30.0)], WRONG_MODELS.get(one_way, "[[layer]]\nvp.start = 2150\n")
    model, truth = model_of(2, layers), model_of(2, f"[[layer]]\nvp.start = {TRUE_SPEED}\n")
    data = slopes_from_rows(rows, model, sigma_moveout=0.1)
    found, recorded = data.table.columns, Oracle(one_way, 2).recorded
    expected = [recorded([source], [receiver]) for source, receiver in zip(found["sx"], found["rx"], strict=True)]
    # Along a dipping facet the gradient's velocity changes, which the method leaves out.
    assert found["t"] == pytest.approx(expected, abs=3e-4 if one_way is in_gradient else 2e-5)
    sizes = np.abs(found["input_moveout"]) / 0.1
    assert sizes.min() > 4
    assert data.predict(model).size == pytest.approx(sizes, rel=0.1)
    assert (data.predict(truth).size < 0.02 * sizes).all()


@pytest.mark.parametrize("dimension", [2, 3])
def test_gamma_by_angle_is_the_migration_velocity_over_the_true_one(dimension):
    rows = {"x": [0.0] * 3, "y": 0.0, "z": 1100.0, "dip_x": 0.0, "dip_y": 0.0, "gamma": 1.1, "angle": [30, 30, 95]}
    data = slopes_from_rows(rows, model_of(dimension, "[[layer]]\nvp.start = 2200\n"), azimuth=40.0, sigma_gamma=0.01)
    assert sorted(data.screen) == [status.FITTED, status.FITTED, status.TOO_STEEP]
    found = {name: values[data.screen == status.FITTED][0] for name, values in data.table.columns.items()}
    offset = 2000 * np.tan(np.arcsin(0.5 / 1.1))  # by Snell's law
    assert np.hypot(found["rx"] - found["sx"], found.get("ry", 0) - found.get("sy", 0)) == pytest.approx(
        offset, abs=0.2
    )
    assert found["t"] == pytest.approx(np.hypot(2000, offset) / TRUE_SPEED, abs=5e-5)
