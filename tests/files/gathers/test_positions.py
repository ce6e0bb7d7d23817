import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.gathers import survey as surveys
from tests.files.gathers.recording import (
    CHANNEL,
    OFFSET,
    RECEIVERS,
    SHOT,
    SOURCES,
    VALUES,
    assert_is_the_survey,
    file_header,
    places,
    read,
    traces,
)
from tests.support import SERIAL

BARE = file_header() + traces(places(0))
UNSCALED = {71: ("h", 1)}


def offsets(factor):
    return {37: ("i", np.round(OFFSET * factor).astype(int))}


@pytest.mark.parametrize(
    ("fields", "unit", "words", "said"),
    [
        (places(100 / 0.3048), 1, [], "3.28 times"),
        (offsets(1 / 0.3048), 2, [], "read as metres"),
        (places(1) | {71: ("h", -1000)}, 1, [], "multiplied by 1000"),
        (offsets(100), 1, [], "field is ignored"),
        (places(10) | UNSCALED, 1, ["--header", "scalar=-10"], ""),
        (offsets(-1) | {89: ("h", 3)}, 1, [], "match the offset field"),
        (offsets(0) | {89: ("h", 2)}, 1, [], "too large"),
        (places(1, "f") | UNSCALED, 1, [], "IEEE floats"),
        (places(1, "I") | UNSCALED, 1, [], "IBM floats"),
        (places(0) | places(first=181), 1, ["--byte", "sx=181,sy=185", "--byte", "rx=189:i4,ry=193"], ""),
        ({37: ("i", CHANNEL[::-1] * 3)}, 1, ["--header", "offset=0"], ""),
        (offsets(np.where(SHOT == 12, 2, 1)), 1, [], "on 8 of 40 traces"),
    ],
)
def test_coordinates_are_settled_against_the_offset_field(tmp_path, fields, unit, words, said):
    data = read(tmp_path, file_header({3255: unit}) + traces(fields), *words)
    assert_is_the_survey(data)
    assert [said in warning for warning in data.warnings] == [True] * bool(said)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (places(10), r"0\.1 times .* --header scalar"),  # 38 m and 380 m could both be heard in 0.4 s
        (offsets(2), r"0\.5 times"),
        ({37: ("i", CHANNEL[::-1] * 3)}, "disagree on 40 of 40 .* --header offset=0"),
        (places(0), "--positions.*--shot-spacing"),
    ],
)
def test_what_evidence_cannot_settle_is_refused_with_the_option_that_would(tmp_path, fields, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, file_header() + traces(fields))


@pytest.mark.parametrize(("code", "per_degree"), [(2, 3600), (3, 1)])
def test_angles_are_projected_and_then_match_the_offsets(tmp_path, code, per_degree):
    """Along the equator, about its central meridian, UTM is the ellipsoid's arc times 0.9996."""
    shift, scalar = np.array([500_000 - 431_000, -6_470_000, 0]), 10_000 if code == 2 else 10_000_000
    degrees = [
        (each + shift - [500_000, 0, 0]) * 180 / (np.pi * 6_378_137 * 0.9996) + [3, 0, 0]
        for each in (SOURCES, RECEIVERS)
    ]
    content = file_header() + traces(places(per_degree * scalar, "i", *degrees) | {89: ("h", code)})
    with pytest.raises(InputError, match="--crs EPSG:32631"):
        read(tmp_path, content, "--header", f"scalar=-{scalar}")
    data = read(tmp_path, content, "--header", f"scalar=-{scalar}", "--crs", "EPSG:32631")
    assert_is_the_survey(data, SOURCES + shift, RECEIVERS + shift, 0.02)
    assert not data.warnings


