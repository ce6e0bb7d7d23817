"""A run of lines of a text table, as columns. Python mends the few odd lines, and pandas reads them all."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hpc_tomo.base import limits
from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.units import parse_unit
from hpc_tomo.files.tables import cells as cell_rules
from hpc_tomo.files.tables.cells import COMMENT, NULL_WORDS, SPACES, is_number
from hpc_tomo.files.tables.headings import Column
from hpc_tomo.files.tables.layout import RULE, TextLayout

TALLEST_CELL = 100  # lines


class LineError(Exception):
    """A fault in a line, counted from the start of what was being read."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(line, message)
        self.line, self.message = line, message


@dataclass
class Unreadable:
    """Cells of one column that are neither numbers nor nulls."""

    count: int = 0
    first: tuple[int, str] | None = None  # its line and its text


@dataclass
class RowReader:
    """Reads consecutive runs of lines, and counts them."""

    layout: TextLayout
    columns: Sequence[Column]
    text: Collection[int]  # the places of the columns to keep as text
    lines_read: int = 0
    unreadable: dict[int, Unreadable] = field(default_factory=dict)  # by place

    def _fault(self, index: int, message: str) -> LineError:
        return LineError(self.lines_read + int(index) + 1, message)

    def _odd_lines(self, text: str, lines: list[str]) -> list[int]:
        """Those that may be anything but a row with a cell for each column."""
        delimiter, width = self.layout.delimiter, len(self.layout.headings)
        if delimiter == SPACES:
            odd = [len(line.split()) != width or '"' in line or not line.isascii() for line in lines]
            has_number = re.compile(r"(?:^|\s)[-+.,]*\d").search
        else:
            odd = [line.count(delimiter) != width - 1 for line in lines]
            has_number = re.compile(rf'(?:^|{re.escape(delimiter)})[ "]*[-+.]*\d').search
        found = np.array(odd, bool) | np.array([not has_number(line) for line in lines], bool)
        if '"' in text:
            found |= np.array(
                [line.count('"') % 2 or (line[:1] == '"' and line[1:2] not in "-0123456789") for line in lines], bool
            )
        for marker in ("#", "!", "%", "//"):
            if marker in text:
                found |= np.array([marker in line for line in lines])
        return list(np.flatnonzero(found).tolist())

    def _spaced_cells(self, line: str) -> list[str]:
        """Where spaces part the cells, and a name may hold some too."""
        cells, width = cell_rules.split(line, SPACES), len(self.layout.headings)
        end = next((k for k in range(width, len(cells)) if cells[k].startswith("#")), len(cells))
        if end == width or len(cells) < width:
            return cells[:width]
        if len(aligned := cell_rules.split_at_gaps(line)) == width:
            return aligned
        names = [column.place for column in self.columns if column.name == "name"]
        if names and '"' not in line and not is_number(cells[names[0]]):
            start, stop = names[0], names[0] + end - width + 1
            return [*cells[:start], " ".join(cells[start:stop]), *cells[stop:end]]
        return cells

    def _delimited_cells(self, lines: list[str], index: int) -> tuple[list[str], int]:
        """The cells of the row that starts here, and its number of lines: a quoted cell may have several."""
        line, delimiter = lines[index], self.layout.delimiter
        if len(self.layout.headings) - 1 not in self.text and '"' not in line:
            line = re.sub(r"\s#\s.*", "", line)
        if line.count('"') % 2 == 0 or not re.search(rf'(?:^|{re.escape(delimiter)}) *"(?:[^"]|"")*$', line):
            return cell_rules.split(line, delimiter), 1
        following = (each + "\n" for each in lines[index : index + TALLEST_CELL])
        reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            return [cell.strip() for cell in next(reader)], reader.line_num
        except csv.Error:
            raise self._fault(index, "a quotation mark opens a cell, and none closes it") from None

    def _is_remark(self, cells: list[str], index: int) -> bool:
        """A title or a repeated header among the rows."""
        words, header = (
            [cell.casefold() for cell in cells if cell],
            [cell.casefold() for cell in self.layout.header if cell],
        )
        if any(map(is_number, cells)) or (len(words) > 1 and NULL_WORDS.issuperset(cells)):
            return False
        pieces = re.split(r"[\s,;|]+", " ".join(words))
        if 2 * sum(map(is_number, pieces)) > max(len(pieces), 2):
            raise self._fault(index, "holds numbers that are not parted as the other lines' are; use one delimiter")
        if words != header and 2 * len(set(words) & set(header)) > len(header):
            raise self._fault(index, "is a second header, with other columns than the first; make two files of them")
        is_units = all(parse_unit(word.strip("()[]")) for word in words)
        return words == header or is_units or len(words) <= 1 or len(cells) != len(self.layout.headings)

    def _fitted(self, cells: list[str], index: int) -> list[str]:
        """One cell for each column."""
        layout, width = self.layout, len(self.layout.headings)
        if layout.delimiter == SPACES and len(cells) < width:
            raise self._fault(
                index,
                f"has {len(cells)} values for {width} columns, and spaces do not show which are missing; write NaN",
            )
        named = max((place + 1 for place, heading in enumerate(layout.headings) if heading), default=width)
        extra = [cell for cell in cells[named if layout.header else width :] if cell]
        if len(cells) > width and extra and not extra[0].startswith("#"):
            advice = "Quote text that holds the delimiter" + (
                "; with decimal commas, part the columns by semicolons" if layout.delimiter == "," else ""
            )
            raise self._fault(index, f"has {len(cells)} values for {width} columns. {advice}")
        return (cells + [""] * width)[:width]

    def _tidy(self, text: str, skip: int) -> tuple[list[str], Integers]:
        """The rows, each with one cell to a column, and the index of each one's line."""
        lines, delimiter = text.removesuffix("\n").split("\n"), self.layout.delimiter
        if "\0" in text:
            raise self._fault(text.count("\n", 0, text.index("\0")), "holds zero bytes; the file is damaged")
        keep = np.arange(len(lines)) >= skip
        for index in self._odd_lines(text, lines):
            if len(lines[index]) > limits.LINE_BYTES:
                raise self._fault(index, f"is longer than the limit of {limits.LINE_BYTES:,} characters")
            if not keep[index] or COMMENT.match(lines[index]) or RULE.fullmatch(lines[index]):
                keep[index] = False
                continue
            cells, height = (
                (self._spaced_cells(lines[index]), 1) if delimiter == SPACES else self._delimited_cells(lines, index)
            )
            keep[index + 1 : index + height] = False
            keep[index] = not self._is_remark(cells, index)
            if keep[index]:
                lines[index] = delimiter.join(
                    '"' + cell.replace('"', '""') + '"' for cell in self._fitted(cells, index)
                )
        indices = np.flatnonzero(keep)
        return lines if keep.all() else [lines[index] for index in indices], indices

    def _numbers(self, cells: pd.Series, column: Column, indices: Integers) -> Floats:
        if cells.dtype.kind in "fiu":
            return np.array(cells, float)
        values, faults = np.full(len(cells), np.nan), self.unreadable.setdefault(column.place, Unreadable())
        for row, cell in enumerate(map(str, cells.tolist())):
            try:
                value = cell_rules.to_number(cell, self.layout.decimal, self.layout.decimal_is_sure)
            except cell_rules.AmbiguousNumberError:
                if column.numeric:
                    raise self._fault(
                        indices[row],
                        f"{column.name} is '{cell}', where the mark may be a decimal one or may part thousands. "
                        'Set decimal = "." or decimal = ","',
                    ) from None
                value = None
            if value is None:
                faults.count += 1
                faults.first = faults.first or (self.lines_read + int(indices[row]) + 1, cell)
            else:
                values[row] = value
        return values

    def read(self, text: str, skip: int = 0) -> tuple[list[Array], Integers]:
        """The columns, and each row's line."""
        rows, indices = self._tidy(text, skip)
        places = sorted({column.place for column in self.columns})
        frame = pd.DataFrame({place: [] for place in places})
        if rows:
            frame = pd.read_csv(
                io.BytesIO("\n".join(rows).encode()),
                sep=r"\s+" if self.layout.delimiter == SPACES else self.layout.delimiter,
                names=range(len(self.layout.headings)),
                usecols=places,
                dtype=dict.fromkeys(self.text, object),
                decimal=self.layout.decimal,
                keep_default_na=False,
                na_values={place: NULL_WORDS for place in places if place not in self.text},
                index_col=False,
                skipinitialspace=True,
                low_memory=False,
            )
        if len(frame) != len(rows):
            raise self._fault(indices[0], "from here on, quotation marks do not pair up within their lines")
        arrays = [
            _texts(frame[column.place])
            if column.place in self.text
            else self._numbers(frame[column.place], column, indices)
            for column in self.columns
        ]
        lines = self.lines_read + indices + 1
        self.lines_read += text.count("\n")
        return arrays, lines


def _texts(cells: pd.Series) -> Array:
    """Texts that look the same are the same, and share one object."""
    codes, distinct = pd.factorize(cells.fillna(""))
    texts = [unicodedata.normalize("NFC", str(text)).replace("\u00a0", " ").strip() for text in distinct]
    return np.take(np.array(texts, object), np.asarray(codes, int))
