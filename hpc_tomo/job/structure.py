"""[[horizon]], [[prospect]], [[well]] and [realisations]"""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, StrictBool, Tag, model_validator

from hpc_tomo.job.base import Count, File, Length, Name, Number, Positive, Section, nearest
from hpc_tomo.job.earth import EarthKeys, FieldFile, Start
from hpc_tomo.job.tables import TableFile


class MigrationSpec(Section):
    """The velocities that migrated an image: fields, each given as a start is, or the results of a run."""

    vp: Start | None = None
    epsilon: Start | None = None
    delta: Start | None = None
    tilt: Start | None = None
    azimuth: Start | None = None
    model: File | None = None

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
    domain: Literal["time", "depth"] = "time"
    migration: MigrationSpec | None = None  # of the image that it was picked on; by default none, or the start model
    datum: Number | None = None  # the depth of zero time; by default 0, or the grid's top if 0 is outside the grid
    sigma_t: Positive | None = None  # the interpretation's error in two-way time
    sigma_z: Positive | None = None  # or in depth
    correlation: Length | None = None  # of that error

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
    sigma: Positive | None = None
    min: Number | None = None
    max: Number | None = None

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
    point: Place | None = None
    polygon: Line | None = None
    faults: list[Line] = []

    @model_validator(mode="after")
    def _one_choice(self) -> Self:
        if self.point and self.polygon:
            raise ValueError("choose the trap by a point or by a polygon, not both")
        return self


class ProspectSpec(TrapSpec):
    """A [[prospect]]: a trap in the reservoir between `top` and either `base` or `thickness` metres below."""

    name: Name
    top: Name
    base: Name | None = None
    thickness: Positive | None = None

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
    point: Place | None = None
    path: list[list[Number]] | None = Field(None, min_length=2)

    @model_validator(mode="after")
    def _one_course(self) -> Self:
        if (self.point is None) == (self.path is None):
            raise ValueError("give either point, for a vertical well, or path")
        return self


class RealisationsSpec(Section):
    """Whether the surfaces' spread is scaled to the misties, and how many realisations are exported, and how."""

    rescale: StrictBool = False
    export: Count | None = None
    format: Literal["irap", "gri", "zmap", "xyz"] = "irap"


class StructureKeys(Section):
    horizon: list[HorizonSpec] = []
    prospect: list[ProspectSpec] = []
    well: list[WellSpec] = []
    realisations: RealisationsSpec = RealisationsSpec()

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
