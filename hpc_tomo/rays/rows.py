"""Rows of the Jacobian, gathered from tapes.

Unknowns are numbered plane by plane along x. Within a plane they form lines: one along z for each field and y, and
one of length 1 for each interface and y. A ray touches a short run of each line that it passes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.compiled.jit import inline, inner
from hpc_tomo.compiled.simd import Vector, load4, store, vector
from hpc_tomo.rays.mesh import Basis, Mesh, bases, width
from hpc_tomo.rays.tape import OWNER, QUANTITIES, TAPE_ROW, WEIGHT

_CHUNK = 1 << 21  # non-zeros written per call of a kernel


class Columns(NamedTuple):
    """`first_line[owner, lane]` is a free field's first line in a plane, or −1; `line_start` is where lines begin."""

    first_line: Integers
    line_start: Integers
    layers: int


class Rows(NamedTuple):
    """Sparse rows. Pick i has the entries starts[i]:starts[i + 1]; its one or two components share their columns."""

    starts: Integers
    columns: Integers
    values: Floats

    @classmethod
    def none(cls, components: int) -> "Rows":
        """The rows of no picks, for data with so many components."""
        return cls(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty((0, components), np.float32))

    def take(self, picks: slice) -> "Rows":
        """A view of the rows of a run of picks."""
        starts = self.starts[picks.start : picks.stop + 1]
        return Rows(starts - starts[0], self.columns[starts[0] : starts[-1]], self.values[starts[0] : starts[-1]])

    @classmethod
    def join(cls, parts: "list[Rows]") -> "Rows":
        """The picks of one or more parts, one part after another, in new arrays."""
        lengths = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
        columns, values = np.concatenate([part.columns for part in parts]), np.concatenate([p.values for p in parts])
        return cls(np.cumsum(lengths), columns, values)


class Accumulator(NamedTuple):
    """Scratch for one pick. A touched line gets a slot: `spans[slot]` is its run, `sums[slot]` its two rows."""

    slot_of: Integers
    touched: Integers
    spans: Integers
    sums: Floats


def new_accumulator(mesh: Mesh, columns: Columns) -> Accumulator:
    lines = mesh.nx * (len(columns.line_start) - 1)
    # Slots are used from the first on, so the system backs only a few pages of `sums` with memory.
    sums = np.zeros((lines, 2, mesh.nz))
    return Accumulator(np.full(lines, -1), np.empty(lines, np.int64), np.empty((lines, 2), np.int64), sums)


def collect_rows(count: int, components: int, longest: int, fill: Callable[[int, Rows], int]) -> Rows:
    """Call `fill(first pick, buffer)` until it has done all picks. It returns the pick after the last that fitted."""
    room = max(_CHUNK, longest)
    buffer = Rows(np.zeros(count + 1, np.int64), np.empty(room, np.int32), np.empty((room, components), np.float32))
    parts, first = [Rows.none(components)], 0
    while first < count:
        buffer.starts[first] = 0
        stop = fill(first, buffer)
        used = buffer.starts[stop]
        parts.append(
            Rows(buffer.starts[first : stop + 1].copy(), buffer.columns[:used].copy(), buffer.values[:used].copy())
        )
        first = stop
    return Rows.join(parts)


@inline
def _slot(gathered: Accumulator, used: int, line: int, low: int, high: int) -> tuple[int, int]:
    slot = gathered.slot_of[line]
    if slot < 0:
        gathered.slot_of[line], gathered.touched[used] = used, line
        gathered.spans[used, 0], gathered.spans[used, 1] = low, high
        return used, used + 1
    gathered.spans[slot, 0] = min(gathered.spans[slot, 0], low)
    gathered.spans[slot, 1] = max(gathered.spans[slot, 1], high)
    return slot, used


@inline
def _combine(tape: Floats, at: int, mix: Vector) -> Vector:
    combined: Vector = mix[0] * load4(tape, at) + mix[1] * load4(tape, at + 8) + mix[2] * load4(tape, at + 16)
    return combined


