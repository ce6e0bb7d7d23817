"""Jobs and their files in memory, against the same on disk and against closed forms."""

import copy
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w
import xarray as xr

import hpc_tomo
from hpc_tomo import InputError
from hpc_tomo.api.mappings import job_of_mapping
from hpc_tomo.api.simulation import _earth_in
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.inversion import gauss_newton
from hpc_tomo.job import fingerprint
from hpc_tomo.observations.slopes import COLUMNS
from tests.api.surveys import GRID, NOISE, line_job
from tests.support import SERIAL, launch

NAMES = ["sx", "sz", "rx", "rz", "t", "psx", "prx"]
X, Z = np.arange(0.0, 4001, 500), np.arange(0.0, 2001, 400)
VP = 1800 + 0.05 * X[:, None] + 0.5 * Z
SECTION = xr.DataArray(VP, {"x": X, "z": Z})


def table_of(file, **keys):
    return read_table(job_of_mapping(line_job(file, **keys)).data[0], COLUMNS, SERIAL)


def model_of(layers, grid=GRID):
    return hpc_tomo.Model(_earth_in({"grid": grid, "layer": layers}))


def test_a_mapping_gives_what_its_files_give_and_is_left_as_it_was(picks, tmp_path):
    dirty = picks.assign(**{"t (ms)": 1000 * picks["t"], "note": "a"}).drop(columns="t")
    dirty.loc[3, "psx"], dirty.loc[5, "t (ms)"] = np.nan, -999.25
    before = dirty.copy()
    dirty.to_csv(tmp_path / "picks.csv", index=False)
    SECTION.rename("vp").to_netcdf(tmp_path / "vp.nc", engine="h5netcdf")
    on_disk = line_job("picks.csv", "vp.nc")
    del on_disk["data"][0]["name"]
    (tmp_path / "job.toml").write_text(tomli_w.dumps(on_disk))
    hpc_tomo.run(tmp_path / "job.toml", quiet=True)
    hpc_tomo.run(job := line_job(dirty, VP), tmp_path / "held", quiet=True)
    stored, held = (hpc_tomo.open_results(tmp_path / name) for name in ("job-results", "held"))
    xr.testing.assert_allclose(stored["model"], held["model"], rtol=1e-4)
    assert np.flatnonzero(held["data/picks/status"] == 8).tolist() == [3, 5]
    assert held["data/picks/t"].values == pytest.approx(stored["data/picks/t"].values, nan_ok=True)
    pd.testing.assert_frame_equal(dirty, before)
    assert job["data"][0]["name"] == "picks"
    rays = pd.read_csv(hpc_tomo.export(held, "rays/picks", tmp_path / "rays.csv", shots=[1, 2]), comment="#")
    assert set(rays.iloc[:, [name.startswith("shot") for name in rays]].squeeze()) == {1, 2}


@pytest.mark.parametrize(
    ("form", "keys"),
    [
        (lambda frame: frame.to_numpy(), {"columns": NAMES}),
        (lambda frame: frame.to_numpy().tolist(), {"columns": tuple(NAMES)}),
        (lambda frame: frame.to_records(index=False), {}),
        (lambda frame: frame.to_dict("list"), {}),
        (lambda frame: frame.set_index(["sx", "rx"]), {}),
        (lambda frame: frame[::-1].reset_index(drop=True)[::-1], {}),
        (lambda frame: frame.astype("Float64"), {}),
        (lambda frame: frame.map(repr), {}),
        (lambda frame: frame.rename(columns={"sx": "Source X", "t": "TWT"}), {}),
        (lambda frame: frame.assign(t=1000 * frame["t"]), {"units": {"t": "ms"}}),
        (lambda frame: frame.to_xarray().assign(t=("index", 1000 * frame["t"], {"units": "ms"})), {}),
    ],
)
def test_every_form_of_table_has_the_same_numbers(picks, form, keys):
    table = table_of(form(picks[NAMES]), **keys)
    assert table.numbers(*NAMES) == pytest.approx(picks[NAMES].to_numpy(), rel=1e-12)
    assert table.lines.tolist() == list(range(1, len(picks) + 1))


def test_masked_and_unreadable_cells_are_missing_values(picks):
    rows = np.ma.masked_array(picks[NAMES].to_numpy())
    rows[2, 4] = np.ma.masked
    cells = picks.astype({"t": object})
    cells.loc[2, "t"] = "?!"
    for table in (table_of(rows, columns=NAMES), table_of(cells)):
        assert np.flatnonzero(np.isnan(table.columns["t"])).tolist() == [2]


def test_stations_hang_below_a_surface_in_memory(picks):
    ground = pd.Series([10.0, 50.0], pd.Index([0, 4000], name="x"))
    table = table_of(picks, below={"sz": ground})
    assert table.columns["sz"] == pytest.approx(10 + picks["sx"] / 100)


