"""The figures that each stage of a run reports, and their one way into summary.json.

A field's name is its key there, so released names stay. Lengths are in m, residuals in the job's sigmas.
"""

from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

INLINE = {"inline": True}  # marks a part whose keys stand beside its parent's


@dataclass(frozen=True)
class DataOutcome:
    """What became of one data set."""

    kind: str
    noise_scale: float
    status: dict[str, int]  # how many picks have each


@dataclass(frozen=True)
class FitSummary:
    """The inversion, over all data sets."""

    picks: int
    picks_used: int
    unknowns: int
    iterations: int
    converged: bool
    rms_start: float
    rms_final: float
    data: dict[str, DataOutcome]


@dataclass
class PosteriorSummary:
    """The spectrum, the samples and the checks on them. What the job did not ask for stays None."""

    samples: int | None = None
    rank: int | None = None
    rank_capped: bool | None = None
    sampler: str | None = None
    unphysical_samples: int | None = None
    saved_samples: int | None = None
    sample_migrations_lost: int | None = None
    linearity: float | None = None
    bar_error: float | None = None
    r_hat: float | None = None
    effective_samples: float | None = None
    retraced_samples: int | None = None
    inadmissible_samples: list[int] | None = None
    resolution_trace: float | None = None
    resolution_error: float | None = None


@dataclass(frozen=True)
class Multiplicity:
    """How many neighbouring picks are worth one."""

    measured_multiplicity: float
    standard_error: float
    allowed_multiplicity: float


@dataclass(frozen=True)
class SharedErrors:
    """What the run found that a data set's picks share, and allowed for."""

    patterns: dict[str, float]  # each one's rms error in ∂t/∂offset, in s/m
    near_surface: dict[str, float]  # the sigma of smooth delays at each scale, in s
    absorbed: float  # the share of the picks' degrees of freedom that the fit has taken
    distance: float | None  # of the window, if the job stated none
    time: float | None


@dataclass(frozen=True)
class Disagreement:
    """How data sets would have to change to agree with the rest, and by how many standard deviations they do not."""

    data: list[str]
    stretch: float  # their times are longer, or their depths less, by this share
    stretch_sigmas: float
    shift: float | None  # or all their times or depths are greater by this, in s or m
    shift_sigmas: float | None


@dataclass(frozen=True)
class HorizonSummary:
    """A horizon's depth variance by cause, as shares, with the rms standard deviation that they add up to."""

    std: float
    causes: dict[str, float]
    hidden_by_delta: float | None  # how far it would rise were delta 0.05 more, where the job fixes delta


@dataclass(frozen=True)
class StaticsSummary:
    """One block of statics: the prior's sigma, the rms of their values, and their median standard deviation."""

    stations: int
    units: str
    sigma: float
    rms: float
    std: float


@dataclass(frozen=True)
class Likeliest:
    """A size or length of the prior: the job's, and the one with the greatest evidence."""

    stated: float
    likeliest: float
    units: str


@dataclass(frozen=True)
class MacroSummary:
    """A macro-parameter in the final model, with its posterior and prior standard deviations."""

    value: float
    std: float
    prior_std: float
    units: str


@dataclass(frozen=True)
class ConstraintSummary:
    """Counts of a constraint's points, and its largest violations in its own units."""

    name: str
    quantity: str
    units: str
    points: int
    equalities: int
    active: int
    violated: int
    violation_start: float
    violation: float
    multiplier_sum: float
    samples_beyond: float | None = None
    samples_violation: float | None = None


@dataclass(frozen=True)
class Misfit:
    """How well a model fits, with the two parts of its cost."""

    rms: float
    rms_by_data: dict[str, float]
    picks_used: int
    data_cost: float
    prior_cost: float


@dataclass(frozen=True)
class DepthChange:
    """A scenario's depths less the job's."""

    mean: float
    rms: float
    largest: float


@dataclass(frozen=True)
class ScenarioSummary:
    """The job inverted again with a scenario's constraints."""

    misfit: Misfit = field(metadata=INLINE)
    iterations: int
    converged: bool
    depth_change: dict[str, DepthChange]  # by group in the results
    constraints: list[ConstraintSummary]
    samples: int | None = None
    prospects: "dict[str, ProspectSummary] | None" = None  # in its own samples


