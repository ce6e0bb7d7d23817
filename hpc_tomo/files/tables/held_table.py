"""Tables in memory, which every rank holds whole. A row's line is its number, from 1."""

from collections.abc import Sequence

import numpy as np

from hpc_tomo.base.arrays import Array
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.tables.cells import to_number
from hpc_tomo.files.tables.delimited import MOST_UNREADABLE
from hpc_tomo.files.tables.headings import TEXT, Column, Request
from hpc_tomo.files.tables.sheet import Part, Sheet
from hpc_tomo.job.held import Contents
from hpc_tomo.parallel.ranks import Ranks


def _headings(contents: Contents, request: Request) -> list[str]:
    headings, width = [each.name for each in contents.arrays], len(contents.arrays)
    if contents.value_unit is not None:
        if not (headings[-1] and request.recognises(headings[-1])):
            headings[-1] = "value" if "value" in request.numeric else request.value
        headings[-1] += f" ({contents.value_unit})" * bool(contents.value_unit)
    if any(headings) or request.source.columns:
        return headings
    if request.is_surface and (width == 2 or (width == 3 and "y" in request.numeric)):
        return [*"xy"[: width - 1], request.value]
    raise InputError(
        f"{request.source.file}: has no headings, so its {width} columns are unknown. Give a DataFrame that has them, "
        'or name them in order, as in "columns": ["sx", "sz", "rx", "rz", "t"]'
    )


def _as_wanted(values: Array, column: Column, request: Request) -> Array:
    """As in a text file, a few cells that are no numbers are missing values, and more are an error."""
    if column.name in TEXT and not values.dtype.hasobject:
        return np.array(["" if np.isnan(value) else f"{value:.15g}" for value in values], object)
    if not (column.numeric and values.dtype.hasobject):
        return values
    cells = [to_number(text, request.source.decimal or ".", True) for text in values]
    unreadable, numbers = [row for row, cell in enumerate(cells) if cell is None], np.array(cells, float)
    if len(unreadable) > MOST_UNREADABLE * (len(unreadable) + np.isfinite(numbers).sum()):
        raise InputError(
            f"{request.source.file} line {unreadable[0] + 1}: {column.name} is {values[unreadable[0]][:40]!r}, which "
            "is not a number; nor are most in its column. A unit belongs in the heading, as in 't (ms)'"
        )
    return numbers


def held_sheet(contents: Contents, request: Request) -> Sheet:
    if contents.is_cube:
        raise InputError(f"{request.source.file}: is a cube or a section, and a table or a surface is needed here")
    for key in ("sheet", "group", "encoding"):
        if getattr(request.source, key) is not None:
            raise InputError(f"{request.source.file}: is a table in memory, so the key '{key}' does not apply")
    count = len(contents.arrays[0].values)

    def read(columns: Sequence[Column], ranks: Ranks) -> Part:
        mine = ranks.share(count)
        arrays = [_as_wanted(contents.arrays[each.place].values, each, request)[mine].copy() for each in columns]
        return arrays, np.arange(mine.start, mine.stop) + 1

    return Sheet(_headings(contents, request), read)
