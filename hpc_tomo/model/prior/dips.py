"""The dips of the structure at every spline coefficient, and the layers that they trace out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hpc_tomo.base.arrays import Floats
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.pencils import Pencils
from hpc_tomo.model.prior.shaping import Bend
from hpc_tomo.model.spread_rows import distinct, renumber
from hpc_tomo.parallel.ranks import Ranks

STEEPEST = math.tan(math.radians(70))  # a shift along z cannot follow what is nearly vertical
FARTHEST = 3.0  # grid depths by which a layer may rise or fall; it bounds the size of a bent prior
WIDENING = 3.0  # each average that fills the gaps of the last is so much wider,
FADING = 1e-2  # and counts so much less


def average_at_knots(grid: Grid, points: Floats, values: Floats, width: float, ranks: Ranks, flat: bool) -> Floats:
    """All ranks' (point, component) values, averaged over `width` cells and further where there are none.

    The result is (x, y, z, component), with a single z if `flat`, and a machine holds it once. Some rank must have a
    point. Collective.
    """
    shape = np.array([*grid.shape[:2], 1 if flat else grid.shape[2]])
    place, counted = np.clip(points / grid.spacing + 1, 0, shape - 1), np.column_stack([values, np.ones(len(values))])
    corners = [np.floor(place).astype(int) + corner for corner in np.ndindex(2, 2, 2)]
    weights = np.array([np.prod(1 - np.abs(place - index), axis=1) for index in corners])
    knots = np.concatenate([np.ravel_multi_index(tuple(index.T), tuple(shape), "clip") for index in corners])
    renumber(knots, touched := distinct(knots))
    own = [np.bincount(knots, (weights * each).ravel(), len(touched)) for each in counted.T]
    sums = np.zeros((shape.prod() * ranks.is_root, len(own)))
    for part in ranks.stream(np.column_stack([touched, *own])):
        sums[part[:, 0].astype(int)] += part[:, 1:]
    return ranks.once(lambda: _spread_out(sums.reshape(*shape, -1), width))


def _spread_out(sums: Floats, width: float) -> Floats:
    """The last of the sums at each knot is that of the weights."""
    total, weight = np.zeros_like(sums), 1.0
    while True:
        total += weight * ndimage.gaussian_filter(
            sums, [*(width * (n > 1) for n in sums.shape[:3]), 0], mode="constant"
        )
        if total[..., -1].min() > 0:
            return np.asarray(total[..., :-1] / total[..., -1:])
        width, weight = width * WIDENING, weight * FADING


def _read_at(columns: Floats, places: Floats) -> Floats:
    """Each column (..., z) at fractional indices; constant beyond its ends."""
    places = np.clip(places, 0, columns.shape[-1] - 1)
    below = np.minimum(places.astype(int), columns.shape[-1] - 2)
    upper, lower = (np.take_along_axis(columns, below + step, -1) for step in (0, 1))
    return np.asarray(upper + (places - below) * (lower - upper))


def _carry(middle: Floats, slopes: Floats) -> Floats:
    """Shifts, in cells, carried from the middle of the first axis along the layers, by Heun's rule."""
    shifts, centre, z = np.empty(slopes.shape), len(slopes) // 2, np.arange(slopes.shape[-1])
    shifts[centre] = middle
    for step, stop in ((1, len(slopes)), (-1, -1)):
        for here in range(centre + step, stop, step):
            drop = step * (slopes[here] + _read_at(slopes[here - step], z - step * slopes[here])) / 2
            shifts[here] = drop + _read_at(shifts[here - step], z - drop)
    return shifts


@dataclass(frozen=True, eq=False)
class Dips:
    """Every rank can read all of them."""

    grid: Grid
    slopes: Floats  # (x, y, z, 2): local dz/dx and dz/dy

    @classmethod
    def of_normals(cls, grid: Grid, normals: Floats) -> "Dips":
        """From (x, y, z, 3) vectors that point down."""
        across = np.linalg.norm(normals[..., :2], axis=-1, keepdims=True)
        return cls(grid, -normals[..., :2] / np.maximum(normals[..., 2:], across / STEEPEST + 1e-300))

    @classmethod
    def between(cls, grid: Grid, depths: Sequence[Floats], normals: Sequence[Floats]) -> "Dips":
        """From surfaces' local depths (x, y, 1) and normals (x, y, 1, 3): linear between them, constant beyond."""
        order, z = np.argsort(depths, axis=0), grid.knots(2)
        levels = np.take_along_axis(np.array(depths), order, 0)
        own = np.take_along_axis(cls.of_normals(grid, np.array(normals)).slopes, order[..., None], 0)
        slopes = np.broadcast_to(own[0], (*grid.shape, 2)).copy()
        for upper, lower, change in zip(levels, levels[1:], np.diff(own, axis=0), strict=False):
            slopes += np.clip((z - upper) / np.maximum(lower - upper, 1e-6), 0, 1)[..., None] * change
        return cls(grid, slopes)

    def angles(self) -> tuple[Floats, Floats]:
        """The tilt and the map azimuth of the normal, in degrees. In 2D the tilt has a sign and the azimuth is 0."""
        x, y = -self.slopes[..., 0], -self.slopes[..., 1]
        if len(self.grid.axes) == 2:
            return np.degrees(np.arctan(x)), np.zeros((1, 1, 1))
        return np.degrees(np.arctan(np.hypot(x, y))), np.degrees(np.arctan2(y, x)) + self.grid.rotation

    def shifts(self) -> Floats:
        """How many cells deeper each coefficient is than the same layer at the middle of the map.

        Dips need not close around a loop, so this is the mean of going first along x and first along y.
        """
        (nx, ny, nz), spacing = self.grid.shape, self.grid.spacing
        along_x = self.slopes[..., 0] * spacing[0] / spacing[2]
        along_y = self.slopes[..., 1].swapaxes(0, 1) * spacing[1] / spacing[2]
        x_first = _carry(_carry(np.zeros(nz), along_x[:, ny // 2]), along_y).swapaxes(0, 1)
        y_first = _carry(_carry(np.zeros(nz), along_y[:, nx // 2]), along_x)
        return np.clip((x_first + y_first) / 2, -FARTHEST * nz, FARTHEST * nz)

    def bend(self, pencils: Pencils) -> Bend:
        """Where the coefficients of a rank's pencils lie among the levels of a field that follows these dips.

        Collective.
        """
        levels = pencils.ranks.once(lambda: np.arange(self.grid.shape[2]) - self.shifts())
        first = math.floor(levels.min() + 1e-6)
        return Bend(pencils.cut(levels) - first, max(math.ceil(levels.max() - first - 1e-6) + 1, 4))
