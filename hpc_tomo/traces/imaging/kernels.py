"""Compiled loops of the migration. Tables hold mean slownesses, time over distance, which vary slowly."""

import math
from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.compiled.jit import inline, inner, kernel

# Cosines of half the angle between the straight lines to the source and the receiver. Wavelets stretch as its inverse.
UNSTRETCHED, STRETCHED = 0.7, 0.57
# Periods by which the summing curve moves from one midpoint to the next. At a whole one, flat events leave ghosts.
UNALIASED, ALIASED = 0.3, 0.7


@inline
def _interpolate_triangle(hits: Floats, a: int, b: int, c: int, table: Floats) -> None:
    """Linear between the corners a, b and c, of which the last two are taken relative to the first."""
    x, y, value = hits[a, 0], hits[a, 1], hits[a, 2]
    bx, by, b_value = hits[b, 0] - x, hits[b, 1] - y, hits[b, 2] - value
    cx, cy, c_value = hits[c, 0] - x, hits[c, 1] - y, hits[c, 2] - value
    area = bx * cy - cx * by
    if not abs(area) > 1e-12:
        return
    for i in range(max(math.ceil(x + min(0, bx, cx)), 0), min(int(x + max(0, bx, cx)) + 1, table.shape[0])):
        for j in range(max(math.ceil(y + min(0, by, cy)), 0), min(int(y + max(0, by, cy)) + 1, table.shape[1])):
            to_b, to_c = ((i - x) * cy - (j - y) * cx) / area, ((j - y) * bx - (i - x) * by) / area
            found = value + to_b * b_value + to_c * c_value
            if min(to_b, to_c, 1 - to_b - to_c) > -1e-9 and not table[i, j] <= found:
                table[i, j] = found


@kernel
def interpolate_first_arrivals(hits: Floats, triangles: Integers, table: Floats) -> None:
    """Lower `table` (node, x, y) to what each triangle of a node's rays gives inside it: the first arrival.

    `hits` (node, ray, 3) are where rays landed, in table cells, and their mean slowness; NaN if they did not.
    """
    for node in range(len(hits)):
        landed, times = hits[node], table[node]
        for k in range(len(triangles)):
            _interpolate_triangle(landed, triangles[k, 0], triangles[k, 1], triangles[k, 2], times)


class KirchhoffOperator(NamedTuple):
    """The traveltime table, image geometry and dip limits, which all traces share. Times are in samples."""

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


class Block(NamedTuple):
    """Traces that are migrated together. An end is a source or a receiver."""

    traces: Floats
    ends: Floats  # (trace, end, 3), local
    nodes: Integers  # (trace, end, corner): the table's, about each end
    shares: Floats  # and their weights
    classes: Integers  # of offset
    spans: Integers  # (trace, 2): the first column that it can reach, and the one after the last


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
def _arrivals(
    operator: KirchhoffOperator, ends: Floats, slowness: Floats, column: int, times: Floats, weights: Floats
) -> None:
    """The time and the weight at each coarse row of a column."""
    left = min(column // operator.columns, slowness.shape[1] - 2)
    part, x, y = column / operator.columns - left, operator.places[column, 0], operator.places[column, 1]
    sx, sy, sz, rx, ry, rz = x - ends[0, 0], y - ends[0, 1], ends[0, 2], x - ends[1, 0], y - ends[1, 1], ends[1, 2]
    per_second, zero, steepest, gentle = operator.per_second, operator.zero, operator.steepest, operator.gentle
    ux, uy, vx, vy = operator.cell[0, 0], operator.cell[0, 1], operator.cell[1, 0], operator.cell[1, 1]
    for row in range(len(times)):
        below_source, below_receiver = operator.depths[row] - sz, operator.depths[row] - rz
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


@inline
def _add_to_column(trace: Floats, times: Floats, weights: Floats, rows: int, image: Floats) -> None:
    """Times and weights are linear between coarse rows, which are so many rows apart."""
    last, per_row = len(trace) - 1, 1 / rows
    for row in range(len(times) - 1):
        time, weight, later, heavier = times[row], weights[row], times[row + 1], weights[row + 1]
        if not (weight + heavier > 0 and 0 <= time < last and 0 <= later < last):
            continue
        delay, growth, first = (later - time) * per_row, (heavier - weight) * per_row, row * rows
        for k in range(min(rows, len(image) - first)):
            at = time + k * delay
            sample = np.uint32(at)  # unsigned indices are not checked for wrapping round
            before, after = trace[sample], trace[sample + np.uint32(1)]
            image[np.uint32(first + k)] += (weight + k * growth) * (before + (at - sample) * (after - before))


@kernel
def migrate_block(operator: KirchhoffOperator, block: Block, gathers: Floats) -> None:
    """Spread each trace along its isochrons, adding to `gathers` (offset, column, row)."""
    _, columns, rows = operator.table.shape
    slowness, times, weights = np.empty((2, columns, rows), np.float32), np.empty(rows), np.empty(rows)
    for i in range(len(block.traces)):
        trace, ends, gather = block.traces[i], block.ends[i], gathers[block.classes[i]]
        first, stop = block.spans[i, 0], block.spans[i, 1]
        left, right = max(first // operator.columns - 1, 0), min(stop // operator.columns + 2, columns)
        for end in range(2):
            _blend(operator.table, block.nodes[i, end], block.shares[i, end], left, right, slowness[end])
        for column in range(first, stop):
            _arrivals(operator, ends, slowness, column, times, weights)
            _add_to_column(trace, times, weights, operator.rows, gather[column])
