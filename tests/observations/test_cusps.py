"""Converted waves in media whose qSV wavefront folds."""

import numpy as np
import pytest

from hpc_tomo.synthetic.times import observed, station_table
from tests.observations.layered import VTI, layers_text, planar, plane_ray
from tests.support import GRID, results_of

OBLIQUE_CUSP = {"vp": 2200, "vs": 1000, "epsilon": 0.3, "delta": 0.0}
AXIAL_CUSP = {"vp": 2200, "vs": 1000, "eta": -0.13, "delta": 0.15}
DEPTH = 300


def converted(layer):
    """A level reflector's PS picks, with the times of plane waves."""
    model, legs = planar(2, [layer], [(DEPTH, 0, 0)]), [(layer, False, 1, (DEPTH, 0, 0)), (layer, True, -1, (0, 0, 0))]
    rays = [plane_ray((1000, 0, 0), (p, 0), legs) for p in np.linspace(1e-6, 3.2e-4, 60)]
    receivers, times = map(np.array, zip(*rays, strict=True))
    return model, station_table(model, np.tile([1000.0, 0], (60, 1)), model.grid.world(receivers)).assign(t=times)


@pytest.mark.parametrize("layer", [OBLIQUE_CUSP, OBLIQUE_CUSP | {"tilt": 5}, AXIAL_CUSP, VTI])
def test_the_picks_that_are_flagged_are_those_whose_times_are_wrong(layer):
    model, picks = converted(layer)
    data = observed(model, picks, "h1", "PS")
    fit = data.predict(model)
    errors, flagged = np.abs(fit.residual[fit.traced, 0]), data.describe(model, fit)["in_cusp"].values[fit.traced] == 1
    wrong = errors > 1e-6
    assert wrong.any() == flagged.any() == (layer is not VTI)
    assert flagged[wrong].all()
    assert np.sum(flagged & ~wrong) <= 8  # on the cusp's flank


@pytest.mark.parametrize(("mode", "warnings"), [("PS", 1), ("PP", 0)])
def test_a_run_warns_of_a_cusp_if_it_has_s_waves(tmp_path, mode, warnings):
    converted(OBLIQUE_CUSP)[1].to_csv(tmp_path / "times.csv", index=False)
    data = f'[[data]]\nkind = "reflection"\nfile = "times.csv"\ninterface = "h1"\nmode = "{mode}"\nsigma_t = 0.002\n'
    only_trace = "[inversion]\niterations = 0\n[uncertainty]\nsamples = 0\n"
    (tmp_path / "job.toml").write_text(GRID[2] + layers_text(2, [OBLIQUE_CUSP], [DEPTH]) + data + only_trace)
    results = results_of(tmp_path / "job.toml")
    assert sum("cusp" in each for each in results.warnings) == ("in_cusp" in results.groups["data/times"]) == warnings
