"""[[macro]]"""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from hpc_tomo.job.base import Name, Number, Section
from hpc_tomo.job.constraints import ConstraintRegion


class MacroSpec(Section):
    """The mean of a quantity over a region, or a sum of earlier macro-parameters with weights."""

    name: Name
    """Its name in the results."""
    on: str = ""
    """A field, an interface's name for its depth, or `"thickness"`, which is negative where interfaces cross."""
    layer: Annotated[int, Field(ge=1, strict=True)] | None = None
    """For a field, take only the points in this layer of the final model. For `"thickness"`, which layer."""
    derivative: Literal["x", "y", "z"] | None = None
    """Take the mean of the derivative along this axis of the grid."""
    region: ConstraintRegion = ConstraintRegion()
    """By default the whole grid."""
    illuminated: StrictBool = False
    """Take only the part of the region where some pick depends on the quantity."""
    combine: dict[str, Number] = {}
    """In place of all but `name`: weights without units on earlier macro-parameters, as in `{ upper = 1, lower = -1
    }`."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.on) == bool(self.combine) or (self.combine and self.model_fields_set != {"name", "combine"}):
            raise ValueError("give on, for the mean of a quantity; or a name and combine alone")
        return self


class MacroKeys(Section):
    macro: list[MacroSpec] = []
    """Means over regions, with their errors."""

    @model_validator(mode="after")
    def _distinct_macros(self) -> Self:
        names = [macro.name for macro in self.macro]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two macro-parameters are both named '{name}'")
        for place, macro in enumerate(self.macro):
            for name in sorted(macro.combine.keys() - set(names[:place])):
                raise ValueError(f"macro '{macro.name}' combines '{name}', but no macro before it has that name")
        return self
