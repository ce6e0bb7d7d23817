"""Results with a coordinate system, and rays traced anew from results."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.cli import main
from hpc_tomo.job import fingerprint
from hpc_tomo.results.tree import write_results
from tests.bars.test_placement import EAST, NORTH, ROTATION, on_map, rerun
from tests.support import GRID, LAYER, SERIAL, job_of, results_of, write_survey

BRIEF = "[inversion]\niterations = 0\n[uncertainty]\nsamples = 0\n"
FRAME = Frame(EAST, NORTH, ROTATION)


def stored(results, job):
    results.attributes[""] = {"job": job.read_text()}
    write_results(job.with_name("results.h5"), results, SERIAL)
    return job.with_name("results.h5")


def export(results, name, output, *more):
    assert main(["export", str(results), name, "--output", str(results.with_name(output)), *more]) == 0
    return results.with_name(output)


def plane(x, y):
    return 800 + 0.1 * (x - EAST) - 0.05 * (y - NORTH)


@pytest.fixture(scope="module")
def turned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("turned")
    job, _ = write_survey(folder, 3, 30, more=BRIEF + '[[horizon]]\nname = "top"\nfile = "top.csv"\ndomain = "depth"\n')
    x, y = FRAME.to_map(np.mgrid[500:2501:100, 500:2001:100].reshape(2, -1).T).T
    pd.DataFrame({"x": x, "y": y, "z": plane(x, y)}).to_csv(folder / "top.csv", index=False)
    grid = GRID[3].replace("[0, 0, 0]", f"[{EAST}, {NORTH}, 0]") + f"rotation = {ROTATION}\ncrs = 23031\n"
    return stored(rerun(job, on_map(pd.read_csv(folder / "picks.csv")), grid), job)


def test_a_turned_grid_names_its_system_and_has_north_up_maps(turned):
    with xarray.open_datatree(turned, engine="h5netcdf", decode_coords="all") as tree:
        vp, top = tree["model"].to_dataset()["vp"], tree["maps/top"].to_dataset()["z"]
        assert {"map_x", "map_y", "crs"} <= set(vp.coords)
        assert (vp.z.positive, "standard_name" in vp.x.attrs, top.x.standard_name) == (
            "down",
            False,
            "projection_x_coordinate",
        )
        assert pyproj.CRS.from_cf(vp.crs.attrs).to_epsg() == pyproj.CRS.from_cf(top.crs.attrs).to_epsg() == 23031
        assert (top.dims, int(top.count()) > 200) == (("y", "x"), True)
        assert abs(top - plane(top.x, top.y)).max() < 0.05


def test_a_volume_is_exported_north_up_with_a_band_for_each_depth(turned):
    with xarray.open_dataset(export(turned, "model/vp", "vp.nc"), engine="h5netcdf", decode_coords="all") as file:
        along = FRAME.from_map(np.dstack(np.meshgrid(file.x, file.y)))
        inside = ((along > -0.02) & (along < (3000.02, 2500.02))).all(axis=2)
        np.testing.assert_allclose(file.vp, np.where(inside, 1800 + 0.6 * file.z.values[:, None, None], np.nan))
        assert pyproj.CRS.from_cf(file.crs.attrs).to_epsg() == 23031


def test_a_slope_picks_rays_run_from_its_source_through_its_point_to_its_receiver(turned):
    rays = pd.read_csv(export(turned, "rays/picks", "rays.csv", "--shots", "2,5-9"))
    with xarray.open_dataset(turned, group="data/picks", engine="h5netcdf") as file:
        picks = file.to_dataframe()
    assert set(rays.shot) == set(rays.ray) == {2, 5, 6, 7, 8, 9}
    for number, ray in rays.groupby("ray"):
        ends = picks.iloc[number - 1][["sx", "sy", "sz", *"xyzxyz", "rx", "ry", "rz"]].to_numpy(float).reshape(4, 3)
        np.testing.assert_allclose(ray[["x (m)", "y (m)", "z (m)"]].iloc[[0, 24, 25, -1]], ends, rtol=0, atol=0.1)
    assert b"CELLS 294 882" in export(turned, "rays/picks", "rays.vtk", "--shots", "2,5-9").read_bytes()
    assert export(turned, "coverage/picks", "coverage.png").read_bytes().startswith(b"\x89PNG")


def test_first_arrivals_are_arcs_and_cover_the_nodes_that_they_pass(tmp_path, capsys):
    (tmp_path / "times.csv").write_text("sx,sz,rx,rz,t\n3600,0,3000,0,0.3\n400,0,3600,0,1.7\n400,0,1200,0,0.4\n")
    (job := tmp_path / "job.toml").write_text(
        f'{GRID[2]}{LAYER[2]}[[data]]\nkind = "direct"\nfile = "times.csv"\nsigma_t = 0.1\n{BRIEF}'
    )
    results = stored(results_of(job), job)
    ray = pd.read_csv(export(results, "rays/times", "rays.csv", "--shots", "2")).query("ray == 2")
    np.testing.assert_allclose(
        np.hypot(ray["x (m)"] - 2000, ray["z (m)"] + 3000), 3400, atol=15
    )  # a path of seven chords
    hits = pd.read_csv(export(results, "coverage/times", "hits.csv", "--shots", "2")).set_index(["x (m)", "z (m)"]).hits
    assert [hits[place] for place in [(400, 0), (1200, 0), (2000, 500), (2000, 0), (2800, 0)]] == [2, 1, 1, 0, 0]
    assert export(results, "rays/times", "rays.png").stat().st_size > 5000
    assert main(["export", str(results), "rays/times", "--output", str(tmp_path / "a.csv"), "--shots", "3"]) == 2
    assert "numbered from 1 to 2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("crs", "message"), [("EPSG:4326", "is in degree"), ("EPSG:2277", "is in US survey foot"), ("north", "PROJ")]
)
def test_a_system_must_be_a_projection_in_metres(crs, message):
    with pytest.raises(InputError, match=f"grid.crs: .*{message}"):
        job_of(3, grid=GRID[3] + f'crs = "{crs}"\n')


def test_naming_the_system_spoils_no_checkpoint():
    assert fingerprint.of_keys(job_of(3, grid=GRID[3] + "crs = 32631\n"), "grid") == fingerprint.of_keys(
        job_of(3), "grid"
    )
