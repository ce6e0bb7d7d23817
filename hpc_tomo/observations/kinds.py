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

MOST_TRUSTED, OUTNUMBERED = 2000, 10  # picks of a trusted set, and how many times larger another set is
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
    largest = max(data.table.total for data in sets)
    for spec, data in zip(job.data, sets, strict=True):
        data.sharing = Sharing.of(spec.shared_noise, data.table, data.screen == FITTED, model.grid, ranks)
        data.trusted = isinstance(data, Times) and data.table.total <= min(MOST_TRUSTED, largest / OUTNUMBERED)
    pairs = [(data, spec.statics) for spec, data in zip(job.data, sets, strict=True) if isinstance(spec, HasStatics)]
    add_statics([(data, statics) for data, statics in pairs if isinstance(data, Slopes | Times)], model, ranks)
    return sets