@pytest.mark.parametrize(
    "start",
    [
        VP,
        {"file": VP / 1000, "units": {"value": "km/s"}},
        SECTION.T,
        SECTION.rename("anything").isel(z=slice(None, None, -1)),
        (SECTION / 1000).assign_attrs(units="km/s").assign_coords(x=("x", X / 1000, {"units": "km"})),
        SECTION.assign_coords(z=-Z).rename(z="elevation"),
        xr.Dataset({"vs": SECTION / 2, "vp": SECTION}),
        SECTION.rename("vp").to_dataframe(),
        {"file": SECTION.rename("vp").to_dataframe().reset_index().to_numpy(), "columns": ["x", "z", "vp"]},
    ],
    ids=range(9),
)
def test_every_form_of_a_linear_field_gives_it(start):
    assert model_of([{"vp": {"start": start}}]).at("vp", [[1234, 777]]) == pytest.approx(2250.2, abs=0.5)


def test_a_profile_varies_with_depth_alone():
    profile = xr.DataArray([1.5, 2.5], {"z": [0, 2000]}, attrs={"units": "km/s"})
    assert model_of([{"vp": {"start": profile}}]).at("vp", [[0, 800], [3000, 800]]) == pytest.approx(1900, abs=0.5)


def test_arrays_on_a_turned_grid_lie_along_its_axes():
    grid = {"origin": [5e5, 6e6, 0], "extent": [2000, 1500, 1200], "spacing": [500, 500, 400], "rotation": 90}
    along, _, z = np.meshgrid(np.arange(5) * 500.0, np.arange(4) * 500.0, np.arange(4) * 400.0, indexing="ij")
    base = {"name": "floor", "start": 700 + 0.1 * along[..., 0]}
    layered = model_of([{"vp": {"start": 1500}, "base": base}], grid)
    assert layered.at("floor", [[5e5 - 600, 6e6 + 1200]]) == pytest.approx(820, abs=1)
    model = model_of([{"vp": {"start": 1500 + 0.2 * along + z}}], grid)
    assert model.at("vp", [[5e5 - 600, 6e6 + 1200, 300]]) == pytest.approx(2040, abs=1)


