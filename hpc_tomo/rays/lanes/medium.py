"""Sixteen layered models on one grid, and the scratch that tracing through them needs."""

from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.rays.mesh import Mesh
from hpc_tomo.rays.shooting.bundle import MODELS

# What a layer has: `media.medium.FIELDS`, the symmetry axis as a vector of any length, and the depth of its base.
VP, VS, EPSILON, DELTA, AXIS_X, AXIS_Y, AXIS_Z, BASE_DEPTH = range(8)
FIELD_COUNT = 7
CONSTANT = -1
ISOTROPIC, VERTICAL, TILTED = range(3)

# Rows of the scratch, each a vector. A field has four: its value, then its gradient. An axis has two for each
# coefficient in its window: the B-spline, and its slope.
FIELD_ROWS, WINDOW_ROWS = 0, 4 * FIELD_COUNT


class Layers(NamedTuple):
    """What the models share, by layer."""

    entries: Integers  # (layer, 8): where a field or the base begins in a plane; or CONSTANT, also for no base
    constants: Floats  # (layer, FIELD_COUNT): the values of the fields that are CONSTANT
    symmetry: Integers  # ISOTROPIC, VERTICAL or TILTED
    uses_eta: Mask
    clear: Floats  # (layer, 2): local depths between which the layer has no interface, in any model


class LayeredBundle(NamedTuple):
    """`coefficients` is shaped (x plane, entry, MODELS), in single precision. In a plane, each field that varies has
    its (y, z) coefficients, and each base its y coefficients."""

    mesh: Mesh
    coefficients: Floats
    layers: Layers


def new_scratch(mesh: Mesh) -> Floats:
    """(row, MODELS), with room for windows as wide as the grid."""
    return np.zeros((WINDOW_ROWS + 2 * (mesh.nx + mesh.ny + mesh.nz), MODELS), np.float32)
