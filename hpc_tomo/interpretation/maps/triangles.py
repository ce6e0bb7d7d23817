"""Scattered points of a surface as triangles, and their interpolation onto a regular map."""

import math
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay, QhullError

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.compiled.jit import kernel
from hpc_tomo.interpretation.maps.grid import Footprint, MapGrid

GAP = 2.5  # a triangle this many times longer than the usual one spans a hole


def triangulate(points: Floats, flat: bool, source: Path) -> tuple[Integers, float]:
    """Triangles over the points' (x, y), and their usual spacing. In 2D a triangle is a segment with one end twice."""
    too_few = InputError(f"{source}: a surface needs three or more usable points, in 3D not all on a line")
    if len(points) < 3:
        raise too_few
    if flat:
        order = np.argsort(points[:, 0])
        triangles = np.column_stack([order[:-1], order[1:], order[1:]])
    else:
        try:
            triangles = Delaunay(points[:, :2] - points[:, :2].mean(axis=0)).simplices
        except QhullError:
            raise too_few from None
    edges = points[triangles, :2] - points[np.roll(triangles, 1, axis=1), :2]
    longest = np.linalg.norm(edges, axis=2).max(axis=1)
    areas2 = np.abs(edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0])
    spacing = float(np.median(longest) if flat else np.sqrt(np.median(areas2)))
    return np.ascontiguousarray(triangles[longest <= GAP * np.median(longest)], np.int64), float(f"{spacing:.4g}")


@kernel
def _rasterise(cells: Floats, triangles: Integers, depth: Floats, corners: Integers, weights: Floats) -> None:
    """`cells` is (x, y, z) with x and y in map cells. Where the surface folds, the shallowest branch counts."""
    slack = 1e-6
    for a, b, c in triangles:
        x, y = cells[a, 0], cells[a, 1]
        bx, by, cx, cy = cells[b, 0] - x, cells[b, 1] - y, cells[c, 0] - x, cells[c, 1] - y
        if b == c:
            cx, cy = 0.0, 1.0
        area2 = bx * cy - by * cx
        if not abs(area2) > 1e-12:
            continue
        for i in range(
            max(math.ceil(x + min(0.0, bx, cx) - slack), 0),
            min(math.floor(x + max(0.0, bx, cx) + slack) + 1, depth.shape[0]),
        ):
            for j in range(
                max(math.ceil(y + min(0.0, by, cy) - slack), 0),
                min(math.floor(y + max(0.0, by, cy) + slack) + 1, depth.shape[1]),
            ):
                u, v = ((i - x) * cy - (j - y) * cx) / area2, ((j - y) * bx - (i - x) * by) / area2
                z = (1 - u - v) * cells[a, 2] + u * cells[b, 2] + v * cells[c, 2]
                if min(u, v, 1 - u - v) >= -slack and z < depth[i, j]:
                    depth[i, j] = z
                    corners[i, j, 0], corners[i, j, 1], corners[i, j, 2] = a, b, c
                    weights[i, j, 0], weights[i, j, 1], weights[i, j, 2] = 1 - u - v, u, v


def footprint(grid: MapGrid, points: Floats, triangles: Integers) -> Footprint:
    """Triangles with a NaN corner are left out."""
    cells = np.column_stack([grid.in_cells(points), points[:, 2]])
    found = Footprint(np.zeros((*grid.shape, 3), np.int64), np.full((*grid.shape, 3), np.nan))
    _rasterise(cells, triangles, np.full(grid.shape, np.inf), found.corners, found.weights)
    return found
