"""Statics as unknowns: a delay for each shot and each station, one for all picks, and each shot's water velocity.

Data sets that state the same sigma share the delays of the stations that they have in common.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.pick_columns import RADIUS
from hpc_tomo.job.noise import StaticsSpec
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.unknowns import Block
from hpc_tomo.observations.base import Observations
from hpc_tomo.observations.corrections import MEASUREMENTS, Correction, along
from hpc_tomo.observations.crooked import shifts_of
from hpc_tomo.observations.slopes import Slopes
from hpc_tomo.observations.times import Times
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.status import FITTED

GROUP = "statics"
SAME_STATION = 0.1  # metres: positions are rounded to this
MOST_IN_PATCH = 48  # stations; the nearest stand for more, which overstates their effect on a slope
LEAST_LEVER = 0.1  # of the radius: stations closer together along an axis than this give next to no slope
WATER_SPEEDS = (1400.0, 1600.0)  # m/s
GRAZING = 0.95  # the largest sine of a ray's angle in the water


@dataclass(frozen=True)
class Stations:
    """The different places of one end of the picks, the same on every rank."""

    places: Floats  # (station, 3), local

    @classmethod
    def among(cls, points: Floats, ranks: Ranks) -> "Stations":
        """The distinct positions among all ranks' points (n, 3), in m. Collective."""
        own = np.unique(np.floor(points / SAME_STATION + 0.503), axis=0)  # round positions miss the cells' edges
        return cls(SAME_STATION * np.unique(ranks.join(own), axis=0))

    def numbers(self, points: Floats) -> Integers:
        """The station of each point, as one column."""
        return np.asarray(KDTree(self.places).query(np.nan_to_num(points, posinf=0, neginf=0))[1])[:, None]

    def plane_fits(self, points: Floats, radius: Floats) -> tuple[Integers, Floats]:
        """The stations about each point (point, k), and the weights (3, point, k) that give the value, x slope and
        y slope there of the plane through their delays. That is what a picker sees of them."""
        places, points = self.places[:, :2], np.nan_to_num(points[:, :2], posinf=0, neginf=0)
        keys, of_point = np.unique(np.column_stack([points, radius]), axis=0, return_inverse=True)
        tree, centres, radii = KDTree(places), keys[:, :2], keys[:, 2:]
        count = min(tree.query_ball_point(centres, radii[:, 0], return_length=True).max(initial=1), MOST_IN_PATCH)
        distance, near = tree.query(centres, list(range(1, max(count, 1) + 1)))
        inside = distance <= np.maximum(radii, distance[:, :1])
        design = np.dstack([np.ones(near.shape), (places[near] - centres[:, None]) / radii[..., None]])
        design *= inside[..., None]
        normal = design.transpose(0, 2, 1) @ design + np.diag([0, 1, 1]) * LEAST_LEVER**2
        weights = np.linalg.solve(normal, design.transpose(0, 2, 1))
        weights[:, 1:] /= radii[..., None]
        return near[of_point.ravel()], weights[of_point.ravel()].transpose(1, 0, 2)


def _ends(data: Slopes | Times, key: str) -> Floats:
    geometry = data.picks if isinstance(data, Slopes) else data
    shifts = shifts_of(data.table)
    return np.asarray(geometry.receivers - shifts[1] if key == "receiver" else geometry.sources - shifts[0])


def _radii(data: Slopes | Times) -> Floats | None:
    radii = data.table.columns.get(RADIUS) if isinstance(data, Slopes) else None
    return None if radii is None or radii.dtype.kind != "f" else np.fmax(radii, SAME_STATION)


def _delays(data: Slopes | Times, key: str, block: Block, stations: Stations, axes: int) -> Iterator[Correction]:
    """A slope pick whose patch is not stated is taken to be delayed, but not tilted."""
    points, radii = _ends(data, key), _radii(data)
    if radii is None:
        yield Correction(block, stations.numbers(points), np.ones((len(points), 1)), along("t"), stations.places)
        return
    columns, weights = stations.plane_fits(points, radii)
    for name, each in zip(("t", f"p{key[0]}x", f"p{key[0]}y")[: 1 + axes], weights, strict=False):
        yield Correction(block, columns, each, along(name), stations.places)


