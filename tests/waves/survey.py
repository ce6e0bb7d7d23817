"""Shot records as SEG-Y."""

import numpy as np

from hpc_tomo.files.segy.trace_writing import Field, Headers, Sampling, write_traces


def write_shots(path, traces, interval, sources, receivers):
    """`traces` are (trace, sample), `interval` s apart. The stations are (trace, 1 or 2) in m, and lie at z = 0."""
    sources, receivers = (np.pad(ends, ((0, 0), (0, 2 - ends.shape[1]))) for ends in (sources, receivers))
    fields = Field.SourceX, Field.SourceY, Field.GroupX, Field.GroupY
    lengths = dict(zip(fields, np.hstack([sources, receivers]).T, strict=True))
    shots = np.cumsum(np.diff(sources, axis=0, prepend=np.nan).any(axis=1))
    numbers = {Field.offset: np.hypot(*(receivers - sources).T), Field.FieldRecord: shots}
    sampling = Sampling.within(1000 * interval * np.arange(traces.shape[1]), path)
    write_traces(path, Headers(["hpc-tomo: a test survey"], sampling, lengths, numbers), iter(traces))
