"""Start models from velocities in time. In v = v0 + k z, the interval velocity is v0 exp(k t / 2)."""

import numpy as np
import pandas as pd
import pytest
import segyio
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from hpc_tomo.base.errors import InputError
from hpc_tomo.model import dix
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.start import start_model
from tests.support import job_of

K, X = 0.6, np.arange(0.0, 4001, 1000)


def velocity(kind, x, t):
    growth = K * np.maximum(t, 1e-9)
    means = {
        "interval": np.exp(growth / 2),
        "rms": np.sqrt(np.expm1(growth) / growth),
        "average": np.expm1(growth / 2) / (growth / 2),
    }
    return (1700 + 0.05 * x) * means[kind]


def error(path, keys, dimension=2, datum=0.0):
    model = start_model(job_of(dimension, f'[[layer]]\nvp.start = {{ file = "{path}", {keys} }}\n'))
    true = 1700 + 0.05 * model.grid.nodes(0)[:, None, None] + K * (model.grid.nodes(2) - datum)
    return np.abs(model.at_nodes(Parameter(0, "vp")) / true - 1).max()


@settings(derandomize=True, database=None, deadline=None, max_examples=12)
@given(
    st.sampled_from([("rms", "Vrms"), ("interval", "Vint"), ("average", "Velocity")]),
    st.sampled_from([2, 3]),
    st.integers(0, 99),
)
def test_functions_picked_at_any_times_give_their_gradient(tmp_path_factory, kind, dimension, seed):
    random = np.random.default_rng(seed)
    x, y, t = (each.ravel() for each in np.meshgrid(X, [0, 2500][: dimension - 1], np.arange(0.0, 2.5, 0.2)))
    t = t + (t > 0) * random.uniform(-0.05, 0.05, len(t))
    table = pd.DataFrame({"X": x, "Y": y, "TWT (ms)": 1000 * t, f"{kind[1]} (km/s)": velocity(kind[0], x, t) / 1000})
    table.sample(frac=1, random_state=seed).to_csv(path := tmp_path_factory.getbasetemp() / "functions.csv")
    assert error(path, f'in_time = "{kind[0]}"', dimension) < 0.01  # steps between the picks would miss by 3%


def write_section(path, values, text):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, 4.0 * np.arange(values.shape[1]), len(values)
    with segyio.create(path, spec) as file:
        file.text[0] = segyio.tools.create_text_header({1: text})
        for number, trace in enumerate(values):
            file.header[number] = {181: int(X[number]), 115: len(trace), 117: 4000}
            file.trace[number] = trace.astype(np.float32)


def test_cubes_in_time_give_their_gradient_from_their_datum(tmp_path):
    t = np.arange(0, 2.4, 0.004)
    values = velocity("rms", X[:, None], t)
    write_section(tmp_path / "a.vel", values, "RMS VELOCITIES")
    values.astype("<f4").tofile(tmp_path / "a.bin")
    xarray.DataArray(values, {"x": X, "twt": ("twt", 1000 * t, {"units": "ms"})}).to_netcdf(
        tmp_path / "a.nc", engine="scipy"
    )
    raw = f'shape = {list(values.shape)}, origin = [0, 0], spacing = [1000, 2], order = "xz", dtype = "float32"'
    for name, keys in (("a.vel", ""), ("a.nc", ""), ("a.bin", f', {raw}, units.t = "ms one-way"')):
        assert error(tmp_path / name, f'in_time = "rms", datum = -100{keys}', datum=-100) < 1e-3
    for name in ("a.vel", "a.nc"):
        with pytest.raises(InputError, match='in_time = "rms"'):
            error(tmp_path / name, "null = 0")


def test_conversions_keep_dixs_means_and_leave_impossible_intervals_empty():
    times, onto = np.array([0.4, 1.0, 1.2, 2.0]), np.linspace(0, 2, 4001)
    rms = np.sqrt(np.cumsum(np.array([[1500, 4000, 2000, 3000]]) ** 2 * np.diff(times, prepend=0), axis=1) / times)
    intervals = dix.converted(times, rms, "rms", "interval", onto)
    np.testing.assert_allclose(
        np.interp(times, onto, dix.converted(onto, intervals, "interval", "rms", onto)[0]), rms[0], 1e-5
    )
    spoilt = dix.converted(times, rms * (1, 1, 0.8, 1), "rms", "interval", onto)[0]
    np.testing.assert_equal(np.isnan(spoilt), (onto > 1) & (onto <= 1.2))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("x,time,vp\n0,1,2000\n9,2,2500\n", "null = 0", "has times and no depths"),
        ("t,vp\n500,2000\n900,2500\n", 'in_time = "rms"', 'units.t = "ms"'),
        ("t,vp\n1,2\n2,2.5\n", 'in_time = "rms"', 'units.value = "km/s"'),
        ("t,vp\n1,2500\n1.2,2000\n", 'in_time = "rms"', "line 3: the velocity falls to 2000"),
        ("cdp,t,vp\n1,1,2500\n2,1,2400\n", 'in_time = "rms"', "needs their places as x and y"),
        ("t,vint\n1,2500\n2,2600\n", 'in_time = "rms"', "no column 'value'"),
        ("x,t,vp\n5e5,1,2500\n5.1e5,1,2400\n", 'in_time = "rms"', "far from the grid"),
    ],
)
def test_faulty_functions_are_refused_with_the_cause(tmp_path, text, keys, message):
    (tmp_path / "v.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        error(tmp_path / "v.csv", keys)
