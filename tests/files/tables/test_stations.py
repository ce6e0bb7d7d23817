"""Sensors, wide-angle picks, and stations on surfaces."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.units import FOOT
from hpc_tomo.files.lattice import Lattice
from hpc_tomo.files.scatter import Scatter
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.files.tables.surfaces import Surface, write_surface
from hpc_tomo.job.data import DirectSpec, ReflectionSpec
from hpc_tomo.job.reading import parse_job
from tests.support import GRID, SERIAL

ENDS = ["sx", "sy", "sz", "rx", "ry", "rz", "t", "sigma_t"]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
X = np.arange(12.0) * 4
HILL = 200 + 6 * np.sin(X / 14)


def read(path, text, **keys):
    path.write_text(text)
    return read_table(DirectSpec(kind="direct", file=path, **keys), ENDS, SERIAL)


def sgt(heading, *columns, picks="s g t", more=""):
    """From the first sensor to each of them."""
    sensors = [" ".join(f"{each:.12g}" for each in row) for row in np.column_stack(np.broadcast_arrays(*columns))]
    rows = [f"1 {number} 0.02 {more}" for number in range(1, len(sensors) + 1)]
    return "\n".join(
        [f"{len(sensors)} # sensor places", f"# {heading}", *sensors, str(len(rows)), f"#{picks}", *rows, ""]
    )


@seeded
@given(
    st.sampled_from(["y", "Z", "elevation", "h", "Height", "depth"]),
    st.sampled_from([("", 1), ("/ft", FOOT), ("/mm", 1e-3), (" (km)", 1e3), ("[m]", 1), ("_ft", FOOT)]),
    st.sampled_from(["a.sgt", "a.txt", "a.csv", "a"]),
    st.sampled_from([("err", 3e-4), ("e", 3e-4), ("error/ms", 0.3), ("err/%", 1.5)]),
)
def test_sensors_keep_their_heights_units_and_errors_under_any_name(tmp_path_factory, height, unit, name, error):
    sign = -1 if height == "depth" else 1
    text = sgt(
        f"x{unit[0]} {height}{unit[0]}", X / unit[1], sign * HILL / unit[1], picks=f"s g t/s {error[0]}", more=error[1]
    )
    table = read(tmp_path_factory.getbasetemp() / name, text)
    np.testing.assert_allclose(table.numbers("rx", "rz", "sigma_t"), np.column_stack([X, -HILL, 0 * X + 3e-4]), 1e-9)


@pytest.mark.parametrize(
    ("x", "y", "is_section"),
    [
        (np.r_[X, X[::3]], np.r_[HILL, HILL[::3]], True),  # shots listed again
        (np.repeat([0, 30], 12), np.tile(-X - 1, 2), True),  # two boreholes
        (np.r_[X, np.repeat([0, 44], 12)], np.r_[0 * X, -X - 1, -X - 1], True),  # and a line between them
        (6e5 + 0.99 * X, 41e5 + 0.1 * X, False),
        (np.repeat(X, 12), np.tile(X, 12), False),
    ],
)
def test_a_z_of_zeros_leaves_y_to_the_evidence(tmp_path, x, y, is_section):
    table = read(tmp_path / "a.sgt", sgt("x y z", x, y, 0))
    assert ("ry" not in table.columns, len(table.notes)) == (is_section, 1)
    np.testing.assert_allclose(table.columns["rz"], -y * is_section)


@pytest.mark.parametrize(("x", "y"), [(X, 50 + 0.7 * X), (np.repeat([0, 30], 12), np.tile(90 - X, 2))])
def test_axes_that_could_be_a_map_or_a_section_need_the_key(tmp_path, x, y):
    with pytest.raises(InputError, match='set vertical = "y"'):
        read(tmp_path / "a.sgt", sgt("x y z", x, y, 0))
    np.testing.assert_allclose(read(tmp_path / "a.sgt", sgt("x y z", x, y, 0), vertical="y").columns["rz"], -y)
    np.testing.assert_allclose(read(tmp_path / "a.sgt", sgt("x y z", x, y, 0), vertical="Z").columns["ry"], y)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (sgt("x level", X, HILL), "heading 'level' is not understood"),
        (sgt("x/yd z/yd", X, HILL), "unit 'yd' is not known"),
        (sgt("x/ft z", X, HILL).replace("# x/ft z", "# x/ft x"), "mean the same"),
        ("2\ns 1 2 2\nr 3 0 0 1 0.1\ns 2 2 1\nr 3 0 0 1 0.1\n", "line 4: expected 'r'"),
        ("2\ns 1 2 1\nr 3 0 0 1 0.1\n", "may be cut short"),
        ("% depth time\n% 10 0.1\n% 20 0.2\n", "all its lines are comments, as they start with '%'"),
    ],
    ids=range(6),
)
def test_what_is_not_understood_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.dat", text)


@seeded
@given(st.integers(0, 99), st.sampled_from(["xz", "xyz"]))
def test_tomo2d_picks_follow_their_sources_and_their_ray_codes(tmp_path_factory, seed, axes):
    random, lines, rows = np.random.default_rng(seed), ["3"], []
    for count in (4, 0, random.integers(1, 5)):
        source = random.uniform(0, 90, len(axes)).round(3)
        lines.append(f"s {' '.join(map(str, source))} {count}")
        for number in range(count):
            receiver, time = random.uniform(0, 90, len(axes)).round(3), random.uniform(1, 9)
            lines.append(f"r {' '.join(map(str, receiver))} {number % 2} {time} 0.04")
            rows.append([*1e3 * source, *1e3 * receiver, time, 0.04, number % 2])
    path, names = (
        tmp_path_factory.getbasetemp() / "ttimes",
        [*(e + a for e in "sr" for a in axes), "t", "sigma_t", "phase"],
    )
    direct = read(path, "\n".join(lines))
    reflected = read_table(ReflectionSpec(kind="reflection", interface="moho", file=path), ENDS, SERIAL)
    for code, table in enumerate((direct, reflected)):
        np.testing.assert_allclose(table.numbers(*names), [row for row in rows if row[-1] == code])
        assert table.notes[0].startswith(f"{len(rows) - len(table)} picks")


def test_rayinvr_is_known_without_its_name_and_takes_each_instruments_depth_from_a_table(tmp_path):
    (tmp_path / "obs.csv").write_text("x (km),depth (km)\n8,1.2\n14,1.9\n")
    text = "8 1 0 0\n9 0.8 0.02 1\n14 -1 0 0\n11 2 0.02 1\n0 0 0 -1\n"
    table = read(tmp_path / "picks.txt", text, below={"sz": str(tmp_path / "obs.csv")}, constants={"rz": 6})
    np.testing.assert_allclose(table.numbers("sx", "sz", "rz"), [[8000, 1200, 6], [14000, 1900, 6]])


def data_of(folder, keys, grid=GRID[2], more=""):
    layers = '[[layer]]\nvp.start = 1500\nbase = { name = "Sea bed", start = 90 }\n'
    text = f'{grid}{layers}[[data]]\nkind = "direct"\nfile = "picks.csv"\n{keys}\n{more}'
    return read_table(parse_job(text, folder / "job.toml").data[0], ENDS, SERIAL)


def test_depths_are_measured_from_the_ground_or_an_interface(tmp_path):
    (tmp_path / "picks.csv").write_text("sx,sz,rx,t\n50,3,10,1\n300,4,20,1\n")
    (tmp_path / "hill.csv").write_text("x,elevation\n100,40\n0,20\n")
    table = data_of(tmp_path, 'below = { sz = "Ground", rz = "sea bed" }', more='[topography]\nfile = "hill.csv"')
    assert table.numbers("sz", "rz").tolist() == [[-27, 90], [-36, 90]]
    assert table.warnings[0].startswith("1 rows have a station off the edge of hill.csv")
    with pytest.raises(InputError, match=r"below.sz: .* give .topography. a file"):
        data_of(tmp_path, 'below.sz = "ground"')


def test_distances_along_a_line_find_their_depths_on_a_map(tmp_path):
    (tmp_path / "picks.csv").write_text("sx,sz,rx,t\n0,0,100,1\n0,0,500,1\n")
    lattice = Lattice((0.0, 0.0), (100.0, 100.0), (9, 9))
    write_surface(tmp_path / "bed.irap", Surface.on(lattice, lattice.nodes() @ (0.1, 0.2)))
    table = data_of(tmp_path, 'below.rz = "bed.irap"', GRID[2] + "line = [[100, 0], [400, 400]]\n")
    np.testing.assert_allclose(table.columns["rz"], 10 + np.array([100, 500]) * (0.06 + 0.16))


@pytest.mark.parametrize("width", [0, 300])
def test_scattered_places_give_back_a_plane_along_a_line_or_over_an_area(width):
    random, axes = np.random.default_rng(0), np.array([[0.6, 0.8], [-0.8, 0.6]])
    places, wanted = (random.uniform(-k, k, (60, 2)) * (500, width) @ axes + 5e6 for k in (1, 0.5))
    blend = Scatter(places).blend(wanted)
    np.testing.assert_allclose(blend.of(places @ (2, -1)), wanted @ (2, -1), atol=1e-5)
    assert not blend.beyond.any()
