"""netCDF's classic formats and conventions, and ZMAP+ whose fields touch."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import netcdf_file

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.grids.classic import read_classic
from hpc_tomo.files.grids.cubes import read_cube
from hpc_tomo.files.packed_numbers import decoded
from hpc_tomo.files.tables.surfaces import read_surface
from hpc_tomo.job.tables import CubeFile


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(
    st.sampled_from([1, 2]),
    st.booleans(),
    st.lists(st.sampled_from("bhifd"), min_size=1, max_size=3),
    st.integers(1, 5),
)
def test_classic_files_hold_what_scipy_wrote(tmp_path_factory, version, has_records, types, length):
    path, values = tmp_path_factory.getbasetemp() / "a.nc", np.arange(3 * length).reshape(3, length)
    with netcdf_file(path, "w", version=version) as file:
        file.title = "a cube"
        file.createDimension("x", None if has_records else 3)
        file.createDimension("z", length)
        for number, kind in enumerate(types):
            variable = file.createVariable(f"v{number}", kind, ("x", "z"))
            variable[:], variable.scale_factor = values + number, 0.5
    variables, attributes = read_classic(path)
    assert attributes == {"title": b"a cube"}
    for number, variable in enumerate(variables.values()):
        assert (variable.data.tolist(), variable.dims) == ((values + number).tolist(), ("x", "z"))
        assert variable.attributes == {"scale_factor": 0.5}


def cdf5(variables):
    """By the format's specification: x and z of length 2, and (name, dimensions, type, values) without attributes."""

    def number(value, size=8):
        return value.to_bytes(size, "big")

    def name(text):
        return number(len(text)) + text.encode().ljust(4, b"\0")

    def header(start):
        text = b"CDF\x05" + number(0) + number(10, 4) + number(2) + name("x") + number(2) + name("z") + number(2)
        text += bytes(12) + number(11, 4) + number(len(variables))
        for label, dims, code, values in variables:
            text += name(label) + number(len(dims)) + b"".join(map(number, dims)) + bytes(12)
            text, start = text + number(code, 4) + number(values.nbytes) + number(start), start + values.nbytes
        return text

    return header(len(header(0))) + b"".join(each[3].tobytes() for each in variables)


def test_a_cdf5_cube_has_holes_where_nothing_was_written_and_is_refused_if_cut(tmp_path):
    axis, speeds = np.array([0, 50], ">i8"), np.array([[1500, 40_000], [65535, 1700]], ">u2")
    contents = cdf5([("x", [0], 10, axis), ("z", [1], 10, axis), ("vp", [0, 1], 8, speeds)])
    (path := tmp_path / "a.nc").write_bytes(contents)
    np.testing.assert_equal(read_cube(CubeFile(file=path)).values, [[1500, 40_000], [np.nan, 1700]])
    for length in (30, len(contents) - 2):
        (path := tmp_path / f"{length}.nc").write_bytes(contents[:length])
        with pytest.raises(InputError, match="may be cut short"):
            read_cube(CubeFile(file=path))


@pytest.mark.parametrize(
    ("stored", "attributes", "meant"),
    [
        (np.int16([-32767, 5]), {"scale_factor": 2.0}, [np.nan, 10]),
        (np.int16([-32767, 5]), {"_FillValue": 5}, [-32767, np.nan]),
        (np.float32([9.96921e36, 5]), {}, [np.nan, 5]),
        (np.int8([-127, -1, 3]), {"_Unsigned": b"true", "_FillValue": np.int8(-1)}, [129, np.nan, 3]),
        (np.array([-2, 1], ">i2"), {"_Unsigned": "True", "add_offset": 1.0}, [65535, 2]),
        (np.int16([1, 2, 9]), {"valid_range": np.int16([2, 8])}, [np.nan, 2, np.nan]),
    ],
)
def test_stored_numbers_follow_netcdfs_conventions(stored, attributes, meant):
    np.testing.assert_equal(decoded(stored, attributes), meant)


def test_zmap_fields_that_touch_are_parted_by_their_width(tmp_path):
    header = "@map, GRID, 3\n9, -99999.00, , 2, 1\n3, 2, 0, 10, 0, 20\n0, 0, 0\n@\n"
    (tmp_path / "a.zmap").write_text(header + "-12345.25-99999.00123456.50\n     4.00-10005.00     6.00\n")
    surface = read_surface(tmp_path / "a.zmap")
    np.testing.assert_equal(surface.values, [123456.5, np.nan, -12345.25, 6, -10005, 4])
