"""Runge-Kutta integration of a ray through layers, with Snell's law at interfaces."""

import math
from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.compiled.jit import inline, inner, kernel
from hpc_tomo.compiled.simd import Vector, dot, load4, store, vector
from hpc_tomo.rays.interfaces import NO_BOUNDARY, boundary_beyond, layer_at, surface_at
from hpc_tomo.rays.media.hamiltonian import flow, solve_normal_slowness
from hpc_tomo.rays.media.medium import Flow, Medium
from hpc_tomo.rays.mesh import cells_outside, in_cells
from hpc_tomo.rays.status import FITTED, LEFT_GRID, NOT_CONVERGED, POST_CRITICAL, TOO_STEEP, TURNED, UNPHYSICAL

CELLS_PER_STEP = 1.0  # the stages then sample every half cell, where a cubic B-spline has no aliases
RADIANS_PER_STEP = 0.1  # shortens steps in strong gradients
MARGIN_CELLS = 1.0  # trial rays may stray this far outside the grid, where the last cell's polynomial is still sound
ENERGY_DRIFT = 0.02  # H drifts further from ½ only where the medium is unphysical
NO_CEILING = -math.inf

# A path has one row per step: (x, p) at the four stages and at the step's end, then these numbers.
END, DURATION, LAYER, CROSSED, START_TIME, PATH_ROW = 32, 40, 41, 42, 43, 44


class Ray(NamedTuple):
    """Where a ray ended, or why it did not; `outside` is the furthest it strayed from the grid, in cells."""

    status: int
    steps: int
    x: Vector
    p: Vector
    layer: int
    time: float
    outside: float


def new_path(medium: Medium) -> Floats:
    """Room for the longest ray that does not turn."""
    mesh = medium.mesh
    return np.empty((2 * (mesh.nx + mesh.ny + mesh.nz) + 8 * len(medium.surfaces) + 200, PATH_ROW))


@inline
def step_length(medium: Medium, p: Vector, here: Flow) -> float:
    cells_per_second = in_cells(medium.mesh, here.velocity)
    turning2 = dot(here.force, here.force) / dot(p, p)
    return 1.0 / math.sqrt(dot(cells_per_second, cells_per_second) / CELLS_PER_STEP**2 + turning2 / RADIANS_PER_STEP**2)


@inline
def step_length_derivatives(medium: Medium, p: Vector, here: Flow) -> tuple[Vector, Vector, Vector]:
    """Of `step_length`, by dx/dt, dp/dt and p."""
    factor = -(step_length(medium, p, here) ** 3)
    turning = factor / (dot(p, p) * RADIANS_PER_STEP**2)
    by_velocity = (factor / CELLS_PER_STEP**2) * in_cells(medium.mesh, in_cells(medium.mesh, here.velocity))
    return by_velocity, turning * here.force, (-turning * dot(here.force, here.force) / dot(p, p)) * p


@inline
def rk4_weights(stage: int) -> tuple[float, float]:
    """RK4's tableau: a stage's share of the step, and how far into the step it sends the next stage."""
    return 1 / 6 if stage == 0 or stage == 3 else 1 / 3, 1.0 if stage == 2 else 0.5


@inner
def _step(
    medium: Medium, layer: int, wave: int, x: Vector, p: Vector, longest: float, path: Floats, row: int
) -> tuple[Vector, Vector, float, float, float]:
    """One classical RK4 step, recorded in the path. Gives the end, the duration, and dz/dt and H at the start."""
    at, stage_x, stage_p, end_x, end_p = row * PATH_ROW, x, p, x, p
    duration = dz_dt = energy = 0.0
    for stage in range(4):
        store(path, at + 8 * stage, stage_x)
        store(path, at + 8 * stage + 4, stage_p)
        here = flow(medium, layer, wave, stage_x, stage_p)
        if stage == 0:
            duration, dz_dt, energy = min(step_length(medium, p, here), longest), here.velocity[2], here.energy
        share, lead = rk4_weights(stage)
        weight, reach = duration * share, duration * lead
        end_x, end_p = end_x + weight * here.velocity, end_p + weight * here.force
        stage_x, stage_p = x + reach * here.velocity, p + reach * here.force
    store(path, at + END, end_x)
    store(path, at + END + 4, end_p)
    path[row, DURATION] = duration
    return end_x, end_p, duration, dz_dt, energy


@inline
def _level(medium: Medium, boundary: int, ceiling: float, x: Vector) -> float:
    """Depth below a boundary. The ceiling counts as one more after the last interface."""
    if boundary == len(medium.surfaces):
        return float(x[2] - ceiling)
    return surface_at(medium.mesh, medium.surfaces, boundary, x).below


@inner
def _stop_at_boundary(medium: Medium, layer: int, wave: int, ceiling: float, path: Floats, row: int) -> int:
    """Shorten the step in `row` so that it ends on the first boundary that it crossed, and name that boundary."""
    at, crossed = row * PATH_ROW, NO_BOUNDARY
    x, p, end = load4(path, at), load4(path, at + 4), load4(path, at + END)
    for _ in range(len(medium.surfaces) + 1):
        boundary = boundary_beyond(medium.mesh, medium.surfaces, layer, end, crossed)
        if boundary == NO_BOUNDARY and end[2] < ceiling and crossed != len(medium.surfaces):
            boundary = len(medium.surfaces)
        if boundary == NO_BOUNDARY:
            break
        crossed, side = boundary, 1.0 if boundary == layer and boundary < len(medium.surfaces) else -1.0
        early, level_early = 0.0, min(side * _level(medium, boundary, ceiling, x), -1e-9)
        late, level_late = path[row, DURATION], side * _level(medium, boundary, ceiling, end)
        for _trial in range(30):  # regula falsi, with Anderson and Björck's weight on the end that stays
            trial = early + (late - early) * level_early / (level_early - level_late)
            end = _step(medium, layer, wave, x, p, trial, path, row)[0]
            level = side * _level(medium, boundary, ceiling, end)
            if not abs(level) > 1e-7:
                break
            if level * level_late < 0.0:
                early, level_early = late, level_late
            else:
                level_early *= max(1.0 - level / level_late, 0.5)
            late, level_late = trial, level
    return crossed


