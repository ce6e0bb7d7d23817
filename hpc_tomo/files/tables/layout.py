"""Finding, from the first lines of a text table, its delimiter, its headings and where its rows begin."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from hpc_tomo.base import limits
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.units import parse_unit
from hpc_tomo.files.tables.cells import (
    COMMENT,
    NULL_WORDS,
    SPACES,
    decimal_mark,
    is_number,
    shows_both_marks,
    split,
    split_at_gaps,
)
from hpc_tomo.files.tables.headings import Request

DELIMITERS = ("\t", ";", "|", ",", SPACES)  # in order of preference
FIRST_LINES = 2000  # in which the rows must begin
SAMPLE = 100  # rows that show the layout
RULE = re.compile(r"[\s,;|\"=_*+:-]*")  # a line that is blank, or only underlines another
NUMBERED_HEADING = re.compile(r"#\s*(\d+):\s*(.+)")  # OpendTect's header of many lines
WORD_WITH_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]|[^\s(\[]+(?:\s*[(\[][^()\[\]]*[)\]])?|\S+")
OPENDTECT_RULE = "# - - -"


@dataclass(frozen=True)
class TextLayout:
    """How a delimited text file is written: its separators, its headings, and where its rows begin."""

    delimiter: str
    decimal: str
    decimal_is_sure: bool
    headings: list[str]  # "" where there is none
    header: list[str]  # the cells of the header's line, in case it comes again
    skip: int  # lines before the rows
    text: frozenset[int]  # the places of columns that are text, to judge by the first rows


@dataclass(frozen=True)
class _Trial:
    """The first lines, as one delimiter would split them."""

    delimiter: str
    rows: list[list[str]]
    width: int  # of most rows
    numbers: int  # in most rows
    header: list[str]
    known: int  # headings
    skip: int

    def merit(self, listed: Sequence[str]) -> tuple[float, ...]:
        """The right delimiter bares known headings, gives each row a cell for each, and leaves no number in a word."""
        header = listed or self.header
        fitting = sum(len(row) == len(header) for row in self.rows) / len(self.rows) if listed or self.known else 0
        only_numbers = 2 * sum(all(is_number(cell) or cell in NULL_WORDS for cell in row) for row in self.rows)
        is_table = self.numbers > 0 and self.width > 1
        return self.known, is_table, round(fitting, 1), only_numbers > len(self.rows), self.numbers


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(map(is_number, cells))


def _header_cells(line: str, delimiter: str, width: int) -> list[str]:
    line = line[found.end() :] if (found := COMMENT.match(line)) else line
    if delimiter != SPACES:
        return split(line, delimiter)
    words = split(line, SPACES) if '"' in line else WORD_WITH_UNIT.findall(line)
    return next((each for each in (words, split_at_gaps(line)) if len(each) == width), words)


def _rows(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """Without the titles among them. Single spaces within text part nothing if wider gaps give even rows."""
    counts = [_count_numbers(split(line, delimiter)) for line in lines]
    lines = [line for line, count in zip(lines, counts, strict=True) if 2 * count >= max(counts)]
    if delimiter == SPACES:
        aligned = [split_at_gaps(line) for line in lines]
        spaced = (cell.split()[0] for row in aligned for cell in row if " " in cell)
        if len(set(map(len, aligned))) == 1 and len(aligned[0]) > 1 and not any(map(is_number, spaced)):
            return aligned
    return [split(line, delimiter) for line in lines]


def _header(lines: Sequence[str], delimiter: str, width: int, request: Request) -> tuple[int, list[str], int]:
    """Among titles and comments, the last line with the most known headings: its index, its cells, and how many."""
    best: tuple[int, list[str], int] = -1, [], 0
    for index, line in enumerate(lines):
        cells, is_comment = _header_cells(line, delimiter, width), bool(COMMENT.match(line))
        fits, is_row = len(cells) == width, 2 * _count_numbers(cells) >= len(cells)
        if RULE.fullmatch(line) or len(cells) < 2 or (is_comment and (is_row or not fits)):
            continue
        if is_row and fits and best[2] > 1:
            break
        known = sum(map(request.recognises, cells[: limits.COLUMNS]))
        may_be = not is_row and (known > 1 or (fits and (known or not is_comment)))
        if may_be and (known, fits) >= (best[2], len(best[1]) == width):
            best = index, cells, known
    return best


def _try(lines: Sequence[str], live: Sequence[int], delimiter: str, request: Request) -> _Trial:
    """`live` are the lines that are neither blank nor comments."""
    rows = _rows([lines[index] for index in live[-SAMPLE:]], delimiter)
    width, numbers = (max(statistics.multimode(map(count, rows))) for count in (len, _count_numbers))
    wide = (index for index in live if len(split(lines[index], delimiter)) >= width)
    whole = (index for index in wide if _count_numbers(split(lines[index], delimiter)) >= numbers)
    first = next(whole, len(lines)) if numbers else live[0] + SAMPLE
    index, header, known = _header(lines[:first], delimiter, width, request)
    if not header:  # rows with gaps may come before the first whole one
        fitting = (index for index in live if len(split(lines[index], delimiter)) == width)
        index = min(next(fitting, live[0]), first) - 1
    return _Trial(delimiter, rows, width, numbers, header, known, index + 1)


def _listed_headings(lines: Sequence[str]) -> tuple[list[str], int]:
    """Headings given one to a line, by OpendTect or Petrel, and the lines that they take up."""
    bare = [line.strip() for line in lines]
    if "BEGIN HEADER" in bare and "END HEADER" in bare:
        names = [line.rpartition(",")[2] for line in bare[bare.index("BEGIN HEADER") + 1 : bare.index("END HEADER")]]
        return ["Elevation" if name == "Z" else name for name in names], bare.index("END HEADER") + 1
    numbered = [found for line in bare if (found := NUMBERED_HEADING.fullmatch(line))]
    if any(line.startswith(OPENDTECT_RULE) for line in bare) and [int(each[1]) for each in numbered[:2]] == [1, 2]:
        return [each[2].strip('"') for each in numbered], 0
    return [], 0


def _with_units(headings: list[str], line: str, delimiter: str) -> list[str] | None:
    """If the line under the headings holds their units."""
    cells = [cell.strip("()[]") for cell in _header_cells(line, delimiter, len(headings))]
    units = [parse_unit(cell) for cell in cells if cell.strip("-") and not is_number(cell)]
    if (
        not any(units)
        or any(is_number(cell) and cell != "1" for cell in cells)
        or 2 * sum(map(bool, units)) < len(units)
    ):
        return None
    if delimiter == SPACES and len(cells) != len(headings):
        return None if COMMENT.match(line) else []
    if COMMENT.match(line) and len(cells) != len(headings):
        return None
    cells += [""] * len(headings)
    return [
        f"{name} ({unit})" if name and unit.strip("-") else name for name, unit in zip(headings, cells, strict=False)
    ]


def _surface_headings(request: Request, trial: _Trial) -> list[str]:
    """For a file without any: x, y and the value, unless the first columns may be line numbers."""
    whole = [all(re.fullmatch(r"\d+(?:[.,]0*)?", row[k]) for row in trial.rows if k < len(row)) for k in range(4)]
    in_doubt = trial.width >= 5 and (all(whole[:2]) or all(whole[2:]))
    if not request.is_surface or trial.width < 2 or in_doubt or (trial.width > 2 and "y" not in request.numeric):
        example = '["x", "y", "", "", "z"]' if request.is_surface else '["sx", "sz", "rx", "rz", "t"]'
        raise InputError(
            f"{request.source.file}: has no line of headings, so its {trial.width} columns are unknown. Add one, or "
            f"name them in order, as in columns = {example}"
        )
    return [*"xy"[: trial.width - 1], request.value]


def _is_text(cells: Sequence[str]) -> bool:
    """Labels such as 007, and those too long for a float, are text too."""
    return any(re.fullmatch(r"0\d+|\d{16,}", cell) for cell in cells) or 2 * _count_numbers(cells) < len(cells)


def find_layout(lines: Sequence[str], request: Request) -> TextLayout:
    path = request.source.file
    lines = lines[:FIRST_LINES]
    listed, start = _listed_headings(lines)
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0])  # Excel's hint
    live = [n for n in range(start, len(lines)) if not (COMMENT.match(lines[n]) or RULE.fullmatch(lines[n]))]
    if not live and any(_count_numbers(re.split(r"[\s,;|]+", COMMENT.sub("", line))) > 1 for line in lines):
        mark = next(found[0].strip() for line in reversed(lines) if (found := COMMENT.match(line)))
        raise InputError(
            f"{path}: has no rows: all its lines are comments, as they start with '{mark}'. Take that mark off the "
            "lines of numbers"
        )
    if not live:
        raise InputError(f"{path}: has no rows")
    trials = (_try(lines, live, each, request) for each in ([stated[1]] if stated else DELIMITERS))
    trial = max(trials, key=lambda each: each.merit(listed))
    limits.require_at_most(path, max(trial.width, len(trial.header)), limits.COLUMNS, "columns")
    if not trial.numbers and not trial.known:
        raise InputError(f"{path}: has no rows of numbers; line {live[0] + 1} reads {lines[live[0]][:60]!r}")
    header = [cell.strip('"') for cell in trial.header]
    headings, skip = (listed, start) if listed else (header, trial.skip)
    below = next((n for n in range(skip, len(lines)) if not RULE.fullmatch(lines[n])), None)
    if headings and below is not None and (named := _with_units(headings, lines[below], trial.delimiter)) is not None:
        if not named:
            raise InputError(f"{path} line {below + 1}: has fewer units than there are columns; write - for none")
        headings, skip = named, below + 1
    if not headings and not request.source.columns:
        headings = _surface_headings(request, trial)
    if request.value == "t" and any(line.lstrip('"').startswith(OPENDTECT_RULE) for line in lines):
        headings = [re.sub(r"(?i)^z\b", "t", heading) for heading in headings]
    if not (listed or header) or not any(cell for row in trial.rows for cell in row[len(headings) :]):
        headings = headings + [""] * (trial.width - len(headings))
    rows = [row for row in trial.rows if len(row) == trial.width]
    text = frozenset(k for k in range(trial.width) if _is_text([row[k] for row in rows if row[k] not in NULL_WORDS]))
    cells = [cell for row in trial.rows for cell in row]
    decimal = request.source.decimal or decimal_mark(cells, trial.delimiter)
    is_sure = request.source.decimal is not None or any(map(shows_both_marks, cells))
    return TextLayout(trial.delimiter, decimal, is_sure, headings, header, skip, text)
