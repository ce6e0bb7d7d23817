import csv
import re

import h5py
import numpy as np
import pytest
import segyio
import xtgeo

from hpc_tomo.bars.placement import record_placement
from hpc_tomo.base.errors import InputError
from hpc_tomo.exports import items
from hpc_tomo.exports.writing import contents, export
from hpc_tomo.files.grids.cubes import read_cube
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.job.grid import GridSpec
from hpc_tomo.job.tables import CubeFile, TableFile
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.gridded import node_axes
from hpc_tomo.results.tree import Results, Variable, write_results
from tests.support import SERIAL, hpc_tomo

EAST, NORTH = 431234.56, 6471234.78
BOX = {"origin": [EAST, NORTH, -12.5], "extent": [400, 150, 450], "spacing": [100, 50, 150]}
GRIDS = {
    "upright": BOX,
    "turned": BOX | {"rotation": 30},
    "line": {
        "origin": [100, 0],
        "extent": [400, 100],
        "spacing": [100, 25],
        "line": [[EAST, NORTH], [EAST - 300, NORTH + 400]],
    },
}
LABELS = ["=SUM(A1)", "-2+3", 'Ås, "B"']


def linear(east, north, depth):
    return 2000 + 0.3 * (east - EAST) - 0.2 * (north - NORTH) + 0.5 * depth


def map_nodes(name):
    """Worked out without the program's frames: (x, y) arrays of east and north."""
    if name == "line":
        along = 100.0 * np.arange(1, 6)[:, None]
        return EAST - 0.6 * along, NORTH + 0.8 * along
    x, y = np.meshgrid(100.0 * np.arange(5), 50.0 * np.arange(4), indexing="ij")
    places = (x + 1j * y) * np.exp(1j * np.radians(GRIDS[name].get("rotation", 0)))
    return EAST + places.real, NORTH + places.imag


@pytest.fixture(autouse=True)
def small_slabs(monkeypatch):
    monkeypatch.setattr(items, "ROWS_AT_ONCE", 2)


def write(folder, name):
    grid, results, (east, north) = Grid.from_spec(GridSpec(**GRIDS[name])), Results(), map_nodes(name)
    vp = linear(east[..., None], north[..., None], grid.origin[2] + grid.nodes(2)).squeeze()
    top = linear(east, north, 0).squeeze()
    top.flat[-1] = np.nan
    results.add("model", node_axes(grid) | {"vp": Variable(vp, grid.names, "m/s", "vp")})
    results.add("horizons/top", node_axes(grid, horizontal=True) | {"z": Variable(top, grid.names[:-1], "m", "z")})
    flags = {"flag_values": np.arange(2), "flag_meanings": "fitted outlier"}
    picks = {"x": [EAST, 1, np.nan], "y": [NORTH, 2, 3], "z": [10.5, 3, 4]}
    variables = {key: Variable(np.array(values), ("pick",), "m", key) for key, values in picks.items()}
    variables["status"] = Variable(np.array([0, 1, 1]), ("pick",), "1", "status", attributes=flags)
    results.add("data/picks", variables | {"name": Variable(np.array(LABELS, object), ("pick",), "1", "name")})
    results.attributes[""] = {"job": '[[data]]\nfile = "input/picks.csv"'}
    record_placement(results, grid, [], SERIAL)
    write_results(folder / "results.h5", results, SERIAL)
    return east, north


@pytest.mark.parametrize("name", GRIDS)
def test_segy_reads_back_with_every_trace_in_its_place_and_every_sample_at_its_depth(tmp_path, name):
    east, north = write(tmp_path, name)
    export(tmp_path, "model/vp", tmp_path / "vp.sgy")
    with segyio.open(tmp_path / "vp.sgy") as file:
        x, y = (file.attributes(field)[:] / -file.header[0][71] for field in (181, 185))
        np.testing.assert_allclose([x, y], [east.ravel(), north.ravel()], atol=0.0051, rtol=0)
        np.testing.assert_allclose(file.samples[[0, -1]], [0, 100] if name == "line" else [-12.5, 437.5])
        np.testing.assert_allclose(file.trace.raw[:], linear(x[:, None], y[:, None], file.samples), atol=0.01)
    points = np.column_stack([east.ravel(), north.ravel(), np.full(east.size, 60)])
    for stored in ("vp.sgy", "results.h5"):
        np.testing.assert_allclose(read_cube(CubeFile(file=tmp_path / stored)).at(points), linear(*points.T), atol=0.01)


