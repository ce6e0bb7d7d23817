"""How well a survey's stations suit its grid."""

import numpy as np

from hpc_tomo.base.frame import Frame
from hpc_tomo.model.grid import Grid
from hpc_tomo.observations.base import Observations, per_pick
from hpc_tomo.observations.topography import table_warnings
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.summary import OffLine
from hpc_tomo.results.tree import Results

NOTABLE_OFF_LINE = 0.5  # cells
NOTABLE_FEATHER = 30.0  # degrees; streamers seldom drift half as far


def _record_off_line(results: Results, grid: Grid, data: Observations, ranks: Ranks) -> None:
    """How far the stations of a 2D job are from its line, if their file says."""
    columns = data.table.columns
    ends = [end for end in ("s", "r", "") if f"{end}x" in columns and f"{end}y" in columns]
    if not ends or any(columns[end + name].dtype.kind != "f" for end in ends for name in "xy"):
        return
    across = np.column_stack(
        [(grid.frame or Frame()).from_map(data.table.numbers(f"{end}x", f"{end}y"))[:, 1] for end in ends]
    )
    if not grid.frame:
        low, high = ranks.quantiles(across.ravel(), [0.01, 0.99])
        if high - low > 2 * NOTABLE_OFF_LINE * grid.spacing[0]:
            results.warnings.append(
                f"The y coordinates in '{data.name}' span {high - low:,.0f} m, and this 2D job ignores them. If they "
                "are map coordinates, set grid.line."
            )
        return
    distance = np.abs(across).max(axis=1)
    median, furthest = ranks.quantiles(distance, [0.5, 1.0])
    meaning = "distance from the line of the station that is furthest from it"
    results.add(f"data/{data.name}", {"off_line": per_pick(data.table.in_input_order(ranks, distance), "m", meaning)})
    results.summary.off_line[data.name] = OffLine(float(median), float(furthest))
    if furthest > NOTABLE_OFF_LINE * grid.spacing[0]:
        results.warnings.append(
            f"Stations in '{data.name}' lie up to {furthest:,.1f} m off the line (the median is {median:,.1f} m). They "
            "were projected onto it with their true offsets, which is right only where the earth is the same across it."
        )


def _check_streamers(results: Results, grid: Grid, data: Observations, ranks: Ranks) -> None:
    if "pmy" not in data.table.columns or data.components == 2 or not grid.rotation:
        return
    offsets = grid.local_vectors(data.table.numbers("rx", "ry", "rz") - data.table.numbers("sx", "sy", "sz"))
    feather = ranks.median(np.degrees(np.arctan2(np.abs(offsets[:, 1]), np.abs(offsets[:, 0]))))
    if feather > NOTABLE_FEATHER:
        results.warnings.append(
            f"The offsets in '{data.name}' lie {feather:.0f}° from the grid's x axis, along which streamers' psx and "
            "prx are taken to be measured. Check grid.rotation."
        )


def record_stations(results: Results, grid: Grid, data: Observations, ranks: Ranks) -> None:
    """Warn of stations far off a 2D job's line, or of streamers that lie across a 3D grid's x axis. Collective."""
    results.warnings += table_warnings(data.table, grid, ranks)
    if data.table.notes:
        results.add(f"data/{data.name}", {}, comment=" ".join(data.table.notes))
    if len(grid.axes) == 2:
        _record_off_line(results, grid, data, ranks)
    else:
        _check_streamers(results, grid, data, ranks)
