"""[[horizon]]"""

from typing import Literal, Self

from pydantic import model_validator

from hpc_tomo.job.base import Name, Number, Section
from hpc_tomo.job.tables import TableFile


class HorizonSpec(TableFile):
    name: Name
    domain: Literal["time", "depth"] = "time"
    datum: Number | None = None  # the depth of zero time; by default 0, or the grid's top if 0 is outside the grid


class StructureKeys(Section):
    horizon: list[HorizonSpec] = []

    @model_validator(mode="after")
    def _distinct_horizons(self) -> Self:
        if len({horizon.name for horizon in self.horizon}) < len(self.horizon):
            raise ValueError("two horizons have the same name")
        return self
