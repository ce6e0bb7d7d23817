"""Choosing a table's format, and reading its columns under our names and in SI units."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hpc_tomo.base import limits
from hpc_tomo.base.arrays import Array, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.packing import is_workbook
from hpc_tomo.base.text import UNKNOWN, first_bytes
from hpc_tomo.files.grids.maps import map_format, read_map
from hpc_tomo.files.hdf5 import is_hdf5
from hpc_tomo.files.nulls import without_nulls
from hpc_tomo.files.tables import conversion
from hpc_tomo.files.tables.delimited import TextFile, delimited_sheet
from hpc_tomo.files.tables.headings import FAMILY, Request
from hpc_tomo.files.tables.held_table import held_sheet
from hpc_tomo.files.tables.iesx import iesx_sheet, is_iesx
from hpc_tomo.files.tables.las import is_las, las_sheet
from hpc_tomo.files.tables.petrel import with_petrel_comments
from hpc_tomo.files.tables.sgt import is_sgt, sgt_sheet
from hpc_tomo.files.tables.sheet import Sheet
from hpc_tomo.files.tables.table import Table
from hpc_tomo.files.tables.wide_angle import is_tomo2d, is_tx, tomo2d_sheet, tx_sheet
from hpc_tomo.files.tables.workbook import workbook_text
from hpc_tomo.job.held import contents_of
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks

UNEVEN = 1.25  # times the mean: a rank with more rows than this hands some on


def _map_sheet(request: Request, form: str) -> Sheet:
    lattice, values = read_map(request.source.file, form)
    x, y = lattice.nodes().reshape(-1, 2).T
    return replace(Sheet.of({"x": x, "y": y, request.value: values.ravel()}, np.arange(len(x)) + 1), lattice=lattice)


def open_sheet(request: Request) -> Sheet:
    """A file's format is told by what it holds. Its name only helps to explain a file that is faulty."""
    source, path = request.source, request.source.file
    if contents := contents_of(path):
        return held_sheet(contents, request)
    if is_hdf5(first_bytes(path)):
        from hpc_tomo.files.tables.hdf5_table import hdf5_sheet

        return hdf5_sheet(request)
    if is_workbook(path):
        return delimited_sheet(workbook_text(request), request)
    if source.sheet is not None:
        raise InputError(f"{path}: is not a workbook, so the key 'sheet' does not apply")
    if form := map_format(path):
        return _map_sheet(request, form)
    file = TextFile.open(path, source.encoding)
    if is_iesx(file.head):
        return iesx_sheet(request)
    if is_sgt(source, file.head):
        return sgt_sheet(source)
    if is_tomo2d(file.head):
        return tomo2d_sheet(source)
    if is_las(file.head):
        return las_sheet(request)
    if is_tx(source, file.head):
        return tx_sheet(source)
    return with_petrel_comments(delimited_sheet(file, request), file.head)


def _require_legible(source: TableFile, columns: Mapping[str, Array], lines: Integers) -> None:
    """Text that is selected by, or that goes into the results, may not be in a code page that nothing names."""
    advice = 'is in an unknown code page. Save the file as UTF-8, or name it, as in encoding = "gbk" or "cp1251"'
    for name, values in columns.items():
        if source.holds and UNKNOWN in name:
            raise InputError(f"{source.file}: a heading {advice}")
        if values.dtype.hasobject and (source.holds or name in source.select):
            for line in itertools.compress(lines, (UNKNOWN in text for text in values)):
                raise InputError(f"{source.file} line {line}: {name} {advice}")


def table_from(sheet: Sheet, request: Request, ranks: Ranks) -> Table:
    """Read a sheet's columns, select its rows, and convert to our names and SI units. Collective."""
    source, path = request.source, request.source.file
    columns = request.columns(sheet.headings)
    units = conversion.units_of(source, columns, sheet.usual)
    arrays, lines = sheet.read(columns, ranks)
    if not ranks.sum(len(lines)):
        raise InputError(f"{path}: has no rows")
    found = {column.name: arrays.pop(0) for column in columns}
    with ranks.agree():
        _require_legible(source, found, lines)
    keep = conversion.selected(source, found, len(lines), ranks)
    for column in columns:
        name, unit = column.name, units[column.name]
        values = found[name] if keep.all() else found[name][keep]
        if not values.dtype.hasobject:
            values = without_nulls(values, source.null, FAMILY.get(name))
            if sheet.null is not None and source.null is None:
                values = without_nulls(values, sheet.null)
            if not request.is_survey:  # whose depths show their sense by growing along the well
                conversion.require_known_sense(source, column, unit, values, ranks)
            values *= conversion.factor(source, name, unit)
        found[name] = values
    counts = ranks.everyone(int(keep.sum()))
    if not sum(counts):
        raise InputError(f"{path}: has no row that matches select = {source.select}")
    limits.require_at_most(path, sum(counts), limits.TABLE_ROWS, "rows")
    rows = sum(counts[: ranks.rank]) + np.arange(counts[ranks.rank])
    for name, value in sheet.stated.items() if {"md", "tvd"} & found.keys() else ():
        if name not in (*found, *source.constants) and (name in ("kb", "well") or name in request.numeric):
            found[name] = np.full(len(rows), value, object if isinstance(value, str) else float)
    table = Table(path, conversion.completed(source, columns, found, len(rows)), rows, lines[keep], sum(counts))
    table = table.noting(*sheet.notes)
    if max(counts) > UNEVEN * table.total / ranks.size + 1:
        return table.routed(ranks, np.searchsorted(ranks.split(table.total), rows, side="right") - 1)
    return table
