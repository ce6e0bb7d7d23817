"""Pre-stack traces simulated in a known model, with events whose times and slopes are known."""

import itertools
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import fft

from hpc_tomo.arrays import Floats, Integers
from hpc_tomo.files.trace_writing import Field, write_traces
from hpc_tomo.job.earth import EarthKeys
from hpc_tomo.job.reading import Job, parse_toml
from hpc_tomo.model.earth import Model
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.start import start_model
from hpc_tomo.rays.status import FITTED
from hpc_tomo.rays.tracing import Arrivals, shoot
from hpc_tomo.text import read_toml_text

Reflector = Callable[..., ArrayLike] | float  # a depth, or a function of x (and y) that gives it

ITERATIONS = 25
CLOSE = 1e-3  # m: rays that land this near their stations have converged
NUDGE = 0.05  # m, for finite differences
LONGEST_STEP = 0.2  # of the reflector's depth
BATCH = 4096  # traces


@dataclass(frozen=True)
class Acquisition:
    """Each trace's source and receiver as users give points: (x, z) or (x, y, z), in metres."""

    sources: Floats
    receivers: Floats

    @staticmethod
    def lattice(*axes: ArrayLike) -> Floats:
        """Every combination of the values along each axis: `lattice(range(0, 4001, 50), 0)` is a line at z = 0."""
        return np.array(list(itertools.product(*map(np.atleast_1d, axes))), float)

    @classmethod
    def towed(cls, shots: Floats, offsets: Floats) -> "Acquisition":
        """The receivers move with the source."""
        sources = np.repeat(shots, len(offsets), axis=0)
        return cls(sources, sources + np.tile(offsets, (len(shots), 1)))

    @classmethod
    def fixed(cls, shots: Floats, stations: Floats, longest_offset: float = math.inf) -> "Acquisition":
        """Each shot is recorded at all the stations near enough."""
        near = [stations[np.linalg.norm((stations - shot)[:, :-1], axis=1) <= longest_offset] for shot in shots]
        return cls(np.repeat(shots, [len(each) for each in near], axis=0), np.concatenate(near))


def _depths(model: Model, reflector: Reflector, places: Floats) -> Floats:
    """Local points on the reflector, below local horizontal places."""
    grid, points = model.grid, np.zeros((len(places), 3))
    points[:, : places.shape[1]] = places
    points[:, 2] = reflector(*grid.world(points).T[:-1]) if callable(reflector) else reflector
    points[:, 2] -= grid.origin[2]
    return points


def _legs(model: Model, reflector: Reflector, unknowns: Floats, ends: Floats, per_metre: Floats) -> list[Arrivals]:
    """Rays up to the stations' depths from a place on the reflector, with opposite slownesses along it."""
    places, along = np.hsplit(unknowns, 2)
    points, up = _depths(model, reflector, places), np.tile([0.0, 0.0, -1.0], (len(places), 1))
    points[:, 2] -= 1e-3  # just above an interface, should the reflector be one
    tangents = np.zeros_like(points)
    for axis, step in enumerate(np.eye(places.shape[1])):
        up[:, axis] = (_depths(model, reflector, places + step) - _depths(model, reflector, places - step))[:, 2] / 2
        tangents[:, axis] = along[:, axis] * per_metre
        tangents[:, 2] += tangents[:, axis] * up[:, axis]
    return [
        shoot(model.medium, points, sign * tangents, up, math.inf, end[:, 2])
        for sign, end in zip((-1, 1), ends, strict=True)
    ]


