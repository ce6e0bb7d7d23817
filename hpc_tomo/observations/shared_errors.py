"""Errors in move-out that slope picks share along reflectors and across offsets, as random effects.

Interference, multiples and what rays in a smooth model cannot represent bias many picks alike, so they do not average
out. Each *pattern* of such errors is a random field over midpoint, offset and zero-offset time: a block of independent
unknowns at the nodes of a lattice, interpolated linearly. Its size is estimated in the run.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers, Mask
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
NEIGHBOURHOOD = (1 / 4, 1 / 4, 3)  # in which picks' errors are alike in size: spreads along x and y, and reflectors
UNUSUAL = 1.5  # times the usual misfit
MOST_EXCESS = 0.1
WILDEST = 4.0  # sigmas: a larger residual counts as this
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
    return max(float(ranks.quantiles(offsets_of(data)[0][data.screen == FITTED], [FAR])[0]), 1.0)


def offsets_of(data: Slopes) -> tuple[Floats, Floats]:
    """Each pick's offset, and the unit vector (pick, 2) from its source to its receiver."""
    vector = (data.picks.receivers - data.picks.sources)[:, :2]
    offset = np.hypot(*vector.T)
    return offset, vector / offset.clip(1e-9)[:, None]


def along_offsets(headings: Floats) -> Floats:
    """A `Correction`'s direction for an error in ∂t/∂offset, given the unit vectors of `offsets_of`."""
    return np.asarray(np.nan_to_num(np.column_stack([np.zeros(len(headings)), -headings, headings])))


def _normal_times(data: Slopes, prediction: Prediction) -> Floats:
    """Each pick's time at zero offset, along the hyperbola of the slopes that a model has made consistent.

    Its measured slopes would move it by its own noise, which a pattern could then explain away.
    """
    picks = data.picks
    with np.errstate(all="ignore"):  # rows that were screened out hold anything
        (offset, headings), time = offsets_of(data), 2 * picks.launch[:, 2]
        mended = np.einsum("ncm,nc->nm", data.sensitivity(prediction)[..., 1:], prediction.residual)
        slopes = -picks.launch[:, [0, 1, 3, 4]] - np.nan_to_num(mended) * picks.sigmas[:, 1:2] ** 2
        by_offset = np.sum((slopes[:, 2:] - slopes[:, :2]) * headings, axis=1) / 2
        return np.where(data.screen == FITTED, time * np.sqrt((1 - offset * by_offset / time).clip(0.01, 1)), 0.0)


def _hats(cells: Floats) -> tuple[Integers, Floats]:
    """The corners of each point's cell as whole numbers, and linear weights whose squares sum to 1 on average."""
    cells = cells.clip(0, 2**KEY_BITS - 2)
    corner, keys, weights = cells.astype(np.int64), [], []
    for upper in itertools.product((0, 1), repeat=cells.shape[1]):
        keys.append((corner + upper) @ (1 << KEY_BITS * np.arange(cells.shape[1])))
        weights.append(np.where(upper, cells - corner, 1 - cells + corner).prod(axis=1))
    return np.transpose(keys), np.transpose(weights) * 1.5 ** (cells.shape[1] / 2)


def _lattice(cells: Floats, sound: Mask, ranks: Ranks) -> tuple[Integers, Floats, int]:
    """Each pick's nodes, numbered among those that any rank uses, their weights, and how many those are. Collective."""
    keys, weights = _hats(cells)
    weights = weights * sound[:, None]
    nodes = np.unique(ranks.join(np.unique(keys[weights > 0])))
    return np.searchsorted(nodes, keys).clip(None, len(nodes) - 1), weights, len(nodes)


