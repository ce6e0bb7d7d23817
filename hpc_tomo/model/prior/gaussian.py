"""The Gaussian prior: unknowns = D w, with D Dᵀ its covariance and w standard normal.

With a link (link.py) the coefficients are T(D w). The prior `about` a model then has the root T′ D, so all that is
linearised there needs no word of the link. Only `moved` and `change` go through T itself.
"""

import copy
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from hpc_tomo.base.arrays import Array, Floats, Integers, Mask
from hpc_tomo.base.errors import InputError
from hpc_tomo.job.earth import EarthKeys
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import CoefficientLayout, Parameter
from hpc_tomo.model.pencils import Pencils
from hpc_tomo.model.prior.dips import Dips
from hpc_tomo.model.prior.laplacian import LaplacianModes, laplacian_modes
from hpc_tomo.model.prior.link import Link, LinkAt
from hpc_tomo.model.prior.matern import matern_modes
from hpc_tomo.model.prior.modes import Modes
from hpc_tomo.model.prior.shaping import Shaping
from hpc_tomo.model.prior.sizes import prior_sizes
from hpc_tomo.model.prior.transform import ModeTransform
from hpc_tomo.model.unknowns import Block, Unknowns
from hpc_tomo.parallel.operators import Operator
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.parallel.solvers import least_squares

MOST_DENSE = 4000  # modes of a prior that follows the structure, for its inverse, which is dense: 128 MB
RANK_CUT = 1e-10  # of that root's largest singular value
START_MISFIT = 0.03  # of a field's sigma: how closely the w of a uniform field's start is to give that start


