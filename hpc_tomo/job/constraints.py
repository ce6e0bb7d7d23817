"""[[constraint]] and [[scenario]]"""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from hpc_tomo.job.base import Count, Name, Number, Positive, Section
from hpc_tomo.job.tables import TableFile

Range = Annotated[list[Number], Field(min_length=2, max_length=2)]


class ConstraintRegion(Section):
    """A box on the axes of the results. An axis that is left out is unbounded."""

    x: Range | None = None
    """[least, greatest] in metres; they may be equal."""
    y: Range | None = None
    """The same along y."""
    z: Range | None = None
    """The same in depth."""

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        for axis, ends in self:
            if ends and ends[0] > ends[1]:
                raise ValueError(f"give {axis} as [least, greatest]")
        return self


class _Constraint(Section):
    on: str
    """A field, an interface's name for its depth, or `"thickness"`."""
    name: Name | None = None
    """What messages and the report call it."""
    layer: Annotated[int, Field(ge=1, strict=True)] | None = None
    """A layer's number, from 1 at the top. Without it, every layer where the field is free."""
    derivative: Literal["x", "y", "z"] | None = None
    """Constrain the derivative along this axis of the grid instead."""
    min: Number | None = None
    """A lower limit."""
    max: Number | None = None
    """An upper limit."""
    value: Number | None = None
    """An equality, in place of `min` and `max`."""
    tolerance: Positive | None = None
    """How far from its value the quantity may be."""

    @property
    def is_bound(self) -> bool:
        return self.min is not None or self.max is not None

    @model_validator(mode="after")
    def _one_kind_of_limit(self) -> Self:
        if self.is_bound and (self.value is not None or self.tolerance is not None):
            raise ValueError("give min and max, or value and tolerance, but not some of each")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max")
        return self


class RegionConstraint(_Constraint):
    """A [[constraint]] that holds throughout a box, by default the whole grid."""

    region: ConstraintRegion = ConstraintRegion()
    """Where it holds; by default the whole grid. A `file` of points may take its place."""

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if not self.is_bound and self.value is None:
            raise ValueError("give min, max or value, or a file of points")
        return self


class PointConstraint(_Constraint, TableFile):
    """A [[constraint]] at the points of a table. Without min, max or value, the limits are the file's."""


def _kind_of_constraint(table: Any) -> str:
    at_points = isinstance(table, PointConstraint) or (isinstance(table, dict) and "file" in table)
    return "<points>" if at_points else "<region>"


ConstraintSpec = Annotated[
    Annotated[RegionConstraint, Tag("<region>")] | Annotated[PointConstraint, Tag("<points>")],
    Discriminator(_kind_of_constraint),
]


class ScenarioSpec(Section):
    """A [[scenario]]: a named set of constraints to add to the job's own."""

    name: Name
    """Its name in the results."""
    constraint: list[ConstraintSpec] = Field(min_length=1)
    """A list of constraints, added to the job's own."""
    samples: Count = 0
    """So many samples give it error bars of its own."""


class ConstraintKeys(Section):
    constraint: list[ConstraintSpec] = []
    """Equalities and bounds on the model."""
    scenario: list[ScenarioSpec] = []
    """The job again, with more constraints."""

    @model_validator(mode="after")
    def _distinct_constraints_and_scenarios(self) -> Self:
        if len({scenario.name for scenario in self.scenario}) < len(self.scenario):
            raise ValueError("two scenarios have the same name")
        for more in ([], *(scenario.constraint for scenario in self.scenario)):
            names = [spec.name for spec in self.constraint + more if spec.name]
            for name in names:
                if names.count(name) > 1:
                    raise ValueError(f"two constraints are both named '{name}'")
        return self
