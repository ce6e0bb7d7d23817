"""The constraints' part of the results: which are active, where, and how hard they press."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_tomo.arrays import Floats
from hpc_tomo.constraints.feasibility import DRIFT
from hpc_tomo.constraints.rows import ConstraintRows
from hpc_tomo.files.results import Results, Variable
from hpc_tomo.model.earth import Model
from hpc_tomo.posterior.sampling import Sample

_PER_UNIT = {"m/s": "s/m", "1/s": "s", "m": "1/m", "1": "1", "1/m": "m", "degree": "1/degree", "degree/m": "m/degree"}
_STATES = {"flag_values": np.arange(5, dtype=np.int8), "flag_meanings": "slack at_min at_max equal violated"}
VIOLATED = 4


class ConstraintRecord:
    """Writes the constraints' groups. As an observer of the samples, it also measures how well these keep to them."""

    def __init__(
        self, rows: ConstraintRows, start: Model, final: Model, multipliers: Floats, warnings: Sequence[str] = ()
    ) -> None:
        self._warnings = warnings
        self._rows, self._start, self._final, self._multipliers = rows, start, final, multipliers
        self._room, self._values = rows.room(final, multipliers), rows.values(final)
        self._samples, self._crossings, self._furthest = 0, np.zeros(len(rows)), np.zeros(len(rows))

    def add(self, sample: Sample) -> None:
        excess = self._room.excess((self._rows.values(sample.total) - self._values) / self._rows.scale)
        self._samples += 1
        self._crossings += excess > DRIFT
        self._furthest = np.maximum(self._furthest, excess)

    def _states(self) -> Any:
        room = self._room
        cases = [room.excess() > DRIFT, room.down == room.up, room.up <= DRIFT, room.down >= -DRIFT]
        return np.select(cases, [VIOLATED, 3, 2, 1], 0).astype(np.int8)

    def describe(self, results: Results, parent: str) -> list[dict[str, Any]]:
        """Add a group for each constraint under `parent`, and give their summaries. Collective."""
        rows, ranks, grid = self._rows, self._rows.prior.ranks, self._final.grid
        states, applies, summaries = self._states(), np.isfinite(self._room.excess()), []
        before, at_start = rows.room(self._start, 0 * self._multipliers).excess(), rows.values(self._start)
        for number, (constraint, part) in enumerate(zip(rows.constraints, rows.parts, strict=True), 1):
            quantity, scale = constraint.quantity, rows.scale[part]
            shown = applies[part] if constraint.lines is not None else states[part] > 0
            units, multipliers = quantity.units, self._multipliers[part] / scale
            points = zip(grid.names[: -1 if quantity.on_map else None], grid.world(constraint.points).T, strict=False)
            columns: dict[str, tuple[Any, str, str]] = {name: (values, "m", name) for name, values in points}
            columns |= {
                "value": (self._values[part], units, f"{quantity.meaning} in the final model"),
                "value_start": (at_start[part], units, f"{quantity.meaning} in the start model"),
                "min": (constraint.lower, units, "lower limit"),
                "max": (constraint.upper, units, "upper limit"),
                "multiplier": (multipliers, _PER_UNIT[units], "fall of the cost per unit by which the limit is raised"),
            }
            variables = {
                name: Variable(values[shown], ("point",), unit, meaning, spread=True)
                for name, (values, unit, meaning) in columns.items()
            }
            variables["state"] = Variable(states[part][shown], ("point",), "1", "which limit is met", True, _STATES)
            described = {"name": constraint.name, "quantity": quantity.meaning, "units": units}
            results.add(f"{parent}/{number}", variables, **described)
            points_in_use = ranks.sum(int(applies[part].sum()))
            summary: dict[str, Any] = described | {
                "points": points_in_use,
                "equalities": ranks.sum(int(np.sum(applies[part] & (constraint.lower == constraint.upper)))),
                "active": ranks.sum(int(np.sum((states[part] > 0) & (states[part] < VIOLATED)))),
                "violated": ranks.sum(int(np.sum(states[part] == VIOLATED))),
                "violation_start": ranks.max(float(np.max(before[part] * scale, initial=0.0))),
                "violation": ranks.max(float(np.max(self._room.excess()[part] * scale, initial=0.0))),
                "multiplier_sum": ranks.sum(float(np.abs(multipliers).sum())),
            }
            if self._samples:
                crossings = ranks.sum(float(self._crossings[part].sum()))
                summary["samples_beyond"] = crossings / (self._samples * max(points_in_use, 1))
                summary["samples_violation"] = ranks.max(float(np.max(self._furthest[part] * scale, initial=0.0)))
            summaries.append(summary)
        return summaries

    def record(self, results: Results) -> None:
        summaries = results.summary["constraints"] = self.describe(results, "constraints")
        results.warnings += [*self._warnings, *violation_warnings(summaries)]


def violation_warnings(summaries: Sequence[dict[str, Any]]) -> list[str]:
    return [
        f"The final model breaks {each['name']} ({each['quantity']}) at {each['violated']:,} of its points, by up to "
        f"{each['violation']:.3g}{'' if each['units'] == '1' else ' ' + each['units']}."
        for each in summaries
        if each["violated"]
    ]
