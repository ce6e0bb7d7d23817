"""Wave-equation surveys, as SEG-Y."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hpc_tomo.files.segy.trace_writing import Field, Headers, Sampling, write_traces
from tests.waves.earths import Earth
from tests.waves.modeller import Modeller, ricker

INTERVAL = 0.004  # s
TAIL = 0.05  # s that are modelled beyond the record, for the statics


def write_shots(path, traces, interval, sources, receivers):
    """`traces` are (trace, sample), `interval` s apart. The stations are (trace, 1 or 2) in m, and lie at z = 0."""
    sources, receivers = (np.pad(ends, ((0, 0), (0, 2 - ends.shape[1]))) for ends in (sources, receivers))
    fields = Field.SourceX, Field.SourceY, Field.GroupX, Field.GroupY
    lengths = dict(zip(fields, np.hstack([sources, receivers]).T, strict=True))
    shots = np.cumsum(np.diff(sources, axis=0, prepend=np.nan).any(axis=1))
    numbers = {Field.offset: np.hypot(*(receivers - sources).T), Field.FieldRecord: shots}
    sampling = Sampling.within(1000 * interval * np.arange(traces.shape[1]), path)
    write_traces(path, Headers(["hpc-tomo: a test survey"], sampling, lengths, numbers), iter(traces))


def lattice(*axes):
    """Every combination of these coordinates: (point, axis)."""
    return np.column_stack([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]).astype(float)


@dataclass(frozen=True)
class Survey:
    """Shots into a fixed spread, or into a towed one if `towed`, whose `receivers` are then offsets. In m, s and Hz."""

    earth: Earth
    shots: np.ndarray
    receivers: np.ndarray
    seconds: float
    frequency: float
    towed: bool = False
    free_surface: bool = False
    statics: float = 0.0  # the standard deviation of each shot's and each station's delay
    noise: float = 0.3  # rms, over the median size of the samples at each time
    sponge: int = 30

    def write(self, path):
        random = np.random.default_rng([self.earth.seed, 1])
        modeller = Modeller(*self.earth.on_nodes(), self.earth.step, self.sponge, self.free_surface)
        spreads = [self.receivers + self.towed * shot for shot in self.shots]
        pairs = zip(self.shots, spreads, strict=True)
        traces = np.vstack([modeller.shoot(*pair, self.frequency, self.seconds + TAIL) for pair in pairs])
        ends = np.repeat(self.shots, len(self.receivers), axis=0), np.vstack(spreads)
        delays = np.zeros(len(traces))
        for stations in ends:
            numbers = np.unique(stations, axis=0, return_inverse=True)[1].ravel()
            delays += random.normal(0, self.statics, numbers.max() + 1)[numbers]
        times = np.arange(0, self.seconds, INTERVAL)
        traces = np.array(
            [
                ndimage.map_coordinates(trace, [(times - delay) / modeller.interval], order=5, mode="nearest")
                for trace, delay in zip(traces, delays, strict=True)
            ]
        )
        wavelet = ricker(INTERVAL * np.arange(-40, 41), self.frequency)
        noise = ndimage.convolve1d(random.normal(size=traces.shape), wavelet / np.linalg.norm(wavelet))
        traces += self.noise * ndimage.uniform_filter1d(np.median(np.abs(traces), axis=0), 50) * noise
        write_shots(path, traces, INTERVAL, *ends)
