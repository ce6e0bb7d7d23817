"""[topography]"""

from hpc_tomo.job.base import File, Section
from hpc_tomo.job.tables import TableFile


class TopographySpec(TableFile):
    file: File | None = None  # type: ignore[assignment]
    """A table of `x`, (`y`), `z`, or a map. Add `units.z = "elevation"` for elevations, and `units.z = "depth"` for
    depths that are mostly negative. Without a file, the ground is fitted to the shallowest stations of the slope picks,
    else to those of the traveltimes that are not down wells."""


class TopographyKeys(Section):
    topography: TopographySpec | None = None
    """The ground, for stations on uneven land."""
