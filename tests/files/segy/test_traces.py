import struct

import numpy as np
import pytest
import segyio
from segyio import BinField as Binary
from segyio import TraceField as Field

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.gathers import trace_set
from hpc_tomo.files.gathers.survey import read_prestack
from hpc_tomo.files.segy.opening import open_traces
from hpc_tomo.files.segy.traces import delays_of
from tests.support import SERIAL

VALUES = np.random.default_rng(0).integers(-100, 100, (6, 11)).astype(np.float32)
TRACE_BYTES = 240 + 4 * 11


def written(folder, header=None, binary=None, values=VALUES, code=5, endian="big", texts=0):
    """A file by segyio, with sources at x = 100 k and receivers 50 m further."""
    spec, path = segyio.spec(), folder / "traces.sgy"
    spec.format, spec.samples, spec.tracecount, spec.endian, spec.ext_headers = (
        code,
        2 * np.arange(11),
        6,
        endian,
        texts,
    )
    with segyio.create(path, spec) as file:
        file.bin.update({Binary.MeasurementSystem: 1} | (binary or {}))
        for k in range(6):
            file.header[k] = {Field.SourceX: 100 * k, Field.GroupX: 100 * k + 50} | (header(k) if header else {})
            file.trace[k] = values[k].astype(file.dtype)
    return path


def patched(path, byte, kind, value):
    raw = bytearray(path.read_bytes())
    struct.pack_into(">" + kind, raw, byte - 1, value)
    path.write_bytes(raw)
    return path


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 8, 9])
def test_every_format_reads_in_either_byte_order(tmp_path, code, endian):
    data = read_prestack(written(tmp_path, code=code, endian=endian, texts=2), SERIAL)
    assert np.array_equal(data.file.read(np.array([0, 1, 4, 2])), VALUES[[0, 1, 4, 2]])
    assert (data.file.interval, data.receivers[:, 0].tolist()) == (0.002, [50, 150, 250, 350, 450, 550])


def test_ibm_floats_keep_their_whole_range(tmp_path):
    values = (VALUES * np.logspace(-30, 30, 11)).astype(np.float32)
    assert open_traces(written(tmp_path, values=values, code=1)).read(np.arange(6)) == pytest.approx(values, 2e-6, 0)


@pytest.mark.parametrize(("scalar", "factor"), [(0, 1), (1, 1), (10, 10), (-100, 0.01)])
def test_scalars_and_feet_give_metres(tmp_path, scalar, factor):
    header = {Field.SourceGroupScalar: scalar, Field.GroupY: 607423291, Field.ElevationScalar: -10}
    header |= {Field.SourceSurfaceElevation: 1000, Field.SourceDepth: 250, Field.ReceiverGroupElevation: 980}
    path = written(tmp_path, lambda k: header, {Binary.MeasurementSystem: 2})
    data = read_prestack(path, SERIAL)
    assert data.sources[1] == pytest.approx(0.3048 * np.array([100 * factor, 0, -75]))
    assert data.receivers[1] == pytest.approx(0.3048 * np.array([150 * factor, 607423291 * factor, -98]), 1e-14)
    assert read_prestack(path, SERIAL, "m", 5.0).sources[1] == pytest.approx([100 * factor, 0, 5])


def test_an_unstated_unit_is_reported(tmp_path):
    assert (
        "metres are assumed"
        in read_prestack(written(tmp_path, None, {Binary.MeasurementSystem: 0}), SERIAL).warnings[0]
    )


def test_delays_take_their_scalar_unless_it_is_rubbish(tmp_path):
    scalars = [0, 1, -10, 10, 1234, -1]
    file = open_traces(
        written(tmp_path, lambda k: {Field.DelayRecordingTime: 100, Field.ScalarTraceHeader: scalars[k]})
    )
    assert delays_of(file.headers()) == pytest.approx([0.1, 0.1, 0.01, 1, 0.1, 0.1])


def test_dead_auxiliary_and_unplaced_traces_are_left_out(tmp_path):
    kinds = [1, 2, 0, 6, 11, 1]
    path = written(tmp_path, lambda k: {Field.TraceIdentificationCode: kinds[k], Field.GroupX: 500_000 * (k < 5)})
    data = read_prestack(path, SERIAL)
    assert data.numbers.tolist() == [0, 2, 4]
    assert "1 traces have no source or receiver position" in data.warnings[0]