def test_xtgeo_finds_the_grids_geometry_in_segy_and_irap(tmp_path):
    write(tmp_path, "turned")
    export(tmp_path, "model", tmp_path / "vp.segy")
    export(tmp_path, "horizons/top", tmp_path / "top.irap")
    surface = xtgeo.surface_from_file(tmp_path / "top.irap", "irap_ascii")
    for found in (xtgeo.cube_from_file(tmp_path / "vp.segy"), surface):
        geometry = found.xori, found.yori, found.xinc, found.yinc, found.rotation, found.ncol, found.nrow, found.yflip
        np.testing.assert_allclose(geometry, [EAST, NORTH, 100, 50, 30, 5, 4, 1], atol=0.01, rtol=0)
    assert surface.values.count() == 19


@pytest.mark.parametrize(
    ("name", "suffix"),
    [("upright", "zmap"), ("turned", "zmap"), ("turned", "xyz"), ("line", "xyz"), ("turned", "csv"), ("line", "csv")],
)
def test_an_exported_surface_has_its_depths_at_their_map_coordinates(tmp_path, name, suffix):
    east, _ = write(tmp_path, name)
    export(tmp_path, "horizons/top/z", tmp_path / f"top.{suffix}")
    points = read_table(TableFile(file=tmp_path / f"top.{suffix}"), "xyz", SERIAL).numbers("x", "y", "z")
    x, y, z = points[np.isfinite(points[:, 2])].T
    assert len(z) >= east.size - 1
    np.testing.assert_allclose(z, linear(x, y, 0), atol=1e-3, rtol=0)


def test_text_in_a_csv_cannot_become_a_formula(tmp_path):
    write(tmp_path, "upright")
    export(tmp_path, "data/picks", tmp_path / "picks.csv")
    with (tmp_path / "picks.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == ["'=SUM(A1)", "'-2+3", 'Ås, "B"']
    assert [row["status_meaning"] for row in rows] == ["fitted", "outlier", "outlier"]
    assert (rows[0]["y (m)"], rows[2]["x (m)"], rows[2]["pick"]) == ("6471234.78", "", "3")


def block(content, header, dtype, count):
    return np.frombuffer(content, dtype, count, re.search(header + rb".*\n", content).end())


def test_vtk_has_map_coordinates_and_elevations_and_leaves_out_holes(tmp_path):
    write(tmp_path, "turned")
    for name in ("model", "horizons/top", "data/picks"):
        export(tmp_path, name, tmp_path / f"{name[0]}.vtk")
    volume, surface, picks = ((tmp_path / f"{letter}.vtk").read_bytes() for letter in "mhd")
    x, y, z = block(volume, b"POINTS 80", ">f8", 240).reshape(-1, 3).T
    np.testing.assert_allclose(block(volume, b"vp 1 80", ">f8", 80), linear(x, y, -z))
    assert b"DIMENSIONS 4 4 5" in volume
    assert block(surface, b"CELLS 11 55", ">i4", 5).tolist() == [4, 0, 4, 5, 1]
    assert block(picks, b"POINTS 2", ">f8", 3).tolist() == [EAST, NORTH, -10.5]


@pytest.mark.parametrize(
    ("name", "output", "message"),
    [
        ("model/vpp", "old.sgy", "the nearest is 'model/vp'"),
        ("model/vp", "old.irap", "is a volume, so this name must end in one of .sgy"),
        ("horizons", "old.irap", "name one, such as horizons/top/z"),
        ("horizons/top", "old.gri", "single precision"),
    ],
)
def test_a_refused_export_says_why_and_keeps_the_old_file(tmp_path, name, output, message):
    write(tmp_path, "upright")
    (tmp_path / output).write_text("old")
    with pytest.raises(InputError, match=message):
        export(tmp_path, name, tmp_path / output)
    assert (tmp_path / output).read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


def test_an_input_of_the_job_is_not_overwritten(tmp_path):
    for name in ("input", "job-results"):
        (tmp_path / name).mkdir()
    write(tmp_path / "job-results", "upright")
    (tmp_path / "input/picks.csv").write_text("mine")
    with pytest.raises(InputError, match="is an input of this run's job"):
        export(tmp_path / "job-results", "data/picks", tmp_path / "input/picks.csv")
    assert (tmp_path / "input/picks.csv").read_text() == "mine"


def test_the_command_writes_what_the_list_names(tmp_path):
    write(tmp_path, "upright")
    assert "  horizons/top: z\n" in contents(tmp_path)
    assert hpc_tomo("export", tmp_path, "model/vp", "--output", tmp_path / "out" / "vp.csv").returncode == 0
    assert (tmp_path / "out" / "vp.csv").read_text().split("\n")[0] == "x (m),y (m),z (m),vp (m/s)"


def test_results_of_a_later_format_are_refused(tmp_path):
    write(tmp_path, "upright")
    with h5py.File(tmp_path / "results.h5", "r+") as file:
        file.attrs["format_version"] += 1
    with pytest.raises(InputError, match="later version"):
        contents(tmp_path)
