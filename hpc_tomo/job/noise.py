"""`shared_noise` and `statics` in a [[data]] table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hpc_tomo.job.base import Positive, Section

LONGEST_DELAY = 0.5  # s: a standard deviation above this was meant in milliseconds


class SharedNoiseSpec(Section):
    """The size of the window that a pick was measured in. Picks share noise as far as their windows overlap."""

    distance: Positive
    """In metres, along each coordinate of the source and of the receiver."""
    time: Positive | None = None
    """In seconds. Without it, picks share noise whatever their times."""
    share: Annotated[float, Field(gt=0, le=1, strict=True)] = 1.0
    """The part of the noise's variance that is shared."""


class StaticsSpec(Section):
    """Standard deviations of unknown delays in seconds, and of each shot's water velocity in m/s."""

    source: Positive | None = None
    """A delay for each shot."""
    receiver: Positive | None = None
    """A delay for each station."""
    common: Positive | None = None
    """One delay of all the file's picks, such as the wavelet's."""
    water: Positive | None = None
    """A change of the water's velocity for each shot; the first layer must be the water. Its delay is the start model's
    path in the water times the change of slowness."""

    @model_validator(mode="after")
    def _in_seconds(self) -> Self:
        for key in ("source", "receiver", "common"):
            if (sigma := getattr(self, key) or 0) > LONGEST_DELAY:
                raise ValueError(f"{key} is {sigma:g}; it is in seconds")
        return self


class SharesNoise(Section):
    shared_noise: SharedNoiseSpec | None = None
    """The window within which picks share their noise."""


class HasStatics(SharesNoise):
    statics: StaticsSpec = StaticsSpec()
    """Unknown delays to solve for. Markers and move-out picks have none."""