@dataclass(frozen=True)
class OffLine:
    """Distances of a 2D job's stations from its line."""

    median: float
    largest: float


@dataclass(frozen=True)
class StartFit:
    """How the splines fit a start model's file, in that field's units."""

    file: str
    rms: float
    largest: float
    covered: float


@dataclass(frozen=True)
class MarkerSummary:
    """What the wells say of the bars. Left-out misties are in their own standard deviations."""

    count: int
    left_out_rms: float
    left_out_within_95: float
    bar_scale: float
    rescaled: bool


@dataclass(frozen=True)
class Prognosis:
    """Where a planned well meets one surface."""

    z: float
    z_std: float
    z_p90: float
    z_p50: float
    z_p10: float
    chance: float


@dataclass(frozen=True)
class CentralTrap:
    """A prospect in the final model."""

    grv_m3: float
    crest_z: float
    spill_z: float
    places: dict[str, float] = field(metadata=INLINE)  # crest_x, spill_x and, in 3D, crest_y and spill_y
    contact_z: float
    column_m: float
    area_m2: float
    closure_area_m2: float
    closure: str
    spill_at_edge: bool


@dataclass(frozen=True)
class ProspectSummary:
    """Gross rock volumes in m³, with their Monte Carlo errors."""

    grv_p90: float
    grv_p90_error: float
    grv_p50: float
    grv_p50_error: float
    grv_p10: float
    grv_p10_error: float
    grv_mean: float
    realisations: int
    without_closure: int
    spilling_at_edge: int
    central: CentralTrap
    next_well: dict[str, float] | None = None  # x, (y) and narrowing


@dataclass(frozen=True)
class Cover:
    """The shares of the intervals that held the truth, and their standard errors."""

    cover_68: float
    cover_95: float
    error_68: float
    error_95: float


@dataclass(frozen=True)
class TrialsSummary:
    """The simulated truths of a calibration."""

    truths: int
    unphysical_draws: int
    unconverged: int
    share_of_picks_used: float
    inequalities_lifted: bool
    sampler: str
    samples: int


@dataclass
class Summary:
    """Each stage fills its own part. Mappings are by the name of a data set, macro, scenario, well or prospect."""

    fit: FitSummary | None = field(default=None, metadata=INLINE)
    posterior: PosteriorSummary = field(default_factory=PosteriorSummary, metadata=INLINE)
    trials: TrialsSummary | None = field(default=None, metadata=INLINE)
    shared_noise: dict[str, Multiplicity] = field(default_factory=dict)
    shared_errors: dict[str, SharedErrors] = field(default_factory=dict)
    disagreements: list[Disagreement] = field(default_factory=list)
    horizons: dict[str, HorizonSummary] = field(default_factory=dict)
    statics: dict[str, StaticsSummary] = field(default_factory=dict)
    evidence: dict[str, Likeliest] = field(default_factory=dict)
    macros: dict[str, MacroSummary] = field(default_factory=dict)
    constraints: list[ConstraintSummary] = field(default_factory=list)
    markers: MarkerSummary | None = None
    wells: dict[str, dict[str, Prognosis]] = field(default_factory=dict)
    prospects: dict[str, ProspectSummary] = field(default_factory=dict)
    scenario_reference: Misfit | None = None
    scenarios: dict[str, ScenarioSummary] = field(default_factory=dict)
    start_fits: dict[str, StartFit] = field(default_factory=dict)
    off_line: dict[str, OffLine] = field(default_factory=dict)
    coverage: dict[str, Cover] | None = None

    def as_dict(self) -> dict[str, Any]:
        """As summary.json has it. Parts that no stage filled are left out."""
        unfilled = {each.name for each in fields(self) if each.default is not None and not getattr(self, each.name)}
        return {key: value for key, value in serialised(self).items() if key not in unfilled}


def serialised(value: Any) -> Any:
    """Dataclasses as dictionaries, without the fields that are None."""
    if isinstance(value, dict):
        return {key: serialised(each) for key, each in value.items()}
    if isinstance(value, list):
        return [serialised(each) for each in value]
    if not is_dataclass(value):
        return value
    keys: dict[str, Any] = {}
    for each in fields(value):
        if (part := serialised(getattr(value, each.name))) is not None:
            keys |= part if each.metadata.get("inline") else {each.name: part}
    return keys