def test_numpy_values_stand_for_plain_ones_and_data_are_named_by_kind(picks):
    job = line_job(picks, np.float32(2000), name=None) | {"seed": np.int64(3), "topography": None}
    job["grid"] = {key: np.array(value) for key, value in GRID.items()}
    job["data"] *= 2
    stored = tomllib.loads(job_of_mapping(job).text)
    assert (stored["grid"], stored["seed"]) == (GRID, 3)
    assert [each["file"] for each in stored["data"]] == ["slopes.in_memory", "slopes-2.in_memory"]


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda picks: line_job(picks.drop(columns="t")), "picks.in_memory: no column 't'"),
        (lambda picks: line_job(picks[:0]), r"data\[1\].file: has no rows"),
        (lambda picks: line_job(picks.to_numpy()), "has no headings, so its 9 columns"),
        (lambda picks: line_job(picks["t"].to_numpy()), r"the shape \(rows, columns\)"),
        (lambda picks: line_job(picks.assign(t="1 s")), "line 1: t is '1 s', which is not a number"),
        (lambda picks: line_job(pd.concat([picks, picks["t"]], axis=1)), "could be t"),
        (lambda picks: line_job(picks.assign(t=1000 * picks["t"])), "ms"),
        (lambda picks: line_job({"sx": [1, 2], "t": [1]}), "cannot be read as a table"),
        (lambda picks: line_job(SECTION), "is a cube or a section, and a table"),
        (lambda picks: line_job(picks, name="a/b"), r"data\[1\].name: a name may not"),
        (lambda picks: line_job(picks, sigma_t=picks["t"]), "sigma_t: input should be a valid number"),
        (lambda picks: line_job(picks, VP.T), r"must be \(9, 6\), and it is \(6, 9\)"),
        (lambda picks: line_job(picks, VP / 1000), "velocities are in m/s"),
        (lambda picks: line_job(picks, xr.DataArray(VP)), "needs coordinates"),
        (lambda picks: line_job(picks) | {"seed": object()}, "seed: input should be a valid integer"),
        (lambda picks: line_job("picks.csv"), "name is for a table in memory"),
        (lambda picks: line_job(["a.csv", "b.csv"]), r"data\[1\].file: input is not a valid path"),
        (lambda picks: line_job(picks, sheet="a"), "the key 'sheet' does not apply"),
        (lambda picks: picks, "a job is a path or a mapping, not a DataFrame"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_cause(picks, job, message):
    with pytest.raises(InputError, match=message):
        hpc_tomo.check(job(picks))


def test_a_mapping_needs_an_output_folder(picks):
    with pytest.raises(InputError, match="has no folder of its own"):
        hpc_tomo.run(line_job(picks))


def test_fingerprints_follow_the_values_and_their_units_alone(picks):
    def of(file, start):
        return fingerprint.of_fit(job_of_mapping(line_job(file, start)))

    first = of(picks.assign(note="a"), SECTION)
    assert first == of(copy.deepcopy(picks).assign(note="a"), SECTION.copy(data=np.asfortranarray(VP)))
    assert first == of(picks.assign(note="a"), SECTION.assign_attrs(history=object()))
    assert first["data"] != of(picks.assign(note="b"), SECTION)["data"]
    for other in (SECTION + 1e-9, SECTION.assign_attrs(units="ft/s"), SECTION.assign_coords(x=X + 1)):
        assert first["layer"] != of(picks, other)["layer"]


def test_a_run_resumes_with_equal_arrays_and_refuses_changed_ones(picks, tmp_path, monkeypatch):
    first = hpc_tomo.run(line_job(picks), tmp_path, quiet=True)
    monkeypatch.setattr(gauss_newton, "_iterated", lambda *_: pytest.fail("the inversion was done again"))
    changed = picks.copy()
    again = hpc_tomo.run(line_job(changed), tmp_path, resume=True, quiet=True)
    assert again["rms_final"] == pytest.approx(first["rms_final"])
    changed.loc[7, "t"] += 0.001
    with pytest.raises(InputError, match=r"since then \[data\] of the job"):
        hpc_tomo.run(line_job(changed), tmp_path, resume=True, quiet=True)


ON_RANKS = """
import sys, hpc_tomo, pandas, numpy
from hpc_tomo.parallel.start import world
from tests.api.surveys import line_job
picks = pandas.read_pickle(sys.argv[1])
model = hpc_tomo.invert(line_job(picks, numpy.load(sys.argv[2])), quiet=True).model
try:
    hpc_tomo.check(line_job(picks.assign(t=picks["t"] + 1e-3 * world().rank)))
except hpc_tomo.InputError as error:
    if world().rank == 1:
        print(model.at("vp", [[2000, 800]])[0], error)
"""


@pytest.mark.mpi
def test_two_ranks_find_the_same_model_and_refuse_tables_that_differ(picks, tmp_path):
    picks.to_pickle(tmp_path / "picks.pickle")
    np.save(tmp_path / "vp.npy", VP)
    done = launch("-c", ON_RANKS, tmp_path / "picks.pickle", tmp_path / "vp.npy", ranks=2)
    assert "ranks 0 and 1 were given different" in done.stdout, done.stderr
    alone = hpc_tomo.invert(line_job(picks, VP), quiet=True).model.at("vp", [[2000, 800]])[0]
    assert float(done.stdout.split()[0]) == pytest.approx(alone, abs=0.5)


def test_init_gives_the_commands_job_with_the_tables_that_it_was_given(picks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    in_ms, top = picks.assign(t=1000 * picks["t"]), pd.DataFrame({"x": [1000, 2000, 3000], "t": [1.0, 0.9, 1.0]})
    in_ms.to_csv("picks.csv", index=False)
    top.to_csv("top.csv", index=False)
    keys = {"medium": "isotropic", "units": {"t": "ms"}, "quiet": True}
    named = hpc_tomo.init("picks.csv", "jobs/job.toml", horizons={"top": "top.csv"}, **keys)
    held = hpc_tomo.init(in_ms, horizons={"top": top}, **keys)
    written = tomllib.loads((tmp_path / "jobs/job.toml").read_text())
    assert (written["data"][0]["file"], named["data"][0]["file"]) == ("../picks.csv", "picks.csv")
    assert written["layer"] == named["layer"] == held["layer"]
    assert held["data"][0]["file"] is in_ms
    assert held["horizon"][0]["file"] is top
    assert "picks" in hpc_tomo.check(held)
    with pytest.raises(InputError, match="exists, and was left as it is"):
        hpc_tomo.init("picks.csv", "jobs/job.toml", **keys)
    with pytest.raises(InputError, match=r"can only name files\. Save picks first"):
        hpc_tomo.init(picks, "other.toml")


def test_init_keeps_in_memory_a_sea_floor_that_it_finds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    layers = [{"vp": {"start": 1500}, "base": {"name": "floor", "start": 400}}, {"vp": {"start": 2200}}]
    lattice = hpc_tomo.Acquisition.lattice
    line = hpc_tomo.Acquisition.towed(lattice(range(500, 2501, 100), 0), lattice([200, 400, 600, 800], 0))
    marine = hpc_tomo.simulate_picks({"grid": GRID, "layer": layers}, line, [400, 900, 1400], **NOISE)
    job = hpc_tomo.init(marine, quiet=True)
    assert job["layer"][0]["base"]["start"]["z"].median() == pytest.approx(400, abs=10)
    assert "the job can run" in hpc_tomo.check(job)
    assert list(tmp_path.iterdir()) == []
