from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.job.data import MarkersSpec
from hpc_tomo.model.anomaly import with_anomaly
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.model.start import start_model
from hpc_tomo.observations.markers import markers_from
from hpc_tomo.rays import status
from tests.observations.layered import HARD, SOFT, planar
from tests.support import SERIAL, as_csr, job_of, results_of, table_of, write_survey

SPEC = MarkersSpec(kind="markers", file=Path("wells.csv"), sigma_z=2.0)
WELLS = pd.DataFrame(
    {"x": [500.0, 2500, 900], "y": [400.0, 2000, 70], "z": [400.0, 900, 1000], "name": ["h1", "h2", "h2"]}
)


def markers_of(frame, model, horizons=()):
    return markers_from(table_of(frame, "wells.csv"), SPEC, model, SERIAL, horizons)


@pytest.mark.parametrize("dimension", [2, 3])
def test_misties_are_linear_in_dipping_interfaces(dimension):
    across = dimension == 3
    model = planar(dimension, [SOFT, HARD], [(300, 0.1, 0.05 * across), (1000, -0.1, 0.02 * across)])
    data = markers_of(WELLS.assign(sigma_z=[np.nan, 5, np.nan]), model)
    here, change = data.predict(model), np.random.default_rng(0).normal(size=model.layout.size)
    exact = np.array([-50 + 20 * across, -150 + 40 * across, -90 + 1.4 * across]) / [2, 5, 2]
    np.testing.assert_allclose(here.residual[:, 0], exact, atol=1e-9)
    linear = as_csr([data.linearise(model, here)], model.layout.size) @ change
    np.testing.assert_allclose((data.predict(model.moved(change)).residual - here.residual)[:, 0], linear, atol=1e-6)


def test_a_marker_names_an_interface_or_a_horizon():
    model, frame = planar(2, [SOFT], [(300, 0, 0)]), WELLS.assign(name=["h1", "top", "top"])
    data = markers_of(frame, model, ["top"])
    assert list(data.predict(model).status) == [status.FITTED, status.ON_HORIZON, status.ON_HORIZON]
    assert list(np.diff(data.linearise(model, data.predict(model)).starts) > 0) == [True, False, False]
    with pytest.raises(InputError, match=r"wells.csv line 3: 'top' is neither an interface nor a horizon.*'tip'"):
        markers_of(frame.assign(name=["", "top", "top"]), model, ["tip"])
    assert list(markers_of(frame, model, ["tip"]).screen) == [status.FITTED, status.NO_INTERFACE, status.NO_INTERFACE]


def test_names_may_be_numbers():
    model = start_model(job_of(2, '[[layer]]\nvp = { start = 2000 }\nbase = { name = "7", start = 450 }\n'))
    data = markers_of(WELLS.assign(name=[7.0, 7.0, np.nan]), model)
    np.testing.assert_allclose(data.misties(model), [50, -450, np.nan])
    assert data.screen[2] == status.MISSING_VALUE


TWO_LAYERS = """
[[layer]]
vp = { start = 1900, sigma = 150, correlation = [inf, inf, inf] }
base = { name = "h1", start = 600, sigma = 80, correlation = [2500, 2500] }
[[layer]]
vp = { start = 2500, sigma = 200, correlation = [inf, inf, inf] }
"""


def test_slopes_and_markers_recover_two_layers_in_3d(tmp_path):
    def depth(x, y):
        return 640 + 0.04 * (x - 1500) - 0.03 * (y - 1250) + 25 * np.sin(x / 900)

    def truth(model):
        model = with_anomaly(model, Parameter(0, BASE), lambda x, y, z: depth(x, y) - 600)
        model = with_anomaly(model, Parameter(0, "vp"), lambda x, y, z: 100.0)
        return with_anomaly(model, Parameter(1, "vp"), lambda x, y, z: 200.0)

    more = '[[data]]\nkind = "markers"\nfile = "wells.csv"\n[uncertainty]\nsamples = 0\n'
    job, _ = write_survey(tmp_path, 3, 500, TWO_LAYERS, more, truth)
    x, y = np.array([700.0, 2300, 1500, 800]), np.array([600.0, 700, 1900, 1700])
    pd.DataFrame({"x": x, "y": y, "z": depth(x, y), "name": "h1"}).to_csv(tmp_path / "wells.csv", index=False)
    found = results_of(job).groups
    base, wells = found["interfaces/h1"], found["data/wells"]
    errors = base["z"].values - depth(base["x"].values[:, None], base["y"].values)
    assert np.sqrt(np.mean(errors[1:-1, 1:-1] ** 2)) < 5
    np.testing.assert_allclose(found["model"]["vp"].values[3, 2, [0, -1]], [2000, 2700], atol=15)
    np.testing.assert_allclose(wells["residual_z_start"].values, 600 - depth(x, y))
    assert np.abs(wells["residual_z"].values).max() < 2
