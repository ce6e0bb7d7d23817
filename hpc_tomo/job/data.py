"""[[data]]: the files of picks."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from hpc_tomo.base.packing import stem_of
from hpc_tomo.job.base import Name, Positive, Section, nearest
from hpc_tomo.job.earth import EarthKeys
from hpc_tomo.job.moveout import MoveoutSpec
from hpc_tomo.job.noise import HasStatics, SharesNoise
from hpc_tomo.job.tables import TableFile


class SlopesSpec(TableFile, HasStatics):
    """A [[data]] table of slope picks: two-way times, with their slopes at the source and the receiver.

    The noise's standard deviations are `sigma_t` in s and `sigma_p` in s/m.
    """

    kind: Literal["slopes"]
    """What a row is."""
    sigma_t: Positive | None = None
    """The standard deviation of a time, in s. It is required unless it is a column; a column wins, and this fills its
    gaps."""
    sigma_p: Positive | None = None
    """The same for each slope, in s/m. A column `sigma_pmy` gives `pmy` its own."""
    slopes_along: Literal["ground", "level"] = "ground"
    """With `[topography]`: whether the slopes were measured along the ground, or at a fixed z."""


class DirectSpec(TableFile, HasStatics):
    """A [[data]] table of first-arrival times; `sigma_t` is their noise in seconds."""

    kind: Literal["direct"]
    """What a row is."""
    sigma_t: Positive | None = None
    """The standard deviation of a time, in s. It is required unless it is a column; a column wins, and this fills its
    gaps."""


class ReflectionSpec(TableFile, HasStatics):
    """A [[data]] table of reflection times from a named interface; `sigma_t` is their noise in seconds."""

    kind: Literal["reflection"]
    """What a row is."""
    interface: Name
    """The `name` of the layer's `base` that reflects."""
    mode: Literal["PP", "PS"] = "PP"
    """PS goes down as P and comes up as S, or qSV where the medium is anisotropic."""
    sigma_t: Positive | None = None
    """The standard deviation of a time, in s. It is required unless it is a column; a column wins, and this fills its
    gaps."""


class MarkersSpec(TableFile, SharesNoise):
    """A [[data]] table of depths of surfaces in wells; `sigma_z` is their noise in metres.

    Its columns are x, (y), z and name; optionally sigma_z and well.
    """

    kind: Literal["markers"]
    """What a row is."""
    sigma_z: Positive = 1.0
    """The standard deviation of a depth, in metres. A column of this name wins."""


KINDS = ["slopes", "moveout", "direct", "reflection", "markers"]


def _tag(table: Any) -> str:
    kind = table.get("kind") if isinstance(table, dict) else getattr(table, "kind", None)
    return f"<{kind}>"


DataSpec = Annotated[
    Annotated[SlopesSpec, Tag("<slopes>")]
    | Annotated[MoveoutSpec, Tag("<moveout>")]
    | Annotated[DirectSpec, Tag("<direct>")]
    | Annotated[ReflectionSpec, Tag("<reflection>")]
    | Annotated[MarkersSpec, Tag("<markers>")],
    Discriminator(_tag, custom_error_type="kind", custom_error_message=f"kind must be one of {', '.join(KINDS)}"),
]


def _check_reflection(spec: ReflectionSpec, earth: EarthKeys, where: str) -> None:
    names = earth.interface_names
    if spec.interface not in names:
        advice = f"the nearest is '{nearest(spec.interface, names)}'" if names else "give a [[layer]] a base"
        raise ValueError(f"{where}.interface: unknown interface '{spec.interface}': no base has that name; {advice}")
    above = earth.layer[: names.index(spec.interface) + 1]
    # Only the reflector's own layer always carries the S leg; the reader checks those up to each receiver.
    if spec.mode == "PS" and above[-1].vs is None:
        raise ValueError(f"{where}: PS data need vs, and layer {len(above)}, above '{spec.interface}', has none")


def _check_moveout(spec: MoveoutSpec, earth: EarthKeys, where: str) -> None:
    if spec.model is None and any(layer.tilt and layer.tilt.follow for layer in earth.layer):
        raise ValueError(
            f"{where}: a tilt that follows the structure is found after the picks are read, so the start model "
            "cannot be the one that migrated the gathers. Name that run with model, or give tilt a start"
        )


class DataKeys(Section):
    data: list[DataSpec] = Field(min_length=1)
    """The files of picks, which are inverted together. Results are stored under their names, which must differ."""

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        stems = [stem_of(spec.file) for spec in self.data]
        for stem in stems:
            if stems.count(stem) > 1:
                raise ValueError(
                    f"two data files are both named '{stem}'; results are stored by that name, so rename one"
                )
        return self

    @model_validator(mode="after")
    def _data_fit_the_layers(self) -> Self:
        for number, spec in enumerate(self.data, 1):
            if isinstance(spec, ReflectionSpec) and isinstance(self, EarthKeys):
                _check_reflection(spec, self, f"data[{number}]")
            if isinstance(spec, MoveoutSpec) and isinstance(self, EarthKeys):
                _check_moveout(spec, self, f"data[{number}]")
        return self
