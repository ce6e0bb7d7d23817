"""Sonic logs, summed over stretches of the well: times add up, so it is slownesses that are averaged."""

from dataclasses import dataclass, replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.tables.table import Table
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks

SPEEDS = 100.0, 12_000.0  # m/s: a log whose median lies outside is in another unit
STRETCH = 100.0  # m of the well in one traveltime: a seismic wavelength or two
FEWEST_STRETCHES = 10  # of a short log
LOGGED = 0.8  # of a stretch, at least
DRIFT = 0.03  # of a stretch's time: how far a sonic log and a seismic wave usually disagree


@dataclass(frozen=True)
class Stretches:
    """Of equal length along a well, from its top. Those that are mostly gaps of the log are left out."""

    ends: Floats  # (stretch, 2, column): the log's other columns at both ends
    slowness: Floats  # the mean, in s/m
    length: float
    gaps: int


def stretches(table: Table, rows: Floats, length: float) -> Stretches:
    """From all rows (distance along the well, slowness, other columns) of a table; `length` is roughly kept."""
    rows = rows[np.isfinite(np.delete(rows, 1, axis=1)).all(axis=1)]
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    logged = np.flatnonzero(rows[:, 1] > 0)
    if len(logged) < 2 or rows[logged[0], 0] == rows[logged[-1], 0]:
        raise InputError(f"{table.path}: has fewer than two depths with a slowness")
    rows = rows[logged[0] : logged[-1] + 1]
    if not SPEEDS[0] < (speed := 1 / np.nanmedian(rows[:, 1])) < SPEEDS[1]:
        raise InputError(
            f'{table.path}: its slowness means {speed:.3g} m/s; give its unit, as in units.slowness = "us/ft"'
        )
    along, steps = rows[:, 0], np.diff(rows[:, 0])
    sound = (rows[1:, 1] > 0) & (rows[:-1, 1] > 0) & (steps <= max(length, 10 * np.median(steps)))
    edges = np.linspace(along[0], along[-1], max(1, round(np.ptp(along) / length)) + 1)
    covered, times = (
        np.diff(np.interp(edges, along, np.append(0.0, np.cumsum(np.where(sound, steps * each, 0.0)))))
        for each in (1.0, (rows[1:, 1] + rows[:-1, 1]) / 2)
    )
    if not (kept := covered >= LOGGED * np.diff(edges)).any():
        raise InputError(f"{table.path}: its sonic log is mostly gaps")
    at_edges = np.column_stack([np.interp(edges, along, column) for column in rows[:, 2:].T])
    ends = np.stack([at_edges[:-1], at_edges[1:]], axis=1)
    return Stretches(ends[kept], times[kept] / covered[kept], float(edges[1] - edges[0]), int(np.sum(~kept)))


def interval_times(table: Table, source: TableFile, ranks: Ranks) -> Table:
    """A sonic log that is `direct` data, as the times from the top to the bottom of each stretch. Collective."""
    if source.holds != "direct" or "t" in table.columns or "slowness" not in table.columns:
        return table
    if "well" in table.columns and len(set().union(*ranks.everyone(set(table.texts("well"))))) > 1:
        raise InputError(f"{table.path}: holds the logs of several wells; choose one with select.well")
    axes = "xyz" if "ry" in table.columns else "xz"
    rows = table.numbers("md" if "md" in table.columns else "rz", "slowness", *(f"r{axis}" for axis in axes))
    rows = ranks.join(np.column_stack([rows, table.lines]))
    logged = rows[(rows[:, 1] > 0) & np.isfinite(rows[:, 0]), 0]
    found = stretches(table, rows, min(STRETCH, np.ptp(logged) / FEWEST_STRETCHES) if len(logged) else STRETCH)
    mine = ranks.share(len(found.slowness))
    columns = {end + axis: found.ends[mine, j, k] for j, end in enumerate("sr") for k, axis in enumerate(axes)}
    columns["t"] = found.slowness[mine] * found.length
    if getattr(source, "sigma_t", None) is None:
        columns["sigma_t"] = DRIFT * columns["t"]
    lines, numbers = found.ends[mine, 0, -1].astype(np.int64), np.arange(mine.start, mine.stop)
    gaps = f", without {found.gaps:,} that are mostly gaps" if found.gaps else ""
    table = replace(table, columns=columns, rows=numbers, lines=lines, total=len(found.slowness))
    return table.noting(f"Its rows are the times along {table.total:,} stretches of {found.length:.3g} m{gaps}.")
