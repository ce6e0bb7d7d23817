"""Map migration against closed forms. Rays in a linear gradient are circles."""

import numpy as np
import pandas as pd
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.lattice import Lattice
from hpc_tomo.files.tables.surfaces import Surface, write_surface
from hpc_tomo.interpretation.horizons.horizon_bars import HorizonBars
from hpc_tomo.interpretation.horizons.interface_bars import InterfaceBars
from hpc_tomo.interpretation.horizons.migration import read_horizon
from hpc_tomo.model.start import start_model
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.results.tree import Results
from tests.support import GRID, SERIAL, job_of

SPEED, DIP = 2000.0, 0.25


def plane(x, y):
    """Depth and its two slopes."""
    return 500 + DIP * x + 0.05 * y, DIP + 0 * x, 0.05 + 0 * y


def dome(x, y):
    return 700 + 1.5e-4 * ((x - 1500) ** 2 + (y - 1250) ** 2), 3e-4 * (x - 1500), 3e-4 * (y - 1250)


def emergence(shape, x, y, gradient, dimension):
    """Where the normal rays of a reflector reach depth 0, and their two-way times."""
    z, *slopes = shape(x, y)
    slopes = np.array(slopes) * np.array([[1], [dimension == 3]])
    tangent = np.linalg.norm(slopes, axis=0) + 1e-12
    below, speed = np.arctan(tangent), SPEED + gradient * z
    if gradient:
        above = np.arcsin(np.sin(below) * SPEED / speed)
        reach = 2 * np.sin((below + above) / 2) * np.sin((below - above) / 2) * speed / (gradient * np.sin(below))
        time = np.log(np.tan(below / 2) / np.tan(above / 2)) / gradient
    else:
        reach, time = z * tangent, z / np.cos(below) / SPEED
    x, y = (x, y) + reach * slopes / tangent
    return pd.DataFrame({"x": x, "y": y, "t": 2 * time}).drop(columns=["y"] * (dimension == 2))


def places(dimension, scattered=False):
    x, y = np.meshgrid(np.arange(800, 2201, 35.0), np.arange(600, 1901, 35.0) if dimension == 3 else 1250.0)
    return np.array([x.ravel(), y.ravel()]) + scattered * np.random.default_rng(0).uniform(-14, 14, (2, x.size)) * [
        [1],
        [dimension == 3],
    ]


def model_of(dimension, gradient=0.0, speed=SPEED, more="", grid=None):
    job = job_of(dimension, f"[[layer]]\nvp = {{ start = {{ top = {speed}, gradient = {gradient} }} }}\n", more, grid)
    return job, start_model(job)


def migrated(path, dimension, gradient=0.0, domain="time", final=SPEED, grid=None):
    more = f'[[horizon]]\nname = "a"\nfile = "{path}"\ndomain = "{domain}"\n'
    job, start = model_of(dimension, gradient, more=more, grid=grid)
    return HorizonBars(
        read_horizon(job.horizon[0], start, SERIAL), model_of(dimension, gradient, final, grid=grid)[1], SERIAL
    )


def nodes(bars, dimension):
    x, y = np.moveaxis(bars.map.nodes(), -1, 0)
    return x, y + 1250 * (dimension == 2)


@pytest.mark.parametrize("scattered", [False, True])
@pytest.mark.parametrize("gradient", [0.0, 0.7])
@pytest.mark.parametrize("shape", [plane, dome])
@pytest.mark.parametrize("dimension", [2, 3])
def test_times_migrate_to_their_reflector(tmp_path, dimension, shape, gradient, scattered):
    emergence(shape, *places(dimension, scattered), gradient, dimension).to_csv(tmp_path / "a.csv", index=False)
    bars = migrated(tmp_path / "a.csv", dimension, gradient)
    x, y = nodes(bars, dimension)
    assert np.nanmax(np.abs(bars.depth - shape(x, y)[0])) < (0.5 if shape is dome else 0.05)
    assert np.isfinite(bars.depth[(np.abs(x - 1500) < 600) & (np.abs(y - 1250) < 550)]).all()


def write_depths(path, shape, dimension, null=lambda x, y: False):
    x, y = places(dimension)
    frame = pd.DataFrame({"x": x, "y": y, "z": np.where(null(x, y), np.nan, shape(x, y)[0])})
    frame.drop(columns=["y"] * (dimension == 2)).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("dimension", [2, 3])
def test_depths_come_back_in_the_start_model_with_their_holes(tmp_path, dimension):
    def hole(x, y):
        return np.hypot(x - 1700, y - 1250) < 150

    bars = migrated(write_depths(tmp_path / "a.csv", dome, dimension, hole), dimension, 0.7, "depth")
    x, y = nodes(bars, dimension)
    assert np.isnan(bars.depth[np.hypot(x - 1700, y - 1250) < 110]).all()
    inner = ~hole(x, y) & (np.abs(x - 1500) < 650) & (np.abs(y - 1250) < 600)
    assert bars.depth[inner] == pytest.approx(dome(x, y)[0][inner], abs=0.01)


