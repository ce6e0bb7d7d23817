from dataclasses import replace

import numpy as np
import pytest

from hpc_tomo.bars.pick_bars import own_noise
from hpc_tomo.base.frame import Frame
from hpc_tomo.model.start import start_model
from hpc_tomo.synthetic.slopes import reflect, with_noise
from tests.support import SIGMA_P, SIGMA_T, job_of, slopes_of


@pytest.mark.parametrize("rotation", [0, 45, -30])
def test_a_picks_own_noise_scatters_it_on_the_map_as_stated(rotation):
    model = start_model(job_of(3))
    one = reflect(
        model, np.array([[1500.0, 1250, 500]]), np.array([[0.0, 0.0]]), np.array([0.9]), np.array([np.pi / 4])
    )
    noisy = with_noise(one.loc[[0] * 4000], SIGMA_T, SIGMA_P, np.random.default_rng(0))
    rays, grid = slopes_of(noisy, model).predict(model).rays, replace(model.grid, frame=Frame(0, 0, rotation))
    assert abs(np.corrcoef(rays.points[:, :2].T)[0, 1]) > 0.2
    assert own_noise(grid, rays).mean(axis=0) == pytest.approx(grid.world(rays.points).std(axis=0), rel=0.04)
