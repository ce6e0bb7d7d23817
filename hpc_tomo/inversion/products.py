"""Products with rows of the Jacobian, each in one pass over them. Blocks of vectors are in single precision."""

from collections.abc import Callable

import numpy as np

from hpc_tomo.arrays import Floats
from hpc_tomo.compiled.jit import inline, kernel
from hpc_tomo.compiled.simd import Vector, load16, load64, store, zeros_like
from hpc_tomo.rays.rows import Rows

LANES = 16  # a block's width must be a multiple of this


def _normal_on_lanes(load: Callable[[Floats, int], Vector]) -> Callable[..., None]:
    """One pick's share of the product, for as many columns as `load` takes."""

    @inline
    def add(rows: Rows, pick: int, weight2: float, block: Floats, lane: int, out: Floats) -> None:
        width, last, columns, values = block.shape[1], rows.values.shape[1] - 1, rows.columns, rows.values
        first = second = zeros_like(load(block, 0))
        for entry in _entries(rows, pick):
            x = load(block, columns[entry] * width + lane)
            first, second = first + values[entry, 0] * x, second + values[entry, last] * x
        first, second = weight2 * first, (last * weight2) * second
        for entry in _entries(rows, pick):
            at = columns[entry] * width + lane
            store(out, at, load(out, at) + values[entry, 0] * first + values[entry, last] * second)

    return add


@inline
def _entries(rows: Rows, pick: int) -> range:
    """Unsigned, so that indexing needs no test for negative numbers."""
    return range(np.uintp(rows.starts[pick]), np.uintp(rows.starts[pick + 1]))


_add_wide, _add_narrow = _normal_on_lanes(load64), _normal_on_lanes(load16)


@kernel
def add_normal_block(rows: Rows, weights2: Floats, block: Floats, out: Floats) -> None:
    """out += Jᵀ W² J block. A pick's two rows share their columns, so they share their loads and stores."""
    wide = block.shape[1] // 64 * 64
    for pick in range(len(weights2)):
        for lane in range(0, wide, 64):
            _add_wide(rows, pick, weights2[pick], block, lane, out)
        for lane in range(wide, block.shape[1], LANES):
            _add_narrow(rows, pick, weights2[pick], block, lane, out)


@inline
def _times(rows: Rows, pick: int, x: Floats) -> tuple[float, float]:
    first, second, last = 0.0, 0.0, rows.values.shape[1] - 1
    for entry in _entries(rows, pick):
        value = x[np.uintp(rows.columns[entry])]
        first, second = first + rows.values[entry, 0] * value, second + rows.values[entry, last] * value
    return first, last * second


@inline
def _add_back(rows: Rows, pick: int, first: float, second: float, out: Floats) -> None:
    last = rows.values.shape[1] - 1
    for entry in _entries(rows, pick):
        out[np.uintp(rows.columns[entry])] += rows.values[entry, 0] * first + rows.values[entry, last] * second


@kernel
def add_normal(rows: Rows, weights2: Floats, x: Floats, out: Floats) -> None:
    """out += Jᵀ W² J x, in double precision."""
    for pick in range(len(weights2)):
        first, second = _times(rows, pick, x)
        _add_back(rows, pick, weights2[pick] * first, weights2[pick] * second, out)


@kernel
def forward(rows: Rows, x: Floats, out: Floats) -> None:
    """out = J x, shaped (pick, component)."""
    for pick in range(len(out)):
        first, out[pick, -1] = _times(rows, pick, x)
        out[pick, 0] = first


@kernel
def add_backward(rows: Rows, y: Floats, out: Floats) -> None:
    """out += Jᵀ y."""
    for pick in range(len(y)):
        _add_back(rows, pick, y[pick, 0], (y.shape[1] - 1) * y[pick, -1], out)


@kernel
def add_backward_block(rows: Rows, block: Floats, out: Floats) -> None:
    """out += Jᵀ block, for a block shaped (pick, component, column)."""
    width, components = block.shape[2], rows.values.shape[1]
    for pick in range(len(block)):
        for component in range(components):
            for lane in range(0, width, LANES):
                y = load16(block, (pick * components + component) * width + lane)
                for entry in _entries(rows, pick):
                    at = rows.columns[entry] * width + lane
                    store(out, at, load16(out, at) + rows.values[entry, component] * y)