def _water_on_slopes(data: Slopes, model: EarthModel, speed: float) -> Floats:
    """∂(measurements)/∂(water slowness), (pick, measurement): the path in the water, and its growth with offset.

    The path is Σ h / cos θ over both ends. A hyperbola through the pick says how θ changes with offset.
    """
    picks, found = data.picks, np.zeros((len(data.screen), len(MEASUREMENTS)))
    vector, time = (picks.receivers - picks.sources)[:, :2], 2 * picks.launch[:, 2]
    offset = np.hypot(*vector.T).clip(1e-9)
    heading = vector / offset[:, None]
    by_offset = np.sum((picks.launch[:, :2] - picks.launch[:, 3:5]) * heading, axis=1) / 2
    curvature, growth = (by_offset / offset * (1 - offset * by_offset / time)).clip(0), np.zeros(len(time))
    for points, slowness, sign in (
        (picks.sources, picks.launch[:, :2], 1),
        (picks.receivers, picks.launch[:, 3:5], -1),
    ):
        height = (model.interface_depths(np.nan_to_num(points))[0] - points[:, 2]).clip(0)
        cosine = np.sqrt(1 - (speed * np.hypot(*slowness.T)).clip(0, GRAZING) ** 2)
        found[:, 0] += height / cosine
        growth += height * speed**2 * sign * np.sum(slowness * heading, axis=1) / cosine**3 * curvature
    found[:, 1:] = growth[:, None] * np.hstack([-heading, heading])
    return found


def _water_on_times(data: Times, model: EarthModel) -> Floats:
    """As `_water_on_slopes`, along the rays of the start model."""
    starts, rows = data.trace(model).paths
    points, pick = rows[:, :3], np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    wet = (pick[1:] == pick[:-1]) & (model.layer_of((points[1:] + points[:-1]) / 2) == 0)
    lengths = np.bincount(pick[1:][wet], np.linalg.norm(np.diff(points, axis=0), axis=1)[wet], len(starts) - 1)
    return np.asarray(lengths[:, None] * along("t"))


def _water(data: Slopes | Times, block: Block, stations: Stations, model: EarthModel) -> Correction:
    speed = model.mean(Parameter(0, "vp"))
    if not (model.interface_names and WATER_SPEEDS[0] <= speed <= WATER_SPEEDS[1]):
        raise InputError(
            f"{data.table.path}: statics.water needs a first [[layer]] of water, with a base and a vp of "
            f"{WATER_SPEEDS[0]:,.0f} to {WATER_SPEEDS[1]:,.0f} m/s"
        )
    with np.errstate(all="ignore"):  # rows that were screened out hold anything
        effect = _water_on_slopes(data, model, speed) if isinstance(data, Slopes) else _water_on_times(data, model)
    direction = -np.nan_to_num(effect, posinf=0, neginf=0) / speed**2
    columns = stations.numbers(_ends(data, "source"))
    return Correction(block, columns, np.ones(columns.shape), direction, stations.places)


def is_station_delay(block: Block) -> bool:
    """Whether a block holds the delays of shots, or of stations."""
    return block.name.startswith((f"{GROUP}/source", f"{GROUP}/receiver"))


def add_statics(sets: Sequence[tuple[Slopes | Times, StaticsSpec]], model: EarthModel, ranks: Ranks) -> None:
    """Give each data set the corrections that its table of the job asks for. Collective."""
    for key in ("source", "receiver", "water"):
        sigmas = dict.fromkeys(getattr(spec, key) for _, spec in sets if getattr(spec, key))
        for number, sigma in enumerate(sigmas, 1):
            members = [data for data, spec in sets if getattr(spec, key) == sigma]
            points = np.concatenate([_ends(data, key)[data.screen == FITTED] for data in members])
            stations, name = Stations.among(points, ranks), f"{GROUP}/{key}" + f"_{number}" * (number > 1)
            block = Block(name, len(stations.places), "s", sigma)
            for data in members:
                if key == "water":
                    data.corrections += (_water(data, replace(block, units="m/s"), stations, model),)
                else:
                    data.corrections += tuple(_delays(data, key, block, stations, len(model.grid.axes) - 1))
    for data, spec in sets:
        if spec.common:
            block, ones = Block(f"{GROUP}/common_{data.name}", 1, "s", spec.common), np.ones((len(data.screen), 1))
            data.corrections += (Correction(block, np.zeros(ones.shape, np.int64), ones, along("t")),)


def is_from_gathers(data: Observations) -> bool:
    """Whether these are slope picks that `hpc-tomo pick` has made."""
    return isinstance(data, Slopes) and RADIUS in data.table.columns
