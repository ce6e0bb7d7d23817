"""[[data]] of the kind "moveout": picks on depth-migrated gathers."""

from typing import Literal

from hpc_tomo.job.base import File, Number, Positive
from hpc_tomo.job.noise import SharesNoise
from hpc_tomo.job.tables import TableFile


class MoveoutSpec(TableFile, SharesNoise):
    """Picks on depth-migrated gathers. Of the keys from `offset` on, a column of the same name in the file wins."""

    kind: Literal["moveout"]
    """What a row is."""
    model: File | None = None
    """The results of the run whose model migrated the gathers; by default the start model."""
    datum: Number | None = None
    """The depth of the stations; by default the ground, else 0, else the grid's top."""
    offset: Number | None = None
    """From source to receiver, in metres."""
    angle: Number | None = None
    """For angle gathers, in place of `offset`: half the angle between the two rays, in degrees."""
    azimuth: Number | None = None
    """3D only: of the offset, in degrees from the map's +x toward +y."""
    sigma_moveout: Positive | None = None
    """The standard deviation of the column `moveout`, in its units."""
    sigma_gamma: Positive | None = None
    """That of the column `gamma`, if the file has no `gamma_variance`."""
    sigma_z: Positive = 5.0
    """That of the picked depth, in metres: about one depth sample. It hardly affects the velocities."""
