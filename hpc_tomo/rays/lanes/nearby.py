"""Picks and zero-offset rays in all of a layered bundle's models."""

import math

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inline, kernel
from hpc_tomo.compiled.lanewise import largest, where_positive
from hpc_tomo.compiled.simd import Vector, load16, store, zeros_like
from hpc_tomo.rays.lanes.medium import LayeredBundle, new_scratch
from hpc_tomo.rays.lanes.tracing import descend
from hpc_tomo.rays.media.medium import Isotropic
from hpc_tomo.rays.shooting.bundle import MODELS, Triple, in_every_lane, inner_product, plus, put_triple
from hpc_tomo.rays.shooting.migration import Migration
from hpc_tomo.rays.shooting.nearby import MOST_SHOTS, RESHOOT_MISS
from hpc_tomo.rays.shooting.pair import MOVES, Picks, Work, new_work, set_directions, set_launch, surface_normal
from hpc_tomo.rays.shooting.tracing import point
from hpc_tomo.rays.status import FITTED


@inline
def _mending(reference: Migration, pick: int, row: int, miss: Triple) -> Vector:
    """How a move, or after the moves a coordinate of the point, answers a miss."""
    gain = reference.gain
    answer: Vector = gain[pick, row, 0] * miss.x + gain[pick, row, 1] * miss.y + gain[pick, row, 2] * miss.z
    return answer


@inline
def _reshoot(
    bundle: LayeredBundle, picks: Picks, pick: int, reference: Migration, work: Work, launch: Floats, scratch: Floats
) -> Triple:
    """As in `shooting.nearby`, each lane shoots until its miss is small. `launch` is (6, MODELS)."""
    source, receiver, zero = point(picks.sources, pick), point(picks.receivers, pick), zeros_like(load16(scratch, 0))
    allowed, shooting = RESHOOT_MISS * (reference.points[pick, 2] - source[2]), zero + 1.0
    found = Triple(zero, zero, zero)
    for k in range(6):
        store(launch, MODELS * k, zero + work.launch[k])
    for _ in range(MOST_SHOTS):
        miss = in_every_lane(source - receiver, zero)
        middle = in_every_lane(0.5 * (source + receiver) - point(reference.points, pick), zero)
        for leg in range(2):
            at, normal = 3 * MODELS * leg, in_every_lane(surface_normal(picks, pick, leg), zero)
            tangent, time = (
                Triple(load16(launch, at), load16(launch, at + MODELS), zero),
                load16(launch, at + 2 * MODELS),
            )
            end = descend(bundle, receiver if leg else source, tangent, normal, shooting * time, scratch)
            miss, middle = plus(miss, zero + (1.0 - 2.0 * leg), end), plus(middle, zero + 0.5, end)
        found = Triple(
            where_positive(shooting, middle.x + _mending(reference, pick, MOVES, miss), found.x),
            where_positive(shooting, middle.y + _mending(reference, pick, MOVES + 1, miss), found.y),
            where_positive(shooting, middle.z + _mending(reference, pick, MOVES + 2, miss), found.z),
        )
        shooting = where_positive(inner_product(miss, miss) - allowed * allowed, shooting, zero)
        if not largest(shooting) > 0.0:
            break
        for move in range(MOVES):
            amount = _mending(reference, pick, move, miss)
            for k in range(6):
                store(launch, MODELS * k, load16(launch, MODELS * k) + work.directions[move, k] * amount)
    return found


@kernel
def _displace(
    bundle: LayeredBundle, picks: Picks, reference: Migration, work: Work, launch: Floats, scratch: Floats, out: Floats
) -> None:
    for pick in range(len(out)):
        if reference.status[pick] == FITTED:
            set_directions(picks, pick, work)
            set_launch(picks, pick, reference.moves, work)
            put_triple(out, pick, _reshoot(bundle, picks, pick, reference, work, launch, scratch))


def displacements(bundle: LayeredBundle, picks: Picks, reference: Migration) -> Floats:
    """How far each pick moves in each model, (n, 3, MODELS) in metres; NaN where it needs tracing alone."""
    out, launch = np.full((len(reference.status), 3, MODELS), np.nan, np.float32), np.empty((6, MODELS), np.float32)
    work = new_work(Isotropic(bundle.mesh, bundle.coefficients, np.empty((0, 0, 0))))
    _displace(bundle, picks, reference, work, launch, new_scratch(bundle.mesh), out)
    return out


@kernel
def _shoot_down(
    bundle: LayeredBundle, starts: Floats, tangents: Floats, durations: Floats, scratch: Floats, out: Floats
) -> None:
    zero = zeros_like(load16(scratch, 0))
    for ray in range(len(starts)):
        if math.isfinite(durations[ray]):
            tangent, down = in_every_lane(point(tangents, ray), zero), Triple(zero, zero, zero + 1.0)
            put_triple(out, ray, descend(bundle, point(starts, ray), tangent, down, zero + durations[ray], scratch))


def shoot_down(bundle: LayeredBundle, starts: Floats, tangents: Floats, durations: Floats) -> Floats:
    """Where rays with these horizontal slownesses end, from their starts: (n, 3, MODELS), in metres."""
    out, scratch = np.full((len(starts), 3, MODELS), np.nan, np.float32), new_scratch(bundle.mesh)
    _shoot_down(bundle, np.ascontiguousarray(starts), np.ascontiguousarray(tangents), durations, scratch, out)
    return out
