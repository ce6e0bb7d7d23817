"""The start model of a job, which is also the prior's mean."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.base.errors import InputError
from hpc_tomo.job.earth import EarthKeys, FieldFile, FixedField, Gradient, Profile, Start
from hpc_tomo.model import splines
from hpc_tomo.model.earth import EarthModel, FileFit
from hpc_tomo.model.fitting import fit_samples
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.layout import BASE, CoefficientLayout, Parameter
from hpc_tomo.model.physical import unphysical
from hpc_tomo.model.prior.link import Link
from hpc_tomo.model.resampling import Samples, resample
from hpc_tomo.parallel.ranks import Ranks

TOUCHING = 0.05  # of a cell's height: interfaces that cross by less only pinch out
SLOWEST_VP = 30.0  # m/s. Nothing is slower, and no velocity in km/s is larger


def specs_of(job: EarthKeys) -> dict[Parameter, FixedField]:
    """The job's table for every field and base that it gives, fixed or free."""
    return {Parameter(index, name): spec for index, layer in enumerate(job.layer) for name, spec in layer.fields()}


def _inside(samples: Samples, model: EarthModel, layer: int) -> Mask:
    """The samples in a layer, without those that the file's interpolation mixes with the next layer."""
    grid, whole = model.grid, np.ones(samples.values.shape, bool)
    if whole.shape[2] == 1 or not model.interface_names:
        return whole
    x, y = (samples.axis(axis) if whole.shape[axis] > 1 else grid.nodes(axis) for axis in range(2))
    places = np.stack(np.meshgrid(x, y, 0.0, indexing="ij"), axis=-1).reshape(-1, 3)
    depths = [np.array(-np.inf), *model.interface_depths(places).reshape(-1, len(x), len(y), 1), np.array(np.inf)]
    for margin in (min(samples.source_step, grid.spacing[2]), 0.0):  # more than a cell could not be filled in
        inside = (samples.axis(2) >= depths[layer] + margin) & (samples.axis(2) < depths[layer + 1] - margin)
        inside = inside.any(axis=tuple(axis for axis in range(2) if whole.shape[axis] == 1), keepdims=True)
        if inside.any():
            return np.asarray(inside)
    return whole


def _from_file(model: EarthModel, parameter: Parameter, source: FieldFile) -> tuple[Floats, FileFit]:
    samples = resample(source, model.grid, parameter.field, "start")
    inside = _inside(samples, model, parameter.layer)
    used = samples.values[inside & np.isfinite(samples.values)]
    if not used.size:
        raise InputError(f"{source.file}: has no value inside layer {parameter.layer + 1}. Check its depths")
    if parameter.field == "vp" and used.max() < SLOWEST_VP:
        raise InputError(
            f"{source.file}: vp is at most {used.max():g}; velocities are in m/s. For km/s write "
            f'start = {{ file = "{source.file.name}", units = {{ value = "km/s" }} }}'
        )
    return fit_samples(samples, parameter.field, inside, source.file.name)


def _with_start(model: EarthModel, parameter: Parameter, spec: FixedField) -> EarthModel:
    grid, fits = model.grid, dict(model.fits)
    if isinstance(spec.start, FieldFile):
        values, fits[parameter] = _from_file(model, parameter, spec.start)
    elif isinstance(spec.start, Gradient):
        values = (spec.start.top + spec.start.gradient * grid.knots(2)).reshape(1, 1, -1)
    elif isinstance(spec.start, Profile):
        depths = grid.knots(2).reshape(1, 1, -1) - (0.0 if grid.ground is None else grid.ground)
        values = np.interp(depths, spec.start.depths, spec.start.values)
    else:
        values = np.full((1, 1, 1), spec.start)
    top = grid.origin[2] if parameter.field == BASE else 0.0
    return replace(model, starts={**model.starts, parameter: values - top}, fits=fits)


