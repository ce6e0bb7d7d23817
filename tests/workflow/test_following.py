import numpy as np
import pandas as pd
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.job.reading import parse_job, read_job
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.outputs import node_fields
from hpc_tomo.model.prior.dips import Dips
from hpc_tomo.model.start import start_model
from hpc_tomo.synthetic.slopes import reflect
from hpc_tomo.workflow.problem import Problem
from tests.support import DATA, GRID, SERIAL, VP, job_of, results_of, write_survey

HORIZON = '[[horizon]]\nname = "top"\nfile = "top.csv"\n'


def dipping_problem(folder, dimension, follow):
    """Picks, a horizon in time and an interface that all dip alike, under an axis normal to them."""
    slopes, random = np.array([0.2, -0.1 * (dimension - 2)]), np.random.default_rng(0)
    tilt, azimuth = np.degrees([np.arctan(np.hypot(*slopes)), np.arctan2(-slopes[1], -slopes[0])])
    medium = "epsilon.start = 0.2\ndelta.start = 0.05\n"
    axis = f"tilt.start = {tilt}\nazimuth.start = {azimuth}\n"
    truth = start_model(job_of(dimension, "[[layer]]\nvp.start = 2000\n" + medium + axis))
    points, turns = random.uniform(0.2, 0.6, (150, 3)) * truth.grid.extent, random.uniform(0, 7, 150) * (dimension - 2)
    reflect(truth, points, np.tile(slopes, (150, 1)), np.full(150, 0.3), turns).to_csv(
        folder / "picks.csv", index=False
    )
    places = np.stack(np.meshgrid(*map(truth.grid.nodes, range(2))), axis=-1).reshape(-1, 2)
    frame = pd.DataFrame(places[:, : dimension - 1], columns=["x", "y"][: dimension - 1])
    frame.assign(t=(600 + places @ slopes) * np.cos(np.radians(tilt)) / 1000).to_csv(folder / "top.csv", index=False)
    frame.assign(z=1300 + places @ slopes).to_csv(folder / "base.csv", index=False)
    lengths = [9000] * (dimension - 1) + [600]
    layers = f"[[layer]]\nvp = {{ start = 2000, sigma = 50, correlation = {lengths}, follow = {follow} }}\n{medium}"
    layers += f'tilt.follow = {follow}\nbase = {{ name = "floor", start = "base.csv" }}\n'
    job = parse_job(GRID[dimension] + layers + DATA + HORIZON, folder / "job.toml")
    return Problem.read(job, SERIAL), truth, slopes


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("follow", ['"picks"', '"top"', '["floor", "top"]'])
def test_the_axis_and_the_prior_follow_the_dip(tmp_path, dimension, follow):
    problem, truth, slopes = dipping_problem(tmp_path, dimension, follow)
    for found, true in zip(problem.start.axis(0), truth.axis(0), strict=True):
        assert found == pytest.approx(true.item(), abs=0.005)
    points = np.array([[200, 0, 400], [2700, 0, 400 + 2500 * slopes[0]], [2700, 0, 400]])
    columns = problem.prior.root_transpose(problem.start.layout.point_rows(VP, points).T.toarray()) / 50
    along, level = columns[:, 0] @ columns[:, 1:]
    assert along > 0.8
    assert level < 0.55
    shown = node_fields(problem.start, problem.start.layer_of_nodes())
    assert shown["tilt"] == pytest.approx({2: -11.31, 3: 12.6}[dimension], abs=0.3)


def test_layers_traced_from_dips_are_those_of_a_thickening_dome():
    grid = Grid((0.0, 0.0, 0.0), (100.0, 100.0, 50.0), (20, 16, 30))
    x, y, z = np.meshgrid(grid.knots(0) - 1000, grid.knots(1) - 800, grid.knots(2), indexing="ij")
    swell = 1 + 2e-7 * x**2 + 1e-7 * y**2  # the layer that is at depth d in the middle lies at d · swell
    dips = Dips(grid, np.stack([4e-7 * x, 2e-7 * y], axis=-1) * (z / swell)[..., None])
    assert dips.shifts() * 50 == pytest.approx(z - z / swell, abs=2)


def test_dips_change_linearly_between_two_surfaces():
    grid, level = Grid((0.0, 0.0, 0.0), (100.0, 1.0, 100.0), (1, 0, 8)), np.ones((4, 1, 1))
    dips = Dips.between(grid, [600 * level, 200 * level], [level[..., None] * [-p, 0, 1] for p in (0.4, 0.0)])
    assert dips.slopes[0, 0, 1:-1, 0] == pytest.approx([0, 0, 0, 0.1, 0.2, 0.3, 0.4, 0.4, 0.4])


def test_an_unknown_surface_is_refused_with_the_nearest_name(tmp_path):
    with pytest.raises(InputError, match=r"tilt.follow: 'flor' is no horizon or interface.*'floor'"):
        dipping_problem(tmp_path, 2, '"flor"')


def test_an_unknown_gradient_is_found_within_its_bar(tmp_path):
    layers = "[[layer]]\nvp = { start = 2000, sigma = 100, correlation = [3000, inf], gradient_sigma = 0.5 }\n"

    def truth(start):
        change = np.zeros_like(start.update)
        start.layout.part(change, Parameter(0, "vp"))[:] = 0.4 * start.grid.knots(2)
        return start.moved(change)

    job, _ = write_survey(tmp_path, count=200, layers=layers, truth=truth, more="[uncertainty]\nsamples = 30\n")
    found = results_of(job).groups["gradients/layer1_vp"]
    assert read_job(job).layer[0].vp.start == 2000
    assert abs(found["k"].values - 0.4) < 3 * found["k_std"].values < 0.05
    assert found["k"].units == "1/s"
