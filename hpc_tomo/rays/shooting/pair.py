"""The two rays of a slope pick, and the Newton system that brings their ends together.

A pick's launch u holds (px, py, time) of the source ray, then of the receiver ray. It is the measured launch plus
seven moves: five of measured quantities, each in its own sigmas, and two of unmeasured ones. The condition is
F = x_source_ray − x_receiver_ray = 0, with the least sum of squares of the measured moves.
"""

import math
from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inline, inner
from hpc_tomo.compiled.simd import Vector, dot, load4, store, vector, zeros_like
from hpc_tomo.rays.media.medium import P_WAVE, Medium
from hpc_tomo.rays.shooting.adjoint import ADJOINT_SHAPE, BY_TIME, ENTRIES_PER_STEP, pull_back
from hpc_tomo.rays.shooting.lockstep import descend_together
from hpc_tomo.rays.shooting.tracing import NO_CEILING, Ray, new_path, point, trace
from hpc_tomo.rays.status import FITTED, NOT_CONVERGED
from hpc_tomo.rays.tape import new_tape

MEASURED, MOVES = 5, 7
SPLIT, CROSSLINE = 5, 6  # the unmeasured moves: time from one ray to the other, and py likewise


class Picks(NamedTuple):
    """Slope picks. `launch` is (n, 6) with half the time on each ray; `sigmas` is (n, 5), for t, psx, prx, psy, pry.

    With one component (2D and streamers) only psy + pry is measured, and its sigma stands in psy's place. Here x is
    along the pick's heading, and y across it; the launch itself is in the grid's axes.
    """

    sources: Floats
    receivers: Floats
    launch: Floats
    sigmas: Floats
    components: int
    headings: Floats  # (n, 2): unit vectors
    gradients: Floats  # (n, 4): dz/dx, dz/dy of the surfaces along which the source's and receiver's slopes are taken


class Work(NamedTuple):
    """Scratch for one pick. Rows of the last four are vectors: per launch entry, or per move."""

    path: Floats
    other_path: Floats
    adjoint: Floats
    tape: Floats
    directions: Floats  # (move, launch entry)
    launch: Floats
    by_launch: Floats  # ∂F/∂u
    miss_by_move: Floats
    middle_by_move: Floats
    gain: Floats  # a miss F is mended by the moves gain·F


class Pair(NamedTuple):
    """Two traced rays: F, the point between their ends, their summed slowness, and the length of their tape."""

    status: int
    miss: Vector
    middle: Vector
    slowness: Vector
    outside: float
    entries: int


def new_work(medium: Medium) -> Work:
    """Scratch for one pick at a time, with room for the longest rays in this medium."""
    path = new_path(medium)
    tape = new_tape(2 * (ENTRIES_PER_STEP * len(path) + 1))
    per_launch, per_move = (np.zeros(6), np.zeros((6, 4))), [np.zeros((MOVES, 4)) for _ in range(3)]
    return Work(path, path.copy(), np.zeros(ADJOINT_SHAPE), tape, np.zeros((MOVES, 6)), *per_launch, *per_move)


@inner
def set_directions(picks: Picks, pick: int, work: Work) -> None:
    """Fill work.directions, (MOVES, 6): how a unit of each move changes a pick's launch."""
    sigmas, d = picks.sigmas, work.directions
    d[0, 2] = d[0, 5] = 0.5 * sigmas[pick, 0]
    d[SPLIT, 2], d[SPLIT, 5] = 1.0, -1.0
    for k in range(2):
        along, across = picks.headings[pick, k], (2 * k - 1) * picks.headings[pick, 1 - k]
        d[1, k], d[2, 3 + k] = along * sigmas[pick, 1], along * sigmas[pick, 2]
        if picks.components == 2:
            d[3, k], d[4, 3 + k] = across * sigmas[pick, 3], across * sigmas[pick, 4]
        else:
            d[3, k] = d[3, 3 + k] = 0.5 * across * sigmas[pick, 3]
            d[CROSSLINE, k], d[CROSSLINE, 3 + k] = 1e-6 * across, -1e-6 * across


@inner
def set_launch(picks: Picks, pick: int, moves: Floats, work: Work) -> None:
    """Fill work.launch with u = measured launch + Σ moves[pick, k] · directions[k], after `set_directions`.

    `moves` is (n, MOVES). u is (px, py, time) of each ray, in s/m and seconds.
    """
    for k in range(6):
        work.launch[k] = picks.launch[pick, k]
        for move in range(MOVES):
            work.launch[k] += moves[pick, move] * work.directions[move, k]


@inline
def surface_normal(picks: Picks, pick: int, leg: int) -> Vector:
    """Any multiple of it may be added to a slowness without changing the slopes along the surface."""
    return vector(-picks.gradients[pick, 2 * leg], -picks.gradients[pick, 2 * leg + 1], 1.0, 0.0)


