"""[[data]]: the files of picks."""

from typing import Literal, Self

from pydantic import Field, model_validator

from hpc_tomo.job.base import Positive, Section
from hpc_tomo.job.tables import TableFile


class SlopesSpec(TableFile):
    kind: Literal["slopes"]
    sigma_t: Positive | None = None
    sigma_p: Positive | None = None


DataSpec = SlopesSpec


class DataKeys(Section):
    data: list[DataSpec] = Field(min_length=1)

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        stems = [spec.file.stem for spec in self.data]
        for stem in stems:
            if stems.count(stem) > 1:
                raise ValueError(
                    f"two data files are both named '{stem}'; results are stored by that name, so rename one"
                )
        return self
