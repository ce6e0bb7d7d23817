"""A slope pick's residual in physical terms: the slope of its event on a common-image gather.

Common-offset migration honours a pick's time and midpoint slope. What the offset slope then has in excess is
∂T/∂z · dz/d(offset). That excess is found here to first order, from the Newton system of the pick's migration.
"""

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.rays.shooting.migration import Migration
from hpc_tomo.rays.shooting.pair import MEASURED, Picks


def _by_offset_slope(picks: Picks, migrated: Migration) -> Floats:
    """How the offset slope, along the heading and then across it, mends the rays' miss: (pick, component, 3)."""
    moves = migrated.gain[:, 1:MEASURED, :3] / picks.sigmas[:, 1:, None]
    return np.asarray((moves[:, ::2] - moves[:, 1::2])[:, : picks.components])


def moveout_of(picks: Picks, migrated: Migration) -> Floats:
    """dz/d|offset| of each pick; NaN where it was not migrated."""
    (dx, dy), (cos, sin) = (picks.receivers - picks.sources)[:, :2].T, picks.headings.T
    with np.errstate(all="ignore"):
        by_slope = _by_offset_slope(picks, migrated)
        wanted = np.einsum("nmk,nm->nk", migrated.gain[:, :MEASURED, :3], migrated.moves[:, :MEASURED])
        normal, right = np.einsum("nak,nbk->abn", by_slope, by_slope), np.einsum("nak,nk->an", by_slope, wanted)
        if picks.components == 1:
            mend = np.where(dx * cos + dy * sin < 0, -1, 1) * right[0] / normal[0, 0]
        else:
            (a, b), (_, d) = normal
            angle = np.arctan2(dy * cos - dx * sin, dx * cos + dy * sin)
            along, across = d * right[0] - b * right[1], a * right[1] - b * right[0]
            mend = (np.cos(angle) * along + np.sin(angle) * across) / (a * d - b * b)
        return np.asarray(-mend / migrated.slowness[:, 2])


def moveout_noise(picks: Picks, migrated: Migration) -> Floats:
    """The standard deviation of `moveout_of` from each of the sigmas of picks with one component: (pick, sigma)."""
    with np.errstate(all="ignore"):
        by_move = np.linalg.norm(migrated.gain[:, :MEASURED, :3], axis=2)
        by_slope = np.linalg.norm(_by_offset_slope(picks, migrated)[:, 0], axis=1)
        return np.asarray(by_move / (by_slope * migrated.slowness[:, 2])[:, None])
