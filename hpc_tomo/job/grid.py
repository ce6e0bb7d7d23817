"""[grid]"""

from typing import Self

from pydantic import Field, model_validator

from hpc_tomo.job.base import Number, Positive, Section


class GridSpec(Section):
    origin: list[Number] = Field(min_length=2, max_length=3)
    extent: list[Positive]
    spacing: list[Positive]

    @model_validator(mode="after")
    def _same_dimension(self) -> Self:
        if not len(self.origin) == len(self.extent) == len(self.spacing):
            raise ValueError("origin, extent and spacing must all be [x, z] or all be [x, y, z]")
        return self


class GridKeys(Section):
    grid: GridSpec
