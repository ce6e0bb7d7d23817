"""How far migrated picks move in a nearby model: their rays are shot as before, and the miss is mended linearly."""

import math

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inline, inner, kernel
from hpc_tomo.compiled.simd import Vector, dot, load4, vector, zeros_like
from hpc_tomo.rays.media.medium import Isotropic, Medium
from hpc_tomo.rays.shooting.bundle import (
    MODELS,
    Bundle,
    Triple,
    descend,
    in_every_lane,
    inner_product,
    nan_where_positive,
    put_triple,
)
from hpc_tomo.rays.shooting.migration import Migration
from hpc_tomo.rays.shooting.pair import (
    MOVES,
    Picks,
    Work,
    ends_of_pair,
    new_work,
    set_directions,
    set_launch,
    surface_normal,
)
from hpc_tomo.rays.shooting.tracing import point, put_point
from hpc_tomo.rays.status import FITTED

# One shot, corrected with the reference model's Newton matrix, errs by about the miss squared over the ray's length.
RESHOOT_MISS = 0.02  # of the pick's depth below its source
MOST_SHOTS = 4


@inline
def _gain(reference: Migration, pick: int, row: int) -> Vector:
    return load4(reference.gain, 4 * (pick * (MOVES + 3) + row))


@inline
def _point_gains(reference: Migration, pick: int) -> tuple[Vector, Vector, Vector]:
    """How the point's x, y and z answer a miss."""
    return _gain(reference, pick, MOVES), _gain(reference, pick, MOVES + 1), _gain(reference, pick, MOVES + 2)


@inline
def _allowed_miss(picks: Picks, pick: int, reference: Migration) -> float:
    return float(RESHOOT_MISS * (reference.points[pick, 2] - picks.sources[pick, 2]))


@inner
def _reshoot(medium: Medium, picks: Picks, pick: int, reference: Migration, work: Work) -> Vector:
    set_directions(picks, pick, work)
    set_launch(picks, pick, reference.moves, work)
    by_x, by_y, by_z = _point_gains(reference, pick)
    found = vector(math.nan, math.nan, math.nan, 0.0)
    for _ in range(MOST_SHOTS):
        survived, source, receiver = ends_of_pair(medium, picks, pick, work)
        if not survived:
            break
        miss = source - receiver
        found = 0.5 * (source + receiver) + vector(dot(by_x, miss), dot(by_y, miss), dot(by_z, miss), 0.0)
        if dot(miss, miss) < _allowed_miss(picks, pick, reference) ** 2:
            break
        for move in range(MOVES):
            amount = dot(_gain(reference, pick, move), miss)
            for k in range(6):
                work.launch[k] += amount * work.directions[move, k]
    return found


@kernel
def _displace(medium: Medium, picks: Picks, reference: Migration, work: Work, out: Floats) -> None:
    for pick in range(len(out)):
        if reference.status[pick] == FITTED and math.isnan(out[pick, 2]):
            put_point(out, pick, _reshoot(medium, picks, pick, reference, work) - point(reference.points, pick))


def displacements(medium: Medium, picks: Picks, reference: Migration, known: Floats | None = None) -> Floats:
    """How far each pick's image point moves from the `reference` migration to this medium.

    (n, 3), in metres; NaN where a pick's rays fail. Those that are `known`, and not NaN, are not traced again.
    """
    out = np.full((len(reference.status), 3), np.nan) if known is None else np.array(known, float, order="C")
    _displace(medium, picks, reference, new_work(medium), out)
    return out


@inner
def _reshoot_in_bundle(bundle: Bundle, picks: Picks, pick: int, reference: Migration, launch: Floats) -> Triple:
    source, receiver = point(picks.sources, pick), point(picks.receivers, pick)
    one = descend(bundle, source, vector(launch[0], launch[1], 0.0, 0.0), surface_normal(picks, pick, 0), launch[2])
    two = descend(bundle, receiver, vector(launch[3], launch[4], 0.0, 0.0), surface_normal(picks, pick, 1), launch[5])
    apart, zero = source - receiver, zeros_like(one.x)
    miss = Triple(apart[0] + (one.x - two.x), apart[1] + (one.y - two.y), apart[2] + (one.z - two.z))
    spoilt = nan_where_positive(inner_product(miss, miss) - _allowed_miss(picks, pick, reference) ** 2)
    middle = in_every_lane(0.5 * (source + receiver) - point(reference.points, pick), spoilt)
    by_x, by_y, by_z = _point_gains(reference, pick)
    return Triple(
        middle.x + 0.5 * (one.x + two.x) + inner_product(in_every_lane(by_x, zero), miss),
        middle.y + 0.5 * (one.y + two.y) + inner_product(in_every_lane(by_y, zero), miss),
        middle.z + 0.5 * (one.z + two.z) + inner_product(in_every_lane(by_z, zero), miss),
    )


@kernel
def _displace_in_bundle(bundle: Bundle, picks: Picks, reference: Migration, work: Work, out: Floats) -> None:
    for pick in range(len(out)):
        if reference.status[pick] == FITTED:
            set_directions(picks, pick, work)
            set_launch(picks, pick, reference.moves, work)
            put_triple(out, pick, _reshoot_in_bundle(bundle, picks, pick, reference, work.launch))


def displacements_in_bundle(bundle: Bundle, picks: Picks, reference: Migration) -> Floats:
    """`displacements` in each of its models, (n, 3, MODELS) in metres; NaN where a pick needs tracing alone."""
    out = np.full((len(reference.status), 3, MODELS), np.nan, np.float32)
    _displace_in_bundle(bundle, picks, reference, new_work(Isotropic(bundle.mesh, bundle.vp, np.empty((0, 0, 0)))), out)
    return out
