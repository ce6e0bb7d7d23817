"""The start model of a job, which is also the prior's mean."""

import numpy as np

from hpc_tomo.arrays import Floats
from hpc_tomo.errors import InputError
from hpc_tomo.job.earth import EarthKeys, FieldSpec, FixedField, Gradient
from hpc_tomo.model.earth import Model
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.layout import BASE, Layout, Parameter
from hpc_tomo.model.physical import unphysical


def specs_of(job: EarthKeys) -> dict[Parameter, FixedField]:
    return {Parameter(index, name): spec for index, layer in enumerate(job.layer) for name, spec in layer.fields()}


def _coefficients(grid: Grid, parameter: Parameter, spec: FixedField) -> Floats:
    if isinstance(spec.start, Gradient):
        if parameter.field == BASE:
            raise InputError(f"layer {parameter.layer + 1}, base.start: an interface starts as a depth, not a gradient")
        return (spec.start.top + spec.start.gradient * grid.knots(2)).reshape(1, 1, -1)
    return np.full((1, 1, 1), spec.start - (grid.origin[2] if parameter.field == BASE else 0.0))


def start_model(job: EarthKeys) -> Model:
    grid, specs = Grid.from_spec(job.grid), specs_of(job)
    free = tuple(parameter for parameter, spec in specs.items() if isinstance(spec, FieldSpec) and spec.sigma)
    layout = Layout(grid, len(job.layer), free)
    starts = {parameter: _coefficients(grid, parameter, spec) for parameter, spec in specs.items()}
    model = Model(layout, starts, tuple(job.interface_names), np.zeros((grid.shape[0], layout.plane)))
    if fault := unphysical(model):
        raise InputError(f"the start model is unphysical: {fault}")
    return model
