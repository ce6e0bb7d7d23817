"""Everything about a job's constraints and scenarios, as the workflow needs it."""

from dataclasses import dataclass, replace

from hpc_tomo.bars.constraint_bars import ConstraintRecord
from hpc_tomo.constraints.constraint import Constraint
from hpc_tomo.constraints.feasibility import Unattainable, require_feasible
from hpc_tomo.constraints.reading import read_constraints, read_listed
from hpc_tomo.constraints.rows import ConstraintRows
from hpc_tomo.interpretation.surfaces import Surfaces
from hpc_tomo.inversion.gauss_newton import Fit, invert
from hpc_tomo.inversion.state import State
from hpc_tomo.job.fingerprint import digest
from hpc_tomo.job.inversion import InversionSpec
from hpc_tomo.job.reading import Job
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.posterior.conditioned import conditioned
from hpc_tomo.results.checkpoints import Checkpoints
from hpc_tomo.results.tree import Results
from hpc_tomo.workflow.appraisal import Observer
from hpc_tomo.workflow.scenario_bars import record_scenario_bars
from hpc_tomo.workflow.scenarios import record_scenario


@dataclass(frozen=True)
class Scenario:
    constraints: list[Constraint]  # the job's own first
    digest: str  # of its keys and files: it names its checkpoint
    samples: int


@dataclass(frozen=True)
class Constraints:
    """All methods are collective."""

    imposed: list[Constraint]
    scenarios: dict[str, Scenario]
    warnings: list[str]

    @classmethod
    def read(cls, job: Job, start: EarthModel, prior: Prior) -> "Constraints":
        """Contradictions are found here, before any ray is traced."""
        imposed, scenarios = read_constraints(job, start, prior.ranks), {}
        warnings = require_feasible(imposed, start, prior, str(job.path))
        for number, scenario in enumerate(job.scenario, 1):
            more = read_listed(scenario.constraint, f"scenario[{number}].constraint", job, start, prior.ranks)
            own = digest(scenario.model_dump(exclude_defaults=True)) if prior.ranks.is_root else ""
            scenarios[scenario.name] = Scenario(imposed + more, prior.ranks.broadcast(own), scenario.samples)
            require_feasible(imposed + more, start, prior, f"{job.path}: scenario '{scenario.name}'")
        return cls(imposed, scenarios, warnings)

    def for_posterior(self, fit: Fit) -> tuple[State, list[Observer]]:
        """The final state, conditioned on the equalities; and the observer that records the constraints."""
        if not self.imposed:
            return fit.final, []
        fit = replace(fit, final=fit.final.widened())  # a doubt that was added afterwards would cross the limits
        rows = ConstraintRows(self.imposed, fit.final.model, fit.final.prior)
        record = ConstraintRecord(rows, fit.start.model, fit.final.model, fit.multipliers, self.warnings)
        return conditioned(fit.final, rows, fit.multipliers), [record]

    def compare_scenarios(
        self, final: State, spec: InversionSpec, surfaces: Surfaces, results: Results, progress: Progress,
        checkpoints: Checkpoints | None = None,
    ) -> None:  # fmt: skip
        """Invert each from the job's final state. One that turns out to be impossible does not cost the run."""
        for name, scenario in self.scenarios.items():
            with progress.stage("scenarios"):
                progress.say(f"scenario {name}")
                own = checkpoints and checkpoints.within(f"scenario-{scenario.digest}")
                try:
                    fit = invert(final, spec, progress, scenario.constraints, own)
                except Unattainable as error:
                    results.warnings.append(f"Scenario '{name}' was given up: {error}")
                    continue
                record_scenario(name, fit, scenario.constraints, surfaces, results)
            if scenario.samples:
                record_scenario_bars(
                    name, scenario.samples, fit, scenario.constraints, surfaces, results, progress, own
                )
