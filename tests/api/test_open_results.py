import gc
import html.parser
import io
import pickle
import shutil

import h5py
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import hpc_tomo
from hpc_tomo import InputError
from hpc_tomo.api.simulation import _earth_in
from tests.api.surveys import NOISE, line_job
from tests.support import ROOT

ODD = r"<img src=x> $\frac$ & co"
TURNED = {"origin": [5e5, 6e6, 0], "extent": [3000, 2500, 1500], "spacing": [750, 625, 500], "rotation": 90}


def two_axes():
    return Figure().subplots(1, 2)


@pytest.fixture(scope="module")
def line(dome_job, tmp_path_factory):
    hpc_tomo.run(dome_job, folder := tmp_path_factory.mktemp("line"), quiet=True)
    return hpc_tomo.open_results(folder)


@pytest.fixture(scope="module")
def turned(tmp_path_factory):
    """In 3D, with a dome that is given as a map, and names that are not plain."""
    layer = {"vp": {"start": {"top": 1800, "gradient": 0.5}, "sigma": 80, "correlation": [2000, 2000, 1000]}}
    earth = {"grid": TURNED, "layer": [layer]}
    x, y = (xr.DataArray(v, {k: v}) for k, v in (("x", 5e5 - np.r_[450:2051:200]), ("y", 6e6 + np.r_[700:2301:200])))
    dome = 800 + ((x - 5e5 + 1250) ** 2 + (y - 6e6 - 1500) ** 2) / 5000
    job = earth | {
        "data": [{"kind": "slopes", "name": ODD, "file": hpc_tomo.simulate_picks(earth, 100, **NOISE), **NOISE}],
        "horizon": [{"name": ODD, "domain": "depth", "file": dome}],
        "prospect": [{"name": ODD, "top": ODD, "thickness": 100, "contact": 880}],
        "uncertainty": {"samples": 8, "rank": 10},
    }
    hpc_tomo.run(job, folder := tmp_path_factory.mktemp("turned"), quiet=True)
    return hpc_tomo.open_results(folder)


def test_the_first_versions_results_open_as_they_were_stored():
    folder = ROOT / "tests/stored/version1/output"
    results = hpc_tomo.open_results(folder)
    with h5py.File(folder / "results.h5") as file:
        for name in ("model/vp_std", "data/picks/t"):
            assert np.array_equal(results[name].values, file[name][...])
    assert "40 of 40 used" in repr(results)
    assert {"model", "data/picks"} <= set(pickle.loads(pickle.dumps(results)))
    assert len(results.plot_section(axes=two_axes()).axes) == 4
    assert results.plot_fit(axes=two_axes()).axes[0].lines[0].get_ydata()[-1] == pytest.approx(0.6116, abs=1e-4)


def test_arrays_outlive_the_object_and_it_outlives_a_later_run(line, picks, tmp_path):
    folder = shutil.copytree(line.path.parent, tmp_path / "copy")
    results, model = hpc_tomo.open_results(folder), hpc_tomo.open_results(folder)["model"]
    gc.collect()
    hpc_tomo.run(line_job(picks, 2000) | {"uncertainty": {"samples": 0}}, folder, quiet=True)
    xr.testing.assert_identical(results["model"], model)
    model["vp"] *= 0
    results["model/vp"].values[...] = 0
    assert results["model/vp"].min() > 1000
    later = hpc_tomo.open_results(folder)
    assert "model/vp_std" not in later
    assert "error bars: none" in repr(later)
    assert len(later.plot_section(axes=Figure().subplots()).axes) == 2


def test_a_section_shows_the_field_its_bars_and_a_band_of_two_sigmas(line):
    field, bars = axes = two_axes()
    assert line.plot_section(axes=axes) is field.figure
    assert np.array_equal(field.images[0].get_array(), line["model/vp"].T)
    assert np.array_equal(bars.images[0].get_array(), line["model/vp_std"].T)
    assert (field.get_xlim(), field.get_ylim()) == ((-250, 4250), (2200, -200))
    top, band = line["horizons/top"], field.collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() == pytest.approx((top["z"] - 2 * top["z_std"]).min().item())


def test_a_prospects_plot_marks_the_summarys_volumes(line, turned):
    for results, name, scale in ((line, "dome", 1e3), (turned, ODD, 1e6)):
        results.plot_prospect(axes=(axes := two_axes()))
        marked = {each.get_ydata()[0]: each.get_xdata()[0] * scale for each in axes[1].lines[1:]}
        assert marked == pytest.approx({p: results.summary["prospects"][name][f"grv_p{p}"] for p in (90, 50, 10)})
        assert axes[0].get_xlim()[0] < 1500 < axes[0].get_xlim()[1]


def test_3d_plots_take_the_plane_that_is_asked_for_and_names_stay_text(turned):
    rows = (figure := Figure()).subplots(3, 2)
    turned.plot_section(x=1400, axes=rows[0])
    turned.plot_map(axes=rows[1])
    turned.plot_map(z=450, axes=rows[2])
    assert np.array_equal(rows[0, 0].images[0].get_array(), turned["model/vp"].sel(x=1500).T)
    assert np.nanmin(rows[0, 0].lines[0].get_ydata()) == pytest.approx(800, abs=15)
    assert np.array_equal(rows[2, 1].images[0].get_array(), turned["model/vp_std"].sel(z=500).T)
    figure.savefig(io.BytesIO(), dpi=30)


def test_a_turned_grids_results_keep_their_place_in_another_job(turned):
    layers = [{"vp": {"start": turned["model/vp"]}, "base": {"name": "b", "start": turned[f"horizons/{ODD}/z"]}}]
    upright = {"origin": [5e5 - 1750, 6e6 + 1000, 0], "extent": [1000, 1000, 1000], "spacing": [250, 250, 250]}
    model, point = hpc_tomo.Model(_earth_in({"grid": upright, "layer": layers})), [[5e5 - 1250, 6e6 + 1500, 500]]
    assert model.at("vp", point) == pytest.approx(hpc_tomo.load_model(turned).at("vp", point), abs=5)
    assert model.at("b", [point[0][:2]]) == pytest.approx(800, abs=15)


def test_the_notebooks_view_has_the_warnings_and_users_names_as_text(turned, monkeypatch):
    monkeypatch.setitem(turned.summary, "warnings", [f"beware {ODD}"])
    tags, texts, parser = set(), [], html.parser.HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(turned._repr_html_())
    assert "img" not in tags
    assert {f"prospect {ODD}", f"data/{ODD}", f" beware {ODD}"} <= set(texts)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda results: results["model/vp_sd"], "the nearest is 'model/vp_std'"),
        (lambda results: results["data"], "name one of data/picks"),
        (lambda results: results.plot_section("vs"), "the model has no 'vs'"),
        (lambda results: results.plot_section(y=3), "a 2D one takes neither"),
        (lambda results: results.plot_map("base"), "no horizon or interface 'base'; they have top"),
        (lambda results: results.plot_fit(axes=[]), "needs 2 axes"),
        (lambda results: hpc_tomo.open_results(results.path.parent / "none"), "cannot be read"),
        (lambda results: hpc_tomo.open_results(results.path.with_name("summary.json")), "is not a whole results file"),
    ],
)
def test_a_wrong_request_is_named(line, ask, message):
    with pytest.raises(InputError, match=message):
        ask(line)
