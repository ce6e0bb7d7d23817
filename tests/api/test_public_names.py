"""The docstrings' examples, and the functions that only pass their arguments on."""

import doctest
import inspect

import numpy as np
import pandas as pd
import pytest
import tomli_w
from matplotlib import pyplot

import hpc_tomo
from hpc_tomo import Acquisition, InputError
from hpc_tomo.api.picking import _arguments
from tests.api.surveys import GRID, line_job
from tests.support import launch

PUBLIC = {name: getattr(hpc_tomo, name) for name in hpc_tomo.__all__}
PUBLIC |= {
    f"{name}.{member}": getattr(kind, member)
    for name, kind in PUBLIC.items()
    if inspect.isclass(kind)
    for member in vars(kind)
    if member[0] != "_" and callable(getattr(kind, member))
}
FLAT = {"grid": GRID, "layer": [{"vp": {"start": 2000}, "base": {"name": "floor", "start": 1200}}]}
STATIONS = Acquisition.towed(Acquisition.lattice(1000, 0), Acquisition.lattice([-5000, 1000, 1800], 0))


@pytest.fixture(scope="module")
def folder(dome_job, picks, tmp_path_factory):
    """With the job.toml and the job-results that examples start from."""
    folder, job = tmp_path_factory.mktemp("examples"), line_job("picks.csv")
    del job["data"][0]["name"]
    picks.to_csv(folder / "picks.csv", index=False)
    (folder / "job.toml").write_text(tomli_w.dumps(job))
    hpc_tomo.run(dome_job, folder / "job-results", quiet=True)
    return folder


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_describes_its_arguments_and_its_example_runs(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    text = inspect.getdoc(PUBLIC[name])
    for argument in () if inspect.isclass(PUBLIC[name]) else inspect.signature(PUBLIC[name]).parameters:
        assert argument == "self" or argument in text.partition("Parameters\n---")[2].partition("Returns\n---")[0]
    failed, tried = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, None))
    pyplot.close("all")
    assert (failed, tried > 1) == (0, True)


def test_importing_the_package_loads_nothing_heavy():
    done = launch("-c", "import sys, hpc_tomo; print({'numpy', 'pandas', 'xarray', 'pydantic'} & set(sys.modules))")
    assert done.stdout == "set()\n"


def test_simulated_times_are_those_of_straight_rays_and_lost_traces_have_no_row():
    offsets = np.array([1000, 1800])
    slopes = hpc_tomo.simulate_picks(FLAT, STATIONS, [600])
    assert slopes["prx"].tolist() == pytest.approx(offsets / np.hypot(offsets, 1200) / 2000, rel=1e-4)
    for picks, depth in (
        (slopes, 600),
        (hpc_tomo.simulate_picks(FLAT, STATIONS, interface="floor"), 1200),
        (hpc_tomo.simulate_picks(FLAT, STATIONS), 0),
    ):
        assert picks["trace"].tolist() == [1, 2]
        assert picks["t"].tolist() == pytest.approx(np.hypot(offsets, 2 * depth) / 2000, abs=1e-5)


def test_simulated_noise_has_its_sigmas_and_follows_its_seed():
    earth = {"grid": GRID, "layer": [{"vp": {"start": 2000}}]}
    exact, noisy, again = (hpc_tomo.simulate_picks(earth, 1000, sigma_t=k, sigma_p=k / 500) for k in (0, 0.002, 0.002))
    assert (noisy - exact).std()[["t", "psx", "prx"]].tolist() == pytest.approx([0.002, 4e-6, 4e-6], rel=0.1)
    pd.testing.assert_frame_equal(noisy, again)


def test_picks_keywords_are_the_commands_options():
    options = {"band": (8, 40), "datum": -1e-5, "keep_multiples": True, "header": {"interval": 0.002}, "gain": None}
    found = _arguments(["-a.sgy", "b.sgy"], options | {"component": np.array([1, 11])})
    assert [path.name for path in found.traces] == ["-a.sgy", "b.sgy"]
    assert (found.band, found.datum, found.keep_multiples, found.component) == ([8, 40], -1e-5, True, [1, 11])
    assert found.header == [[("interval", 0.002)]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hpc_tomo.pick("a.sgy", apertur=100), "the nearest is 'aperture'"),
        (lambda: hpc_tomo.pick("a.sgy", semblance=2), "2 is not a number from 0.01 to 0.99"),
        (lambda: hpc_tomo.pick(np.zeros((3, 3))), "traces takes numbers, texts or paths"),
        (lambda: hpc_tomo.simulate_picks(FLAT, STATIONS, interface="top"), "no interface 'top'; it has floor"),
        (lambda: hpc_tomo.simulate_picks(FLAT, STATIONS, interface="floor", mode="PS"), "vs"),
        (lambda: hpc_tomo.simulate_picks(FLAT, 10, [600]), "only one of"),
        (lambda: hpc_tomo.simulate_picks(FLAT, STATIONS, sigma_t=2), "they are in s and s/m"),
        (lambda: hpc_tomo.simulate_picks(FLAT, STATIONS, [5000]), "no ray"),
    ],
)
def test_wrong_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
