"""Two-point times of many picks, and their rows of the Jacobian."""

from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.compiled.jit import inline, inner, kernel
from hpc_tomo.compiled.simd import load4, vector
from hpc_tomo.rays.bending.bending import BendingWork, bend, new_bending_work
from hpc_tomo.rays.bending.fermat import NODES, traveltime
from hpc_tomo.rays.bending.freedom import ON_SIDE, contact, contacts
from hpc_tomo.rays.bending.graph import layered_graph, scale_by_layer
from hpc_tomo.rays.bending.limits import THIN, Limits, far_corner, thickness
from hpc_tomo.rays.bending.paths import (
    FREE,
    JOINT,
    LAYER,
    PATH_ROW,
    Paths,
    appended,
    at,
    copy_rows,
    new_path,
    no_paths,
    reflects,
)
from hpc_tomo.rays.bending.routes import likely_turns, ridge_between, straight_routes
from hpc_tomo.rays.bending.shortest import shortest_routes
from hpc_tomo.rays.interfaces import surface_at
from hpc_tomo.rays.media.medium import Medium
from hpc_tomo.rays.rows import Accumulator, Columns, Rows, collect_rows, new_accumulator, write_rows
from hpc_tomo.rays.status import FITTED, LEFT_GRID, NO_INTERFACE, NOT_CONVERGED
from hpc_tomo.rays.tape import new_tape, open_entry, record

SAME_RAY = 1e-5  # of the time: a fresh path must gain more than this to replace one, so that times stay smooth
# The graph's times are a few per cent long, the more so across interfaces, so near a crossover it cannot tell which
# arrival is first. It is searched with each layer made slower than the one above, then faster; bending decides.
LAYER_BIASES = (1.03, 0.8)
PRESSING = 1e-3  # of the force on the reflector: a smaller one along it is what the bending left over


class TwoPointRays(NamedTuple):
    """Where `status` is not FITTED, the time is NaN and there is no path."""

    status: Integers
    times: Floats
    paths: Paths

    def turns(self) -> Floats:
        """Each pick's reflection point, or NaN."""
        rows, found = self.paths.rows, np.full((len(self.times), 3), np.nan)
        turns = 1 + np.flatnonzero((rows[1:, JOINT] >= 0) & (rows[1:, LAYER] == rows[:-1, LAYER]))
        found[np.searchsorted(self.paths.starts, turns, side="right") - 1] = rows[turns, :3]
        return found


@inline
def _lift(limits: Limits, path: Floats, count: int) -> float:
    """How far the higher of a path's stations stands above the ground."""
    lift = 0.0
    if len(limits.ground) > 0:
        for row in (0, count - 1):
            lift = max(lift, -surface_at(limits.mesh, limits.ground, 0, at(path, row)).below)
    return lift


@inner
def _reflection_status(limits: Limits, path: Floats, count: int, gradient: Floats) -> int:
    """A reflection point that presses on the grid's side belongs beyond it."""
    far = far_corner(limits.mesh)
    for row in range(1, count - 1):
        if reflects(path, row):
            x = at(path, row)
            if x[2] > far[2] * (1.0 + ON_SIDE):
                return LEFT_GRID
            if thickness(limits, int(path[row, LAYER]), x) < THIN:
                return NO_INTERFACE
            pull = load4(gradient, 4 * row)
            along = pull - pull[2] * surface_at(limits.mesh, limits.surfaces, int(path[row, JOINT]), x).normal
            for axis in range(1 if limits.mesh.ny == 1 else 2):
                room = x[axis] if along[axis] > 0.0 else far[axis] - x[axis]
                if room < ON_SIDE * far[axis] and abs(along[axis]) > PRESSING * abs(pull[2]):
                    return LEFT_GRID
    return FITTED


