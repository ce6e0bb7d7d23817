"""[[data]] of the kind "moveout": picks on depth-migrated gathers."""

from typing import Literal

from hpc_tomo.job.base import File, Number, Positive
from hpc_tomo.job.noise import SharesNoise
from hpc_tomo.job.tables import TableFile


class MoveoutSpec(TableFile, SharesNoise):
    """Of the keys from `offset` on, a column of the same name in the file wins."""

    kind: Literal["moveout"]
    model: File | None = None  # the results of the run whose model migrated the gathers; by default the start model
    datum: Number | None = None  # the depth of the stations; by default the ground, else 0, else the grid's top
    offset: Number | None = None
    angle: Number | None = None
    """For angle gathers, in place of `offset`: half the angle between the two rays, in degrees."""
    azimuth: Number | None = None
    sigma_moveout: Positive | None = None
    sigma_gamma: Positive | None = None
    sigma_z: Positive = 5.0  # about one depth sample; it hardly affects the velocities
