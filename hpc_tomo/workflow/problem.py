"""A job with all its files read and checked."""

from dataclasses import dataclass, replace

import numpy as np

from hpc_tomo.base.errors import InputError
from hpc_tomo.interpretation.surfaces import Surfaces
from hpc_tomo.interpretation.wells.horizon_markers import with_horizon_markers
from hpc_tomo.inversion.state import State
from hpc_tomo.job.reading import Job
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.observations.base import Observations, blocks_of
from hpc_tomo.observations.kinds import read_observations
from hpc_tomo.observations.topography import with_ground
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays import status
from hpc_tomo.workflow.appraisal import check_appraisal
from hpc_tomo.workflow.constraint_plan import Constraints
from hpc_tomo.workflow.following import follow_structure
from hpc_tomo.workflow.sizing import Size


@dataclass(frozen=True)
class Problem:
    """All that a run needs, with this rank's share of the picks."""

    job: Job
    ranks: Ranks
    start: EarthModel
    prior: Prior
    data: list[Observations]
    surfaces: Surfaces
    constraints: Constraints
    size: Size

    @classmethod
    def read(cls, job: Job, ranks: Ranks, to_run_here: bool = True) -> "Problem":
        """Read and check every file. If the job is `to_run_here`, it must fit this machine's memory too. Collective."""
        if to_run_here:
            Size.of_model(job).claim(ranks)
        start = with_ground(start_model(job, ranks), job, ranks)
        data = read_observations(job, start, ranks)
        size = Size.of_model(job).with_rays(data, start, ranks)
        start, prior = follow_structure(job, start, data, ranks)
        prior = prior.with_blocks(blocks_of(data))
        surfaces = Surfaces.read(job, start, ranks)
        if job.inversion.horizon_markers:
            data = with_horizon_markers(data, surfaces.horizons, start, ranks)
        maps = surfaces.map_sizes(start)
        size = replace(size, map_nodes=sum(maps), largest_map=max(maps, default=0))
        if to_run_here:
            size.claim(ranks)
        check_appraisal(job, start, prior)
        problem = cls(job, ranks, start, prior, data, surfaces, Constraints.read(job, start, prior), size)
        if not size.trials_traced:  # try all the picks, to refuse the job now if none can be traced
            problem.first_state()
        return problem

    def first_state(self) -> State:
        """The fit of the start model, which must trace at least one pick. Collective."""
        state = State.at(self.prior, self.data, self.start)
        if not state.traced():
            codes = np.concatenate([prediction.status for prediction in state.predictions])
            commonest = int(self.ranks.sum(np.bincount(codes, minlength=len(status.MEANINGS))).argmax())
            raise InputError(
                f"{self.job.path}: no pick can be traced in the start model, most because "
                f"{status.MEANINGS[commonest][1]}. Check the grid's extent and the start velocity."
            )
        return state
