"""The resolution matrix R = D (I + H)⁻¹ Dᵀ Jᵀ W² J, which takes a true change of the unknowns to the one recovered:
its diagonal, and what it makes of a checkerboard. All collective."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.hessian import BLOCK, Hessian
from hpc_tomo.job.earth import EarthKeys
from hpc_tomo.model import splines
from hpc_tomo.model.anomaly import through_nodes
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.gridded import node_axes, without_y
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.model.pencils import Pencils
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.posterior.root import PosteriorRoot
from hpc_tomo.posterior.spectrum import Spectrum
from hpc_tomo.results.tree import Results, Variable

DIRECTIONS = 4 * BLOCK  # beyond the resolved space, whose part of the diagonal is also found exactly
NEGLIGIBLE = 1e-10  # of the largest squared length: the rounding of H's single precision
SQUARE_CELLS = 4  # node spacings to a checkerboard's square, by default

_MEANINGS = {
    "diagonal": "diagonal of the resolution matrix, at the node's spline coefficient",
    "checkerboard": "the true checkerboard",
    "recovered": "what a linear inversion recovers of the checkerboard",
}


class Resolution:
    def __init__(self, hessian: Hessian, spectrum: Spectrum) -> None:
        self._hessian, self._spectrum, self._root = hessian, spectrum, PosteriorRoot(hessian, spectrum)
        self._prior, self._ranks, self._layout = hessian.prior, hessian.prior.ranks, hessian.prior.layout
        self._unknowns = self._prior.unknowns

    def _without(self, basis: Floats, block: Floats) -> Floats:
        return block - basis @ self._ranks.sum(basis.T @ block)

    def _next_directions(self) -> Floats:
        """An orthonormal basis, outside the resolved space, of about where H is largest."""
        resolved, found = self._spectrum.vectors, []
        for first in range(0, DIRECTIONS, BLOCK):
            draws = gaussian(0, "resolution range", self._prior.indices, range(first, first + BLOCK))
            found.append(self._hessian.apply_block(self._without(resolved, draws).astype(np.float32)))
        basis = np.hstack(found).astype(float)
        for _ in range(2):  # the second round mends the first one's rounding
            basis = self._without(resolved, basis)
            squares, mixing = self._ranks.broadcast(np.linalg.eigh(self._ranks.sum(basis.T @ basis)))
            kept = squares > NEGLIGIBLE * squares.max(initial=1.0)
            basis = basis @ (mixing[:, kept] / np.sqrt(squares[kept]))
        return basis

    def _part(self, factor: Floats) -> Floats:
        """The diagonal of R with factor · factorᵀ in place of (I + H)⁻¹."""
        changes = self._prior.root(factor)
        return self._unknowns.splines(np.sum(changes * self._hessian.jacobian.normal_block(changes), axis=1))

    def diagonal(self) -> tuple[Floats, float]:
        """For this rank's unknowns, and its rms error. All but the least resolved directions are summed exactly; those
        are probed at random, twice, and the difference gives the error."""
        resolved, values, further = self._spectrum.vectors, self._spectrum.values, self._next_directions()
        diagonal = np.zeros(len(self._unknowns.splines(self._unknowns.numbers)))
        for first in range(0, len(values), BLOCK):
            diagonal += self._part(resolved[:, first : first + BLOCK] / np.sqrt(1 + values[first : first + BLOCK]))
        for first in range(0, further.shape[1], BLOCK):
            diagonal += self._part(self._root.apply(further[:, first : first + BLOCK])[0])
        probes = gaussian(0, "resolution probes", self._prior.indices, range(2 * BLOCK)) / np.sqrt(2 * BLOCK)
        probes = self._without(further, self._without(resolved, probes))
        one, other = (self._part(self._root.apply(half)[0]) for half in np.hsplit(probes, 2))
        return diagonal + one + other, self._ranks.norm(one - other) / self._layout.size**0.5

    def recovered(self, changes: Sequence[Floats]) -> list[Floats]:
        """Of changes of the spline coefficients. Each rank gives its own, and gets them."""
        normals = np.column_stack([self._hessian.jacobian.normal(self._unknowns.padded(each)) for each in changes])
        found = self._prior.spline_root(self._root.apply(self._root.apply(self._prior.root_transpose(normals))[0])[0])
        return list(found.T)


def checkerboard(job: EarthKeys, pencils: Pencils, parameter: Parameter, sizes: Sequence[float] | None) -> Floats:
    """This rank's coefficients of a product of sines of height 1 in one parameter, along the axes that its prior lets
    it vary along. Not collective."""
    grid, lengths = pencils.layout.grid, getattr(job.layer[parameter.layer], parameter.field).lengths
    sizes, board = (
        sizes or [SQUARE_CELLS * grid.spacing[axis] for axis in grid.axes],
        np.zeros(math.prod(pencils.shape)),
    )
    part = pencils.part(board, parameter)
    part[:] = 1.0
    for k, axis in enumerate(grid.axes[:-1] if parameter.field == BASE else grid.axes):
        if not lengths or math.isfinite(lengths[k]):
            sine = through_nodes(grid, axis) @ np.sin(np.pi * grid.knots(axis) / sizes[k])
            part *= pencils.cut(sine.reshape([-1 if each == axis else 1 for each in range(3)]))
    return board


def _record_interface(name: str, grid: Grid, found: dict[str, Floats], results: Results) -> None:
    variables = {
        f"z_{key}": Variable(without_y(grid, values[:, :, 0]), grid.names[:-1], "1", _MEANINGS[key], distributed=True)
        for key, values in found.items()
    }
    results.add(f"resolution/interfaces/{name}", node_axes(grid, horizontal=True) | variables)


def _record_fields(
    final: EarthModel, planes: slice, found: dict[Parameter, dict[str, Floats]], results: Results
) -> None:
    """Each node has the values of the layer that it lies in; NaN if the field is fixed there."""
    grid, layers, variables = final.grid, final.layer_of_nodes(planes), node_axes(final.grid)
    for field, key in product(dict.fromkeys(each.field for each in found), _MEANINGS):
        owners = [each for each in found if each.field == field]
        values = np.select([layers == each.layer for each in owners], [found[each][key] for each in owners], np.nan)
        meaning = f"{field}: {_MEANINGS[key]}"
        variables[f"{field}_{key}"] = Variable(without_y(grid, values), grid.names, "1", meaning, distributed=True)
    results.add("resolution/model", variables)


def record_resolution(
    job: EarthKeys,
    sizes: Sequence[float] | None,
    final: EarthModel,
    hessian: Hessian,
    spectrum: Spectrum,
    results: Results,
) -> None:
    """Each free parameter has its own checkerboard, with the others left alone."""
    layout, resolution = final.layout, Resolution(hessian, spectrum)
    pencils, ranks = hessian.prior.pencils, hessian.prior.ranks
    (own_diagonal, error), planes = resolution.diagonal(), ranks.share(final.grid.node_shape[0])
    boards = [checkerboard(job, pencils, parameter, sizes) for parameter in layout.free]
    diagonal, fields = pencils.assemble(own_diagonal), {}
    for parameter, board, recovered in zip(layout.free, boards, resolution.recovered(boards), strict=True):
        at_nodes = tuple(slice(1, -1) if count > 1 else slice(None) for count in layout.shape(parameter))
        found = {
            "diagonal": layout.part(diagonal, parameter)[at_nodes][planes].copy(),
            "checkerboard": splines.at_nodes(layout.part(pencils.assemble(board), parameter), planes),
            "recovered": splines.at_nodes(layout.part(pencils.assemble(recovered), parameter), planes),
        }
        if parameter.field == BASE:
            _record_interface(final.interface_names[parameter.layer], final.grid, found, results)
        else:
            fields[parameter] = found
    _record_fields(final, planes, fields, results)
    summary = results.summary.posterior
    summary.resolution_trace, summary.resolution_error = ranks.sum(float(own_diagonal.sum())), error
