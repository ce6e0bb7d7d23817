"""[[stage]]: what is inverted before the job's own inversion, and in what order."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from hpc_tomo.base.packing import stem_of
from hpc_tomo.job.base import Positive, Section, nearest
from hpc_tomo.job.data import DataKeys
from hpc_tomo.job.earth import EarthKeys, LayerSpec
from hpc_tomo.job.inversion import InversionKeys

_FromOne = Annotated[int, Field(ge=1, strict=True)]


class StageSpec(Section):
    """A [[stage]]: a few iterations on part of the model or the data. What is not given is as in the job."""

    iterations: _FromOne = 3
    """At most."""
    spacing: list[Positive] | None = None
    """A coarser grid for the update. Along each axis it keeps as many of the prior's smoothest modes as such a grid has
    coefficients, so a detailed start keeps its detail. Rays are still traced on the job's grid."""
    weight: Positive = 1.0
    """Multiplies the prior's term of the cost; 100 is like a tenth of every sigma."""
    layers: list[_FromOne] | None = Field(default=None, min_length=1)
    """The layers, from 1, whose fields and bases may change."""
    free: list[str] | None = Field(default=None, min_length=1)
    """The fields and interfaces that may change, by name; `"base"` means every base."""
    data: list[str] | None = Field(default=None, min_length=1)
    """The data files to use, by name without the suffix."""
    max_time: Positive | None = None
    """Leaves out picks later than this, in seconds."""

    def frees(self, number: int, layer: LayerSpec) -> list[str]:
        """The fields that it frees in the layer with this number, from 1."""
        names = {name: name for name in layer.free()}
        if layer.base and "base" in names:
            names[layer.base.name] = "base"
        if self.layers and number not in self.layers:
            return []
        return [name for name in layer.free() if not self.free or name in map(names.get, self.free)]


def _require_among(where: str, given: list[str] | None, choices: list[str], what: str) -> None:
    for name in given or ():
        if name not in choices:
            hint = f"; the nearest is '{nearest(name, choices)}'" if choices else ""
            raise ValueError(f"{where}: '{name}' is not {what}{hint}")


class StageKeys(EarthKeys, DataKeys, InversionKeys):
    """The part of a job that an inversion needs: the model, the data, [inversion] and the stages before it."""

    stage: list[StageSpec] = []
    """Easier problems to solve first."""

    def longest_laplacian(self) -> float:
        """The longest finite length of any curvature penalty, in cells; 0 if there is none."""
        specs = [spec for layer in self.layer for spec in layer.free().values()]
        pairs = [pair for spec in specs for pair in zip(spec.laplacian or (), self.grid.spacing, strict=False)]
        return max((length / step for length, step in pairs if math.isfinite(length)), default=0.0)

    @model_validator(mode="after")
    def _target_has_a_penalty(self) -> Self:
        if self.inversion.target_rms and not self.longest_laplacian():
            raise ValueError(
                "inversion.target_rms lowers a curvature penalty, and no field has one. Give a field damping, and "
                "laplacian lengths as long as the grid"
            )
        return self

    def _check_freed(self, where: str, stage: StageSpec) -> None:
        names = [name for layer in self.layer for name in layer.free()]
        names += [layer.base.name for layer in self.layer if layer.base and "base" in layer.free()]
        _require_among(f"{where}.free", stage.free, names, "a field or an interface with a sigma")
        if max(stage.layers or [1]) > len(self.layer):
            raise ValueError(f"{where}.layers: the job has {len(self.layer)} layer(s), numbered from 1")
        freed = [stage.frees(number, layer) for number, layer in enumerate(self.layer, 1)]
        if not any(freed):
            raise ValueError(f"{where}: it frees nothing; a field needs a sigma, and to be in both layers and free")
        for layer, own in zip(self.layer, freed, strict=True):
            for name, spec in layer.free().items():
                for other in spec.correlated_with:
                    if (name in own) != (other in own):
                        raise ValueError(f"{where}.free: {name} and {other} are correlated, so free both or neither")

    @model_validator(mode="after")
    def _stages_fit_the_job(self) -> Self:
        for number, stage in enumerate(self.stage, 1):
            where, own = f"stage[{number}]", self.grid.spacing
            self._check_freed(where, stage)
            stems = [stem_of(spec.file) for spec in self.data]
            _require_among(f"{where}.data", stage.data, stems, "the name of a data file, without its suffix")
            if stage.spacing is not None and len(stage.spacing) != len(own):
                raise ValueError(f"{where}.spacing: give {len(own)} lengths, one per axis")
            if any(coarse < fine for coarse, fine in zip(stage.spacing or own, own, strict=True)):
                raise ValueError(f"{where}.spacing: may not be finer than grid.spacing, on which the job ends")
        return self
