"""Classic netCDF files, CDF-1, CDF-2 and CDF-5, mapped into memory.

SciPy's reader lacks CDF-5, and the netCDF library would bring a second HDF5 into the process.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Array

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
TYPES = dict(enumerate(["i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"], 1))


@dataclass(frozen=True)
class ClassicVariable:
    data: Array  # a view of the file
    dims: tuple[str, ...]
    attributes: dict[str, Any]


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    """Reads the header's parts in turn. A file that is cut short or damaged raises ValueError."""

    def __init__(self, contents: Array) -> None:
        self._contents, self._place, self.version = contents, 4, int(contents[3])

    def _bytes(self, size: int) -> bytes:
        start, self._place = self._place, self._place + _padded(size)
        if self._place > len(self._contents):
            raise ValueError("its header is not whole")
        return self._contents[start : start + size].tobytes()

    def number(self, size: int | None = None) -> int:
        """By default a count, which is wider in CDF-5."""
        return int.from_bytes(self._bytes(size or (8 if self.version == 5 else 4)), "big")

    def entries(self) -> range:
        self.number(4)  # the list's tag
        return range(self.number())

    def name(self) -> str:
        if not (name := self._bytes(self.number())):
            raise ValueError("its header is damaged")
        return name.decode(errors="replace")

    def dtype(self) -> "np.dtype[Any]":
        if (code := self.number(4)) not in TYPES:
            raise ValueError(f"its header has the unknown type {code}")
        return np.dtype(TYPES[code])

    def attributes(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for _ in self.entries():
            name, dtype = self.name(), self.dtype()
            stored = self._bytes(self.number() * dtype.itemsize)
            found[name] = stored.rstrip(b"\0") if dtype.kind == "S" else np.frombuffer(stored, dtype).squeeze()[()]
        return found


def read_classic(path: Path) -> tuple[dict[str, ClassicVariable], dict[str, Any]]:
    """The variables by name, and the file's attributes."""
    contents = np.memmap(path, np.uint8, "r")
    header = _Header(contents)
    records = header.number()
    dims = [(header.name(), header.number()) for _ in header.entries()]  # that of the records has the length 0
    attributes, entries = header.attributes(), []
    for _ in header.entries():
        name, own = header.name(), [dims[header.number()] for _ in range(header.number())]
        described, dtype, _ = header.attributes(), header.dtype(), header.number()
        entries.append((name, own, described, dtype, header.number(4 if header.version == 1 else 8)))
    slabs = [
        math.prod(n for _, n in own[1:]) * dtype.itemsize for _, own, _, dtype, _ in entries if own and not own[0][1]
    ]
    record_bytes = slabs[0] if len(slabs) == 1 else sum(map(_padded, slabs))
    variables = {}
    for name, own, described, dtype, start in entries:
        shape = [length or records for _, length in own]
        strides = [math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]
        if own and not own[0][1]:
            strides[0] = record_bytes
        end = start + sum((length - 1) * stride for length, stride in zip(shape, strides, strict=True)) + dtype.itemsize
        if all(shape) and end > len(contents):
            raise ValueError(f"'{name}' ends at byte {end:,} of {len(contents):,}")
        data = np.ndarray(shape, dtype, contents, start, strides) if all(shape) else np.empty(shape, dtype)
        variables[name] = ClassicVariable(data, tuple(dim for dim, _ in own), described)
    return variables, attributes
