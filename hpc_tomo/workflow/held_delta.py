"""When nothing in a job tells delta, the fit holds it at its start and the bars keep its whole prior.

Picks from the surface see the move-out velocity, so delta only stretches depth. A free fit would drift to where the
stretched layers are smoothest, which is too deep. And a linearised posterior would claim to know delta, since it
cannot shift thin layers up and down as a stretch does.
"""

from dataclasses import replace

import numpy as np

from hpc_tomo.inversion.state import State
from hpc_tomo.job.reading import Job
from hpc_tomo.observations.base import Observations
from hpc_tomo.observations.slopes import Slopes
from hpc_tomo.observations.times import Direct
from hpc_tomo.rays.status import FITTED

SURFACE = 0.2  # of the grid's depth: a station below this times the rock above it, as a checkshot's does


def _is_from_surface(data: Observations, state: State) -> bool:
    """Whether these are slope picks or first arrivals with no station at depth. Collective."""
    if not isinstance(data, Slopes | Direct):
        return False
    ends = data.picks if isinstance(data, Slopes) else data
    depths = np.maximum(ends.sources[:, 2], ends.receivers[:, 2])[data.screen == FITTED]
    return bool(state.ranks.max(float(depths.max(initial=0.0))) <= SURFACE * state.model.grid.extent[2])


def holding_delta(start: State, job: Job) -> State:
    """With each delta beside a move-out velocity held, if all data are from the surface. Collective.

    Stages, scenarios and `target_rms` say themselves what is to move, so jobs with those are left as they are.
    """
    if job.stage or job.scenario or job.inversion.target_rms:
        return start
    if not all(_is_from_surface(data, start) for data in start.data):
        return start
    free = start.prior.layout.free
    return replace(start, held=tuple(each for each in free if each.field == "delta" and job.layer[each.layer].vp.nmo))
