"""The link T from the prior's Gaussian departure g = D w to the spline coefficients, one coefficient at a time.

A field with a `distribution` goes through its `Marginal`. A vp with `nmo` is the move-out velocity until it is divided
by √(1 + 2 delta). All other unknowns are their start plus g. Nothing here is collective.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hpc_tomo.base.arrays import Array, Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.job.earth import EarthKeys
from hpc_tomo.model import splines
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import BASE, CoefficientLayout, Parameter
from hpc_tomo.model.pencils import Pencils
from hpc_tomo.model.prior.marginals import Marginal, beside_nodes

LEAST_STRETCH = 1e-4  # of 1 + 2 delta: a model with less is unphysical, but must still be finite
OFF_THE_BOUND = 0.01  # of the range: how far inside a uniform field starts, if its start is on a bound
MARGIN = 3  # x planes beside a rank's own: enough for the nodes that its coefficients take their scales from
LEAST_ROOM = 0.25  # of its node's distance from a bound: what a coefficient of the start keeps


def _stretch(delta: Floats) -> Floats:
    """The move-out velocity over vp."""
    return np.asarray(np.sqrt(np.maximum(1 + 2 * delta, LEAST_STRETCH)))


def _within(model: EarthModel, parameter: Parameter, marginal: Marginal) -> Floats:
    """The start's coefficients, strictly inside the limits. Only those beyond the grid or the layer, or that overshoot
    a sharp contrast, have to move."""
    start, grid, lower, upper = model.starts[parameter], model.grid, marginal.lower, marginal.upper
    nodes = splines.at_nodes(start)
    used = model.at_nodes(parameter)
    if parameter.field != BASE and (inside := model.layer_of_nodes() == parameter.layer).any():
        used = used[inside]
    least, most = used.min(), used.max()
    margin = OFF_THE_BOUND * (upper - lower) if marginal.is_uniform else 0.0
    if not (lower - 1e-6 * margin < least and most < upper + 1e-6 * margin):
        origin = grid.origin[2] if parameter.field == BASE else 0.0
        raise InputError(
            f"the start of {parameter} runs from {least + origin:.6g} to {most + origin:.6g}, but its distribution "
            f"lies between {lower + origin:g} and {upper + origin:g}. Change the start, or min and max"
        )
    nodes = np.where((nodes > lower) & (nodes < upper), nodes, nodes.clip(least, most))
    nodes = beside_nodes(nodes.clip(lower + margin, upper - margin))
    return np.asarray(start.clip(lower + LEAST_ROOM * (nodes - lower), nodes + (1 - LEAST_ROOM) * (upper - nodes)))


@dataclass(frozen=True)
class Link:
    """False if every unknown is just its start plus g."""

    marginals: Mapping[Parameter, Marginal]
    moveouts: tuple[Parameter, ...]  # each vp that the job gives as a move-out velocity, in a layer with a delta

    @classmethod
    def of(cls, job: EarthKeys, layout: CoefficientLayout) -> "Link":
        marginals = {
            Parameter(index, name): Marginal.of(spec, layout.grid.origin[2] if name == BASE else 0.0)
            for index, layer in enumerate(job.layer)
            for name, spec in layer.free().items()
            if spec.distribution
        }
        moveouts = (Parameter(index, "vp") for index, layer in enumerate(job.layer) if layer.vp.nmo and layer.delta)
        return cls(marginals, tuple(moveouts))

    def __bool__(self) -> bool:
        return bool(self.marginals or self.moveouts)

    def start(self, given: EarthModel) -> EarthModel:
        """The start model, from one that holds the starts as the job gives them."""
        starts = {**given.starts} | {each: _within(given, each, self.marginals[each]) for each in self.marginals}
        for vp in self.moveouts:
            starts[vp] = starts[vp] / _stretch(starts[replace(vp, field="delta")])
        return replace(given, starts=starts)


class LinkAt:
    """The link about one model, on a rank's `pencils`. Vectors are its coefficients, flat, or one to each column."""

    def __init__(self, link: Link, model: EarthModel, pencils: Pencils) -> None:
        self._link, self._layout, self._pencils, planes = link, model.layout, pencils, pencils.planes
        near = slice(max(planes.start - MARGIN, 0), planes.stop + MARGIN)
        self._starts = {each: start[near] if len(start) > 1 else start for each, start in model.starts.items()}
        self._planes = slice(planes.start - near.start, planes.stop - near.start)
        self.size = pencils.shape[0] * pencils.shape[1]
        self.departure = np.zeros(self.size) if model.departure is None else model.departure

    def _own(self, coefficients: Floats) -> Floats:
        """Shaped (x, y, z, column), from the planes near this rank's."""
        return self._pencils.across(coefficients[self._planes] if len(coefficients) > 1 else coefficients)[..., None]

    def _part(self, vectors: Array, parameter: Parameter) -> Array:
        """A view (x, y, z, column)."""
        return self._pencils.part(vectors if vectors.ndim > 1 else vectors[:, None], parameter)

    @cached_property
    def _given(self) -> dict[Parameter, Floats]:
        """The starts as the job gives them, in the planes near this rank's."""
        starts = self._starts
        return {**starts} | {
            vp: starts[vp] * _stretch(starts[replace(vp, field="delta")]) for vp in self._link.moveouts
        }

    def _through_marginal(self, parameter: Parameter, departures: Floats) -> tuple[Floats, Floats | float]:
        """A field as the job describes it, and its derivative by its own g."""
        start, marginal = self._given[parameter], self._link.marginals.get(parameter)
        if parameter not in self._layout.free:
            return self._own(start), 0.0
        if marginal is None:
            return self._own(start) + self._part(departures, parameter), 1.0
        scales = self._own(marginal.scales(start))
        values, slopes = marginal.values(marginal.scores(self._own(start)) + self._part(departures, parameter) / scales)
        return values, slopes / scales

    def _linked(self) -> list[Parameter]:
        return [each for each in self._layout.free if each in self._link.marginals or each in self._link.moveouts]

    def _values(self, parameter: Parameter, departures: Floats) -> Floats:
        values = self._through_marginal(parameter, departures)[0]
        if parameter in self._link.moveouts:
            return np.asarray(
                values / _stretch(self._through_marginal(replace(parameter, field="delta"), departures)[0])
            )
        return values

    def change(self, steps: Floats) -> Floats:
        """T(g + steps) − T(g)."""
        changes = np.array(steps, float, order="C")
        moved = changes + self.departure.reshape(-1, *[1] * (steps.ndim - 1))
        for each in self._linked():
            self._part(changes, each)[:] = self._values(each, moved) - self._values(each, self.departure)
        return changes

    def off_centre(self) -> Floats:
        """The start's g less that of the prior's centre. That is the start, but for a uniform field's: its middle."""
        offsets = np.zeros(self.size)
        for each, marginal in self._link.marginals.items():
            if marginal.is_uniform:
                start = self._given[each]
                self._part(offsets, each)[:] = self._own(marginal.scales(start) * marginal.scores(start))
        return offsets

    @cached_property
    def _derivatives(self) -> tuple[Floats, sparse.csr_array]:
        """T′ as its diagonal, and the rest: the derivatives of vp by the g of delta."""
        diagonal, across, numbers = np.ones(self.size), np.zeros(self.size), np.arange(self.size)
        sources = numbers.copy()
        for each in self._linked():
            values, slopes = self._through_marginal(each, self.departure)
            if each in self._link.moveouts:
                delta = replace(each, field="delta")
                deltas, delta_slopes = self._through_marginal(delta, self.departure)
                slopes = slopes / _stretch(deltas)
                if delta in self._layout.free:
                    self._part(across, each)[:] = -values / _stretch(deltas) ** 3 * delta_slopes
                    self._part(sources, each)[:] = self._part(numbers, delta)
            self._part(diagonal, each)[:] = slopes
        rest = sparse.csr_array((across, sources, np.arange(self.size + 1)), (self.size,) * 2)
        rest.eliminate_zeros()
        return diagonal, rest

    def _diagonal(self, power: int) -> sparse.csr_array:
        numbers = np.arange(self.size + 1)
        return sparse.csr_array((self._derivatives[0] ** power, numbers[:-1], numbers), (self.size,) * 2)

    @cached_property
    def _tangent(self) -> sparse.csr_array:
        return sparse.csr_array(self._diagonal(1) + self._derivatives[1])

    @cached_property
    def _tangent_single(self) -> sparse.csr_array:
        return self._tangent.astype(np.float32)

    @cached_property
    def _inverse(self) -> sparse.csr_array:
        """Exact, as delta depends on nothing else."""
        inverse = self._diagonal(-1)
        return sparse.csr_array(inverse - inverse @ self._derivatives[1] @ inverse)

    def times(self, vectors: Floats, transposed: bool = False, inverse: bool = False) -> Floats:
        """T′ times them. Any entries after the coefficients, which are the blocks', stay as they are."""
        matrix = self._inverse if inverse else self._tangent_single if vectors.dtype == np.float32 else self._tangent
        product = np.asarray((matrix.T if transposed else matrix) @ vectors[: self.size], vectors.dtype)
        return product if len(vectors) == self.size else np.concatenate([product, vectors[self.size :]])