def remigrated_plane(x, ratio):
    """The plane z = 500 + DIP x in a velocity so many times higher: its outcrop stays, and its dip's sine grows."""
    return (x + 500 / DIP) * np.tan(np.arcsin(ratio * np.sin(np.arctan(DIP))))


def along_x(x, y):
    return 500 + DIP * x, DIP + 0 * x, 0 * y


def faster(model):
    return Sample(0, np.empty(0), model, model, 1.0)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_depth_horizon_moves_with_the_model(tmp_path, dimension):
    bars = migrated(write_depths(tmp_path / "a.csv", along_x, dimension), dimension, 0.0, "depth", final=1.1 * SPEED)
    assert np.nanmax(np.abs(bars.depth - remigrated_plane(nodes(bars, dimension)[0], 1.1))) < 0.01


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_depth_bar_is_at_a_fixed_place_so_it_includes_the_lateral_move(tmp_path, dimension):
    bars = migrated(write_depths(tmp_path / "a.csv", along_x, dimension), dimension, 0.0, "depth")
    departure, x = bars.add(faster(model_of(dimension, speed=1.05 * SPEED)[1]), 0)[0], nodes(bars, dimension)[0]
    error = np.abs(departure / (remigrated_plane(x, 1.05) - bars.depth) - 1)
    assert np.nanquantile(error, 0.9) < 1e-6
    assert np.nanmax(error) < 0.01  # at the edge that the move bares, it is linearised
    assert np.array_equal(np.isnan(departure), np.isnan(bars.depth))
    assert np.nanmin(departure / (0.05 * bars.depth)) > 1.05  # a ray's end sinks by less than 5%
    lateral = bars.on_map(bars.lateral.statistics()["bar_total"][:, 0])
    np.testing.assert_allclose(lateral, DIP * bars.depth * (1.05**2 - 1), rtol=1e-4)
    np.testing.assert_allclose(bars.depth_per_time, SPEED / 2 * np.hypot(1, DIP) + 0 * bars.depth, rtol=1e-4)


def test_an_interfaces_lateral_bar_is_the_move_of_its_normal_rays(tmp_path):
    pd.DataFrame({"x": [-500, 4500], "z": 500 + DIP * np.array([-500, 4500])}).to_csv(tmp_path / "h.csv", index=False)
    layers = (
        "[[layer]]\nvp = {{ start = {} }}\nbase = {{ name = 'h', start = '{}' }}\n[[layer]]\nvp = {{ start = 4e3 }}\n"
    )
    final, sample = (start_model(job_of(2, layers.format(v, tmp_path / "h.csv"))) for v in (SPEED, 1.05 * SPEED))
    bars = InterfaceBars(0, final, SERIAL)
    assert not bars.add(faster(sample), 0).any()
    lateral, depth = bars.on_map(bars.lateral.statistics()["bar_total"][:, 0]), bars.depth[:: bars.stride]
    assert lateral[2:-2] == pytest.approx(DIP * depth[2:-2] * (1.05**2 - 1), rel=0.02)


def test_a_regional_horizon_is_cropped_to_the_grid_with_a_warning(tmp_path):
    pd.DataFrame({"x": np.arange(-10_000, 10_001, 100), "t": 1.0}).to_csv(tmp_path / "a.csv", index=False)
    bars, results = migrated(tmp_path / "a.csv", 2), Results()
    bars.record(results, 0)
    assert bars.depth == pytest.approx(np.full((41, 1), 1000.0))
    assert "160 of the 201 points" in results.warnings[0]


def test_a_rotated_irap_map_migrates_on_a_grid_rotated_otherwise(tmp_path):
    lattice = Lattice((1000.0, 1000.0), (40.0, 30.0), (25, 25), 10.0)
    x, y = np.moveaxis(lattice.nodes(), -1, 0)
    write_surface(tmp_path / "a.irap", Surface.on(lattice, np.where(x + y < 2200, np.nan, plane(x, y)[0])))
    grid = GRID[3] + "rotation = 20\n"
    bars = migrated(tmp_path / "a.irap", 3, 0.7, "depth", grid=grid)
    x, y = np.moveaxis(model_of(3, grid=grid)[1].grid.on_map(bars.map.nodes()), -1, 0)
    assert np.nanmax(np.abs(bars.depth - plane(x, y)[0])) < 0.01
    assert np.isfinite(bars.depth).sum() * bars.map.cell_area == pytest.approx(960 * 720, rel=0.05)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,y,t\n100,100,1\n200,200,1\n300,300,1\n", "not all on a line"),
        ("x,y,t\n100,100,900\n200,100,900\n300,300,900\n", "milliseconds"),
        ("x,y,t\n100,100,\n200,100,\n", "three or more"),
    ],
)
def test_a_horizon_that_cannot_be_one_is_refused(tmp_path, rows, message):
    (tmp_path / "a.csv").write_text(rows)
    with pytest.raises(InputError, match=message):
        migrated(tmp_path / "a.csv", 3)