def _check_interfaces(model: EarthModel) -> None:
    """Files are judged by their own values, for splines ring where two interfaces meet."""
    grid, names, depths = model.grid, model.interface_names, []
    top, bottom, slack = grid.origin[2], grid.origin[2] + grid.extent[2], TOUCHING * grid.spacing[2]
    for layer, name in enumerate(names):
        base = Parameter(layer, BASE)
        depth = model.fits[base].given if base in model.fits else splines.at_nodes(model.starts[base]) + top
        depths.append(np.broadcast_to(depth, (*grid.node_shape[:2], 1)))
        known = depth[~np.isnan(depth)]
        if known.size and (known.max() <= top or known.min() > bottom + slack):
            raise InputError(
                f"the start of interface '{name}' is outside the grid's depths, {top:g} to {bottom:g}: it is at "
                f"{known.mean():.6g}. z is depth in metres, positive down"
            )
    for upper, lower in combinations(range(len(names)), 2):
        overlap = depths[upper] - depths[lower]
        if (overlap > slack).any():
            node = np.unravel_index(np.nanargmax(overlap), overlap.shape)
            where = ", ".join(f"{each:.10g}" for each in grid.world(np.multiply(node, grid.spacing))[:-1])
            raise InputError(
                f"the start interfaces cross: '{names[lower]}' is {overlap[node]:.4g} m above '{names[upper]}' at "
                f"({where}). List layers from top to bottom; for a pinch-out, give both the same depth there"
            )
        if (overlap >= 0).all():
            raise InputError(f"the start interfaces '{names[upper]}' and '{names[lower]}' coincide everywhere")


def _read(job: EarthKeys, ground: Floats | None) -> EarthModel:
    grid, specs = replace(Grid.from_spec(job.grid), ground=ground), specs_of(job)
    free = tuple(Parameter(index, name) for index, layer in enumerate(job.layer) for name in layer.free())
    layout = CoefficientLayout(grid, len(job.layer), free)
    model = EarthModel(layout, {}, tuple(job.interface_names), np.zeros((grid.shape[0], layout.plane)))
    for parameter in (each for each in specs if each.field == BASE):
        model = _with_start(model, parameter, specs[parameter])
    _check_interfaces(model)
    for parameter in (each for each in specs if each.field != BASE):
        model = _with_start(model, parameter, specs[parameter])
    model = Link.of(job, layout).start(model)
    if fault := unphysical(model):
        smoothing = ". Splines overshoot a file's sharp contrasts; put an interface there" if model.fits else ""
        raise InputError(f"the start model is unphysical: {fault}{smoothing}")
    return model


def _summary(fit: FileFit) -> FileFit:
    """The root alone writes a fit's arrays, so the other ranks get only their means."""
    known = fit.given[np.isfinite(fit.given)]
    return replace(fit, given=np.full((1, 1, 1), known.mean() if known.size else np.nan), misfit=np.zeros((1, 1, 1)))


def start_model(job: EarthKeys, ranks: Ranks | None = None, ground: Floats | None = None) -> EarthModel:
    """With `ranks` it is collective, and the root alone reads the files. Profiles hang from any `ground`."""
    ranks = ranks or Ranks()
    with ranks.agree():
        model = _read(job, ground) if ranks.is_root else None
    light = model and replace(model, fits={key: _summary(fit) for key, fit in model.fits.items()})
    shared = ranks.broadcast(light, shared=True)
    assert shared is not None
    return replace(shared, fits=model.fits) if model else shared


def fixed_model(grid: Grid, starts: Mapping[str, Start], ranks: Ranks) -> EarthModel:
    """One layer with these fields and no unknowns. The root reads any files. Collective."""
    layout = CoefficientLayout(grid, 1, ())
    model = EarthModel(layout, {}, (), np.zeros((grid.shape[0], layout.plane)))
    with ranks.agree():
        for name, start in starts.items() if ranks.is_root else ():
            model = _with_start(model, Parameter(0, name), FixedField.model_construct(start=start))
    return replace(model, starts=ranks.broadcast(dict(model.starts)), fits={})
