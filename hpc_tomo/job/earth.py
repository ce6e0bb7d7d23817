"""[[layer]]: the fields and interfaces of the model, with their priors."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from hpc_tomo.base.arrays import Floats
from hpc_tomo.job.base import Length, Name, Number, Positive, Section
from hpc_tomo.job.grid import GridKeys
from hpc_tomo.job.tables import CubeFile, TableFile

PICKS = ("picks",)  # the `follow` that takes its dips from the migrated slope picks


class Gradient(Section):
    """A value that is linear in depth: `top` at the grid's top, changing by `gradient` per metre downward."""

    top: Number
    """The value at the grid's top."""
    gradient: Number = 0.0
    """Its rise for each metre of depth."""


class Profile(Section):
    """Values at depths in metres below the ground, or the grid's top: linear between them, and level beyond."""

    depths: list[Number] = Field(min_length=1)
    """Rising, in metres. The splines round the corners over about a cell."""
    values: list[Number]
    """One for each depth."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.values) != len(self.depths) or (np.diff(self.depths) <= 0).any():
            raise ValueError("give depths that rise, and one of the values for each")
        return self


class FieldFile(CubeFile, TableFile):
    """A cube, a section, a map or a table."""


def _kind_of_value(value: Any) -> str:
    if isinstance(value, str | Path | FieldFile) or (isinstance(value, dict) and "file" in value):
        return "<file>"
    return "<table>" if isinstance(value, dict | Gradient) else "<number>"


def _kind_of_start(value: Any) -> str:
    is_profile = isinstance(value, Profile) or (isinstance(value, dict) and {"depths", "values"} & value.keys())
    return "<profile>" if is_profile else _kind_of_value(value)


def _as_table(value: Any) -> Any:
    return {"file": value} if isinstance(value, str | Path) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


_Gradient = Annotated[Gradient, Tag("<table>")]
_File = Annotated[FieldFile, BeforeValidator(_as_table), Tag("<file>")]
_Profile = Annotated[Profile, Tag("<profile>")]
Start = Annotated[Annotated[Number, Tag("<number>")] | _Gradient | _Profile | _File, Discriminator(_kind_of_start)]
Sigma = Annotated[Annotated[Positive, Tag("<number>")] | _Gradient | _File, Discriminator(_kind_of_value)]
Follow = Annotated[tuple[Name, ...], BeforeValidator(_as_list)]
Reach = Annotated[float, Field(ge=0, allow_inf_nan=True, strict=True)]


class FixedField(Section):
    """A field that is given and not inverted: a number, a gradient, a profile or a file."""

    start: Start
    """The start model, which is also the prior's mean: a number, a gradient, a profile or a file."""


class TiltSpec(FixedField):
    """The symmetry axis's angle from the vertical: given in degrees, or normal to what it is to `follow`."""

    start: Start = 0.0
    """In degrees, given as a field's start is."""
    follow: Follow = ()
    """`"picks"`, or names of horizons and interfaces. The axis is normal to their dips, which sets the azimuth too."""

    @model_validator(mode="after")
    def _given_or_following(self) -> Self:
        if ("start" in self.model_fields_set) == bool(self.follow):
            raise ValueError("give either start, or follow for an axis that is normal to the structure")
        return self