@inner
def trace(
    medium: Medium, wave: int, x: Vector, tangent: Vector, normal: Vector, duration: float, ceiling: float, path: Floats
) -> Ray:
    """Shoot from x with the slowness tangent + μ·normal, for `duration` or until the ray rises to the depth `ceiling`.

    The ray must keep going down, or keep going up.
    """
    mesh, surfaces = medium.mesh, medium.surfaces
    layer = layer_at(mesh, surfaces, x + vector(0.0, 0.0, -1e-5 if normal[2] < 0.0 else 0.0, 0.0), 0)
    if layer == len(medium.fields):
        return Ray(LEFT_GRID, 0, x, tangent, layer, 0.0, 0.0)
    mu = solve_normal_slowness(medium, layer, wave, x, tangent, normal)
    if math.isnan(mu):
        return Ray(TOO_STEEP, 0, x, tangent, layer, 0.0, 0.0)
    p, time, outside, heading = tangent + mu * normal, 0.0, 0.0, 0.0
    for row in range(len(path)):
        end_x, end_p, taken, dz_dt, energy = _step(medium, layer, wave, x, p, duration - time, path, row)
        heading = dz_dt if row == 0 else heading
        if not abs(energy - 0.5) < ENERGY_DRIFT:
            return Ray(UNPHYSICAL, row, x, p, layer, time, outside)
        if not dz_dt * heading > 0.0:
            return Ray(TURNED, row, x, p, layer, time, outside)
        crossed = NO_BOUNDARY
        if len(surfaces) > 0 or end_x[2] < ceiling:
            crossed = _stop_at_boundary(medium, layer, wave, ceiling, path, row)
            end_x, end_p, taken = (
                load4(path, row * PATH_ROW + END),
                load4(path, row * PATH_ROW + END + 4),
                path[row, DURATION],
            )
        path[row, LAYER], path[row, CROSSED], path[row, START_TIME] = layer, crossed, time
        finished = crossed == len(surfaces) or (crossed == NO_BOUNDARY and taken >= duration - time)
        x, p, time = end_x, end_p, time + taken
        outside = max(outside, cells_outside(mesh, x))
        if outside > MARGIN_CELLS:
            return Ray(LEFT_GRID, row + 1, x, p, layer, time, outside)
        if finished:
            return Ray(FITTED if math.isfinite(dot(x, p)) else UNPHYSICAL, row + 1, x, p, layer, time, outside)
        if crossed != NO_BOUNDARY:
            across = (1.0 if crossed == layer else -1.0) * surface_at(mesh, surfaces, crossed, x).normal
            layer = layer_at(mesh, surfaces, x, layer + 1) if crossed == layer else crossed
            if layer == len(medium.fields):
                return Ray(LEFT_GRID, row + 1, x, p, layer, time, outside)
            mu = solve_normal_slowness(medium, layer, wave, x, p, across)
            if math.isnan(mu):
                return Ray(POST_CRITICAL, row + 1, x, p, layer, time, outside)
            p = p + mu * across
    return Ray(NOT_CONVERGED, len(path), x, p, layer, time, outside)


@inline
def point(table: Floats, row: int) -> Vector:
    """A row of an (n, 3) array."""
    return vector(table[row, 0], table[row, 1], table[row, 2], 0.0)


@inline
def put_point(table: Floats, row: int, x: Vector) -> None:
    table[row, 0], table[row, 1], table[row, 2] = x[0], x[1], x[2]


class Arrivals(NamedTuple):
    """Where each ray of a fan ended, with what slowness and after how long."""

    status: Integers
    points: Floats
    slowness: Floats
    times: Floats


@kernel
def _shoot(
    medium: Medium, wave: int, starts: Floats, tangents: Floats, normals: Floats, limits: Floats, path: Floats,
    out: Arrivals,
) -> None:  # fmt: skip
    for i in range(len(starts)):
        x, tangent, normal = point(starts, i), point(tangents, i), point(normals, i)
        ray = trace(medium, wave, x, tangent, normal, limits[i, 0], limits[i, 1], path)
        out.status[i], out.times[i] = ray.status, ray.time
        put_point(out.points, i, ray.x)
        put_point(out.slowness, i, ray.p)


def shoot(
    medium: Medium,
    starts: Floats,
    tangents: Floats,
    normals: Floats,
    durations: Floats | float = math.inf,
    ceilings: Floats | float = NO_CEILING,
    wave: int = 0,
) -> Arrivals:
    """Trace a ray from each start, for its duration in seconds or until it rises to the depth of its ceiling.

    Its slowness is tangent + μ·normal, with μ from Snell's law. `starts` is (n, 3) in local metres; `tangents`, in s/m,
    and `normals` are (n, 3), or one for all. Each ray must keep going down, or keep going up.
    """
    count = len(starts)
    vectors = [np.array(np.broadcast_to(each, (count, 3)), float, order="C") for each in (starts, tangents, normals)]
    limits = np.empty((count, 2))
    limits[:, 0], limits[:, 1] = durations, ceilings
    out = Arrivals(np.empty(count, np.int8), np.empty((count, 3)), np.empty((count, 3)), np.empty(count))
    _shoot(medium, wave, vectors[0], vectors[1], vectors[2], limits, new_path(medium), out)
    return out
