"""Everything about a job's surfaces: reading them, and gathering their statistics."""

from dataclasses import dataclass

from hpc_tomo.inversion.state import State
from hpc_tomo.job.reading import Job
from hpc_tomo.model.earth import Model
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.posterior.appraisal import Observer
from hpc_tomo.structure.horizon_bars import HorizonBars
from hpc_tomo.structure.horizons import Horizon, read_horizon
from hpc_tomo.structure.interface_bars import InterfaceBars


@dataclass(frozen=True)
class Surfaces:
    horizons: list[Horizon]

    @classmethod
    def read(cls, job: Job, start: Model, ranks: Ranks) -> "Surfaces":
        """Collective."""
        return cls([read_horizon(spec, start, ranks) for spec in job.horizon])

    def observers(self, final: State) -> list[Observer]:
        """Collective."""
        return [InterfaceBars(final.model), *(HorizonBars(each, final.model, final.ranks) for each in self.horizons)]
