"""`shared_noise` in a [[data]] table."""

from typing import Annotated

from pydantic import Field

from hpc_tomo.job.base import Positive, Section


class SharedNoiseSpec(Section):
    """The size of the window that a pick was measured in. Picks share noise as far as their windows overlap."""

    distance: Positive  # metres, along each coordinate of the source and of the receiver
    time: Positive | None = None  # seconds; without it, picks share noise whatever their times
    share: Annotated[float, Field(gt=0, le=1, strict=True)] = 1.0  # of the noise's variance


class SharesNoise(Section):
    shared_noise: SharedNoiseSpec | None = None
