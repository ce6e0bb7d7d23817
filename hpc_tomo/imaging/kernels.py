"""Compiled loops of the migration. Tables hold mean slownesses, time over distance, which vary slowly."""

import math
from typing import NamedTuple

import numpy as np

from hpc_tomo.arrays import Floats, Integers
from hpc_tomo.compiled.jit import inline, inner, kernel

# Cosines of half the angle between the straight lines to the source and the receiver. Wavelets stretch as its inverse.
UNSTRETCHED, STRETCHED = 0.7, 0.57
# Periods by which the summing curve moves from one midpoint to the next. At a whole one, flat events leave ghosts.
UNALIASED, ALIASED = 0.3, 0.7


@kernel
def paint_fans(hits: Floats, triangles: Integers, table: Floats) -> None:
    """Lower `table` (node, x, y) to what each triangle of a node's rays gives inside it: the first arrival.

    `hits` (node, ray, 3) are where rays landed, in table cells, and their mean slowness; NaN if they did not.
    """
    for node in range(len(hits)):
        for triangle in range(len(triangles)):
            a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
            x, y, value = hits[node, a, 0], hits[node, a, 1], hits[node, a, 2]
            bx, by, b_value = hits[node, b, 0] - x, hits[node, b, 1] - y, hits[node, b, 2] - value
            cx, cy, c_value = hits[node, c, 0] - x, hits[node, c, 1] - y, hits[node, c, 2] - value
            area = bx * cy - cx * by
            if not abs(area) > 1e-12:
                continue
            for i in range(max(math.ceil(x + min(0, bx, cx)), 0), min(int(x + max(0, bx, cx)) + 1, table.shape[1])):
                for j in range(max(math.ceil(y + min(0, by, cy)), 0), min(int(y + max(0, by, cy)) + 1, table.shape[2])):
                    to_b, to_c = ((i - x) * cy - (j - y) * cx) / area, ((j - y) * bx - (i - x) * by) / area
                    found = value + to_b * b_value + to_c * c_value
                    if min(to_b, to_c, 1 - to_b - to_c) > -1e-9 and not table[node, i, j] <= found:
                        table[node, i, j] = found


class Sweep(NamedTuple):
    """What stays the same from trace to trace. Times are in samples."""

    table: Floats  # (station node, coarse column, coarse row), in s/m
    places: Floats  # local (x, y) of every column
    depths: Floats  # of the coarse rows
    cell: Floats  # the two steps (x, y) between midpoints, over the dominant period
    columns: int  # to a coarse one
    rows: int
    per_second: float
    zero: float  # the time of sample 0
    gentle: float  # the cosine of the dip at which weights start to fall
    steepest: float  # and reach zero


@inner
def _blend(table: Floats, nodes: Integers, weights: Floats, first: int, stop: int, out: Floats) -> None:
    for column in range(first, stop):
        for row in range(out.shape[1]):
            out[column, row] = 0
        for corner in range(len(nodes)):
            node, weight = nodes[corner], weights[corner]
            for row in range(out.shape[1] if weight > 0 else 0):
                out[column, row] += weight * table[node, column, row]


@inline
def _ramp(value: float, nothing: float, full: float) -> float:
    share = min(max((value - nothing) / (full - nothing), 0.0), 1.0)
    return share * share * (3 - 2 * share)


@inner
def _arrivals(sweep: Sweep, ends: Floats, slowness: Floats, column: int, times: Floats, weights: Floats) -> None:
    """The time and the weight at each coarse row of a column."""
    left = min(column // sweep.columns, slowness.shape[1] - 2)
    part, x, y = column / sweep.columns - left, sweep.places[column, 0], sweep.places[column, 1]
    sx, sy, sz, rx, ry, rz = x - ends[0, 0], y - ends[0, 1], ends[0, 2], x - ends[1, 0], y - ends[1, 1], ends[1, 2]
    per_second, zero, steepest, gentle = sweep.per_second, sweep.zero, sweep.steepest, sweep.gentle
    ux, uy, vx, vy = sweep.cell[0, 0], sweep.cell[0, 1], sweep.cell[1, 0], sweep.cell[1, 1]
    for row in range(len(times)):
        below_source, below_receiver = sweep.depths[row] - sz, sweep.depths[row] - rz
        down = math.sqrt(sx * sx + sy * sy + below_source**2 + 1e-12)
        up = math.sqrt(rx * rx + ry * ry + below_receiver**2 + 1e-12)
        slow_down = (1 - part) * slowness[0, left, row] + part * slowness[0, left + 1, row]
        slow_up = (1 - part) * slowness[1, left, row] + part * slowness[1, left + 1, row]
        times[row] = (down * slow_down + up * slow_up) * per_second - zero
        per_down, per_up = 1 / down, 1 / up
        bx, by = sx * per_down + rx * per_up, sy * per_down + ry * per_up  # the bisector
        bz = below_source * per_down + below_receiver * per_up
        length = math.sqrt(bx * bx + by * by + bz * bz + 1e-12)
        skip = max(abs(bx * ux + by * uy), abs(bx * vx + by * vy)) * (slow_down + slow_up) / 2
        weight = _ramp(bz / length, steepest, gentle) * _ramp(length / 2, STRETCHED, UNSTRETCHED)
        weights[row] = weight * _ramp(skip, ALIASED, UNALIASED)


@kernel
def smear(
    sweep: Sweep, traces: Floats, ends: Floats, nodes: Integers, shares: Floats, bins: Integers, spans: Integers,
    slowness: Floats, work: Floats, gathers: Floats,
) -> None:  # fmt: skip
    """Add traces to `gathers` (offset, column, row). Each end of each has a position, table nodes and their shares.

    Each trace has a class of offset in `bins`, and the range of columns that it can reach in `spans`.
    `slowness` (2, coarse column, coarse row) and `work` (2, coarse row) are scratch.
    """
    times, weights, last, per_row = work[0], work[1], traces.shape[1] - 1, 1 / sweep.rows
    for i in range(len(traces)):
        trace = traces[i]
        left, right = max(spans[i, 0] // sweep.columns - 1, 0), min(spans[i, 1] // sweep.columns + 2, slowness.shape[1])
        for end in range(2):
            _blend(sweep.table, nodes[i, end], shares[i, end], left, right, slowness[end])
        for column in range(spans[i, 0], spans[i, 1]):
            _arrivals(sweep, ends[i], slowness, column, times, weights)
            image = gathers[bins[i], column]
            for row in range(len(times) - 1):
                time, weight, later, heavier = times[row], weights[row], times[row + 1], weights[row + 1]
                if not (weight + heavier > 0 and 0 <= time < last and 0 <= later < last):
                    continue
                delay, growth, first = (later - time) * per_row, (heavier - weight) * per_row, row * sweep.rows
                for k in range(min(sweep.rows, len(image) - first)):
                    at = time + k * delay
                    sample = np.uint32(at)
                    before, after = trace[sample], trace[sample + np.uint32(1)]
                    image[np.uint32(first + k)] += (weight + k * growth) * (before + (at - sample) * (after - before))
