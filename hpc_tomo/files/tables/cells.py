"""Lines of text as cells, and cells as numbers."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable

SPACES = " "  # as a delimiter: any run of spaces and tabs
NULL_WORDS = frozenset(
    spelling
    for word in ("", "-", "--", "?", "*", ".", "NA", "N/A", "NaN", "-NaN", "NULL", "None", "Undef", "#N/A", "<NA>")
    for spelling in (word, word.lower(), word.upper())
)
COMMENT = re.compile(r"\s*(?:#(?!N/A|VALUE!|DIV/0!|REF!|NUM!|NAME\?|NULL!)|//|[!%])+")  # but not a spreadsheet's errors
WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
NUMBER = re.compile(r"[-+−–]?(?:\d+(?:[.,'’]\d+)*[.]?|[.,]\d+|\d{1,3}(?: \d{3})+[.,]\d+)(?:[eEdD][-+−]?\d+)?")
THOUSANDS_SPACE = re.compile(r"(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d))")
GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<group>[.,' ])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))(?P<point>[.,])\d*)?"
)
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a thousand and more, or one and a bit
TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200b": ""})


class AmbiguousNumberError(ValueError):
    pass


def split(line: str, delimiter: str) -> list[str]:
    """The cells, without their quotes and padding."""
    line = line if line.isascii() else THOUSANDS_SPACE.sub("", line)
    if '"' not in line:
        return line.split() if delimiter == SPACES else [cell.strip() for cell in line.split(delimiter)]
    if delimiter == SPACES:
        return [bare or quoted.replace('""', '"') for quoted, bare in WORD.findall(line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def split_at_gaps(line: str) -> list[str]:
    """Aligned columns whose cells may hold single spaces."""
    return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]


def uncommented(lines: Iterable[str]) -> list[str]:
    """What stands before any # on each line, where that is something."""
    return [text for line in lines if (text := line.partition("#")[0].strip())]


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(cell) is not None


def to_number(cell: str, decimal: str, sure: bool) -> float | None:
    """NaN for a null, and None for what is no number.

    Unless the `decimal` mark is `sure`, the other mark before three last digits is an error.
    """
    cell = (cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(TYPOGRAPHY)).strip()
    if cell in NULL_WORDS:
        return math.nan
    if EITHER.fullmatch(cell):
        if decimal not in cell and not sure:
            raise AmbiguousNumberError(cell)
        cell = cell if decimal in cell else cell[:-4] + cell[-3:]
    elif found := GROUPED.fullmatch(cell):
        cell = cell.replace(found["group"], "")
    try:
        return None if "_" in cell else float(cell.replace(",", ".").replace("D", "e").replace("d", "e"))
    except ValueError:
        return None


def shows_both_marks(cell: str) -> bool:
    """As 1,234.5 does, which leaves no doubt about its file's 1,234."""
    return "." in cell and "," in cell and GROUPED.fullmatch(cell) is not None


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The mark that most numbers show beyond doubt. Semicolons go with commas; failing all else it is the point."""
    votes = {".": 0.25, ",": 0.0}
    for cell in filter(is_number, cells):
        last = max(".,", key=cell.rfind)
        if EITHER.fullmatch(cell):
            votes[","] += 0.5 * (last == "," and delimiter == ";" and not votes[","])
        elif cell.count(last) == 1:
            votes[last] += 1
    return max(votes, key=votes.__getitem__)