def test_a_sample_that_is_not_finite_is_zero_and_the_rest_of_its_trace_is_kept(tmp_path):
    values = VALUES.copy()
    values[2, 3], values[4, 0] = np.nan, np.inf
    data = read_prestack(written(tmp_path, values=values), SERIAL)
    assert np.array_equal(data.file.read(np.arange(6)), np.where(np.isfinite(values), VALUES, 0))
    assert "2 of 6 traces" in data.warnings[0]


def test_text_headers_of_unstated_number_end_at_their_stanza(tmp_path):
    path = patched(patched(written(tmp_path, texts=2), 3505, "h", -1), 3501, "B", 1)
    patched(path, 6801, "16s", "((SEG: EndText))".encode("cp037"))
    assert np.array_equal(open_traces(path).read(np.arange(6)), VALUES)


def test_revision_2_may_add_trace_headers_and_a_trailer(tmp_path):
    raw = written(tmp_path).read_bytes()
    parts = [raw[at : at + TRACE_BYTES] for at in range(3600, len(raw), TRACE_BYTES)]
    path = tmp_path / "modern.sgy"
    path.write_bytes(raw[:3600] + b"".join(part[:240] + b"x" * 240 + part[240:] for part in parts) + b" " * 3200)
    for byte, kind, value in ((3501, "B", 2), (3507, "I", 1), (3529, "i", 1), (3273, "d", 62.5)):
        patched(path, byte, kind, value)
    file = open_traces(path)
    assert np.array_equal(file.read(np.arange(6)), VALUES)
    assert file.interval == 62.5e-6
    with pytest.raises(InputError, match="truncated"):
        open_traces(patched(path, 3513, "Q", 7))


@pytest.mark.parametrize("size", [0, 3000, 3600, 3700, 3600 + 250, 3600 + 6 * TRACE_BYTES - 1])
def test_a_truncated_file_is_refused(tmp_path, size):
    path = written(tmp_path)
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(InputError, match=r"traces\.sgy: is truncated"):
        open_traces(path)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (lambda k: {Field.SourceX: 0}, "geometry headers are empty: the source"),
        (lambda k: {Field.GroupX: 0}, "geometry headers are empty: the receiver"),
        (lambda k: {Field.GroupX: 100 * k}, "as in a stack"),
        (lambda k: {Field.CoordinateUnits: 2}, "angles"),
        (lambda k: {Field.TraceIdentificationCode: 2}, "dead"),
    ],
)
def test_unusable_geometry_is_refused_with_its_cause(tmp_path, header, cause):
    with pytest.raises(InputError, match=cause):
        read_prestack(written(tmp_path, header), SERIAL)


def test_other_files_and_too_many_traces_are_refused(tmp_path, monkeypatch):
    (tmp_path / "picks.csv").write_text("sx,sz\n" * 1000)
    for name, cause in (("picks.csv", "is not SEG-Y"), ("absent", "No such file"), ("", "directory")):
        with pytest.raises(InputError, match=cause):
            open_traces(tmp_path / name)
    monkeypatch.setattr(trace_set, "MOST_TRACES", 5)
    with pytest.raises(InputError, match="has 6 traces"):
        read_prestack(written(tmp_path), SERIAL)


def test_damaged_file_headers_give_traces_or_a_message(tmp_path):
    path, random, refused = written(tmp_path), np.random.default_rng(1), 0
    clean = np.frombuffer(patched(path, 3501, "B", 2).read_bytes(), np.uint8)
    for _ in range(300):
        raw = clean.copy()
        raw[random.choice(np.r_[3216:3226, 3268:3280, 3500:3532], 2)] = random.integers(0, 256, 2)
        path.write_bytes(raw.tobytes())
        try:
            file = open_traces(path)
            assert file.read(np.arange(file.count)).shape == (file.count, file.samples)
            assert 1e-7 <= file.interval <= 1
        except InputError:
            refused += 1
    assert 0 < refused < 300
