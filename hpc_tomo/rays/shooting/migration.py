"""Finite-offset kinematic migration of slope picks, and its Jacobian."""

import math
from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.compiled.jit import inline, inner, kernel
from hpc_tomo.compiled.simd import Vector, dot, load4, store, vector
from hpc_tomo.rays.media.medium import Medium
from hpc_tomo.rays.mesh import in_cells
from hpc_tomo.rays.rows import Accumulator, Columns, Rows, collect_rows, new_accumulator, write_rows
from hpc_tomo.rays.shooting.pair import (
    MEASURED,
    MOVES,
    SPLIT,
    Pair,
    Picks,
    Work,
    new_work,
    set_directions,
    set_launch,
    trace_leg,
    trace_pair,
    whiten,
)
from hpc_tomo.rays.shooting.tracing import START_TIME, Ray, put_point
from hpc_tomo.rays.status import FITTED, LEFT_GRID, NOT_CONVERGED

NEWTON_ITERATIONS = 16
# Newton's last update is applied without tracing again, so the error left is of the order of these, squared.
MOVE_TOLERANCE = 0.02  # sigmas
MISS_TOLERANCE = 0.003  # cells
EDGE_TOLERANCE = 1e-3  # cells outside the grid


class Migration(NamedTuple):
    """Migrated picks; all but `status` is meaningful only where that is FITTED."""

    status: Integers
    moves: Floats  # (n, MOVES)
    residual: Floats  # (n, components), in sigmas
    points: Floats
    slowness: Floats  # of both rays together: the reflector's normal
    noise: Floats  # standard deviation of the point from the pick's own noise
    noise_xy: Floats  # (n, 1): and the covariance of its x and y
    gain: Floats  # (n, MOVES + 3, 4): how the moves, then the point, mend a miss
    by_launch: Floats  # (n, components + 3, 6), single precision: ∂residual/∂launch, then ∂point/∂launch


@inline
def _depth_after(path: Floats, ray: Ray, time: float) -> float:
    later_time, later_depth = ray.time, ray.x[2]
    for row in range(ray.steps - 1, -1, -1):
        start = path[row, START_TIME]
        if start <= time < later_time:
            return float(path[row, 2] + (later_depth - path[row, 2]) * (time - start) / (later_time - start))
        later_time, later_depth = start, path[row, 2]
    return float(ray.x[2])


@inner
def _first_split(medium: Medium, picks: Picks, pick: int, work: Work) -> float:
    """The share of the time at which the two measured rays reach the same depth, as a move."""
    total = 2.0 * picks.launch[pick, 2]
    for k in range(6):
        work.launch[k] = total if k % 3 == 2 else picks.launch[pick, k]
    source = trace_leg(medium, picks, pick, 0, work.launch, work.path)
    receiver = trace_leg(medium, picks, pick, 1, work.launch, work.other_path)
    early, late = 0.0, total
    for _ in range(12):
        time = 0.5 * (early + late)
        if _depth_after(work.path, source, time) < _depth_after(work.other_path, receiver, total - time):
            early = time
        else:
            late = time
    return float(0.5 * (early + late - total))


@inner
def _finish(pick: int, pair: Pair, middle: Vector, work: Work, out: Migration) -> None:
    put_point(out.points, pick, middle)
    put_point(out.slowness, pick, pair.slowness)
    at = pick * (MOVES + 3) * 4
    for move in range(MOVES):
        store(out.gain, at + 4 * move, load4(work.gain, 4 * move))
    for axis in range(3):
        gain, variance = vector(0.0, 0.0, 0.0, 0.0), 0.0
        for move in range(MOVES):
            gain = gain + work.middle_by_move[move, axis] * load4(work.gain, 4 * move)
        for move in range(MEASURED):
            variance += (work.middle_by_move[move, axis] + dot(gain, load4(work.miss_by_move, 4 * move))) ** 2
        store(out.gain, at + 4 * (MOVES + axis), gain)
        out.noise[pick, axis] = math.sqrt(variance)
    out.noise_xy[pick, 0] = 0.0
    for move in range(MEASURED):
        miss = load4(work.miss_by_move, 4 * move)
        along_x = work.middle_by_move[move, 0] + dot(load4(out.gain, at + 4 * MOVES), miss)
        along_y = work.middle_by_move[move, 1] + dot(load4(out.gain, at + 4 * MOVES + 4), miss)
        out.noise_xy[pick, 0] += along_x * along_y


@inner
def _differentiate_by_launch(pick: int, first: Vector, second: Vector, work: Work, out: Migration) -> None:
    """After `_finish`. A change of the launch moves the rays' ends, and the miss that this makes is then mended."""
    components, at = out.residual.shape[1], (pick * (MOVES + 3) + MOVES) * 4
    for k in range(6):
        miss = load4(work.by_launch, 4 * k)
        out.by_launch[pick, components - 1, k] = dot(second, miss)
        out.by_launch[pick, 0, k] = dot(first, miss)
        for axis in range(3):
            middle = (0.5 if k < 3 else -0.5) * work.by_launch[k, axis]
            out.by_launch[pick, components + axis, k] = middle + dot(load4(out.gain, at + 4 * axis), miss)


