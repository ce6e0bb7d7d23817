"""Errors in move-out that slope picks share along reflectors and across offsets, as random effects.

Interference, multiples and what rays in a smooth model cannot represent bias many picks alike, so they do not average
out. Each *pattern* of such errors is a random field over midpoint, offset and zero-offset time: a block of independent
unknowns at the nodes of a lattice, interpolated linearly. Its size is estimated in the run.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.unknowns import Block
from hpc_tomo.observations.base import Observations, Prediction
from hpc_tomo.observations.corrections import Correction, errors_of
from hpc_tomo.observations.slopes import Slopes
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.status import FITTED

GROUP = "shared_errors"
REFLECTORS = 12  # in the median time: about as many as a wavelet can tell apart
FAR = 0.95  # the quantile of the offsets that stands for the spread's length
KEY_BITS = 14  # of a node's number along each of four axes


@dataclass(frozen=True)
class Pattern:
    """The lattice's steps: along the midpoints and offsets in spreads, and along time in reflectors.

    An error that is the same at all offsets is a share of the move-out, as an error of the velocity would be.
    """

    name: str
    midpoint: float
    offset: float
    time: float


PATTERNS = (
    Pattern("patches", 1 / 4, 1 / 4, 1),
    Pattern("along_reflectors", 2, 1 / 8, 1),
    Pattern("across_offsets", 1 / 4, math.inf, 1),
    Pattern("stretches", 1.5, math.inf, 1),
    Pattern("whole_reflectors", math.inf, math.inf, 1),
    Pattern("by_offset", math.inf, 1 / 8, math.inf),
    Pattern("columns", 1 / 4, math.inf, math.inf),
    Pattern("whole_survey", math.inf, math.inf, math.inf),
)


def spread_of(data: Slopes, ranks: Ranks) -> float:
    """The length in metres that stands for the survey's longest offsets. Collective."""
    return max(float(ranks.quantiles(_offsets(data)[0][data.screen == FITTED], [FAR])[0]), 1.0)


def _offsets(data: Slopes) -> tuple[Floats, Floats]:
    """Each pick's offset, and the unit vector (pick, 2) from its source to its receiver."""
    vector = (data.picks.receivers - data.picks.sources)[:, :2]
    offset = np.hypot(*vector.T)
    return offset, vector / offset.clip(1e-9)[:, None]


def normal_times(data: Slopes, prediction: Prediction) -> Floats:
    """Each pick's time at zero offset, along the hyperbola of the slopes that a model has made consistent.

    Its measured slopes would move it by its own noise, which a pattern could then explain away.
    """
    picks = data.picks
    with np.errstate(all="ignore"):  # rows that were screened out hold anything
        (offset, headings), time = _offsets(data), 2 * picks.launch[:, 2]
        mended = np.einsum("ncm,nc->nm", data.sensitivity(prediction)[..., 1:], prediction.residual)
        slopes = -picks.launch[:, [0, 1, 3, 4]] - np.nan_to_num(mended) * picks.sigmas[:, 1:2] ** 2
        by_offset = np.sum((slopes[:, 2:] - slopes[:, :2]) * headings, axis=1) / 2
        return np.where(data.screen == FITTED, time * np.sqrt((1 - offset * by_offset / time).clip(0.01, 1)), 0.0)


@dataclass(frozen=True)
class Events:
    """Where this rank's picks lie."""

    coordinates: Floats  # (pick, 4): midpoint x and y and offset in spreads, and zero-offset time in reflectors
    headings: Floats  # (pick, 2): unit vectors from the source to the receiver
    moveout: Floats  # offset / time, to which a hyperbola's slope is proportional

    @classmethod
    def of(cls, data: Slopes, times: Floats, ranks: Ranks) -> "Events":
        """`times` are the picks' `normal_times`. Collective."""
        sound = data.screen == FITTED
        with np.errstate(all="ignore"):
            (offset, headings), reflectors = _offsets(data), REFLECTORS * times / ranks.median(times[sound])
            places = np.column_stack([data.places[:, :2], offset]) / spread_of(data, ranks)
            found = np.column_stack([places, reflectors, headings, offset / (2 * data.picks.launch[:, 2])])
        found[~sound] = 0.0
        return cls(found[:, :4], found[:, 4:6], found[:, 6])


def _hats(cells: Floats) -> tuple[Integers, Floats]:
    """The corners of each point's cell as whole numbers, and linear weights whose squares sum to 1 on average."""
    cells = cells.clip(0, 2**KEY_BITS - 2)
    corner, keys, weights = cells.astype(np.int64), [], []
    for upper in itertools.product((0, 1), repeat=cells.shape[1]):
        keys.append((corner + upper) @ (1 << KEY_BITS * np.arange(cells.shape[1])))
        weights.append(np.where(upper, cells - corner, 1 - cells + corner).prod(axis=1))
    return np.transpose(keys), np.transpose(weights) * 1.5 ** (cells.shape[1] / 2)


def _correction(data: Slopes, events: Events, pattern: Pattern, axes: int, sigma: float, ranks: Ranks) -> Correction:
    sound = data.screen == FITTED
    steps = np.array([pattern.midpoint, pattern.midpoint if axes == 2 else math.inf, pattern.offset, pattern.time])
    keys, weights = _hats((events.coordinates / steps)[:, np.isfinite(steps)])
    weights = weights * sound[:, None]
    nodes = np.unique(ranks.join(np.unique(keys[weights > 0])))
    size = events.moveout if math.isinf(pattern.offset) else sound.astype(float)
    size = size / math.sqrt(ranks.dot(size, size) / ranks.sum(int(sound.sum())) or 1.0)
    direction = size[:, None] * np.column_stack([np.zeros(len(size)), -events.headings, events.headings])
    block = Block(f"{GROUP}/{data.name}/{pattern.name}", len(nodes), "s/m", sigma)
    return Correction(block, np.searchsorted(nodes, keys).clip(None, len(nodes) - 1), weights, direction)


def patterns(data: Slopes, times: Floats, axes: int, sigma: float, ranks: Ranks) -> tuple[Correction, ...]:
    """One correction for each pattern, in a survey with so many horizontal axes. Collective.

    `times` are the picks' `normal_times`, and `sigma` is a first guess of each one's rms in ∂t/∂offset, in s/m.
    """
    events = Events.of(data, times, ranks)
    return tuple(_correction(data, events, pattern, axes, sigma, ranks) for pattern in PATTERNS)


def is_pattern(block: Block) -> bool:
    """Whether a block is one of those that `patterns` makes."""
    return block.name.startswith(f"{GROUP}/")


def family_of(block: Block) -> str:
    """A name that blocks share if their sizes are expected to be alike: as are all that scale a set's move-out."""
    group, _, name = block.name.rpartition("/")
    return group + "/scaling" * any(each.name == name and math.isinf(each.offset) for each in PATTERNS)


def is_of_reflectors(block: Block) -> bool:
    """Whether each unknown of a pattern stands for a stretch of one reflector, which may be a multiple."""
    return is_pattern(block) and block.name.endswith(("/across_offsets", "/stretches", "/whole_reflectors"))


def shared_part(data: Observations, model: EarthModel, prediction: Prediction) -> Floats:
    """What the patterns have taken out of each pick's residual, (pick, component), to first order."""
    if not (found := [each for each in data.corrections if is_pattern(each.block)]):
        return np.zeros_like(prediction.residual)
    errors = errors_of(found, model.blocks, len(data.screen))
    return np.asarray(np.einsum("ncm,nm->nc", data.sensitivity(prediction), errors))