def test_lag_times_move_the_first_sample_unless_they_look_like_statics(tmp_path):
    def delays(fields, *words):
        return set(read(tmp_path, file_header() + traces(fields), *words).delays)

    assert delays({105: ("h", 30), 107: ("h", 10)}) == {-0.04}
    assert delays({105: ("h", CHANNEL)}) == {0}
    assert delays({105: ("h", -8), 109: ("h", 8)}) == {0.008}
    assert delays({105: ("h", 30)}, "--header", "delay=0.1") == {0.1}


def test_one_component_is_taken(tmp_path):
    content = file_header() + traces({29: ("h", 12)}, -VALUES) + traces({29: ("h", 11)})
    assert_is_the_survey(data := read(tmp_path, content))
    assert "40 pressure (11), 40 vertical (12)" in data.warnings[0]
    assert read(tmp_path, content, "--component", 12).numbers.tolist() == list(range(40))


def test_offsets_and_shot_numbers_make_a_line(tmp_path):
    assert_is_the_survey(read(tmp_path, BARE, "--shot-spacing", 30), SOURCES - SOURCES[0], RECEIVERS - SOURCES[0])
    single = read(tmp_path, file_header() + traces(places(0), which=slice(8)))
    assert single.receivers[:, 0].tolist() == OFFSET[:8].tolist()


def test_a_well_under_its_source_is_no_stack(tmp_path):
    fields = places(0) | offsets(0) | {41: ("i", -100 * CHANNEL)}
    assert read(tmp_path, file_header() + traces(fields)).receivers[:8, 2].tolist() == list(range(100, 900, 100))


def table(path, heading, *columns):
    np.savetxt(path, np.column_stack(columns), "%.4f", ",", header=heading, comments="")
    return path


def test_a_table_of_shots_puts_receivers_along_their_line(tmp_path):
    along = np.array([0.6, -0.8, 0])
    sources = SOURCES[0] + np.outer(30 * (SHOT - 11), along)
    shots = table(tmp_path / "s.csv", "FFID,Easting (ft),Northing (ft)", SHOT[::8], sources[::8, :2] / 0.3048)
    assert_is_the_survey(read(tmp_path, BARE, "--positions", shots), sources, sources + np.outer(OFFSET, along))


def test_tables_by_shot_and_by_channel_give_a_fixed_spread_and_count_what_they_lack(tmp_path):
    shots = table(tmp_path / "s.csv", "shot,x,elevation", [11, 12, 13, 14], [0, 10, 20, 30], [5, 6, 7, 8])
    channels = table(tmp_path / "r.csv", "channel,x,depth", CHANNEL[:8], 3 * CHANNEL[:8], CHANNEL[:8])
    data = read(tmp_path, BARE, "--positions", shots, channels)
    assert (data.sources[8].tolist(), data.receivers[10].tolist()) == ([10, 0, -6], [9, 0, 3])
    assert "8 traces have no source or receiver position" in data.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("shot,x,z\n11,0,5\n", "depth or an elevation"),
        ("shot,x\n11,0\n11,5\n", "same shot"),
        ("station,x\n11,0\n", "needs a column 'shot'"),
        ("shot,x\n1,0\n", "numbered 11 to 15"),
        ("shot,lon,lat\n11,3,50\n", "--crs"),
        ("11,0,5\n12,1,5\n", "Say it in the headings"),
    ],
)
def test_an_unusable_table_of_positions_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(tmp_path, BARE, "--positions", tmp_path / "s.csv")


