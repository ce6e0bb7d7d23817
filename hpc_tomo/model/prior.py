"""The Gaussian prior: unknowns = D w, with D Dᵀ its covariance and w standard normal."""

import math
from dataclasses import replace

import numpy as np

from hpc_tomo.arrays import Floats, Integers
from hpc_tomo.job.earth import EarthKeys, FieldSpec
from hpc_tomo.model.layout import Layout, Parameter
from hpc_tomo.model.matern import Modes, matern_modes
from hpc_tomo.model.start import specs_of
from hpc_tomo.model.transform import ModeTransform
from hpc_tomo.parallel.ranks import Ranks


def _modes(layout: Layout, parameter: Parameter, spec: FieldSpec) -> Modes:
    cells = [math.inf] * 3
    for axis, length in zip(layout.grid.axes, spec.correlation or (), strict=False):
        cells[axis] = length / layout.grid.spacing[axis]
    unit = matern_modes(layout.shape(parameter), cells)
    return replace(unit, powers=(unit.powers[0] * (spec.sigma or 0.0) ** 2, *unit.powers[1:]))


class Prior:
    """Both w and the unknowns are distributed. Each method takes a vector, or a block with one in each column, in
    single or double precision, and is collective."""

    def __init__(self, job: EarthKeys, layout: Layout, ranks: Ranks) -> None:
        self.layout, self.ranks = layout, ranks
        specs = {parameter: spec for parameter, spec in specs_of(job).items() if isinstance(spec, FieldSpec)}
        # Eigenvectors may differ in their last bits between machines, so the root's serve all.
        modes = [_modes(layout, parameter, specs[parameter]) for parameter in layout.free if ranks.is_root]
        self._transform = ModeTransform(ranks, layout.grid.shape[0], ranks.broadcast(modes))
        self.size: int = self._transform.size
        self.indices: Integers = self._transform.indices  # the global numbers of this rank's entries of w
        self.bounds: Integers = ranks.split(layout.grid.shape[0]) * layout.plane  # of the ranks' unknowns

    @property
    def own_unknowns(self) -> int:
        return int(self.bounds[self.ranks.rank + 1] - self.bounds[self.ranks.rank])

    def project(self, w: Floats) -> Floats:
        """The part of w that moves the model: all of it, unless the prior is conditioned on equalities."""
        return w

    def root(self, w: Floats) -> Floats:
        """D w: this rank's unknowns."""
        slab = self._transform.apply(w if w.ndim == 2 else w[:, None])
        return slab.reshape(self.own_unknowns, *w.shape[1:])

    def root_transpose(self, unknowns: Floats) -> Floats:
        """Dᵀ times this rank's unknowns."""
        width = int(np.prod(unknowns.shape[1:]))
        slab = unknowns.reshape(self.own_unknowns // self.layout.plane, self.layout.plane, width)
        return self._transform.transpose(slab).reshape(len(self.indices), *unknowns.shape[1:])