@inner
def _newton(medium: Medium, picks: Picks, pick: int, work: Work, update: Floats, out: Migration) -> int:
    """Iterate from out.moves[pick]. After a trial that fails, half of the last update is taken back."""
    moves, status = out.moves, NOT_CONVERGED
    for iteration in range(NEWTON_ITERATIONS):
        set_launch(picks, pick, moves, work)
        pair = trace_pair(medium, picks, pick, work)
        if pair.status != FITTED:
            if iteration == 0:
                return pair.status
            status = pair.status
            for move in range(MOVES):
                update[move] *= 0.5
                moves[pick, move] -= update[move]
            continue
        first, second = whiten(picks.components, work)
        unmoved = pair.miss
        for move in range(MEASURED):
            unmoved = unmoved - moves[pick, move] * load4(work.miss_by_move, 4 * move)
        middle, change2, size2 = pair.middle, 0.0, 1.0
        for move in range(MOVES):
            update[move] = dot(load4(work.gain, 4 * move), unmoved)
            if move < MEASURED:
                size2 += update[move] ** 2
                update[move] -= moves[pick, move]
                change2 += update[move] ** 2
            moves[pick, move] += update[move]
            middle = middle + update[move] * load4(work.middle_by_move, 4 * move)
        miss = in_cells(medium.mesh, pair.miss)
        if not math.isfinite(change2):
            return NOT_CONVERGED
        if change2 < MOVE_TOLERANCE**2 * size2 and dot(miss, miss) < MISS_TOLERANCE**2:
            out.residual[pick, picks.components - 1] = dot(second, unmoved)
            out.residual[pick, 0] = dot(first, unmoved)
            _finish(pick, pair, middle, work, out)
            _differentiate_by_launch(pick, first, second, work, out)
            return FITTED if pair.outside < EDGE_TOLERANCE else LEFT_GRID
    return status


@kernel
def _migrate(medium: Medium, picks: Picks, warm: Integers, work: Work, update: Floats, out: Migration) -> None:
    for pick in range(len(warm)):
        if out.status[pick] != FITTED:
            continue
        set_directions(picks, pick, work)
        for cold in range(1 - warm[pick], 2):
            if cold:
                for move in range(MOVES):
                    out.moves[pick, move] = _first_split(medium, picks, pick, work) if move == SPLIT else 0.0
            out.status[pick] = _newton(medium, picks, pick, work, update, out)
            if out.status[pick] == FITTED:
                break


def migrate(medium: Medium, picks: Picks, screen: Integers, previous: Migration | None = None) -> Migration:
    """Kinematic migration: find where each pick's two rays meet, changing its time and slopes by the fewest sigmas.

    It minimises Σ (measured move)² subject to x_source_ray = x_receiver_ray, by Newton's method; points are (n, 3) in
    local metres. Only picks whose `screen` is FITTED are migrated, starting from `previous` where that succeeded.
    """
    count = len(screen)
    warm = np.zeros(count, np.int8) if previous is None else (previous.status == FITTED).astype(np.int8)
    moves = np.zeros((count, MOVES)) if previous is None else previous.moves.copy()
    per_pick = [np.empty((count, width)) for width in (picks.components, 3, 3, 3, 1)]
    residual, points, slowness, noise, noise_xy = per_pick
    gain, by_launch = np.zeros((count, MOVES + 3, 4)), np.zeros((count, picks.components + 3, 6), np.float32)
    out = Migration(screen.astype(np.int8), moves, residual, points, slowness, noise, noise_xy, gain, by_launch)
    _migrate(medium, picks, warm, new_work(medium), np.zeros(MOVES), out)
    for values in per_pick:
        values[out.status != FITTED] = np.nan
    return out


@kernel
def _fill_rows(
    medium: Medium, picks: Picks, migrated: Migration, columns: Columns, work: Work, gathered: Accumulator,
    first_pick: int, rows: Rows,
) -> int:  # fmt: skip
    for pick in range(first_pick, len(migrated.status)):
        entries, first = 0, vector(0.0, 0.0, 0.0, 0.0)
        second = first
        if migrated.status[pick] == FITTED:
            set_directions(picks, pick, work)
            set_launch(picks, pick, migrated.moves, work)
            entries = trace_pair(medium, picks, pick, work).entries
        if entries > 0:
            first, second = whiten(picks.components, work)
        if not write_rows(medium.mesh, columns, work.tape, entries, first, second, gathered, rows, pick):
            return pick
    return len(migrated.status)


def residual_rows(medium: Medium, picks: Picks, migrated: Migration, columns: Columns) -> Rows:
    """Rows of the Jacobian: ∂residual/∂coefficients, in sigmas per unit of a coefficient.

    A pick's components share their columns. The rows of picks that were not migrated are empty.
    """
    work, gathered = new_work(medium), new_accumulator(medium.mesh, columns)
    return collect_rows(
        len(migrated.status),
        picks.components,
        medium.mesh.nx * int(columns.line_start[-1]),
        lambda first, rows: _fill_rows(medium, picks, migrated, columns, work, gathered, first, rows),
    )
