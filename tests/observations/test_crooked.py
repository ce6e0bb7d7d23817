"""A crooked line over an earth that is the same across it, against closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hpc_tomo.job.data import DirectSpec
from hpc_tomo.model.start import start_model
from hpc_tomo.observations.times import direct_from
from tests.support import GRID, SERIAL, job_of, slopes_of, table_of

LINE = GRID[2] + "line = [[0, 0], [1, 0]]\n"


def across(x):
    return 300 * np.sin(x / 500)


def test_first_arrivals_keep_their_true_offsets_and_their_shots_places():
    sx, rx = (each.ravel() for each in np.meshgrid([700.0, 2900.0], np.arange(450.0, 3500, 300)))
    offset = np.hypot(rx - sx, across(rx) - across(sx))
    t = 2 / 0.6 * np.arcsinh(0.6 * offset / (2 * 1800))
    frame = pd.DataFrame({"sx": sx, "sy": across(sx), "sz": 0.0, "rx": rx, "ry": across(rx), "rz": 0.0, "t": t})
    model = start_model(job_of(grid=LINE))
    data = direct_from(table_of(frame), DirectSpec(kind="direct", file=Path("a"), sigma_t=1e-3), model, SERIAL)
    assert (offset - np.abs(rx - sx)).max() / 1800 > 0.05
    assert np.abs(data.predict(model).residual).max() < 0.2
    assert set(data.sources[:, 0]) == {700, 2900}


@pytest.mark.parametrize("are_gradients", [False, True])
def test_slopes_migrate_to_their_flat_reflector(are_gradients):
    sx = np.linspace(400, 2300, 400)
    rx = sx + np.random.default_rng(0).uniform(500, 1300, len(sx))
    dx, dy = rx - sx, across(rx) - across(sx)
    t = np.sqrt(dx**2 + dy**2 + 4 * 900**2) / 2000
    frame = pd.DataFrame({"sx": sx, "sy": across(sx), "sz": 0.0, "rx": rx, "ry": across(rx), "rz": 0.0, "t": t})
    for end, x, scale in (("s", sx, -1 / (t * 2000**2)), ("r", rx, 1 / (t * 2000**2))):
        turn = 0.6 * np.cos(x / 500)
        frame = frame.assign(
            **{f"p{end}x": scale * dx, f"p{end}y": scale * dy}
            if are_gradients
            else {f"p{end}x": scale * (dx + dy * turn)}
        )
    model = start_model(job_of(grid=LINE, layers="[[layer]]\nvp.start = 2000\n"))
    prediction = slopes_of(frame, model).predict(model)
    assert np.quantile(np.abs(prediction.rays.points[:, 2] - 900), 0.95) < 0.1
    assert np.quantile(prediction.size, 0.95) < 0.2


def test_a_feathered_streamers_slopes_migrate_to_their_flat_reflector():
    sx, dx = (each.ravel() for each in np.meshgrid(np.arange(1500.0, 3500, 50), -np.arange(200.0, 1400, 100)))
    t = np.sqrt(1.09 * dx**2 + 4 * 900**2) / 2000
    slope = 1.09 * dx / (t * 2000**2)
    frame = pd.DataFrame({"sx": sx, "sy": 0.0, "sz": 0.0, "rx": sx + dx, "ry": 0.3 * dx, "rz": 0.0, "t": t})
    model = start_model(job_of(grid=LINE, layers="[[layer]]\nvp.start = 2000\n"))
    prediction = slopes_of(frame.assign(psx=-slope, prx=slope), model).predict(model)
    assert prediction.size.max() < 0.01
    np.testing.assert_allclose(prediction.rays.points[:, 2], 900, atol=0.01)