def events_of(data: Slopes, prediction: Prediction, ranks: Ranks) -> Floats:
    """Where this rank's picks lie, and how bad their neighbourhood is. Collective.

    The columns are the midpoint's x and y and the offset, in spreads; the zero-offset time, in reflectors; and the
    *excess*: by how much the slopes' rms misfit nearby exceeds what is usual, in the survey and at that time, as the
    share of the velocity that would change their move-out so much.
    """
    sound, traced, times = data.screen == FITTED, prediction.traced, _normal_times(data, prediction)
    with np.errstate(all="ignore"):
        places = np.column_stack([data.places[:, :2], offsets_of(data)[0]]) / spread_of(data, ranks)
        found = np.where(sound[:, None], np.column_stack([places, REFLECTORS * times / ranks.median(times[sound])]), 0)
    columns, weights, count = _lattice(found[:, [0, 1, 3]] / NEIGHBOURHOOD, sound, ranks)

    def rms_nearby(values: Floats) -> Floats:
        sums, counts = (
            ranks.sum(np.bincount(columns.ravel(), (weights * each[:, None]).ravel(), count))[columns]
            for each in (np.where(traced, values, 0.0) ** 2, traced)
        )
        return np.asarray(np.sqrt(np.sum(weights * sums, axis=1) / np.sum(weights * counts, axis=1).clip(1e-30)))

    with np.errstate(all="ignore"):
        level = rms_nearby(np.minimum(prediction.size, WILDEST) * data.picks.sigmas[:, 1])
        moveout = rms_nearby(np.hypot(*(data.picks.launch[:, :2] - data.picks.launch[:, 3:5]).T) / 2)
    usual, bands = np.full(len(level), ranks.median(level[traced])), (found[:, 3] / NEIGHBOURHOOD[2]).astype(int)
    for band in np.unique(ranks.join(np.unique(bands[traced]))):
        usual[bands == band] = usual[bands == band].clip(ranks.quantiles(level[traced & (bands == band)], [0.25])[0])
    excess = np.sqrt((level**2 - (UNUSUAL * usual) ** 2).clip(0)) / (2 * moveout).clip(1e-30)
    return np.column_stack([found, excess.clip(None, MOST_EXCESS)])


def _correction(data: Slopes, events: Floats, pattern: Pattern, axes: int, sigma: float, ranks: Ranks) -> Correction:
    sound = data.screen == FITTED
    steps = np.array([pattern.midpoint, pattern.midpoint if axes == 2 else math.inf, pattern.offset, pattern.time])
    columns, weights, count = _lattice((events[:, :4] / steps)[:, np.isfinite(steps)], sound, ranks)
    with np.errstate(all="ignore"):  # rows that were screened out hold anything
        offset, headings = offsets_of(data)
        size = np.where(sound, offset / data.picks.launch[:, 2] if math.isinf(pattern.offset) else 1.0, 0.0)
    size /= math.sqrt(ranks.dot(size, size) / ranks.sum(int(sound.sum())) or 1.0)
    direction = size[:, None] * along_offsets(headings)
    return Correction(Block(f"{GROUP}/{data.name}/{pattern.name}", count, "s/m", sigma), columns, weights, direction)


def patterns(data: Slopes, events: Floats, axes: int, sigma: float, ranks: Ranks) -> tuple[Correction, ...]:
    """One correction for each pattern, in a survey with so many horizontal axes. Collective.

    `events` are from `events_of`, and `sigma` is a first guess of each pattern's rms in ∂t/∂offset, in s/m.
    """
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


def is_velocity_like(block: Block) -> bool:
    """Whether a pattern differs from a change of velocity only in the finest shape of the move-out.

    Rays do not model that shape well enough. A fit that could would trade large amounts of the two to gain a little,
    so it leaves these patterns at zero, and only the bars allow for them.
    """
    return is_pattern(block) and block.name.endswith(("/stretches", "/whole_reflectors", "/whole_survey"))


def shared_part(data: Observations, model: EarthModel, prediction: Prediction) -> Floats:
    """What the patterns have taken out of each pick's residual, (pick, component), to first order."""
    if not (found := [each for each in data.corrections if is_pattern(each.block)]):
        return np.zeros_like(prediction.residual)
    errors = errors_of(found, model.blocks, len(data.screen))
    return np.asarray(np.einsum("ncm,nm->nc", data.sensitivity(prediction), errors))
