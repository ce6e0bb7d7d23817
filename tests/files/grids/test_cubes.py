import h5netcdf
import numpy as np
import pytest
import segyio
from scipy.io import netcdf_file

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.grids import volume
from hpc_tomo.files.grids.cubes import read_cube
from hpc_tomo.job.tables import CubeFile

ORIGIN, DEPTHS = np.array([430000.25, 6470000.75]), 100 + 20.0 * np.arange(6)
STEPS = np.array([[40.0, 30.0], [15.0, -20.0]])  # turned, and left-handed
NODES = np.indices((5, 4)).reshape(2, -1).T
INSIDE = np.column_stack([ORIGIN + np.array([[0.3, 0.4], [2.5, 1.1], [4, 3]]) @ STEPS, [100, 133, 200]])


def linear(points):
    return 2000 + (points - (*ORIGIN, 0)) @ (0.3, -0.2, 0.5)


def write_segy(path, nodes=NODES, lines=(189, 193), endian="big", metres=1.0, scalar=100, interval=20000):
    spec, places = segyio.spec(), ORIGIN + nodes @ STEPS
    spec.format, spec.samples, spec.tracecount, spec.endian = 1, DEPTHS, len(nodes), endian
    with segyio.create(path, spec) as file:
        file.bin.update(hdt=interval, mfeet=1 if metres == 1 else 2)
        for number, (node, place) in enumerate(zip(nodes, places, strict=True)):
            x, y = np.rint(place * scalar / metres).astype(int).tolist()
            numbers = dict(zip(lines, (10 + 2 * int(node[0]), 50 - int(node[1])), strict=False))
            file.header[number] = {181: x, 185: y, 71: -scalar, 109: 100} | numbers
            file.trace[number] = linear(np.column_stack([np.tile(place, (6, 1)), metres * DEPTHS])).astype("f4")
    return path


@pytest.mark.parametrize("how", [{}, {"lines": (9, 21)}, {"lines": ()}, {"endian": "little"}, {"nodes": NODES[::-1]}])
def test_a_turned_segy_cube_gives_a_linear_field_exactly(tmp_path, monkeypatch, how):
    monkeypatch.setattr(volume, "SAMPLES_AT_ONCE", 12)
    cube = read_cube(CubeFile(file=write_segy(tmp_path / "v.sgy", **how)))
    np.testing.assert_allclose(cube.at(INSIDE), linear(INSIDE), atol=0.01)
    below = INSIDE + np.array([0, 0, 500])
    assert np.isnan(cube.at(below)).all()
    np.testing.assert_allclose(cube.at(below, extend=True), linear(INSIDE * (1, 1, 0) + (0, 0, 200)), atol=0.01)


def test_absent_traces_are_holes_and_feet_are_converted(tmp_path):
    cube = read_cube(CubeFile(file=write_segy(tmp_path / "v.sgy", NODES[1:], metres=0.3048)))
    points = INSIDE * (1, 1, 0.3048)
    np.testing.assert_allclose(cube.at(points), [np.nan, *linear(points[1:])], atol=0.01)


def test_a_segy_line_is_found_by_x_or_on_the_map(tmp_path):
    cube = read_cube(CubeFile(file=write_segy(tmp_path / "v.sgy", NODES[::4]), units={"value": "ft/s"}))
    point = np.array([[*(ORIGIN + 1.5 * STEPS[0]), 150]])
    for same in (point, point[:, ::2], point + np.append(STEPS[1], 0)):
        np.testing.assert_allclose(cube.at(same), 0.3048 * linear(point), atol=0.01)


def test_the_job_may_place_a_section_whose_headers_are_empty(tmp_path):
    path = write_segy(tmp_path / "v.sgy", NODES[::4], scalar=0)
    cube = read_cube(CubeFile(file=path, origin=[1000, 0], spacing=[10, 5]))
    np.testing.assert_allclose(cube.at(np.array([[1020, 5.0]])), linear(np.append(ORIGIN + 2 * STEPS[0], 120)))


