"""Points, polygons and faults as users give them, in local coordinates."""

from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.job.tables import TableFile
from hpc_tomo.model.grid import Grid
from hpc_tomo.parallel.ranks import Ranks

END_OF_LINE = 999.0  # as both x and y, in Irap's files of polygons


def local_places(rows: list[list[float]], grid: Grid, where: str) -> Floats:
    """(n, 2), from [x, y], or in 2D [x]. A line that is placed on the map takes either."""
    widths = {len(row) for row in rows}
    if widths != {len(grid.axes) - 1} and not (grid.is_line and widths == {2}):
        raise InputError(f"{where}: give each position as [{', '.join(grid.names[:-1])}]")
    return grid.local(np.column_stack([np.array(rows, float), np.zeros(len(rows))]))[:, :2]


def read_lines(source: list[list[float]] | Path | TableFile, grid: Grid, where: str) -> list[Floats]:
    """The vertices of polylines or polygons: one that is listed, or all in a file. Not collective."""
    if isinstance(source, list):
        return [local_places(source, grid, where)]
    source = TableFile(file=source) if isinstance(source, Path) else source
    table = read_table(source, ["x", "y"], Ranks())
    if list(table.columns) == ["x", "value"]:  # two columns without headings, which a surface would have as a profile
        table = read_table(source.model_copy(update={"columns": {"x": 1, "y": 2}}), ["x", "y"], Ranks())
    numbers = table.numbers(*grid.names_in(table.columns)[:-1])
    if len(bad := table.lines[~np.isfinite(numbers).all(axis=1)]):
        raise InputError(f"{table.path} line {bad[0]}: a position is missing or not a number")
    ends = (numbers == END_OF_LINE).all(axis=1) & (numbers.shape[1] == 2)
    lines = [numbers[~ends & (ends.cumsum() == each)] for each in range(ends.sum() + 1)]
    if ends.all():
        raise InputError(f"{table.path}: has no position")
    return [local_places(line.tolist(), grid, where) for line in lines if len(line)]
