"""Bending one path to its least time, by damped Newton steps within its limits."""

import math
from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inline, inner
from hpc_tomo.compiled.simd import Vector, dot, load4, store, vector
from hpc_tomo.rays.bending.banded import solve_positive
from hpc_tomo.rays.bending.fermat import Derivatives, block_at, new_derivatives, traveltime
from hpc_tomo.rays.bending.freedom import contact, contacts, directions, tangent
from hpc_tomo.rays.bending.limits import Limits, confine, drop_leg, stays_in_layers, vanished_leg, with_missed_layer
from hpc_tomo.rays.bending.paths import at, copy_rows, evenly_laid, lay, leg_end, new_path, place, share_of
from hpc_tomo.rays.media.medium import Medium
from hpc_tomo.rays.status import FITTED, NOT_CONVERGED, UNPHYSICAL
from hpc_tomo.rays.tape import new_tape

# Of the time: the fall that a step promises. That last step is still taken, which leaves about the square of this.
TOLERANCE = 1e-7
STALLED = 1e-6  # a fall this small over all the trials of a round is a minimum too, at a kink
TRIALS = 20  # in a round; between rounds the path is laid afresh
ROUNDS = 12
ADDING_ROUNDS = 5  # a ray by the very edge of a layer would otherwise gain and lose it for ever
LEAST_DAMPING, FIRST_DAMPING, MOST_DAMPING = 1e-9, 0.02, 1e6  # in units of the string's stiffness
MOST_SHRINKAGE = 0.9  # of a leg in one step: the time has a kink where a leg's length is zero


class BendingWork(NamedTuple):
    """Scratch. The bands, `downhill` and `step` have a row for each direction of each point: one in 2D, two in 3D."""

    path: Floats
    trial: Floats
    derivatives: Derivatives
    directions: Floats
    hessian: Floats
    string: Floats
    factors: Floats
    downhill: Floats
    step: Floats
    no_tape: Floats


def new_bending_work(medium: Medium) -> BendingWork:
    path, ways = new_path(medium.mesh, len(medium.fields)), 1 if medium.mesh.ny == 1 else 2
    size = ways * len(path)
    return BendingWork(
        path=path,
        trial=path.copy(),
        derivatives=new_derivatives(len(path)),
        directions=np.zeros((size, 4)),
        hessian=np.zeros((size, 3 * ways)),
        string=np.zeros((size, 3 * ways)),
        factors=np.zeros((size, 3 * ways)),
        downhill=np.zeros(size),
        step=np.zeros(size),
        no_tape=new_tape(0),
    )


@inner
def _choose_directions(limits: Limits, count: int, work: BendingWork) -> None:
    """Also adds the curvature of the surfaces that points slide on to the Hessian."""
    ways, hessian, zero = work.hessian.shape[1] // 3, work.derivatives.hessian, vector(0.0, 0.0, 0.0, 0.0)
    for row in range(count):
        one = two = zero
        if 0 < row < count - 1:
            gradient = load4(work.derivatives.gradient, 4 * row)
            one, two = directions(limits, work.path, row, gradient)
            first, stop = contacts(work.path, row)
            block = block_at(row, 0)
            for which in range(first, stop):
                surface, _, force = contact(limits, work.path, row, gradient, which)
                store(hessian, block, load4(hessian, block) - force * surface.bend_x)
                store(hessian, block + 4, load4(hessian, block + 4) - force * surface.bend_y)
        store(work.directions, 4 * (ways * row + ways - 1), two)
        store(work.directions, 4 * ways * row, one)


@inner
def _project(count: int, work: BendingWork) -> None:
    """Newton's system along the directions. A direction that is zero gets a unit diagonal."""
    ways, full = work.hessian.shape[1] // 3, work.derivatives
    for row in range(count):
        for way in range(ways):
            i = ways * row + way
            e = load4(work.directions, 4 * i)
            work.downhill[i] = -dot(e, load4(full.gradient, 4 * row))
            for k in range(3 * ways):
                work.hessian[i, k], work.string[i, k] = 0.0, 0.0
            for partner in range(min(3, count - row)):
                block = block_at(row, partner)
                image = e[0] * load4(full.hessian, block) + e[1] * load4(full.hessian, block + 4)
                image = image + e[2] * load4(full.hessian, block + 8)
                for j in range(max(i, ways * (row + partner)), ways * (row + partner + 1)):
                    other = load4(work.directions, 4 * j)
                    work.hessian[i, j - i] = dot(image, other)
                    work.string[i, j - i] = full.string[row, partner] * dot(e, other)
            if dot(e, e) < 0.5:
                work.hessian[i, 0] = 1.0


