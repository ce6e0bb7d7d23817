"""Pre-stack traces simulated in a known model, with events whose times and slopes are known."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import fft

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.segy.trace_writing import Field, Headers, Sampling, write_traces
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.results.folder import replacing
from hpc_tomo.synthetic.acquisition import Acquisition
from hpc_tomo.synthetic.reflections import Reflector, reflections

BATCH = 4096  # traces
TAIL_PERIODS = 6  # recorded after the last event
NEVER = -1e3  # s: the arrival on a trace that no ray reaches


def _headers(model: EarthModel, acquisition: Acquisition, sampling: Sampling) -> Headers:
    sources, receivers = (
        np.column_stack([model.grid.on_map(model.grid.local(points)), points[:, -1]])
        for points in (acquisition.sources, acquisition.receivers)
    )
    fields = Field.SourceX, Field.SourceY, Field.SourceDepth, Field.GroupX, Field.GroupY, Field.ReceiverGroupElevation
    lengths = dict(zip(fields, np.hstack([sources, receivers * [1, 1, -1]]).T, strict=True))
    shots = np.cumsum(np.diff(sources, axis=0, prepend=np.nan).any(axis=1))
    numbers = {Field.offset: np.hypot(*(receivers - sources)[:, :2].T), Field.FieldRecord: shots}
    return Headers(["hpc-tomo: synthetic primaries"], sampling, lengths, numbers)


def _traces(arrivals: Floats, times: Floats, frequency: float, noise: float, seed: int) -> Iterator[Floats]:
    random, ratio = np.random.default_rng(seed), fft.fftfreq(len(times), times[1]) / frequency
    colour = ratio**2 * np.exp(-(ratio**2))
    colour = (noise * colour / np.sqrt(np.mean(colour**2)))[: len(times) // 2 + 1]
    for start in range(0, arrivals.shape[1], BATCH):
        part = arrivals[:, start : start + BATCH, None]
        traces = fft.irfft(fft.rfft(random.normal(size=(part.shape[1], len(times)))) * colour, len(times))
        for arrival in part:
            phase = np.minimum((np.pi * frequency * (times - arrival)) ** 2, 50)
            traces += (1 - 2 * phase) * np.exp(-phase)
        yield from traces


def write_gathers(
    path: Path,
    model: EarthModel,
    reflectors: Sequence[Reflector],
    acquisition: Acquisition,
    *,
    frequency: float = 25.0,
    noise: float = 0.1,
    interval: float = 0.004,
    seed: int = 0,
) -> pd.DataFrame:
    """Write SEG-Y with a Ricker wavelet at each primary reflection, and give the events' exact slope picks.

    The arguments are those of `hpc_tomo.write_gathers`, which checks them.
    """
    tables = [reflections(model, each, acquisition).assign(reflector=k) for k, each in enumerate(reflectors)]
    events = pd.concat(tables).rename_axis("trace").reset_index()
    if events.empty:
        raise InputError("no reflection comes up at the stations: both they and the reflectors must be in the grid")
    count = fft.next_fast_len(math.ceil((events["t"].max() + TAIL_PERIODS / frequency) / interval))
    sampling = Sampling.within(1000 * interval * np.arange(count), path)
    arrivals = np.full((len(tables), len(acquisition.sources)), NEVER)
    arrivals[events["reflector"], events["trace"]] = events["t"]
    traces = _traces(arrivals, sampling.axis / 1000, frequency, noise, seed)
    with replacing(path) as aside:
        write_traces(aside, _headers(model, acquisition, sampling), traces)
    return events