@pytest.mark.parametrize(
    ("how", "cut", "message"),
    [
        ({}, 7, "is truncated"),
        ({}, 6000, "is not SEG-Y"),
        ({"scalar": 0}, 0, "geometry headers are empty"),
        ({"nodes": np.repeat(NODES, 2, axis=0)}, 0, "may be pre-stack"),
        ({"interval": 20}, 0, r"spacing = \[step\]"),
        ({"nodes": np.random.default_rng(0).permutation(NODES), "lines": ()}, 0, "neither a line nor a regular grid"),
    ],
)
def test_faulty_segy_is_refused_with_the_cause(tmp_path, how, cut, message):
    path = write_segy(tmp_path / "v.sgy", **how)
    path.write_bytes(path.read_bytes()[: -cut or None])
    with pytest.raises(InputError, match=message):
        read_cube(CubeFile(file=path))


AXES = {"x": ORIGIN[0] + 100.0 * np.arange(4), "y": ORIGIN[1] - 100 + 100.0 * np.arange(4), "z": DEPTHS}
FIELD = linear(np.stack(np.meshgrid(*AXES.values(), indexing="ij"), axis=-1))
RAW = {"shape": [4, 4, 6], "origin": [axis[0] for axis in AXES.values()], "spacing": [100, 100, 20]}


@pytest.mark.parametrize(
    ("order", "dtype", "endian"), [("xyz", "float32", "little"), ("zxy", "float64", "big"), ("yzx", "text", "little")]
)
def test_raw_numbers_follow_the_stated_layout(tmp_path, order, dtype, endian):
    stored, path = np.einsum(f"xyz->{order}", FIELD), tmp_path / "v.bin"
    if dtype == "text":
        np.savetxt(path, stored.reshape(-1, 8))
    else:
        path.write_bytes(stored.astype(np.dtype(dtype).newbyteorder(endian)).tobytes())
    cube = read_cube(CubeFile(file=path, order=order, dtype=dtype, endian=endian, **RAW))
    np.testing.assert_allclose(cube.at(INSIDE), linear(INSIDE), atol=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (RAW | {"order": "xyz", "dtype": "float64"}, "has 384 bytes.*needs 768"),
        (RAW | {"order": "xyz", "dtype": "float32"}, 'set endian = "big"'),
        (RAW, "needs shape, origin, spacing, order"),
        ({}, "For raw numbers give shape"),
    ],
)
def test_a_wrong_raw_layout_is_refused(tmp_path, keys, message):
    (tmp_path / "v.bin").write_bytes(FIELD.astype(">f4").tobytes())
    with pytest.raises(InputError, match=message):
        read_cube(CubeFile(file=tmp_path / "v.bin", **keys))


@pytest.mark.parametrize("classic", [False, True])
def test_netcdf_axes_may_come_in_any_order_direction_and_unit(tmp_path, classic):
    stored = {
        "elevation": (("elevation",), -DEPTHS / 1000, "km"),
        "y": (("y",), AXES["y"][::-1], "m"),
        "x": (("x",), AXES["x"], "m"),
        "speed": (("elevation", "y", "x"), FIELD.T[:, ::-1] / 1000, "km s-1"),
    }
    with (netcdf_file if classic else h5netcdf.File)(tmp_path / "v.nc", "w") as file:
        for name, (dims, values, units) in stored.items():
            if classic:
                if len(dims) == 1:
                    file.createDimension(name, len(values))
                variable = file.createVariable(name, "d", dims)
                variable[:], variable.units = values, units
            else:
                if len(dims) == 1:
                    file.dimensions[name] = len(values)
                file.create_variable(name, dims, data=values).attrs["units"] = units
    np.testing.assert_allclose(read_cube(CubeFile(file=tmp_path / "v.nc")).at(INSIDE), linear(INSIDE))
    with pytest.raises(InputError, match="Set variable to one of: speed"):
        read_cube(CubeFile(file=tmp_path / "v.nc", variable="vs"))
