import numpy as np
import pytest
import xarray

from hpc_tomo.base.errors import InputError
from hpc_tomo.cli import main
from hpc_tomo.files.gathers.headers import Reading
from hpc_tomo.files.gathers.survey import read_survey
from hpc_tomo.files.grids.cubes import read_cube
from hpc_tomo.job.tables import CubeFile
from hpc_tomo.model.start import start_model
from hpc_tomo.model.stored import load_model
from hpc_tomo.synthetic.acquisition import Acquisition
from hpc_tomo.synthetic.gathers import write_gathers
from hpc_tomo.traces.imaging.kirchhoff import Migration, MigrationSettings
from hpc_tomo.traces.imaging.section import Plane
from hpc_tomo.traces.imaging.traveltimes import mean_slownesses
from hpc_tomo.traces.preprocessing.conditioning import choose_conditioning
from tests.support import GRID, LAYER, SERIAL, hpc_tomo, job_of
from tests.traces.picking.shooting import REFLECTORS, depth_errors, earth, image_of, lattice, line

QUARTER_WAVELENGTH = 1800 / 25 / 4  # the shortest in these models
MIDDLE = (1400, 2600)
LAYERED = """
[[layer]]
vp = { start = 1900 }
base = { name = "a", start = 700 }
[[layer]]
vp = { start = 2600 }
epsilon = { start = 0.15 }
delta = { start = 0.05 }
tilt = { start = 20 }
base = { name = "b", start = 1500 }
"""


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    path = tmp_path_factory.mktemp("line") / "shots.sgy"
    write_gathers(path, earth(2), REFLECTORS[2], line(), noise=0.1)
    return path


@pytest.fixture(scope="module")
def run(shots):
    """The results of picks from the gathers, with two saved samples."""
    job, picks = shots.with_name("job.toml"), shots.with_name("picks.csv")
    job.write_text(job_of(2, more="[uncertainty]\nsamples = 8\nsave = 2\n").text)
    assert main(["pick", str(shots), "--output", str(picks), "--spacing", "250"]) == 0
    assert main(["run", str(job), "--output", str(shots.parent / "results")]) == 0
    return shots.parent / "results"


@pytest.mark.parametrize("dimension", [2, 3])
def test_traveltimes_in_a_gradient_are_those_of_circular_rays(dimension):
    model, flat = start_model(job_of(dimension)), np.array([1, dimension == 3, 1])
    plane = Plane.between(model.grid, np.array([[900, 700], [1500, 1500]]) * flat[:2], 300, 30).coarsened(1, 10)
    low, high = np.array([500, 500, 0]) * flat, np.array([2000, 1800, 120]) * flat
    stations, table = mean_slownesses(model, plane, low, high, SERIAL)
    points, surface = plane.points()[:, 3:], np.random.default_rng(0).uniform(low, high, (20, 3))
    for station, nodes, weights in zip(surface, *stations.corners(surface), strict=True):
        distance = np.linalg.norm(points - station, axis=-1)
        exact = np.arccosh(1 + (0.6 * distance) ** 2 / (2 * (1800 + 0.6 * station[2]) * (1800 + 0.6 * points[..., 2])))
        assert np.tensordot(weights, table[nodes], 1)[:, 3:] * distance == pytest.approx(exact / 0.6, abs=4e-4)


def test_reflectors_are_in_place_and_gathers_are_flat_in_the_true_model(shots):
    image = image_of(shots, earth(2), section=MIDDLE, offsets=6)
    for reflector in REFLECTORS[2]:
        assert np.abs(depth_errors(image, image.stack, reflector)).max() < QUARTER_WAVELENGTH / 6
        by_offset = np.array([depth_errors(image, gather, reflector) for gather in image.gathers])
        assert np.abs(by_offset).max() < QUARTER_WAVELENGTH / 3


def test_gathers_curve_up_in_a_slow_model(shots):
    slow = start_model(job_of(2, LAYER[2].replace("1800", "1650")))
    image = image_of(shots, slow, section=MIDDLE, offsets=6)
    near, far = (depth_errors(image, image.gathers[k], REFLECTORS[2][0], 150).mean() for k in (0, 4))
    assert far + 10 < near < -30
    assert image.flatness < image_of(shots, earth(2), section=MIDDLE, offsets=6).flatness - 0.1


def test_layers_anisotropy_and_stations_at_several_depths_are_honoured(tmp_path):
    model, shooting = start_model(job_of(2, LAYERED)), line()
    shooting.sources[:, 1], shooting.receivers[:, 1] = (
        30 + 0.02 * shooting.sources[:, 0],
        0.02 * shooting.receivers[:, 0],
    )
    write_gathers(tmp_path / "a.sgy", model, [700, 1100, 1500], shooting)
    image = image_of(tmp_path / "a.sgy", model, section=MIDDLE, offsets=4)
    for depth in (700, 1100, 1500):
        by_offset = np.array([depth_errors(image, gather, depth) for gather in image.gathers[:3]])
        assert np.abs(by_offset).max() < QUARTER_WAVELENGTH / 2