@inner
def _solve(count: int, damping: float, work: BendingWork) -> float:
    """The fall in time that the step promises, or NaN if the damped Hessian is not positive."""
    size = count * (work.hessian.shape[1] // 3)
    for i in range(size):
        work.step[i] = work.downhill[i]
        for k in range(work.hessian.shape[1]):
            work.factors[i, k] = work.hessian[i, k] + damping * work.string[i, k]
    if not solve_positive(work.factors, size, work.step):
        return math.nan
    fall = 0.0
    for i in range(size):
        fall += 0.5 * work.step[i] * work.downhill[i]
    return fall


@inline
def _move_of(row: int, work: BendingWork) -> Vector:
    ways, move = work.hessian.shape[1] // 3, vector(0.0, 0.0, 0.0, 0.0)
    for i in range(ways * row, ways * (row + 1)):
        move = move + work.step[i] * load4(work.directions, 4 * i)
    return move


@inner
def _safe_length(count: int, work: BendingWork) -> float:
    """The share of the step that shrinks no leg by more than MOST_SHRINKAGE."""
    path, length, first = work.path, 1.0, 0
    while first < count - 1:
        last = leg_end(path, first)
        chord = at(path, last) - at(path, first)
        shrinkage = dot(chord, _move_of(first, work) - _move_of(last, work))
        if length * shrinkage > MOST_SHRINKAGE * dot(chord, chord):
            length = MOST_SHRINKAGE * dot(chord, chord) / shrinkage
        first = last
    return length


@inner
def _try_step(limits: Limits, count: int, work: BendingWork) -> bool:
    """Fill the trial path. Free points also slide along their leg with its joints, which costs no time."""
    path, length, first = work.path, _safe_length(count, work), 0
    copy_rows(path, 0, count, work.trial, 0)
    while first < count - 1:
        last = leg_end(path, first)
        behind, ahead = _move_of(first, work), _move_of(last, work)
        for row in range(first + 1, last):
            along = tangent(path, row)
            slide = dot(along, behind + share_of(row, first, last) * (ahead - behind))
            place(work.trial, row, at(path, row) + length * (_move_of(row, work) + slide * along))
        place(work.trial, last, at(path, last) + length * ahead)
        first = last
    return confine(limits, work.trial, count)


@inner
def _damped_newton(medium: Medium, limits: Limits, count: int, work: BendingWork) -> tuple[float, bool]:
    """One round, with the legs as they are. Gives the time, and whether it is their least."""
    first_time = time = traveltime(medium, work.path, count, work.derivatives, work.no_tape)[0]
    damping, moved = LEAST_DAMPING, True
    for _ in range(TRIALS if math.isfinite(time) else 0):
        if moved:
            if vanished_leg(limits.mesh, work.path, count) >= 0:
                return time, False
            _choose_directions(limits, count, work)
            _project(count, work)
        fall = _solve(count, damping, work)
        while math.isnan(fall) and damping < MOST_DAMPING:
            damping = max(4.0 * damping, FIRST_DAMPING)
            fall = _solve(count, damping, work)
        if math.isnan(fall):
            return time, False
        moved = _try_step(limits, count, work)
        if fall * (1.0 + damping / FIRST_DAMPING) <= TOLERANCE * time:
            if moved:
                copy_rows(work.trial, 0, count, work.path, 0)
            return time - fall, True
        later = traveltime(medium, work.trial, count, work.derivatives, work.no_tape)[0] if moved else math.nan
        moved = later < time
        if moved:
            copy_rows(work.trial, 0, count, work.path, 0)
        if time - later > 0.5 * fall:
            damping = max(0.2 * damping, LEAST_DAMPING)
        elif not moved:
            damping = max(6.0 * damping, FIRST_DAMPING)
        time = later if moved else time
    return time, first_time - time < STALLED * time


@inner
def bend(medium: Medium, limits: Limits, count: int, laid: bool, work: BendingWork) -> tuple[int, float, int]:
    """Bend the route or laid path in work.path, in place. Gives its status, its time and its number of rows."""
    mesh, path = limits.mesh, work.path
    for number in range(ROUNDS):
        while vanished_leg(mesh, path, count) >= 0:
            count = drop_leg(path, count, vanished_leg(mesh, path, count))
            laid = False
        if not laid:
            copy_rows(path, 0, count, work.trial, 0)
            count = lay(mesh, work.trial, count, path)
        if count == 0 or not confine(limits, path, count):
            break
        time, least = _damped_newton(medium, limits, count, work)
        if not math.isfinite(time):
            return UNPHYSICAL, math.nan, 0
        laid = evenly_laid(mesh, path, count) or (least and number >= ADDING_ROUNDS)
        if number < ADDING_ROUNDS and with_missed_layer(limits, path, count, work.trial) > count:
            count += 1
            laid = False
            copy_rows(work.trial, 0, count, path, 0)
        if least and laid:
            return FITTED if stays_in_layers(limits, path, count) else NOT_CONVERGED, time, count
    return NOT_CONVERGED, math.nan, 0
