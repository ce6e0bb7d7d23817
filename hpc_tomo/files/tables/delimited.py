"""Text tables, of which each rank reads a part.

The file is cut into blocks at line ends, whatever the number of ranks, so that no result depends on that number.
"""

import io
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np

from hpc_tomo.base import limits
from hpc_tomo.base.arrays import Array
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.packing import unpacked, unpacked_size
from hpc_tomo.base.text import decode, encoding_of, first_text_bytes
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
    """A text file as its first lines show it: enough to choose a reader, and to share it among the ranks."""

    path: Path
    encoding: str
    start: int  # after the byte-order mark
    size: int
    newline: bytes
    head: list[str]  # the first lines
    line_count: float  # an estimate
    contents: bytes | None = None  # if they are not the file's own, but made from it

    @classmethod
    def open(cls, path: Path, stated_encoding: str | None) -> "TextFile":
        encoding, start = encoding_of(path, stated_encoding)
        size = unpacked_size(path, limits.TABLE_BYTES)
        return cls._starting(path, first_text_bytes(path, HEAD_BYTES)[start:], encoding, start, size)

    @classmethod
    def of(cls, path: Path, text: str) -> "TextFile":
        """The text that a file of another kind stands for."""
        contents = text.encode(errors="replace")
        return replace(cls._starting(path, contents[:HEAD_BYTES], "utf-8", 0, len(contents)), contents=contents)

    @classmethod
    def _starting(cls, path: Path, first: bytes, encoding: str, start: int, size: int) -> "TextFile":
        newline = "\n" if "\n" in first.decode(encoding, "replace") else "\r"
        lines = decode(first, encoding).split("\n")[: -1 if size > HEAD_BYTES else None]
        if not lines or max(map(len, lines)) > limits.LINE_BYTES:
            raise InputError(f"{path}: has a line above the limit of {limits.LINE_BYTES:,} characters; is it a table?")
        return cls(path, encoding, start, size, newline.encode(encoding), lines, len(lines) * max(1, size / HEAD_BYTES))

    @property
    def block_count(self) -> int:
        return max(1, self.size // BLOCK_BYTES)

    def _rest_of_line(self, file: IO[bytes]) -> bytes:
        """Read on to just after the next line's end."""
        unit, rest = len(self.newline), bytearray()
        while (character := file.read(unit)) not in (self.newline, b""):
            rest += character
            if len(rest) >= unit * limits.LINE_BYTES:
                raise InputError(f"{self.path}: has a line above the limit of {limits.LINE_BYTES:,} characters")
        return bytes(rest + character)

    def blocks(self, which: slice) -> Iterator[tuple[int, str]]:
        """Some consecutive blocks, with their numbers. The file is only ever read forward."""
        if which.start == which.stop:
            return
        with unpacked(self.path) if self.contents is None else io.BytesIO(self.contents) as file:
            file.seek(which.start * BLOCK_BYTES or self.start)
            if which.start:
                self._rest_of_line(file)
            for block in range(which.start, which.stop):
                stop = self.size if block + 1 == self.block_count else (block + 1) * BLOCK_BYTES
                whole = file.read(max(0, stop - file.tell()))
                yield block, decode(whole + self._rest_of_line(file), self.encoding)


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
