"""What a file of traces gives, whatever its format, and how a user may overrule its headers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Integers

MOST_SAMPLES = 1_000_000  # in a trace
SEISMIC, DEAD, AUXILIARY = 1, 2, 3  # kinds of trace, in SEG-Y's codes
COORDINATES = ("sx", "sy", "rx", "ry")
HEIGHTS = ("source_elevation", "source_depth", "receiver_elevation", "receiver_depth")

# A trace's header in any format. Numbers are as stored, zero where absent, and codes are SEG-Y's.
HEADER = np.dtype(
    [
        *((name, "f8") for name in (*COORDINATES, *HEIGHTS, "offset")),
        ("shot", "i8"),
        ("channel", "i8"),
        ("kind", "i2"),
        ("coordinates", "i2"),  # the code of their unit: lengths, or a kind of angle
        ("scalar", "f4"),  # of the coordinates
        ("elevation_scalar", "f4"),
        ("metres", "f8"),  # in the file's unit of length
        ("delay", "f8"),  # s from the shot to the first sample
        ("lag", "f8"),  # s from the first sample to the shot, by the recorder's lag times
    ]
)


@dataclass(frozen=True)
class Overrules:
    """The user's word against the headers: `values` for fields, and for SEG-Y and SU their (first byte, type)."""

    values: Mapping[str, float] = field(default_factory=dict)
    places: Mapping[str, tuple[int, str]] = field(default_factory=dict)


class TraceSource(Protocol):
    """Consecutive traces of a file that share one sampling. It is small, and holds no file open."""

    @property
    def path(self) -> Path: ...

    @property
    def count(self) -> int: ...

    @property
    def samples(self) -> int: ...

    @property
    def interval(self) -> float:
        """Seconds between samples."""

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what the headers had wrong, and how it was settled."""

    def describe(self) -> str:
        """The format, in a few words."""

    def geometry(self, which: slice) -> Array:
        """The HEADER of each of these traces."""

    def fields(self, numbers: Integers) -> dict[str, Floats]:
        """Every numeric header field of these traces as stored, under the format's own names."""

    def read(self, numbers: Integers) -> Floats:
        """Single-precision samples (trace, time) as stored, which need not be finite."""
