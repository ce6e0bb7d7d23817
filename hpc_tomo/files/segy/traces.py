"""Traces of a SEG-Y file of any revision and byte order. Byte positions count from 1, as in the standard."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.errors import InputError

TEXT_BYTES, FILE_HEADER_BYTES, TRACE_HEADER_BYTES = 3200, 3600, 240
MOST_TRACES = 200_000_000  # every rank holds the positions of all of them
MOST_SAMPLES = 1_000_000  # in a trace
MOST_TEXT_HEADERS = 10_000
READ_BYTES = 1 << 25  # at a time

IBM_FLOAT = 1
_SAMPLE_TYPES = {
    IBM_FLOAT: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1",
}  # fmt: skip
_LENGTH_UNITS = {1: "m", 2: "ft"}
ANGLES = (2, 3, 4)  # units of coordinates: seconds of arc, degrees, and degrees with minutes and seconds
# Each field's first byte and its type: in the file header, among those that revision 2 added to it, and in a trace's.
_FILE_FIELDS = {
    "interval": (3217, "u2"),
    "samples": (3221, "u2"),
    "format": (3225, "u2"),
    "length_unit": (3255, "i2"),
    "revision": (3501, "u1"),
    "minor_revision": (3502, "u1"),
    "text_headers": (3505, "i2"),
}
_MODERN_FIELDS = {
    "samples": (3269, "u4"),
    "interval": (3273, "f8"),
    "more_headers": (3507, "u2"),
    "more_headers_long": (3507, "u4"),  # revision 2.0 gave it four bytes
    "count": (3513, "u8"),
    "first_byte": (3521, "u8"),
    "trailers": (3529, "i4"),
}
_SAMPLING_FIELDS = {"samples": (115, "u2"), "interval": (117, "u2")}
_TRACE_FIELDS = {
    "kind": (29, "i2"),
    "offset": (37, "i4"),
    "receiver_elevation": (41, "i4"),
    "source_elevation": (45, "i4"),
    "source_depth": (49, "i4"),
    "elevation_scalar": (69, "i2"),
    "coordinate_scalar": (71, "i2"),
    "source": (73, "2i4"),
    "receiver": (81, "2i4"),
    "coordinate_unit": (89, "i2"),
    "delay": (109, "i2"),
    "time_scalar": (215, "i2"),
}


def scaled(values: Array, scalars: Array) -> Floats:
    """A positive scalar multiplies, a negative one divides, and zero means one."""
    scalars = scalars.astype(float)
    return np.asarray(values * np.maximum(scalars, 1) / np.maximum(-scalars, 1))


def delays_of(headers: Array) -> Floats:
    """The time of each trace's first sample, in seconds. Before revision 1 the scalar's bytes were free for any use."""
    scalars = headers["time_scalar"]
    return scaled(headers["delay"], np.where(np.isin(np.abs(scalars), (10, 100, 1000, 10000)), scalars, 1)) / 1000


def _from_ibm(words: Array) -> Floats:
    """A sign, a power of 16 in excess of 64, and a fraction of 24 bits."""
    words = words.astype(np.uint32).view(np.int32)
    sizes = np.ldexp((words & 0xFFFFFF).astype(np.float32), ((words >> 22) & 0x1FC) - (4 * 64 + 24))
    return np.asarray(np.copysign(sizes, words.view(np.float32)))


@dataclass(frozen=True)
class TraceFile:
    """Where a file's traces lie and how they are coded. It holds no file open."""

    path: Path
    byte_order: str
    sample_format: int
    first_byte: int
    header_bytes: int  # of each trace
    room: int  # the bytes of all the traces
    samples: int
    interval: float  # seconds
    length_unit: str | None  # "m" or "ft", if the file says

    @property
    def trace_bytes(self) -> int:
        return self.header_bytes + self.samples * np.dtype(_SAMPLE_TYPES[self.sample_format]).itemsize

    @property
    def count(self) -> int:
        return self.room // self.trace_bytes

    @property
    def _record(self) -> np.dtype[np.void]:
        coded = np.dtype(self.byte_order + _SAMPLE_TYPES[self.sample_format])
        fields = {name: (np.dtype(kind), byte - 1) for name, (byte, kind) in _TRACE_FIELDS.items()}
        layout = np.dtype(fields | {"values": (np.dtype((coded, (self.samples,))), self.header_bytes)})  # type: ignore
        return layout.newbyteorder(self.byte_order)  # type: ignore[no-any-return,call-overload,unused-ignore]

    def headers(self, which: slice = slice(None)) -> Array:
        """The header fields that we use, unscaled, for consecutive traces."""
        record, numbers = self._record, range(self.count)[which]
        found = np.empty(len(numbers), [(name, kind) for name, (_, kind) in _TRACE_FIELDS.items()])
        step = max(READ_BYTES // record.itemsize, 1)
        for at in range(0, len(numbers), step):  # mapped a part at a time, so that the samples never become resident
            offset, part = self.first_byte + numbers[at] * record.itemsize, found[at : at + step]
            part[:] = np.memmap(self.path, record, "r", offset, len(part))[list(_TRACE_FIELDS)]
        return found

    def read(self, numbers: Integers) -> Floats:
        """Single-precision samples (trace, time). A trace with a sample that is not finite comes back as zeros."""
        record = self._record
        raw = np.empty((len(numbers), record.itemsize), np.uint8)
        starts = np.flatnonzero(np.diff(numbers, prepend=-2) != 1)
        with self.path.open("rb") as file:
            for start, stop in zip(starts, [*starts[1:], len(numbers)], strict=False):
                file.seek(self.first_byte + int(numbers[start]) * record.itemsize)
                if file.readinto(raw[start:stop].data) != raw[start:stop].size:
                    raise InputError(f"{self.path}: became shorter while it was being read")
        coded = raw.view(record)["values"][:, 0]
        with np.errstate(all="ignore"):
            values = _from_ibm(coded) if self.sample_format == IBM_FLOAT else coded.astype(np.float32)
        values[~np.isfinite(values).all(axis=1)] = 0
        return np.asarray(values)


def _unpack(header: bytes, order: str, fields: Mapping[str, tuple[int, str]]) -> dict[str, Any]:
    return {name: np.frombuffer(header, order + kind, 1, byte - 1)[0].item() for name, (byte, kind) in fields.items()}


def _byte_order(path: Path, header: bytes) -> str:
    """Format codes are small, so only one order gives a valid one."""
    codes = {order: _unpack(header, order, _FILE_FIELDS)["format"] for order in "><"}
    for order, code in codes.items():
        if code in _SAMPLE_TYPES:
            return order
    raise InputError(
        f"{path}: is not SEG-Y that can be read: its sample format (bytes 3225-3226) is {min(codes.values())}, and "
        f"not one of {', '.join(map(str, _SAMPLE_TYPES))}. Convert SU, SEG-2 and SEG-D files to SEG-Y first"
    )


def _count_text_headers(path: Path, file: BinaryIO) -> int:
    """Where the file header does not give their number, the last one says that it is the last."""
    file.seek(FILE_HEADER_BYTES)
    for count in range(1, MOST_TEXT_HEADERS):
        text = file.read(TEXT_BYTES)
        if any("endtext))" in text.decode(code).lower() for code in ("latin-1", "cp037")):
            return count
    raise InputError(f"{path}: its extended text headers have no ((SEG: EndText)); the file may be truncated")


def _require_whole(described: TraceFile, promised: int) -> None:
    path, samples, each = described.path, described.samples, described.trace_bytes
    count, over = divmod(described.room, each)
    if over or count < max(promised, 1):
        raise InputError(
            f"{path}: is truncated: it ends {over:,} bytes into trace {count + 1:,}, and a trace of {samples:,} "
            f"samples takes {each:,}. Copy it again; if its traces differ in length, pad them to one"
        )
    if count > MOST_TRACES or samples > MOST_SAMPLES:
        raise InputError(
            f"{path}: has {count:,} traces of {samples:,} samples; the limits are {MOST_TRACES:,} and "
            f"{MOST_SAMPLES:,}. Split the file"
        )


def _describe(path: Path, file: BinaryIO, size: int) -> TraceFile:
    header = file.read(FILE_HEADER_BYTES)
    if len(header) < FILE_HEADER_BYTES:
        raise InputError(f"{path}: is truncated, or is not SEG-Y: it has {size} bytes, and the file header takes 3600")
    order = _byte_order(path, header)
    stated = _unpack(header, order, _FILE_FIELDS)
    # Writers of little-endian files differ on whether the revision is two bytes or one number.
    revision, texts = max(stated["revision"], stated["minor_revision"] if order == "<" else 0), stated["text_headers"]
    modern = _unpack(header, order, _MODERN_FIELDS) if revision == 2 else dict.fromkeys(_MODERN_FIELDS, 0)
    if revision == 0 and not 0 <= texts * TEXT_BYTES < size:
        texts = 0  # these bytes were then free for any use
    texts = texts if texts >= 0 else _count_text_headers(path, file)
    first_byte = file.seek(min(modern["first_byte"] or FILE_HEADER_BYTES + TEXT_BYTES * texts, size))
    if len(first_header := file.read(TRACE_HEADER_BYTES)) < TRACE_HEADER_BYTES:
        raise InputError(f"{path}: is truncated: it ends before its first trace. Copy it again")
    first = _unpack(first_header, order, _SAMPLING_FIELDS)
    samples, microseconds = (modern[name] or stated[name] or first[name] for name in ("samples", "interval"))
    if not (samples and 0.1 <= microseconds <= 1e6):
        what = "sample interval (bytes 3217-3218)" if samples else "number of samples (bytes 3221-3222)"
        raise InputError(f"{path}: neither the file header nor the first trace gives a usable {what}")
    described = TraceFile(
        path=path,
        byte_order=order,
        sample_format=stated["format"],
        first_byte=first_byte,
        header_bytes=TRACE_HEADER_BYTES * (1 + (modern["more_headers"] or modern["more_headers_long"])),
        room=max(size - first_byte - TEXT_BYTES * max(modern["trailers"], 0), 0),
        samples=samples,
        interval=microseconds / 1e6,
        length_unit=_LENGTH_UNITS.get(stated["length_unit"]),
    )
    _require_whole(described, modern["count"])
    return described


def open_traces(path: Path) -> TraceFile:
    """Read the file header, and check it against the file's size."""
    try:
        with path.open("rb") as file:
            return _describe(path, file, path.stat().st_size)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
