import numpy as np
import pytest
import segyio

from hpc_tomo import InputError, Model, write_gathers
from hpc_tomo.files.gathers.survey import read_prestack
from hpc_tomo.model.start import start_model
from hpc_tomo.synthetic.acquisition import Acquisition
from hpc_tomo.synthetic.reflections import reflections
from tests.support import DATA, GRID, SERIAL, job_of
from tests.traces.picking.shooting import lattice

UNIFORM = "[[layer]]\nvp = { start = 2000 }\n"


def test_a_dipping_plane_reflects_like_a_mirror():
    shooting = Acquisition.fixed(lattice([900, 1500], [800, 1400], 10), lattice([700, 2100], [1000, 1700], 25))
    events = reflections(start_model(job_of(3, UNIFORM)), lambda x, y: 700 + 0.2 * x - 0.1 * y, shooting)
    normal = np.array([-0.2, 0.1, 1])
    mirrored = shooting.sources - 2 * np.outer(shooting.sources @ normal - 700, normal) / (normal @ normal)
    rays = shooting.receivers - mirrored
    lengths = np.linalg.norm(rays, axis=1)
    assert events["t"].to_numpy() == pytest.approx(lengths / 2000, abs=1e-5)
    assert events[["prx", "pry"]].to_numpy() == pytest.approx(rays[:, :2] / lengths[:, None] / 2000, abs=1e-8)


@pytest.mark.parametrize("data", ["", DATA])
def test_segyio_finds_the_wavelets_at_the_events(tmp_path, data):
    shooting = Acquisition.towed(lattice([500, 600], 0), lattice([0, 1200], 0))
    (tmp_path / "earth.toml").write_text(GRID[2] + UNIFORM + data)
    events = write_gathers(tmp_path / "shots.sgy", tmp_path / "earth.toml", [800], shooting, noise=0)
    with segyio.open(tmp_path / "shots.sgy", ignore_geometry=True) as file:
        assert file.samples[file.trace.raw[:].argmax(axis=1)].tolist() == [800, 1000, 800, 1000]
        assert file.attributes(segyio.TraceField.GroupX)[:].tolist() == [50000, 170000, 60000, 180000]
        assert file.attributes(segyio.TraceField.FieldRecord)[:].tolist() == [1, 1, 2, 2]
    assert events["trace"].tolist() == [0, 1, 2, 3]


def test_a_model_serves_as_the_earth_at_eastings_with_a_zone_prefix(tmp_path):
    east = 38_500_000  # too many centimetres for a header
    model = Model(start_model(job_of(2, UNIFORM, grid=GRID[2].replace("[0, 0]", f"[{east}, 0]"))))
    events = write_gathers(tmp_path / "a.sgy", model, [800], Acquisition([[east + 500.5, 0]], [[east + 1700.5, 0]]))
    assert events["t"].tolist() == pytest.approx([1.0], abs=1e-5)
    assert read_prestack(tmp_path / "a.sgy", SERIAL).sources.tolist() == [[east + 500.5, 0, 0]]


@pytest.mark.parametrize(
    ("reflector", "source", "interval", "cause"),
    [
        (800, [500, 0, 0], 0.004, r"receiver \(x, z\)"),
        (800, [500, 0], 4, "seconds"),
        (9e3, [500, 0], 0.004, "no reflection comes up"),
    ],
)
def test_gathers_that_cannot_be_made_are_refused_with_the_cause(tmp_path, reflector, source, interval, cause):
    model, shooting = Model(start_model(job_of(2, UNIFORM))), Acquisition([source], [[900, 0]])
    with pytest.raises(InputError, match=cause):
        write_gathers(tmp_path / "a.sgy", model, [reflector], shooting, interval=interval)
