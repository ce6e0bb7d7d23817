from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest

from hpc_tomo import run
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.lattice import Lattice
from hpc_tomo.files.tables.surfaces import Surface, write_surface
from hpc_tomo.job.reading import parse_job
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.model.outputs import node_fields
from hpc_tomo.model.physical import unphysical
from hpc_tomo.model.start import start_model
from tests.support import DATA, GRID, VP, write_survey

X, Z = np.arange(0, 4001, 50.0)[:, None], np.arange(0, 2001, 25.0)
SECTION = '{ file = "v.bin", shape = [81, 81], origin = [0, 0], spacing = [50, 25], order = "xz", dtype = "float64" }'
TURNED = (
    "[grid]\norigin = [500000, 6000000, -100]\nextent = [3000, 2500, 1500]\nspacing = [500, 500, 300]\nrotation = 30\n"
)


def start_of(folder, layers, grid=GRID[2]):
    return start_model(parse_job(f"{grid}[[layer]]\n{layers}\n{DATA}", folder / "job.toml"))


def write_section(folder, values):
    np.broadcast_to(values, (81, 81)).astype(float).tofile(folder / "v.bin")


def points_in(model, count=200):
    return np.random.default_rng(0).uniform(size=(count, 3)) * model.grid.extent


def test_a_cubic_section_is_fitted_exactly(tmp_path):
    def vp(x, z):
        return 1800 + 0.6 * z + 2e-9 * x**3 - 1e-8 * x * z**2

    write_section(tmp_path, vp(X, Z))
    model = start_of(tmp_path, f"vp.start = {SECTION}")
    points = points_in(model)
    assert model.at_points(VP, points) == pytest.approx(vp(points[:, 0], points[:, 2]), abs=1e-3)
    assert (model.fits[VP].largest, model.fits[VP].covered) == pytest.approx((0, 1), abs=1e-3)


def test_smoothing_thin_beds_keeps_their_traveltime(tmp_path):
    beds = 2500 + 600 * (-1.0) ** np.arange(81)
    write_section(tmp_path, beds)
    model = start_of(tmp_path, f"vp.start = {SECTION}")
    smooth = model.at_points(VP, np.column_stack([0 * Z + 1000, 0 * Z, Z]))
    assert np.sum(1 / smooth) == pytest.approx(np.sum(1 / beds), rel=2e-3)  # the mean velocity is 6% off
    assert model.fits[VP].rms == pytest.approx(np.std(smooth - beds), rel=0.05)


def test_each_layer_is_fitted_to_its_own_part_of_one_file(tmp_path):
    seabed = 310 + 0.1 * X
    write_section(tmp_path, np.where(seabed > Z, 1500, 2200 + 0.5 * Z))
    (tmp_path / "seabed.csv").write_text("x,z\n0,310\n4000,710\n")
    layer = f"vp.start = {SECTION}\n"
    model = start_of(tmp_path, f'{layer}base = {{ name = "sea", start = "seabed.csv" }}\n[[layer]]\n{layer}')
    points = points_in(model)
    wet = model.layer_of(points) == 0
    assert (wet == (points[:, 2] < 310 + 0.1 * points[:, 0])).all()
    assert model.at_points(VP, points[wet]) == pytest.approx(1500)
    assert model.at_points(Parameter(1, "vp"), points[~wet]) == pytest.approx(2200 + 0.5 * points[~wet, 2], abs=4)