class FieldSpec(FixedField):
    """A field's start, prior and bounds. It is free if it has a sigma, a damping or a uniform distribution."""

    sigma: Sigma | None = None
    """The prior's standard deviation: a number, a gradient, or a file with a column `sigma` or `value`."""
    log_sigma: Positive | None = None
    """In place of `sigma` for a lognormal field: the standard deviation of its logarithm."""
    correlation: list[Length] | None = None
    """Required with a sigma: one length in metres for each axis, without depth for an interface. `inf` makes the update
    constant along that axis."""
    smoothness: Annotated[float, Field(ge=0.5, le=8, strict=True)] | None = None
    """Matérn's ν, from 0.5 to 8; by default 3 in 2D and 2.5 in 3D. With 1 or less and long lengths, the field varies at
    every scale, as sonic logs do."""
    damping: Sigma | None = None
    """In place of `sigma`, for the prior of Messud et al.; in the field's unit, and in the same forms."""
    laplacian: list[Reach] | None = None
    """With `damping`: one smoothing length in metres for each axis; by default zeros."""
    follow: Follow = ()
    """`"picks"`, or names of horizons and interfaces: the correlation runs along their dips in the start model."""
    correlated_with: dict[str, Annotated[float, Field(gt=-1, lt=1, strict=True)]] = {}
    """Correlation coefficients with other free fields of the layer, as in `{ delta = 0.7 }`. They must have the same
    lengths, `smoothness` and `follow`."""
    gradient_sigma: Positive | None = None
    """Makes k in v(x, y) + k z one unknown of the layer, with this standard deviation: in 1/s for a velocity. z counts
    from the grid's top, where `sigma` applies, and the last length must be `inf`."""
    min: Number | None = None
    """A hard lower bound: a constraint, or the end of a `distribution`."""
    max: Number | None = None
    """A hard upper bound, likewise."""
    distribution: Literal["lognormal", "uniform"] | None = None
    """The prior's marginal; by default Gaussian. A uniform one needs `min` and `max`, and no `sigma`."""

    @property
    def size(self) -> float | Gradient | FieldFile | None:
        """What scales the prior; None if the field is fixed."""
        if self.distribution == "uniform" and self.min is not None and self.max is not None:
            return (self.max - self.min) / math.sqrt(12)
        return self.sigma or self.log_sigma or self.damping

    @property
    def lengths(self) -> list[float] | None:
        return self.correlation if self.damping is None else self.laplacian

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.damping is not None and (self.sigma is not None or self.correlation):
            raise ValueError("give sigma and correlation, or damping and laplacian, but not both kinds of prior")
        if self.log_sigma and (self.distribution != "lognormal" or self.sigma or self.damping):
            raise ValueError('log_sigma takes the place of sigma, with distribution = "lognormal"')
        if (self.sigma or self.log_sigma) and self.correlation is None:
            raise ValueError("sigma needs correlation: one length in metres per axis")
        if self.smoothness and self.correlation is None:
            raise ValueError("smoothness needs correlation")
        if self.laplacian is not None and self.damping is None:
            raise ValueError("laplacian needs damping")
        if self.distribution == "uniform" and (self.min is None or self.max is None or self.correlation is None):
            raise ValueError("a uniform distribution needs min, max and correlation")
        if self.distribution and self.max is not None and self.max <= (self.min or 0.0):
            raise ValueError("a distribution needs a max above its min, which is 0 unless it is given")
        if self.distribution and self.gradient_sigma:
            raise ValueError("with a distribution the field is not linear in depth; remove it or gradient_sigma")
        for key in ("follow", "correlated_with", "gradient_sigma", "distribution"):
            if getattr(self, key) and self.size is None:
                raise ValueError(f"{key} shapes the prior, so it needs sigma or damping")
        constant_in_depth = bool(self.lengths and math.isinf(self.lengths[-1]))
        if self.follow and constant_in_depth:
            raise ValueError("follow needs a finite last length: what is constant in depth has no layers to bend")
        if self.gradient_sigma and not (constant_in_depth and isinstance(self.size, float)):
            raise ValueError("gradient_sigma is for v(x, y) + k z: make sigma a number, and the last length inf")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max")
        return self


class VpSpec(FieldSpec):
    """With `nmo`, the start and the prior are those of the move-out velocity, vp √(1 + 2 delta)."""

    nmo: Annotated[bool, Field(strict=True)] = False
    """Whether the start and the prior describe the move-out velocity."""


class BaseSpec(FieldSpec):
    """The named interface below a layer: its depth in metres, with a start and a prior like a field's."""

    name: Name
    """It may not be that of one of the job's fields, or `"thickness"`."""

    @model_validator(mode="before")
    @classmethod
    def _has_no_depth_axis(cls, table: Any) -> Any:
        for key, value in table.items() if isinstance(table, dict) else ():
            if key in ("follow", "correlated_with", "gradient_sigma"):
                raise ValueError(f"{key} is for fields, not interfaces")
            if key in ("start", "sigma", "damping") and _kind_of_start(value) in ("<table>", "<profile>"):
                raise ValueError(f"an interface's {key} is a number or a file, not a gradient")
        return table


