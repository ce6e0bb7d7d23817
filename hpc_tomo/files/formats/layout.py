"""Finding, from the first lines of a text table, its delimiter, its headings and where its rows begin."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from hpc_tomo.errors import InputError
from hpc_tomo.files import limits
from hpc_tomo.files.formats.cells import COMMENT, NULL_WORDS, SPACES, decimal_mark, is_number, split, split_at_gaps
from hpc_tomo.files.headings import Request
from hpc_tomo.files.units import parse_unit

DELIMITERS = ("\t", ";", "|", ",", SPACES)  # in order of preference
FIRST_LINES = 2000  # in which the rows must begin
SAMPLE = 100  # rows that show the layout
RULE = re.compile(r"[\s,;|\"=_*+:-]*")  # a line that is blank, or only underlines another
NUMBERED_HEADING = re.compile(r"#\s*(\d+):\s*(.+)")  # OpendTect's header of many lines
OPENDTECT_RULE = "# - - -"


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal: str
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

    @property
    def merit(self) -> tuple[float, ...]:
        fitting = sum(len(row) == (len(self.header) or self.width) for row in self.rows) / len(self.rows)
        has_words = self.numbers < self.width
        return (
            self.known,
            self.numbers > 0 and self.width > 1,
            round(fitting, 1) * bool(self.known),
            self.numbers,
            -has_words,
        )


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(map(is_number, cells))


def _header_cells(line: str, delimiter: str, width: int) -> list[str]:
    line = line[found.end() :] if (found := COMMENT.match(line)) else line
    cells = split(line, delimiter)
    if delimiter != SPACES or len(cells) == width:
        return cells
    joined = re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^()\[\]]*[)\]])?|\S+', line)  # each with its unit
    return next(
        (each for each in (split_at_gaps(line), joined) if len(each) == width), cells if '"' in line else joined
    )


def _try(lines: Sequence[str], live: Sequence[int], delimiter: str, request: Request) -> _Trial:
    rows = [split(lines[number], delimiter) for number in live[-SAMPLE:]]
    most = max(map(_count_numbers, rows))
    rows = [row for row in rows if 2 * _count_numbers(row) >= most]
    width, numbers = (max(statistics.multimode(map(count, rows))) for count in (len, _count_numbers))
    first = next(
        (
            n
            for n in (live if numbers else ())
            if _count_numbers(cells := split(lines[n], delimiter)) >= max(numbers, 1) and len(cells) >= width
        ),
        len(lines),
    )
    best: tuple[tuple[int, bool], int, list[str]] = (0, False), -1, []
    for number, line in enumerate(lines[: first if numbers else live[0] + SAMPLE // 10]):
        cells = _header_cells(line, delimiter, width)
        is_comment, fits = bool(COMMENT.match(line)), len(cells) == width
        if (
            len(cells) < 2
            or 2 * _count_numbers(cells) >= len(cells)
            or RULE.fullmatch(line)
            or (is_comment and not fits)
        ):
            continue
        known = sum(map(request.recognises, cells[: limits.COLUMNS]))
        if (known > 1 or (fits and (known or not is_comment))) and (known, fits) >= best[0]:
            best = (known, fits), number, cells
    (known, _), number, header = best
    if not header:  # rows with gaps may come before the first whole one
        number = next(n for n in live if n >= first or len(split(lines[n], delimiter)) == width or n == live[-1]) - 1
    return _Trial(delimiter, rows, width, numbers, header, known, number + 1)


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


def find_layout(lines: Sequence[str], request: Request) -> Layout:
    path = request.source.file
    lines = lines[:FIRST_LINES]
    listed, start = _listed_headings(lines)
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0])  # Excel's hint
    live = [n for n in range(start, len(lines)) if not (COMMENT.match(lines[n]) or RULE.fullmatch(lines[n]))]
    if not live:
        raise InputError(f"{path}: has no rows")
    trials = (_try(lines, live, each, request) for each in ([stated[1]] if stated else DELIMITERS))
    trial = max(trials, key=lambda each: each.merit)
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
    if request.value == "t" and any(line.startswith(OPENDTECT_RULE) for line in lines):
        headings = [re.sub(r"^Z\b", "t", heading) for heading in headings]
    if not (listed or header) or not any(cell for row in trial.rows for cell in row[len(headings) :]):
        headings = headings + [""] * (trial.width - len(headings))
    rows = [row for row in trial.rows if len(row) == trial.width]
    text = frozenset(k for k in range(trial.width) if _is_text([row[k] for row in rows if row[k] not in NULL_WORDS]))
    decimal = request.source.decimal or decimal_mark((cell for row in trial.rows for cell in row), trial.delimiter)
    return Layout(trial.delimiter, decimal, headings, header, skip, text)
