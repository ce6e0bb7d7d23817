"""[[macro]]"""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from hpc_tomo.job.base import Name, Number, Section
from hpc_tomo.job.constraints import ConstraintRegion


class MacroSpec(Section):
    """The mean of a quantity over a region, or a sum of earlier macro-parameters with weights."""

    name: Name
    on: str = ""  # a field, an interface's name, or "thickness"
    layer: Annotated[int, Field(ge=1, strict=True)] | None = None
    derivative: Literal["x", "y", "z"] | None = None
    region: ConstraintRegion = ConstraintRegion()
    illuminated: StrictBool = False
    combine: dict[str, Number] = {}

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.on) == bool(self.combine) or (self.combine and self.model_fields_set != {"name", "combine"}):
            raise ValueError("give on, for the mean of a quantity; or a name and combine alone")
        return self


class MacroKeys(Section):
    macro: list[MacroSpec] = []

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
