"""A horizon picked on a wrongly migrated image returns to its true depth.

The images are made without the product: as envelopes of diffractions, or by the circular rays of a gradient.
"""

import numpy as np
import pandas as pd
import pytest
import xarray

from hpc_tomo.base.errors import InputError
from hpc_tomo.interpretation.horizons.migration import read_horizon
from hpc_tomo.model.start import start_model
from hpc_tomo.model.stored import record_model
from hpc_tomo.results.tree import Results, write_results
from tests.interpretation.horizons.test_horizons import SPEED, dome, emergence, places
from tests.support import GRID, SERIAL, job_of

GRADIENT = 0.5
LAYER = f"[[layer]]\nvp.start = {{ top = {SPEED}, gradient = {GRADIENT} }}\n"


def zero_offset(dimension):
    """The places (n, axes) and times of the dome's normal rays in the true earth, and the times' gradients."""
    x, y = places(dimension)
    rays, (z, *dips) = emergence(dome, x, y, GRADIENT, dimension), dome(x, y)
    dips = np.transpose(dips[: dimension - 1])
    gradients = 2 * dips / (np.sqrt(1 + np.sum(dips**2, axis=1)) * (SPEED + GRADIENT * z))[:, None]
    return rays.to_numpy()[:, :-1], rays.t.to_numpy(), gradients


def depth_errors(folder, dimension, image, keys):
    pd.DataFrame(image, columns=[*"xy"[: dimension - 1], "z" if "depth" in keys else "t"]).to_csv(
        folder / "h.csv", index=False
    )
    job = job_of(dimension, LAYER, f'[[horizon]]\nname = "h"\nfile = "{folder}/h.csv"\n{keys}\n')
    model = start_model(job)
    x, y, z = read_horizon(job.horizon[0], model, SERIAL).migrate(model).points.T
    return np.abs(z - dome(x, y if dimension == 3 else 1250)[0])


def wrong_rms(x, t):
    return 1650 + 0.12 * x + 250 * t


@pytest.mark.parametrize(("dimension", "form"), [(2, "functions"), (3, "cube")])
def test_a_horizon_of_a_wrong_time_migration_returns_to_its_depth(tmp_path, dimension, form):
    stations, times, gradients = zero_offset(dimension)
    image = np.column_stack([stations, times])
    for _ in range(30):  # the image point whose diffraction touches the event
        speeds = wrong_rms(image[:, 0], image[:, -1])
        moves = gradients * (times * speeds**2 / 4)[:, None]
        image = np.column_stack([stations - moves, np.sqrt(times**2 - 4 * np.sum(moves**2, axis=1) / speeds**2)])
    x, t = np.arange(0.0, 4001, 500), np.arange(0.0, 2.1, 0.25)
    cube = xarray.DataArray(wrong_rms(x[:, None, None], t) + 0 * x[:, None], {"x": x, "y": x, "time": t}, name="vrms")
    cube.to_netcdf(tmp_path / "cube", engine="scipy")
    cube.isel(y=0, drop=True).to_dataframe().to_csv(tmp_path / "functions")
    assert depth_errors(tmp_path, dimension, image, f'migration.vp = "{tmp_path / form}"').max() < 0.05
    assert depth_errors(tmp_path, dimension, image, "").max() > 3


@pytest.mark.parametrize(("dimension", "form"), [(2, "file"), (3, "gradient"), (3, "model")])
def test_a_horizon_of_a_wrong_depth_migration_returns_to_its_depth(tmp_path, dimension, form):
    (stations, times, gradients), top, gradient = zero_offset(dimension), 1750.0, 0.8
    halves = -gradients * top / 2 / (1 + np.sqrt(1 - np.sum((gradients * top / 2) ** 2, axis=1, keepdims=True)))
    squares, growth = np.sum(halves**2, axis=1, keepdims=True), np.exp(gradient * times / 2)[:, None]
    moves = np.hstack([halves * (growth**2 - 1), growth * (1 + squares) - 1 - squares * growth**2]) / (
        1 + squares * growth**2
    )
    image = np.pad(stations, ((0, 0), (0, 1))) + moves * top / gradient
    wrong = f"{{ top = {top}, gradient = {gradient} }}"
    keys = {
        "file": f'vp = "{tmp_path}/v.csv"',
        "gradient": f"vp = {wrong}",
        "model": f'model = "{tmp_path}/results.h5"',
    }
    (tmp_path / "v.csv").write_text(f"z,vp\n0,{top}\n3000,{top + 3000 * gradient}\n")
    if form == "model":
        turned = GRID[3].replace("[0, 0, 0]", "[600, -500, 0]") + "rotation = 20\n"
        record_model(start_model(job_of(3, f"[[layer]]\nvp.start = {wrong}\n", grid=turned)), results := Results())
        write_results(tmp_path / "results.h5", results, SERIAL)
    assert depth_errors(tmp_path, dimension, image, f'domain = "depth"\nmigration.{keys[form]}').max() < 0.05
    assert depth_errors(tmp_path, dimension, image, 'domain = "depth"').min() > 30


def test_velocities_that_miss_the_horizon_or_its_domain_are_refused(tmp_path):
    image = np.column_stack(zero_offset(2)[:2])
    xarray.DataArray(np.full((2, 2), 2e3), {"x": [9e3, 1e4], "time": [0, 2]}).to_netcdf(
        tmp_path / "v.nc", engine="scipy"
    )
    with pytest.raises(InputError, match="has no velocity at most of horizon 'h'"):
        depth_errors(tmp_path, 2, image, f'migration.vp = "{tmp_path}/v.nc"')
    with pytest.raises(InputError, match="a time migration has only vp"):
        depth_errors(tmp_path, 2, image, "migration = { vp = 2000, delta = 0.1 }")
