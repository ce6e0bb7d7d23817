"""Traces with SEG-Y's headers: their fields and their samples. Byte positions count from 1, as in the standard."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.units import FOOT
from hpc_tomo.files.trace_source import HEADER

TRACE_HEADER_BYTES = 240
READ_BYTES = 1 << 25  # at a time
SEGY, SEISMIC_UNIX = "SEG-Y", "Seismic Unix"
IBM_FLOAT, IEEE_FLOAT = 1, 5
SAMPLE_TYPES = {
    IBM_FLOAT: "u4", 2: "i4", 3: "i2", IEEE_FLOAT: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8",
    16: "u1",
}  # fmt: skip
METRES = {"m": 1.0, "ft": FOOT}
ANGLES = (2, 3, 4)  # units of coordinates: seconds of arc, degrees, and degrees with minutes and seconds
# Each field's first byte and its type.
FIELDS = {
    "shot": (9, "i4"),
    "channel": (13, "i4"),
    "kind": (29, "i2"),
    "offset": (37, "i4"),
    "receiver_elevation": (41, "i4"),
    "source_elevation": (45, "i4"),
    "source_depth": (49, "i4"),
    "elevation_scalar": (69, "i2"),
    "scalar": (71, "i2"),
    "sx": (73, "i4"),
    "sy": (77, "i4"),
    "rx": (81, "i4"),
    "ry": (85, "i4"),
    "coordinates": (89, "i2"),
    "lag_a": (105, "i2"),
    "lag_b": (107, "i2"),
    "delay": (109, "i2"),
    "time_scalar": (215, "i2"),
}


def scaled(values: Array, scalars: Array) -> Floats:
    """A positive scalar multiplies, a negative one divides, and zero means one."""
    scalars = scalars.astype(float)
    return np.asarray(values * np.where(scalars > 0, scalars, 1) / np.where(scalars < 0, -scalars, 1))


def _seconds(milliseconds: Array, scalars: Array) -> Floats:
    """Before revision 1 the scalar's bytes were free for any use."""
    return scaled(milliseconds, np.where(np.isin(np.abs(scalars), (10, 100, 1000, 10000)), scalars, 1)) / 1000


def delays_of(headers: Array) -> Floats:
    """The time of each trace's first sample, in seconds."""
    return _seconds(headers["delay"], headers["time_scalar"])


def from_ibm(words: Array) -> Floats:
    """IBM floats from their 32 bits: a sign, a power of 16 in excess of 64, and a fraction of 24 bits."""
    words = words.astype(np.uint32).view(np.int32)
    with np.errstate(all="ignore"):
        sizes = np.ldexp((words & 0xFFFFFF).astype(np.float32), ((words >> 22) & 0x1FC) - (4 * 64 + 24))
    return np.asarray(np.copysign(sizes, words.view(np.float32)))


