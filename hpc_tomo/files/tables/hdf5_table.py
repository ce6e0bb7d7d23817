"""Tables in HDF5 or netCDF-4: a group of arrays of one length, or one array of records. Each rank reads its rows."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_tomo.base import limits
from hpc_tomo.base.arrays import Array
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import decode
from hpc_tomo.files.hdf5 import open_to_read
from hpc_tomo.files.packed_numbers import decoded, text_of
from hpc_tomo.files.tables.headings import TEXT, Column, Request, listed
from hpc_tomo.files.tables.sheet import Part, Sheet
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with open_to_read(h5py.File, path) as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be read as HDF5; it may be cut short: {error}") from None


def _is_plain(dtype: Any) -> bool:
    return dtype.kind in "fiub" or h5py.check_string_dtype(dtype) is not None


def _tables(file: Any) -> dict[str, dict[str, Any]]:
    """By path, the dataset that holds each column."""
    tables: dict[str, dict[str, Any]] = {}

    def note(path: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.ndim == 1:
            if item.dtype.names:
                tables[path] = {name: item for name in item.dtype.names if _is_plain(item.dtype[name])}
            elif _is_plain(item.dtype):
                group, _, name = path.rpartition("/")
                tables.setdefault(group, {})[name] = item

    file.visititems(note)
    return tables


def _choose(tables: dict[str, dict[str, Any]], request: Request) -> str:
    group = request.source.group
    known = {path: sum(map(request.recognises, columns)) for path, columns in tables.items()}
    best = [
        path for path in tables if (known[path] == max(known.values()) if group is None else path == group.strip("/"))
    ]
    if len(best) != 1:
        raise InputError(
            f"{request.source.file}: needs one group of 1D arrays, or one array of records. Set group to one of: "
            f"{listed([f'/{path}' for path in tables]) if tables else '(there is none)'}"
        )
    return best[0]


def _heading(name: str, dataset: Any) -> str:
    unit = text_of(dataset.attrs, f"{name}_units" if dataset.dtype.names else "units")
    return f"{name} ({unit})" if unit not in ("", "1") else name


def _values(source: TableFile, dataset: Any, name: str, column: Column, rows: slice) -> Array:
    values = np.asarray(dataset.fields(name)[rows] if dataset.dtype.names else dataset[rows])
    if values.dtype.kind in "fiub" and column.name not in TEXT:
        return decoded(values, dataset.attrs, netcdf="DIMENSION_LIST" in dataset.attrs)
    if column.numeric:
        raise InputError(f"{source.file}: '{name}' holds text, and must be numbers")
    encoding = source.encoding or "utf-8"
    return np.array([decode(each, encoding) if isinstance(each, bytes) else str(each) for each in values], object)


def hdf5_sheet(request: Request) -> Sheet:
    """A row's line is its number, from 1. Arrays of another length than the needed ones are left out."""
    path = request.source.file
    with _opened(path) as file:
        tables = _tables(file)
        group = _choose(tables, request)
        lengths = {name: len(dataset) for name, dataset in tables[group].items()}
        needed = {name: length for name, length in lengths.items() if request.recognises(name)} or lengths
        if len(set(needed.values())) != 1:
            sizes = listed([f"{name} {length:,}" for name, length in needed.items()])
            raise InputError(f"{path}: the columns of a table must have one length; they have {sizes}")
        count = max(needed.values())
        names = [name for name in lengths if lengths[name] == count]
        headings = [_heading(name, tables[group][name]) if name in needed else name for name in names]
    limits.require_at_most(path, count, limits.TABLE_ROWS, "rows")

    def read(columns: Sequence[Column], ranks: Ranks) -> Part:
        mine = ranks.share(count)
        with ranks.agree(), _opened(path) as file:
            needed = 8 * (len(columns) + 2) * count / ranks.size
            limits.require_memory(path, needed, "share it among ranks on more machines")
            datasets = _tables(file)[group]
            stored = [(names[column.place], column) for column in columns]
            arrays = [_values(request.source, datasets[name], name, column, mine) for name, column in stored]
        return arrays, np.arange(mine.start, mine.stop) + 1

    return Sheet(headings, read)
