"""Products with rows of the Jacobian, each in one pass over them.

Vectors of unknowns are in double precision, and end in PIECE spare entries. Blocks of vectors are in single precision.
With one component, a pick's second row is its first again, with the weight zero.
"""

from collections.abc import Callable

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.compiled.jit import inline, kernel
from hpc_tomo.compiled.simd import (
    Vector,
    double,
    leading,
    load8,
    load16,
    load32,
    load64,
    prefetch,
    store,
    total,
    zeros_like,
)
from hpc_tomo.inversion.packed import PIECE, Packed, length_of, list_columns, pieces_of

LANES = 16  # a block's width must be a multiple of this
AHEAD = 512  # entries: about what is multiplied while memory answers


@inline
def _values_at(rows: Packed, entry: int) -> tuple[Vector, Vector]:
    last_row = (len(rows.values) - 1) * rows.values.shape[1]
    prefetch(rows.values, entry + AHEAD)
    prefetch(rows.values, last_row + entry + AHEAD)
    return double(load8(rows.values, entry)), double(load8(rows.values, last_row + entry))


@inline
def _times(rows: Packed, pick: int, x: Floats) -> tuple[float, float]:
    entry = rows.starts[pick]
    first = second = zeros_like(load8(x, 0))
    for piece in pieces_of(rows, pick):
        length, (one, two) = length_of(rows, piece), _values_at(rows, entry)
        part = leading(load8(x, rows.columns[piece]), length)
        first, second, entry = first + one * part, second + two * part, entry + length
    return total(first), (len(rows.values) - 1) * total(second)


@inline
def _add_back(rows: Packed, pick: int, first: float, second: float, out: Floats) -> None:
    entry = rows.starts[pick]
    for piece in pieces_of(rows, pick):
        length, column, (one, two) = length_of(rows, piece), rows.columns[piece], _values_at(rows, entry)
        store(out, column, load8(out, column) + leading(first * one + second * two, length))
        entry += length


@kernel
def forward(rows: Packed, x: Floats, out: Floats) -> None:
    """out = J x, shaped (pick, component)."""
    for pick in range(len(out)):
        first, out[pick, -1] = _times(rows, pick, x)
        out[pick, 0] = first


@kernel
def add_backward(rows: Packed, y: Floats, out: Floats) -> None:
    """out += Jᵀ y."""
    for pick in range(len(y)):
        _add_back(rows, pick, y[pick, 0], (y.shape[1] - 1) * y[pick, -1], out)


@kernel
def add_normal(rows: Packed, weights2: Floats, x: Floats, out: Floats) -> None:
    """out += Jᵀ W² J x."""
    for pick in range(len(weights2)):
        first, second = _times(rows, pick, x)
        _add_back(rows, pick, weights2[pick] * first, weights2[pick] * second, out)


def _normal_on_lanes(load: Callable[[Floats, int], Vector], with_second: bool) -> Callable[..., None]:
    """One pick's share of the product, for as many columns as `load` takes, with or without its second row."""

    @inline
    def add(rows: Packed, pick: int, columns: Integers, weight2: float, block: Floats, lane: int, out: Floats) -> None:
        width, last, start = block.shape[1], len(rows.values) - 1, rows.starts[pick]
        one, two = rows.values[0, start : rows.starts[pick + 1]], rows.values[last, start:]
        first = second = zeros_like(load(block, 0))
        for entry in range(len(one)):
            x = load(block, columns[entry] * width + lane)
            first, second = first + one[entry] * x, second + two[entry] * x
        first, second = weight2 * first, (last * weight2) * second
        for entry in range(len(one)):
            at = columns[entry] * width + lane
            summed = load(out, at) + one[entry] * first
            store(out, at, summed + two[entry] * second if with_second else summed)

    return add


# The sums of 64 columns in all fill half of AVX2's registers. More would spill.
_add_64_of_one = _normal_on_lanes(load64, False)
_add_32, _add_16 = _normal_on_lanes(load32, True), _normal_on_lanes(load16, True)


@kernel
def add_normal_block(rows: Packed, weights2: Floats, block: Floats, out: Floats) -> None:
    """out += Jᵀ W² J block. A pick's two rows share their columns, so they share their loads and stores."""
    width, columns = block.shape[1], np.empty(len(out) + PIECE, np.int32)
    wide, even = width // 64 * 64 * (len(rows.values) == 1), width // 32 * 32
    for pick in range(len(weights2)):
        list_columns(rows, pick, columns, 0)
        for lane in range(0, wide, 64):
            _add_64_of_one(rows, pick, columns, weights2[pick], block, lane, out)
        for lane in range(wide, even, 32):
            _add_32(rows, pick, columns, weights2[pick], block, lane, out)
        if even < width:
            _add_16(rows, pick, columns, weights2[pick], block, even, out)


@kernel
def add_backward_block(rows: Packed, block: Floats, out: Floats) -> None:
    """out += Jᵀ block, for a block shaped (pick, component, column)."""
    width, components, columns = block.shape[2], len(rows.values), np.empty(len(out) + PIECE, np.int32)
    for pick in range(len(block)):
        list_columns(rows, pick, columns, 0)
        for component in range(components):
            values = rows.values[component, rows.starts[pick] : rows.starts[pick + 1]]
            for lane in range(0, width, LANES):
                y = load16(block, (pick * components + component) * width + lane)
                for entry in range(len(values)):
                    at = columns[entry] * width + lane
                    store(out, at, load16(out, at) + values[entry] * y)
