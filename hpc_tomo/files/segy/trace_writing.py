"""Writing traces as SEG-Y revision 1, with IEEE samples."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import segyio

from hpc_tomo.base.arrays import Array, Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.segy.opening import FILE_HEADER_BYTES
from hpc_tomo.files.segy.traces import TRACE_HEADER_BYTES

Field = segyio.TraceField
SHORT, LONG = 2**15 - 1, 2**31 - 1  # the headers' fields of 2 and 4 bytes are signed
ROUNDING = 1e-6
IEEE_FLOAT, SEISMIC, METRES = 5, 1, 1  # codes of the sample format, the kind of trace and the unit of length
UNSORTED, BY_MIDPOINT, STACKED = 0, 2, 4  # codes of the traces' order
CARD = 76  # characters in a line of the text header, after its number
CLOSING_CARDS = {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}


def _divisor(values: Floats, largest: int, usual: int) -> int:
    """The power of ten from `usual` up that stores the values exactly; failing that, the finest that fits the field."""
    fitting = [each for each in (1, 10, 100, 1000) if np.abs(values).max(initial=0) * each <= largest] or [1]
    exact = (each for each in fitting if np.allclose(values * each, np.rint(values * each), rtol=0, atol=ROUNDING))
    return next((each for each in exact if each >= usual), fitting[-1])


@dataclass(frozen=True)
class Sampling:
    """An axis of times in ms, or of depths in m, that the headers can state exactly."""

    delay: int
    divisor: int  # of the delay
    interval: int  # µs or mm
    count: int

    @classmethod
    def within(cls, axis: Floats, path: Path) -> "Sampling":
        """The sampling nearest to a regular axis in ms or m, and within its ends. `path` is for messages.

        A step above 32.767 is divided, by preference so that no node is missed.
        """
        step, divisor = 1000 * float(axis[1] - axis[0]), _divisor(axis[:1], SHORT, 1)
        fewest = math.ceil(step / SHORT - 1e-9)
        dividing = (parts for parts in range(fewest, 4 * fewest) if abs(step / parts - round(step / parts)) < ROUNDING)
        interval, delay = max(1, round(step / next(dividing, fewest))), math.ceil(axis[0] * divisor - ROUNDING)
        count = math.floor(1000 * (axis[-1] - delay / divisor) / interval + ROUNDING) + 1
        if abs(delay) > SHORT:
            raise InputError(f"{path.name}: SEG-Y cannot start a trace at {axis[0]:g}; its limit is {SHORT:,}")
        if count > SHORT:
            raise InputError(f"{path.name}: would need {count:,} samples to a trace, above SEG-Y's {SHORT:,}")
        return cls(delay, divisor, interval, count)

    @property
    def axis(self) -> Floats:
        """The time in ms, or the depth in m, of each sample: (count,)."""
        return self.delay / self.divisor + self.interval / 1000 * np.arange(self.count)


@dataclass(frozen=True)
class Headers:
    """What a file's headers are to hold. Trace fields are named by their first byte, and have a value per trace."""

    text: Sequence[str]
    sampling: Sampling
    lengths: Mapping[int, Floats]  # in m: coordinates and depths, which the writer scales
    numbers: Mapping[int, Array]  # as they are stored
    order: int = UNSORTED


@contextlib.contextmanager
def _whole(path: Path, size: int) -> Iterator[None]:
    """segyio does not say why a write failed, nor always that it did. Writing on gets the system's own error."""
    try:
        yield
        if path.stat().st_size != size:
            raise OSError(f"{path}: was cut short")
    except OSError:
        with path.open("ab") as file:
            file.write(bytes(1 << 20))
        raise


def write_traces(path: Path, headers: Headers, traces: Iterable[Floats]) -> None:
    """Write a SEG-Y file from its headers and its traces, each of `headers.sampling.count` samples.

    Lengths are kept to a centimetre or better, or to a decimetre where they are above 21,000 km.
    """
    sampling, per_metre = headers.sampling, _divisor(np.array(list(headers.lengths.values())), LONG, 100)
    columns = {byte: per_metre * values for byte, values in headers.lengths.items()} | dict(headers.numbers)
    table = np.rint(np.column_stack(list(columns.values()))).astype(int)
    common = {
        Field.TraceIdentificationCode: SEISMIC,
        Field.ElevationScalar: -per_metre,
        Field.SourceGroupScalar: -per_metre,
        Field.CoordinateUnits: METRES,
        Field.DelayRecordingTime: sampling.delay,
        Field.ScalarTraceHeader: -sampling.divisor if sampling.divisor > 1 else 1,
        Field.TRACE_SAMPLE_COUNT: sampling.count,
        Field.TRACE_SAMPLE_INTERVAL: sampling.interval,
    }
    cards = {number: line.encode("ascii", "replace").decode()[:CARD] for number, line in enumerate(headers.text, 1)}
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = IEEE_FLOAT, sampling.axis, len(table)
    size = FILE_HEADER_BYTES + len(table) * (TRACE_HEADER_BYTES + 4 * sampling.count)
    with _whole(path, size), segyio.create(str(path), spec) as file:
        file.text[0] = segyio.tools.create_text_header(cards | CLOSING_CARDS)
        file.bin.update(hdt=sampling.interval, dto=sampling.interval, tsort=headers.order, mfeet=METRES)
        file.bin.update(ntrpr=1, nart=0, rev=1, trflag=1)
        for number, (row, trace) in enumerate(zip(table, traces, strict=True)):
            own = dict(zip(columns, row.tolist(), strict=True))
            file.header[number] = common | own | {Field.TRACE_SEQUENCE_FILE: number + 1}
            file.trace[number] = np.ascontiguousarray(trace, np.float32)
