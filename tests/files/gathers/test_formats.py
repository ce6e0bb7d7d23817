import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.gathers.survey import read_survey
from tests.files.gathers.recording import VALUES, assert_is_the_survey, file_header, ibm, read, seg2, traces
from tests.support import SERIAL

SEEDED = settings(derandomize=True, max_examples=30, deadline=None, database=None)
CLEAN = file_header() + traces()


def joined(cuts, values=VALUES):
    header = file_header({3221: values.shape[1]})
    return b"".join(header + traces(values=values, which=slice(*cut)) for cut in cuts)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (CLEAN, ""),
        (file_header({3221: 260}) + traces(), "260 samples to a trace and the trace headers 100"),  # twice the bytes
        (file_header({3221: 97}) + traces(), "shows 100"),
        (file_header() + traces({115: ("H", 1500)}), "shows 100"),
        (file_header({3221: 200, 3217: 2000}) + traces(), "4 goes with that"),
        (file_header({3221: 0, 3217: 0}) + traces(), ""),
        (file_header() + traces({115: ("H", np.arange(40) * 7), 117: ("H", 0)}), ""),
        (file_header({3501: 0x0201, 3509: 1}) + traces(), ""),
        (file_header({3501: 0x0200, 3509: 2}) + traces(), ""),
        (file_header({3505: 1}) + traces(), ""),
        (file_header({3505: 0xFFF0}) + traces(), ""),
        (CLEAN + bytes(208), ""),
        (CLEAN + bytes(3 * 640), ""),
        (CLEAN + bytes(32768 - len(CLEAN)), ""),
        (joined([(0, 8), (8, 9), (9, 40)]), ""),
        (file_header({3225: 1}) + traces(), "form of IEEE"),
        (file_header() + traces(values=ibm(VALUES)), "form of IBM"),
        (file_header({3225: 1}) + traces(values=ibm(VALUES)), ""),
        (traces(order="<"), "metres are assumed"),
        (traces(order=">") + bytes(100), "metres are assumed"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_quirks_of_field_files_give_the_clean_survey_whatever_the_suffix(tmp_path, content, said):
    data = read(tmp_path, content, name="line.001")
    assert_is_the_survey(data)
    assert [said in warning for warning in data.warnings] == [True] * bool(said)


def test_joined_files_are_found_where_a_file_header_is_as_long_as_whole_traces(tmp_path):
    values = np.random.default_rng(1).normal(size=(40, 240)).astype(np.float32)
    data = read(tmp_path, joined([(0, 30), (30, 40)], values))
    assert np.array_equal(data.file.read(data.numbers), values)


def test_two_intervals_are_refused_until_the_user_chooses(tmp_path):
    content = file_header({3217: 2000}) + traces()
    with pytest.raises(InputError, match=r"2 ms .* 4 ms .* --header interval=0\.004"):
        read(tmp_path, content)
    assert_is_the_survey(read(tmp_path, content, "--header", "interval=0.004"))


def test_a_count_that_only_divides_the_file_is_refused_until_the_user_gives_one(tmp_path):
    content = file_header({3221: 140}) + traces({115: ("H", 0), 117: ("H", 0)})
    with pytest.raises(InputError, match="--header samples=N"):
        read(tmp_path, content)
    assert_is_the_survey(read(tmp_path, content, "--header", "samples=100"))


@SEEDED
@given(st.lists(st.sampled_from([1, 30, 97, 100]), min_size=3, max_size=6), st.sampled_from("<>"), st.booleans())
def test_traces_of_any_lengths_are_padded_to_the_longest(tmp_path_factory, lengths, order, is_segy):
    lengths = [lengths[0], *lengths]
    parts = [traces(values=VALUES[:, :n], order=order, which=slice(k, k + 1)) for k, n in enumerate(lengths)]
    header = file_header({3221: lengths[0]}, order) * is_segy
    data = read(tmp_path_factory.mktemp("lengths"), header + b"".join(parts), name="a")
    expected = VALUES[: len(lengths), : max(lengths)] * (np.arange(max(lengths)) < np.array(lengths)[:, None])
    assert np.array_equal(data.file.read(data.numbers), expected)


def test_seismic_unix_with_a_count_that_reads_alike_both_ways_has_its_order_told_by_its_samples(tmp_path):
    values = np.random.default_rng(2).normal(size=(40, 257)).astype(np.float32)
    for order in "<>":
        data = read(tmp_path, traces(values=values, order=order), name="a.su")
        assert np.array_equal(data.file.read(data.numbers), values)


@SEEDED
@given(
    code=st.integers(1, 5),
    order=st.sampled_from("<>"),
    unit=st.sampled_from([("METERS", 1), ("Feet", 0.3048), ("CENTIMETERS", 0.01)]),
    axes=st.integers(1, 3),
    comma=st.booleans(),
    seed=st.integers(0, 99),
)
def test_seg2_gives_back_what_was_written(tmp_path_factory, code, order, unit, axes, comma, seed):
    random = np.random.default_rng(seed)
    values, stations = 8.0 * random.integers(-4000, 4000, (5, 12)), random.uniform(-99, 99, (6, 3)).round(2)
    stations[:, axes:], mark = 0, "," if comma else "."
    texts = [" ".join(f"{each:.2f}" for each in station[:axes]).replace(".", mark) for station in stations]
    common = {"UNITS": unit[0], "SOURCE_LOCATION": texts[0], "SAMPLE_INTERVAL": f"0{mark}000125"}
    keywords = [{"RECEIVER_LOCATION": text, "DELAY": f"-0{mark}010"} for text in texts[1:]]
    keywords[2]["TRACE_TYPE"] = "DEAD"
    data = read(tmp_path_factory.mktemp("seg2"), seg2(values, keywords, common, code, order), name="7.dat")
    assert np.array_equal(data.file.read(data.numbers), values[[0, 1, 3, 4]])
    assert np.vstack([data.sources[0], data.receivers]) == pytest.approx(
        stations[[0, 1, 2, 4, 5]] * unit[1] * [1, 1, -1]
    )
    assert (data.file.interval, data.delays[0]) == (0.000125, -0.01)


@pytest.mark.parametrize("form", ["seg2", "su"])
def test_a_damaged_file_gives_traces_or_a_message(tmp_path, form):
    keywords = [{"RECEIVER_LOCATION": 5 * k, "SAMPLE_INTERVAL": 0.001} for k in range(1, 4)]
    clean = seg2(VALUES[:3, :8], keywords) if form == "seg2" else traces(values=VALUES[:, :8], which=slice(3))
    random, refused = np.random.default_rng(3), 0
    for trial in range(60):
        raw = np.frombuffer(clean, np.uint8).copy()
        raw[random.integers(0, len(raw), 3)] = random.integers(0, 256, 3)
        try:
            data = read(tmp_path, raw[: random.integers(1, len(raw)) if trial % 4 == 0 else None].tobytes(), name="a")
            assert np.isfinite(data.file.read(data.numbers)).all()
            assert np.isfinite(data.receivers).all()
        except InputError:
            refused += 1
    assert 12 < refused < 55


def test_a_folder_of_formats_and_samplings_is_one_survey(tmp_path):
    def pulse(interval, count):
        return np.tile(np.exp(-(((interval * np.arange(count) - 0.1) / 0.02) ** 2)), (40, 1)).astype(np.float32)

    keywords = [{"RECEIVER_LOCATION": "431100 6470000", "SOURCE_LOCATION": "431090 6470000", "SAMPLE_INTERVAL": 0.002}]
    (tmp_path / "10.dat").write_bytes(seg2(pulse(0.002, 150)[:1], keywords))
    (tmp_path / "2.sgy").write_bytes(file_header() + traces(values=pulse(0.004, 100), which=slice(8)))
    (tmp_path / "notes.txt").write_text("rain\n")
    survey = read_survey([tmp_path, tmp_path / "2.sgy"], SERIAL)
    assert survey.own.offsets(slice(None)).tolist() == [100, 140, 180, 220, 260, 300, 340, 380, 10]
    assert survey.file.read(np.array([8, 0])) == pytest.approx(pulse(0.002, 199)[:2], abs=2e-3)
    assert "notes.txt" in survey.warnings[0]
    with pytest.raises(InputError, match=r"notes\.txt: is not SEG-Y, .* --topography"):
        read_survey([tmp_path / "2.sgy", tmp_path / "notes.txt"], SERIAL)