def test_an_oblique_section_of_a_rotated_3d_survey_has_its_reflector_in_place(tmp_path):
    grid = GRID[3].replace("[0, 0, 0]", "[430000, 6470000, -20]") + "rotation = 30\n"
    model = start_model(job_of(3, grid=grid))
    local = Acquisition.towed(lattice(range(500, 1901, 40), range(600, 1901, 40), 20), lattice([200, 600], 0, 0))
    shooting = Acquisition(model.grid.world(local.sources), model.grid.world(local.receivers))

    def reflector(x, y):
        return 700 + 0.1 * (x - 430500) - 0.08 * (y - 6471500)

    write_gathers(tmp_path / "a.sgy", model, [reflector], shooting)
    ends = model.grid.world(np.array([[1200.0, 1100, 0], [1600, 1400, 0]]))[:, :2].ravel()
    image = image_of(tmp_path / "a.sgy", model, section=ends, offsets=2)
    for gather in image.gathers:
        assert np.abs(depth_errors(image, gather, reflector)).max() < QUARTER_WAVELENGTH / 4


def test_sail_lines_far_apart_leave_no_ghost_above_a_reflector(tmp_path):
    model = start_model(job_of(3))
    shots = lattice(range(700, 2101, 25), range(450, 2051, 100), 0)
    write_gathers(tmp_path / "a.sgy", model, [800], Acquisition.towed(shots, lattice(200, 0, 0)), noise=0)
    image = image_of(tmp_path / "a.sgy", model, section=(1400, 1250, 1600, 1250), offsets=1)
    above = image.plane.world_depths < 750
    assert np.abs(image.stack[:, above]).max() < 0.25 * image.stack.max()
    assert np.abs(depth_errors(image, image.stack, 800)).max() < QUARTER_WAVELENGTH / 4


@pytest.mark.parametrize(
    ("settings", "datum", "cause"),
    [
        ({"section": (0, 5000)}, None, "leaves the model"),
        ({"section": (0, 0, 9, 9)}, None, "give X0 X1"),
        ({"section": (500, 500)}, None, "0 m long"),
        ({"step": (0.2, 0.1)}, None, "GiB"),
        ({}, -50, "no trace has both its stations in the model"),
    ],
)
def test_what_cannot_be_imaged_is_refused_with_its_cause(shots, settings, datum, cause):
    data = read_survey([shots], SERIAL, Reading(datum=datum))
    with pytest.raises(InputError, match=cause):
        Migration(data, choose_conditioning(data.sample, None, None, None), earth(2), MigrationSettings(**settings))


@pytest.mark.mpi
def test_samples_flatten_the_gathers_as_the_final_model_does_on_any_number_of_ranks(shots, run, tmp_path):
    done = hpc_tomo("image", run, shots, "--sample", "final", 1, "--section", *MIDDLE, "--offsets", 4, ranks=2)
    assert done.returncode == 0, done.stderr
    alone = image_of(shots, load_model(run), section=MIDDLE, offsets=4)
    with xarray.open_datatree(run / "image/image.h5", engine="h5netcdf") as images:
        final, sample = images["final"], images["sample_1"]
        assert np.abs(final["gathers"].values - alone.gathers).max() < 1e-4 * np.abs(alone.gathers).max()
        assert not np.allclose(final["stack"], sample["stack"])
        assert sample.attrs["flatness"] == pytest.approx(final.attrs["flatness"], abs=0.02)
    assert np.abs(depth_errors(alone, alone.stack, REFLECTORS[2][0])).max() < QUARTER_WAVELENGTH
    stack = run / "image/final-stack.sgy"
    cube = read_cube(CubeFile(file=stack))
    assert cube.at(alone.plane.points()[..., ::2]) == pytest.approx(alone.stack, abs=1e-4 * float(alone.stack.max()))
    assert main(["image", str(run), "--over", str(stack), "--output", str(tmp_path)]) == 0
    assert (tmp_path / "image.html").read_text().count("<img") == 2


def test_an_image_elsewhere_is_refused(run, tmp_path, capsys):
    axes = {"x": ("x", [9000.0, 9100.0], {"units": "m"}), "z": ("z", [0.0, 100.0], {"units": "m"})}
    xarray.Dataset({"amplitude": (("x", "z"), np.ones((2, 2)))}, axes).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert main(["image", str(run), "--over", str(tmp_path / "a.nc")]) == 2
    assert "covers x 9000 to 9100" in capsys.readouterr().err
