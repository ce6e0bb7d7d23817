"""Writing traces as SEG-Y revision 1, with IEEE samples and positions in centimetres."""

import os
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import segyio

from hpc_tomo.arrays import Array, Floats

Field = segyio.TraceField
PER_METRE = 100


def write_traces(
    path: str | os.PathLike[str],
    text: Sequence[str],
    axis: Floats,
    lengths: Mapping[int, Floats],
    numbers: Mapping[int, Array],
    traces: Iterable[Floats],
) -> None:
    """`axis` is in ms or m. Headers are given by their first byte: `lengths` in m, and `numbers` as they are stored."""
    columns = {byte: PER_METRE * values for byte, values in lengths.items()} | dict(numbers)
    table, interval = np.round(np.column_stack(list(columns.values()))).astype(int), round(1000 * (axis[1] - axis[0]))
    finest = next((scalar for scalar in (1000, 100, 10) if axis[0] % 1 and abs(axis[0]) * scalar < 2**15), 1)
    same = {
        Field.TraceIdentificationCode: 1,
        Field.ElevationScalar: -PER_METRE,
        Field.SourceGroupScalar: -PER_METRE,
        Field.DelayRecordingTime: round(axis[0] * finest),
        Field.ScalarTraceHeader: -finest,
        Field.TRACE_SAMPLE_COUNT: len(axis),
        Field.TRACE_SAMPLE_INTERVAL: interval,
    }
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, axis, len(table)
    with segyio.create(os.fspath(path), spec) as file:
        file.text[0] = segyio.tools.create_text_header(dict(enumerate(text, 1)))
        file.bin.update(hdt=interval, dto=interval, ntrpr=1, nart=0, mfeet=1, rev=1, trflag=1)
        for number, trace in enumerate(traces):
            file.header[number] = same | dict(zip(columns, table[number].tolist(), strict=True))
            file.trace[number] = np.ascontiguousarray(trace, np.float32)
