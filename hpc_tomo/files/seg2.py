"""SEG-2, the format of engineering seismographs: one shot to a file, with headers of keywords and values."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.units import FOOT
from hpc_tomo.files.trace_source import AUXILIARY, DEAD, HEADER, MOST_SAMPLES, SEISMIC, Overrules

ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}  # by the file's first two bytes
TRACE_MARK, FIXED_BYTES = 0x4422, 32  # a trace's block starts with this; either block has so many before its strings
PACKED = 3  # the code of 20-bit floats: four exponents in one word, then their four fractions
_SAMPLE_TYPES = {1: "i2", 2: "i4", PACKED: "i2", 4: "f4", 5: "f8"}
_METRES = {"METER": 1.0, "METRE": 1.0, "FEET": FOOT, "FOOT": FOOT, "INCHE": 0.0254, "CENTIMETER": 0.01}
_KINDS = {"DEAD": DEAD, "TEST_DATA": AUXILIARY, "UPHOLE": AUXILIARY}  # by TRACE_TYPE
_COMPONENTS = {"Z": 12, "Y": 13, "X": 14}  # by REGISTRATION_DIRECTION
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?")


def _numbers(text: str) -> list[float]:
    """Recorders write a decimal comma where their computer does."""
    found = [float(each) for each in _NUMBER.findall(text if "." in text else text.replace(",", "."))]
    return [each for each in found if abs(each) < 1e15]


def _first(text: str) -> float:
    return next(iter(_numbers(text)), 0.0)


def _keywords(block: bytes, order: str, terminator: bytes) -> dict[str, str]:
    """Each string follows its length, and is a keyword, a space and a value."""
    found, at = {}, 0
    while at + 2 < len(block) and (length := struct.unpack_from(order + "H", block, at)[0]) >= 2:
        words = block[at + 2 : at + length].split(terminator)[0].decode("latin-1").split(None, 1)
        if words:
            found[words[0].upper()] = "".join(words[1:]).strip()
        at += length
    return found


@dataclass(frozen=True)
class _Trace:
    keywords: dict[str, str]  # the file's, and over them the trace's own
    first_byte: int  # of the samples
    samples: int
    code: int

    @property
    def size(self) -> int:
        """The bytes of the samples."""
        if self.code == PACKED:
            return 10 * -(-self.samples // 4)
        return self.samples * np.dtype(_SAMPLE_TYPES[self.code]).itemsize


def _traces(path: Path, file: BinaryIO) -> list[_Trace]:
    size, head = path.stat().st_size, file.read(FIXED_BYTES).ljust(FIXED_BYTES, b"\0")
    order, found = ORDERS[head[:2]], []
    (room, count), terminator = struct.unpack_from(order + "HH", head, 4), head[9 : 9 + max(min(head[8], 2), 1)]
    pointers = np.frombuffer(file.read(room).ljust(4 * count, b"\0"), order + "u4", count).tolist()
    if not count:
        raise InputError(f"{path}: is SEG-2 with no traces")
    common = _keywords(file.read(min(max(min(pointers) - file.tell(), 0), size)), order, terminator)
    for number, pointer in enumerate(pointers, 1):
        file.seek(pointer)
        mark, length, _, samples, code = struct.unpack_from(order + "HHIIB", file.read(FIXED_BYTES).ljust(16, b"\0"))
        if mark != TRACE_MARK or length < FIXED_BYTES or code not in _SAMPLE_TYPES or samples > MOST_SAMPLES:
            raise InputError(f"{path}: is truncated or damaged: trace {number} has no SEG-2 header. Copy it again")
        own = _keywords(file.read(length - FIXED_BYTES), order, terminator)
        found.append(_Trace(common | own, pointer + length, samples, code))
        if found[-1].first_byte + found[-1].size > size:
            raise InputError(f"{path}: is truncated: it ends within trace {number} of {count}. Copy it again")
    return found


def _decoded(raw: bytes, trace: _Trace, order: str) -> Array:
    values = np.frombuffer(raw, order + _SAMPLE_TYPES[trace.code])
    if trace.code != PACKED:
        return values
    words = values.reshape(-1, 5).astype(np.int64)
    exponents, fractions = (words[:, :1] >> np.arange(0, 16, 4)) & 15, words[:, 1:]
    return np.asarray((fractions + (fractions < 0)) * 2.0**exponents).ravel()[: trace.samples]  # one's complement


@dataclass(frozen=True)
class Seg2File:
    """A SEG-2 file: a `TraceSource`. Shorter traces are padded with zeros."""

    path: Path
    byte_order: str
    count: int
    samples: int
    interval: float
    notes: tuple[str, ...] = ()

    def describe(self) -> str:
        return "SEG-2"

    def _headers(self) -> list[_Trace]:
        with self.path.open("rb") as file:
            return _traces(self.path, file)

    def geometry(self, which: slice) -> Array:
        """A location is x, then y, then elevation. A shot without a number takes the one in its file's name."""
        traces, named = self._headers(), re.findall(r"\d{1,9}", self.path.stem)
        found = np.zeros(len(traces), HEADER)
        for number, (row, trace) in enumerate(zip(found, traces, strict=True), 1):
            words = trace.keywords
            for end in ("source", "receiver"):
                place = [*_numbers(words.get(f"{end.upper()}_LOCATION", "")), 0.0, 0.0, 0.0]
                row[f"{end[0]}x"], row[f"{end[0]}y"], row[f"{end}_elevation"] = place[:3]
            row["shot"] = _first(words.get("SHOT_SEQUENCE_NUMBER", named[-1] if named else "1"))
            row["channel"] = _first(words.get("CHANNEL_NUMBER", "")) or number
            live = _COMPONENTS.get(words.get("REGISTRATION_DIRECTION", "").upper(), SEISMIC)
            row["kind"] = _KINDS.get(words.get("TRACE_TYPE", "").upper(), live)
            row["metres"] = _METRES.get(words.get("UNITS", "").upper().removesuffix("S"), 0.0)
            row["delay"] = _first(words.get("DELAY", ""))
        return found[which]

    def fields(self, numbers: Integers) -> dict[str, Floats]:
        traces, found = self._headers(), dict[str, Floats]()
        for row, number in enumerate(numbers):
            for name, text in traces[number].keywords.items():
                if text and all(_NUMBER.fullmatch(word.replace(",", ".")) for word in text.split()):
                    for place, value in enumerate(_numbers(text)):
                        label = f"{name}, number {place + 1}" if place else name
                        found.setdefault(label, np.zeros(len(numbers)))[row] = value
        return found

    def read(self, numbers: Integers) -> Floats:
        found = np.zeros((len(numbers), self.samples), np.float32)
        with self.path.open("rb") as file, np.errstate(all="ignore"):
            traces = _traces(self.path, file)
            for row, number in zip(found, numbers, strict=True):
                file.seek((trace := traces[number]).first_byte)
                row[: trace.samples] = _decoded(file.read(trace.size), trace, self.byte_order)
        return found


def open_seg2(path: Path, given: Overrules) -> Seg2File | None:
    """The file, or None if it is not in this format."""
    with path.open("rb") as file:
        if (order := ORDERS.get(file.read(2))) is None:
            return None
        file.seek(0)
        traces = _traces(path, file)
    stated = sorted({_first(trace.keywords.get("SAMPLE_INTERVAL", "")) for trace in traces})
    interval = given.values.get("interval", stated[0] if len(stated) == 1 else 0.0)
    if not 1e-7 <= interval <= 1:
        raise InputError(
            f"{path}: its SAMPLE_INTERVAL is {' and '.join(f'{each:g}' for each in stated[:3])} s. Give the true one "
            "as --header interval=SECONDS"
        )
    if not (samples := max(trace.samples for trace in traces)):
        raise InputError(f"{path}: its traces have no samples")
    return Seg2File(path, order, len(traces), samples, interval)
