"""Points, polygons and faults as users give them, in local coordinates."""

from pathlib import Path

import numpy as np

from hpc_tomo.arrays import Floats
from hpc_tomo.errors import InputError
from hpc_tomo.files.tables import read_table
from hpc_tomo.job.tables import TableFile
from hpc_tomo.model.grid import Grid
from hpc_tomo.parallel.ranks import Ranks


def local_places(rows: list[list[float]], grid: Grid, where: str) -> Floats:
    """(n, 2), from [x, y], or in 2D [x]. A line that is placed on the map takes either."""
    widths = {len(row) for row in rows}
    if widths != {len(grid.axes) - 1} and not (grid.is_line and widths == {2}):
        raise InputError(f"{where}: give each position as [{', '.join(grid.names[:-1])}]")
    return grid.local(np.column_stack([np.array(rows, float), np.zeros(len(rows))]))[:, :2]


def read_line(line: list[list[float]] | Path | TableFile, grid: Grid, where: str) -> Floats:
    """The vertices of a polyline or polygon, listed or in a file. Not collective."""
    if not isinstance(line, list):
        table = read_table(TableFile(file=line) if isinstance(line, Path) else line, ["x", "y"], Ranks())
        numbers = table.numbers(*grid.names_in(table.columns)[:-1])
        if len(bad := table.lines[~np.isfinite(numbers).all(axis=1)]):
            raise InputError(f"{table.path} line {bad[0]}: a position is missing; give each line a file of its own")
        line = numbers.tolist()
    assert isinstance(line, list)
    return local_places(line, grid, where)
