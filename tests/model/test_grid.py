import dataclasses
import json

import numpy as np
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.model.grid import Grid
from tests.support import job_of

ROTATED = "[grid]\norigin = [431000.25, 6477000.5, -50]\nextent = [3000, 2500, 1500]\nspacing = [500, 500, 300]\n"
LINE = "[grid]\norigin = [-100, -50]\nextent = [4000, 2000]\nspacing = [400, 250]\n"
ENDS = "line = [[431000, 6477000], [431300, 6477400]]\n"


def grid_of(dimension, text):
    return Grid.from_spec(job_of(dimension, grid=text).grid)


def test_a_grid_turns_from_x_toward_y_about_its_origin():
    grid = grid_of(3, ROTATED + "rotation = 30\n")
    expected = [[431000.25 + 500 * 3**0.5, 6477500.5, -40], [430900.25, 6477000.5 + 100 * 3**0.5, -50]]
    np.testing.assert_allclose(grid.world(np.array([[1000.0, 0, 10], [0, 200, 0]])), expected, rtol=0, atol=1e-8)
    np.testing.assert_allclose(grid.world_vectors(np.array([2.0, 0, 1])), [3**0.5, 1, 1])


@pytest.mark.parametrize("rotation", [0, 17.3, -120, 270])
def test_utm_points_return_from_the_grid_within_a_micrometre(rotation):
    grid = grid_of(3, ROTATED + f"rotation = {rotation}\n")
    points = np.random.default_rng(0).uniform(0, 5e4, (50, 3)) + np.array([431000, 6477000, 0])
    np.testing.assert_allclose(grid.world(grid.local(points)), points, rtol=0, atol=1e-6)
    np.testing.assert_allclose(grid.local_vectors(points[1:] - points[:-1]), np.diff(grid.local(points), axis=0))


def test_a_line_projects_map_points_and_takes_distances_as_they_are():
    grid = grid_of(2, LINE + ENDS)
    beside = np.array([[431000 + 600 - 8, 6477000 + 800 + 6, 20.0]])
    np.testing.assert_allclose(grid.local(beside), [[1100, 0, 70]])
    np.testing.assert_allclose(grid.local(np.array([[1000.0, 20]])), [[1100, 0, 70]])
    np.testing.assert_allclose(grid.world(grid.local(beside)), [[1000, 20]])
    np.testing.assert_allclose(grid.on_map(grid.local(beside)), [[431600, 6477800]], rtol=0, atol=1e-6)
    assert grid.names_in({"sx", "sy", "sz"}, "s") == ("sx", "sy", "sz")
    assert grid.names_in({"x", "z"}) == ("x", "z")


@pytest.mark.parametrize(
    ("dimension", "text", "cause"),
    [
        (2, LINE + "rotation = 10\n", "place a 2D one on the map with line"),
        (3, ROTATED + ENDS, "turn a 3D one with rotation"),
        (2, LINE + "line = [[1, 2], [1, 2]]\n", "two different points"),
    ],
)
def test_a_misplaced_grid_is_refused_with_the_remedy(dimension, text, cause):
    with pytest.raises(InputError, match=cause):
        job_of(dimension, grid=text)


def test_a_grid_returns_from_json_with_its_frame_and_ground():
    grid = dataclasses.replace(grid_of(2, LINE + ENDS), ground=np.arange(13.0).reshape(13, 1, 1))
    copy = Grid.from_dict(json.loads(json.dumps(dataclasses.asdict(grid), default=np.ndarray.tolist)))
    assert copy == grid
    np.testing.assert_array_equal(copy.ground, grid.ground)
