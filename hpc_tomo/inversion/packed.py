"""Rows of the Jacobian as its products read them.

A ray touches runs of consecutive unknowns. Cut into pieces of one SIMD vector, these need a column number for each
piece rather than each entry, and are multiplied a piece at a time.
"""

from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.compiled.jit import inline, kernel
from hpc_tomo.rays.rows import Rows

PIECE = 8  # entries at most. Whole vectors are read, so `values`, and all that it multiplies, end in as many zeros.


class Packed(NamedTuple):
    """Pick i has the entries starts[i]:starts[i + 1], in the pieces piece_starts[i]:piece_starts[i + 1]."""

    starts: Integers
    piece_starts: Integers
    columns: Integers  # of each piece's first entry
    lengths: Integers
    values: Floats  # (component, entry), in single precision

    @property
    def entry_bytes(self) -> int:
        """Its memory, but for the little that each pick takes."""
        return self.columns.nbytes + self.lengths.nbytes + self.values.nbytes


@kernel
def _cut(rows: Rows, piece_starts: Integers, columns: Integers, lengths: Integers) -> None:
    pieces = 0
    for pick in range(len(rows.starts) - 1):
        length = PIECE
        for entry in range(rows.starts[pick], rows.starts[pick + 1]):
            if length == PIECE or rows.columns[entry] != columns[pieces - 1] + length:
                columns[pieces], length, pieces = rows.columns[entry], 0, pieces + 1
            length += 1
            lengths[pieces - 1] = length
        piece_starts[pick + 1] = pieces


def pack(rows: Rows) -> Packed:
    """Rows with each run of consecutive columns stored once, for the SIMD products."""
    entries, components = rows.values.shape
    piece_starts, columns, lengths = (
        np.zeros_like(rows.starts),
        np.empty(entries, np.int32),
        np.empty(entries, np.uint8),
    )
    _cut(rows, piece_starts, columns, lengths)
    values = np.zeros((components, entries + PIECE), np.float32)
    values[:, :entries] = rows.values.T
    pieces = piece_starts[-1]
    return Packed(rows.starts, piece_starts, columns[:pieces].copy(), lengths[:pieces].copy(), values)


@inline
def pieces_of(rows: Packed, pick: int) -> range:
    """Unsigned, so that indexing needs no test for negative numbers."""
    return range(np.uintp(rows.piece_starts[pick]), np.uintp(rows.piece_starts[pick + 1]))


@inline
def length_of(rows: Packed, piece: int) -> int:
    return np.intp(rows.lengths[piece])  # type: ignore[return-value]


@inline
def list_columns(rows: Packed, pick: int, out: Integers, at: int) -> None:
    """Write the column of each of a pick's entries from out[at] on, and up to PIECE numbers beyond them."""
    for piece in pieces_of(rows, pick):
        column = rows.columns[piece]
        for k in range(PIECE):
            out[np.uintp(at + k)] = column + k
        at += length_of(rows, piece)


@kernel
def _all_columns(rows: Packed, out: Integers) -> None:
    for pick in range(len(rows.starts) - 1):
        list_columns(rows, pick, out, rows.starts[pick])


def unpack(rows: Packed) -> Rows:
    columns = np.empty(rows.values.shape[1], np.int32)
    _all_columns(rows, columns)
    return Rows(rows.starts, columns[:-PIECE], rows.values.T[:-PIECE])
