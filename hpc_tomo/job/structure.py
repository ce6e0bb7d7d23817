"""[[horizon]], [[prospect]], [[well]] and [realisations]"""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, StrictBool, Tag, model_validator

from hpc_tomo.job.base import Count, File, Length, Name, Number, Positive, Section, nearest
from hpc_tomo.job.earth import EarthKeys, FieldFile, Start
from hpc_tomo.job.tables import TableFile


class MigrationSpec(Section):
    """The velocities that migrated an image: fields, each given as a start is, or the results of a run."""

    vp: Start | None = None
    """For a time image, a number or a file in time, by default of RMS velocities. For a depth image, one smooth layer,
    whose files are fitted on a grid up to four times as fine as the job's."""
    epsilon: Start | None = None
    """Of a depth migration."""
    delta: Start | None = None
    """Of a depth migration."""
    tilt: Start | None = None
    """Of a depth migration."""
    azimuth: Start | None = None
    """Of a depth migration."""
    model: File | None = None
    """In place of fields: the results of the run whose final model, with its layers, made the depth image."""

    def fields(self) -> dict[str, Start]:
        return {name: start for name, start in self if start is not None and name != "model"}

    @model_validator(mode="after")
    def _fields_or_a_model(self) -> Self:
        if (self.vp is None) == (self.model is None) or (self.model and self.fields()):
            raise ValueError("give vp, with any anisotropy; or model, the results of the run that migrated the image")
        return self


class HorizonSpec(TableFile):
    """A [[horizon]]: an interpreted surface in two-way time or in depth, with its picking error in s or m."""

    name: Name
    """Its name in markers, prospects and the results."""
    domain: Literal["time", "depth"] = "time"
    """In time, `t` is the unmigrated zero-offset two-way time. In depth, `z` was interpreted in the start model."""
    migration: MigrationSpec | None = None
    """The velocities of the migrated image, in time or in depth, that it was picked on instead."""
    datum: Number | None = None
    """The depth of zero time; by default 0, or the grid's top if 0 is outside the grid."""
    sigma_t: Positive | None = None
    """The interpretation's standard deviation, in seconds of two-way time."""
    sigma_z: Positive | None = None
    """Or that in metres."""
    correlation: Length | None = None
    """Required with a sigma: that error's correlation length in metres. `inf` shifts the whole horizon."""

    @model_validator(mode="after")
    def _migrated_in_its_domain(self) -> Self:
        if self.migration and self.domain == "time":
            if not isinstance(self.migration.vp, float | FieldFile) or len(self.migration.fields()) > 1:
                raise ValueError('a time migration has only vp, a number or a file in time; or set domain = "depth"')
            if isinstance(self.migration.vp, float) and self.migration.vp < 30:
                raise ValueError(f"migration.vp is {self.migration.vp:g}; it is in m/s")
        return self

    @model_validator(mode="after")
    def _one_correlated_error(self) -> Self:
        if self.sigma_t and self.sigma_z:
            raise ValueError("give sigma_t or sigma_z, not both")
        if bool(self.sigma_t or self.sigma_z) != bool(self.correlation):
            raise ValueError("an interpretation error needs both sigma_t (or sigma_z) and correlation, in metres")
        if self.sigma_t and self.sigma_t >= 1:
            raise ValueError(f"sigma_t is {self.sigma_t:g}; it is in seconds")
        return self


class UncertainContact(Section):
    """The distribution of a fluid contact's depth in metres: normal (mean, sigma) or uniform (min, max)."""

    mean: Number | None = None
    """The mean of a normal distribution."""
    sigma: Positive | None = None
    """Its standard deviation."""
    min: Number | None = None
    """The shallow end of a uniform distribution."""
    max: Number | None = None
    """Its deep end."""

    @model_validator(mode="after")
    def _one_distribution(self) -> Self:
        if {key for key, value in self if value is not None} not in ({"mean", "sigma"}, {"min", "max"}):
            raise ValueError("give { mean, sigma } for a normal contact, or { min, max } for a uniform one")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is deeper than max")
        return self


def _form(value: Any) -> str:
    return "<table>" if isinstance(value, dict | Section) else "<list>" if isinstance(value, list) else "<value>"


