"""From the job's keys and files to constraints."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.units import per_metre
from hpc_tomo.constraints.constraint import Constraint, Quantity, Term
from hpc_tomo.constraints.places import grid_points
from hpc_tomo.files.tables.reading import Table, read_table
from hpc_tomo.job.base import nearest
from hpc_tomo.job.constraints import PointConstraint, RegionConstraint
from hpc_tomo.job.earth import FieldSpec
from hpc_tomo.job.reading import Job
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import BASE, THICKNESS, Parameter
from hpc_tomo.model.outputs import OUTPUTS
from hpc_tomo.model.splines import VALUE
from hpc_tomo.parallel.ranks import Ranks

Spec = RegionConstraint | PointConstraint


def _field(model: EarthModel, name: str, layer: int) -> Quantity:
    meaning = str(Parameter(layer, name)) if model.layers > 1 else name
    return Quantity(meaning, OUTPUTS[name][0], (Term(1.0, Parameter(layer, name), VALUE),))


def _depth(model: EarthModel, layer: int) -> Quantity:
    terms = (Term(1.0, Parameter(layer, BASE), VALUE),)
    return Quantity(f"depth of {model.interface_names[layer]}", "m", terms, model.grid.origin[2], on_map=True)


def _thickness(layer: int) -> Quantity:
    """The first layer's is counted from the grid's top."""
    terms = Term(1.0, Parameter(layer, BASE), VALUE), Term(-1.0, Parameter(layer - 1, BASE), VALUE)
    return Quantity(f"thickness of layer {layer + 1}", "m", terms[: 1 + (layer > 0)], on_map=True)


def _of_field(spec: Spec, layers: Sequence[int], model: EarthModel, where: str) -> dict[int, Quantity]:
    """Points bear on whichever layer they lie in; a region, on the layers where the field is free, if it is in any."""
    given = [layer for layer in layers if Parameter(layer, spec.on) in model.starts]
    if not given:
        raise InputError(f"{where}: layer {spec.layer} has no {spec.on}")
    free = [layer for layer in given if Parameter(layer, spec.on) in model.layout.free]
    chosen = layers if isinstance(spec, PointConstraint) else free or given
    other = {"epsilon": "eta", "eta": "epsilon"}.get(spec.on, "")
    for layer in chosen:
        if Parameter(layer, other) in model.starts:
            raise InputError(
                f"{where}: layer {layer + 1} is given by {other}, so its {spec.on} cannot be constrained. Say "
                f"which layer the points are for, with layer = {given[0] + 1}"
            )
    return {layer: _field(model, spec.on, layer) for layer in chosen}


def _quantities(spec: Spec, model: EarthModel, where: str) -> dict[int, Quantity]:
    """What is limited, in each layer that it is limited in."""
    fields = sorted({parameter.field for parameter in model.starts} - {BASE})
    if spec.layer is not None and spec.layer > model.layers:
        raise InputError(f"{where}: layer is {spec.layer}, but the model has {model.layers}")
    layers = range(model.layers) if spec.layer is None else [spec.layer - 1]
    if spec.on in fields:
        return _of_field(spec, layers, model, where)
    if spec.on in model.interface_names:
        layer = model.interface_names.index(spec.on)
        if layer not in layers:
            raise InputError(f"{where}: '{spec.on}' is the base of layer {layer + 1}, not {spec.layer}. Remove layer")
        return {layer: _depth(model, layer)}
    if spec.on == THICKNESS:
        based = [layer for layer in layers if layer < len(model.interface_names)]
        if not based:
            raise InputError(f"{where}: a layer without a base has no thickness")
        if len(based) > 1 and not spec.is_bound:
            raise InputError(f"{where}: say whose thickness this is, with layer = 1, 2, ...")
        return {layer: _thickness(layer) for layer in based}
    choices = [*fields, *model.interface_names, THICKNESS]
    raise InputError(
        f"{where}: on is '{spec.on}', which this model does not have; the nearest is '{nearest(spec.on, choices)}'. "
        f"It may be one of {', '.join(choices)}"
    )


def _differentiated(quantity: Quantity, axis: str | None, model: EarthModel, where: str) -> Quantity:
    if axis is None:
        return quantity
    if axis not in _axes(quantity, model):
        raise InputError(f"{where}: derivative is '{axis}', but the {quantity.meaning} has no such axis")
    terms = tuple(replace(term, derivative=tuple(int(axis == each) for each in "xyz")) for term in quantity.terms)
    meaning = f"{axis} derivative of {quantity.meaning}"
    return replace(quantity, meaning=meaning, units=per_metre(quantity.units), terms=terms, offset=0.0)


def _axes(quantity: Quantity, model: EarthModel) -> tuple[str, ...]:
    return model.grid.names[: -1 if quantity.on_map else None]


def _limits(spec: Spec, count: int) -> tuple[Floats, Floats]:
    if spec.value is not None:
        lower, upper = spec.value - (spec.tolerance or 0.0), spec.value + (spec.tolerance or 0.0)
    else:
        lower, upper = -np.inf if spec.min is None else spec.min, np.inf if spec.max is None else spec.max
    return np.full(count, lower, float), np.full(count, upper, float)


def _limits_in_file(spec: PointConstraint, table: Table, is_depth: bool) -> tuple[Floats, Floats]:
    """NaN where a row has none."""
    if spec.is_bound or spec.value is not None:
        return _limits(spec, len(table))
    blank, slack = np.full(len(table), np.nan), spec.tolerance or 0.0
    value = "z" if is_depth and "value" not in table.columns else "value"
    if not {value, "min", "max"}.intersection(table.columns):
        raise InputError(f"{table.path}: needs the column {value}, or min or max; it has {', '.join(table.columns)}")
    values, least, most = (table.columns.get(name, blank) for name in (value, "min", "max"))
    lower, upper = np.fmax(values - slack, least), np.fmin(values + slack, most)
    lower[np.isnan(lower) & np.isfinite(upper)] = -np.inf
    upper[np.isnan(upper) & np.isfinite(lower)] = np.inf
    return lower, upper


def _at_points(spec: PointConstraint, name: str, quantity: Quantity, model: EarthModel, ranks: Ranks) -> Constraint:
    grid, table = model.grid, read_table(spec, ("x", "y", "z", "value", "min", "max"), ranks)
    world = table.numbers(*grid.names_in(table.columns)[: -1 if quantity.on_map else None])
    if quantity.on_map:
        world = np.column_stack([world, np.full(len(world), grid.origin[2])])
    points = grid.local(world)
    lower, upper = _limits_in_file(spec, table, spec.on in model.interface_names and not spec.derivative)
    faults = {
        "a coordinate is missing or not a number": ~np.isfinite(world).all(axis=1),
        "the point is outside the grid": ~grid.contains(points),
        "the value is missing or not a number": ~(np.isfinite(lower) | np.isfinite(upper)),
        "no value lies within its limits": ~(lower <= upper),
    }
    for fault, rows in faults.items():
        with ranks.agree():
            if rows.any():
                raise InputError(f"{table.path} line {table.lines[rows.argmax()]}: {fault}")
    return Constraint(name, quantity, points, lower, upper, lines=table.lines, file=table.path.name)


def _in_region(
    spec: RegionConstraint, name: str, quantity: Quantity, model: EarthModel, ranks: Ranks, where: str
) -> Constraint:
    for axis, ends in spec.region:
        if ends and axis not in _axes(quantity, model):
            raise InputError(f"{where}: the region has {axis}, but the {quantity.meaning} has no such axis")
    halved = {term.derivative.index(1) for term in quantity.terms if any(term.derivative)}
    points = grid_points(model.grid, spec.region, quantity.on_map, halved, ranks)
    if not ranks.sum(len(points)):
        raise InputError(f"{where}: the region lies outside the grid")
    return Constraint(name, quantity, points, *_limits(spec, len(points)))


def _read(spec: Spec, key: str, job: Job, model: EarthModel, ranks: Ranks) -> list[Constraint]:
    """One constraint for each layer that the table bears on."""
    where, found = f"{job.path}: {key}", []
    quantities = _quantities(spec, model, where)
    for layer, quantity in quantities.items():
        name = (spec.name or key) + (f" in layer {layer + 1}" if len(quantities) > 1 else "")
        quantity = _differentiated(quantity, spec.derivative, model, where)
        if isinstance(spec, PointConstraint):
            constraint, confined = _at_points(spec, name, quantity, model, ranks), spec.layer is None
        else:
            constraint, confined = _in_region(spec, name, quantity, model, ranks, where), True
        own_layer = layer if confined and not quantity.on_map else None
        found.append(replace(constraint, layer=own_layer, table=spec.name or key))
    return found


def read_listed(specs: Sequence[Spec], key: str, job: Job, model: EarthModel, ranks: Ranks) -> list[Constraint]:
    """The constraints of the list of tables at a key of the job. Collective."""
    return [each for number, spec in enumerate(specs, 1) for each in _read(spec, f"{key}[{number}]", job, model, ranks)]


def read_constraints(job: Job, model: EarthModel, ranks: Ranks) -> list[Constraint]:
    """The layers' own bounds, unless a distribution keeps them, and the [[constraint]] tables. Collective."""
    found = []
    for number, layer in enumerate(job.layer, 1):
        for field, spec in layer.fields():
            if isinstance(spec, FieldSpec) and not spec.distribution and (spec.min, spec.max) != (None, None):
                on = model.interface_names[number - 1] if field == BASE else field
                bounds = RegionConstraint(on=on, layer=number, min=spec.min, max=spec.max)
                found += _read(bounds, f"layer[{number}].{field}", job, model, ranks)
    return found + read_listed(job.constraint, "constraint", job, model, ranks)