@inline
def trace_leg(medium: Medium, picks: Picks, pick: int, leg: int, launch: Floats, path: Floats) -> Ray:
    """Leg 0 starts at the source, leg 1 at the receiver."""
    start = point(picks.sources, pick) if leg == 0 else point(picks.receivers, pick)
    tangent = vector(launch[3 * leg], launch[3 * leg + 1], 0.0, 0.0)
    return trace(
        medium, P_WAVE, start, tangent, surface_normal(picks, pick, leg), launch[3 * leg + 2], NO_CEILING, path
    )


@inline
def ends_of_pair(medium: Medium, picks: Picks, pick: int, work: Work) -> tuple[bool, Vector, Vector]:
    """Whether both rays of work.launch survive, and where they end."""
    u = work.launch
    if len(medium.surfaces) == 0:
        starts = point(picks.sources, pick), point(picks.receivers, pick)
        tangents = vector(u[0], u[1], 0.0, 0.0), vector(u[3], u[4], 0.0, 0.0)
        normals = surface_normal(picks, pick, 0), surface_normal(picks, pick, 1)
        return descend_together(medium, starts, tangents, normals, u[2], u[5], len(work.path))
    source, receiver = trace_leg(medium, picks, pick, 0, u, work.path), trace_leg(medium, picks, pick, 1, u, work.path)
    return source.status == FITTED and receiver.status == FITTED, source.x, receiver.x


@inner
def trace_pair(medium: Medium, picks: Picks, pick: int, work: Work) -> Pair:
    """Trace work.launch, leaving ∂F/∂u in work.by_launch and ∂F/∂model on the tape."""
    miss = middle = slowness = vector(0.0, 0.0, 0.0, 0.0)
    outside, entries, adjoint = 0.0, 0, work.adjoint
    for leg in range(2):
        sign, ray = 1.0 - 2.0 * leg, trace_leg(medium, picks, pick, leg, work.launch, work.path)
        if ray.status != FITTED or not ray.time > 0.0:
            return Pair(ray.status if ray.status != FITTED else NOT_CONVERGED, miss, middle, slowness, outside, 0)
        normal = surface_normal(picks, pick, leg)
        entries = pull_back(medium, P_WAVE, work.path, ray.steps, normal, sign, adjoint, work.tape, entries)
        for axis in range(2):
            by_slope = vector(adjoint[0, 4 + axis], adjoint[1, 4 + axis], adjoint[2, 4 + axis], 0.0)
            store(work.by_launch, 12 * leg + 4 * axis, by_slope)
        store(work.by_launch, 12 * leg + 8, load4(adjoint, BY_TIME))
        miss, middle, slowness = miss + sign * ray.x, middle + 0.5 * ray.x, slowness + ray.p
        outside = max(outside, ray.outside)
    return Pair(FITTED, miss, middle, slowness, outside, entries)


@inline
def _cross(a: Vector, b: Vector) -> Vector:
    return vector(a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0], 0.0)


@inline
def _covariance(work: Work, a: Vector, b: Vector) -> float:
    """Of a·F and b·F under the pick's noise."""
    total = 0.0
    for move in range(MEASURED):
        column = load4(work.miss_by_move, 4 * move)
        total += dot(a, column) * dot(b, column)
    return total


@inner
def _differentiate_moves(work: Work) -> None:
    for move in range(MOVES):
        source = receiver = vector(0.0, 0.0, 0.0, 0.0)
        for k in range(3):
            source = source + work.directions[move, k] * load4(work.by_launch, 4 * k)
            receiver = receiver + work.directions[move, 3 + k] * load4(work.by_launch, 12 + 4 * k)
        store(work.miss_by_move, 4 * move, source + receiver)
        store(work.middle_by_move, 4 * move, 0.5 * (source - receiver))


@inner
def whiten(components: int, work: Work) -> tuple[Vector, Vector]:
    """The rows of L⁻¹Nᵀ, which turn a miss into independent residuals of unit variance. Also sets work.gain.

    N spans the directions that no unmeasured move reaches. With one component the second row is zero.
    """
    _differentiate_moves(work)
    split, crossline = load4(work.miss_by_move, 4 * SPLIT), load4(work.miss_by_move, 4 * CROSSLINE)
    first = _cross(vector(0.0, 1.0, 0.0, 0.0) if components == 2 else crossline, split)
    first = first * (1.0 / math.sqrt(_covariance(work, first, first)))
    if components == 2:
        second = _cross(split, first)
        second = second - _covariance(work, second, first) * first
        second = second * (1.0 / math.sqrt(_covariance(work, second, second)))
        duals = split * (1.0 / dot(split, split)), zeros_like(split)
    else:
        second, one, two = zeros_like(first), _cross(crossline, first), _cross(split, first)
        duals = one * (1.0 / dot(one, split)), two * (1.0 / dot(two, crossline))
    by_split, by_crossline = duals
    for move in range(MEASURED):
        column = load4(work.miss_by_move, 4 * move)
        gain = -dot(first, column) * first - dot(second, column) * second
        store(work.gain, 4 * move, gain)
        by_split, by_crossline = by_split + dot(duals[0], column) * gain, by_crossline + dot(duals[1], column) * gain
    store(work.gain, 4 * SPLIT, -1.0 * by_split)
    store(work.gain, 4 * CROSSLINE, -1.0 * by_crossline)
    return first, second
