"""Reading the picks of a first job as that job will, with any keys of a [[data]] table."""

import json
import os
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.pick_columns import RADIUS
from hpc_tomo.files.grids.cubes import is_segy
from hpc_tomo.files.tables.reading import Table, read_table
from hpc_tomo.job.data import DirectSpec
from hpc_tomo.job.reading import validated
from hpc_tomo.job.tables import TableFile
from hpc_tomo.observations.slopes import COLUMNS
from hpc_tomo.parallel.ranks import Ranks

NUMERIC = (*COLUMNS, RADIUS)
LEVEL = (
    "The file has no depths, so sz and rz are assumed to be 0. If the stations are not level, set below.sz and "
    "below.rz to a table of x and z."
)


@dataclass(frozen=True)
class Picks:
    """A table, the kind of its data, and the keys that it was read with."""

    kind: str
    table: Table
    source: TableFile

    @property
    def remarks(self) -> list[str]:
        """Sentences on what was assumed, and on what is not used."""
        unused = [name for name in self.table.columns if name not in (*NUMERIC, "phase", *self.source.select)]
        carried = (
            f"Not used, but carried into the results: {', '.join(unused)}. If one is the times' error, set "
            "columns.sigma_t to its heading."
        )
        is_notable = unused and RADIUS not in self.table.columns  # the picker's own columns are no surprise
        return [*self.table.notes, *self.table.warnings, *([carried] if is_notable else [])]

    def key_lines(self, job: Path) -> list[str]:
        """The file, its keys and the remarks, as lines of the [[data]] table of a job stored at this path."""
        remarks = [f"# {line}" for remark in self.remarks for line in textwrap.wrap(_printable(remark), 110)]
        keys = self.source.model_dump(exclude_defaults=True, exclude={"kind"})
        return [*_assignments(keys, job.parent), *remarks]


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def toml_value(value: Any, folder: Path) -> str:
    """As TOML, with paths relative to a folder. A JSON string is a TOML string, if what is beyond ASCII is kept."""
    if isinstance(value, Path):
        value = Path(os.path.relpath(value.parent.resolve() / value.name, folder.resolve())).as_posix()
    if isinstance(value, dict):
        return "{ " + ", ".join(_assignments(value, folder)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(toml_value(each, folder) for each in value) + "]"
    return f"{value:.15g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _assignments(table: Mapping[str, Any], folder: Path, prefix: str = "") -> Iterator[str]:
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _assignments(value, folder, f"{prefix}{_key(name)}.")
        else:
            yield f"{prefix}{_key(name)} = {toml_value(value, folder)}"


def _read_as_its_kind(source: TableFile, ranks: Ranks) -> tuple[str, Table]:
    path, refusal = source.file, None
    try:
        table = read_table(source, NUMERIC, ranks)
        if "psx" in table.columns:
            return "slopes", table
    except InputError as error:  # a checkshot's headings make sense only as those of first arrivals
        refusal = error
    table = read_table(DirectSpec(kind="direct", **dict(source)), NUMERIC, ranks)
    if {"psx", "prx"} & table.columns.keys():
        raise refusal or InputError(f"{path}: has the slope prx, and needs psx too")
    if {"moveout", "gamma"} & table.columns.keys():
        raise InputError(
            f"{path}: holds picks on migrated gathers, which need the model that migrated them. Write a job that "
            'starts from that model, with kind = "moveout"'
        )
    return "direct", table


def read_picks(path: Path, keys: Mapping[str, Any], ranks: Ranks, given_by: str = "--set") -> Picks:
    """Read slope picks or first arrivals. Files in `keys` are relative to the working folder. Collective."""
    with ranks.agree():
        if is_segy(path):
            raise InputError(f"{path}: holds traces, not picks. Make picks of them first, with hpc-tomo pick")
    source = validated(TableFile, {**keys, "file": path}, Path(given_by))
    kind, table = _read_as_its_kind(source, ranks)
    if {"sx", "rx"} <= table.columns.keys() and not {"sz", "rz"} & table.columns.keys():
        others = [name for name in table.columns if name not in (*NUMERIC, "phase")]
        if any(re.search(r"z|depth|elev|height|alt", name) for name in others):
            table.numbers("sz", "rz")  # which lists the columns, one of which may be a depth
        source = source.model_copy(update={"constants": {**source.constants, "sz": 0.0, "rz": 0.0}})
        kind, table = _read_as_its_kind(source, ranks)
        table = table.noting(LEVEL)
    return Picks(kind, table, source)
