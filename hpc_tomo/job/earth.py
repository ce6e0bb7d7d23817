"""[[layer]]: the fields and interfaces of the model, with their priors."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from hpc_tomo.job.base import Length, Name, Number, Positive, Section
from hpc_tomo.job.grid import GridKeys


class Gradient(Section):
    top: Number
    gradient: Number = 0.0


def _kind_of_start(value: Any) -> str:
    return "<table>" if isinstance(value, dict | Gradient) else "<number>"


Start = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[Gradient, Tag("<table>")], Discriminator(_kind_of_start)
]


class FixedField(Section):
    start: Start


class FieldSpec(FixedField):
    """Without `sigma` the field is fixed."""

    sigma: Positive | None = None
    correlation: list[Length] | None = None
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.sigma is not None and self.correlation is None:
            raise ValueError("sigma needs correlation: one length in metres per axis")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max")
        return self


class BaseSpec(FieldSpec):
    name: Name


class LayerSpec(Section):
    vp: FieldSpec
    vs: FieldSpec | None = None
    epsilon: FieldSpec | None = None
    eta: FieldSpec | None = None
    delta: FieldSpec | None = None
    tilt: FixedField | None = None
    azimuth: FixedField | None = None
    base: BaseSpec | None = None

    @model_validator(mode="after")
    def _epsilon_or_eta(self) -> Self:
        if self.epsilon and self.eta:
            raise ValueError("give epsilon or eta, not both")
        return self

    def fields(self) -> Iterator[tuple[str, FixedField]]:
        """The fields that are given, the base last."""
        return ((name, spec) for name, spec in self if isinstance(spec, FixedField))


class EarthKeys(GridKeys):
    layer: list[LayerSpec] = Field(min_length=1)

    @property
    def interface_names(self) -> list[str]:
        return [layer.base.name for layer in self.layer if layer.base]

    @model_validator(mode="after")
    def _layers_fit_the_grid(self) -> Self:
        for number, layer in enumerate(self.layer, 1):
            if layer.base is None and number < len(self.layer):
                raise ValueError(f"layer {number} needs a base, because another layer lies below it")
            for name, spec in layer.fields():
                axes = len(self.grid.origin) - (name == "base")
                if isinstance(spec, FieldSpec) and spec.correlation and len(spec.correlation) != axes:
                    raise ValueError(f"layer {number}, {name}.correlation: give {axes} length(s), one per axis")
        if len(set(self.interface_names)) < len(self.interface_names):
            raise ValueError("two layers' bases have the same name")
        return self
