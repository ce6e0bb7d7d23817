"""The constraints' part of the results: which are active, where, and how hard they press."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Array, Floats
from hpc_tomo.constraints.constraint import Constraint
from hpc_tomo.constraints.feasibility import DRIFT
from hpc_tomo.constraints.idle import idle_warnings
from hpc_tomo.constraints.rows import ConstraintRows, Room
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.results.summary import ConstraintSummary
from hpc_tomo.results.tree import Results, Variable

_PER_UNIT = {"m/s": "s/m", "1/s": "s", "m": "1/m", "1": "1", "1/m": "m", "degree": "1/degree", "degree/m": "m/degree"}
SLACK, AT_MIN, AT_MAX, EQUAL, VIOLATED = range(5)
_STATES = {"flag_values": np.arange(5, dtype=np.int8), "flag_meanings": "slack at_min at_max equal violated"}


def _states(room: Room) -> Array:
    cases = [room.excess() > DRIFT, room.down == room.up, room.up <= DRIFT, room.down >= -DRIFT]
    return np.select(cases, [VIOLATED, EQUAL, AT_MAX, AT_MIN], SLACK).astype(np.int8)


class ConstraintRecord:
    """Writes the constraints' groups. As an observer of the samples, it also measures how well these keep to them."""

    def __init__(
        self,
        rows: ConstraintRows,
        start: EarthModel,
        final: EarthModel,
        multipliers: Floats,
        warnings: Sequence[str] = (),
    ) -> None:
        self._warnings = warnings
        self._rows, self._grid, self._multipliers = rows, final.grid, multipliers
        self._room, self._values = rows.room(final, multipliers), rows.values(final)
        self._values_at_start = rows.values(start)
        self._excess_at_start = rows.room(start, 0 * multipliers).excess()
        self._excess, self._states = self._room.excess(), _states(self._room)
        self._applies = np.isfinite(self._excess)
        self._samples, self._crossings, self._furthest = 0, np.zeros(len(rows)), np.zeros(len(rows))

    def add(self, sample: Sample) -> None:
        excess = self._room.excess((self._rows.values(sample.total) - self._values) / self._rows.scale)
        self._samples += 1
        self._crossings += excess > DRIFT
        self._furthest = np.maximum(self._furthest, excess)

    def _variables(self, constraint: Constraint, part: slice) -> dict[str, Variable]:
        """At every point of a file, or at the active points of a region."""
        quantity, units = constraint.quantity, constraint.quantity.units
        shown = self._applies[part] if constraint.lines is not None else self._states[part] != SLACK

        def at_points(values: Array, units: str, meaning: str, **attributes: Any) -> Variable:
            return Variable(values[shown], ("point",), units, meaning, distributed=True, attributes=attributes)

        axes = self._grid.names[:-1] if quantity.on_map else self._grid.names
        places = self._grid.world(constraint.points)
        multipliers = self._multipliers[part] / self._rows.scale[part]
        return {axis: at_points(places[:, k], "m", axis) for k, axis in enumerate(axes)} | {
            "value": at_points(self._values[part], units, f"{quantity.meaning} in the final model"),
            "value_start": at_points(self._values_at_start[part], units, f"{quantity.meaning} in the start model"),
            "min": at_points(constraint.lower, units, "lower limit"),
            "max": at_points(constraint.upper, units, "upper limit"),
            "multiplier": at_points(
                multipliers, _PER_UNIT[units], "fall of the cost per unit by which the limit is raised"
            ),
            "state": at_points(self._states[part], "1", "which limit is met", **_STATES),
        }

    def _summary(self, constraint: Constraint, part: slice) -> ConstraintSummary:
        """Counts and violations over all ranks' points. Collective."""
        ranks, scale = self._rows.prior.ranks, self._rows.scale[part]
        states, applies = self._states[part], self._applies[part]

        def count(which: Array) -> int:
            return ranks.sum(int(which.sum()))

        def largest(excess: Floats) -> float:
            return ranks.max(float(np.max(excess[part] * scale, initial=0.0)))

        points, quantity, sampled = count(applies), constraint.quantity, self._samples > 0
        return ConstraintSummary(
            name=constraint.name,
            quantity=quantity.meaning,
            units=quantity.units,
            points=points,
            equalities=count(applies & (constraint.lower == constraint.upper)),
            active=count(np.isin(states, (AT_MIN, AT_MAX, EQUAL))),
            violated=count(states == VIOLATED),
            violation_start=largest(self._excess_at_start),
            violation=largest(self._excess),
            multiplier_sum=ranks.sum(float(np.abs(self._multipliers[part] / scale).sum())),
            samples_beyond=count(self._crossings[part]) / (self._samples * max(points, 1)) if sampled else None,
            samples_violation=largest(self._furthest) if sampled else None,
        )

    def describe(self, results: Results, parent: str) -> list[ConstraintSummary]:
        """Add a group for each constraint under `parent`, and give their summaries. Collective."""
        summaries = []
        for number, (constraint, part) in enumerate(zip(self._rows.constraints, self._rows.parts, strict=True), 1):
            summaries.append(found := self._summary(constraint, part))
            variables = self._variables(constraint, part)
            results.add(f"{parent}/{number}", variables, name=found.name, quantity=found.quantity, units=found.units)
        return summaries

    def faults(self, summaries: Sequence[ConstraintSummary]) -> list[str]:
        """Warnings of the constraints that are broken, and of those that apply nowhere, given their summaries."""
        broken = [
            f"The final model breaks {each.name} ({each.quantity}) at {each.violated:,} of its points, by up "
            f"to {each.violation:.3g}{'' if each.units == '1' else ' ' + each.units}."
            for each in summaries
            if each.violated
        ]
        return broken + idle_warnings(self._rows.constraints, [each.points for each in summaries], "final")

    def record(self, results: Results) -> None:
        summaries = results.summary.constraints = self.describe(results, "constraints")
        results.warnings += [*self._warnings, *self.faults(summaries)]
