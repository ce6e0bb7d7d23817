"""The tape: how up to three quantities depend on the model at points along a ray.

For an entry at x, quantity c changes by  Σ over fields f of  by_field[c][f] δf(x) − weight[f] pull[c]·∇δf(x).
The entry's owner is a layer, whose fields are FIELDS, or, counting on after the layers, an interface, whose depth
takes lane 0. `rows.py` turns a tape into rows of the Jacobian, whatever medium or kind of data wrote it.
"""

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import inline
from hpc_tomo.compiled.simd import Vector, store

OWNER, WEIGHT, QUANTITIES, TAPE_ROW = 3, 4, 8, 32


def new_tape(entries: int) -> Floats:
    return np.zeros((entries, TAPE_ROW))


@inline
def open_entry(tape: Floats, entry: int, owner: int, x: Vector, weight: Vector) -> None:
    store(tape, entry * TAPE_ROW, x)
    tape[entry, OWNER] = owner
    store(tape, entry * TAPE_ROW + WEIGHT, weight)


@inline
def record(tape: Floats, entry: int, quantity: int, by_field: Vector, pull: Vector) -> None:
    store(tape, entry * TAPE_ROW + QUANTITIES + 8 * quantity, by_field)
    store(tape, entry * TAPE_ROW + QUANTITIES + 8 * quantity + 4, pull)
