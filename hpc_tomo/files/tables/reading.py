"""Tables of picks and points, read by all ranks together."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpc_tomo.base import limits
from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import UNKNOWN, first_bytes
from hpc_tomo.files.grids.maps import map_format, read_map
from hpc_tomo.files.hdf5 import is_hdf5
from hpc_tomo.files.nulls import without_nulls
from hpc_tomo.files.tables import conversion
from hpc_tomo.files.tables.delimited import TextFile, delimited_sheet
from hpc_tomo.files.tables.headings import FAMILY, Request, listed
from hpc_tomo.files.tables.iesx import iesx_sheet, is_iesx
from hpc_tomo.files.tables.refraction import is_tx, sgt_sheet, tx_sheet
from hpc_tomo.files.tables.sheet import Sheet
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks

UNEVEN = 1.25  # times the mean: a rank with more rows than this hands some on


@dataclass(frozen=True)
class Table:
    """This rank's rows of a file. Names are in lower case, numbers in SI units, and missing ones NaN."""

    path: Path
    columns: Mapping[str, Array]  # floats, or objects for text
    rows: Integers  # each row's place among the file's rows, from 0
    lines: Integers  # and its line in the file, from 1; in a binary file, its number
    total: int

    def __len__(self) -> int:
        return len(self.rows)

    def numbers(self, *names: str) -> Floats:
        """The named columns side by side, (rows, names). A missing one is an InputError."""
        for name in names:
            if name not in self.columns:
                lacking = "; if the file lacks it, set " + ("well = [x, y] or " if name in ("sx", "x") else "")
                is_place = FAMILY.get(name) in ("horizontal", "vertical")
                raise InputError(
                    f"{self.path}: no column '{name}'; it needs {', '.join(names)}, and has {listed(self.columns)}. "
                    f'If it has another heading set columns.{name} = "that heading"'
                    + (f"{lacking}constants.{name}" if is_place else "")
                )
        return np.column_stack([self.columns[name] for name in names])

    def take(self, which: Array) -> "Table":
        """The table of those of this rank's rows that a mask or indices choose; `total` stays the file's."""
        columns = {name: values[which] for name, values in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[which], lines=self.lines[which])

    def routed(self, ranks: Ranks, destination: Integers) -> "Table":
        """The rows that this rank is sent. Collective."""
        columns = {name: ranks.route(values, destination) for name, values in self.columns.items()}
        rows, lines = ranks.route(self.rows, destination), ranks.route(self.lines, destination)
        return replace(self, columns=columns, rows=rows, lines=lines)

    def in_input_order(self, ranks: Ranks, values: Array) -> Array:
        """Values for this rank's rows, rearranged so that each rank has its even share of the file's. Collective."""
        return ranks.in_order(values, self.rows, self.total)


def _map_sheet(request: Request, form: str) -> Sheet:
    lattice, values = read_map(request.source.file, form)
    x, y = lattice.nodes().reshape(-1, 2).T
    return replace(Sheet.of({"x": x, "y": y, request.value: values.ravel()}, np.arange(len(x)) + 1), lattice=lattice)


def open_sheet(request: Request) -> Sheet:
    """A file's format is told by what it holds, and for two that hold only numbers by its name too."""
    source, path = request.source, request.source.file
    if is_hdf5(first_bytes(path)):
        from hpc_tomo.files.tables.hdf5_table import hdf5_sheet

        return hdf5_sheet(request)
    if form := map_format(path):
        return _map_sheet(request, form)
    if path.suffix.lower() == ".sgt":
        return sgt_sheet(source)
    file = TextFile.open(path, source.encoding)
    if is_iesx(file.head):
        return iesx_sheet(request)
    return tx_sheet(source) if is_tx(path, file.head) else delimited_sheet(file, request)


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
    keep = conversion.selected(source, found, len(lines))
    for column in columns:
        name, unit = column.name, units[column.name]
        values = found[name] if keep.all() else found[name][keep]
        if not values.dtype.hasobject:
            values = without_nulls(values, source.null, FAMILY.get(name))
            conversion.require_known_sense(source, column, unit, values, ranks)
            values *= conversion.factor(source, name, unit)
        found[name] = values
    counts = ranks.everyone(int(keep.sum()))
    if not sum(counts):
        raise InputError(f"{path}: has no row that matches select = {source.select}")
    limits.require_at_most(path, sum(counts), limits.TABLE_ROWS, "rows")
    rows = sum(counts[: ranks.rank]) + np.arange(counts[ranks.rank])
    table = Table(path, conversion.completed(source, columns, found, len(rows)), rows, lines[keep], sum(counts))
    if max(counts) > UNEVEN * table.total / ranks.size + 1:
        return table.routed(ranks, np.searchsorted(ranks.split(table.total), rows, side="right") - 1)
    return table


def read_table(source: TableFile, numeric: Collection[str], ranks: Ranks) -> Table:
    """Read a table in any of the formats, giving each rank a run of its rows. Collective.

    Columns named in `numeric` are floats; so is any other that holds only numbers.
    """
    request = Request(source, numeric)
    with ranks.agree():
        sheet = open_sheet(request)
    return table_from(sheet, request, ranks)