class LayerSpec(Section):
    """A [[layer]]: its velocities, its anisotropy, and the interface at its base."""

    vp: VpSpec
    """The P velocity along the symmetry axis, in m/s."""
    vs: FieldSpec | None = None
    """The S velocity along the axis, in m/s. Without it qP is acoustic, and no S wave enters the layer."""
    epsilon: FieldSpec | None = None
    """Thomsen's ε; 0 if absent."""
    eta: FieldSpec | None = None
    """(ε − δ) / (1 + 2δ), in place of `epsilon`."""
    delta: FieldSpec | None = None
    """Thomsen's δ; 0 if absent."""
    tilt: TiltSpec | None = None
    """The angle of the axis, which points down, from the vertical; always fixed. In 2D a positive one leans toward
    +x."""
    azimuth: FixedField | None = None
    """Where the axis leans to, in degrees from the map's +x toward +y; always fixed, so it has only a `start`. In 2D it
    is 0 or 180."""
    base: BaseSpec | None = None
    """The interface below. Every layer but the last needs one, and nothing is modelled below the last layer's."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.epsilon and self.eta:
            raise ValueError("give epsilon or eta, not both")
        if self.vp.nmo and "delta" in self.free() and (self.vp.size is None or self.vp.gradient_sigma):
            raise ValueError("with nmo and a free delta, vp follows delta: give vp a sigma, and no gradient_sigma")
        if self.tilt and self.tilt.follow and self.azimuth:
            raise ValueError("a tilt that follows the structure takes its azimuth from it too; remove azimuth")
        if (np.linalg.eigvalsh(self.correlations()) < 1e-6).any():
            raise ValueError("no fields can have all these correlated_with at once; make them weaker")
        return self

    def fields(self) -> Iterator[tuple[str, FixedField]]:
        """The fields that are given, the base last."""
        return ((name, spec) for name, spec in self if isinstance(spec, FixedField))

    def free(self) -> dict[str, FieldSpec]:
        """Those of `fields` that are unknown."""
        return {name: spec for name, spec in self.fields() if isinstance(spec, FieldSpec) and spec.size is not None}

    def correlations(self) -> Floats:
        """The matrix of correlation coefficients between the `free` fields."""
        free = self.free()
        names, matrix = list(free), np.eye(len(free))
        for name, spec in free.items():
            for other, coefficient in spec.correlated_with.items():
                if other not in free or other in (name, "base"):
                    raise ValueError(f"{name}.correlated_with: '{other}' is not another free field of this layer")
                if (
                    len(
                        {
                            (each.damping is None, str(each.lengths), each.smoothness, each.follow)
                            for each in (spec, free[other])
                        }
                    )
                    > 1
                ):
                    raise ValueError(
                        f"{name} and {other} are correlated, so they need the same lengths, smoothness and follow"
                    )
                if free[other].correlated_with.get(name, coefficient) != coefficient:
                    raise ValueError(f"{name} and {other} give different values for their correlation")
                i, j = names.index(name), names.index(other)
                matrix[i, j] = matrix[j, i] = coefficient
        return matrix


class EarthKeys(GridKeys):
    """The part of a job that describes a model: the grid, and the layers from the top down."""

    layer: list[LayerSpec] = Field(min_length=1)
    """The layers from the top down: their fields and interfaces, with starts and priors."""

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
                if isinstance(spec, FieldSpec) and spec.lengths is not None and len(spec.lengths) != axes:
                    key = "correlation" if spec.damping is None else "laplacian"
                    raise ValueError(f"layer {number}, {name}.{key}: give {axes} length(s), one per axis")
            azimuth = layer.azimuth.start if layer.azimuth else 0.0
            if len(self.grid.origin) == 2 and not (isinstance(azimuth, float) and azimuth % 180 == 0):
                raise ValueError(
                    f"layer {number}, azimuth: in 2D the symmetry axis lies in the section, or rays would leave it. "
                    "Remove azimuth; a positive tilt leans toward +x and a negative one toward -x"
                )
        if len(set(self.interface_names)) < len(self.interface_names):
            raise ValueError("two layers' bases have the same name")
        taken = {"thickness", *(name for layer in self.layer for name, _ in layer.fields())} - {"base"}
        for name in sorted(taken.intersection(self.interface_names)):
            raise ValueError(f"a base is named '{name}', which constraints would take for that quantity; rename it")
        return self
