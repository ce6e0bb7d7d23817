"""Jᵀ W² J on a block of vectors in one pass over J, in single precision."""

import numpy as np

from hpc_tomo.arrays import Floats, Integers
from hpc_tomo.compiled.jit import kernel
from hpc_tomo.compiled.simd import load16, store, zeros_like

LANES = 16  # a block's width must be a multiple of this


@kernel
def add_normal_product(
    starts: Integers, columns: Integers, values: Floats, weights2: Floats, block: Floats, out: Floats
) -> None:
    """out += Jᵀ W² J block. A pick's two rows share their columns, so they share their loads and stores."""
    width, last = block.shape[1], values.shape[1] - 1
    for pick in range(len(weights2)):
        entries = range(np.uintp(starts[pick]), np.uintp(starts[pick + 1]))
        for lane in range(0, width, LANES):
            first = second = zeros_like(load16(block, 0))
            for entry in entries:
                x = load16(block, columns[entry] * width + lane)
                first, second = first + values[entry, 0] * x, second + values[entry, last] * x
            first, second = weights2[pick] * first, (last * weights2[pick]) * second
            for entry in entries:
                at = columns[entry] * width + lane
                store(out, at, load16(out, at) + values[entry, 0] * first + values[entry, last] * second)


@kernel
def add_transposed(starts: Integers, columns: Integers, values: Floats, block: Floats, out: Floats) -> None:
    """out += Jᵀ block, for a block shaped (pick, component, column)."""
    width, components = block.shape[2], values.shape[1]
    for pick in range(len(block)):
        for component in range(components):
            for lane in range(0, width, LANES):
                y = load16(block, (pick * components + component) * width + lane)
                for entry in range(np.uintp(starts[pick]), np.uintp(starts[pick + 1])):
                    at = columns[entry] * width + lane
                    store(out, at, load16(out, at) + values[entry, component] * y)
