"""Routes of straight lines: first guesses for reflections, and the last resort for first arrivals."""

import math

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.compiled.jit import inline, inner, kernel
from hpc_tomo.compiled.simd import Vector, dot, vector
from hpc_tomo.rays.bending.limits import Limits, onto, within_sides
from hpc_tomo.rays.bending.paths import END, JOINT, LAYER, PATH_ROW, Paths, appended, at, place, put
from hpc_tomo.rays.interfaces import layer_at, surface_at
from hpc_tomo.rays.media.medium import P_WAVE

_BISECTIONS = 30
_SCAN = 4  # trial reflection points to each side, along each axis
_SCAN_REACH = 0.8  # times the reflector's depth below the stations: as far as any dip moves a reflection, nearly
_RIDGE_SAMPLES = 6


@inner
def _descent(limits: Limits, x: Vector, target: Vector, last_layer: int, route: Floats) -> int:
    """The station x, and the joints on the straight line from it to a target in `last_layer`. Gives their number."""
    mesh, surfaces = limits.mesh, limits.surfaces
    layer, count = min(layer_at(mesh, surfaces, x, 0), last_layer), 1
    put(route, 0, x, layer, P_WAVE, END)
    while layer < last_layer:
        beyond = target
        for _ in range(_BISECTIONS):
            middle = 0.5 * (x + beyond)
            x, beyond = (middle, beyond) if surface_at(mesh, surfaces, layer, middle).below < 0.0 else (x, middle)
        x, interface = beyond, layer
        layer = min(layer_at(mesh, surfaces, x, layer + 1), last_layer)
        put(route, count, x, layer, P_WAVE, interface)
        count += 1
    return count


@inner
def _ascent(descent: Floats, count: int, waves: Integers, route: Floats, turn: int) -> int:
    """Carry a route on from its row `turn`, back along a descent. Gives the route's rows."""
    for step in range(count + 1):
        layer, row = descent[max(count - 1 - step, 0), LAYER], turn + step
        x, joint = (
            (at(descent, count - step), descent[count - step, JOINT]) if step else (at(route, row), route[row, JOINT])
        )
        put(route, row, x, layer, waves[int(layer)], joint)
    return turn + count + 1


@kernel
def straight_routes(
    limits: Limits, sources: Floats, receivers: Floats, turns: Floats, reflector: int, waves: Integers, wanted: Mask
) -> Paths:
    """By way of `turns` on a reflector, going up as `waves[layer]`; or, if the reflector is negative, direct."""
    mesh, surfaces, layers = limits.mesh, limits.surfaces, len(waves)
    route, back = np.empty((2 * layers + 2, PATH_ROW)), np.empty((layers + 1, PATH_ROW))
    starts, rows = np.zeros(len(wanted) + 1, np.int64), np.empty((0, PATH_ROW))
    for pick in range(len(wanted)):
        source, receiver, count = at(sources, pick), at(receivers, pick), 0
        if wanted[pick] and reflector >= 0:
            turn = _descent(limits, source, at(turns, pick), reflector, route)
            put(route, turn, at(turns, pick), reflector, P_WAVE, reflector)
            count = _ascent(back, _descent(limits, receiver, at(turns, pick), reflector, back), waves, route, turn)
        elif wanted[pick]:
            if layer_at(mesh, surfaces, source, 0) > layer_at(mesh, surfaces, receiver, 0):
                source, receiver = receiver, source
            layer = min(layer_at(mesh, surfaces, receiver, 0), layers - 1)
            count = _descent(limits, source, receiver, layer, route) + 1
            put(route, count - 1, receiver, layer, P_WAVE, END)
        rows = appended(rows, starts, pick, route, 0, count)
    return Paths(starts, rows)


@inline
def _on_reflector(limits: Limits, reflector: int, x: Vector) -> Vector:
    inside = within_sides(limits.mesh, x)
    return onto(surface_at(limits.mesh, limits.surfaces, reflector, inside), inside)


@inner
def _uniform_reflection_time(
    limits: Limits, reflector: int, source: Vector, receiver: Vector, slower: float, x: Vector
) -> float:
    """The time by way of the reflector under x, if all above it had unit velocity down and 1 / slower up."""
    turn = _on_reflector(limits, reflector, x)
    down, up = turn - source, turn - receiver
    return math.sqrt(dot(down, down)) + slower * math.sqrt(dot(up, up))


@kernel
def likely_turns(limits: Limits, sources: Floats, receivers: Floats, reflector: int, slower: float) -> Floats:
    """Where each pick would reflect soonest under a uniform overburden, among a lattice of trial points."""
    turns, across = np.empty((len(sources), 3)), _SCAN if limits.mesh.ny > 1 else 0
    for pick in range(len(sources)):
        source, receiver = at(sources, pick), at(receivers, pick)
        depth = _on_reflector(limits, reflector, 0.5 * (source + receiver))[2]
        down, up = max(depth - source[2], 1e-9), max(depth - receiver[2], 1e-9)
        centre = source + (down / (down + up / slower)) * (receiver - source)
        best, least, stride = centre, math.inf, _SCAN_REACH * min(down, up) / _SCAN
        for i in range(-_SCAN, _SCAN + 1):
            for j in range(-across, across + 1):
                x = centre + vector(i * stride, j * stride, 0.0, 0.0)
                way = _uniform_reflection_time(limits, reflector, source, receiver, slower, x)
                if (
                    way < least
                    and layer_at(limits.mesh, limits.surfaces, _on_reflector(limits, reflector, x), 0) >= reflector
                ):
                    best, least = x, way
        place(turns, pick, _on_reflector(limits, reflector, best))
    return turns


@kernel
def ridge_between(
    limits: Limits, sources: Floats, receivers: Floats, reflector: int, slower: float, turns: Floats, others: Floats
) -> Mask:
    """Whether two reflection points of each pick are on different branches, as a uniform overburden would have it."""
    found = np.zeros(len(sources), np.bool_)
    for pick in range(len(sources)):
        one, other, earlier, risen = at(turns, pick), at(others, pick), math.inf, False
        for sample in range(_RIDGE_SAMPLES + 1):
            x = one + (sample / _RIDGE_SAMPLES) * (other - one)
            way = _uniform_reflection_time(limits, reflector, at(sources, pick), at(receivers, pick), slower, x)
            found[pick] |= risen and way < earlier * (1.0 - 1e-9)
            earlier, risen = way, risen or way > earlier * (1.0 + 1e-9)
    return found