@kernel
def _improve(
    medium: Medium, limits: Limits, guesses: Paths, laid: bool, wanted: Mask, best: TwoPointRays, work: BendingWork
) -> Paths:
    """Bend the wanted guesses, and keep those that beat the best so far. Updates its status and times in place."""
    starts = np.zeros(len(wanted) + 1, np.int64)
    rows = np.empty((max(guesses.starts[-1], best.paths.starts[-1]), PATH_ROW))
    for pick in range(len(wanted)):
        count, better = guesses.starts[pick + 1] - guesses.starts[pick], False
        if wanted[pick] and count > 0:
            copy_rows(guesses.rows, guesses.starts[pick], count, work.path, 0)
            own = Limits(limits.mesh, limits.surfaces, limits.ground, _lift(limits, work.path, count))
            status, time, count = bend(medium, own, count, laid, work)
            if status == FITTED:
                status = _reflection_status(own, work.path, count, work.derivatives.gradient)
            better = status == FITTED and not time > best.times[pick] * (1.0 - SAME_RAY)
            if better or best.status[pick] != FITTED:
                best.status[pick], best.times[pick] = status, time if better else np.nan
        if better:
            rows = appended(rows, starts, pick, work.path, 0, count)
        else:
            first = best.paths.starts[pick]
            rows = appended(rows, starts, pick, best.paths.rows, first, best.paths.starts[pick + 1] - first)
    return Paths(starts, rows[: starts[-1]].copy())


def _improved(
    medium: Medium, limits: Limits, guesses: Paths, laid: bool, wanted: Mask, best: TwoPointRays
) -> TwoPointRays:
    return best._replace(paths=_improve(medium, limits, guesses, laid, wanted, best, new_bending_work(medium)))


def _from_previous(medium: Medium, limits: Limits, screen: Integers, previous: TwoPointRays | None) -> TwoPointRays:
    wanted = screen == FITTED
    status = np.where(wanted, NOT_CONVERGED, screen).astype(np.int8)
    none = TwoPointRays(status, np.full(len(screen), np.nan), no_paths(len(screen)))
    return _improved(medium, limits, previous.paths, True, wanted, none) if previous else none


def _legs(paths: Paths) -> Integers:
    """Each pick's number of fixed rows: one more than its legs."""
    return np.diff(np.concatenate([[0], np.cumsum(paths.rows[: paths.starts[-1], JOINT] != FREE)])[paths.starts])


def limits_of(medium: Medium, ground: Floats | None) -> Limits:
    """Where paths may go in a medium: within its grid and layers, and below the ground.

    `ground` is None, or the spline coefficients (x, y, 1) of its local depth in metres.
    """
    shape = (int(ground is not None), medium.mesh.nx, medium.mesh.ny)
    surface = np.zeros(shape) + (0.0 if ground is None else ground[:, :, 0])
    return Limits(medium.mesh, medium.surfaces, surface, 0.0)


def first_arrivals(
    medium: Medium, limits: Limits, shots: Floats, receivers: Floats, layers: Integers, screen: Integers,
    previous: TwoPointRays | None = None,
) -> TwoPointRays:  # fmt: skip
    """First-arrival times in seconds: the sooner of each pick's previous ray and its shortest path, both bent.

    `shots` and `receivers` are (n, 3) in local metres, and `layers` (n, 2) the layers that they lie in. Only picks
    whose `screen` is FITTED are traced. Picks of one shot should follow one another, to share a search of the graph.
    """
    rays, wanted = _from_previous(medium, limits, screen, previous), screen == FITTED
    if wanted.any():
        graph, scratch = layered_graph(medium, limits), new_path(medium.mesh, len(medium.fields))
        tried, scaled = np.zeros(len(screen), int), 1.0
        for bias in LAYER_BIASES[: len(medium.fields)]:
            scale_by_layer(graph, bias / scaled)
            routes = shortest_routes(graph, shots, receivers, layers, wanted, scratch)
            rays = _improved(medium, limits, routes, False, wanted & (_legs(routes) != tried), rays)
            tried, scaled = _legs(routes), bias
    if (lost := wanted & (rays.status != FITTED)).any():
        routes = straight_routes(limits, shots, receivers, shots, -1, np.zeros(len(medium.fields), np.int64), lost)
        rays = _improved(medium, limits, routes, False, lost, rays)
    return rays


