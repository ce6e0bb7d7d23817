import numpy as np
import pytest

from hpc_tomo.cli import main
from hpc_tomo.files.segy.depth_traces import DepthLayout, write_in_depth
from tests.files.gathers.recording import file_header, places, traces
from tests.support import ROOT


def said(capsys, *words, status=0):
    """The output, with single spaces."""
    assert main(["inspect", *map(str, words)]) == status
    output = capsys.readouterr()
    return " ".join((output.out + output.err).split())


def test_gathers_are_shown_with_the_bytes_that_vary_even_if_pick_would_refuse_them(tmp_path, capsys):
    (tmp_path / "a.sgy").write_bytes(file_header() + traces(places(0) | places(first=181)))
    text = said(capsys, tmp_path / "a.sgy", "--byte", "sx=181,sy=185,rx=189,ry=193")
    assert "40 traces of 100 samples, 4 ms apart 40 live traces; shots: 5; a 2D line" in text
    assert "stations at x 431000 to 431500, y 6470000, depth 0 m; offsets 100 to 380 m" in text
    assert "|*" in text
    text = said(capsys, tmp_path)
    assert "bytes 181-184 CDP_X 43100000 to 43112000 5" in text
    assert "it would be refused" in text


@pytest.mark.parametrize(
    ("content", "words", "expected"),
    [
        ("sx (ft),sz (ft),rx (ft),rz (ft),t (ms)\n0,0,100,10,20\n", [], "t (ms) t 0.001 0.02 s"),
        ("sx,sz,rx,rz,t\n0,-5,100,-7,20\n", ["--units", "t=ms"], "x 0 to 100, elevation 5 to 7 m; offsets 100 m"),
        ("sx,sz,rx,rz,t,psx,prx\n0,0,100,0,1,0,\n", [], "slope picks: 1"),
        ("X,Y,TWT (ms)\n0,0,900\n5,5,-999.25\n", [], "TWT (ms) t 0.001 0.9 s 1"),
        ("0 0 900\n5 5 950\n", [], "taken as depths: 2"),
        ("X,Y,TVDSS\n0,0,-900\n5,5,-950\n", [], 'set units.z = "elevation"'),
        ("MD,INC,AZI\n0,0,0\n500,10,45\n", [], "a deviation survey"),
        ("name,x,z\n\x1b[2Jtop,0,5\n", [], "?[2Jtop"),
    ],
)
def test_a_table_is_shown_as_it_would_be_read(tmp_path, capsys, content, words, expected):
    (tmp_path / "a.txt").write_text(content)
    assert expected in said(capsys, tmp_path / "a.txt", *words)


def test_cubes_results_and_a_bad_file_each_get_their_own_account(tmp_path, capsys):
    nodes = np.stack(np.meshgrid([100.0, 150, 200], [0.0, 40], indexing="ij"), axis=-1)
    layout, page = DepthLayout(nodes, 10.0 * np.arange(4)), tmp_path / "a.html"
    write_in_depth(tmp_path / "<b>.sgy", "", layout, [np.full((3, 2, 4), 1500.0)])
    results = ROOT / "tests/stored/version1/output"
    text = said(capsys, tmp_path / "absent", tmp_path / "<b>.sgy", results, "--output", page, status=2)
    assert "a cube of 3 × 2 × 4 x 100 to 200, y 0 to 40, z 0 to 30" in text
    assert "results of hpc-tomo, in format 1" in text
    assert "absent: cannot be read" in text
    assert (page.read_text().count("<img"), "<b>" in page.read_text()) == (1, False)


def test_a_raw_cube_of_one_value_is_not_taken_for_traces(tmp_path, capsys):
    np.full((300, 100), 2000, "<f4").tofile(tmp_path / "v.bin")
    assert "is raw numbers" in said(capsys, tmp_path / "v.bin", status=2)
    keys = ["shape=[300,100]", "origin=[0,0]", "spacing=[5,5]", "order=xz", "dtype=float32"]
    assert "a section of 300 × 100" in said(capsys, tmp_path / "v.bin", *(f"--set={key}" for key in keys))
