"""Finding bad rows. A few are counted and reported; a file of mostly bad rows is refused."""

from collections.abc import Callable

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.tables.reading import Table
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import Parameter
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays import status

MOST_BAD = 0.5  # of a file's rows
SLOWEST_PATH = 12.0  # grid diagonals at the mean vp: room for a slow converted wave, and far short of milliseconds


def sigma_column(table: Table, name: str, default: float | None) -> Floats:
    """The file's column, with the job's value in its gaps or in its place."""
    if name not in table.columns and default is None:
        raise InputError(f"{table.path}: {name} is needed, as a column of the file or a key of its [[data]] table")
    values = table.columns.get(name, np.full(len(table), np.nan))
    return np.where(np.isnan(values), np.nan if default is None else default, values)


class Screen:
    """Finds the rows of a table that cannot be traced, and keeps each one's first fault as its `status`."""

    def __init__(self, table: Table, model: EarthModel) -> None:
        self._table, self._model = table, model
        self.status: Integers = np.zeros(len(table), np.int8)
        self._examples: dict[int, tuple[int, str]] = {}

    def reject(self, bad: Mask, code: int, explain: str | Callable[[int], str]) -> None:
        """`explain` says what is wrong with a row, and what to do if most are like it."""
        fresh = np.flatnonzero(bad & (self.status == status.FITTED))
        self.status[fresh] = code
        if len(fresh):
            row = fresh[self._table.lines[fresh].argmin()]
            example = int(self._table.lines[row]), explain if isinstance(explain, str) else explain(row)
            self._examples[code] = min(self._examples.get(code, example), example)

    def require_numbers(self, names: list[str]) -> None:
        """Reject the rows in which one of these columns is not a finite number."""
        missing = ~np.isfinite(self._table.numbers(*names))
        self.reject(
            np.asarray(missing.any(axis=1)),
            status.MISSING_VALUE,
            lambda row: f"{names[missing[row].argmax()]} is missing or not a number",
        )

    def require_sigmas(self, sigmas: Floats) -> None:
        """One for each row, or several."""
        sound = np.asarray(np.all(np.isfinite(sigmas) & (sigmas > 0), axis=tuple(range(1, sigmas.ndim))))
        self.reject(~sound, status.BAD_SIGMA, "a sigma is missing, zero or negative")

    def require_inside(self, points: Floats, what: str) -> None:
        """Reject the rows whose local point (row, 3) is outside the grid. `what` names it in the message."""
        grid = self._model.grid

        def explain(row: int) -> str:
            corners = (points[row], np.zeros(3), grid.extent)
            here, low, high = (", ".join(f"{value:.10g}" for value in grid.world(point)) for point in corners)
            return (
                f"the {what} at ({here}) is outside the grid, which runs from ({low}) to ({high}). Positions are in "
                "metres and z is depth, so elevations are negative; check the units, grid.origin and grid.extent"
            )

        self.reject(~grid.contains(points), status.OFF_GRID, explain)

    def require_seconds(self, times: Floats) -> None:
        """Reject times that are not positive, or too long for any ray in the grid, as milliseconds would be."""
        model = self._model
        slowest = min(model.mean(Parameter(layer, "vp")) for layer in range(model.layers))
        longest = SLOWEST_PATH * float(np.linalg.norm(model.grid.extent)) / slowest
        self.reject(times <= 0, status.BAD_TIME, lambda row: f"t is {times[row]:g}; times must be positive")
        self.reject(
            times > longest,
            status.BAD_TIME,
            lambda row: (
                f"t is {times[row]:g}, too long for this grid; times are in seconds. "
                'If they are in milliseconds, set units.t = "ms"'
            ),
        )

    def judge(self, ranks: Ranks) -> None:
        """Refuse the file if most rows are bad, naming the first row with the commonest fault. Collective."""
        counts = ranks.sum(np.bincount(self.status, minlength=len(status.MEANINGS)))
        bad = self._table.total - counts[status.FITTED]
        if bad > MOST_BAD * self._table.total:
            commonest = 1 + int(counts[1:].argmax())
            line, text = min(filter(None, ranks.everyone(self._examples.get(commonest))))
            raise InputError(
                f"{self._table.path} line {line}: {text}. {bad:,} of its {self._table.total:,} rows are unusable."
            )
