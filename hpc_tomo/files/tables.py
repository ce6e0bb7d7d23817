"""Tables of picks and points, read by all ranks together."""

import io
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from hpc_tomo.arrays import Array, Floats, Integers
from hpc_tomo.errors import InputError
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks


@dataclass(frozen=True)
class Table:
    """This rank's rows of a file. Names are in lower case, numbers in SI units, and missing ones NaN."""

    path: Path
    columns: Mapping[str, Array]  # floats, or objects for text
    rows: Integers  # each row's place among the file's rows, from 0
    lines: Integers  # and its line in the file, from 1
    total: int

    def __len__(self) -> int:
        return len(self.rows)

    def numbers(self, *names: str) -> Floats:
        """Columns side by side."""
        for name in names:
            if name not in self.columns:
                raise InputError(
                    f"{self.path}: no column '{name}'; it needs {', '.join(names)}, and has {', '.join(self.columns)}"
                )
        return np.column_stack([self.columns[name] for name in names])

    def take(self, which: Array) -> "Table":
        columns = {name: values[which] for name, values in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[which], lines=self.lines[which])

    def routed(self, ranks: Ranks, destination: Integers) -> "Table":
        """The rows that this rank is sent. Collective."""
        columns = {name: ranks.route(values, destination) for name, values in self.columns.items()}
        rows, lines = ranks.route(self.rows, destination), ranks.route(self.lines, destination)
        return replace(self, columns=columns, rows=rows, lines=lines)

    def in_input_order(self, ranks: Ranks, values: Array) -> Array:
        """Values for this rank's rows, rearranged so that each rank has its even share of the file's. Collective."""
        owner = np.searchsorted(ranks.split(self.total), self.rows, side="right") - 1
        return ranks.route(values, owner)[np.argsort(ranks.route(self.rows, owner))]


def _own_lines(path: Path, ranks: Ranks) -> tuple[list[str], bytes]:
    with path.open("rb") as file:
        names = [name.strip().lower() for name in file.readline().decode("utf-8-sig", "replace").split(",")]
        first = file.tell()
        share, ends = ranks.share(path.stat().st_size - first), []
        for end in (share.start, share.stop):
            file.seek(max(first + end - 1, 0))
            ends.append(file.tell() + len(file.readline()))
        file.seek(ends[0])
        return names, file.read(ends[1] - ends[0])


def read_table(source: TableFile, numeric: Collection[str], ranks: Ranks) -> Table:
    """Each rank reads a part. Columns named in `numeric` are floats; so is any other that holds only numbers."""
    path = source.file
    with ranks.agree():
        try:
            names, text = _own_lines(path, ranks)
            frame = pd.read_csv(
                io.BytesIO(text), names=names, index_col=False, skip_blank_lines=False, low_memory=False
            )
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    first_line = 2 + sum(ranks.everyone(len(frame))[: ranks.rank])
    frame = frame.dropna(how="all")
    counts, columns = ranks.everyone(len(frame)), {}
    if not sum(counts):
        raise InputError(f"{path}: has no rows")
    for name in names:
        values = pd.to_numeric(frame[name], errors="coerce").to_numpy(float)
        is_text = name not in numeric and ranks.max(int((np.isnan(values) & frame[name].notna()).any()))
        columns[name] = frame[name].fillna("").astype(str).to_numpy(object) if is_text else values
    rows = sum(counts[: ranks.rank]) + np.arange(len(frame))
    return Table(path, columns, rows, first_line + frame.index.to_numpy(np.int64), sum(counts))
