"""A job that is given as a mapping, as the tables that its TOML would have."""

import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from hpc_tomo.api.holding import ARRAYS, LABELLED, at_nodes, contents_from
from hpc_tomo.base.errors import InputError
from hpc_tomo.job.base import usable_name
from hpc_tomo.job.grid import GridKeys
from hpc_tomo.job.held import SUFFIX, contents_of, held
from hpc_tomo.job.reading import Job, job_from, validated
from hpc_tomo.job.spelling import OF_FILES
from hpc_tomo.model.grid import Grid

PATH = Path("job")  # which messages name; its folder, for relative paths, is the working one
HEADING = f"# This job was given in Python. A file named *{SUFFIX} was an array or a table there.\n"

Place = tuple[str | int, ...]  # the keys that lead to a value, in lower case, and places in lists from 1


def _named(place: Place) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")


def _keys(place: Place) -> list[str]:
    return ["", "", "", *(part for part in place if isinstance(part, str))]


def _takes_field(place: Place) -> bool:
    *_, parent, key = _keys(place[:-1] if place[-1] == "file" else place)
    return (key in ("start", "sigma", "damping") and place[0] == "layer") or parent == "migration"


def _takes_file(place: Place) -> bool:
    *_, parent, key = _keys(place)
    return parent not in OF_FILES and (key in ("file", "deviation") or parent == "below" or _takes_field(place))


class _Tables:
    """Turns values into those of TOML, with a held file for each table or cube."""

    def __init__(self, job: Mapping[str, Any]) -> None:
        self._job = job
        self._names: set[str] = set()

    def _grid(self) -> Grid:
        given = {key: value for key, value in self._job.items() if str(key).lower() == "grid"}
        return Grid.from_spec(validated(GridKeys, self.plain(given, ()), PATH).grid)

    def _held(self, value: Any, place: Place, is_rows: bool) -> Path:
        where = f"{PATH}: {_named(place)}"
        if isinstance(value, np.ndarray) and not (is_rows or value.dtype.names) and _takes_field(place):
            value = at_nodes(value, self._grid(), "base" in place, where)
        return held(_named(place).removesuffix(".file").replace("/", "_"), contents_from(value, where))

    def _name_data(self, table: dict[str, Any], place: Place) -> None:
        """Results are stored under a file's stem. A table in memory has a `name`, by default its kind."""
        keys = {key.lower(): key for key in table}
        file = table.get(keys.get("file", ""))
        if not (isinstance(file, Path) and (contents := contents_of(file))):
            if table.pop(keys.get("name", ""), None) and isinstance(file, str):
                raise InputError(f"{PATH}: {_named(place)}.name is for a table in memory; a file's stem is its name")
            return
        kind = str(table.get(keys.get("kind", ""), "picks")).strip().lower()
        usual = (kind if count == 1 else f"{kind}-{count}" for count in itertools.count(1))
        try:
            name = table.pop(keys.get("name", ""), None) or next(each for each in usual if each not in self._names)
            self._names.add(name := usable_name(str(name)))
        except ValueError as error:
            raise InputError(f"{PATH}: {_named(place)}.name: {error}") from None
        table[keys["file"]] = held(name, contents)

    def plain(self, value: Any, place: Place, is_rows: bool = False) -> Any:
        """`is_rows` if the job names its columns."""
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, (np.generic, *ARRAYS)) and not value.ndim:
            return value.item()
        is_file = bool(place) and _takes_file(place)
        is_listed = isinstance(value, list | tuple) and not any(isinstance(each, str | os.PathLike) for each in value)
        if is_file and place[-1] == "file" and (is_listed or isinstance(value, Mapping)):
            return self._held(value, place, True)
        if place and (isinstance(value, LABELLED) or (is_file and isinstance(value, ARRAYS))):
            return self._held(value, place, is_rows)
        if isinstance(value, Mapping):
            given = {str(key): each for key, each in value.items() if each is not None}
            has_columns = "columns" in map(str.lower, given)
            table = {key: self.plain(each, (*place, key.lower()), has_columns) for key, each in given.items()}
            if len(place) == 2 and place[0] == "data":
                self._name_data(table, place)
            return table
        if isinstance(value, (list, tuple, range, pd.Index, *ARRAYS)):
            entries = value if isinstance(value, list | tuple) else np.asarray(value).tolist()
            return [self.plain(each, (*place, number)) for number, each in enumerate(entries, 1)]
        return value


def tables_of(job: Mapping[str, Any]) -> dict[str, Any]:
    """A key whose value is None is left out. The mapping and its arrays are not changed."""
    return dict(_Tables(job).plain(job, ()))


def _with_names(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_names(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_with_names(each) for each in value]
    return str(value) if isinstance(value, Path) else value


def job_of_mapping(job: Mapping[str, Any]) -> Job:
    """Validate it as a job file's tables are. Its text is their TOML."""
    tables = tables_of(job)
    validated(Job, tables, PATH)  # first, since it explains a wrong value and the writer of TOML does not
    try:
        return job_from(tables, HEADING + tomli_w.dumps(_with_names(tables)), PATH)
    except TypeError as error:
        raise InputError(f"{PATH}: holds a value that a job file could not: {error}") from None
