"""Sixteen versions of a model, as the kernels of `rays.lanes` take them."""

import math
from collections.abc import Callable

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.model.earth import ANISOTROPY, EarthModel
from hpc_tomo.model.layout import BASE, CoefficientLayout, Parameter
from hpc_tomo.model.pencils import Pencils
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.lanes.medium import (
    BASE_DEPTH,
    CONSTANT,
    FIELD_COUNT,
    ISOTROPIC,
    TILTED,
    VERTICAL,
    LayeredBundle,
    Layers,
)
from hpc_tomo.rays.shooting.bundle import MODELS

_AXIS = ("axis_x", "axis_y", "axis_z")


def _symmetry(model: EarthModel, layer: int) -> int:
    if not any(Parameter(layer, name) in model.starts for name in ANISOTROPY):
        return ISOTROPIC
    return TILTED if model.coefficients(Parameter(layer, "tilt")).any() else VERTICAL


def _needed(model: EarthModel, layer: int) -> dict[int, Parameter]:
    """What P rays depend on in a layer, by its place in the kernels' tables."""
    names = ("vp", "vs", "eta" if Parameter(layer, "eta") in model.starts else "epsilon", "delta", *_AXIS)
    count = {ISOTROPIC: 1, VERTICAL: len(names) - len(_AXIS), TILTED: len(names)}[_symmetry(model, layer)]
    base = {BASE_DEPTH: BASE} if layer < len(model.interface_names) else {}
    return {place: Parameter(layer, name) for place, name in (dict(enumerate(names[:count])) | base).items()}


def _varies(model: EarthModel, parameter: Parameter) -> bool:
    """The same on every rank. A base always counts as varying."""
    names = ("tilt", "azimuth") if parameter.field in _AXIS else (parameter.field,)
    starts = [model.starts.get(Parameter(parameter.layer, name)) for name in names]
    uneven = any(start is not None and start.size > 1 for start in starts)
    return uneven or parameter.field == BASE or parameter in model.layout.free


def _fixed(model: EarthModel, parameter: Parameter, planes: slice) -> Floats:
    if parameter.field in _AXIS:
        return model.axis(parameter.layer, planes)[_AXIS.index(parameter.field)]
    return model.coefficients(parameter, planes)


def _clear_depths(layout: CoefficientLayout, coefficients: Floats) -> Floats:
    """`Layers.clear`. A spline lies between its least and its largest coefficient."""
    clear = np.tile([-1e12, 1e12], (layout.layers, 1))
    for base in (parameter for parameter in layout.free if parameter.field == BASE):
        depths, below = layout.part(coefficients, base), clear[base.layer + 1 :, 0]
        clear[base.layer, 1], below[:] = depths.min(), np.maximum(below, depths.max())
    return clear


def layered_bundle(model: EarthModel, ranks: Ranks, versions: Callable[[Parameter], Floats]) -> LayeredBundle:
    """The model with other values of its free parameters. The ranks of a machine hold it once. Collective.

    `versions` gives a free parameter's coefficients in this rank's `Pencils`, shaped (x, y, z, MODELS).
    """
    layers = range(model.layers)
    needed = [(place, parameter) for layer in layers for place, parameter in _needed(model, layer).items()]
    layout = CoefficientLayout(model.grid, model.layers, tuple(each for _, each in needed if _varies(model, each)))
    pencils = Pencils(layout, ranks)
    own, planes = np.empty((math.prod(pencils.shape), MODELS), np.float32), pencils.planes
    entries, constants = np.full((model.layers, BASE_DEPTH + 1), CONSTANT), np.zeros((model.layers, FIELD_COUNT))
    for place, parameter in needed:
        if parameter in layout.free:
            entries[parameter.layer, place] = layout.entries(parameter).start
            is_free = parameter in model.layout.free
            pencils.part(own, parameter)[:] = (
                versions(parameter) if is_free else pencils.across(_fixed(model, parameter, planes))[..., None]
            )
        else:
            constants[parameter.layer, place] = _fixed(model, parameter, planes).item()
    coefficients = pencils.assemble(own)
    symmetry = np.array([_symmetry(model, layer) for layer in layers])
    uses_eta = np.array([Parameter(layer, "eta") in model.starts for layer in layers])
    shared = Layers(entries, constants, symmetry, uses_eta, _clear_depths(layout, coefficients))
    return LayeredBundle(model.grid.mesh, coefficients, shared)
