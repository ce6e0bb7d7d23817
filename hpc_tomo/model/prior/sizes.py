"""A prior's sigma, or its damping, at each spline coefficient."""

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.job.earth import FieldFile, FieldSpec, Gradient
from hpc_tomo.model.layout import CoefficientLayout, Parameter
from hpc_tomo.model.pencils import Pencils
from hpc_tomo.model.resampling import filled, resample

LEAST = 1e-6  # of a file's largest value: what its zeros become, so that the root keeps its inverse


def _from_file(layout: CoefficientLayout, parameter: Parameter, source: FieldFile, key: str) -> Floats:
    """The file's values at the nodes. A fitted spline could overshoot below zero."""
    values = filled(resample(source, layout.grid, parameter.field, key, finest=1).values)
    if values.min() < 0 or values.max() == 0:
        raise InputError(f"{source.file}: as the {key} of {parameter} it must be positive, but has {values.min():g}")
    beyond = [(int(count > 1),) * 2 for count in values.shape]
    return np.pad(np.maximum(values, LEAST * values.max()), beyond, "edge")


def prior_sizes(pencils: Pencils, parameter: Parameter, spec: FieldSpec) -> Floats:
    """On this rank's pencils; of length 1 along the axes that they do not vary along. Collective."""
    layout, ranks = pencils.layout, pencils.ranks
    grid, size, key = layout.grid, spec.size, "sigma" if spec.damping is None else "damping"
    if isinstance(size, Gradient):
        profile = size.top + size.gradient * np.clip(grid.knots(2), 0, grid.extent[2])
        if profile.min() <= 0:
            raise InputError(f"the {key} of {parameter} falls to {profile.min():g} in the grid; it must stay positive")
        return profile.reshape(1, 1, -1)
    if isinstance(size, FieldFile):
        with ranks.agree():
            sizes = _from_file(layout, parameter, size, key) if ranks.is_root else np.empty(0)
        return pencils.cut(ranks.broadcast(sizes, shared=True)).copy()
    return np.full((1, 1, 1), size)
