"""[[macro]]"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpc_tomo.job.base import Name, Section
from hpc_tomo.job.constraints import ConstraintRegion


class MacroSpec(Section):
    """The mean of a quantity over a region."""

    name: Name
    on: str  # a field, an interface's name, or "thickness"
    layer: Annotated[int, Field(ge=1, strict=True)] | None = None
    derivative: Literal["x", "y", "z"] | None = None
    region: ConstraintRegion = ConstraintRegion()


class MacroKeys(Section):
    macro: list[MacroSpec] = []

    @model_validator(mode="after")
    def _distinct_macros(self) -> Self:
        names = [macro.name for macro in self.macro]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two macro-parameters are both named '{name}'")
        return self
