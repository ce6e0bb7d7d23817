from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.lattice import Lattice
from hpc_tomo.files.tables.surfaces import Surface, write_surface
from hpc_tomo.job.reading import read_job
from hpc_tomo.model.ground import fit_ground, ground_depth
from hpc_tomo.model.splines import at_points
from hpc_tomo.model.start import start_model
from hpc_tomo.workflow.problem import Problem
from tests.support import DATA, SERIAL, hpc_tomo, job_of, results_of, taylor_orders

GRID = {
    2: "[grid]\norigin = [0, -400]\nextent = [4000, 2400]\nspacing = [200, 100]\n",
    3: "[grid]\norigin = [0, 0, -400]\nextent = [4000, 1600, 2400]\nspacing = [200, 200, 200]\n",
}
SPEED, REFLECTOR = 2000.0, 1200.0
BRIEF = "[inversion]\niterations = 0\n[uncertainty]\nsamples = 0\n"


def hills(x, y=0.0):
    return 150 * np.sin(x / 500) + 0.05 * y


def write_survey(folder, dimension, topography="[topography]\n", along=True, keys=""):
    """A level reflector under hills, with slopes from differences of the times of neighbouring stations."""
    random, names = np.random.default_rng(0), "xy"[: dimension - 1]
    midpoints = random.uniform([700, 400], [3300, 1200], (600, 2))[:, : len(names)]
    halves = random.uniform([-600, -300], [600, 300], (600, 2))[:, : len(names)]
    ends = np.array([midpoints - halves, midpoints + halves])
    depths = np.array([hills(*end.T) for end in ends])

    def times(at):
        below = 2 * REFLECTOR - (sum(hills(*end.T) for end in at) if along else depths.sum(axis=0))
        return np.hypot(np.linalg.norm(at[1] - at[0], axis=1), below) / SPEED

    picks = {"t": times(ends), "sz": depths[0], "rz": depths[1]}
    for end, axis in np.ndindex(2, len(names)):
        step = np.zeros_like(ends)
        step[end, :, axis] = 0.5
        column = "sr"[end] + names[axis]
        picks |= {column: ends[end, :, axis], f"p{column}": times(ends + step) - times(ends - step)}
    pd.DataFrame(picks).to_csv(folder / "picks.csv", index=False)
    layer = f"[[layer]]\nvp = {{ start = {SPEED}, sigma = 100, correlation = {[1500] * dimension} }}\n"
    (folder / "job.toml").write_text(GRID[dimension] + topography + layer + DATA + keys + BRIEF)
    return folder / "job.toml"


def depth_errors(job):
    return np.abs(results_of(job).groups["data/picks"]["z"].values - REFLECTOR)


@pytest.mark.parametrize("dimension", [2, 3])
def test_slopes_measured_along_hills_migrate_to_their_reflector(tmp_path, dimension):
    assert np.percentile(depth_errors(write_survey(tmp_path, dimension)), 90) < 0.1
    assert np.nanpercentile(depth_errors(write_survey(tmp_path, dimension, topography="")), 90) > 10


def test_slopes_at_fixed_depth_are_left_alone_when_the_job_says_so(tmp_path):
    assert depth_errors(write_survey(tmp_path, 2, along=False, keys='slopes_along = "level"\n')).max() < 0.01


def test_the_jacobian_holds_on_sloping_ground(tmp_path):
    problem = Problem.read(read_job(write_survey(tmp_path, 2)), SERIAL)
    direction = 0.1 * problem.prior.root(np.random.default_rng(1).normal(size=problem.prior.size))
    assert taylor_orders(problem.data[0], problem.start, direction).min() > 1.8


def test_the_air_is_blank_but_for_the_node_next_to_the_ground(tmp_path):
    model = results_of(write_survey(tmp_path, 2)).groups["model"]
    x, z, ground = (model[name].values for name in ("x", "z", "ground"))
    np.testing.assert_allclose(ground[2:-2], hills(x[2:-2]), atol=0.5)
    np.testing.assert_array_equal(np.isnan(model["vp"].values), z + 100 <= ground[:, None])


@pytest.mark.parametrize("name", ["ground.xyz", "ground.irap"])
def test_the_ground_may_be_a_table_or_a_map(tmp_path, name):
    lattice = Lattice((-100.0, -100.0), (25.0, 25.0), (170, 75))
    write_surface(tmp_path / name, Surface.on(lattice, hills(*np.moveaxis(lattice.nodes(), -1, 0))))
    grid = Problem.read(read_job(write_survey(tmp_path, 3, f'[topography]\nfile = "{name}"\n')), SERIAL).start.grid
    points = np.random.default_rng(0).uniform(0.1, 0.9, (50, 3)) * grid.extent
    np.testing.assert_allclose(ground_depth(grid, points) - 400, hills(*points[:, :2].T), atol=0.5)


def test_stations_in_a_deviated_well_are_not_the_ground():
    grid = start_model(job_of(2, grid=GRID[2])).grid
    x, down = np.arange(0.0, 4001, 160), np.arange(300.0, 1500, 20)
    places = np.concatenate([x, 2000 + down / 4])
    points = np.column_stack([places, 0 * places, 400 + np.concatenate([hills(x), down])])
    ground = fit_ground(grid, points, SERIAL, wells=True)
    np.testing.assert_allclose(at_points(grid, ground, points) - 400, hills(places), atol=3)


@pytest.mark.parametrize(
    ("rows", "cause"), [("9000,0\n9100,5\n", "no point of the topography"), ("0,-900\n4000,-800\n", "above or below")]
)
def test_a_ground_that_misses_the_grid_is_refused(tmp_path, rows, cause):
    Path(tmp_path, "ground.csv").write_text("x,z (m depth)\n" + rows)
    with pytest.raises(InputError, match=cause):
        Problem.read(read_job(write_survey(tmp_path, 2, '[topography]\nfile = "ground.csv"\n')), SERIAL)


@pytest.mark.mpi
def test_two_ranks_find_the_ground_that_one_does(tmp_path):
    job = write_survey(tmp_path, 2)
    assert hpc_tomo("run", job, ranks=2).returncode == 0
    with xarray.open_datatree(tmp_path / "job-results" / "results.h5") as tree:
        for name, variable in results_of(job).groups["model"].items():
            np.testing.assert_allclose(tree["model"][name], variable.values, rtol=1e-9)
