import numpy as np
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.lattice import Lattice
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.files.tables.surfaces import Surface, read_surface, write_surface
from hpc_tomo.job.tables import TableFile
from tests.support import SERIAL

IRAP = "-996 2 10 20\n1000 1020 5000 5020\n3 90 1000 5000\n0 0 0 0 0 0 0\n1 2 3\n4 9999900 6\n"
ZMAP = "! made up\n@MAP, GRID, 4\n15, 1e30, , 4, 1\n2, 3, 1000, 1020, 5000, 5020\n0, 0, 0\n@\n4 1\n1e30 2\n6 3\n"
CARD = "  {:.8E}  {:.8E}  0 14 {:8.2f}    914.00    914.00  914 1.0E+00 I    376 XX\n"
POINTS = [(600000.25, 6000000.5, 650.12), (600050.25, 6000000.75, 651.5), (600000.5, 6000050.5, 652.25)]
IESX = "PROFILE Top   TYPE 1  4   a.ifdf     m ms\nSNAPPING PARAMETERS 5 0 1\n" + "".join(
    CARD.format(*p) for p in POINTS
)


def rows(form):
    return "".join(form.format(*point) for point in POINTS)


def plane(places):
    return 1500 + (places - (430000, 6470000)) @ (0.1, -0.05)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(("text", "corner"), [(IRAP, (980, 5020)), (ZMAP, (1020, 5020))], ids=["irap", "zmap"])
def test_text_grids_put_each_value_at_its_node(tmp_path, text, corner, encoding):
    (tmp_path / "top").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    surface = read_surface(tmp_path / "top")
    np.testing.assert_equal(surface.values.reshape(3, 2), [[1, 4], [2, np.nan], [3, 6]])
    np.testing.assert_allclose(surface.places[[0, -1]], [(1000, 5000), corner])
    np.testing.assert_equal(surface.at(surface.places), surface.values)
    table = read_table(TableFile(file=tmp_path / "top", units={"t": "ms"}), ["x", "y", "t"], SERIAL)
    np.testing.assert_allclose(table.numbers("x", "y", "t")[-1], (*corner, 0.006))


@pytest.mark.parametrize(
    "text",
    [
        IESX + "EOD\n",
        rows("{} {} {}\n"),
        rows("{}\t{}\t{}\t0.5\t1e30\n"),
        '# "X"\t"Y"\t"Z"\t"Seed Index"\n# - - - - -\n' + rows("{}\t{}\t{}\t1\n"),
        "# 1: X\n# 2: Y\n# 3: Inline\n# 4: Crossline\n# 5: Z\n# - - - - -\n" + rows("{}\t{}\t3\t4\t{}\n"),
        "Easting;Northing;TWT\n" + rows("{};{};{}\n").replace(".", ","),
    ],
    ids=range(6),
)
def test_every_export_of_a_time_horizon_gives_the_same_points(tmp_path, text):
    (tmp_path / "top.dat").write_text(text)
    surface = read_surface(TableFile(file=tmp_path / "top.dat", units={"t": "ms"}), "t")
    np.testing.assert_allclose(np.column_stack([surface.places, 1000 * surface.values]), POINTS, rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "value", "message"),
    [
        (IRAP[:-3], "z", "has 5 values for its 6 nodes"),
        (ZMAP[:-4], "z", "has 4 values for its 6 nodes"),
        (IRAP.replace("-996 2", "-996 2000000000"), "z", "the limit is"),
        (IESX, "z", "z is a measure of length.*check the domain"),
        (IESX + IESX.replace("Top", "Base"), "t", "holds 2 horizons"),
        (rows("376 914 {} {} {}\n"), "z", "no line of headings"),
        (rows("{} {} 376 914 {}\n"), "z", "no line of headings"),
        ("x,y,z\n" + rows("{},{},{}\n"), "t", "no column 't'"),
    ],
    ids=range(8),
)
def test_a_doubtful_surface_is_refused_with_the_cause(tmp_path, text, value, message):
    (tmp_path / "top.dat").write_text(text)
    with pytest.raises(InputError, match=message):
        read_surface(tmp_path / "top.dat", value)


@pytest.mark.parametrize("suffix", [".irap", ".gri", ".zmap", ".xyz"])
@pytest.mark.parametrize(("rotation", "step"), [(0, 40), (-30, 40), (90, -40)])
def test_a_written_plane_is_the_same_plane(tmp_path, suffix, rotation, step):
    lattice = Lattice((430000.5, 6470000.5), (25, step), (9, 7), rotation)
    write_surface(tmp_path / f"top{suffix}", Surface.on(lattice, plane(lattice.nodes())))
    back, middle = read_surface(tmp_path / f"top{suffix}"), lattice.nodes()[3:6, 3] + 1.5
    np.testing.assert_allclose(back.at(middle), plane(middle), atol=1e-3)
    assert np.isnan(back.at(middle + 1000)).all()


def test_binary_irap_is_not_written_where_it_would_move_the_map(tmp_path):
    with pytest.raises(InputError, match=r"would move this map by 0\.20 m"):
        write_surface(tmp_path / "top.gri", Surface.on(Lattice((0, 6470000.2), (1, 1), (2, 2)), np.ones((2, 2))))