@dataclass(frozen=True)
class TraceFile:
    """Where a run of a file's traces lies and how it is coded: a `TraceSource`."""

    path: Path
    byte_order: str
    sample_format: int
    first_byte: int
    header_bytes: int  # of each trace
    count: int
    samples: int
    interval: float  # seconds
    length_unit: str | None  # "m" or "ft", if the file says
    form: str = SEGY
    notes: tuple[str, ...] = ()
    rival_interval: float = 0.0  # the trace headers', if nothing shows that they or the file header are wrong
    places: Mapping[str, tuple[int, str]] = field(default_factory=dict)  # of fields that are not where FIELDS says

    @property
    def trace_bytes(self) -> int:
        return self.header_bytes + self.samples * np.dtype(SAMPLE_TYPES[self.sample_format]).itemsize

    @property
    def end(self) -> int:
        """The place in the file after the last trace."""
        return self.first_byte + self.count * self.trace_bytes

    def describe(self) -> str:
        kind = np.dtype(SAMPLE_TYPES[self.sample_format]).name
        coding = {IBM_FLOAT: "IBM floats", IEEE_FLOAT: "IEEE floats"}.get(self.sample_format, kind)
        return f"{self.form}, {'big' if self.byte_order == '>' else 'little'}-endian, {coding}"

    def _mapped(self, which: slice) -> Iterator[Array]:
        """Headers as bytes (trace, 240), mapped a part at a time so that the samples never become resident."""
        numbers, step = range(self.count)[which], max(READ_BYTES // self.trace_bytes, 1)
        for at in range(0, len(numbers), step):
            offset, rows = self.first_byte + numbers[at] * self.trace_bytes, len(numbers[at : at + step])
            yield np.memmap(self.path, np.uint8, "r", offset, (rows, self.trace_bytes))[:, :TRACE_HEADER_BYTES]

    def _field(self, rows: Array, byte: int, kind: str) -> Array:
        coded = np.dtype(self.byte_order + {"ibm": "u4", "ieee": "f4"}.get(kind, kind))
        values = np.ascontiguousarray(rows[:, byte - 1 : byte - 1 + coded.itemsize]).view(coded)[:, 0]
        return np.asarray(np.nan_to_num(from_ibm(values) if kind == "ibm" else values, posinf=0, neginf=0))

    def headers(self, which: slice = slice(None)) -> Array:
        """The header fields that we use, unscaled, for consecutive traces."""
        places, at = FIELDS | dict(self.places), 0
        kinds = [(name, kind if kind in ("i2", "i4") else "f4") for name, (_, kind) in places.items()]
        found: Array = np.empty(len(range(self.count)[which]), kinds)
        for part in self._mapped(which):
            rows = np.array(part)
            for name, place in places.items():
                found[name][at : at + len(rows)] = self._field(rows, *place)
            at += len(rows)
        return found

    def geometry(self, which: slice) -> Array:
        stored = self.headers(which)
        found = np.zeros(len(stored), HEADER)
        for name in set(HEADER.names or ()) & set(stored.dtype.names or ()):
            found[name] = stored[name]
        found["delay"], found["metres"] = delays_of(stored), METRES.get(self.length_unit or "", 0.0)
        found["lag"] = _seconds(1.0 * stored["lag_a"] + stored["lag_b"], stored["time_scalar"])
        return found

    def fields(self, numbers: Integers) -> dict[str, Floats]:
        import segyio

        rows, names = self._records(numbers), {byte: name for name, byte in segyio.tracefield.keys.items()}
        found = {}
        for byte, after in itertools.pairwise([*sorted(names), TRACE_HEADER_BYTES + 1]):
            name = names[byte] if self.form == SEGY or byte <= 180 else ""  # SU has its own uses for the rest
            found[f"bytes {byte}-{after - 1} {name}".strip()] = 1.0 * self._field(rows, byte, f"i{after - byte}")
        return found

    def _records(self, numbers: Integers) -> Array:
        """Whole traces as bytes."""
        raw = np.empty((len(numbers), self.trace_bytes), np.uint8)
        starts = np.flatnonzero(np.diff(numbers, prepend=-2) != 1)
        with self.path.open("rb") as file:
            for start, stop in itertools.pairwise([*starts, len(numbers)]):
                file.seek(self.first_byte + int(numbers[start]) * self.trace_bytes)
                if file.readinto(raw[start:stop].data) != raw[start:stop].size:
                    raise InputError(f"{self.path}: became shorter while it was being read")
        return raw

    def coded(self, numbers: Integers) -> Array:
        """Samples (trace, time) in the file's own type; IBM floats as their bits."""
        return self._records(numbers)[:, self.header_bytes :].view(self.byte_order + SAMPLE_TYPES[self.sample_format])

    def read(self, numbers: Integers) -> Floats:
        coded = self.coded(numbers)
        with np.errstate(all="ignore"):
            return from_ibm(coded) if self.sample_format == IBM_FLOAT else coded.astype(np.float32)
