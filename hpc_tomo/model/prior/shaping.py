"""What makes a prior other than stationary: sparse maps that each rank applies within each of its pencils.

The transform gives fields of unit size. They are bent to follow the structure, mixed so that they correlate, scaled by
their sigmas, and given their depth gradients, in that order.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import linalg, sparse

from hpc_tomo.base.arrays import Floats
from hpc_tomo.model.layout import CoefficientLayout, Parameter

_CUBIC = np.array([[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6  # Lagrange: (power, point)


@dataclass(frozen=True)
class Bend:
    """Coefficient (x, y, z) of this rank's pencils is read at `levels[x, y, z]` on a flat field's `count` levels."""

    levels: Floats
    count: int

    def matrix(self) -> sparse.csr_array:
        levels = self.levels.reshape(-1, self.levels.shape[2])
        below = np.clip(np.floor(levels), 1, self.count - 3).astype(int)
        weights = np.polynomial.polynomial.polyval((levels - below).ravel(), _CUBIC).T
        columns = (below + self.count * np.arange(len(levels))[:, None]).reshape(-1, 1) + np.arange(-1, 3)
        starts = 4 * np.arange(levels.size + 1)
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (levels.size, len(levels) * self.count))


def _identity(count: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(count), np.arange(count), np.arange(count + 1)), (count, count))


def _diagonal(values: Floats) -> sparse.csr_array:
    matrix = _identity(len(values))
    matrix.data = values
    return matrix


def _by_part(planes: int, widths: Sequence[int]) -> sparse.csr_array:
    """The reordering from (plane, part, entry) to (part, plane, entry)."""
    numbers = np.arange(planes * sum(widths)).reshape(planes, sum(widths))
    parts = np.split(numbers, np.cumsum(widths)[:-1], axis=1)
    return _identity(numbers.size)[np.concatenate([part.ravel() for part in parts])]


@dataclass(frozen=True, eq=False)
class Shaping:
    """From the transform's planes, which hold each free parameter and then each gradient, to this rank's unknowns."""

    layout: CoefficientLayout  # of this rank's part of a plane
    planes: int
    bends: Mapping[Parameter, Bend]
    correlations: Floats  # between the free parameters
    sizes: Mapping[Parameter, Floats]  # on this rank's pencils
    gradients: Sequence[Parameter]

    def _widths(self) -> list[int]:
        return [int(np.prod(self.layout.shape(each)[1:])) for each in self.layout.free]

    def _mixing(self, weights: Floats) -> sparse.csr_array:
        counts = [self.planes * width for width in self._widths()]
        blocks = [
            [weight * _identity(count) if weight else None for weight in row]
            for row, count in zip(weights, counts, strict=True)
        ]
        return sparse.csr_array(sparse.bmat(blocks))

    def _scales(self) -> Floats:
        shapes = {each: (self.planes, *self.layout.shape(each)[1:]) for each in self.layout.free}
        return np.concatenate([np.broadcast_to(self.sizes[each], shape).ravel() for each, shape in shapes.items()])

    def _profiles(self, profile: Floats) -> sparse.csr_array:
        """From each gradient's value in each pencil to its parameter: that value times a profile in depth."""
        plane, lines = self.layout.plane, self.layout.lines
        blocks = [sparse.csr_array((self.planes * plane, 0))]
        for each in self.gradients:
            places = np.arange(plane)[self.layout.entries(each)], np.repeat(np.arange(lines), len(profile))
            in_plane = sparse.csr_array((np.tile(profile, lines), places), (plane, lines))
            blocks.append(sparse.kron(_identity(self.planes), in_plane, format="csr"))
        return _by_part(self.planes, self._widths()) @ sparse.csr_array(sparse.hstack(blocks))

    @cached_property
    def _forward(self) -> sparse.csr_array:
        free, widths, lines = self.layout.free, self._widths(), self.layout.lines
        bends = [
            self.bends[each].matrix() if each in self.bends else _identity(self.planes * width)
            for each, width in zip(free, widths, strict=True)
        ]
        flat = [lines * self.bends[p].count if p in self.bends else n for p, n in zip(free, widths, strict=True)]
        mixed = self._mixing(linalg.cholesky(self.correlations, lower=True)) @ sparse.block_diag(bends, "csr")
        whole = sparse.hstack([_diagonal(self._scales()) @ mixed, self._profiles(self.layout.grid.knots(2))], "csr")
        inputs = _by_part(self.planes, flat + [lines] * len(self.gradients))
        return sparse.csr_array(_by_part(self.planes, widths).T @ whole @ inputs)

    @cached_property
    def _forward_single(self) -> sparse.csr_array:
        return self._forward.astype(np.float32)

    @cached_property
    def _inverse(self) -> list[sparse.csr_array]:
        """The factors of a left inverse, first to last, if nothing is bent. Their product would be dense."""
        grid, widths = self.layout.grid, self._widths()
        centred = grid.knots(2) - grid.knots(2).mean()
        slopes, count = self._profiles(centred / (centred @ centred)).T, self.planes * sum(widths)
        root = linalg.cholesky(self.correlations, lower=True)
        unmix = self._mixing(linalg.solve_triangular(root, np.eye(len(root)), lower=True))
        fields = sparse.hstack([_identity(count), -self._profiles(grid.knots(2))], "csr")
        kept = _identity(count + slopes.shape[0])[count:]
        factors = [
            sparse.vstack([_identity(count), slopes], "csr") @ _by_part(self.planes, widths),
            sparse.vstack([unmix @ _diagonal(1 / self._scales()) @ fields, kept], "csr"),
            _by_part(self.planes, widths + [self.layout.lines] * len(self.gradients)).T,
        ]
        return [sparse.csr_array(factor) for factor in factors]

    def _like(self, block: Floats) -> sparse.csr_array:
        return self._forward_single if block.dtype == np.float32 else self._forward

    def apply(self, block: Floats) -> Floats:
        return np.asarray(self._like(block) @ block)

    def transpose(self, block: Floats) -> Floats:
        return np.asarray(self._like(block).T @ block)

    def invert(self, block: Floats) -> Floats:
        return np.asarray(reduce(lambda done, factor: factor @ done, self._inverse, block), block.dtype)

    def invert_transpose(self, block: Floats) -> Floats:
        return np.asarray(reduce(lambda done, factor: factor.T @ done, self._inverse[::-1], block), block.dtype)