def test_cubes_maps_and_scattered_points_are_read_on_the_map_under_a_rotated_grid(tmp_path):
    def plane(x, y):
        return 0.05 * (x - 500000) - 0.02 * (y - 6000000)

    lattice = Lattice((498000, 5999500), (250, 250), (21, 21))
    x, y = np.moveaxis(lattice.nodes(), -1, 0)
    (2000 + plane(x, y)[..., None] + 0.5 * np.arange(-100, 1401, 100)).tofile(tmp_path / "v.bin")
    write_surface(tmp_path / "base.irap", Surface.on(lattice, 900 + plane(x, y)))
    jittered = x.ravel() + np.random.default_rng(0).uniform(-50, 50, x.size)
    pd.DataFrame({"x": jittered, "y": y.ravel(), "delta": plane(jittered, y.ravel()) / 1e4}).to_csv(
        tmp_path / "delta.csv", index=False
    )
    cube = 'shape = [21, 21, 16], origin = [498000, 5999500, -100], spacing = [250, 250, 100], order = "xyz"'
    layers = f'vp.start = {{ file = "v.bin", {cube}, dtype = "float64" }}\ndelta.start = "delta.csv"\n'
    model = start_of(tmp_path, layers + 'base = { name = "b", start = "base.irap" }', TURNED)
    points = points_in(model)
    x, y, z = model.grid.world(points).T
    above = model.layer_of(points) + (z > 700) == 0
    assert model.at_points(VP, points)[above] == pytest.approx((2000 + plane(x, y) + 0.5 * z)[above], abs=5)
    assert model.at_points(Parameter(0, "delta"), points) == pytest.approx(plane(x, y) / 1e4, abs=1e-6)
    assert model.at_points(Parameter(0, BASE), points) - 100 == pytest.approx(900 + plane(x, y), abs=0.01)


def test_an_azimuth_is_on_the_map_and_may_pass_through_north(tmp_path):
    x = np.arange(498000, 503001, 100)
    pd.DataFrame({"x": x, "azimuth": (x - 501000) / 100 % 360}).iloc[::-1].to_csv(tmp_path / "a.csv", index=False)
    grid = TURNED.replace("rotation = 30\n", "")
    model = start_of(tmp_path, 'vp.start = 2000\ndelta.start = 0.1\ntilt.start = 20\nazimuth.start = "a.csv"', grid)
    shown = node_fields(model, model.layer_of_nodes())
    assert (shown["azimuth"][:4, 0, 0] + 180) % 360 - 180 == pytest.approx([-10, -5, 0, 5], abs=0.1)
    assert shown["tilt"] == pytest.approx(20, abs=0.1)
    turned = start_of(tmp_path, "vp.start = 2000\ntilt.start = 20\nazimuth.start = 120", TURNED)
    assert np.ravel(turned.axis(0)) == pytest.approx([0, np.sin(np.radians(20)), np.cos(np.radians(20))])


def test_a_profile_serves_every_trace_and_a_gap_is_filled_and_counted(tmp_path):
    (tmp_path / "log.csv").write_text("z,vp\n" + "".join(f"{z},{1800 + z / 2}\n" for z in range(0, 1001, 50)))
    model = start_of(tmp_path, 'vp.start = "log.csv"')
    assert model.starts[VP].shape[:2] == (1, 1)
    assert model.at_nodes(VP)[3, 0, :4] == pytest.approx(1800 + 125 * np.arange(4), abs=1)
    assert model.fits[VP].covered == pytest.approx(0.5, abs=0.02)


def two_bases(upper, lower):
    return "[[layer]]\n".join(
        f'vp.start = 2000\nbase = {{ name = "{name}", start = {start} }}\n'
        for name, start in (("a", upper), ("b", lower))
    )


def test_start_interfaces_may_touch(tmp_path):
    (tmp_path / "wedge.csv").write_text("x,z\n0,500\n2000,500\n4000,1300\n")
    model = start_of(tmp_path, two_bases(500, '"wedge.csv"'))
    assert model.interface_depths(np.array([[800.0, 0, 0], [3600, 0, 0]]))[1] == pytest.approx([500, 1140], abs=5)


@pytest.mark.parametrize(
    ("layers", "table", "cause"),
    [
        (two_bases(900, 500), "", "cross: 'b' is 400 m above 'a'"),
        (two_bases(900, '"f.csv"'), "x,z\n0,1000\n4000,600\n", r"cross: 'b' is 300 m above 'a' at \(4000\)"),
        (two_bases(900, 900), "", "coincide everywhere"),
        (two_bases(-300, 900), "", "'a' is outside the grid's depths"),
        (two_bases(300, 9000), "", "'b' is outside the grid's depths"),
        (two_bases("{ top = 3 }", 900), "", "not a gradient"),
        ("vp.start = 2000\ntilt.start = 9\nazimuth.start = 90", "", "in 2D the symmetry axis lies in the section"),
        ("vp.start = 2000\ntilt = {}", "", "either start, or follow"),
        ("vp.start = 2000\nvs.start = 2100", "", "vs is not between 0 and vp"),
        ('vp.start = "missing.csv"', "", "missing.csv"),
        ('vp.start = "f.csv"', "z,vp\n0,1.5\n2000,3\n", "km/s"),
        ('vp.start = "f.csv"', "z,vp\n5000,1500\n6000,3000\n", "no value inside the grid"),
        ('vp.start = "f.csv"', "z,speed\n0,1500\n2000,3000\n", "needs the columns x, z and vp"),
        ('vp.start = "f.csv"', "x,z,vp\n" + "".join(f"{n},{n},2000\n" for n in range(9)), "lie on a line"),
        ('vp.start = { file = "f.csv", nul = 0 }', "", "nearest valid key is 'null'"),
    ],
)
def test_a_bad_start_is_refused_with_its_cause(tmp_path, layers, table, cause):
    (tmp_path / "f.csv").write_text(table)
    with pytest.raises(InputError, match=cause):
        start_of(tmp_path, layers)


