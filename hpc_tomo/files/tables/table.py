"""A table of picks or points, as a rank holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Integers, Mask
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.tables.headings import FAMILY, listed
from hpc_tomo.parallel.ranks import Ranks

_BY_MEASURED_DEPTH = ". For depths along a well give deviation, or well and kb"


@dataclass(frozen=True)
class Table:
    """This rank's rows of a file. Names are in lower case, numbers in SI units, and missing ones NaN."""

    path: Path
    columns: Mapping[str, Array]  # floats, or objects for text
    rows: Integers  # each row's place among the file's rows, from 0
    lines: Integers  # and its line in the file, from 1; in a binary file, its number
    total: int
    notes: tuple[str, ...] = ()  # sentences on what was assumed or left out; the same on every rank
    warnings: tuple[str, ...] = ()  # likewise, on what may be wrong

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
                    + (f', or below.{name} = "ground" or a file of its depths' if name in ("sz", "rz") else "")
                    + (_BY_MEASURED_DEPTH if is_place and {"md", "tvd"} & self.columns.keys() else "")
                )
        return np.column_stack([self.columns[name] for name in names])

    def take(self, which: Array) -> "Table":
        """The table of those of this rank's rows that a mask or indices choose; `total` stays the file's."""
        columns = {name: values[which] for name, values in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[which], lines=self.lines[which])

    def texts(self, name: str) -> Array:
        """A column as text, also where it looks like numbers. A missing value is empty."""
        values = self.columns[name]
        if values.dtype.kind == "f":
            return np.array(["" if np.isnan(value) else f"{value:.15g}" for value in values], object)
        return np.array([str(value).strip() for value in values], object)

    def keeping(self, which: Mask, ranks: Ranks) -> "Table":
        """As if the file had only the rows that a mask chooses. The ranks must hold runs of its rows. Collective."""
        counts = ranks.everyone(int(which.sum()))
        return replace(self.take(which), rows=sum(counts[: ranks.rank]) + np.arange(which.sum()), total=sum(counts))

    def with_columns(self, **columns: Array) -> "Table":
        """The table with these columns added or replaced."""
        return replace(self, columns={**self.columns, **columns})

    def noting(self, *notes: str) -> "Table":
        return replace(self, notes=self.notes + notes)

    def warning(self, *warnings: str) -> "Table":
        return replace(self, warnings=self.warnings + warnings)

    def routed(self, ranks: Ranks, destination: Integers) -> "Table":
        """The rows that this rank is sent. Collective."""
        columns = {name: ranks.route(values, destination) for name, values in self.columns.items()}
        rows, lines = ranks.route(self.rows, destination), ranks.route(self.lines, destination)
        return replace(self, columns=columns, rows=rows, lines=lines)

    def in_input_order(self, ranks: Ranks, values: Array) -> Array:
        """Values for this rank's rows, rearranged so that each rank has its even share of the file's. Collective."""
        return ranks.in_order(values, self.rows, self.total)
