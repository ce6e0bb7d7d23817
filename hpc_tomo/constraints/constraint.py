"""A constraint: limits on a linear function of the model, at each of a set of points."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import CoefficientLayout, Parameter

POINTS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Term:
    weight: float
    parameter: Parameter
    derivative: tuple[int, ...]


@dataclass(frozen=True)
class Quantity:
    """offset + Σ weight · derivative of parameter."""

    meaning: str
    units: str
    terms: tuple[Term, ...]
    offset: float = 0.0
    on_map: bool = False  # whether it depends on x and y alone

    def values(self, model: EarthModel, points: Floats) -> Floats:
        parts = [term.weight * model.at_points(term.parameter, points, term.derivative) for term in self.terms]
        return np.asarray(self.offset + np.sum(parts, axis=0))

    def rows(self, layout: CoefficientLayout, points: Floats) -> sparse.csr_array:
        """From the unknowns to its change at each point."""
        blocks = []
        for part in np.array_split(points, len(points) // POINTS_AT_ONCE + 1):
            block = sparse.csr_array((len(part), layout.size))
            for term in self.terms:  # a sum keeps no zeros, and most splines are zero at a node
                block = block + term.weight * layout.point_rows(term.parameter, part, term.derivative)
            blocks.append(block)
        return sparse.csr_array(sparse.vstack(blocks, format="csr"))


@dataclass(frozen=True, eq=False)
class Constraint:
    """This rank's points of it. The ranks' points, one after another, are in the same order however many they are."""

    name: str
    quantity: Quantity
    points: Floats  # local
    lower: Floats
    upper: Floats
    layer: int | None = None  # if given, the limits apply only to the points that lie in that layer
    lines: Integers | None = None  # of the points in their file; None for points on the grid
    file: str = ""
    table: str = ""  # the name of the job's table that it comes from; one table may give one for each layer

    def applies(self, model: EarthModel, held: Mask) -> Mask:
        """Where the limits apply in a model. `held` marks the points at which they have been pressing.

        On the grid, a layer too thin to hold a node has its nearest. A held node is kept until it is a cell outside
        the layer, or an interface could move to and fro across it for ever.
        """
        if self.layer is None or not model.interface_names:
            return np.ones(len(self.points), bool)
        if self.lines is not None:
            return np.asarray(model.layer_of(self.points) == self.layer)
        depth, cell = self.points[:, 2], model.grid.spacing[2]
        surfaces = [0 * depth, *model.interface_depths(self.points), 0 * depth + model.grid.extent[2]]
        top, base = surfaces[self.layer : self.layer + 2]
        reach = np.maximum(base - top, cell) / 2 + cell * (1e-6 + held)
        return np.asarray(np.abs(depth - (top + base) / 2) <= reach)

    def place(self, model: EarthModel, row: int) -> str:
        """Where one of this rank's points is, in the user's terms."""
        if self.lines is not None:
            return f"{self.file} line {self.lines[row]}"
        point = model.grid.world(self.points[row : row + 1])[0]
        return "(" + ", ".join(f"{each:.10g}" for each in point[: -1 if self.quantity.on_map else None]) + ")"
