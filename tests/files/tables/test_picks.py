import h5py
import numpy as np
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.job.data import DirectSpec
from tests.support import SERIAL

ENDS = ["sx", "sy", "sz", "rx", "ry", "rz", "t", "sigma_t"]
SGT = "3 # points\n#x y\n0 1.5\n2 1\n4 0\n2 # data\n#g s t err valid\n2 1 0.004 0.001 1\n1 3 0.008 0 0\n0\n"
TX = "".join(
    f"{x:10.3f}{t:10.3f}{error:10.3f}{phase:10d}\n"
    for x, t, error, phase in [
        (5, 1, 0, 0),
        (6, 0.2, 0.05, 1),
        (9, 2, 0.1, 2),
        (20, -1, 0, 0),
        (18, 0.4, 0.05, 1),
        (0, 0, 0, -1),
    ]
)


def read(path, text=None, **keys):
    if text is not None:
        path.write_text(text)
    return read_table(DirectSpec(kind="direct", file=path, **keys), ENDS, SERIAL)


def test_sgt_picks_find_their_sensors_whose_y_is_elevation(tmp_path):
    table = read(tmp_path / "a.sgt", SGT)
    expected = [[0, -1.5, 2, -1, 0.004, 0.001], [4, 0, 0, -1.5, np.nan, np.nan]]
    np.testing.assert_equal(table.numbers("sx", "sz", "rx", "rz", "t", "sigma_t"), expected)
    assert list(table.lines) == [8, 9]


def test_sgt_sensors_on_a_map_have_z_for_elevation(tmp_path):
    table = read(tmp_path / "a.sgt", "2\n#x y z\n0 5 10\n3 6 11\n1\n#s g t/ms\n1 2 4\n")
    assert table.numbers(*ENDS[:-1]).tolist() == [[0, 5, -10, 3, 6, -11, 0.004]]


def test_rayinvr_picks_are_in_km_and_follow_their_shots(tmp_path):
    table = read(tmp_path / "tx.in", TX, select={"phase": [1]}, constants={"sz": 0, "rz": 10})
    expected = [[5000, 0, 6000, 10, 0.2, 0.05], [20000, 0, 18000, 10, 0.4, 0.05]]
    assert (table.numbers("sx", "sz", "rx", "rz", "t", "sigma_t").tolist(), list(table.lines)) == (expected, [2, 5])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.sgt", SGT.replace("1 3 0.008", "1 4 0.008"), "line 9: s is 4; sensors count from 1 to 3"),
        ("a.sgt", SGT[: SGT.index("1 3 0.008")], "has 1 measurements, where it promises 2"),
        ("a.sgt", SGT.replace("2 # data", "1"), "line 9: has more measurements"),
        ("a.sgt", SGT.replace("2 1\n", "2 one\n"), "line 4: expected numbers for x y"),
        ("tx.in", TX, r"holds the phases \[1, 2\]"),
        ("tx.in", TX[:-41], "may be cut short"),
    ],
    ids=range(6),
)
def test_faulty_pick_files_are_refused_with_the_cause(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / name, text)


def test_hdf5_picks_may_be_arrays_or_records(tmp_path):
    path = tmp_path / "picks.h5"
    with h5py.File(path, "w") as file:
        file["one/SX"], file["one/t"], file["one/well"], file["one/other"] = [1, 2], [500.0, -999.25], ["Å", "b"], [7]
        file["one/t"].attrs["units"] = "ms"
    table = read(path)
    np.testing.assert_equal(table.numbers("sx", "t"), [[1, 0.5], [2, np.nan]])
    assert list(table.columns["well"]) == ["Å", "b"]
    with h5py.File(path, "a") as file:
        file["two"] = np.array([(3.0, 0.25, b"c")], [("sx", "f4"), ("t", "f8"), ("well", "S1")])
    with pytest.raises(InputError, match="Set group to one of: /one, /two"):
        read(path)
    assert read(path, group="two").numbers("sx", "t").tolist() == [[3, 0.25]]
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="may be cut short"):
        read(path)