class Prior:
    """Both w and the unknowns are distributed. Each method takes a vector, or a block with one in each column, in
    single or double precision, and is collective. `dips` has an entry for each `follow` of the job's fields."""

    def __init__(
        self,
        job: EarthKeys,
        layout: CoefficientLayout,
        ranks: Ranks,
        dips: Mapping[tuple[str, ...], Dips] | None = None,
    ) -> None:
        self.layout, self.ranks, self.dips = layout, ranks, dips or {}
        self.pencils = Pencils(layout, ranks)
        self.unknowns = Unknowns(ranks, self.pencils)
        self._specs = {each: job.layer[each.layer].free()[each.field] for each in layout.free}
        self.gradients = [each for each, spec in self._specs.items() if spec.gradient_sigma]  # those with k unknown
        self._shaping = self._shaping_of(job)
        # Eigenvectors may differ in their last bits between machines, so the root's serve all.
        self.modes = ranks.broadcast(self._all_modes() if ranks.is_root else [])
        self._transform = ModeTransform(self.pencils, self.modes)
        self.size: int = self._transform.size
        self.indices: Integers = self._transform.indices  # the global numbers of this rank's entries of w
        self._sigmas: Floats = np.empty(0)  # of this rank's unknowns in the blocks
        self.link = Link.of(job, layout)
        self._tangent: LinkAt | None = None

    def _link_at(self, model: EarthModel) -> LinkAt:
        return LinkAt(self.link, model, self.pencils)

    def about(self, model: EarthModel) -> "Prior":
        """The prior whose `root` is the derivative of the unknowns by w in this model. Not collective."""
        if not self.link:
            return self
        prior = copy.copy(self)
        prior._tangent = self._link_at(model)
        return prior

    def _departure_change(self, model: EarthModel, steps: Floats) -> Floats:
        """Of g and the blocks, when w changes by `steps` from a model."""
        return self.gaussian_root(steps)

    def change(self, model: EarthModel, steps: Floats) -> Floats:
        """Of this rank's spline coefficients, exactly, when w changes by `steps` from a model."""
        change = self.unknowns.splines(self._departure_change(model, steps))
        return self._link_at(model).change(change) if self.link else change

    def moved(self, model: EarthModel, step: Floats) -> EarthModel:
        """The model after a change of w."""
        change = self._departure_change(model, step)
        if self.link:
            link, of_splines = self._link_at(model), self.unknowns.splines(change)
            model = replace(model, departure=link.departure + of_splines)
            of_splines[:] = link.change(of_splines)
        return model.changed(self.unknowns, change)

    def w_of_start(self, model: EarthModel) -> Floats:
        """The w of a model's start: zero, unless a uniform field starts away from the middle of its range.

        What is too rough in such a start for the prior to give stays in every model.
        """
        count, uniform = len(self.indices), any(each.is_uniform for each in self.link.marginals.values())
        offsets = self._link_at(model).off_centre() if uniform else np.empty(0)
        if not (uniform and self.ranks.norm(offsets)):
            return np.zeros(count)
        flat = np.empty(len(offsets))
        for each, spec in self._specs.items():
            self.pencils.part(flat, each)[:] = 1 / (START_MISFIT * prior_sizes(self.pencils, each, spec))

        def transpose(stacked: Floats) -> Floats:
            return self.gaussian_root_transpose(self.unknowns.padded(flat * stacked[count:])) + stacked[:count]

        def apply(w: Floats) -> Floats:
            return np.concatenate([w, flat * self.unknowns.splines(self.gaussian_root(w))])

        target = np.concatenate([np.zeros(count), flat * offsets])
        return least_squares(self.ranks, Operator(len(target), count, apply, transpose), target, 1e-10, 3000)[0]

    def model_at(self, start: EarthModel, w: Floats) -> EarthModel:
        """The model with this w. For a standard normal w it is a draw from the prior."""
        return self.moved(start, w - self.w_of_start(start))

    def departure(self, model: EarthModel) -> Floats:
        """D w for a model: this rank's own unknowns less the prior's centre, before any link."""
        own = self.unknowns.own_of(model.update, model.blocks)
        if self.link:
            of_start = self.unknowns.splines(self.gaussian_root(self.w_of_start(model)))
            self.unknowns.splines(own)[:] = self._link_at(model).departure + of_start
        return own

    def through_link(self, vectors: Floats, transposed: bool = False, inverse: bool = False) -> Floats:
        """T′ times this rank's own unknowns, in the model that the prior is `about`. Not collective."""
        return self._tangent.times(vectors, transposed, inverse) if self._tangent else vectors

    def with_blocks(self, blocks: Sequence[Block]) -> "Prior":
        """The same prior of the splines, with these blocks of unknowns after them in place of any. Not collective."""
        prior, ranks, layout = copy.copy(self), self.ranks, self.layout
        prior.unknowns = unknowns = Unknowns(ranks, self.pencils, blocks)
        numbers = unknowns.by_block(unknowns.numbers - layout.size + self._transform.size)
        prior.size = self._transform.size + sum(block.size for block in blocks)
        prior.indices = np.concatenate([self._transform.indices, *numbers.values()])
        prior._sigmas = np.concatenate([[], *(np.full(len(numbers[each.name]), each.sigma) for each in blocks)])
        return prior

    def with_curvature_weight(self, factor: float, w: Floats) -> tuple["Prior", Floats]:
        """With every Laplacian term of the cost multiplied, and the w there of the model that has `w` here."""
        prior = copy.copy(self)
        vars(prior).pop("_dual", None)
        vars(prior).pop("_dense_inverse", None)
        prior.modes = [each.weighted(factor) if isinstance(each, LaplacianModes) else each for each in self.modes]
        prior._transform, w = ModeTransform(self.pencils, prior.modes), w.copy()
        self.w_of_splines(w)[:] *= self._transform.amplitudes / prior._transform.amplitudes
        return prior, w

    def varies(self, parameter: Parameter) -> bool:
        """Whether a free parameter can change along every axis. Not collective."""
        return all(map(math.isfinite, self._specs[parameter].lengths or ()))

    def w_by_block(self, w: Array) -> dict[str, Array]:
        """This rank's entries of w in each block, as views. Not collective."""
        ends = np.cumsum([0, *(np.diff(self.ranks.split(each.size))[self.ranks.rank] for each in self.unknowns.blocks)])
        parts = np.split(w, len(self._transform.indices) + ends[:-1])[1:]
        return {block.name: part for block, part in zip(self.unknowns.blocks, parts, strict=True)}

    def _shaping_of(self, job: EarthKeys) -> Shaping | None:
        layout, specs, dips = self.layout, self._specs, self.dips
        if not self.gradients and all(
            isinstance(spec.size, float) and not (spec.follow or spec.correlated_with) for spec in specs.values()
        ):
            return None
        own = self.pencils
        followed = dict.fromkeys(spec.follow for spec in specs.values())  # in the same order on every rank
        bends = {follow: dips[follow].bend(own) for follow in followed if follow}
        every = [Parameter(index, name) for index, layer in enumerate(job.layer) for name in layer.free()]
        chosen = [every.index(each) for each in layout.free]
        return Shaping(
            own.own,
            own.shape[0],
            {each: bends[spec.follow] for each, spec in specs.items() if spec.follow},
            linalg.block_diag(*(layer.correlations() for layer in job.layer if layer.free()))[np.ix_(chosen, chosen)],
            {each: prior_sizes(own, each, spec) for each, spec in specs.items()},
            self.gradients,
        )

    def _modes_of(self, parameter: Parameter) -> Modes:
        grid, spec, shape = self.layout.grid, self._specs[parameter], list(self.layout.shape(parameter))
        cells, sigma = [math.inf] * 3, 1.0
        for axis, length in zip(grid.axes, spec.lengths or (0.0, 0.0, 0.0), strict=False):
            cells[axis] = length / grid.spacing[axis]
        if self._shaping is None:
            assert isinstance(spec.size, float)
            sigma = spec.size
        elif spec.follow:
            shape[2] = self._shaping.bends[parameter].count
        if spec.damping is not None:
            return laplacian_modes(shape, cells, sigma)
        return matern_modes(shape, cells, sigma, spec.smoothness)

    def _all_modes(self) -> list[Modes]:
        """Of each free parameter, then of each gradient."""
        shape, constant = (*self.layout.grid.shape[:2], 1), [math.inf] * 3
        gradients = [matern_modes(shape, constant, self._specs[each].gradient_sigma or 0.0) for each in self.gradients]
        return [self._modes_of(each) for each in self.layout.free] + gradients

    @property
    def _shapes_here(self) -> Shaping | None:
        return self._shaping if all(self.pencils.shape) else None

    @property
    def amplitudes(self) -> Floats:
        """Of this rank's modes, which are its entries of w before those of the blocks. Not collective."""
        return self._transform.amplitudes

    def wavenumbers(self) -> Iterator[tuple[Modes, Integers, tuple[Integers, ...]]]:
        """For each of the `modes`: its entries of this rank's w, and their numbers along x, y and z. Not collective."""
        first = 0
        for modes in self.modes:
            here = np.flatnonzero((self.indices >= first) & (self.indices < first + math.prod(modes.shape)))
            yield modes, here, np.unravel_index(self.indices[here] - first, modes.shape)
            first += math.prod(modes.shape)

    def modes_of(self, parameters: Collection[Parameter], spacing: Sequence[float]) -> Mask:
        """Which of this rank's entries of w belong to these parameters and fit on a grid of this (x, y, z) spacing.

        Along each axis these are the smoothest, as many as that grid would have coefficients. The blocks are always
        among them. Not collective.
        """
        chosen, every = np.ones(len(self.indices), bool), [*self.layout.free, *self.gradients]
        for parameter, (modes, here, numbers) in zip(every, self.wavenumbers(), strict=True):
            chosen[here] = parameter in parameters
            for axis, mode in enumerate(numbers):
                cells = max(modes.shape[axis] - 3, 0) * self.layout.grid.spacing[axis] / spacing[axis]
                chosen[here] &= modes.roughness_order(axis)[mode] < math.ceil(cells - 1e-6) + 3
        return chosen

    def modes_apart_from(self, parameters: Collection[Parameter]) -> Mask:
        """Which of this rank's entries of w belong to none of these parameters. Not collective."""
        chosen = np.ones(len(self.indices), bool)
        for parameter, (_, here, _) in zip([*self.layout.free, *self.gradients], self.wavenumbers(), strict=True):
            chosen[here] = parameter not in parameters
        return chosen

    def project(self, w: Floats) -> Floats:
        """The part of w that moves the model: all of it, unless the prior is conditioned on equalities."""
        return w

    def _with_blocks(self, of_splines: Floats, source: Floats, power: int) -> Floats:
        """Followed by the blocks' part of `source`, times their sigmas to a power."""
        if not self.unknowns.blocks:
            return of_splines
        factors = (self._sigmas**power).astype(source.dtype).reshape(-1, *[1] * (source.ndim - 1))
        return np.concatenate([of_splines, factors * source[len(source) - len(factors) :]])

    def w_of_splines(self, w: Array) -> Array:
        """This rank's entries of w before those of the blocks, as a view. Not collective."""
        return w[: len(self._transform.indices)]

    def _root(self, w: Floats) -> Floats:
        fields = self._transform.apply(self.w_of_splines(w))
        return self._shapes_here.apply(fields) if self._shapes_here else fields

    def root(self, w: Floats) -> Floats:
        """T′ D w: the change of this rank's own unknowns, in their units, to first order if there is a link."""
        return self.through_link(self.gaussian_root(w))

    def root_transpose(self, unknowns: Floats) -> Floats:
        """The transpose of `root`."""
        return self.gaussian_root_transpose(self.through_link(unknowns, transposed=True))

    def gaussian_root(self, w: Floats) -> Floats:
        """D w."""
        return self._with_blocks(self._root(w), w, 1)

    def gaussian_root_transpose(self, unknowns: Floats) -> Floats:
        """Dᵀ times this rank's own unknowns."""
        fields = self.unknowns.splines(unknowns)
        shaped = self._shapes_here.transpose(fields) if self._shapes_here else fields
        return self._with_blocks(self._transform.transpose(shaped), unknowns, 1)

    def spline_root(self, w: Floats) -> Floats:
        """The part of D w that is this rank's spline coefficients."""
        return self.unknowns.splines(self.root(w))

    def spline_root_transpose(self, coefficients: Floats) -> Floats:
        """The transpose of `spline_root`, for functions of the earth model alone."""
        return self.root_transpose(self.unknowns.padded(coefficients))

    @cached_property
    def _dual(self) -> ModeTransform:
        return ModeTransform(self.pencils, self.modes, dual=True)

    @cached_property
    def _dense_inverse(self) -> Floats | None:
        """This rank's rows of the pseudo-inverse of D, if a bend has left it without a sparse one."""
        if not (self._shaping and self._shaping.bends):
            return None
        if max(self._transform.size, self.layout.size) > MOST_DENSE:
            raise InputError(
                f"the column basis needs the prior's inverse, which a prior with follow has only up to {MOST_DENSE:,} "
                "unknowns. Use the default sampler and preconditioner, or remove follow"
            )
        indices = self._transform.indices
        whole = self.ranks.gather(self._root((indices[:, None] == np.arange(self._transform.size)).astype(float)))
        whole = whole[np.argsort(self.ranks.gather(self.pencils.numbers))]
        inverse = self.ranks.broadcast(np.linalg.pinv(whole, RANK_CUT) if self.ranks.is_root else whole)
        return np.asarray(inverse[indices])

    def whiten(self, unknowns: Floats) -> Floats:
        """The least w whose `root` is these unknowns; see `gaussian_whiten`."""
        return self.gaussian_whiten(self.through_link(unknowns, inverse=True))

    def whiten_transpose(self, w: Floats) -> Floats:
        """The transpose of `whiten`."""
        return self.through_link(self.gaussian_whiten_transpose(w), transposed=True, inverse=True)

    def gaussian_whiten(self, unknowns: Floats) -> Floats:
        """D⁻¹ times this rank's unknowns: the least w that gives them. Along a constant axis they are averaged.

        Rough unknowns have a huge w under a smooth prior, so use double precision.
        """
        fields = self.unknowns.splines(unknowns)
        if self._dense_inverse is not None:
            whole = self.ranks.join(fields)[self.pencils.places(np.arange(self.layout.size))]
            w = np.asarray(self._dense_inverse @ whole, unknowns.dtype)
        else:
            w = self._dual.transpose(self._shapes_here.invert(fields) if self._shapes_here else fields)
        return self._with_blocks(w, unknowns, -1)

    def gaussian_whiten_transpose(self, w: Floats) -> Floats:
        """D⁻ᵀ w."""
        if self._dense_inverse is not None:
            whole = self.ranks.sum(self._dense_inverse.T @ self.w_of_splines(w))
            return self._with_blocks(np.asarray(whole[self.unknowns.coefficients], w.dtype), w, -1)
        fields = self._dual.apply(self.w_of_splines(w))
        return self._with_blocks(self._shapes_here.invert_transpose(fields) if self._shapes_here else fields, w, -1)
