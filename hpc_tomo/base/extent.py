"""A survey's geometry in words, so that a user sees at once whether it was read as meant."""

import numpy as np

from hpc_tomo.base.arrays import Floats


def span(low: float, high: float) -> str:
    """A range to a centimetre, or one number if its ends agree."""
    first, last = (f"{round(value, 2) + 0.0:.12g}" for value in (low, high))
    return first if first == last else f"{first} to {last}"


def bounds_of(sources: Floats, receivers: Floats) -> Floats:
    """The least of each coordinate, (x, [y], depth), and of the offset; then the negatives of their greatest.

    It is (2, axes + 1), and its minimum over the ranks gives the same for all their stations.
    """
    offsets = np.linalg.norm((receivers - sources)[:, :-1], axis=1)
    ends = [np.column_stack([end, offsets]) for end in (sources, receivers)]
    least = [[np.fmin.reduce(sign * end, axis=0, initial=np.inf) for sign in (1, -1)] for end in ends]
    return np.asarray(np.min(least, axis=0))


def describe_bounds(bounds: Floats) -> str:
    """The stations' extent in one line, from `bounds_of`."""
    if not np.isfinite(bounds).all():
        return "no station has a position"
    *flat, depth, offsets = zip(bounds[0].tolist(), (-bounds[1]).tolist(), strict=True)
    parts = [f"{axis} {span(*ends)}" for axis, ends in zip("xy", flat, strict=False)]
    vertical = f"elevation {span(-depth[1], -depth[0])}" if depth[0] < 0 and depth[1] <= 0 else f"depth {span(*depth)}"
    return f"stations at {', '.join(parts)}, {vertical} m; offsets {span(*offsets)} m"
