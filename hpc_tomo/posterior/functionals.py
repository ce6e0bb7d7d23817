"""A macro-parameter of the job as a linear function of the unknowns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.units import per_metre
from hpc_tomo.job.base import nearest
from hpc_tomo.job.macros import MacroSpec
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.ground import ground_depth
from hpc_tomo.model.layout import BASE, THICKNESS, Parameter
from hpc_tomo.model.pencils import Pencils
from hpc_tomo.model.spread_rows import SpreadRows
from hpc_tomo.model.stored import units_of
from hpc_tomo.parallel.ranks import Ranks

POINTS_PER_CELL = 4  # along each axis, for the midpoint rule
MOST_POINTS = 125_000


@dataclass(frozen=True)
class Functional:
    name: str
    units: str
    value: float  # in the model that it was made for
    row: Floats  # its derivative by this rank's spline coefficients
    is_dark: bool = False  # whether it was to be over the illuminated points, and there are none


@dataclass(frozen=True)
class Sum:
    """Over this rank's points: of the terms, each a parameter's values times a sign, and of a constant."""

    terms: list[tuple[Parameter, float, Floats]]  # with the points of each
    count: int
    constant: float = 0.0


def _refuse(spec: MacroSpec, why: str) -> InputError:
    return InputError(f"macro '{spec.name}': {why}")


def _of_surface(spec: MacroSpec, model: EarthModel) -> bool:
    return spec.on in (THICKNESS, *model.interface_names)


def _check(spec: MacroSpec, model: EarthModel) -> None:
    fields, names = sorted({each.field for each in model.starts} - {BASE}), model.grid.names
    if spec.on not in (choices := [*fields, *model.interface_names, THICKNESS]):
        raise _refuse(spec, f"the model has no '{spec.on}'; the nearest that it has is '{nearest(spec.on, choices)}'")
    if (spec.layer or 1) > model.layers:
        raise _refuse(spec, f"there is no layer {spec.layer}; the model has {model.layers}")
    ambiguous = spec.layer is None and model.layers > 1
    if spec.on == THICKNESS and (ambiguous or (spec.layer or 1) > len(model.interface_names)):
        raise _refuse(spec, "a thickness needs `layer`, the number of a layer that has a base")
    if spec.on in model.interface_names and spec.layer:
        raise _refuse(spec, "an interface needs no `layer`")
    names = names[:-1] if _of_surface(spec, model) else names
    for axis in (spec.derivative, *(axis for axis, ends in spec.region if ends)):
        if axis and axis not in names:
            raise _refuse(spec, f"'{spec.on}' has no axis {axis}; it varies along {' and '.join(names)}")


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


def _layers(model: EarthModel, points: Floats) -> Integers:
    """−1 in the air and below the last base."""
    inside = points[:, 2] >= ground_depth(model.grid, points) - 1e-6
    if len(model.interface_names) == model.layers:
        inside &= points[:, 2] <= model.interface_depths(points)[-1]
    return np.where(inside, model.layer_of(points), -1)


def _field_sum(spec: MacroSpec, model: EarthModel, points: Floats) -> Sum:
    """Points in a layer without the field do not count."""
    layers = _layers(model, points)
    wanted = [each for each in model.starts if each.field == spec.on and spec.layer in (None, each.layer + 1)]
    terms = [(each, 1.0, points[layers == each.layer]) for each in wanted]
    return Sum(terms, sum(len(where) for _, _, where in terms))


def _surface_sum(spec: MacroSpec, model: EarthModel, points: Floats, orders: tuple[int, ...]) -> Sum:
    count = len(points)
    if spec.on != THICKNESS:
        base = Parameter(model.interface_names.index(spec.on), BASE)
        return Sum([(base, 1.0, points)], count, 0.0 if spec.derivative else count * model.grid.origin[2])
    layer = (spec.layer or 1) - 1
    floor = (Parameter(layer, BASE), 1.0, points)
    if layer:
        return Sum([floor, (Parameter(layer - 1, BASE), -1.0, points)], count)
    return Sum([floor], count, -float(ground_depth(model.grid, points, orders).sum()))


def _illuminated(spec: MacroSpec, model: EarthModel, points: Floats, hits: Floats) -> Mask:
    """Where, averaged as a spline averages them, a pick or more depends on the quantity's own coefficients."""
    if spec.on == THICKNESS:
        owners = [Parameter(layer, BASE) for layer in ((spec.layer or 1) - 2, (spec.layer or 1) - 1)]
    elif spec.on in model.interface_names:
        owners = [Parameter(model.interface_names.index(spec.on), BASE)]
    else:
        owners = [Parameter(layer, spec.on) for layer in range(model.layers)]
    lit, layers = np.ones(len(points), bool), model.layer_of(points)
    for each in (each for each in owners if each in model.layout.free):
        lit &= (model.layout.point_rows(each, points) @ hits >= 1) | ((each.field != BASE) & (layers != each.layer))
    return lit


def functional(spec: MacroSpec, model: EarthModel, ranks: Ranks, hits: Floats | None = None) -> Functional:
    """A field's points keep the layers that they have in this model. With `hits`, the number of picks that depend on
    each coefficient, an `illuminated` one has only the points that they reach; or all, if they reach none. Collective.
    """
    _check(spec, model)
    grid, of_surface = model.grid, _of_surface(spec, model)
    points = _lattice(spec, grid, grid.axes[:-1] if of_surface else grid.axes)
    points, orders = points[ranks.share(len(points))], tuple(int(spec.derivative == axis) for axis in "xyz")

    def summed(points: Floats) -> Sum:
        return _surface_sum(spec, model, points, orders) if of_surface else _field_sum(spec, model, points)

    own = summed(points[_illuminated(spec, model, points, hits)] if spec.illuminated and hits is not None else points)
    if is_dark := not ranks.sum(own.count):
        own = summed(points)
    if not (count := ranks.sum(own.count)):
        layer = f"layer {spec.layer}" if spec.layer else "a layer"
        raise _refuse(spec, f"no point of the region lies in {layer} with {spec.on}")
    total, rows = own.constant, []
    for parameter, sign, where in own.terms:
        total += sign * float(model.at_points(parameter, where, orders).sum())
        rows.append(sign * model.layout.point_rows(parameter, where, orders))
    stacked = sparse.csr_array(sparse.vstack(rows, format="csr"))
    row = SpreadRows(stacked, Pencils(model.layout, ranks)).transpose_times(np.ones(stacked.shape[0]))
    units = units_of(own.terms[0][0])
    units = per_metre(units) if spec.derivative else units
    return Functional(spec.name, units, ranks.sum(total) / count, row / count, is_dark)


def functionals(
    specs: Sequence[MacroSpec], model: EarthModel, ranks: Ranks, hits: Floats | None = None
) -> list[Functional]:
    """Of a job's macro-parameters, the combinations too. Collective."""
    found: dict[str, Functional] = {}
    for spec in specs:
        if not spec.combine:
            found[spec.name] = functional(spec, model, ranks, hits)
            continue
        parts, weights = [found[name] for name in spec.combine], np.array(list(spec.combine.values()))
        units = parts[0].units if len({each.units for each in parts}) == 1 else "unknown"
        value, row = float(weights @ [each.value for each in parts]), weights @ np.array([each.row for each in parts])
        found[spec.name] = Functional(spec.name, units, value, row)
    return list(found.values())
