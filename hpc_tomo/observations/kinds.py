"""The reader of each kind of data."""

from collections.abc import Callable
from functools import partial
from typing import Any

from hpc_tomo.job.noise import HasStatics
from hpc_tomo.job.reading import Job
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.observations.base import Observations
from hpc_tomo.observations.markers import read_markers
from hpc_tomo.observations.moveout import read_moveout
from hpc_tomo.observations.sharing import Sharing
from hpc_tomo.observations.slopes import Slopes, read_slopes
from hpc_tomo.observations.statics import add_statics
from hpc_tomo.observations.times import Times, read_direct, read_reflection
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.status import FITTED

READERS: dict[str, Callable[[Any, EarthModel, Ranks], Observations]] = {
    "slopes": read_slopes,
    "moveout": read_moveout,
    "direct": read_direct,
    "reflection": read_reflection,
    "markers": read_markers,
}


def read_observations(job: Job, model: EarthModel, ranks: Ranks) -> list[Observations]:
    """Read, screen and share among the ranks every [[data]] table of a job, in its order. Collective."""
    readers = dict(READERS)
    readers["markers"] = partial(read_markers, horizons=[horizon.name for horizon in job.horizon])
    sets = [readers[spec.kind](spec, model, ranks) for spec in job.data]
    for spec, data in zip(job.data, sets, strict=True):
        data.sharing = Sharing.of(spec.shared_noise, data.table, data.screen == FITTED, model.grid, ranks)
    pairs = [(data, spec.statics) for spec, data in zip(job.data, sets, strict=True) if isinstance(spec, HasStatics)]
    add_statics([(data, statics) for data, statics in pairs if isinstance(data, Slopes | Times)], model, ranks)
    return sets
