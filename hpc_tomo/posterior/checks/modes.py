"""What the resolved space looks like: its eigenvectors as fields, and the combinations of fields that it fixes at each
depth (Bakulin et al. 2009)."""

import numpy as np
from scipy import linalg

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.hessian import BLOCK
from hpc_tomo.model import splines
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.gridded import node_axes, without_y
from hpc_tomo.model.layout import BASE
from hpc_tomo.model.outputs import OUTPUTS
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.posterior.spectrum import Spectrum
from hpc_tomo.results.tree import Results, Variable

PROBES = 4 * BLOCK  # of the prior outside the resolved space
REDUNDANT = 1e-9  # an eigenvalue of the fields' correlation matrix


def _fields(model: EarthModel) -> list[str]:
    return [name for name in OUTPUTS if any(each.field == name for each in model.layout.free)]


def _signs(prior: Prior, changes: Floats) -> Floats:
    """An eigenvector's sign is arbitrary, so its largest change is made positive; of equal ones, the first."""
    ranks, sizes, numbers = prior.ranks, np.abs(changes).astype(np.float32), prior.pencils.numbers[:, None]
    is_largest = sizes == ranks.max(sizes.max(axis=0, initial=0))
    first = ranks.min(np.where(is_largest, numbers, prior.layout.size).min(axis=0, initial=prior.layout.size))
    return np.asarray(np.sign(ranks.sum(np.sum(changes * (numbers == first), axis=0))))


def _record_vectors(model: EarthModel, prior: Prior, vectors: Floats, results: Results) -> None:
    grid, layout, planes = model.grid, model.layout, prior.ranks.share(model.grid.node_shape[0])
    changes, layers = prior.spline_root(np.ascontiguousarray(vectors)), model.layer_of_nodes(planes)
    variables = node_axes(grid)
    for mode, own in enumerate((changes * _signs(prior, changes)).T, 1):
        change, found = prior.pencils.assemble(own), {name: np.zeros(layers.shape) for name in _fields(model)}
        for each in layout.free:
            values = splines.at_nodes(layout.part(change, each), planes)
            if each.field == BASE:
                meaning = f"change of the depth of {model.interface_names[each.layer]} along mode {mode}"
                depths = without_y(grid, values[:, :, 0])
                variables[f"base{each.layer + 1}_{mode}"] = Variable(depths, grid.names[:-1], "m", meaning, True)
            else:
                found[each.field] += values * (layers == each.layer)
        for name, values in found.items():
            meaning = f"change of {name} along mode {mode}, for one prior standard deviation"
            variables[f"{name}_{mode}"] = Variable(without_y(grid, values), grid.names, OUTPUTS[name][0], meaning, True)
    results.add("spectrum/modes", variables, count=vectors.shape[1])


def _by_depth(model: EarthModel, prior: Prior, vectors: Floats) -> Floats:
    """Σ (D v)(D v)ᵀ between the fields, over the columns and over the coefficients at each depth: (z, field, field)."""
    grid, layout, names = model.grid, model.layout, _fields(model)
    pencils, planes = prior.pencils, prior.pencils.planes
    # A coefficient is in its node's layer, and those beyond the grid are in none.
    nodes = slice(max(planes.start - 1, 0), max(planes.stop - 1, 0))
    inside, first = model.layer_of_nodes(nodes), nodes.start + 1 - planes.start
    layers = np.full((pencils.shape[0], grid.shape[1], grid.node_shape[2]), -1)
    layers[first : first + len(inside), slice(1, -1) if grid.shape[1] > 1 else slice(None)] = inside
    layers = pencils.across(layers)
    total = np.zeros((grid.node_shape[2], len(names), len(names)))
    for first in range(0, vectors.shape[1], BLOCK):
        block = np.ascontiguousarray(vectors[:, first : first + BLOCK])
        changes = prior.spline_root(block)
        fields = np.zeros((len(names), *layers.shape, block.shape[1]))
        for each in (each for each in layout.free if each.field != BASE):
            fields[names.index(each.field)] += (
                pencils.part(changes, each)[:, :, 1:-1] * (layers == each.layer)[..., None]
            )
        total += np.einsum("axyzk,bxyzk->zab", fields, fields)
    return np.asarray(prior.ranks.sum(total))


def _combinations(before: Floats, after: Floats) -> tuple[Floats, Floats]:
    """For one depth's covariances: weights (combination, field) on the fields in their prior standard deviations, and
    each combination's posterior standard deviation over its prior one, rising. NaN for those that do not exist."""
    weights, left, free = np.full(before.shape, np.nan), np.full(len(before), np.nan), np.diag(before) > 0
    if free.any():
        sizes = np.sqrt(np.diag(before)[free])
        before, after = (each[np.ix_(free, free)] / np.outer(sizes, sizes) for each in (before, after))
        values, vectors = linalg.eigh(before)
        whitening = vectors[:, values > REDUNDANT] / np.sqrt(values[values > REDUNDANT])
        shares, mixing = linalg.eigh(whitening.T @ after @ whitening)
        found = (whitening @ mixing).T
        found /= np.linalg.norm(found, axis=1, keepdims=True) * np.where(found[:, :1] < 0, -1, 1)
        weights[: len(found)], left[: len(found)] = 0.0, np.sqrt(shares.clip(0, 1))
        weights[: len(found), free] = found
    return weights, left


def _record_combinations(model: EarthModel, prior: Prior, spectrum: Spectrum, results: Results) -> None:
    vectors, probes = spectrum.vectors, gaussian(0, "combinations", prior.indices, range(PROBES)) / np.sqrt(PROBES)
    rest = _by_depth(model, prior, probes - vectors @ prior.ranks.sum(vectors.T @ probes))
    before, after = (rest + _by_depth(model, prior, each) for each in (vectors, vectors / np.sqrt(1 + spectrum.values)))
    weights, left = map(np.array, zip(*map(_combinations, before, after), strict=True))
    variables = {
        "z": node_axes(model.grid)["z"],
        "field": Variable(np.array(_fields(model), object), ("field",), "1", "free field"),
        "weight": Variable(weights, ("z", "combination", "field"), "1", "of each field over its prior std"),
        "left": Variable(left, ("z", "combination"), "1", "the combination's posterior std over its prior std"),
    }
    results.add("spectrum/combinations", variables)


def record_modes(model: EarthModel, prior: Prior, spectrum: Spectrum, count: int, results: Results) -> None:
    """The first `count` eigenvectors, and the combinations if the model has several free fields. Collective."""
    _record_vectors(model, prior, spectrum.vectors[:, :count], results)
    if len(_fields(model)) > 1:
        _record_combinations(model, prior, spectrum, results)
