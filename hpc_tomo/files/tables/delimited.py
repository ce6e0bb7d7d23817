"""Text tables, of which each rank reads a part.

The file is cut into blocks at line ends, whatever the number of ranks, so that no result depends on that number.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hpc_tomo.base import limits
from hpc_tomo.base.arrays import Array
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import decode, encoding_of, first_bytes
from hpc_tomo.files.tables.headings import TEXT, Column, Request
from hpc_tomo.files.tables.layout import TextLayout, find_layout
from hpc_tomo.files.tables.rows import LineError, RowReader
from hpc_tomo.files.tables.sheet import Part, Sheet
from hpc_tomo.parallel.ranks import Ranks

HEAD_BYTES = 1 << 18  # in which the rows must begin
BLOCK_BYTES = 1 << 22  # no less than the head
MOST_UNREADABLE = 0.5  # of a column's cells. Fewer are left to the caller, as missing values


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    start: int  # after the byte-order mark
    size: int
    newline: bytes
    head: list[str]  # the first lines
    line_count: float  # an estimate

    @classmethod
    def open(cls, path: Path, stated_encoding: str | None) -> "TextFile":
        size, (encoding, start) = limits.size_of(path, limits.TABLE_BYTES), encoding_of(path, stated_encoding)
        first = first_bytes(path, HEAD_BYTES)[start:]
        newline = "\n" if "\n" in first.decode(encoding, "replace") else "\r"
        lines = decode(first, encoding).split("\n")[: -1 if size > HEAD_BYTES else None]
        if not lines or max(map(len, lines)) > limits.LINE_BYTES:
            raise InputError(f"{path}: has a line above the limit of {limits.LINE_BYTES:,} characters; is it a table?")
        return cls(path, encoding, start, size, newline.encode(encoding), lines, len(lines) * max(1, size / HEAD_BYTES))

    @property
    def block_count(self) -> int:
        return max(1, self.size // BLOCK_BYTES)

    def _block_start(self, file: BinaryIO, block: int) -> int:
        if block in (0, self.block_count):
            return self.size if block else self.start
        offset, unit = block * BLOCK_BYTES, len(self.newline)
        file.seek(offset)
        ahead = file.read(unit * limits.LINE_BYTES)
        found = ahead.find(self.newline)
        while found > 0 and found % unit:  # halves of two characters
            found = ahead.find(self.newline, found + 1)
        if found < 0 and offset + len(ahead) < self.size:
            raise InputError(f"{self.path}: has a line above the limit of {limits.LINE_BYTES:,} characters")
        return self.size if found < 0 else offset + found + unit

    def blocks(self, which: slice) -> Iterator[tuple[int, str]]:
        with self.path.open("rb") as file:
            for block in range(which.start, which.stop):
                start, stop = self._block_start(file, block), self._block_start(file, block + 1)
                file.seek(start)
                yield block, decode(file.read(stop - start), self.encoding)


def _joined(parts: list[Array], dtype: type) -> Array:
    """Frees the parts, so that only one column is ever held twice."""
    whole: Array = np.concatenate([np.empty(0, dtype), *parts])
    parts.clear()
    return whole


def _read_part(file: TextFile, reader: RowReader, ranks: Ranks) -> tuple[Part, int]:
    """This rank's blocks, and the lines before them. Collective."""
    parts: list[list[Array]] = [[] for _ in range(len(reader.columns) + 1)]
    fault = None
    with ranks.agree():
        try:
            for block, text in file.blocks(ranks.share(file.block_count)):
                arrays, lines = reader.read(text, 0 if block else reader.layout.skip)
                for part, array in zip(parts, [*arrays, lines], strict=True):
                    part.append(array)
        except LineError as error:
            fault = error
        except OSError as error:
            raise InputError(f"{file.path}: cannot be read: {error.strerror}") from None
    before = sum(ranks.everyone(reader.lines_read)[: ranks.rank])
    with ranks.agree():
        if fault:
            raise InputError(f"{file.path} line {before + fault.line}: {fault.message}")
    kinds = [object if column.place in reader.text else float for column in reader.columns]
    arrays = [_joined(part, kind) for part, kind in zip(parts, kinds, strict=False)]
    return (arrays, before + _joined(parts[-1], np.int64)), before


def _read(file: TextFile, layout: TextLayout, columns: Sequence[Column], text: Collection[int], ranks: Ranks) -> Part:
    reader = RowReader(layout, columns, text)
    (arrays, lines), before = _read_part(file, reader, ranks)
    own = {
        place: (each.count, before + each.first[0], each.first[1])
        for place, each in reader.unreadable.items()
        if each.first
    }
    everyones, also_text = ranks.everyone(own), set()
    for column, values in zip(columns, arrays, strict=True):
        faults = [each[column.place] for each in everyones if column.place in each]
        if faults and not column.numeric:
            also_text.add(column.place)
        elif faults:
            count, (_, line, cell) = sum(fault[0] for fault in faults), faults[0]
            if count > MOST_UNREADABLE * (count + ranks.sum(int(np.isfinite(values).sum()))):
                raise InputError(
                    f"{file.path} line {line}: {column.name} is {cell[:40]!r}, which is not a number; nor are most "
                    "in its column. A unit belongs in the heading, as in 't (ms)'"
                )
    if also_text:
        arrays.clear()
        return _read(file, layout, columns, {*text, *also_text}, ranks)
    return arrays, lines


def delimited_sheet(file: TextFile, request: Request) -> Sheet:
    layout = find_layout(file.head, request)

    def read(columns: Sequence[Column], ranks: Ranks) -> Part:
        with ranks.agree():
            needed = 8 * (len(columns) + 2) * file.line_count / ranks.size
            limits.require_memory(file.path, needed, "share it among ranks on more machines")
        text = {each.place for each in columns if not each.numeric and (each.name in TEXT or each.place in layout.text)}
        return _read(file, layout, columns, text, ranks)

    return Sheet(layout.headings, read)
