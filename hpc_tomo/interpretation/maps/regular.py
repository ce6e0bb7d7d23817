"""Recognising points that are the nodes of a grid, as those of most exported surfaces are."""

import numpy as np
from scipy.spatial import KDTree

from hpc_tomo.files.lattice import Lattice
from hpc_tomo.files.tables.surfaces import Surface

NEIGHBOURS = 40  # enough to reach the next line where cells are ten times as long as they are wide
OFF_NODE = 0.05  # cells; files round their coordinates
EMPTIEST = 50  # nodes for each point


def on_its_lattice(surface: Surface) -> Surface:
    """The same surface as a map, if its points lie on a rectangular grid at any rotation; else as it is."""
    known = np.isfinite(surface.places).all(axis=1) & np.isfinite(surface.values)
    places, values = surface.places[known], surface.values[known]
    if surface.lattice or len(places) < 4:
        return surface
    middle = places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]
    offsets = places - middle
    near = offsets[KDTree(offsets).query((0, 0), min(NEIGHBOURS, len(places)))[1][1:]]
    across = near[np.abs(near @ near[0]) < OFF_NODE * (near[0] @ near[0])]
    if not len(across):
        return surface
    steps, reach = np.array([near[0], across[0]]), 4
    while True:  # the steps are refined on ever more points, or their rounding would add up to a cell
        indices = np.round(offsets @ np.linalg.pinv(steps))
        inside = np.abs(indices).max(axis=1) <= reach
        steps, reach = np.linalg.lstsq(indices[inside], offsets[inside], rcond=None)[0], 4 * reach
        if inside.all():
            break
    first, spacing = indices.min(axis=0), np.linalg.norm(steps, axis=1) * [1, np.sign(np.linalg.det(steps))]
    (x, y), (i, j) = middle + first @ steps, (indices - first).astype(int).T
    rotation = float(np.degrees(np.arctan2(steps[0, 1], steps[0, 0])))
    lattice = Lattice((x, y), (spacing[0], spacing[1]), (int(i.max()) + 1, int(j.max()) + 1), rotation)
    misses = np.abs((indices - first) @ lattice.steps + lattice.origin - places)
    if misses.max() >= OFF_NODE * np.abs(spacing).min() or np.prod(lattice.shape) > EMPTIEST * len(places):
        return surface
    depths = np.full(lattice.shape, np.nan)
    np.fmin.at(depths, (i, j), values)
    return Surface.on(lattice, depths)
