"""Wells by measured depth, against a circular arc; tops of other surfaces; and sonic logs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.units import FOOT
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.files.well_path import WellPath
from hpc_tomo.job.reading import parse_job
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.start import start_model
from hpc_tomo.observations import markers, times
from tests.support import GRID, SERIAL

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=20)
RADIUS, BEARING, HEAD, KB = 1200.0, 70.0, np.array([800.0, 600.0]), 31.0
STATIONS = np.arange(0.0, 1501, 250)
LAYERS = '[[layer]]\nvp.start = 2000\nbase = { name = "Top Chalk", start = 900 }\n'


def arc(md, radius=RADIUS, bearing=BEARING):
    """(east, north, down) of a well that builds angle evenly from the vertical."""
    aside = radius * (1 - np.cos(md / radius))
    return np.column_stack(
        [aside * np.sin(np.radians(bearing)), aside * np.cos(np.radians(bearing)), radius * np.sin(md / radius)]
    )


def true_places(md):
    return arc(np.array(md, float)) + np.array([*HEAD, -KB])


def rows(*columns, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in zip(*np.broadcast_arrays(*columns), strict=True))


def job_with(folder, files, kind="markers", keys="", layers=LAYERS):
    for name, text in files.items():
        (folder / name).write_text(text)
    return parse_job(
        f'{GRID[3]}{layers}[[data]]\nkind = "{kind}"\nfile = "{next(iter(files))}"\n{keys}', folder / "job.toml"
    )


def read(folder, files, kind="markers", keys=""):
    return read_table(
        job_with(folder, files, kind, keys).data[0], (markers if kind == "markers" else times).COLUMNS, SERIAL
    )


@seeded
@given(st.floats(700, 1e7), st.floats(0, 360), st.integers(0, 99))
def test_minimum_curvature_follows_a_circle_exactly_and_then_its_tangent(radius, bearing, seed):
    stations, wanted = np.sort(np.random.default_rng(seed).uniform(0, 2000, (2, 6)))
    path = WellPath.from_angles(np.r_[stations, 2000], np.degrees(np.r_[stations, 2000] / radius), np.full(7, bearing))
    np.testing.assert_allclose(path.at(wanted), arc(wanted, radius, bearing), atol=1e-5)
    before, end, after = arc(np.array([1999.9, 2000, 2000.1]), radius, bearing)
    np.testing.assert_allclose(path.at(np.array([2100.0]))[0], end + 500 * (after - before), atol=1e-4)


ANGLES = np.degrees(STATIONS / RADIUS)
KEYED = f", well = {HEAD.tolist()}, kb = {KB}"
PETREL = (
    f"# WELL TRACE FROM PETREL\n# WELL NAME:    7/1-A 2\n# WELL HEAD X-COORDINATE: {HEAD[0]} (m)\n"
    f"# WELL HEAD Y-COORDINATE: {HEAD[1]} (m)\n# WELL DATUM (KB, Kelly bushing, from MSL): {KB / FOOT} (ft)\n"
    "# DEPTH (Z, tvd_z) GIVEN IN ft-UNITS\n#=====\n  MD  X  Y  Z  TVD  AZIM_TN  INCL  AZIM_GN\n#=====\n"
) + rows(
    STATIONS / FOOT,
    *(true_places(STATIONS) / (1, 1, -FOOT)).T,
    arc(STATIONS)[:, 2] / FOOT,
    72,
    ANGLES,
    BEARING,
    delimiter=" ",
)
DENSE = np.arange(0.0, 1501, 3)
SURVEYS = [
    ("MD,Inc,Azi\n" + rows(STATIONS, ANGLES, BEARING), KEYED),
    ("Depth (ft),Inclination (deg),Azimuth\n" + rows(STATIONS[1:] / FOOT, ANGLES[1:], BEARING), KEYED),
    ("md,incl,azim,Easting,Northing\n" + rows(STATIONS, ANGLES, BEARING, *arc(STATIONS).T[:2]), KEYED),
    ("md,x,y,z\n" + rows(DENSE, *true_places(DENSE).T), ""),
    ("md,tvd,E/W,N/S\n" + rows(DENSE, *arc(DENSE).T[[2, 0, 1]]), KEYED),
    (PETREL, ""),
]


@pytest.mark.parametrize(("survey", "keys"), SURVEYS, ids=range(len(SURVEYS)))
def test_a_marker_lies_on_its_wells_path_and_takes_on_its_error(tmp_path, survey, keys):
    files = {"tops.csv": "Well,Surface,MD\n7/1-A 2,Top Chalk,1111\n", "a.dev": survey}
    table = read(tmp_path, files, keys=f'sigma_z = 2\ndeviation = {{ file = "a.dev"{keys} }}')
    np.testing.assert_allclose(table.numbers("x", "y", "z"), true_places([1111]), atol=0.002)
    aside = np.hypot(*arc(np.array([1111.0]))[0, :2])
    assert table.columns["sigma_z"] == pytest.approx(np.linalg.norm([2, 1.111, np.radians(0.1) * aside]), rel=1e-5)
    assert not table.warnings


def test_each_well_finds_its_survey_and_one_without_is_named(tmp_path):
    tops = (
        "# Petrel well tops\n# Unit in X and Y direction: m\n# Unit in depth: ft\nVERSION 2\nBEGIN HEADER\nX\nY\nZ\n"
        'MD\nSurface\nWell\nEND HEADER\n-999 -999 -999 3000 "Top Chalk" "7/1-a 2"\n5 6 -1000 1100 "Top Chalk" "C"\n'
        '1 2 -1000 2000 "Top Chalk" "7/2-B"\n'
    )
    files = {"tops.txt": tops, "a.dev": PETREL, "7_2-B.dev": "md,x,y,tvdss\n0,70,80,-10\n900,70,80,890\n"}
    table = read(tmp_path, files, keys='deviation = "*.dev"')
    expected = [*true_places([3000 * FOOT]), [5, 6, 1000 * FOOT], [70, 80, 2000 * FOOT - 10]]
    np.testing.assert_allclose(table.numbers("x", "y", "z"), expected, atol=1e-6)
    assert "No deviation survey is of C;" in table.warnings[0]
    assert "by up to 294.8 m" in table.warnings[1]


def test_a_checkshot_by_measured_depth_has_its_sources_above_its_receivers(tmp_path):
    files = {"shots.csv": "MD,TWT (ms)\n400,380\n1200,990\n", "a.dev": PETREL}
    table, places = read(tmp_path, files, "direct", 'deviation = "a.dev"'), true_places([400, 1200])
    np.testing.assert_allclose(
        table.numbers(*times.COLUMNS[:-1]), np.c_[places * (1, 1, 0), places, [0.19, 0.495]], atol=1e-6
    )
    upright = read(tmp_path, files, "direct", "well = [5, 6]\nkb = 30")
    assert upright.numbers("sx", "sz", "ry", "rz").tolist() == [[5, 0, 6, 370], [5, 0, 6, 1170]]


@pytest.mark.parametrize(
    ("survey", "keys", "message"),
    [
        ("md,inc,azi\n0,0,0\n900,5,10\n", "well = [1, 2]", "Set kb"),
        ("md,inc,azi\n0,0,0\n900,5,10\n800,5,10\n", "kb = 3", "line 4: md must rise"),
        ("md,inc,azi\n0,0,\n900,5,\n", "kb = 3", "line 3: azimuth is missing"),
        ("md,inc,azi\n0,-90,0\n900,-85,10\n", "kb = 3", "counts from 0°"),
        ("md,inc,tvd\n0,0,0\n900,5,899\n", "kb = 3", "needs md, with inclination and azimuth"),
        ("md,x,y,z\n0,5,5,0\n3000,5,5,914\n", "", "Check their units"),
        ("well,md,inc,azi\nB,9,0,0\nC,9,0,0\n", "kb = 3", r"none of its wells \(A\) has a survey"),
    ],
)
def test_a_faulty_survey_is_refused_with_the_cause(tmp_path, survey, keys, message):
    with pytest.raises(InputError, match=message):
        read(
            tmp_path,
            {"tops.csv": "well,name,md\nA,Top Chalk,500\n", "a.dev": survey},
            keys=f'deviation = "a.dev"\n{keys}',
        )


def test_tops_of_other_surfaces_are_counted_and_a_near_miss_is_named(tmp_path):
    names = ["Seabed", "TOP CHALK", "Top Chalk 2", "Seabed", "Chalk Gp. top", "Top Salt", "top  chalk"]
    table = read(tmp_path, {"tops.csv": "well,x,y,z,name\n" + rows(list("AAABBBC"), 10, 20, np.arange(7), names)})
    assert (list(table.lines[table.columns["name"] == "Top Chalk"]), table.total) == ([3, 8], 7)
    assert table.notes[0].startswith("5 rows are left out")
    assert table.warnings == ("1 rows of 'Chalk Gp. top' are left out. Is that the job's 'Top Chalk'?",)
    with pytest.raises(InputError, match=r"line 3: 'Top Chalc' is neither .* nearest is 'Top Chalk'"):
        read(tmp_path, {"tops.csv": "x,y,z,name\n1,2,3,Seabed\n1,2,4,Top Chalc\n"})


def las(md, slowness, feet=True, curve="DT.US/F", factor=1e6 * FOOT, wrapped=False):
    unit, scale = ("F", FOOT) if feet else ("M", 1.0)
    values = np.nan_to_num(slowness * factor if factor else 1e-3 / slowness, nan=-999.25)
    return (
        f"~Version\nVERS. 2.0 :\nWRAP. {'YES' if wrapped else 'NO'} :\n~Well\nSTRT.{unit} {md[0] / scale} :\n"
        f"STOP.{unit} {md[-1] / scale} :\nNULL. -999.25 :\nWELL. 7/1-A 2 :\n~Parameter\nEKB.{unit} {KB / scale} :\n"
        f"~Curve\nDEPT.{unit} :\nGR.GAPI :\n{curve} :\n~A\n"
    ) + "".join(f"{a / scale}{chr(10) if wrapped else ' '}50 {b}\n" for a, b in zip(md, values, strict=True))


@seeded
@given(
    st.booleans(),
    st.sampled_from([("DT.US/F", 1e6 * FOOT), ("DTCO.us/m", 1e6), ("VP.KM/S", None)]),
    st.booleans(),
    st.sampled_from([1, -1]),
)
def test_a_sonic_log_as_data_gives_the_times_along_its_stretches(tmp_path_factory, feet, curve, wrapped, order):
    md = np.arange(100.0, 1301, 4)
    slowness = np.where((md > 510) & (md < 590), np.nan, 1 / (1800 + 0.7 * (md - KB)))
    files = {"a.las": las(md[::order], slowness[::order], feet, *curve, wrapped)}
    table = read(tmp_path_factory.getbasetemp(), files, "direct", "well = [5, 6]")
    top, bottom, time, sigma = table.numbers("sz", "rz", "t", "sigma_t").T
    np.testing.assert_allclose(top, np.delete(np.arange(100, 1300, 100), 4) - KB)
    np.testing.assert_allclose(time, np.log((1800 + 0.7 * bottom) / (1800 + 0.7 * top)) / 0.7, rtol=1e-5)
    np.testing.assert_allclose(sigma, 0.03 * time)


def test_a_sonic_log_as_a_start_keeps_the_time_through_thin_beds_in_a_deviated_well(tmp_path):
    md = np.arange(0.0, 1500, 0.25)
    files = {"a.las": las(md, np.where(md % 3 < 1.5, 1 / 1500, 1 / 4500)), "a.dev": PETREL}
    job = job_with(tmp_path, files, "direct", layers='[[layer]]\nvp.start = { file = "a.las", deviation = "a.dev" }\n')
    np.testing.assert_allclose(start_model(job).at_nodes(Parameter(0, "vp"))[..., :4], 2250, rtol=0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("DT.US/F", "DT.", "set units.slowness"),
        ("DT.US/F", "DT.S/M", "its slowness means"),
        ("DT.US/F", "RHOB.G/C3", "no sonic log of vp among"),
        ("EKB.", "BHT.", "Set kb"),
        ("STOP.F ", "STOP.F 9", "may be cut short"),
    ],
)
def test_a_faulty_log_is_refused_with_the_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, {"a.las": las(STATIONS, 0 * STATIONS + 4e-4).replace(old, new)}, "direct", "well = [5, 6]")