Contact = Annotated[
    Annotated[Number, Tag("<value>")] | Annotated[UncertainContact, Tag("<table>")],
    Discriminator(
        _form, custom_error_type="contact", custom_error_message="give a depth, { mean, sigma } or { min, max }"
    ),
]
Place = Annotated[list[Number], Field(min_length=1, max_length=2)]  # [x, y], or in 2D [x]
Line = Annotated[
    Annotated[list[Place], Field(min_length=1), Tag("<list>")]
    | Annotated[File, Tag("<value>")]
    | Annotated[TableFile, Tag("<table>")],
    Discriminator(_form),
]


class TrapSpec(Section):
    """Which trap is meant (by a point or a polygon), the faults that bound it, and its fluid contact."""

    contact: Contact | None = None
    """A depth, or its distribution. Without it the trap is filled to spill."""
    point: Place | None = None
    """Takes the trap that is up dip of this position."""
    polygon: Line | None = None
    """Takes the trap at the shallowest crest inside it, and does not clip the volume. It is a list of positions, or a
    file with `x` and `y`; in 2D, its two ends."""
    faults: list[Line] = []
    """Sealing faults, each a list of positions or a file; in 2D, one point. In a file, a row of `999 999` ends each
    fault, as Irap writes them."""

    @model_validator(mode="after")
    def _one_choice(self) -> Self:
        if self.point and self.polygon:
            raise ValueError("choose the trap by a point or by a polygon, not both")
        return self


class ProspectSpec(TrapSpec):
    """A [[prospect]]: a trap in the reservoir between `top` and either `base` or `thickness` metres below."""

    name: Name
    """Its name in the results."""
    top: Name
    """The name of a horizon or an interface."""
    base: Name | None = None
    """The name of the horizon or interface that is its base."""
    thickness: Positive | None = None
    """In place of `base`: vertical, in metres."""

    @model_validator(mode="after")
    def _one_base(self) -> Self:
        if (self.base is None) == (self.thickness is None):
            raise ValueError("give either base, the name of a horizon or interface, or thickness")
        if self.base == self.top:
            raise ValueError("top and base are the same surface")
        return self


class WellSpec(Section):
    """A planned well: vertical at a point, or along a path of [x, y, z] from the top down."""

    name: Name
    """Its name in the results."""
    point: Place | None = None
    """[x, y] on the map, or [x] in 2D."""
    path: list[list[Number]] | None = Field(None, min_length=2)
    """In place of `point`."""

    @model_validator(mode="after")
    def _one_course(self) -> Self:
        if (self.point is None) == (self.path is None):
            raise ValueError("give either point, for a vertical well, or path")
        return self


class RealisationsSpec(Section):
    """Whether the surfaces' spread is scaled to the misties, and how many realisations are exported, and how."""

    rescale: StrictBool = False
    """Multiply the model's part of all surfaces' departures by the markers' `bar_scale` before the tie. The bars of
    picks and fields stay as they are."""
    export: Count | None = None
    """Write each surface's depth maps and this many realisations to `surfaces/<name>/`; 0 writes the maps alone."""
    format: Literal["irap", "gri", "zmap", "xyz"] = "irap"
    """As for `hpc-tomo export`. Binary Irap becomes text, with a warning, where it would move the map. A 2D job writes
    XYZ."""


class StructureKeys(Section):
    horizon: list[HorizonSpec] = []
    """Interpreted reflectors to migrate."""
    prospect: list[ProspectSpec] = []
    """Traps, for their rock volume."""
    well: list[WellSpec] = []
    """Planned wells, for their depth prognoses."""
    realisations: RealisationsSpec = RealisationsSpec()
    """The rescaling and export of surfaces."""

    @model_validator(mode="after")
    def _names_are_distinct_and_known(self) -> Self:
        for kind, specs in (("horizons", self.horizon), ("prospects", self.prospect), ("wells", self.well)):
            if len({spec.name for spec in specs}) < len(specs):
                raise ValueError(f"two {kind} have the same name")
        names = [spec.name for spec in self.horizon] + (self.interface_names if isinstance(self, EarthKeys) else [])
        for spec in self.horizon:
            if names.count(spec.name) > 1:
                raise ValueError(f"a horizon and an interface are both named '{spec.name}'; rename one")
        for number, prospect in enumerate(self.prospect, 1):
            for key, name in (("top", prospect.top), ("base", prospect.base)):
                if name is not None and name not in names:
                    advice = f"the nearest is '{nearest(name, names)}'" if names else "add a [[horizon]]"
                    raise ValueError(f"prospect[{number}].{key}: unknown horizon or interface '{name}'; {advice}")
        return self