def reflections(
    medium: Medium, limits: Limits, sources: Floats, receivers: Floats, reflector: int, waves: Integers, slower: float,
    screen: Integers, previous: TwoPointRays | None = None,
) -> TwoPointRays:  # fmt: skip
    """Times in seconds of reflections from the interface `reflector`, for the picks whose `screen` is FITTED.

    `sources` and `receivers` are (n, 3) in local metres. Rays go down as P, and up as `waves[layer]`, which are about
    `slower` times as slow. A pick starts from its previous ray, and afresh if that fails or another part of the
    reflector looks nearer.
    """
    rays = _from_previous(medium, limits, screen, previous)
    wanted, turns = screen == FITTED, np.zeros_like(sources)
    scan = limits, sources[wanted], receivers[wanted], reflector, slower
    turns[wanted] = likely_turns(*scan)
    wanted[wanted] = (rays.status[wanted] != FITTED) | ridge_between(*scan, turns[wanted], rays.turns()[wanted])
    if wanted.any():
        routes = straight_routes(limits, sources, receivers, turns, reflector, waves, wanted)
        rays = _improved(medium, limits, routes, False, wanted, rays)
    return rays


@inner
def _tape_path(medium: Medium, limits: Limits, count: int, work: BendingWork, tape: Floats) -> int:
    """By Fermat's principle the path may be held still, but for the points that interfaces carry with them."""
    entries, zero = traveltime(medium, work.path, count, work.derivatives, tape)[1], vector(0.0, 0.0, 0.0, 0.0)
    for row in range(1, count - 1):
        first, stop = contacts(work.path, row)
        for which in range(first, stop):
            _, interface, force = contact(limits, work.path, row, load4(work.derivatives.gradient, 4 * row), which)
            if interface >= 0:
                open_entry(tape, entries, len(medium.fields) + interface, at(work.path, row), zero)
                record(tape, entries, 0, vector(force, 0.0, 0.0, 0.0), zero)
                entries += 1
    return entries


@kernel
def _fill_rows(
    medium: Medium, limits: Limits, rays: TwoPointRays, scales: Floats, columns: Columns, work: BendingWork,
    tape: Floats, gathered: Accumulator, first_pick: int, rows: Rows,
) -> int:  # fmt: skip
    paths = rays.paths
    for pick in range(first_pick, len(scales)):
        count, entries = paths.starts[pick + 1] - paths.starts[pick], 0
        if rays.status[pick] == FITTED:
            copy_rows(paths.rows, paths.starts[pick], count, work.path, 0)
            own = Limits(limits.mesh, limits.surfaces, limits.ground, _lift(limits, work.path, count))
            entries = _tape_path(medium, own, count, work, tape)
        scale, zero = vector(scales[pick], 0.0, 0.0, 0.0), vector(0.0, 0.0, 0.0, 0.0)
        if not write_rows(medium.mesh, columns, tape, entries, scale, zero, gathered, rows, pick):
            return pick
    return len(scales)


def time_rows(medium: Medium, limits: Limits, rays: TwoPointRays, scales: Floats, columns: Columns) -> Rows:
    """Rows of the Jacobian: `scales` (n,) times ∂time/∂coefficients, along the fixed rays (Fermat's principle).

    With scales of 1/sigma they are in sigmas per unit of a coefficient. The rows of untraced picks are empty.
    """
    work, gathered = new_bending_work(medium), new_accumulator(medium.mesh, columns)
    tape = new_tape((len(NODES) + 2) * len(work.path))
    return collect_rows(
        len(scales),
        1,
        medium.mesh.nx * int(columns.line_start[-1]),
        lambda first, rows: _fill_rows(medium, limits, rays, scales, columns, work, tape, gathered, first, rows),
    )
