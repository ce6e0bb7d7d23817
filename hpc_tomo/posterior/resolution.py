"""The resolution matrix R = D (I + H)⁻¹ Dᵀ Jᵀ W² J, which takes a true change of the unknowns to the one recovered:
its diagonal, and what it makes of a checkerboard. All collective."""

import math
from collections.abc import Sequence

import numpy as np

from hpc_tomo.arrays import Floats, Integers
from hpc_tomo.files.results import Results, Variable
from hpc_tomo.inversion.hessian import BLOCK, Hessian
from hpc_tomo.job.earth import EarthKeys
from hpc_tomo.model.earth import Model
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.posterior.root import PosteriorRoot
from hpc_tomo.posterior.spectrum import Spectrum
from hpc_tomo.structure.gridded import node_axes, without_y
from hpc_tomo.survey.synthetic import with_anomaly

PERIODS = {2: (16, 1, 16), 3: (6, 6, 7)}  # coefficients between the spikes of one probe, by the grid's dimension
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
        self._own = slice(*self._prior.bounds[self._ranks.rank : self._ranks.rank + 2])

    def _apply(self, block: Floats) -> tuple[Floats, Floats]:
        """R on each column, and the resolved space's part of that."""
        gradients = self._prior.root_transpose(self._hessian.jacobian.normal_block(block).astype(float))
        total, resolved = self._root.apply(self._root.apply(gradients)[0])
        return self._prior.root(total), self._prior.root(resolved)

    def _resolved_diagonal(self) -> Floats:
        vectors, diagonal = self._spectrum.vectors, np.zeros(self._prior.own_unknowns)
        for first in range(0, vectors.shape[1], BLOCK):
            modes = self._prior.root(vectors[:, first : first + BLOCK])
            values = self._spectrum.values[first : first + BLOCK]
            diagonal += (modes * self._hessian.jacobian.normal_block(modes)) @ (1 / (1 + values))
        return diagonal

    def _colours(self) -> tuple[Integers, Floats]:
        """Which probe each unknown has a spike in, and the spike's height: the prior's rms, with a random sign."""
        layout, periods = self._layout, PERIODS[len(self._layout.grid.axes)]
        draws = self._prior.root(gaussian(0, "resolution scale", self._prior.indices, range(4)))
        variance = self._ranks.join(np.mean(draws**2, axis=1)).reshape(-1, layout.plane)
        colours, heights = np.zeros(variance.shape, int), np.zeros(variance.shape)
        for index, parameter in enumerate(layout.free):
            places = np.indices(layout.shape(parameter)).reshape(3, len(colours), -1) + 3 * index
            colours[:, layout.entries(parameter)] = np.ravel_multi_index(tuple(places), periods, mode="wrap")
            heights[:, layout.entries(parameter)] = np.sqrt(variance[:, layout.entries(parameter)].mean()) or 1.0
        signs = np.sign(gaussian(0, "resolution", np.arange(self._own.start, self._own.stop), range(1))[:, 0])
        return colours.ravel()[self._own], signs * heights.ravel()[self._own]

    def diagonal(self) -> Floats:
        """For this rank's unknowns. The resolved space's part is exact. The rest is read from combs of spikes, and
        errs by what each spike leaks to the others of its comb."""
        diagonal, (colours, heights) = self._resolved_diagonal(), self._colours()
        for first in range(0, math.prod(PERIODS[len(self._layout.grid.axes)]), BLOCK):
            spikes = colours[:, None] == np.arange(first, first + BLOCK)
            total, resolved = self._apply(spikes * heights[:, None])
            diagonal += np.sum(spikes * (total - resolved), axis=1) / heights
        return diagonal

    def recovered(self, changes: Sequence[Floats]) -> list[Floats]:
        """Of changes of all the unknowns, each shaped (x plane, entry)."""
        found = self._apply(np.column_stack([change.ravel()[self._own] for change in changes]))[0]
        return [self._ranks.join(column).reshape(changes[0].shape) for column in found.T]


def checkerboard(job: EarthKeys, blank: Model, parameter: Parameter, sizes: Sequence[float] | None) -> Floats:
    """A product of sines of height 1 in one parameter, along the axes that its prior lets it vary along."""
    grid, lengths = blank.grid, getattr(job.layer[parameter.layer], parameter.field).correlation
    axes = grid.axes[:-1] if parameter.field == BASE else grid.axes
    sizes = sizes or [SQUARE_CELLS * grid.spacing[axis] for axis in grid.axes]
    varying = [(axis, sizes[k]) for k, axis in enumerate(axes) if not lengths or math.isfinite(lengths[k])]

    def pattern(*coordinates: Floats) -> Floats:
        return np.asarray(np.prod([np.sin(np.pi * coordinates[axis] / size) for axis, size in varying], axis=0))

    return with_anomaly(blank, parameter, pattern).update


def record_resolution(
    job: EarthKeys, sizes: Sequence[float] | None, final: Model, hessian: Hessian, spectrum: Spectrum, results: Results
) -> None:
    """Each free parameter has its own checkerboard, with the others left alone."""
    ranks, layout, grid, resolution = hessian.prior.ranks, final.layout, final.grid, Resolution(hessian, spectrum)
    blank = Model(layout, {}, final.interface_names, np.zeros_like(final.update))
    diagonal = ranks.join(resolution.diagonal()).reshape(final.update.shape)
    boards = [checkerboard(job, blank, parameter, sizes) for parameter in layout.free]
    inner, layers = tuple(slice(1, -1) if count > 1 else slice(None) for count in grid.shape), final.layer_of_nodes()
    fields: dict[tuple[str, str], Floats] = {}
    for parameter, board, recovered in zip(layout.free, boards, resolution.recovered(boards), strict=True):
        own = layout.part(diagonal, parameter)[inner[:2] if parameter.field == BASE else inner]
        found = dict(
            zip(_MEANINGS, [own, *(blank.moved(each).at_nodes(parameter) for each in (board, recovered))], strict=True)
        )
        if parameter.field == BASE:
            variables = {
                f"z_{key}": Variable(without_y(grid, values[:, :, 0]), grid.names[:-1], "1", _MEANINGS[key])
                for key, values in found.items()
            }
            name = final.interface_names[parameter.layer]
            results.add(f"resolution/interfaces/{name}", node_axes(grid, horizontal=True) | variables)
        else:
            for key, values in found.items():
                fields[parameter.field, key] = np.where(
                    layers == parameter.layer, values, fields.get((parameter.field, key), np.nan)
                )
    variables = {
        f"{field}_{key}": Variable(without_y(grid, values), grid.names, "1", f"{field}: {_MEANINGS[key]}")
        for (field, key), values in fields.items()
    }
    results.add("resolution/model", node_axes(grid) | variables)
    results.summary["resolution_trace"] = float(diagonal.sum())
