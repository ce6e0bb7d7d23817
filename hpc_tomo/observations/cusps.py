"""Where a qSV wavefront folds. Three waves then travel along a ray, and bending finds any of them, or a zigzag."""

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.model import splines
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import Parameter
from hpc_tomo.rays.bending.paths import LAYER, WAVE, Paths
from hpc_tomo.rays.media.medium import S_WAVE, Anisotropic

PHASE_ANGLES = np.radians(np.arange(-45.0, 136.0, 1.5))  # from the axis; beyond 0° and 90° for the cusps that lie there
FLANK = np.radians(2.0)  # a ray this close to a cusp may bend into it
CHORDS_AT_ONCE = 5000


def _phase_velocities(model: EarthModel, layer: int, points: Floats) -> Floats:
    """Of qSV, as a share of vp: (point, phase angle). Tsvankin's exact form."""
    vp, vs, epsilon, eta, delta = (
        model.at_points(Parameter(layer, name), points)[:, None] for name in ("vp", "vs", "epsilon", "eta", "delta")
    )
    if Parameter(layer, "eta") in model.starts:
        epsilon = delta + eta * (1 + 2 * delta)
    f, sine2 = 1 - (vs / vp) ** 2, np.sin(PHASE_ANGLES) ** 2
    root = np.sqrt((f + 2 * epsilon * sine2) ** 2 - 8 * f * (epsilon - delta) * sine2 * (1 - sine2))
    return np.asarray(np.sqrt(1 + epsilon * sine2 - (f + root) / 2))


def _ray_angles(model: EarthModel, layer: int, points: Floats, chords: Floats) -> Floats:
    """From the symmetry axis, between 0 and 90°."""
    axes = np.column_stack([splines.at_points(model.grid, each, points) for each in model.axis(layer)])
    return np.asarray(np.arctan2(np.linalg.norm(np.cross(axes, chords), axis=1), np.abs(np.sum(axes * chords, axis=1))))


def _folded(model: EarthModel, layer: int, points: Floats, chords: Floats) -> Mask:
    """Whether each chord points where the ray's angle falls as the phase angle rises."""
    with np.errstate(invalid="ignore"):  # where no qSV wave can travel there is no cusp either
        velocity = _phase_velocities(model, layer, points)
    group_angles = PHASE_ANGLES + np.arctan(np.gradient(velocity, PHASE_ANGLES, axis=1) / velocity)
    before, after = group_angles[:, :-1], group_angles[:, 1:]
    own = _ray_angles(model, layer, points, chords)[:, None]
    return np.asarray(((after < before) & (after - FLANK < own) & (own < before + FLANK)).any(axis=1))


def in_cusp(model: EarthModel, paths: Paths, picks: Integers) -> Mask:
    """Whether each of these traced picks has an S leg that runs in or beside a cusp."""
    found = np.zeros(len(picks), bool)
    if not (len(picks) and isinstance(model.medium, Anisotropic)):
        return found
    firsts = [np.arange(paths.starts[pick], paths.starts[pick + 1] - 1) for pick in picks]
    owners, rows = np.repeat(np.arange(len(picks)), [len(each) for each in firsts]), np.concatenate(firsts)
    for layer in range(model.layers):
        inside = np.flatnonzero((paths.rows[rows, WAVE] == S_WAVE) & (paths.rows[rows, LAYER] == layer))
        for part in np.array_split(inside, len(inside) // CHORDS_AT_ONCE + 1):
            start, end = paths.rows[rows[part], :3], paths.rows[rows[part] + 1, :3]
            found[owners[part][_folded(model, layer, (start + end) / 2, end - start)]] = True
    return found
