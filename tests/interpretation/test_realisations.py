"""Wells and prospects in whole runs."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.files.tables.surfaces import read_surface
from hpc_tomo.interpretation.horizons.export import Export
from hpc_tomo.interpretation.maps.ensemble import Ensemble, Realisations
from hpc_tomo.interpretation.maps.grid import MapGrid
from hpc_tomo.job.reading import read_job
from hpc_tomo.job.structure import RealisationsSpec
from hpc_tomo.model.grid import Grid
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.results.tree import Results
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.run import run
from tests.support import GRID, SERIAL, hpc_tomo, results_of, write_survey

HORIZONS = """
[[horizon]]
name = "top"
file = "top.csv"
{error}
[[horizon]]
name = "base"
file = "base.csv"
"""
MARKERS = '[[data]]\nkind = "markers"\nfile = "tops.csv"\nsigma_z = 0.5\n'
PROSPECT = '[[prospect]]\nname = "dome"\ntop = "top"\nbase = "base"\n'
ERROR = "sigma_t = 0.004\ncorrelation = 600"


def write_job(folder, more, dimension=2, samples=200, error="", thickness=0.05, markers=None):
    """A dome in two-way time, about 800 m deep, under a well at 1500 (and 1250)."""
    x, y = np.meshgrid(np.arange(500, 2501, 50.0), np.arange(400, 2101, 50.0) if dimension == 3 else 1250.0)
    top = pd.DataFrame({"x": x.ravel(), "y": y.ravel()})
    top["t"] = 0.9 - 0.1 * np.exp(-((top.x - 1500) ** 2 + (top.y - 1250) ** 2) / 600**2) + 1e-5 * (top.x - 1500)
    top = top if dimension == 3 else top.drop(columns="y")
    top.to_csv(folder / "top.csv", index=False)
    top.assign(t=top.t + thickness).to_csv(folder / "base.csv", index=False)
    if markers is not None:
        pd.DataFrame(markers).to_csv(folder / "tops.csv", index=False)
    text = HORIZONS.format(error=error) + MARKERS * (markers is not None) + more
    settings = f"[inversion]\niterations = 3\n[uncertainty]\nsamples = {samples}\nrank = 20\nlinearity_samples = 0\n"
    return write_survey(folder, dimension, count=60, more=text + settings)[0]


def at(group, name, x):
    return np.interp(x, group["x"].values, group[name].values)


@pytest.fixture(scope="module")
def untied(tmp_path_factory):
    more = PROSPECT + '[[well]]\nname = "A"\npoint = [1700]\n[realisations]\nexport = 30\n'
    return results_of(write_job(tmp_path_factory.mktemp("untied"), more))


def one_marker(untied, mistie):
    return {"x": [1500], "z": [at(untied.groups["horizons/top"], "z", 1500) - mistie], "name": ["top"]}


def test_depth_quantiles_are_those_of_a_normal_spread(untied):
    top = {name: each.values for name, each in untied.groups["horizons/top"].items()}
    assert np.nanmedian((top["z_p10"] - top["z_p90"]) / top["z_std"]) == pytest.approx(2 * 1.2816, rel=0.12)
    assert np.nanmedian(np.abs(top["z_p50"] - top["z"]) / top["z_std"]) < 0.25


def test_top_and_base_move_together(untied, tmp_path):
    for write in untied.files:
        write(tmp_path)
    top, base = (
        [np.interp(1500, *np.loadtxt(file).T) for file in sorted((tmp_path / "surfaces" / name).glob("real*"))]
        for name in ("top", "base")
    )
    assert len(top) == 30
    assert np.corrcoef(top, base)[0, 1] > 0.9
    assert untied.groups["prospects/dome"]["crest_z"].values[:30] == pytest.approx(top, abs=1)


def test_a_vertical_wells_prognosis_is_that_of_the_maps(untied):
    assert list(untied.summary.as_dict()["wells"]["A"]) == ["top", "base"]
    for name, prognosis in untied.summary.as_dict()["wells"]["A"].items():
        for key in ("z", "z_p90", "z_p50", "z_p10", "z_std"):
            assert prognosis[key] == pytest.approx(at(untied.groups[f"horizons/{name}"], key, 1700), abs=0.1)


def test_the_spread_shrinks_to_the_markers_error_at_a_well_and_grows_away_from_it(untied, tmp_path):
    tied = results_of(write_job(tmp_path, "", markers=one_marker(untied, 4.0)))
    top, base = (tied.groups[f"horizons/{name}"] for name in ("top", "base"))
    before = at(untied.groups["horizons/top"], "z_std", 1500)
    assert at(top, "z_untied_std", 1500) == pytest.approx(before, rel=0.02)
    assert before > 3
    assert at(top, "z_std", 1500) == pytest.approx((before**-2 + 0.5**-2) ** -0.5, rel=0.15)
    assert np.all(np.diff(at(top, "z_std", [1500, 1800, 2200])) > 0.3)
    assert at(top, "z_untied", 1500) - at(top, "z", 1500) == pytest.approx(4 * before**2 / (before**2 + 0.25), abs=0.05)
    assert at(base, "z_untied", 1500) - at(base, "z", 1500) > 3
    assert tied.groups["markers"]["mistie_left_out"].values == pytest.approx([4.0], abs=0.05)
    assert not [each for each in tied.warnings if "left out miss" in each]


def test_rescaled_bars_hold_a_marker_that_was_outside_them(untied, tmp_path):
    markers = one_marker(untied, 60.0)
    plain = results_of(write_job(tmp_path, "", samples=30, markers=markers))
    scaled = results_of(write_job(tmp_path, "[realisations]\nrescale = true\n", samples=30, markers=markers))
    bar = at(results_of(write_job(tmp_path, "", samples=30)).groups["horizons/top"], "z_bar_resolved", 1500)
    scale = scaled.summary.as_dict()["markers"]["bar_scale"]
    assert scale * bar == pytest.approx(60 - 2 * 0.5, rel=0.02)
    assert any("rescale = true" in each for each in plain.warnings)
    assert scaled.summary.as_dict()["markers"]["left_out_rms"] < 3
    for name in ("z_untied_std", "x_std"):
        widths = [at(each.groups["horizons/base"], name, 1900) for each in (plain, scaled)]
        assert widths[1] == pytest.approx(scale * widths[0], rel=1e-3)


def test_a_time_error_adds_half_the_velocity_times_itself(untied, tmp_path):
    top = results_of(write_job(tmp_path, "", error=ERROR)).groups["horizons/top"]
    before, speed = untied.groups["horizons/top"]["z_std"].values, 1800 + 0.6 * top["z"].values
    added = np.sqrt(np.nanmean(top["z_std"].values ** 2 - before**2))
    assert added == pytest.approx(0.004 * np.nanmean(speed) / 2, rel=0.2)


def test_exported_realisations_never_cross(tmp_path):
    job = write_job(tmp_path, "[realisations]\nexport = 5\n", samples=8, error=ERROR, thickness=0.002)
    for write in results_of(job).files:
        write(tmp_path)
    assert len(list((tmp_path / "surfaces/top").glob("realisation-*"))) == 5
    gaps = []
    for number in range(5):
        top, base = (np.loadtxt(tmp_path / f"surfaces/{name}/realisation-000{number}.xyz") for name in ("top", "base"))
        gaps.append(base[2:-2, 1] - np.interp(base[2:-2, 0], *top.T))
    assert np.min(gaps) == pytest.approx(0, abs=1e-3)
    assert np.max(gaps) > 3


def test_a_horizon_on_an_interface_keeps_its_whole_spread(tmp_path):
    (tmp_path / "top.csv").write_text("x,z\n" + "".join(f"{x},900\n" for x in range(500, 3501, 500)))
    (tmp_path / "tops.csv").write_text("x,z,name\n2000,900,h1\n")
    layers = "[[layer]]\nvp.start = 2000\nbase = { name = 'h1', start = 900 }\n[[layer]]\nvp.start = 2000\n"
    horizon = "[[horizon]]\nname = 'top'\nfile = 'top.csv'\ndomain = 'depth'\nsigma_z = 5\ncorrelation = inf\n"
    (tmp_path / "job.toml").write_text(GRID[2] + layers + horizon + MARKERS + "[uncertainty]\nsamples = 200\n")
    top = results_of(tmp_path / "job.toml").groups["horizons/top"]
    assert [at(top, key, 2000) for key in ("z_p90", "z_p10")] == pytest.approx([900 - 6.4, 900 + 6.4], abs=1.5)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('[[prospect]]\nname = "a"\ntop = "tpo"\nthickness = 5\n', "unknown horizon.*'tpo'; the nearest is 'top'"),
        ('[[prospect]]\nname = "a"\ntop = "base"\nbase = "top"\n', "the base, 'top', is above the top, 'base'"),
        ('[[prospect]]\nname = "a"\ntop = "top"\n', "either base.*or thickness"),
        (PROSPECT + "contact = -900\n", "positive down"),
        (PROSPECT + "contact = { mean = 900 }\n", "mean, sigma"),
        (PROSPECT + "point = [3900]\n", "outside the map"),
        (PROSPECT + "point = [1500, 3]\n", r"as \[x\]"),
        (PROSPECT + "polygon = [[3000], [3500]]\n", "holds no node"),
        (PROSPECT + "faults = [[[3500]]]\n", "no fault crosses"),
        (PROSPECT + 'faults = ["nowhere.csv"]\n', "nowhere.csv"),
        ('[[well]]\nname = "A"\npoint = [9000]\n', "outside the grid"),
        ('[[well]]\nname = "A"\npath = [[900, 0], [1000, -1500]]\n', "positive down"),
    ],
)
def test_faulty_prospects_and_wells_are_refused_before_the_inversion(tmp_path, more, message):
    with pytest.raises(InputError, match=message):
        Problem.read(read_job(write_job(tmp_path, more)), SERIAL)


def test_a_deviated_well_meets_the_surface_on_its_path(tmp_path):
    wells = '[[well]]\nname = "B"\npath = [[1000, 0], [1000, 300], [2000, 1300]]\n'
    results = results_of(write_job(tmp_path, wells + '[[well]]\nname = "C"\npoint = [3800]\n', samples=0))
    z = results.summary.as_dict()["wells"]["B"]["top"]["z"]
    assert z == pytest.approx(at(results.groups["horizons/top"], "z", 1000 + (z - 300)), abs=0.05)
    assert any("'C' meets no horizon" in each for each in results.warnings)


def test_the_report_of_a_line_shows_its_horizons_wells_and_prospect(untied, tmp_path):
    more = PROSPECT + "faults = [[[1210]]]\n[[well]]\nname = '<b>'\npoint = [1700]\n"
    run(
        read_job(write_job(tmp_path, more, samples=20, markers=one_marker(untied, 2))),
        tmp_path / "out",
        SERIAL,
        Progress(),
    )
    page = (tmp_path / "out/report.html").read_text()
    for text in ("Horizons and interfaces", "left out in turn", "planned well &#39;&lt;b&gt;", "three-way closure"):
        assert text in page


@pytest.mark.mpi
@pytest.mark.slow
def test_one_and_two_ranks_give_the_same_surfaces_and_volumes(tmp_path):
    markers = {"x": [1500, 1100, 1100], "y": [1250, 900, 900], "z": [795, 875, 935], "name": ["top", "top", "base"]}
    more = PROSPECT + 'contact = { mean = 840, sigma = 5 }\n[[well]]\nname = "A"\npoint = [1700, 1200]\n'
    job = write_job(tmp_path, more + "[realisations]\nexport = 2\n", 3, 21, ERROR, markers=markers)
    done = hpc_tomo("run", job, "--output", tmp_path / "out", ranks=2)
    assert done.returncode == 0, done.stderr
    alone = results_of(job)
    with h5py.File(tmp_path / "out/results.h5") as file:
        for group in ("horizons/top", "horizons/base", "markers", "wells/A"):
            for name, variable in alone.groups[group].items():
                if variable.values.dtype.kind == "f":
                    np.testing.assert_allclose(file[group][name], variable.values, atol=0.3, rtol=0, err_msg=name)
        np.testing.assert_allclose(file["prospects/dome/grv"], alone.groups["prospects/dome"]["grv"].values, rtol=0.02)
        exported = read_surface(tmp_path / "out/surfaces/top/z_p10.irap")
        np.testing.assert_allclose(exported.values, file["horizons/top/z_p10"][:].ravel(), atol=1e-3)
    summary = json.loads((tmp_path / "out/summary.json").read_text())["prospects"]["dome"]
    assert 0 < summary["grv_p90"] < summary["grv_p50"] < summary["grv_p10"]
    assert "Prospect dome" in (tmp_path / "out/report.html").read_text()


def test_a_fixed_model_on_a_rotated_grid_has_realisations_of_an_interface_and_a_horizon(tmp_path):
    x, y = (each.ravel() for each in np.meshgrid(np.arange(-3000, 3001, 60.0), np.arange(-3000, 3001, 60.0)))
    dome = pd.DataFrame({"x": 460_000 + x, "y": 5_930_000 + y, "z": 500 + 1e-4 * (x**2 + (y - 1400) ** 2)})
    dome.to_csv(tmp_path / "dome.csv", index=False)
    dome.assign(z=dome.z + 20).to_csv(tmp_path / "base.csv", index=False)
    (tmp_path / "tops.csv").write_text("x,y,z,name\n460000,5931400,522,base\n460000,5931400,500,seal\n")
    (tmp_path / "job.toml").write_text(
        "[grid]\norigin = [460000, 5930000, -100]\nextent = [2000, 2000, 1200]\nspacing = [250, 200, 300]\n"
        "rotation = 45\n[[layer]]\nvp = { start = 2000 }\nbase = { name = 'seal', start = 'dome.csv' }\n"
        "[[layer]]\nvp = { start = 2100 }\n[uncertainty]\nsamples = 30\n[realisations]\nexport = 0\n"
        "[[horizon]]\nname = 'base'\nfile = 'base.csv'\ndomain = 'depth'\nsigma_z = 5\ncorrelation = inf\n"
        "[[prospect]]\nname = 'a'\ntop = 'seal'\nbase = 'base'\ncontact = 550\npoint = [460200, 5931300]\n" + MARKERS
    )
    results = results_of(tmp_path / "job.toml")
    found = results.summary.as_dict()["prospects"]["a"]
    assert (found["central"]["crest_x"], found["central"]["crest_y"]) == pytest.approx((460_000, 5_931_400), abs=25)
    assert found["grv_p50"] == pytest.approx(np.pi * (50**2 - 28**2) / 2e-4, rel=0.015)
    assert found["grv_p10"] - found["grv_p90"] == pytest.approx(2.56 * 0.5 * np.pi * 28 / 1e-4, rel=0.4)
    for write in results.files:
        write(tmp_path)
    assert read_surface(tmp_path / "surfaces/seal/z.irap").at(np.array([[460_300, 5_931_400]])) == pytest.approx(
        509, abs=0.2
    )


def test_a_map_that_binary_irap_would_move_is_exported_as_text(tmp_path):
    grid = Grid((0.0, 0.0, 0.0), (50.0, 50.0, 50.0), (2, 2, 2), Frame(431000.0, 6477000.2, 30.0))
    surface, results = Realisations("top", MapGrid((0.0, 0.0), (50.0, 50.0), (3, 3)), np.full((3, 3), 900.0)), Results()
    ensemble = Ensemble({"top": surface}, np.empty(0), SERIAL)
    Export(RealisationsSpec(export=0, format="gri"), grid, ensemble).add(results, surface, {"z": surface.depth})
    results.files[0](tmp_path)
    assert read_surface(tmp_path / "surfaces/top/z.irap").places[0] == pytest.approx((431000, 6477000.2), abs=1e-3)
    assert "0.20 m" in results.warnings[0]


def test_surfaces_that_an_earlier_run_exported_are_kept_and_disowned(tmp_path):
    def warnings_with(more):
        summary = run(read_job(write_job(tmp_path, more, samples=0)), tmp_path / "out", SERIAL, Progress())
        return [each for each in summary["warnings"] if "exported no surfaces" in each]

    assert not warnings_with("[realisations]\nexport = 0\n")
    assert len(warnings_with("")) == 1
    assert (tmp_path / "out/surfaces/top").is_dir()
