"""[topography]"""

from hpc_tomo.job.base import File, Section
from hpc_tomo.job.tables import TableFile


class TopographySpec(TableFile):
    file: File | None = None  # type: ignore[assignment]  # without one, the ground is fitted to the stations


class TopographyKeys(Section):
    topography: TopographySpec | None = None
