"""A macro-parameter of the job as a linear function of the unknowns."""

from dataclasses import dataclass

import numpy as np

from hpc_tomo.arrays import Floats, Integers
from hpc_tomo.errors import InputError
from hpc_tomo.job.base import nearest
from hpc_tomo.job.macros import MacroSpec
from hpc_tomo.model import splines
from hpc_tomo.model.earth import Model
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.model.stored import units_of
from hpc_tomo.parallel.ranks import Ranks

THICKNESS = "thickness"
POINTS_PER_CELL = 4  # along each axis, for the midpoint rule
MOST_POINTS = 125_000
_PER_METRE = {"m": "1", "m/s": "1/s", "1": "1/m"}


@dataclass(frozen=True)
class Functional:
    name: str
    units: str
    value: float  # in the model that it was made for
    row: Floats  # its derivative by all the unknowns


def _refuse(spec: MacroSpec, why: str) -> InputError:
    return InputError(f"macro '{spec.name}': {why}")


def _check(spec: MacroSpec, model: Model) -> bool:
    """Whether it is of a surface."""
    fields, names = sorted({each.field for each in model.starts} - {BASE}), model.grid.names
    if spec.on not in (choices := [*fields, *model.interface_names, THICKNESS]):
        raise _refuse(spec, f"the model has no '{spec.on}'; the nearest that it has is '{nearest(spec.on, choices)}'")
    if (spec.layer or 1) > model.layers:
        raise _refuse(spec, f"there is no layer {spec.layer}; the model has {model.layers}")
    if spec.on == THICKNESS and not 0 < (spec.layer or model.layers == 1) <= len(model.interface_names):
        raise _refuse(spec, "a thickness needs `layer`, the number of a layer that has a base")
    if spec.on in model.interface_names and spec.on not in fields and spec.layer:
        raise _refuse(spec, "an interface needs no `layer`")
    names = names if spec.on in fields else names[:-1]
    for axis in (spec.derivative, *(axis for axis, ends in spec.region if ends)):
        if axis and axis not in names:
            raise _refuse(spec, f"'{spec.on}' has no axis {axis}; it varies along {' and '.join(names)}")
    return spec.on not in fields


def _lattice(spec: MacroSpec, grid: Grid, axes: tuple[int, ...]) -> Floats:
    """Local midpoints of equal cells that fill the region's part of the grid."""
    along = [np.zeros(1)] * 3
    for axis in axes:
        name, first, extent = "xyz"[axis], grid.origin[axis], grid.extent[axis]
        low, high = np.subtract(getattr(spec.region, name) or (-np.inf, np.inf), first)
        if high < 0 or low > extent:
            raise _refuse(spec, f"region.{name} is outside the grid, which runs from {first:g} to {first + extent:g}")
        low, high = max(low, 0.0), min(high, extent)
        wanted = POINTS_PER_CELL * (high - low) / grid.spacing[axis]
        count = int(np.clip(np.ceil(wanted), 1, round(MOST_POINTS ** (1 / len(axes)))))
        along[axis] = low + (high - low) * (np.arange(count) + 0.5) / count
    return np.column_stack([each.ravel() for each in np.meshgrid(*along, indexing="ij")])


def _ground(grid: Grid, points: Floats, derivative: tuple[int, ...] = splines.VALUE) -> Floats:
    return np.zeros(len(points)) if grid.ground is None else splines.at_points(grid, grid.ground, points, derivative)


def _layers(model: Model, points: Floats) -> Integers:
    """−1 in the air and below the last base."""
    inside = points[:, 2] >= _ground(model.grid, points) - 1e-6
    if len(model.interface_names) == model.layers:
        inside &= points[:, 2] <= model.interface_depths(points)[-1]
    return np.where(inside, model.layer_of(points), -1)


def functional(spec: MacroSpec, model: Model, ranks: Ranks) -> Functional:
    """A field's points keep the layers that they have in this model. Collective."""
    grid, of_surface = model.grid, _check(spec, model)
    points = _lattice(spec, grid, grid.axes[:-1] if of_surface else grid.axes)
    points, orders = points[ranks.share(len(points))], tuple(int(spec.derivative == axis) for axis in "xyz")
    total, count = 0.0, len(points)
    if not of_surface:
        layers = _layers(model, points)
        wanted = [each for each in model.starts if each.field == spec.on and spec.layer in (None, each.layer + 1)]
        terms = [(each, 1.0, points[layers == each.layer]) for each in wanted]
        count = sum(len(where) for _, _, where in terms)
    elif spec.on != THICKNESS:
        terms = [(Parameter(model.interface_names.index(spec.on), BASE), 1.0, points)]
        total = 0.0 if spec.derivative else count * grid.origin[2]
    elif layer := (spec.layer or 1) - 1:
        terms = [(Parameter(layer, BASE), 1.0, points), (Parameter(layer - 1, BASE), -1.0, points)]
    else:
        terms, total = [(Parameter(0, BASE), 1.0, points)], -float(_ground(grid, points, orders).sum())
    if not (count := ranks.sum(count)):
        raise _refuse(
            spec, f"no point of the region lies in {f'layer {spec.layer}' if spec.layer else 'a layer'} with {spec.on}"
        )
    row = np.zeros(model.layout.size)
    for parameter, sign, where in terms:
        total += sign * float(model.at_points(parameter, where, orders).sum())
        row += sign * (np.ones(len(where)) @ model.layout.point_rows(parameter, where, orders))
    units = units_of(terms[0][0])
    units = _PER_METRE.get(units, f"{units}/m") if spec.derivative else units
    return Functional(spec.name, units, ranks.sum(total) / count, ranks.sum(row) / count)
