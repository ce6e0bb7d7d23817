"""Excel workbooks, through openpyxl. A sheet is read as the text table that it would be saved as."""

import csv
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from hpc_tomo.base import limits
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import folded
from hpc_tomo.files.tables.delimited import TextFile
from hpc_tomo.files.tables.headings import Request, listed

HEAD_ROWS = 50  # of each sheet, in which its headings are looked for


def _rows(sheet: Any) -> Iterator[list[str]]:
    """Each row's cells as text of one line, up to the last that holds something."""
    sheet.reset_dimensions()  # some programs write wrong ones
    for row in sheet.iter_rows(values_only=True):
        cells = ["" if cell is None else " ".join(str(cell).splitlines()).replace("\t", " ") for cell in row]
        while cells and not cells[-1].strip():
            cells.pop()
        yield cells


def _chosen(book: Any, request: Request) -> Any:
    """The sheet that the job names, or else the one with the most known headings."""
    wanted = request.source.sheet
    if wanted is not None:
        found = [sheet for sheet in book.worksheets if folded(sheet.title) == folded(wanted)]
    else:
        heads = [(sheet, list(itertools.islice(filter(None, _rows(sheet)), HEAD_ROWS))) for sheet in book.worksheets]
        known = {
            sheet: max(sum(map(request.recognises, row[: limits.COLUMNS])) for row in head)
            for sheet, head in heads
            if head
        }
        if not known:
            raise InputError(f"{request.source.file}: has no rows")
        found = [sheet for sheet, count in known.items() if count == max(known.values())]
    if len(found) != 1:
        fault = "several sheets could be the table" if wanted is None else f"has no sheet '{wanted}'"
        raise InputError(f"{request.source.file}: {fault}. Set sheet = one of: {listed(book.sheetnames)}")
    return found[0]


def workbook_text(request: Request) -> TextFile:
    """One sheet, with a line for each of its rows. A formula gives the value that was saved with it."""
    import openpyxl

    path = request.source.file
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(each.file_size for each in archive.infolist())
    limits.require_at_most(path, unpacked, limits.WORKBOOK_BYTES, "bytes when unpacked")
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            rows = list(_rows(_chosen(openpyxl.load_workbook(file, read_only=True, data_only=True), request)))
    except InputError:
        raise
    except Exception as error:  # openpyxl's faults have no common class
        raise InputError(f"{path}: cannot be read as a workbook; it may be damaged: {error}") from None
    width, text = max(map(len, rows), default=0), io.StringIO()
    limits.require_at_most(path, width, limits.COLUMNS, "columns")
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        row and row + [""] * (width - len(row)) for row in rows
    )
    return TextFile.of(path, text.getvalue() or "\n")