def reflections(model: Model, reflector: Reflector, acquisition: Acquisition) -> pd.DataFrame:
    """A table of exact slope picks, indexed by trace, by Newton's method on both rays.

    It lacks the traces for which no ray was found: past a critical angle, or where the rays leave the grid.
    """
    grid, flat = model.grid, len(model.grid.axes) - 1
    ends = np.array([grid.local(acquisition.sources), grid.local(acquisition.receivers)])
    middle, half = ends.mean(axis=0), (ends[1] - ends[0])[:, :flat] / 2
    below = _depths(model, reflector, middle[:, :flat])
    depth = np.maximum(below[:, 2] - middle[:, 2], 1.0)
    fastest = np.max([model.at_points(Parameter(layer, "vp"), below) for layer in range(model.layers)], axis=0)
    per_metre = 1 / (fastest * np.hypot(depth, np.linalg.norm(half, axis=1)))  # so that all unknowns are lengths

    def miss(unknowns: Floats, which: Integers) -> Floats:
        legs = _legs(model, reflector, unknowns, ends[:, which], per_metre[which])
        misses = [
            np.where(leg.status[:, None] == FITTED, leg.points - end[which], np.nan)
            for leg, end in zip(legs, ends, strict=True)
        ]
        return np.hstack([each[:, :flat] for each in misses])

    unknowns, step = np.hstack([middle[:, :flat], 0 * half]), np.hstack([0 * half, half])
    unknowns += step
    found, active = np.zeros(len(depth), bool), np.arange(len(depth))
    for _ in range(ITERATIONS):
        here = miss(unknowns[active], active)
        found[active] = np.abs(here).max(axis=1) < CLOSE
        here, active = here[~found[active]], active[~found[active]]
        nudged = [miss(unknowns[active] + NUDGE * unit, active) - here for unit in np.eye(2 * flat)]
        jacobian = np.stack(nudged, axis=-1) / NUDGE
        sound = np.isfinite(jacobian).all(axis=(1, 2))
        step[active[~sound]] /= 2  # a ray was lost: go half the way back
        unknowns[active[~sound]] -= step[active[~sound]]
        newton = -np.linalg.solve(jacobian[sound] + 1e-9 * np.eye(2 * flat), here[sound, :, None])[..., 0]
        length = np.abs(newton).max(axis=1, initial=0) / (LONGEST_STEP * depth[active[sound]])
        step[active[sound]] = newton / np.maximum(length, 1)[:, None]
        unknowns[active[sound]] += step[active[sound]]
        if not len(active):
            break
    legs = _legs(model, reflector, unknowns, ends, per_metre)
    columns = {"t": legs[0].times + legs[1].times}
    for end, points, leg in zip("sr", ends, legs, strict=True):
        columns |= {end + name: values for name, values in zip(grid.names, grid.world(points).T, strict=True)}
        columns |= {
            f"p{end}{name}": p for name, p in zip(grid.names[:-1], grid.world_vectors(leg.slowness).T, strict=False)
        }
    return pd.DataFrame(columns)[found]


def _headers(model: Model, acquisition: Acquisition) -> tuple[dict[int, Floats], dict[int, Floats]]:
    sources, receivers = (
        np.column_stack([model.grid.on_map(model.grid.local(points)), points[:, -1]])
        for points in (acquisition.sources, acquisition.receivers)
    )
    fields = Field.SourceX, Field.SourceY, Field.SourceDepth, Field.GroupX, Field.GroupY, Field.ReceiverGroupElevation
    lengths = dict(zip(fields, np.hstack([sources, receivers * [1, 1, -1]]).T, strict=True))
    shots = np.cumsum(np.diff(sources, axis=0, prepend=np.nan).any(axis=1))
    return lengths, {Field.offset: np.hypot(*(receivers - sources)[:, :2].T), Field.FieldRecord: shots}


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


def _earth_in(path: Path) -> Model:
    text = read_toml_text(path)
    is_job = re.search(r"^\s*\[\[\s*data\s*\]\]", text, re.MULTILINE)
    return start_model(parse_toml(Job if is_job else EarthKeys, text, path))


def write_gathers(
    path: str | os.PathLike[str],
    model: Model | str | os.PathLike[str],
    reflectors: Sequence[Reflector],
    acquisition: Acquisition,
    *,
    frequency: float = 25.0,
    noise: float = 0.1,
    interval: float = 0.004,
    seed: int = 0,
) -> pd.DataFrame:
    """Write SEG-Y with a Ricker wavelet of height 1 at each primary reflection, and give their exact slope picks.

    `model` may be a job file, or one with only its grid and layers; its start model is then the earth.
    `frequency` is the wavelet's peak in Hz, `noise` the rms of random noise with its spectrum, and `interval` is in s.
    The table also has each event's `trace` and `reflector`, numbered from 0.
    """
    model = model if isinstance(model, Model) else _earth_in(Path(model))
    tables = [reflections(model, each, acquisition).assign(reflector=k) for k, each in enumerate(reflectors)]
    events = pd.concat(tables).rename_axis("trace").reset_index()
    if events.empty:
        raise ValueError("no reflection comes up at the stations: both they and the reflectors must be in the grid")
    times = interval * np.arange(fft.next_fast_len(math.ceil((events["t"].max() + 6 / frequency) / interval)))
    arrivals = np.full((len(tables), len(acquisition.sources)), -1e3)
    arrivals[events["reflector"], events["trace"]] = events["t"]
    traces = _traces(arrivals, times, frequency, noise, seed)
    write_traces(path, ["SYNTHETIC PRIMARIES FROM HPC_TOMO"], 1000 * times, *_headers(model, acquisition), traces)
    return events
