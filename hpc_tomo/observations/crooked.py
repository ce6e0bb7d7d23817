"""Crooked lines in a 2D job. Projection shortens a pick's offset, so its ends are moved apart again along the line."""

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.files.tables.reading import Table
from hpc_tomo.model.grid import Grid
from hpc_tomo.parallel.ranks import Ranks

SHIFTS = ("line_shift_source", "line_shift_receiver")  # columns: how far each end is moved along the line, in metres
SLOPES = ("line_psx", "line_prx")  # and the slopes that go with the moved ends
STRAIGHT = 1e-3  # m: a line none of whose offsets is shortened by more is left as it is
PIECES = 100  # of a line, in each of which the stations' mean place is found
TURN_PIECES = 2  # either side of a place, over which the line's direction there is taken
LEAST_LEVER = 0.5  # of an offset's growth with a station's move along the line; near a distant shot it has almost none
VARIED = 1e-3  # of the offsets' squares: less variance among those at one place does not show a feather
ACROSS = 1e-3  # of the slopes' size: more across their common direction means that they are whole gradients


def shifts_of(table: Table) -> Floats:
    """The local vectors (2, row, 3) from the projections of the sources and of the receivers to the rays' ends."""
    shifts = np.zeros((2, len(table), 3))
    if set(SHIFTS) <= table.columns.keys():
        shifts[:, :, 0] = table.numbers(*SHIFTS).T
    return shifts


def _piece_means(along: Floats, values: list[Floats], ranks: Ranks) -> tuple[Floats, Integers]:
    """Means (value, piece) over the pieces of the line that hold stations, and each station's piece. Collective."""
    low, high = ranks.quantiles(along, [0.001, 0.999])
    piece = np.floor((along - low) / max(high - low, STRAIGHT) * PIECES).clip(0, PIECES).astype(int)
    counts = ranks.sum(np.bincount(piece, minlength=PIECES + 1))
    sums = ranks.sum(np.array([np.bincount(piece, each, PIECES + 1) for each in values], float))
    return sums[:, counts > 0] / counts[counts > 0], (np.cumsum(counts > 0) - 1)[piece]


def _row_turn(along: Floats, across: Floats, ranks: Ranks) -> Floats:
    """d(across)/d(along) of a row of stations, at each of them. Collective."""
    (x, y), _ = _piece_means(along, [along, across], ranks)
    if len(x) < 2:
        return np.zeros(len(along))
    before, after = (np.clip(np.arange(len(x)) + k, 0, len(x) - 1) for k in (-TURN_PIECES, TURN_PIECES))
    return np.asarray(np.interp(along, x, (y[after] - y[before]) / (x[after] - x[before])))


def _turns(sources: Floats, receivers: Floats, ranks: Ranks) -> Floats:
    """The direction, as across over along, in which each end (2, row) moves between neighbouring traces. Collective.

    That is its row's, and a streamer's feather: how receivers at one place along the line move aside with offset.
    """
    sound, turns = np.isfinite(sources + receivers).all(axis=1), np.zeros((2, len(sources)))
    (sx, sy), (rx, ry) = sources[sound].T, receivers[sound].T
    means, piece = _piece_means(rx, [rx - sx, ry], ranks)
    offset, aside = np.array([rx - sx, ry]) - means[:, piece]
    spread, whole = ranks.dot(offset, offset), ranks.dot(rx - sx, rx - sx)
    feather = ranks.dot(offset, aside) / spread if spread > VARIED * whole else 0.0
    turns[:, sound] = _row_turn(sx, sy, ranks), _row_turn(rx, ry - feather * (rx - sx), ranks)
    return turns + feather


def _slopes_along(table: Table, grid: Grid, ranks: Ranks) -> tuple[Floats, bool]:
    """The slopes (row, 2) along the line, and whether they are parts of whole gradients on the map. Collective."""
    if not {"psy", "pry"} <= table.columns.keys():
        return table.numbers("psx", "prx"), False
    assert grid.frame is not None
    vectors = table.numbers("psx", "psy", "prx", "pry").reshape(-1, 2)
    sound = vectors[np.isfinite(vectors).all(axis=1)]
    least, most = np.linalg.eigvalsh(ranks.sum(sound.T @ sound))
    return (vectors @ grid.frame.directions[0]).reshape(-1, 2), bool(least > ACROSS**2 * most)


def _moved_slopes(table: Table, grid: Grid, ends: list[Floats], sense: Floats, ranks: Ranks) -> Floats:
    """The time is T(midpoint along the line, true offset): find both derivatives, and give a straight line's slopes.

    A slope that was measured between neighbouring stations follows them as the line turns. Collective.
    """
    slopes, are_gradients = _slopes_along(table, grid, ranks)
    vector = ends[1] - ends[0]
    offset = np.hypot(*vector.T)
    levers = []
    for turn in np.zeros(2) if are_gradients else _turns(ends[0], ends[1], ranks):
        growth = sense * (vector[:, 0] + vector[:, 1] * turn)
        levers.append(
            np.where(offset > STRAIGHT, growth / offset.clip(STRAIGHT), 1.0).clip(LEAST_LEVER, 1 / LEAST_LEVER)
        )
    by_offset = (slopes[:, 1] - slopes[:, 0]) / (levers[0] + levers[1])
    by_midpoint = slopes.sum(axis=1) - by_offset * (levers[1] - levers[0])
    return np.column_stack([by_midpoint / 2 - by_offset, by_midpoint / 2 + by_offset])


def straightened(table: Table, grid: Grid, ranks: Ranks, of_source: float = 0.5) -> Table:
    """With the columns that give each pick of a crooked line its true offset; other tables as they are. Collective.

    `of_source` is the source's share of the move. A half keeps the midpoint, where a reflection comes from.
    """
    if not (grid.frame and grid.is_line and {"sy", "ry"} <= table.columns.keys()):
        return table
    with np.errstate(invalid="ignore"):  # rows that will be screened out hold anything
        ends = [grid.frame.from_map(table.numbers(f"{end}x", f"{end}y")) for end in "sr"]
        along, across = (ends[1] - ends[0]).T
        sense, lost = np.where(along < 0, -1.0, 1.0), np.nan_to_num(np.hypot(along, across) - np.abs(along))
        if ranks.max(float(lost.max(initial=0.0))) <= STRAIGHT:
            return table
        columns = dict(zip(SHIFTS, (-of_source * sense * lost, (1 - of_source) * sense * lost), strict=True))
        if {"psx", "prx"} <= table.columns.keys():
            columns |= dict(zip(SLOPES, _moved_slopes(table, grid, ends, sense, ranks).T, strict=True))
    return table.with_columns(**columns)