@inline
def _profiles(value: float, pull: Vector, bz: Basis) -> tuple[Vector, Vector, Vector]:
    """What multiplies a line's horizontal weight, its x derivative and its y derivative."""
    return value * bz.value + pull[2] * bz.slope, pull[0] * bz.value, pull[1] * bz.value


@inner
def _gather(
    mesh: Mesh, columns: Columns, tape: Floats, entries: int, first: Vector, second: Vector, gathered: Accumulator
) -> int:
    used, lines, sums = 0, len(columns.line_start) - 1, gathered.sums
    for entry in range(entries):
        at, owner = entry * TAPE_ROW, int(tape[entry, OWNER])
        bx, by, bz = bases(mesh, load4(tape, at))
        length = 4
        if owner >= columns.layers:
            zero = vector(0.0, 0.0, 0.0, 0.0)
            bz, length = Basis(0, vector(1.0, 0.0, 0.0, 0.0), zero, zero), 1
        values = _combine(tape, at + QUANTITIES, first), _combine(tape, at + QUANTITIES, second)
        pulls = _combine(tape, at + QUANTITIES + 4, first), _combine(tape, at + QUANTITIES + 4, second)
        for lane in range(4):
            line, weight = columns.first_line[owner, lane], -tape[entry, WEIGHT + lane]
            if line < 0 or (weight == 0.0 and values[0][lane] == 0.0 and values[1][lane] == 0.0):
                continue
            one = _profiles(values[0][lane], weight * pulls[0], bz)
            two = _profiles(values[1][lane], weight * pulls[1], bz)
            for i in range(4):
                one_x, one_y = bx.value[i] * one[0] + bx.slope[i] * one[1], bx.value[i] * one[2]
                two_x, two_y = bx.value[i] * two[0] + bx.slope[i] * two[1], bx.value[i] * two[2]
                for j in range(width(mesh)):
                    here = (bx.first + i) * lines + line + by.first + j
                    slot, used = _slot(gathered, used, here, bz.first, bz.first + length)
                    k = 2 * slot * mesh.nz + bz.first
                    store(sums, k, load4(sums, k) + by.value[j] * one_x + by.slope[j] * one_y)
                    store(sums, k + mesh.nz, load4(sums, k + mesh.nz) + by.value[j] * two_x + by.slope[j] * two_y)
    return used


@inner
def _sort(values: Integers, count: int) -> None:
    """Shell sort, in place: the few hundred lines of a ray come nearly in order."""
    for gap in (301, 57, 23, 10, 4, 1):
        for i in range(gap, count):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j] = values[j - gap]
                j -= gap
            values[j] = value


@inner
def write_rows(
    mesh: Mesh, columns: Columns, tape: Floats, entries: int, first: Vector, second: Vector, gathered: Accumulator,
    rows: Rows, pick: int,
) -> bool:  # fmt: skip
    """Write a pick's rows: the tape's three quantities mixed by `first`, and by `second`. False if they do not fit."""
    used = _gather(mesh, columns, tape, entries, first, second, gathered)
    _sort(gathered.touched, used)
    lines, at = len(columns.line_start) - 1, rows.starts[pick]
    for index in range(used):
        line = gathered.touched[index]
        slot, start = (
            gathered.slot_of[line],
            line // lines * columns.line_start[lines] + columns.line_start[line % lines],
        )
        for k in range(gathered.spans[slot, 0], gathered.spans[slot, 1]):
            if at < len(rows.columns):
                rows.columns[at] = start + k
                for component in range(rows.values.shape[1]):
                    rows.values[at, component] = gathered.sums[slot, component, k]
            gathered.sums[slot, 0, k], gathered.sums[slot, 1, k] = 0.0, 0.0
            at += 1
        gathered.slot_of[line] = -1
    rows.starts[pick + 1] = at
    return bool(at <= len(rows.columns))