def test_a_model_from_elsewhere_gets_its_bars_without_being_updated(tmp_path):
    job, truth = write_survey(tmp_path, count=200, more="[inversion]\niterations = 0\n[uncertainty]\nsamples = 20\n")
    x, z = (each.ravel() for each in np.broadcast_arrays(X, Z))
    write_section(tmp_path, truth.at_points(VP, np.column_stack([x, 0 * x, z])).reshape(81, 81))
    job.write_text(job.read_text().replace("{ top = 1800, gradient = 0.6 }", SECTION))
    summary = run(job, tmp_path / "out", quiet=True)
    assert summary["rms_start"] == summary["rms_final"] == pytest.approx(1, abs=0.15)
    assert summary["start_fits"]["layer1_vp"]["rms"] < 0.01
    with h5py.File(tmp_path / "out/results.h5") as file:
        assert file["model/vp"][:] == pytest.approx(truth.at_nodes(VP)[:, 0], abs=0.01)
        assert file["start/layer1_vp/given"][:] == pytest.approx(file["model/vp"][:], abs=0.01)
        assert 0 < file["model/vp_std"][5, 2] < 40
    assert "Start from files" in (tmp_path / "out/report.html").read_text()
    # Results are themselves a start.
    again = start_of(tmp_path, 'vp.start = "out/results.h5"')
    assert again.at_nodes(VP) == pytest.approx(truth.at_nodes(VP), abs=0.01)


def test_the_air_need_not_be_physical(tmp_path):
    start = start_of(tmp_path, "vp.start = 2000")
    model = replace(start, starts={VP: (start.grid.knots(2) - 100).reshape(1, 1, -1)})
    assert unphysical(model) == "in layer 1, vp is not positive at (0, 0)"
    buried = replace(model.grid, ground=np.full((*model.grid.shape[:2], 1), 300.0))
    assert unphysical(replace(model, layout=replace(model.layout, grid=buried))) is None


def test_a_coarse_file_is_used_down_to_the_base_of_its_layer(tmp_path):
    (tmp_path / "v.csv").write_text("z,vp\n0,1800\n1000,2800\n2000,3800\n")
    model = start_of(tmp_path, 'vp.start = "v.csv"\nbase = { name = "b", start = 1500 }')
    assert model.at_nodes(VP)[0, 0, :7] == pytest.approx(1800 + 250 * np.arange(7), abs=1)


def test_what_lies_below_the_last_base_need_not_be_physical(tmp_path):
    layer = 'vp.start = 2000\nvs.start = { top = 800, gradient = 1.0 }\nbase = { name = "h1", start = DEPTH }'
    assert unphysical(start_of(tmp_path, layer.replace("DEPTH", "900"))) is None
    with pytest.raises(InputError, match=r"vs is not between 0 and vp at \(0, 1250\)"):
        start_of(tmp_path, layer.replace("DEPTH", "1100"))


def test_a_base_may_not_have_the_name_of_a_field(tmp_path):
    with pytest.raises(InputError, match="a base is named 'delta'"):
        start_of(tmp_path, 'vp.start = 2000\ndelta.start = 0.1\nbase = { name = "delta", start = 900, min = 0 }')


def test_a_file_name_may_begin_with_a_tilde(tmp_path):
    (tmp_path / "~v.csv").write_text("z,vp\n0,2100\n2000,2100\n")
    assert start_of(tmp_path, 'vp.start = "~v.csv"').at_nodes(VP) == pytest.approx(2100)
