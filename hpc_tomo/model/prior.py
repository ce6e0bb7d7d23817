"""The Gaussian prior: unknowns = D w, with D Dᵀ its covariance and w standard normal."""

import copy
import math
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from hpc_tomo.arrays import Floats, Integers
from hpc_tomo.job.earth import EarthKeys, FieldSpec
from hpc_tomo.model.layout import Layout, Parameter
from hpc_tomo.model.matern import Modes, matern_modes
from hpc_tomo.model.start import specs_of
from hpc_tomo.model.transform import ModeTransform
from hpc_tomo.parallel.ranks import Ranks


def _modes(layout: Layout, parameter: Parameter, spec: FieldSpec, sigma: float, correlation: float) -> Modes:
    cells = [math.inf] * 3
    for axis, length in zip(layout.grid.axes, spec.correlation or (), strict=False):
        cells[axis] = correlation * length / layout.grid.spacing[axis]
    unit = matern_modes(layout.shape(parameter), cells)
    return replace(unit, powers=(unit.powers[0] * (sigma * (spec.sigma or 0.0)) ** 2, *unit.powers[1:]))


class Prior:
    """Both w and the unknowns are distributed. Each method takes a vector, or a block with one in each column, in
    single or double precision, and is collective."""

    def __init__(self, job: EarthKeys, layout: Layout, ranks: Ranks) -> None:
        self.layout, self.ranks = layout, ranks
        self._specs = {parameter: spec for parameter, spec in specs_of(job).items() if isinstance(spec, FieldSpec)}
        self._build(1.0, 1.0)
        self.size: int = self._transform.size
        self.indices: Integers = self._transform.indices  # the global numbers of this rank's entries of w
        self.bounds: Integers = ranks.split(layout.grid.shape[0]) * layout.plane  # of the ranks' unknowns

    def _build(self, sigma: float, correlation: float) -> None:
        layout, ranks, self._factors = self.layout, self.ranks, (sigma, correlation)
        # Eigenvectors may differ in their last bits between machines, so the root's serve all.
        self._modes = ranks.broadcast(
            [_modes(layout, each, self._specs[each], sigma, correlation) for each in layout.free if ranks.is_root]
        )
        self._transform = ModeTransform(ranks, layout.grid.shape[0], self._modes)
        vars(self).pop("_dual", None)

    @cached_property
    def _dual(self) -> ModeTransform:
        return ModeTransform(self.ranks, self.layout.grid.shape[0], self._modes, dual=True)

    def scaled(self, sigma: float = 1.0, correlation: float = 1.0) -> Self:
        """The prior with every sigma, and every correlation length, multiplied by these. Its w is laid out alike."""
        other = copy.copy(self)
        other._build(sigma * self._factors[0], correlation * self._factors[1])
        return other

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

    def whiten(self, unknowns: Floats) -> Floats:
        """D⁻¹ times this rank's unknowns: the w that gives them. Along a constant axis they are averaged.

        Rough unknowns have a huge w under a smooth prior, so use double precision.
        """
        width = int(np.prod(unknowns.shape[1:]))
        slab = unknowns.reshape(self.own_unknowns // self.layout.plane, self.layout.plane, width)
        return self._dual.transpose(slab).reshape(len(self.indices), *unknowns.shape[1:])

    def whiten_transpose(self, w: Floats) -> Floats:
        """D⁻ᵀ w."""
        return self._dual.apply(w if w.ndim == 2 else w[:, None]).reshape(self.own_unknowns, *w.shape[1:])