@settings(derandomize=True, max_examples=12, deadline=None, database=None)
@given(is_old=st.booleans(), in_feet=st.booleans(), step=st.sampled_from([1, 2, -1]), seed=st.integers(0, 99))
def test_sps_of_either_revision_places_every_trace(tmp_path_factory, is_old, in_feet, step, seed):
    folder, random = tmp_path_factory.mktemp("sps"), np.random.default_rng(seed)
    shots, stations = random.uniform(100, 900, (5, 3)).round(1), random.uniform(100, 900, (2, 40, 3)).round(1)

    def name(line, point):
        return f"{f'L{line}':<16}{point:8d}" if is_old else f"{line:10.2f}{point:10.2f}"

    def point(kind, line, number, place, depth):
        middle = f"1G1{0:4d}{depth:4.1f}{'':10}" if is_old else f"  1G1{0:4d}{depth:4.1f}{'':12}"
        return f"{kind}{name(line, number)}{middle}{place[0]:9.1f}{place[1]:10.1f}{place[2]:6.1f}"

    def relation(k, line):
        first, last, ends = 1 + 4 * line, 4 + 4 * line, (20 + k, 20 + k + 3 * step)
        if is_old:
            return f"X{'T1':<6}{11 + k:4d}11{name(7, k)}1{first:4d}{last:4d}1{name(line, ends[0])}{ends[1]:8d}1"
        return f"X{'T1':<6}{11 + k:8d}11{name(7, k)}1{first:5d}{last:5d}1{name(line, ends[0])}{ends[1]:10.2f}1"

    records = {
        "s": [point("S", 7, k, place, 9.5) for k, place in enumerate(shots)],
        "r": [point("R", line, k, stations[line, k], 0) for line in range(2) for k in range(40)],
        "x": list(random.permutation([relation(k, line) for k in range(5) for line in range(2)])),
    }
    for suffix, lines in records.items():
        (folder / suffix).write_text("H201Factor to metre             0.3048;\r\n" * in_feet + "\r\n".join(lines))
    data = read(folder, BARE, "--positions", *(folder / suffix for suffix in records))
    metres, (line, channel) = np.array([1, 1, -1]) * (0.3048 if in_feet else 1), np.divmod(CHANNEL - 1, 4)
    receivers = stations[line, 20 + SHOT - 11 + step * channel]
    assert_is_the_survey(data, (shots[SHOT - 11] - [0, 0, 9.5]) * metres, receivers * metres)


@pytest.mark.parametrize("form", ["profile", "depths", "line", "map"])
def test_stations_go_on_the_topography_and_shots_stay_in_their_holes(tmp_path, form):
    x = np.array([430_990.0, 431_200, 431_510] * 2)
    y, ground = 6_470_000 + np.repeat([-90, 90], 3) * (form == "map"), 300 + 0.1 * (x - 431_000)
    columns = {"profile": ("", x, ground), "depths": ("x,z (m depth)", x, -ground), "line": ("", x, y, ground)}
    path = table(tmp_path / "t.txt", *columns.get(form, ("x,y,Height (m)", x, y, ground)))
    data = read(tmp_path, file_header() + traces({49: ("i", 12)}), "--topography", path)
    assert data.sources[:, 2] == pytest.approx(12 - 300 - 0.1 * (SOURCES[:, 0] - 431_000))
    assert data.receivers[:, 2] == pytest.approx(-300 - 0.1 * (RECEIVERS[:, 0] - 431_000))


@pytest.mark.parametrize(("text", "cause"), [("0 5\n400 7\n", "beyond"), ("x,z\n0,5\n9e5,7\n", "depth or an elev")])
def test_topography_elsewhere_or_of_unknown_sense_is_refused(tmp_path, text, cause):
    (tmp_path / "t.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(tmp_path, file_header() + traces(), "--topography", tmp_path / "t.txt")


def test_swaths_hold_each_trace_once_and_their_margins_add_its_neighbours(tmp_path, monkeypatch):
    monkeypatch.setattr(surveys, "SWATH", 16)
    (tmp_path / "a.sgy").write_bytes(file_header() + traces())
    survey = surveys.read_survey([tmp_path], SERIAL)
    swaths = [survey.swath(box, 31) for box in survey.boxes()]
    assert np.concatenate([data.numbers[core] for data, core in swaths]).tolist() == list(range(40))
    assert [(len(data), core.sum()) for data, core in swaths] == [(24, 16), (24, 8), (24, 16)]
