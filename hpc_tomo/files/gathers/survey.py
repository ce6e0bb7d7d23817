"""A survey whose geometry is shared among the ranks, and handed out a swath at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpc_tomo.base import limits
from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.extent import bounds_of, describe_bounds
from hpc_tomo.files.gathers.headers import SAMPLED, Reading, delays_in, read_headers, sampled
from hpc_tomo.files.gathers.positions import locate
from hpc_tomo.files.gathers.prestack import Prestack, scattered
from hpc_tomo.files.gathers.trace_set import TraceSet, open_trace_set
from hpc_tomo.parallel.ranks import Ranks

SWATH = 1_000_000  # traces, without its margin
PEAK_BYTES = 450  # for each trace of a rank's share, while the headers are read
TRIED = 200  # traces whose samples are looked at


def _boxes(sources: Floats, most: float, box: Floats) -> Iterator[Floats]:
    """Rectangles ((x, y) least, (x, y) beyond) that fill `box`, each with up to `most` of these (x, y) if it can."""
    axis = int(np.argmax(np.ptp(sources, axis=0)))
    along = sources[:, axis]
    if len(sources) <= most or not np.ptp(along):
        yield box
        return
    above = along[(along >= np.median(along)) & (along > along.min())].min()
    cut = (above + along[along < above].max()) / 2
    for side, inside in ((1, along < cut), (0, along >= cut)):
        half = box.copy()
        half[side, axis] = cut
        yield from _boxes(sources[inside], most, half)


def within(sources: Floats, box: Floats, margin: float = 0.0) -> Mask:
    """Which of these points are in one of a survey's `boxes`, or within `margin` metres of it."""
    return np.asarray(((sources[:, :2] >= box[0] - margin) & (sources[:, :2] < box[1] + margin)).all(axis=1))


@dataclass(frozen=True)
class Survey:
    """`own` is this rank's share of the `total` live traces. `sample` is the same on all: a scatter through them."""

    own: Prestack
    sample: Prestack
    total: int
    extent: str  # the geometry, in a line
    ranks: Ranks

    @property
    def file(self) -> TraceSet:
        return self.own.file

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.own.warnings

    def boxes(self) -> list[Floats]:
        """Rectangles that fill the map, each with the sources of about SWATH traces or fewer."""
        everywhere = np.array([[-np.inf, -np.inf], [np.inf, np.inf]])
        return list(_boxes(self.sample.sources[:, :2], SWATH * len(self.sample) / self.total, everywhere))

    def middle(self) -> Floats:
        """The one of the `boxes` that is nearest the middle of the survey, on which to choose settings."""
        sources = self.sample.sources[:, :2]
        central = sources[np.argmin(np.linalg.norm(sources - np.median(sources, axis=0), axis=1))]
        return next(box for box in self.boxes() if within(central[None], box).all())

    def swath(self, box: Floats, margin: float = 0.0) -> tuple[Prestack, Mask]:
        """On every rank, the traces shot within `margin` metres of a box, and which were shot in it. Collective."""
        found = self.own.take(within(self.own.sources, box, margin)).changed(self.ranks.join)
        return found, within(found.sources, box)

    def dealt(self, chosen: Integers, block: int) -> Prestack:
        """The traces that the ranks choose of their own, dealt out to them in turn, a block at a time. Collective."""
        ranks, part = self.ranks, self.own.take(chosen)
        before = sum(ranks.everyone(len(part))[: ranks.rank])
        takers = (before + np.arange(len(part))) // block % ranks.size
        return part.changed(lambda values: ranks.route(values, takers))

    def whole(self) -> Prestack:
        """All the traces on every rank, for a survey that is known to be small. Collective."""
        return self.own.changed(self.ranks.join)


def _require_prestack(some: Prestack) -> None:
    """A well's receivers may lie straight below one source, but a stack has them so at many places."""
    places = len(np.unique(some.sources[:, :2], axis=0))
    if not some.offsets(slice(None)).any() and (2 * places > len(some) or not np.ptp(some.receivers[:, 2])):
        raise InputError(
            f"{some.file.path}: every trace has its source at its receiver, as in a stack. Give pre-stack traces, or "
            "their positions with --byte or --positions"
        )


def _not_finite(some: Prestack) -> list[str]:
    numbers = some.numbers[scattered(len(some), TRIED)]
    count = sum(int((~np.isfinite(part.read(own))).any(axis=1).sum()) for part, _, own in some.file.by_part(numbers))
    warning = f"{count} of {len(numbers)} traces tried have samples that are NaN or infinite. Such samples count as 0."
    return [warning] if count else []


def read_survey(paths: Sequence[Path], ranks: Ranks, reading: Reading | None = None) -> Survey:
    """Read the positions and delays of the live traces in files and folders, but not their samples. Collective."""
    reading = reading or Reading()
    file = open_trace_set(paths, reading.overrules, ranks)
    with ranks.agree():
        limits.require_memory(file.path, PEAK_BYTES * file.count / ranks.size, "share it among ranks on more machines")
    headers = read_headers(file, reading, ranks)
    ends = locate(headers, reading)
    delays = delays_in(headers, reading)
    earliest, latest = ranks.min(delays.min(initial=np.inf)), ranks.max(delays.max(initial=-np.inf))
    own = Prestack(file, headers.numbers, ends[:, 0], ends[:, 1], delays, (earliest, latest))
    some = own.take(sampled(len(own), SAMPLED, ranks)).changed(ranks.join)
    _require_prestack(some)
    with ranks.agree():
        warnings = (*headers.warnings, *_not_finite(some))
    extent = describe_bounds(ranks.min(bounds_of(own.sources, own.receivers)))
    return Survey(replace(own, warnings=warnings), replace(some, warnings=warnings), ranks.sum(len(own)), extent, ranks)


def read_prestack(path: Path, ranks: Ranks, length_unit: str | None = None, datum: float | None = None) -> Prestack:
    """The whole of a small survey, on every rank. `datum` is the depth of every station in metres. Collective."""
    return read_survey([path], ranks, Reading(length_unit=length_unit, datum=datum)).whole()
